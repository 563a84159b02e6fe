"""How often screening gives the order of the exhaustive search: python benchmarks/screening.py"""

import argparse

from common import quiet, resumable, show

from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._estimators.parameters import read_options
from sklearn_brbvs._selection.brbvs import features_to_rank
from sklearn_brbvs._selection.ranking import Stage, rank_marginally
from sklearn_brbvs._selection.study import open_study
from sklearn_brbvs._selection.subsamples import Subsamples
from sklearn_brbvs.datasets import make_bivariate_survival

DATA = [("A", "normal"), ("B", "normal"), ("weak", "normal"), ("blocks", "normal"), ("A", "genotype")]


def compare(scenario: str, features: str, metric: str, seed: int, n_features: int, n_rep: int) -> dict:
    X, y = make_bivariate_survival(
        scenario, 800, n_features, features=features, random_state=seed, return_X_y=True
    )
    with quiet(), open_study(read_options("C0", ("PH", "PO"), "log"), read_table(X), y) as study:
        ranked, doubtful, _ = features_to_rank(study, 400, True)
        stage = Stage(study.model, study.fit, Subsamples(800, 400, n_rep, seed), ranked, 6)
        screened, exhaustive = (
            rank_marginally(study.runner, stage, metric, False, screen, doubtful) for screen in (True, False)
        )
    same = (screened.leaders == exhaustive.leaders).all(axis=(0, 2))
    return {
        "subsamples": len(same),
        "same": int(same.sum()),
        "refits": screened.n_refits,
        "failed": len(exhaustive.failed),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-features", type=int, default=200)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    cases = [
        {
            "scenario": s,
            "features": f,
            "metric": metric,
            "seed": seed,
            "n_features": args.n_features,
            "n_rep": 20,
        }
        for seed in range(args.first_seed, args.first_seed + args.data_sets)
        for s, f in DATA
        for metric in ("FIM", "Abs")
    ]
    totals = resumable("screening", compare, cases, args.n_jobs).groupby(
        ["scenario", "features", "metric"], sort=False
    )
    table = totals[["subsamples", "same", "refits", "failed"]].sum().reset_index()
    table["refits"] = (table["refits"] / table["subsamples"]).round(1)
    show(table.rename(columns={"same": "same order in both margins", "refits": "refits a subsample"}))
