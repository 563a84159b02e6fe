"""Risks and selection where death is at hand: python benchmarks/death.py --n-jobs 2

Words on the command line choose the designs that contain them. The truth is counted in four million uncensored draws.
"""

import argparse

from common import resumable, show
from death_runs import DESIGNS, risks, selection

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--data-sets", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=260_000)
    parser.add_argument("--n-jobs", type=int, default=1)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.data_sets)
    cases = [
        {"design": design, "seed": seed + 1000 * number}
        for number, design in enumerate(DESIGNS)
        if any(word in design for word in given.words)
        for seed in seeds
    ]
    if cases:
        means = (
            resumable("death", risks, cases, given.n_jobs)
            .drop(columns="seed")
            .groupby("design", sort=False)
            .mean()
        )
        show((100 * means.T).round(1).astype(object).fillna("").reset_index(names="percent"))
    if any(word in "Selection" for word in given.words):
        picks = resumable("death_selection", selection, [{"seed": seed} for seed in seeds], given.n_jobs)
        show((100 * picks.drop(columns="seed").mean()).round(1).rename("picked, percent").reset_index())
