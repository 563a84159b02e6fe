"""How the published ranking treats factors and groups: python benchmarks/factors.py [scores] [picks] [effects]"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from common import SHARED, quiet, resumable, shared_data, show

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, feature_scores

REAL = {"retinopathy": "risk1", "areds": "SevScale1E", "rotterdam": "log_nodes"}  # with a real feature
DESIGNS = (
    *("200, weak", "200, strong", "3000, strong", "few events", "one outcome", "adjusted", "weights"),
    *("100 clusters", "10 clusters", "shared, split", *REAL),
)
METRICS = ("FIM", "Abs", "FIM", "CE")  # the data sets take them in turn
KINDS = ("3 levels", "3, two rare", "10 levels", "50 levels", "50, most rare", "3 columns", "50 columns")


def times(rng: np.random.Generator, risks: np.ndarray, tau: float, end: float = 4) -> np.ndarray:
    """Clayton's copula with proportional hazards, for (2, rows) log hazard ratios."""
    theta = 2 * tau / (1 - tau)
    frailty = rng.gamma(1 / theta, size=risks.shape[1])
    true = np.log1p(rng.exponential(size=risks.shape) / frailty) / theta * np.exp(-risks)
    ends = rng.uniform(0.2 * end, end, risks.shape[1])
    seen, event = np.minimum(true, ends), true < ends
    return BivariateSurv.from_events(seen[0], event[0], seen[1], event[1])


def draw(rng: np.random.Generator, kind: str, n: int, lean: np.ndarray | float = 0) -> np.ndarray:
    """A feature that follows `lean`, and is otherwise random."""
    size = 1 if kind == "column" else int(kind.replace(",", " ").split()[0])
    if "column" in kind:
        return rng.normal(size=(n, size)) + np.reshape(lean, (-1, 1))
    shares = {"3, two rare": np.array([0.94, 0.04, 0.02]), "50, most rare": 1 / np.arange(1, 51) ** 1.5}
    weights = shares.get(kind, np.ones(size))
    ranks = (rng.normal(size=n) + lean).argsort().argsort()
    return np.searchsorted(np.cumsum(weights) / weights.sum(), (ranks + 0.5) / n)


