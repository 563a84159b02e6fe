"""The pickles' data. NumPy never changes RandomState's stream, and rounding hides a platform's last digits."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.io import read_plink

N = 160
NUMERIC = ["x1", "x2", "x3", "x4", "x5", "x6"]
AWKWARD = {
    "x1": "âge (years)",
    "x2": "my `dose`",
    "x3": "Intercept",
    "x4": "np",
    "x5": "1:2.A",
    "x6": "class",
}


def features():
    return _features().copy()


@cache
def _features():
    rng = np.random.RandomState(0)
    X = pd.DataFrame(rng.normal(size=(N, 8)).round(3), columns=[*NUMERIC, "sev_1", "sev_2"])
    X["site"] = rng.choice(["north", "south", "é"], N)
    X["grade"] = rng.randint(1, 4, N)
    X["treated"] = rng.rand(N) < 0.5
    X["arm"] = pd.Categorical(rng.choice(["placebo", "drug"], N), categories=["placebo", "drug"])
    return X


def genotypes():
    """Twelve markers, of which the first two follow x1 and x3."""
    calls = np.random.RandomState(1).binomial(2, 0.3, (N, 12))
    calls[:, :2] = np.digitize(features()[["x1", "x3"]], [0, 1])
    return calls.astype(float)


@cache
def event_times(dependence):
    X, rng = features(), np.random.RandomState(2)
    u, w = rng.rand(2, N)
    theta = np.exp(0.3 + 1.2 * X["x4"].to_numpy()) if dependence == "varying" else 1.5
    v = (1 + u**-theta * (w ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
    v = 1 - v if dependence == "negative" else v
    common = 0.6 * X["x1"] + 0.8 * (X["site"] == "south")
    risks = [common + 0.8 * X["x2"] + 0.6 * X["sev_1"], common - 0.9 * X["x3"] + 0.6 * X["sev_2"]]
    return (0.05 + 2 * (-np.log([u, v]) / np.exp(np.array(risks))) ** 0.7).round(3)


def target(censoring="right", dependence="positive", entry=False):
    times, rng = event_times(dependence), np.random.RandomState(3)
    end, step = rng.uniform(1.5, 6, (2, N)).round(3), rng.uniform(0.3, 0.8, (2, N)).round(3)
    lower, upper = times, times
    if censoring in ("interval", "mixed"):
        visits = rng.rand(2, N) < (0.6 if censoring == "mixed" else 1)
        before = np.floor(times / step + 1e-9) * step
        lower, upper = np.where(visits, [before, before + step], times).round(3)
    if censoring == "left":
        lower, upper = np.where(times < step, 0, times), np.maximum(times, step)
    lower, upper = np.where(times > end, end, lower), np.where(times > end, np.inf, upper)
    starts = np.where(lower > step, step, 0) * (rng.rand(2, N) < 0.6)
    entries = {"entry1": starts[0], "entry2": starts[1]} if entry else {}
    return BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1], **entries)


def inputs(kind):
    """X, as a list of the features' columns or as a named kind of container."""
    X = features()
    if isinstance(kind, list):
        return X[kind]
    return {
        "frame": lambda: X,
        "numeric": lambda: X[NUMERIC],
        "array": lambda: X[[*NUMERIC, "grade"]].to_numpy(),
        "awkward": lambda: X[[*NUMERIC, "site"]].rename(columns=AWKWARD | {"site": "a + b"}),
        "sparse": lambda: sparse.csr_matrix(genotypes()),
        "plink": lambda: read_plink(write_plink(), X[["x2"]].set_axis(identifiers()), min_maf=0.05),
    }[kind]()


def identifiers():
    return [f"s{row}" for row in range(N)]


def write_plink():
    """Into the working directory, with missing calls, a rare marker and samples that have no covariates."""
    calls = np.vstack([genotypes(), np.zeros((4, 12))]).astype(int)
    calls[:, 11] = np.arange(len(calls)) < 3
    calls[::17, 1] = calls[5::23, 4] = 3
    codes = np.array([3, 2, 0, 1])[calls.T].reshape(12, -1, 4)
    Path("study.bed").write_bytes(b"\x6c\x1b\x01" + (codes @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
    Path("study.bim").write_text("".join(f"{1 + j // 6} rs{j} 0 {1000 * (j + 1)} A G\n" for j in range(12)))
    Path("study.fam").write_text("".join(f"f s{row} 0 0 0 -9\n" for row in range(len(calls))))
    return "study.bed"
