"""The studies of benchmarks/tails.py: outcomes, and markers that have nothing to do with them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import quiet
from scipy import special, stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, association_scan
from sklearn_brbvs.copulas import get_copula

LEVELS = (0.05, 1e-3, 1e-4, 1e-5)


@dataclass(frozen=True)
class Design:
    count: int = 25  # of the minor allele. 0 stands for frequencies from 5% to 50%
    events: float = 0.5
    kind: str = ""
    copula: str = "G0"
    tau: float = 0.5

    @property
    def n(self) -> int:
        return 2000 if self.events < 0.1 else 1000

    @property
    def people(self) -> np.ndarray:
        """Whose genotypes each row has."""
        rows = np.arange(self.n)
        if self.kind == "repeated rows":  # a fifth of the people have six rows
            return np.append(rows[:600] // 6, rows[100 : self.n - 500])
        return np.where(rows < 600, rows // 2, rows) if self.kind == "identical twins" else rows


KINDS = ("interval censoring", "gap times", "another link", "wrong copula", "two ancestries", "dosages")
KINDS += ("sibships", "repeated rows", "identical twins", "start-stop rows", "sampling weights")
DESIGNS = (
    {"common": Design(0), "count 25": Design(25), "count 10": Design(10)}
    | {f"count {count}, events 3%": Design(count, 0.03) for count in (25, 200)}
    | {"common, repeated rows": Design(0, kind="repeated rows")}
    | {kind: Design(kind=kind) for kind in KINDS}
)


def outcomes(
    design: Design, rng: np.random.Generator, effects: object = 0.0
) -> tuple[pd.DataFrame, np.ndarray]:
    """Proportional hazards in an age and a sex, beside a covariate that does not matter."""
    n = design.n
    X = pd.DataFrame({"age": rng.normal(size=n), "sex": rng.integers(0, 2, n), "pc": rng.normal(size=n)})
    family = get_copula(design.copula)
    survival = family.sample(n, family.theta_from_tau(design.tau), rng)
    risk = (0.4 * X["age"] + 0.3 * X["sex"]).to_numpy()
    if design.kind == "two ancestries":
        X["ancestry"] = np.arange(n) >= n // 2
        survival = np.vstack([family.sample(n // 2, family.theta_from_tau(tau), rng) for tau in (0.2, 0.7)])
        risk = risk + 0.5 * X["ancestry"].to_numpy()
    if design.kind in ("sibships", "identical twins"):
        common = rng.normal(size=(n, 1))[np.arange(n) // 4 if design.kind == "sibships" else design.people]
        survival = special.ndtr(special.ndtri(survival) * np.sqrt(0.6) + np.sqrt(0.4) * common)
    base = 1 / survival.T - 1 if design.kind == "another link" else -np.log(survival.T)
    times, end = base * np.exp(-risk - effects), rng.uniform(0.5, 1.5, n)
    end *= np.quantile(times / end, design.events)
    if design.kind == "gap times":
        end = np.array([2 * end, (2 * end - times[0]).clip(0)])
    lower, upper = np.minimum(times, end), np.where(times < end, times, np.inf)
    if design.kind == "interval censoring":
        lower = np.where(times < end, np.floor(4 * times / end) * end / 4, end)
        upper = np.where(times < end, lower + end / 4, np.inf)
    y = BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])
    return (
        (X.iloc[design.people].reset_index(drop=True), y[design.people])
        if design.kind == "repeated rows"
        else (X, y)
    )


def markers(design: Design, rng: np.random.Generator, size: int) -> np.ndarray:
    """(markers, rows)."""
    n, each = design.n, np.arange(size)
    genotypes = np.zeros((size, n), dtype=np.int8)
    if design.kind == "sibships":
        # Each of a parent's alleles goes to each of four children with a chance of a half.
        for _ in range(design.count // 2):
            children = 4 * rng.integers(0, n // 4, (size, 1)) + np.arange(4)
            genotypes[each[:, None], children] += rng.integers(0, 2, (size, 4), dtype=np.int8)
        return genotypes.clip(max=2)
    if not design.count:
        chances = rng.uniform(0.05, 0.5, (size, 1)).astype(np.float32)
        for _ in range(2):
            genotypes += rng.random((size, n), dtype=np.float32) < chances
    span = n // 2 if design.kind == "two ancestries" else n
    first = each % (n // span) * span
    for _ in range(design.count):
        genotypes[each, first + rng.integers(0, span, size)] += 1
    genotypes = genotypes.clip(max=2).take(design.people, axis=1)
    if design.kind != "dosages":
        return genotypes
    blur = rng.random((size, n), dtype=np.float32)
    return np.where(genotypes, genotypes * (1 - 0.4 * blur), 0.2 * blur**40).astype(np.float32)


def scanned(
    design: Design, X: pd.DataFrame, y: np.ndarray, genotypes: np.ndarray, **options: object
) -> pd.DataFrame:
    table = pd.concat([X, pd.DataFrame(genotypes.T, copy=False).add_prefix("rs")], axis=1)
    rows, adjust = np.arange(design.n), list(X)
    if design.kind == "sibships":
        options["cluster"] = rows // 4
    elif design.kind in ("repeated rows", "identical twins"):
        options["cluster"] = design.people // 20
    elif design.kind == "sampling weights":
        options["sample_weight"] = np.random.default_rng(0).lognormal(0, 0.8, design.n)
    elif design.kind == "wrong copula":
        options["copula"] = "C0"
    elif design.kind == "start-stop rows":
        width = np.quantile(y["lower1"], 0.9) / 4
        rows, step = np.nonzero(y["lower1"][:, None] > width * np.arange(4))
        stop = np.minimum(y["lower1"][rows], width * (step + 1))
        y = BivariateSurv.from_events(stop, stop == y["upper1"][rows], entry1=width * step)
        table, options["cluster"] = table.iloc[rows], rows // 20
    with quiet():
        return association_scan(table, y, adjust=adjust, **options)


def null_counts(name: str, seed: int, size: int, test: str = "saddlepoint") -> dict:
    """For each p column, how many of `size` null markers fall below each level."""
    design, rng = DESIGNS[name], np.random.default_rng([24, seed, list(DESIGNS).index(name)])
    (X, y), genotypes = outcomes(design, rng), markers(design, rng, size)
    separate = scanned(design, X, y, genotypes, test=test)
    columns = {"p": separate["p"]}
    if "p2" in separate:
        shared = scanned(design, X, y, genotypes, test=test, shared=True)
        columns |= {"p1": separate["p1"], "p2": separate["p2"], "shared": shared["p"]}
    return {
        f"{column} {level:g}": int((p < level).sum()) for column, p in columns.items() for level in LEVELS
    }


def with_an_effect(
    copula: str, tau: float, count: int, first: float, second: float, kind: str, seed: int
) -> dict:
    """The p-values of one marker with these log hazard ratios: by default, and by the score test of the right model."""
    design, rng = Design(count, 0.5, kind, copula, tau), np.random.default_rng([24, seed, count])
    genotypes = markers(design, rng, 1)
    X, y = outcomes(design, rng, np.outer([first, second], genotypes[0]))
    settings = {"score": {"test": "score", "copula": copula}, "default": {}}
    rows = {name: scanned(design, X, y, genotypes, **options).iloc[0] for name, options in settings.items()}
    found = {f"{name} {p}": float(row[p]) for name, row in rows.items() for p in ("p", "p1", "p2")}
    return found | {"ratio p": by_likelihood_ratio(copula, X, y, genotypes[0])}


def by_likelihood_ratio(copula: str, X: pd.DataFrame, y: np.ndarray, marker: np.ndarray) -> float:
    model = CopulaSurvivalRegressor(copula, method="joint", smoothing=100.0)
    with quiet():
        null, full = (model.fit(table, y).log_likelihood_ for table in (X, X.assign(marker=marker)))
    return float(stats.chi2.sf(2 * (full - null), 2))
