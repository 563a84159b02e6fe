"""The far tail of the scan's tests: python benchmarks/tails.py [null] [score] [effects] [--n-jobs N]."""

import argparse

import pandas as pd
from common import resumable, show
from scipy import stats
from tails_runs import DESIGNS, LEVELS, null_counts, with_an_effect

COLUMNS = ("p", "p1", "p2", "shared")
# The allele count, and the log hazard ratios in the two margins.
EFFECTS = [(25, 1.0, 1.0), (25, 0.0, 1.2), (200, 0.4, 0.4), (200, 0.0, 0.35)]


def null(test: str, n_sets: int, size: int, n_jobs: int) -> None:
    cases = [
        {"name": name, "seed": seed, "size": size, "test": test} for seed in range(n_sets) for name in DESIGNS
    ]
    counts = resumable("tails", null_counts, cases, n_jobs).groupby("name", sort=False).sum(numeric_only=True)

    def cell(row: pd.Series, column: str) -> str:
        """A star marks a count that is over two standard errors above the expected one."""
        found = [(int(row[f"{column} {level:g}"]), level * row["size"]) for level in LEVELS]
        return ", ".join(
            f"{n}{'*' * int(stats.poisson.sf(n - 1, mean) < stats.norm.sf(2))}" for n, mean in found
        )

    print(f"The {test} test. Expected counts: {[level * n_sets * size for level in LEVELS]}")
    rows = [(name, *(cell(row, column) for column in COLUMNS)) for name, row in counts.iterrows()]
    show(pd.DataFrame(rows, columns=["Setting", *COLUMNS]))


def effects(n_sets: int, n_jobs: int) -> None:
    keys = ["count", "first", "second"]
    cases = [
        dict(zip(keys, effect, strict=True)) | {"seed": seed} for seed in range(n_sets) for effect in EFFECTS
    ]
    found = resumable("tails_effects", with_an_effect, cases, n_jobs).set_index(keys)
    shares = {f"{test} p < 1e-5": found[f"{test} p"] < 1e-5 for test in ("score", "saddlepoint")}
    shares |= {f"{test} p1 < 0.05": found[f"{test} p1"] < 0.05 for test in ("score", "saddlepoint")}
    show(pd.DataFrame(shares).groupby(keys).mean().round(3).reset_index())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["null", "score", "effects"])
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    if "null" in given.parts:
        null("saddlepoint", 20, 50_000, given.n_jobs)
    if "score" in given.parts:
        null("score", 2, 10_000, given.n_jobs)
    if "effects" in given.parts:
        effects(200, given.n_jobs)
