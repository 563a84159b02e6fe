"""How often 95% intervals cover the truth: python benchmarks/intervals.py --n-jobs 2"""

import argparse

import numpy as np
import pandas as pd
from common import quiet, resumable, show
from scipy import special

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.datasets import make_bivariate_survival

DESIGNS = {
    "right": {"censoring": "right"},
    "interval": {"censoring": "interval"},
    "mixed": {"censoring": "mixed"},
    "right, delayed entry": {"censoring": "right", "delayed_entry": True},
}
PROFILES = pd.DataFrame({"x1": [0, 0.5, -0.5], "x2": [0, 0, 0], "x3": [0, 0.5, -0.5]})
TIMES = np.array([0.5, 1.0, 1.5, 2.0, 3.0])


def run(design: str, n: int, seed: int) -> dict:
    study = make_bivariate_survival("A", n, 3, random_state=seed, **DESIGNS[design])
    with quiet():
        model = CopulaSurvivalRegressor(
            "C0", ("PH", "PO"), formula1="x1 + x2", formula2="x1 + x3", method="joint", extrapolate=True
        )
        model.fit(study.data, study.target)

    def covered(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
        return float(np.mean((lower <= truth) & (truth <= upper)))

    result = {"converged": model.convergence_.converged}
    for name, robust in (("coefficients", False), ("coefficients, robust", True)):
        table = model.coef_table(robust)
        truth = np.array([study.coef[row.equation][row.term] for row in table.itertuples()])
        result[name] = covered(truth, table["lower"], table["upper"])
    clayton, theta = get_copula("C0"), study.theta[0]
    result["tau"] = covered(
        clayton.tau(theta), *model.predict_kendall_tau(PROFILES, return_interval=True)[1:]
    )

    baseline = study.baseline_survival(TIMES)
    first, second = (
        sum(c * PROFILES[[x]].to_numpy() for x, c in study.coef[m].items()) for m in ("margin1", "margin2")
    )
    curves = baseline ** np.exp(first), special.expit(special.logit(baseline) - second)
    bands = [
        model.predict_survival_function(PROFILES, TIMES, margin=v, return_interval=True)[1:] for v in (1, 2)
    ]
    result["survival"] = covered(np.array(curves), *np.swapaxes(bands, 0, 1))
    band = model.predict_joint_survival(PROFILES, TIMES, TIMES, return_interval=True)[1:]
    result["joint survival"] = covered(clayton.cdf(*curves, theta), *band)
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.data_sets)
    cases = [{"design": design, "n": 800, "seed": seed} for seed in seeds for design in DESIGNS]
    runs = resumable("coverage", run, cases, args.n_jobs).drop(columns=["n", "seed"])
    show((100 * runs.groupby("design", sort=False).mean()).round(1).reset_index())
