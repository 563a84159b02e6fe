"""Exact fits with one more feature in the margins, many at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
# Such a coefficient is refitted under a normal prior, with this standard deviation across the feature's range.
PRIOR_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Refits:
    """Fits of features of one width. Coefficients are for the standardised columns."""

    which: Array  # places in the request
    standardised: Standardised
    parameters: Array
    estimate: Array  # (members, effects, width)
    information: Array  # (members, parameters, parameters), penalised, the feature's coefficients last
    objective: Array  # the penalised log-likelihood at its supremum
    converged: Array
    separated: Array
    remaining: Array  # how many standard errors the information was taken from the estimates


def refit(
    fits: NullFits,
    features: Features,
    fit: Array,
    place: Array,
    tolerance: float,
    one_step: Array | None = None,
    guides: Guides | None = None,
    margins: tuple[int, ...] | None = None,
    *,
    rough: bool = False,
    resume: Sequence[Array | None] = (),
) -> Iterator[Refits]:
    """Fit feature `place[i]`, in all margins or only in `margins`, on the rows of `fit[i]`.

    A feature of one column starts from its guide if it has one, and else from `one_step[i]`, by effect.
    A `rough` fit does not look for separation. Its parameters, given as `resume[i]`, lead on to the exact one.
    """
    shared, margins = effects_of(fits).shared, margins or effects_of(fits).margins
    base = away_from_plateaus(fits.likelihood.structure, fits.parameters)
    for where, array in features.located():
        asked = np.flatnonzero((place >= where.start) & (place < where.stop))
        asked = asked[np.argsort(place[asked], kind="stable")]
        size = (
            min(
                _CELLS_AT_ONCE // (fits.likelihood.n_rows * array.width),
                _ENTRIES_AT_ONCE // base.shape[1] ** 2,
            )
            or 1
        )
        for which in np.array_split(asked, -(-len(asked) // size)) if len(asked) else ():
            distinct, inverse = np.unique(place[which], return_inverse=True)
            raw = array.take(distinct - where.start).read(features.source)[:, fits.rows]
            z = standardise(
                np.ascontiguousarray(raw.transpose(0, 2, 3, 1))[:, inverse], fits.mask[fit[which]]
            )
            extent = z.columns.max(axis=(0, 3)) - z.columns.min(axis=(0, 3))
            start = np.hstack(
                [base[fit[which]], np.zeros((len(which), (1 if shared else len(margins)) * array.width))]
            )
            if one_step is not None and array.width == 1:
                # The one-step value overshoots strong features by far.
                limit = np.minimum(0.6, 4 / np.maximum(extent, 1))
                start[:, base.shape[1] :] = np.clip(one_step[which], -limit, limit)
            for member, key in enumerate(array.ids[place[which] - where.start].tolist()):
                if guides and key in guides:
                    start[member, base.shape[1] :] = 0
                    start[member] += guides[key]
                if resume and resume[which[member]] is not None:
                    start[member] = resume[which[member]]
            yield _refit_array(fits, which, z, extent, fit[which], start, tolerance, margins, rough)


def _refit_array(
    fits: NullFits,
    which: Array,
    z: Standardised,
    extent: Array,
    fit: Array,
    start: Array,
    tolerance: float,
    margins: tuple[int, ...],
    rough: bool,
) -> Refits:
    shared = effects_of(fits).shared
    n_base, n_effects = fits.parameters.shape[1], 1 if shared else len(margins)

    def by_effect(parameters: Array) -> Array:
        return parameters[:, n_base:].reshape(len(parameters), n_effects, -1)

    def solve(
        members: Array | slice, columns: Array, points: Array, ridge: float, **options: Any
    ) -> tuple[Solution, Array]:
        versions, penalty = list(columns), fits.penalty_with(points.shape[1] - n_base, ridge)
        added, options = (
            AddedColumns(
                (*(version(versions, margin) if margin in margins else None for margin in MARGINS), None),
                shared,
            ),
            {"tolerance": tolerance} | options,
        )
        found = maximise_batch(fits.likelihood, points, penalty, added, fits.mask[fit[members]], **options)
        return found, penalty

    def still_moving(found: Solution, members: Array | slice) -> Array:
        moves = np.abs(by_effect(found.remaining_step)) * extent[members, None, :]
        return moves.sum(axis=2).max(axis=1) > STILL_MOVING

    solution, penalty = solve(slice(None), z.columns, start, RIDGE)
    information, objective = solution.information + penalty, solution.penalised_value(penalty)
    parameters, converged = solution.parameters + solution.remaining_step, solution.converged
    separated = converged & still_moving(solution, slice(None)) & (not rough)
    remaining = np.sqrt(np.abs(solution.decrement))
    if rough:
        # A long step, even if it is short in standard errors, needs the solver's care.
        remaining[~converged | (np.abs(solution.remaining_step).max(axis=1) > 1)] = np.inf
    if len(doubted := np.flatnonzero(separated)):
        # One more step settles a coefficient that is only imprecise.
        further = solve(doubted, z.columns[:, doubted], parameters[doubted], RIDGE, max_iter=0)[0]
        separated[doubted] = still_moving(further, doubted)
    again = np.flatnonzero(separated | ~converged)
    if len(again) and not rough:
        unit, points = np.maximum(extent[again], 1), np.zeros_like(start[again])
        points[:, :n_base] = away_from_plateaus(fits.likelihood.structure, fits.parameters)[fit[again]]
        columns = z.columns[:, again] / unit[:, :, None]
        held, penalty = solve(again, columns, points, PRIOR_SPREAD**-2)
        units = np.hstack([np.ones((len(again), n_base)), np.tile(unit, n_effects)])
        parameters[again] = (held.parameters + held.remaining_step) / units
        information[again] = (held.information + penalty) * units[:, :, None] * units[:, None, :]
        converged[again], separated[again] = held.converged, held.converged
        objective[again] = np.fmax(objective[again], held.penalised_value(penalty))
    estimates = by_effect(parameters)
    return Refits(which, z, parameters, estimates, information, objective, converged, separated, remaining)
