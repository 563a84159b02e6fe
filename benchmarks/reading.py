"""Reading a clean CSV beside pandas, and the audit beside a selection. Run: python benchmarks/reading.py"""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import PAPER_SELECTION
from threadpoolctl import threadpool_limits

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs._data.audit import audit
from sklearn_brbvs._data.outcomes import outcomes_of
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.io import read_data


def cpu_seconds(function: Callable[..., object], *arguments: object, repeats: int = 5) -> float:
    found = []
    for _ in range(repeats):
        start = time.process_time()
        function(*arguments)
        found.append(time.process_time() - start)
    return min(found)


def reading() -> None:
    X, y = make_bivariate_survival("A", 1000, 3000, random_state=0, return_X_y=True)
    genotypes = (X > 0.5).astype(int) + (X > 1.5)
    with tempfile.TemporaryDirectory() as folder:
        for name, features in (("17 digits", X), ("4 decimals", X.round(4)), ("genotypes", genotypes)):
            pd.concat([pd.DataFrame(y), features], axis=1).to_csv(path := Path(folder, "a.csv"), index=False)
            theirs, ours = cpu_seconds(pd.read_csv, path), cpu_seconds(read_data, path)
            print(
                f"1,000 by 3,000, {name}: pandas {theirs:.2f} s, read_data {ours:.2f} s, ratio {ours / theirs:.2f}"
            )


def auditing() -> None:
    for kind in ("genotype", "normal", "log-normal"):
        features = {"features": "genotype"} if kind == "genotype" else {}
        X, y = make_bivariate_survival("A", 800, 100_000, random_state=0, return_X_y=True, **features)
        X = np.exp(X) if kind == "log-normal" else X
        alone = cpu_seconds(
            lambda table, y: list(audit(table, None, outcomes_of(y))), read_table(X), y, repeats=2
        )
        whole = cpu_seconds(BRBVSSelector(**PAPER_SELECTION, random_state=0).fit, X, y, repeats=1)
        print(
            f"800 by 100,000, {kind}: audit {alone:.2f} s of a selection's {whole:.1f} s, {alone / (whole - alone):.1%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        reading()
        auditing()
