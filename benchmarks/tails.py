"""The far tail of the scan's tests: python benchmarks/tails.py [null] [score] [effects] [--n-jobs N]."""

import argparse

import pandas as pd
from common import resumable, show
from scipy import stats
from tails_runs import DESIGNS, LEVELS, null_counts, with_an_effect

COLUMNS = ("p", "p1", "p2", "shared")
MILLION = ("common", "count 25")  # the other designs have a tenth as many markers
# The copula and its tau, the allele count, the log hazard ratios in the two margins, and the kind of design.
EFFECTS = [
    ("C0", 0.5, 25, 1.1, 0.0, ""),
    ("C0", 0.8, 25, 0.55, 0.0, ""),
    ("G0", 0.2, 25, 1.25, 0.0, ""),
    ("C0", 0.5, 200, 0.42, 0.0, ""),
    ("G0", 0.7, 200, 0.25, 0.0, ""),
    ("C0", 0.5, 25, 1.2, 0.0, "gap times"),
    ("C0", 0.5, 200, 0.42, 0.42, ""),
    ("F", 0.2, 200, 0.3, -0.3, ""),
]


def null(test: str, names: list[str], n_sets: int, size: int, n_jobs: int) -> None:
    cases = [
        {"name": name, "seed": seed, "size": size, "test": test} for seed in range(n_sets) for name in names
    ]
    counts = resumable("tails", null_counts, cases, n_jobs).groupby("name", sort=False).sum(numeric_only=True)

    def cell(row: pd.Series, column: str) -> str:
        """A star marks a count that is over two standard errors above the expected one."""
        if not row[f"{column} {LEVELS[0]:g}"]:
            return ""
        found = [(int(row[f"{column} {level:g}"]), level * row["size"]) for level in LEVELS]
        return ", ".join(
            f"{n}{'*' * int(stats.poisson.sf(n - 1, mean) < stats.norm.sf(2))}" for n, mean in found
        )

    print(f"The {test} test. Expected counts: {[level * n_sets * size for level in LEVELS]}")
    rows = [(name, *(cell(row, column) for column in COLUMNS)) for name, row in counts.iterrows()]
    show(pd.DataFrame(rows, columns=["Setting", *COLUMNS]))


def effects(n_sets: int, n_jobs: int) -> None:
    keys = ["copula", "tau", "count", "first", "second", "kind"]
    cases = [
        dict(zip(keys, effect, strict=True)) | {"seed": seed} for seed in range(n_sets) for effect in EFFECTS
    ]
    found = resumable("tails_effects", with_an_effect, cases, n_jobs).set_index(keys)
    levels = [("p", 1e-5), ("p", 5e-8), ("p1", 1e-5), ("p2", 0.05)]
    shares = {
        f"{name} {p} < {level:g}": found[f"{name} {p}"] < level
        for p, level in levels
        for name in ("default", "score", "ratio")
        if f"{name} {p}" in found
    }
    show(pd.DataFrame(shares).groupby(keys, sort=False).mean().round(3).reset_index())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["null", "score", "effects"])
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    if "null" in given.parts:
        null("saddlepoint", list(MILLION), 20, 50_000, given.n_jobs)
        null("saddlepoint", [name for name in DESIGNS if name not in MILLION], 5, 20_000, given.n_jobs)
    if "score" in given.parts:
        null("score", ["wrong copula", "two ancestries"], 2, 10_000, given.n_jobs)
    if "effects" in given.parts:
        effects(100, given.n_jobs)
