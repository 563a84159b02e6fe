"""CPU seconds on one core, beside scikit-survival's Cox model: python benchmarks/speed.py"""

import json

import numpy as np
import pandas as pd
from common import SHARED, cpu_seconds, quiet, shared_data, show
from coxnet import one_margin
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector
from sklearn_brbvs.datasets import make_bivariate_survival

REPEATS = 3
FORMULAS = ("formula1", "formula2", "formula_dependence")


def cox_for_every_feature(X: np.ndarray, y: np.ndarray, sample: int = 200) -> float:
    """For each feature, margin and 100 subsamples, scaled up from a random sample of those fits."""
    rng = np.random.default_rng(0)
    fits = [
        (X[rows][:, [rng.integers(X.shape[1])]], one_margin(y[rows], 1 + number % 2))
        for number in range(sample)
        for rows in [rng.permutation(len(X))[: len(X) // 2]]
    ]
    seconds, _ = cpu_seconds(lambda: [CoxPHSurvivalAnalysis().fit(*data) for data in fits])
    return seconds / sample * X.shape[1] * 2 * 100


def main() -> None:
    rows = []

    def measure(task: str, estimator: object, X: object, y: object) -> float:
        with quiet():
            seconds, _ = cpu_seconds(lambda: estimator.fit(X, y), REPEATS)
        rows.append((task, f"{seconds:.2f}"))
        return seconds

    X, y = make_bivariate_survival("A", 800, 200, random_state=0, return_X_y=True)
    ours = measure("Scenario A, marginal", BRBVSSelector(kmax=6, random_state=0), X, y)
    peer = cox_for_every_feature(X.to_numpy(), y)
    rows.append((f"The same by scikit-survival's Cox model ({peer / ours:.0f} times as long)", f"{peer:.0f}"))
    measure("Scenario A, conditional", BRBVSSelector(kmax=6, strategy="conditional", random_state=0), X, y)

    numeric, y = shared_data("areds.csv")
    X = numeric.astype(dict.fromkeys(["SevScale1E", "SevScale2E", "rs2284665"], "category"))
    measure(
        "AREDS selection",
        BRBVSSelector("PL", "PO", kmax=5, random_state=0),
        numeric.drop(columns="rs2284665"),
        y,
    )
    measure(
        "AREDS forward path",
        StepwiseCopulaSelector("PL", "PO", baseline="linear"),
        X.drop(columns=["rs2284665", "TT"]),
        y,
    )
    measure("AREDS links", LinkSelector(baseline="linear"), X.iloc[:, :4], y)
    measure('AREDS `copula="auto"`', CopulaSurvivalRegressor("auto", "PO"), X.iloc[:, :4], y)

    others = []
    for case in map(json.loads, (SHARED / "reference" / "fits.jsonl").read_text().splitlines()):
        formulas = dict(zip(FORMULAS, case["formulas"], strict=True))
        for baseline in ("linear", "log"):
            model = CopulaSurvivalRegressor(case["copula"], case["links"], **formulas, baseline=baseline)
            if case["id"] == "areds-paper":
                measure(f"AREDS final model, {baseline} baseline", model, X, y)
            elif case["id"].startswith(("positive", "negative")):
                seconds = measure(f"{case['id']}, {baseline} baseline", model, *shared_data(case["data"]))
                others.append((seconds, rows.pop()[0]))
    rows.append(
        (f"Median of the {len(others)} mixed-censoring fits", f"{np.median([s for s, _ in others]):.2f}")
    )
    rows.append((f"Slowest of them ({max(others)[1]})", f"{max(others)[0]:.2f}"))
    show(pd.DataFrame(rows, columns=["Task", "CPU s"]))


if __name__ == "__main__":
    main()
