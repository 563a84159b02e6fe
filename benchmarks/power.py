"""The power to detect a weak effect that both eyes share: python benchmarks/power.py"""

import argparse

import numpy as np
from common import quiet, resumable, show
from scipy import stats

from sklearn_brbvs import BivariateSurv, association_scan
from sklearn_brbvs.copulas import get_copula

N_PEOPLE, LEVEL = 600, 1e-3


def cox_score_test(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> float:
    """The p-value of a Cox model's score test, for times without ties."""
    order = np.argsort(-time)
    x, event, at_risk = x[order], event[order], np.arange(1, len(x) + 1)
    mean = np.cumsum(x) / at_risk
    return stats.chi2.sf((x - mean)[event].sum() ** 2 / (np.cumsum(x**2) / at_risk - mean**2)[event].sum(), 1)


def run(tau: float, effect: float, seed: int) -> dict:
    rng, clayton = np.random.default_rng(seed), get_copula("C0")
    x = rng.binomial(2, 0.3, N_PEOPLE).astype(float)
    survival = clayton.sample(N_PEOPLE, clayton.theta_from_tau(tau), rng)
    times = (-np.log(survival) / np.exp(effect * x)[:, None]) ** (1 / 1.5)
    end = rng.uniform(0.3, 1.8, (N_PEOPLE, 1))  # both eyes leave the study together
    time, event = np.minimum(times, end), times <= end
    y = BivariateSurv.from_events(time[:, 0], event[:, 0], time[:, 1], event[:, 1])
    with quiet():
        shared, separate = (
            association_scan(x[:, None], y, copula="C0", test="score", shared=s)["p"].item()
            for s in (True, False)
        )
    return {
        "Shared": shared,
        "Separate": separate,
        "Cox, one eye": cox_score_test(time[:, 0], event[:, 0], x),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=300)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    grid = [(0.35, 0.0), (0.35, 0.2), (0.35, 0.25), (0.15, 0.2)]
    cases = [
        {"tau": tau, "effect": effect, "seed": seed} for seed in range(args.data_sets) for tau, effect in grid
    ]
    runs = resumable("power", run, cases, args.n_jobs).drop(columns="seed").set_index(["tau", "effect"])
    for level in (LEVEL, 0.05):
        print(f"Data sets with p below {level}, %")
        show((100 * (runs < level).groupby(level=[0, 1], sort=False).mean()).round(1).reset_index())
