"""Exact fits with one more feature in the margins, many at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array
from .._model.data import Extras
from .._model.fit import away_from_plateaus, maximise_batch
from .._model.newton import Solution
from .._model.structure import RIDGE
from .features import Features, Standardised, standardise
from .subsamples import NullFits

# By a feature's id, how far it moves the parameters on all rows. On a subsample it moves them much the same.
Guides = dict[int, Array]

_CELLS_AT_ONCE = 400_000
# At an optimum the step that remains is tiny. A runaway coefficient would still move some rows this far.
_STILL_MOVING = 0.02
# Such a coefficient is refitted under a normal prior, with this standard deviation across the feature's range.
_PRIOR_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Refits:
    """Fits of alike features. Coefficients are for the standardised columns."""

    which: Array  # places in the request
    standardised: Standardised
    parameters: Array
    estimate: Array  # (members, targets, width)
    information: Array  # (members, parameters, parameters), penalised, the feature's coefficients last
    objective: Array  # the penalised log-likelihood at its supremum
    converged: Array
    separated: Array


def refit(
    fits: NullFits,
    features: Features,
    fit: Array,
    place: Array,
    shared: bool,
    tolerance: float,
    one_step: Array | None = None,
    guides: Guides | None = None,
) -> Iterator[Refits]:
    """Fit feature `place[i]` on the rows of `fit[i]`.

    A feature of one column starts from its guide if it has one, and else from `one_step[i]`, by target.
    """
    base = away_from_plateaus(fits.likelihood.structure, fits.parameters)
    for where, kind in features.located():
        own = np.flatnonzero((place >= where.start) & (place < where.stop))
        own = own[np.argsort(place[own], kind="stable")]
        size = max(_CELLS_AT_ONCE // (fits.likelihood.n_rows * kind.width), 1)
        for which in np.array_split(own, -(-len(own) // size)) if len(own) else ():
            distinct, inverse = np.unique(place[which], return_inverse=True)
            raw = kind.take(distinct - where.start).read(features.source)[:, fits.rows]
            z = standardise(
                np.ascontiguousarray(raw.transpose(0, 2, 3, 1))[:, inverse], fits.mask[fit[which]]
            )
            extent = z.columns.max(axis=(0, 3)) - z.columns.min(axis=(0, 3))
            start = np.hstack([base[fit[which]], np.zeros((len(which), (2 - shared) * kind.width))])
            if one_step is not None and kind.width == 1:
                # The one-step value overshoots strong features by far.
                limit = np.minimum(0.6, 4 / np.maximum(extent, 1))
                start[:, base.shape[1] :] = np.clip(one_step[which], -limit, limit)
            for member, key in enumerate(kind.ids[place[which] - where.start].tolist()):
                if guides and key in guides:
                    start[member, base.shape[1] :] = 0
                    start[member] += guides[key]
            yield _refit_alike(fits, which, z, extent, fit[which], start, shared, tolerance)


def _refit_alike(
    fits: NullFits,
    which: Array,
    z: Standardised,
    extent: Array,
    fit: Array,
    start: Array,
    shared: bool,
    tolerance: float,
) -> Refits:
    n_base, n_targets = fits.parameters.shape[1], 2 - shared

    def effects(parameters: Array) -> Array:
        return parameters[:, n_base:].reshape(len(parameters), n_targets, -1)

    def solve(
        members: Array | slice, columns: Array, points: Array, ridge: float, **options: Any
    ) -> tuple[Solution, Array]:
        sides, penalty = list(columns), fits.penalty_with(points.shape[1] - n_base, ridge)
        extras, options = Extras((sides[0], sides[-1], None), shared), {"tolerance": tolerance} | options
        return maximise_batch(
            fits.likelihood, points, penalty, extras, fits.mask[fit[members]], **options
        ), penalty

    def still_moving(found: Solution, members: Array | slice) -> Array:
        moves = np.abs(effects(found.remaining_step)) * extent[members, None, :]
        return moves.sum(axis=2).max(axis=1) > _STILL_MOVING

    solution, penalty = solve(slice(None), z.columns, start, RIDGE)
    information, objective = solution.information + penalty, solution.objective(penalty)
    parameters, converged = solution.parameters + solution.remaining_step, solution.converged
    separated = converged & still_moving(solution, slice(None))
    if len(doubted := np.flatnonzero(separated)):
        # One more step settles a coefficient that is only imprecise.
        further = solve(doubted, z.columns[:, doubted], parameters[doubted], RIDGE, max_iter=0)[0]
        separated[doubted] = still_moving(further, doubted)
    again = np.flatnonzero(separated | ~converged)
    if len(again):
        unit, points = np.maximum(extent[again], 1), np.zeros_like(start[again])
        points[:, :n_base] = away_from_plateaus(fits.likelihood.structure, fits.parameters)[fit[again]]
        columns = z.columns[:, again] / unit[:, :, None]
        held, penalty = solve(again, columns, points, _PRIOR_SPREAD**-2)
        units = np.hstack([np.ones((len(again), n_base)), np.tile(unit, n_targets)])
        parameters[again] = (held.parameters + held.remaining_step) / units
        information[again] = (held.information + penalty) * units[:, :, None] * units[:, None, :]
        converged[again], separated[again] = held.converged, held.converged
        objective[again] = np.fmax(objective[again], held.objective(penalty))
    return Refits(which, z, parameters, effects(parameters), information, objective, converged, separated)
