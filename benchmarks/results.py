"""Coverage of contrasts, pooled fits and curves, and bias of scores: python benchmarks/results.py [STUDY ...]"""

import argparse

import numpy as np
import pandas as pd
from common import resumable, show
from results_runs import (
    CURVE_TIMES,
    POOLED,
    VISITS,
    contrast_run,
    curve_run,
    pool_run,
    score_run,
    true_contrasts,
)


def coverage(runs: pd.DataFrame, truth: dict[str, float]) -> pd.DataFrame:
    """The percentage of intervals that hold the truth, with a column for each design."""
    table = {
        design: {
            name: f"{100 * np.mean([low < value < high for low, high in some[name]]):.1f}"
            for name, value in truth.items()
            if name in some and some[name].notna().all()
        }
        for design, some in runs.groupby("design", sort=False)
    }
    return pd.DataFrame(table).fillna("").reset_index(names="")


def contrasts(seeds: range, n_jobs: int) -> pd.DataFrame:
    cases = [{"design": d, "seed": s} for d in ("exact", "intervals", "clusters", "death") for s in seeds]
    return coverage(resumable("contrasts", contrast_run, cases, n_jobs), true_contrasts())


def pooling(seeds: range, n_jobs: int) -> pd.DataFrame:
    cases = [{"design": "exact", "seed": s} for s in seeds]
    cases += [
        {"design": d, "seed": s}
        for d in ("intervals", "without the outcomes")
        for s in seeds[: len(seeds) // 5]
    ]
    return coverage(resumable("pooling", pool_run, cases, n_jobs), POOLED)


def scores(seeds: range, n_jobs: int) -> pd.DataFrame:
    """The mean error, and in brackets the percentage of data sets in which the true model beats the wrong one."""
    settings = [
        ("own visits", 0),
        ("own visits", 0.5),
        ("own visits", 1),
        ("common visits", 1),
        ("strong effects", 1),
    ]
    cases = [{"design": d, "gap": gap, "seed": s} for d, gap in settings for s in seeds]
    cases += [{"design": "own visits", "gap": 3, "seed": s} for s in seeds[: len(seeds) // 5]]
    rows = []
    for (design, gap), some in resumable("scores", score_run, cases, n_jobs).groupby(
        ["design", "gap"], sort=False
    ):
        row = {"design": design, "longest gap": gap}
        for name in ("Brier", "AUC", "joint Brier", "conditional Brier"):
            found, uncensored, wrong = np.array(some[name].tolist()).T
            row[name] = (
                f"{np.mean(found - uncensored):+.4f} ({np.mean((found > wrong) == (name == 'AUC')):.0%})"
            )
        rows.append(row | {"warned": f"{np.mean(some['warned'] > 0):.0%}"})
    return pd.DataFrame(rows)


def curves(seeds: range, n_jobs: int) -> pd.DataFrame:
    """The percentage of intervals that hold the truth, and in brackets their mean width."""
    designs = [(visits, "plain") for visits in ("exact", *VISITS)]
    designs += [(visits, sample) for sample in ("clusters", "weights") for visits in ("waves", "spread")]
    cases = [{"visits": visits, "sample": sample, "seed": s} for visits, sample in designs for s in seeds]
    runs, rows = resumable("curves", curve_run, cases, n_jobs), []
    for design, some in runs.groupby(["visits", "sample"], sort=False):
        covered, width = (np.mean(some[name].tolist(), axis=0) for name in ("covered", "width"))
        rows.append((*design, *(f"{100 * c:.1f} ({w:.2f})" for c, w in zip(covered, width, strict=True))))
    return pd.DataFrame(rows, columns=["visits", "sample", *(f"at {time}" for time in CURVE_TIMES)])


STUDIES = {"contrasts": contrasts, "pooling": pooling, "scores": scores, "curves": curves}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1500))
    parser.add_argument("--n-jobs", type=int, default=2)
    options = parser.parse_args()
    for study in options.studies:
        show(STUDIES[study](range(*options.seeds), options.n_jobs))
