"""Prediction beside Coxnet, and what is reported after a selection.

python benchmarks/prediction.py [real] [simulated] [coverage] [inclusion] [--n-jobs N]
"""

import argparse
from itertools import pairwise

import numpy as np
import pandas as pd
from common import resumable, show
from prediction_runs import BINS, DESIGNS, coverage_run, inclusion_run, real_run, simulated_run

FOUR = ("nki70", "DBCD", "chop", "dataOvarian1")
OTHERS = ("AML_Bull", "DLBCL", "MCLcleaned", "NSBCD", "gse1992", "gse3143", "gse4335", "vdv")
COVERAGE = {
    ("4 strong", "default"): 100,
    ("20 weak", "default"): 100,
    ("20 on chop's genes", "default"): 60,
    ("4 strong", "published"): 30,
    ("20 weak", "published"): 30,
    ("20 weak", "stepwise"): 20,
}
INCLUSION = {"many": 60, "weak": 100, "expression": 150}


def real(first: int, share: float, n_jobs: int) -> pd.DataFrame:
    cases = [
        {"study": study, "seed": first + repeat, "fold": fold, "with_selector": study in FOUR}
        for study in FOUR + OTHERS
        for repeat in range(round(3 * share) if study in FOUR else 1)
        for fold in range(5)
    ]
    runs = resumable("real", real_run, cases, n_jobs).drop(columns=["seed", "fold", "with_selector"])
    table = runs.groupby("study", sort=False).mean()
    return (
        table.assign(**{"largest risk": runs.groupby("study")["largest risk"].max()}).round(3).reset_index()
    )


def simulated(first: int, share: float, n_jobs: int) -> pd.DataFrame:
    designs = [design for design in DESIGNS if "chop" not in design]
    cases = [
        {"design": design, "seed": first + seed} for design in designs for seed in range(round(30 * share))
    ]
    runs = resumable("simulated", simulated_run, cases, n_jobs).drop(columns="seed")
    return runs.groupby("design", sort=False).mean().round(3).reset_index()


def coverage(first: int, share: float, n_jobs: int) -> pd.DataFrame:
    cases = [
        {"design": design, "selector": selector, "seed": first + seed}
        for (design, selector), count in COVERAGE.items()
        for seed in range(round(count * share))
    ]
    rows = []
    for key, runs in resumable("coverage", coverage_run, cases, n_jobs).groupby(
        ["design", "selector"], sort=False
    ):
        picks = np.reshape([pick for picks in runs["picks"] for pick in picks], (-1, 8)).T
        (honest, plain), target, real = np.split(picks[:6], 2), picks[6], picks[7] > 0
        row = {"Design": key[0], "Search": key[1], "Data sets": len(runs), "Picks": len(target)}
        for name, (coef, lower, upper) in (("", honest), (", plain", plain)):
            row[f"Coverage{name}"] = round(100 * ((lower <= target) & (target <= upper)).mean(), 1)
            row[f"Size{name}"] = round(
                (coef * np.sign(plain[0])).sum() / (target * np.sign(plain[0])).sum(), 2
            )
        rows.append(row | {"Width": round(((honest[2] - honest[1]) / (plain[2] - plain[1]))[real].mean(), 2)})
    return pd.DataFrame(rows)


def inclusion(first: int, share: float, n_jobs: int) -> pd.DataFrame:
    cases = [
        {"setting": setting, "seed": first + 1000 + seed}
        for setting, count in INCLUSION.items()
        for seed in range(round(count * share))
    ]
    table = pd.DataFrame({"Probability": [f"{a:g} to {min(b, 1):g}" for a, b in pairwise(BINS)]})
    for setting, runs in resumable("inclusion", inclusion_run, cases, n_jobs).groupby("setting", sort=False):
        bins = np.sum(runs["bins"].tolist(), axis=0).T
        table[setting] = [f"{said / n:.2f}, {true / n:.2f} ({n:,.0f})" if n else "" for n, said, true in bins]
    return table


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, simulated, coverage, inclusion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first-seed", type=int, default=25_000)
    parser.add_argument("--share", type=float, default=1, help="of the data sets, for a quicker look")
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    for name in given.parts:
        show(parts[name](given.first_seed, given.share, given.n_jobs))
