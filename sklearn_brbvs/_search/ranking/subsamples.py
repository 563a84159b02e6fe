"""Subsamples of the rows, and the fit on each before any candidate feature enters."""

from dataclasses import dataclass

import numpy as np

from ..._common import Array

_IN_A_TASK = 10
_CELLS_IN_A_TASK = 200_000


@dataclass(frozen=True, eq=False)
class Subsamples:
    """`n_rep` shuffles, each cut into disjoint subsamples. Any of them can be drawn without the others."""

    n_rows: int
    size: int
    n_rep: int
    seed: int
    clusters: Array | None = None  # each is kept whole, so subsamples have `size` rows only on average

    def __len__(self) -> int:
        return self.n_rep * (self.n_rows // self.size)

    def rows(self, numbers: range) -> list[Array]:
        """Each subsample's, sorted."""
        cuts = [divmod(number, self.n_rows // self.size) for number in numbers]
        n_units = self.n_rows if self.clusters is None else int(self.clusters.max()) + 1
        size = self.size * n_units // self.n_rows
        orders = {rep: np.random.default_rng([self.seed, rep]).permutation(n_units) for rep in dict(cuts)}
        units = [orders[rep][part * size : (part + 1) * size] for rep, part in cuts]
        return [
            np.sort(some) if self.clusters is None else np.flatnonzero(np.isin(self.clusters, some))
            for some in units
        ]

    def groups(self) -> list[range]:
        """The subsamples that are fitted as one batch, which holds all the rows of any of them."""
        count = _IN_A_TASK if self.n_rows < 4 * self.size else 4
        count = max(min(count, _CELLS_IN_A_TASK // min(self.n_rows, count * self.size)), 1)
        return [range(start, min(start + count, len(self))) for start in range(0, len(self), count)]

    def tie_breakers(self, number: int, ids: Array) -> Array:
        """A random number for each feature in one subsample, to break ties (the SplitMix64 mix)."""
        x = ids.astype(np.uint64) + np.uint64((self.seed + (number + 1) * 0x9E3779B97F4A7C15) % 2**64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
        return x ^ (x >> np.uint64(31))
