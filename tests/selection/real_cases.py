"""Quick conditional selections, and data with correlated features."""

import numpy as np
import pandas as pd
from estimators.helpers import run, times_for


def select(X, y, **options):
    return run(
        "brbvs", X, y, **{"strategy": "conditional", "n_rep": 2, "tau": None, "refit": False} | options
    )


def noise(n, p, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)]
    )


def with_twin(correlation, seed=0, n=400):
    """x1 acts on margin 1, and x2 is correlated with it. x3 acts on margin 2."""
    X = noise(n, 6, seed)
    X["x2"] = correlation * X["x1"] + np.sqrt(1 - correlation**2) * X["x2"]
    return X, times_for(0.5 * X["x1"], 0.5 * X["x3"], seed, theta=1.0)