def study(design: str, seed: int, counts: dict[str, int]) -> tuple[pd.DataFrame, Any, dict, dict]:
    """One real feature and `counts` noise features of each kind, with the settings of the model and of the rows."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    settings: dict[str, Any] = {"copula": "C0", "margins": "PH"}
    rows: dict[str, Any] = {}
    if design in REAL:
        frame, y = shared_data(f"{design}.csv") if design != "rotterdam" else rotterdam()
        real, n = frame[REAL[design]].to_numpy(float), len(y)
        unit = np.arange(n)
    else:
        n = int(design.split(",")[0]) if design[0].isdigit() and "," in design else 400
        real, unit = rng.normal(size=n), np.arange(n)
        risks = np.tile(0.6 * real, (2, 1))
        if "clusters" in design:
            rows["cluster"] = unit = rng.integers(int(design.split()[0]), size=n)
            risks += 0.7 * rng.normal(size=n)[unit]
        y = times(rng, risks, 0.1 if "weak" in design else 0.7, 0.15 if design == "few events" else 4)
    if design == "one outcome":
        y = pd.DataFrame({"time": y["lower1"], "event": np.isfinite(y["upper1"])})
        del settings["copula"]
    if design == "weights":
        rows["sample_weight"] = rng.lognormal(0, 0.7, n)
    if design == "adjusted":
        settings["adjust"] = ["real"]
    if design == "shared, split":
        settings["estimator"] = CopulaSurvivalRegressor(shared="all")
    columns, groups = {"real": real}, {}
    for kind, count in counts.items():
        for number in range(count):
            # Among clusters, every second feature is the cluster's own.
            at, name = unit if number % 2 else slice(None), f"{kind}/{number}"
            split = design == "shared, split" and number % 2 and "columns" not in kind
            for suffix in ("_1", "_2") if split else ("",):
                values = draw(rng, kind, n, real if design == "adjusted" else 0)[at]
                if values.ndim == 1:
                    columns[name + suffix] = pd.Categorical(values)
                elif kind == "column":
                    columns[name + suffix] = values[:, 0]
                else:
                    groups[name] = [f"{name}.{j}" for j in range(values.shape[1])]
                    columns |= dict(zip(groups[name], values.T, strict=True))
    return pd.DataFrame(columns), y, settings | {"feature_groups": groups}, rows


def rotterdam() -> tuple[pd.DataFrame, np.ndarray]:
    frame = pd.read_csv(SHARED / "data" / "rotterdam.csv")
    return frame, BivariateSurv.from_events(*(frame[name] for name in ("time1", "event1", "time2", "event2")))


def by_kind(values: pd.Series) -> dict:
    return values.drop("real", errors="ignore").groupby(lambda name: name.split("/")[0]).mean().to_dict()


def high_scores(design: str, metric: str, seed: int) -> dict:
    """The share of each kind's scores that are above the noise columns' 95th percentile."""
    X, y, settings, rows = study(design, seed, {"column": 99} | dict.fromkeys(KINDS, 10))
    with quiet():
        scores = feature_scores(X, y, metric=metric, audit="warn", **settings, **rows)
    # A further column beats the fifth highest of 99 with a chance of exactly 5%.
    limit = scores.filter(like="column/", axis=0).apply(lambda own: own.nlargest(5).iloc[-1])
    return by_kind((scores >= limit).mean(axis=1))


def picks(design: str, metric: str, seed: int) -> dict:
    """The share of each kind that is picked for a margin."""
    X, y, settings, rows = study(design, seed, {"column": 7} | dict.fromkeys(KINDS, 1))
    selector = BRBVSSelector(strategy="marginal", metric=metric, kmax=4, n_rep=15, refit=False, **settings)
    with quiet():
        selector.set_params(random_state=seed, audit="warn").fit(X, y, **rows)
    names = selector.frequencies_.index
    picked = pd.DataFrame({own: names.isin(selector.selected_[own]) for own in ("margin1", "margin2")}, names)
    return by_kind(picked.mean(axis=1)) | {"real": picked.loc["real"].mean()}


def effects(kind: str, spread: float, tau: float, seed: int) -> dict:
    """A feature that acts on margin 1 alone, beside the column that holds its true effect, and 19 noise columns."""
    rng = np.random.default_rng([seed, KINDS.index(kind), int(10 * spread)])
    values = draw(rng, kind, 500)
    effect = rng.normal(size=50)[values] if values.ndim == 1 else values @ rng.normal(size=values.shape[1])
    effect = spread * (effect - effect.mean()) / effect.std()
    y = times(rng, np.array([effect, 0 * effect]), tau)
    X = pd.DataFrame(rng.normal(size=(500, 19))).add_prefix("noise").assign(oracle=effect)
    own = pd.DataFrame(values, dtype="category" if values.ndim == 1 else float).add_prefix("own")
    with quiet():
        scores = feature_scores(
            X.join(own), y, copula="C0", margins="PH", feature_groups={"feature": list(own)}, audit="warn"
        )
    first = scores.loc["feature"] > scores.filter(like="noise", axis=0).max()
    ratio = scores.loc["feature", "margin1"] / scores.loc["oracle", "margin1"]
    return {
        "first": bool(first["margin1"]),
        "first in the other margin": bool(first["margin2"]),
        "ratio": ratio,
    }


def percentages(runs: pd.DataFrame, by: str, columns: list[str]) -> pd.DataFrame:
    return (100 * runs.groupby(by, sort=False)[columns].mean()).round(1).reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["scores", "picks", "effects"])
    parser.add_argument("--data-sets", type=int, default=20, help="for each design")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.data_sets)
    if "scores" in args.parts:
        cases = [{"design": d, "metric": METRICS[seed % 4], "seed": seed} for d in DESIGNS for seed in seeds]
        runs = resumable("factor_scores", high_scores, cases, args.n_jobs)
        for by in ("design", "metric"):
            show(percentages(runs, by, list(KINDS)))
    if "picks" in args.parts:
        designs = ("200, weak", "200, strong", "retinopathy", "areds")
        more = range(args.first_seed, args.first_seed + 2 * args.data_sets)
        cases = [{"design": d, "metric": METRICS[seed % 4], "seed": seed} for d in designs for seed in more]
        runs = resumable("factor_picks", picks, cases, args.n_jobs)
        for by in ("design", "metric"):
            show(percentages(runs, by, ["real", "column", *KINDS]))
    if "effects" in args.parts:
        cases = [
            {"kind": kind, "spread": spread, "tau": (0.1, 0.7)[seed % 2], "seed": seed}
            for kind in KINDS
            for spread in (0.3, 1.0)
            for seed in seeds
        ]
        runs = resumable("factor_effects", effects, cases, args.n_jobs).groupby(
            ["kind", "spread"], sort=False
        )
        table = runs.agg({"first": "sum", "first in the other margin": "sum", "ratio": "median"})
        show(table.round(2).reset_index())
