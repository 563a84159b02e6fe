"""The studies of benchmarks/tails.py: outcomes, and markers that have nothing to do with them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import quiet
from scipy import special

from sklearn_brbvs import BivariateSurv, association_scan
from sklearn_brbvs.copulas import get_copula

LEVELS = (1e-3, 1e-4, 1e-5)


@dataclass(frozen=True)
class Design:
    count: int = 25  # of the minor allele
    events: float = 0.5
    kind: str = ""

    @property
    def n(self) -> int:
        return 2000 if self.events < 0.1 else 1000


DESIGNS = {
    f"count {count}, events {events:.0%}": Design(count, events)
    for events in (0.5, 0.03)
    for count in (10, 25, 200)
} | {
    kind: Design(kind=kind)
    for kind in ("interval censoring", "wrong copula", "two ancestries", "sibships", "dosages")
}


def outcomes(
    design: Design, rng: np.random.Generator, effects: object = 0.0
) -> tuple[pd.DataFrame, np.ndarray]:
    """Proportional hazards in an age and a sex, beside a covariate that does not matter."""
    n = design.n
    X = pd.DataFrame({"age": rng.normal(size=n), "sex": rng.integers(0, 2, n), "pc": rng.normal(size=n)})
    family = get_copula("G0" if design.kind == "wrong copula" else "C0")
    survival = family.sample(n, family.theta_from_tau(0.5), rng)
    risk = (0.4 * X["age"] + 0.3 * X["sex"]).to_numpy()
    if design.kind == "two ancestries":
        X["ancestry"] = np.arange(n) >= n // 2
        survival = np.vstack([family.sample(n // 2, family.theta_from_tau(tau), rng) for tau in (0.2, 0.7)])
        risk = risk + 0.5 * X["ancestry"].to_numpy()
    if design.kind == "sibships":
        normal = special.ndtri(survival) * np.sqrt(0.6) + np.sqrt(0.4) * rng.normal(size=(n // 4, 1)).repeat(
            4, 0
        )
        survival = special.ndtr(normal)
    times, end = -np.log(survival.T) * np.exp(-risk - effects), rng.uniform(0.5, 1.5, n)
    end *= np.quantile(times / end, design.events)
    lower, upper = np.minimum(times, end), np.where(times < end, times, np.inf)
    if design.kind == "interval censoring":
        lower = np.where(times < end, np.floor(4 * times / end) * end / 4, end)
        upper = np.where(times < end, lower + end / 4, np.inf)
    return X, BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])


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
    span = n // 2 if design.kind == "two ancestries" else n
    first = each % (n // span) * span
    for _ in range(design.count):
        genotypes[each, first + rng.integers(0, span, size)] += 1
    genotypes = genotypes.clip(max=2)
    if design.kind != "dosages":
        return genotypes
    blur = rng.random((size, n), dtype=np.float32)
    return np.where(genotypes, genotypes * (1 - 0.4 * blur), 0.2 * blur**40).astype(np.float32)


def scanned(
    design: Design, X: pd.DataFrame, y: np.ndarray, genotypes: np.ndarray, **options: object
) -> pd.DataFrame:
    table = pd.concat([X, pd.DataFrame(genotypes.T, copy=False).add_prefix("rs")], axis=1)
    families = np.arange(design.n) // 4 if design.kind == "sibships" else None
    with quiet():
        return association_scan(table, y, margins="PH", adjust=list(X), cluster=families, **options)


def null_counts(name: str, seed: int, size: int, test: str = "saddlepoint") -> dict:
    """For each p column, how many of `size` null markers fall below each level."""
    design, rng = DESIGNS[name], np.random.default_rng([seed, list(DESIGNS).index(name)])
    (X, y), genotypes = outcomes(design, rng), markers(design, rng, size)
    separate, shared = (scanned(design, X, y, genotypes, test=test, shared=s) for s in (False, True))
    columns = {name: separate[name] for name in ("p", "p1", "p2")} | {"shared": shared["p"]}
    return {
        f"{column} {level:g}": int((p < level).sum()) for column, p in columns.items() for level in LEVELS
    }


def with_an_effect(count: int, first: float, second: float, seed: int) -> dict:
    """The p-values of one marker that has these log hazard ratios."""
    design, rng = Design(count), np.random.default_rng([seed, count])
    genotypes = markers(design, rng, 1)
    X, y = outcomes(design, rng, np.outer([first, second], genotypes[0]))
    rows = {test: scanned(design, X, y, genotypes, test=test).iloc[0] for test in ("score", "saddlepoint")}
    return {f"{test} {column}": float(row[column]) for test, row in rows.items() for column in ("p", "p1")}
