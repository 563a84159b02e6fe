"""Exact fits with one more feature in the margins, many at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._common import MARGINS, Array
from .._inference.score_test import version
from .._model.batch import NullFits, maximise_batch
from .._model.data import AddedColumns
from .._model.newton import Solution
from .._model.starts import away_from_plateaus
from .._model.structure import RIDGE
from .features import Features, Standardised, effects_of, standardise

# By a feature's id, how far it moves the parameters on all rows. On a subsample it moves them much the same.
Guides = dict[int, Array]

_CELLS_AT_ONCE = 400_000
_ENTRIES_AT_ONCE = 4_000_000  # of the members' informations
# At an optimum the step that remains is tiny. A runaway coefficient would still move some rows this far.
STILL_MOVING = 0.02
# Such a coefficient is fitted again under a normal prior, with this standard deviation across the feature's range.
PRIOR_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class FeatureFits:
    """A batch, of features of one width. Coefficients are for the standardised columns."""

    fit: Array  # each member's null fit
    place: Array  # and its feature
    standardised: Standardised
    parameters: Array
    estimate: Array  # (members, effects, width)
    information: Array  # (members, parameters, parameters), penalised, the feature's coefficients last
    objective: Array  # the penalised log-likelihood at its supremum
    converged: Array
    separated: Array
    remaining: Array  # how many standard errors the information was taken from the estimates


@dataclass(frozen=True, eq=False)
class FeatureFitter:
    """A feature starts from its `unfinished` fit, or else its guide, or else its `one_step` estimate."""

    fits: NullFits
    features: Features
    tolerance: float
    one_step: Array | None = None  # (effects, fits, features)
    guides: Guides = field(default_factory=dict)
    unfinished: dict[tuple[int, int], Array] = field(default_factory=dict)  # parameters, by fit and place
    only_in: int | None = None  # a margin, if the feature is not to be in all
    rough: bool = False  # so without a look for separation

    @cached_property
    def base(self) -> Array:
        return away_from_plateaus(self.fits.likelihood.structure, self.fits.parameters)

    def batches(self, place: Array, fit: Array | int = 0) -> Iterator[FeatureFits]:
        """Fit feature `place[i]` on the rows of `fit[i]`."""
        fit, n_rows = np.broadcast_to(fit, place.shape), self.fits.likelihood.n_rows
        for where, array in self.features.located():
            asked = np.flatnonzero((place >= where.start) & (place < where.stop))
            asked = asked[np.argsort(place[asked], kind="stable")]
            size = min(_CELLS_AT_ONCE // (n_rows * array.width), _ENTRIES_AT_ONCE // self.base.shape[1] ** 2)
            for which in np.array_split(asked, -(-len(asked) // max(size, 1))) if len(asked) else ():
                distinct, inverse = np.unique(place[which], return_inverse=True)
                raw = array.take(distinct - where.start).read(self.features.source)[:, self.fits.rows]
                raw = np.ascontiguousarray(raw.transpose(0, 2, 3, 1))[:, inverse]
                z = standardise(raw, self.fits.mask[fit[which]])
                yield self._batch(fit[which], place[which], array.ids[place[which] - where.start], z)

    def _start(self, fit: Array, place: Array, ids: Array, extent: Array) -> Array:
        n_effects = len(effects_of(self.fits).in_margins) if self.only_in is None else 1
        added = np.zeros((len(fit), n_effects * extent.shape[1]))
        if self.one_step is not None and extent.shape[1] == 1:
            # The one-step value overshoots strong features by far.
            limit = np.minimum(0.6, 4 / np.maximum(extent, 1))
            added = np.clip(self.one_step[:, fit, place].T, -limit, limit)
        start = np.hstack([self.base[fit], added])
        for point, number, at, key in zip(start, fit.tolist(), place.tolist(), ids.tolist(), strict=True):
            if key in self.guides:
                point[self.base.shape[1] :] = 0
                point += self.guides[key]
            point[:] = self.unfinished.pop((number, at), point)
        return start

    def _solve(self, fit: Array, columns: Array, start: Array, ridge: float, **options: Any) -> Solution:
        (margins, shared, _), versions = effects_of(self.fits), list(columns)
        entered = margins if self.only_in is None else (self.only_in,)
        added = AddedColumns(
            (*(version(versions, v) if v in entered else None for v in MARGINS), None), shared
        )
        penalty, mask = self.fits.penalty_with(added.n_parameters, ridge), self.fits.mask[fit]
        options["tolerance"] = self.tolerance
        return maximise_batch(self.fits.likelihood, start, penalty, added, mask, **options)

    def _batch(self, fit: Array, place: Array, ids: Array, z: Standardised) -> FeatureFits:
        n_base, extent = self.base.shape[1], z.columns.max(axis=(0, 3)) - z.columns.min(axis=(0, 3))

        def by_effect(parameters: Array) -> Array:
            return parameters[:, n_base:].reshape(len(parameters), -1, extent.shape[1])

        def still_moving(found: Solution, members: Array | slice) -> Array:
            moves = np.abs(by_effect(found.remaining_step)) * extent[members, None, :]
            return moves.sum(axis=2).max(axis=1) > STILL_MOVING

        solution = self._solve(fit, z.columns, self._start(fit, place, ids, extent), RIDGE)
        parameters, converged = solution.parameters + solution.remaining_step, solution.converged
        penalty = self.fits.penalty_with(n_added := parameters.shape[1] - n_base)
        information, objective = solution.information + penalty, solution.penalised_value(penalty)
        separated = converged & still_moving(solution, slice(None)) & (not self.rough)
        remaining = np.sqrt(np.abs(solution.decrement))
        if self.rough:
            # A long step, even if it is short in standard errors, needs the solver's care.
            remaining[~converged | (np.abs(solution.remaining_step).max(axis=1) > 1)] = np.inf
        if len(doubted := np.flatnonzero(separated)):
            # One more step settles a coefficient that is only imprecise.
            further = self._solve(fit[doubted], z.columns[:, doubted], parameters[doubted], RIDGE, max_iter=0)
            separated[doubted] = still_moving(further, doubted)
        if len(again := np.flatnonzero(separated | ~converged)) and not self.rough:
            unit, start = np.maximum(extent[again], 1), np.pad(self.base[fit[again]], ((0, 0), (0, n_added)))
            held = self._solve(fit[again], z.columns[:, again] / unit[:, :, None], start, PRIOR_SPREAD**-2)
            penalty = self.fits.penalty_with(n_added, PRIOR_SPREAD**-2)
            units = np.hstack([np.ones((len(again), n_base)), np.tile(unit, n_added // unit.shape[1])])
            parameters[again] = (held.parameters + held.remaining_step) / units
            information[again] = (held.information + penalty) * units[:, :, None] * units[:, None, :]
            converged[again], separated[again] = held.converged, held.converged
            objective[again] = np.fmax(objective[again], held.penalised_value(penalty))
        found = by_effect(parameters), information, objective, converged, separated, remaining
        return FeatureFits(fit, place, z, parameters, *found)
