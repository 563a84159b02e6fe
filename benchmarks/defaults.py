"""What the regressor gives when nothing is set: python benchmarks/defaults.py --n-jobs 2

Words on the command line choose the designs that contain them.
"""

import argparse

import numpy as np
import pandas as pd
from common import quiet, resumable, show

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula

SLOPES = np.array([[0.5, -0.7, 0], [0.3, -0.7, 0]])  # of a number, a treatment and a group, by margin
FAMILIES = {"Clayton": "C0", "Gumbel": "G0", "Frank": "F", "Gaussian": "N"}
DESIGNS = {
    **{f"{name}, {tau}": (code, tau, "") for name, code in FAMILIES.items() for tau in (0.3, 0.7)},
    "Independent": ("N", 0.0, ""),
    "Twins, Clayton, 0.7 and 0.2": ("C0", 0.7, "twins"),
    "Gap times, Clayton, 0.4": ("C0", 0.4, "gaps"),
    "Gap times, Gumbel, 0.7": ("G0", 0.7, "gaps"),
    "Gap times, Gaussian, 0.3": ("N", 0.3, "gaps"),
    "Delayed entry, Clayton, 0.5": ("C0", 0.5, "entry"),
    "Visits, Clayton, 0.7": ("C0", 0.7, "visits"),
    "Visits, twins": ("C0", 0.7, "twins visits"),
    "Clayton, 0.9": ("C0", 0.9, ""),
}


def simulate(code: str, tau: float, kind: str, n: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    rng, copula, drawn = np.random.default_rng(seed), get_copula(code), 3 * n
    X = pd.DataFrame(
        {"z": rng.normal(size=drawn)} | {name: rng.integers(2, size=drawn) for name in ("arm", "group")}
    )
    thetas = copula.theta_from_tau([tau, 0.2 if "twins" in kind else tau])
    times = (
        -np.log(copula.sample(drawn, thetas[X["group"]], rng)) / np.exp(X.to_numpy() @ SLOPES.T)
    ).T ** 0.7
    ends, entry = np.tile(rng.uniform(0.5, 3, drawn), (2, 1)), rng.uniform(0, 0.5, drawn) * (kind == "entry")
    if kind == "gaps":
        ends[1] = (ends[0] - times[0]).clip(0)
    lower, upper = np.minimum(times, ends), np.where(times <= ends, times, np.inf)
    if "visits" in kind:
        step = rng.uniform(0.2, 0.5, drawn)
        last, before = np.floor(ends / step) * step, np.floor(times / step) * step
        lower, upper = np.minimum(before, last), np.where(times <= last, before + step, np.inf)
    rows = np.flatnonzero((times > entry).all(axis=0))[:n]
    entries = {"entry1": entry[rows], "entry2": entry[rows]} if kind == "entry" else {}
    bounds = lower[0, rows], upper[0, rows], lower[1, rows], upper[1, rows]
    return X.iloc[rows], BivariateSurv.from_bounds(*bounds, **entries)


def run(design: str, n: int, seed: int) -> dict:
    code, tau, kind = DESIGNS[design]
    with quiet() as caught:
        model = CopulaSurvivalRegressor().fit(*simulate(code, tau, kind, n, seed))
    slopes, strength = model.coef_table().query("equation != 'dependence'"), model.tau_table().iloc[0]
    covered = (
        ((slopes["lower"] <= SLOPES.ravel()) & (SLOPES.ravel() <= slopes["upper"])).to_numpy().reshape(2, 3)
    )
    return {
        "Slopes, margin 1": covered[0].mean(),
        "Slopes, margin 2": covered[1].mean(),
        "Group effect significant": 1 - covered[:, 2].mean(),
        "Kendall's tau": np.nan if "twins" in kind else float(strength["lower"] <= tau <= strength["upper"]),
        "Any warning": float(bool(caught)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--data-sets", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=50_000)
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    cases = [
        {"design": design, "n": 500, "seed": given.first_seed + 1000 * number + seed}
        for number, design in enumerate(DESIGNS)
        if any(word in design for word in given.words)
        for seed in range(given.data_sets)
    ]
    results = resumable("defaults", run, cases, given.n_jobs).drop(columns=["n", "seed"])
    show(
        (100 * results.groupby("design", sort=False).mean()).round(1).astype(object).fillna("").reset_index()
    )
