"""The truth of each simulated scenario: the paper's kind, and problems that are shaped like real data."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from .._common import EQUATIONS, Array, listing
from .._data.sources import blocks
from .._data.table import Table

# No scenario here gives an effect or a correlation to a feature past this one.
N_STRUCTURED = 9
_INTERCEPT = 0.3
_NEIGHBOURS = 0.95
_FOUNDERS = 24


@dataclass(frozen=True)
class Scenario:
    """Coefficients by feature number, counted from 1."""

    margin1: dict[int, float]
    margin2: dict[int, float]
    dependence: dict[int, float] = field(default_factory=dict)
    intercept: float = 1.2
    blocks: bool = False

    @property
    def active(self) -> list[int]:
        return sorted({*self.margin1, *self.margin2, *self.dependence})

    @property
    def min_features(self) -> int:
        return N_STRUCTURED if self.blocks else max(self.active, default=1)

    def coef(self, names: Sequence[str], spreads: Array) -> dict[str, dict[str, float]]:
        """`names` and `spreads`, by which the features were divided, go by feature number."""
        named = {
            eq: {names[j - 1]: float(size / spreads[j - 1]) for j, size in getattr(self, eq).items() if size}
            for eq in EQUATIONS
        }
        named["dependence"] = {"Intercept": self.intercept, **named["dependence"]}
        return named

    def support(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {eq: [names[j - 1] for j in sorted(getattr(self, eq))] for eq in EQUATIONS}

    def marginal_support(self, names: Sequence[str]) -> dict[str, list[str]]:
        """The paper also counts x2 for its second margin, to which x2 is related through x1 and x3."""
        support = self.support(names)
        support["dependence"] = []
        if self.margin2 == _PAPER[1]:
            support["margin2"] = ["x1", "x2", "x3"]
        return support


_PAPER = ({1: -1.5, 2: 1.7}, {1: -1.5, 3: -1.3})

SCENARIOS = {
    "A": Scenario(*_PAPER),
    "B": Scenario(*_PAPER, dependence={1: -1.5, 2: 1.7, 3: -1.5}, intercept=0.0),
    "null": Scenario({}, {}),
    "masked": Scenario({1: 1.0, 2: 1.0, 3: -1.0}, {1: -1.0, 2: 0.5}),
    "dependence": Scenario(*_PAPER, dependence={4: 1.0}, intercept=0.5),
    "weak": Scenario(dict.fromkeys(range(4, 9), 0.3), dict.fromkeys(range(7, 10), 0.5)),
    "blocks": Scenario(*_PAPER, blocks=True),
}


@dataclass(frozen=True)
class Problem:
    """Its true features are drawn among the columns of a given X."""

    n_samples: int
    n_features: int
    n_effects: int  # in each margin
    n_common: int
    sizes: tuple[float, float]
    least_variance: float = 0  # of a true feature

    def scenario(self, rng: np.random.Generator) -> Scenario:
        """With random signs."""
        first, second = (
            dict(enumerate((size * rng.choice([-1, 1], self.n_effects)).tolist(), start))
            for start, size in zip((1, 1 + self.n_effects - self.n_common), self.sizes, strict=True)
        )
        return Scenario(first, second, intercept=_INTERCEPT)


PROBLEMS = {
    "many": Problem(600, 500, 20, 10, (0.2, 0.33)),
    "small": Problem(150, 500, 3, 2, (0.5, 0.8)),
    "correlated": Problem(600, 500, 4, 1, (0.35, 0.55)),
    "linkage": Problem(574, 1002, 2, 1, (0.35, 0.55), least_variance=0.15),
    "curved": Problem(600, 500, 2, 1, (0.6, 0.8)),
}
# The second and third features act only through `curves`.
CURVED = Scenario({1: 0.6, 2: 0.0}, {1: 0.8, 3: 0.0}, intercept=_INTERCEPT)


def curves(z: Array) -> Array:
    """Their part of the margins' predictors, from the standardised true features."""
    return np.column_stack([0.4 * (z[:, 1] ** 2 - 1), np.cos(2 * z[:, 2])])


def latent_features(name: str, n_samples: int, n_features: int, rng: np.random.Generator) -> Array:
    z = rng.standard_normal((n_features, n_samples))
    if name == "correlated":
        z[1:] *= np.sqrt(1 - _NEIGHBOURS**2)
        z = lfilter([1], [1, -_NEIGHBOURS], z, axis=0)
    return z.T


def linked_genotypes(n_samples: int, n_features: int, rng: np.random.Generator) -> Array:
    """Allele counts on chromosomes that are mosaics of a few founders', so that neighbours are often near copies."""
    genotypes = np.empty((n_samples, n_features), dtype=np.int8, order="F")
    founder, order = rng.integers(_FOUNDERS, size=(2, n_samples)), rng.permutation(_FOUNDERS)
    for marker in range(n_features):
        if marker % 40 == 0:
            # A stretch of markers has one genealogy, and each mutation falls on one of its branches.
            order, branches = rng.permutation(order), np.sort(rng.integers(_FOUNDERS, size=(4, 2)))
        recombined = rng.random(founder.shape) < 0.002
        founder[recombined] = rng.integers(_FOUNDERS, size=recombined.sum())
        first, last = rng.choice(branches)
        carries = (order[founder] >= first) & (order[founder] <= last)
        genotypes[:, marker] = (carries ^ (rng.random(founder.shape) < 0.0005)).sum(axis=0)
    return genotypes


def true_columns(name: str, count: int, table: Table, at_random: bool, rng: np.random.Generator) -> Array:
    """The positions of `count` numeric columns that vary."""
    least, source = PROBLEMS[name].least_variance if name in PROBLEMS else 0, table.source
    parts = (source.read(block) for block in blocks(table.n_columns, table.n_rows))
    usable = np.concatenate([(part.var(axis=0) > least) & (part != part[0]).any(axis=0) for part in parts])
    usable[list(table.levels)] = False
    positions = np.flatnonzero(usable)
    if len(positions) < count:
        found = f": {listing(table.names[positions])}" if len(positions) else ""
        raise ValueError(
            f"Scenario {name!r} needs {count} numeric features with a variance above {least:g}, and there are only "
            f"{len(positions)}{found}. Give it more features or rows."
        )
    if name == "correlated":
        return positions[((np.arange(count) + 0.5) * len(positions) / count).astype(int)]
    return rng.choice(positions, count, replace=False) if at_random else positions[:count]
