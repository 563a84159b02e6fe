"""The settings of the study on data shaped like real data, and one run of each method."""

import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import SHARED, quiet
from study_runs import MARGINS, concordance
from threadpoolctl import threadpool_limits

from sklearn_brbvs import BRBVSSelector
from sklearn_brbvs.datasets import make_bivariate_survival

N_NEW = 1000
ROWS = {"many": 600, "small": 150, "correlated": 600, "curved": 600}
METHODS = {"fdr": {"fdr": 0.1}, "smooth": {"effects": "smooth"}}

_SUSIE = """
folder <- commandArgs(TRUE)[1]
y <- read.csv(file.path(folder, "y.csv"))
X <- matrix(readBin(file.path(folder, "X"), "double", file.size(file.path(folder, "X")) / 8), nrow(y))
for (v in 1:2) {
  cox <- survival::coxph(survival::Surv(y[[paste0("lower", v)]], is.finite(y[[paste0("upper", v)]])) ~ 1)
  for (set in susieR::susie(X, residuals(cox), L = 10)$sets$cs) cat(v, set - 1, "\\n")
}
"""


@cache
def real_features(setting: str) -> pd.DataFrame:
    if setting == "linkage":
        return pd.read_csv(SHARED / "data" / "genotypes.csv.gz")
    from sksurv.datasets import load_breast_cancer

    return load_breast_cancer()[0].filter(regex="^X")


def simulate(setting: str, seed: int) -> tuple:
    """X, y, the true sets and, where the features are simulated, new subjects with their uncensored times."""
    name, _, censoring = setting.partition(", ")
    options = {"random_state": seed, "censoring": censoring or "right"}
    if name in ROWS:
        n = ROWS[name]
        study = make_bivariate_survival(name, n + N_NEW, **options)
        return study.data[:n], study.target[:n], study.support, (study.data[n:], study.times[n:])
    if name in ("linkage", "expression"):
        options |= {"X": real_features(name)}
    study = make_bivariate_survival("small" if name == "expression" else name, **options)
    return study.data, study.target, study.support, None


def selector_run(setting: str, method: str, seed: int) -> dict:
    X, y, truth, new = simulate(setting, seed)
    start = time.process_time()
    with quiet() as caught:
        selector = BRBVSSelector(
            "C0", ("PH", "PO"), strategy="conditional", method="joint", random_state=seed, **METHODS[method]
        ).fit(X, y)
    seconds = time.process_time() - start
    return {
        "truth": truth,
        "picks": selector.evidence_[["equation", "feature", "alternatives", "stability"]].to_numpy().tolist(),
        "sets": selector.credible_sets_[["equation", "features"]].to_numpy().tolist(),
        "formulas": selector.formulas_,
        "concordance": new and concordance(selector.predict_risk(new[0]), new[1]),
        "seconds": seconds,
        "warnings": [str(warning.message)[:40] for warning in caught],
    }


def coxnet_run(setting: str, seed: int) -> dict:
    from coxnet import cross_validated_coefficients

    X, y, truth, new = simulate(setting, seed)
    start = time.process_time()
    with quiet(), threadpool_limits(1):
        coefficients = [cross_validated_coefficients(X.to_numpy(float), y, margin, seed) for margin in (1, 2)]
    return {
        "truth": truth,
        "picks": [
            [e, name, [], None]
            for e, beta in zip(MARGINS, coefficients, strict=True)
            for name in X.columns[beta != 0]
        ],
        "concordance": new and concordance(new[0].to_numpy() @ np.column_stack(coefficients), new[1]),
        "seconds": time.process_time() - start,
    }


def has_susie() -> bool:
    found = shutil.which("Rscript")
    return (
        bool(found) and not subprocess.run([found, "-e", "library(susieR)"], capture_output=True).returncode
    )


def susie_run(setting: str, seed: int) -> dict:
    """R's susieR on each margin's martingale residuals."""
    X, y, truth, _ = simulate(setting, seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        X.to_numpy(float).T.tofile(folder / "X")
        pd.DataFrame(y).to_csv(folder / "y.csv")
        (folder / "run.R").write_text(_SUSIE)
        lines = subprocess.check_output(["Rscript", folder / "run.R", folder], text=True).splitlines()
    sets = [list(map(int, line.split())) for line in lines]
    return {"truth": truth, "sets": [[MARGINS[v - 1], X.columns[members].tolist()] for v, *members in sets]}
