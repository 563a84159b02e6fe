"""The selector with no setting, under models that are not its own, and on features that could mislead it.

python benchmarks/default_selection.py [--n-jobs N]
"""

import argparse

import numpy as np
import pandas as pd
from common import resumable, show
from default_selection_runs import DESIGNS, design_run, noise_run

FIRST_SEED = 24_000
COUNTS = {"2,000": 18, "outlier": 30, "true factor": 18, "many": 100, "gap": 60}
COUNTS |= dict.fromkeys((", tau", "PO", "probit", "pair among 10"), 300)
NOISE = {"retinopathy": 36, "areds": 24, "rotterdam": 10}


def design_cases(share: float) -> list[dict]:
    """No two designs share a seed."""
    return [
        {"design": design, "seed": FIRST_SEED + 1000 * number + run}
        for number, design in enumerate([*DESIGNS, "many"])
        for run in range(round(share * next((count for word, count in COUNTS.items() if word in design), 60)))
    ]


def noise_cases() -> list[dict]:
    return [
        {"study": study, "bound": bound, "seed": FIRST_SEED + run}
        for study, count in NOISE.items()
        for bound in ("fdr", "alpha")
        for run in range(count)
    ]


def design_table(runs: pd.DataFrame) -> pd.DataFrame:
    true, false = runs["true"].map(len), runs["false"].map(len)
    runs = runs.assign(found=true / runs["n_effects"], share=false / np.maximum(true + false, 1))
    rows = [
        {
            "Design": design,
            "Data sets": len(some),
            "False, %": f"{100 * some['share'].mean():.1f} ± {100 * some['share'].sem():.1f}",
            "Found, %": f"{100 * some['found'].mean():.0f}" if some["n_effects"].any() else "",
            "All found, %": f"{100 * (some['found'] == 1).mean():.0f}" if some["n_effects"].any() else "",
        }
        for design, some in runs.groupby("design", sort=False)
    ]
    return pd.DataFrame(rows)


def noise_table(runs: pd.DataFrame) -> pd.DataFrame:
    picked = {
        kind: [any(name == kind for _, name in picks) for picks in runs["false"]]
        for kind in ("column", "factor", "group")
    }
    counts = runs[["study", "bound"]].assign(draws=1, **picked)
    return counts.groupby(["study", "bound"], sort=False).sum().reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument(
        "--share", type=float, default=1, help="of the simulated data sets, for a quicker look"
    )
    share, n_jobs = (given := parser.parse_args()).share, given.n_jobs
    show(design_table(resumable("selection", design_run, design_cases(share), n_jobs)))
    show(noise_table(resumable("selection_noise", noise_run, noise_cases(), n_jobs)))
