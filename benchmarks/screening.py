"""How often screening gives what the exhaustive search gives: python benchmarks/screening.py [ranking] [stepwise]"""

import argparse

import numpy as np
import pandas as pd
from common import SHARED, quiet, resumable, shared_data, show

from sklearn_brbvs import CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._model.inputs import Inputs
from sklearn_brbvs._model.specification import Specification
from sklearn_brbvs._search.brbvs import features_to_rank, uncommon
from sklearn_brbvs._search.ranking.leaders import Stage, Subsamples, rank_marginally
from sklearn_brbvs._search.ranking.size_rule import top_sets
from sklearn_brbvs._search.stepwise import search as stepwise
from sklearn_brbvs._search.study import open_study
from sklearn_brbvs.datasets import make_bivariate_survival

MARGINS = ("PH", "PO")
# Without effects, rare markers often lead.
RANKED = {
    "A": {"scenario": "A"},
    "B": {"scenario": "B"},
    "weak": {"scenario": "weak"},
    "blocks": {"scenario": "blocks"},
    "A, simulated genotypes": {"scenario": "A", "features": "genotype"},
    "A, Gaussian, interval censoring": {"scenario": "A", "copula": "N", "censoring": "interval"},
    "real genotypes": {"scenario": "linkage"},
    "real genotypes, no effects": {"scenario": "null"},
    "real genotypes, adjusted": {"scenario": "linkage"},
}
SCENARIOS = ("A", "B", "weak", "blocks", "masked", "dependence", "null")


def compare_rankings(data: str, metric: str, seed: int) -> dict:
    real = data.startswith("real")
    size = {"X": pd.read_csv(SHARED / "data" / "genotypes.csv.gz")} if real else {"n_features": 200}
    X, y = make_bivariate_survival(**RANKED[data], **size, random_state=seed, return_X_y=True)
    settings = CopulaSurvivalRegressor(RANKED[data].get("copula", "C0"), MARGINS, method="joint").get_params()
    inputs, half = Inputs.read(Specification.read(settings), read_table(X), y), len(X) // 2
    adjust = X.columns[::150].tolist() if data.endswith("adjusted") else None
    with quiet(), open_study(inputs, adjust) as study:
        ranked, doubtful, _ = features_to_rank(study, half, True)
        stage = Stage(study.model, study.fit, Subsamples(len(X), half, 50, seed), ranked, 6)
        screened, exhaustive = (
            rank_marginally(study.runner, stage, metric, screen, doubtful, uncommon(study, half))
            for screen in (True, False)
        )
    same = (screened.leaders == exhaustive.leaders).all(axis=(0, 2))
    sets = [
        [set(top_sets(rows, 0.5, seed).selected) for rows in one.leaders] for one in (screened, exhaustive)
    ]
    found = {"data sets": 1, "same selection": int(sets[0] == sets[1]), "subsamples": len(same)}
    return found | {"same": int(same.sum()), "refits": screened.n_refits}


def same_path(selector: StepwiseCopulaSelector, X: pd.DataFrame, y: np.ndarray) -> dict:
    with quiet():
        paths = [selector.set_params(screen=screen, refit=False).fit(X, y).steps_ for screen in (True, False)]
    moves = [path.drop(columns="criterion") for path in paths]
    same = moves[0].equals(moves[1]) and np.allclose(
        paths[0]["criterion"], paths[1]["criterion"], rtol=0, atol=1e-6
    )
    return {"same": bool(same), "steps": len(paths[1]) - 1}


def compare_paths(seed: int) -> dict:
    """The seed also draws the kind of data and of search."""
    rng = np.random.default_rng(seed)
    direction = ("forward", "both", "forward", "backward")[seed % 4]
    copula, censoring = str(rng.choice(["C0", "N", "PL", "G0"])), str(rng.choice(["right", "right", "mixed"]))
    X, y = make_bivariate_survival(
        SCENARIOS[seed % len(SCENARIOS)],
        int(rng.choice([400, 600])),
        (14 if seed % 8 == 3 else 9) if direction == "backward" else 30,
        copula=copula,
        censoring=censoring,
        features=str(rng.choice(["normal", "normal", "genotype"])),
        random_state=seed,
        return_X_y=True,
    )
    scope = (
        ("together" if seed % 8 == 3 else "separate")
        if direction == "backward"
        else str(rng.choice(["together", "separate"]))
    )
    criterion = "BIC" if scope == "separate" else str(rng.choice(["AIC", "AIC", "BIC"]))
    selector = StepwiseCopulaSelector(copula, MARGINS, direction=direction, criterion=criterion, scope=scope)
    return {"direction": direction} | same_path(selector, X, y)


def areds_paths() -> list[dict]:
    """So few features would all be fitted, so the screen is switched on for them."""
    X, y = shared_data("areds.csv")
    X = X.drop(columns=["rs2284665", "TT"]).astype(dict.fromkeys(["SevScale1E", "SevScale2E"], "category"))
    stepwise._FEW = 0
    return [
        {"direction": f"AREDS, {direction}"}
        | same_path(
            StepwiseCopulaSelector("PL", "PO", criterion="AIC", baseline="linear", direction=direction), X, y
        )
        for direction in ("forward", "backward", "both")
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["ranking", "stepwise"])
    parser.add_argument("--data-sets", type=int, default=2, help="for each row of the rankings")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    if "ranking" in args.parts:
        cases = [
            {"data": data, "metric": metric, "seed": args.first_seed + 2 * number + (metric == "Abs")}
            for number in range(args.data_sets)
            for data in RANKED
            for metric in ("FIM", "Abs")
        ]
        runs = resumable("screening", compare_rankings, cases, args.n_jobs)
        table = runs.groupby("data", sort=False).sum().drop(columns=["metric", "seed"]).reset_index()
        table["refits"] = (table["refits"] / table["subsamples"]).round(1)
        show(table.rename(columns={"same": "same order in both margins", "refits": "refits a subsample"}))
    if "stepwise" in args.parts:
        cases = [{"seed": args.first_seed + number} for number in range(50)]
        runs = pd.concat([resumable("paths", compare_paths, cases, args.n_jobs), pd.DataFrame(areds_paths())])
        paths = runs.groupby("direction", sort=False)
        show(paths.agg(searches=("same", "size"), same=("same", "sum"), steps=("steps", "sum")).reset_index())
