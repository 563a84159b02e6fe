"""Subsamples of the rows, and the fit on each before any candidate feature enters."""

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._model.data import NO_EXTRAS
from .._model.fit import Fit, away_from_plateaus, maximise_batch
from .._model.likelihood import Likelihood
from .._model.model import Model
from .._model.structure import RIDGE

_IN_A_TASK = 10
_CELLS_IN_A_TASK = 200_000


@dataclass(frozen=True)
class Subsamples:
    """`n_rep` shuffles, each cut into disjoint subsamples. Any of them can be drawn without the others."""

    n_rows: int
    size: int
    n_rep: int
    seed: int

    def __len__(self) -> int:
        return self.n_rep * (self.n_rows // self.size)

    def rows(self, numbers: range) -> Array:
        """(subsamples, size), each sorted."""
        cuts = [divmod(number, self.n_rows // self.size) for number in numbers]
        orders = {rep: np.random.default_rng([self.seed, rep]).permutation(self.n_rows) for rep in dict(cuts)}
        return np.sort([orders[rep][part * self.size : (part + 1) * self.size] for rep, part in cuts], axis=1)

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


@dataclass(frozen=True, eq=False)
class NullFits:
    """A model fitted on several sets of rows, with the smoothing that was chosen on all rows."""

    likelihood: Likelihood  # on `rows` only
    rows: Array | slice  # of the data
    mask: Array  # (fits, len(rows))
    parameters: Array
    information: Array  # penalised
    penalty: Array
    usable: Array  # for each set of rows asked for: events in both margins, and converged

    @classmethod
    def on_all_rows(cls, model: Model, fit: Fit) -> "NullFits":
        mask = np.ones((1, len(model.times)), dtype=bool)
        information = (fit.information + fit.penalty)[None]
        return cls(
            model.likelihood, slice(None), mask, fit.parameters[None], information, fit.penalty, mask[:, 0]
        )

    @classmethod
    def on_subsamples(cls, model: Model, fit: Fit, subsamples: Array) -> "NullFits":
        usable = model.times.events[:, subsamples].any(axis=2).all(axis=0)
        mask = np.zeros((len(subsamples), len(model.times)), dtype=bool)
        np.put_along_axis(mask, subsamples, True, axis=1)
        rows: Array | slice = slice(None)
        likelihood = model.likelihood
        if mask.any(axis=0).mean() < 0.8:
            rows = np.flatnonzero(mask.any(axis=0))
            likelihood, mask = likelihood.take(rows), mask[:, rows]
        start = away_from_plateaus(model.structure, np.tile(fit.parameters, (len(mask), 1)))
        solution = maximise_batch(
            likelihood, start, fit.penalty, NO_EXTRAS, mask, tolerance=1e-7, max_iter=400
        )
        usable &= solution.converged
        information = solution.information[usable] + fit.penalty
        return cls(
            likelihood, rows, mask[usable], solution.parameters[usable], information, fit.penalty, usable
        )

    def __len__(self) -> int:
        return len(self.mask)

    def penalty_with(self, n_extra: int, ridge: float = RIDGE) -> Array:
        """The penalty with candidates' columns. One that repeats a column of the model gets no effect."""
        size = len(self.penalty)
        penalty = ridge * np.eye(size + n_extra)
        penalty[:size, :size] = self.penalty - 0.999 * RIDGE * np.eye(size)
        return penalty
