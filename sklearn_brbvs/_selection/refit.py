"""Exact fits with one more feature in the margins, many at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._model.data import Extras
from .._model.fit import away_from_plateaus
from .._model.newton import Solution, maximise
from .._model.structure import RIDGE
from .features import Features, Standardised, standardise
from .subsamples import NullFits

_CELLS_AT_ONCE = 400_000
# At an optimum the step that remains is tiny. A runaway coefficient would still move some rows this far.
_STILL_MOVING = 0.05
# Such a coefficient is refitted under a normal prior, with this standard deviation across the feature's range.
_PRIOR_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class Refits:
    """Fits of alike features. Coefficients are for the standardised columns."""

    which: Array  # places in the request
    standardised: Standardised
    estimate: Array  # (members, targets, width)
    information: Array  # (members, parameters, parameters), penalised, the feature's coefficients last
    objective: Array  # the penalised log-likelihood at its supremum
    converged: Array
    separated: Array


def refit(
    fits: NullFits, features: Features, fit: Array, place: Array, start: Array, shared: bool, tolerance: float
) -> Iterator[Refits]:
    """Fit feature `place[i]` on the rows of `fit[i]`, from `start[i]` (by target) if it is one column."""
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
            guess = start[which, :, None] * np.ones(kind.width) * (kind.width == 1)
            yield _refit_alike(fits, which, z, fit[which], guess, shared, tolerance)


def _refit_alike(
    fits: NullFits, which: Array, z: Standardised, fit: Array, guess: Array, shared: bool, tolerance: float
) -> Refits:
    n_base = fits.parameters.shape[1]
    base = away_from_plateaus(fits.likelihood.structure, fits.parameters)

    def solve(members: Array | slice, columns: Array, effects: Array, ridge: float) -> tuple[Solution, Array]:
        sides = list(columns)
        penalty = fits.penalty_with(effects[0].size, ridge)
        start = np.hstack([base[fit[members]], effects.reshape(len(effects), -1)])
        extras, mask = Extras((sides[0], sides[-1], None), shared), fits.mask[fit[members]]
        solution = maximise(fits.likelihood, start, penalty, extras, mask, tolerance=tolerance, max_iter=200)
        return solution, penalty

    extent = z.columns.max(axis=(0, 3)) - z.columns.min(axis=(0, 3))
    # The one-step value overshoots strong features by far.
    limit = np.minimum(0.6, 4 / np.maximum(extent, 1))[:, None, :]
    solution, penalty = solve(slice(None), z.columns, np.clip(guess, -limit, limit), RIDGE)
    step, point = solution.remaining_step, solution.parameters
    estimate = (point + step)[:, n_base:].reshape(guess.shape)
    information, converged = solution.information + penalty, solution.converged.copy()
    objective = solution.value - ((point @ penalty) * point).sum(axis=1) / 2

    moving = (np.abs(step[:, n_base:].reshape(guess.shape)) * extent[:, None, :]).sum(axis=2).max(axis=1)
    separated = moving > _STILL_MOVING
    again = np.flatnonzero(separated | ~converged)
    if len(again):
        unit = np.maximum(extent[again], 1)
        held, penalty = solve(
            again, z.columns[:, again] / unit[:, :, None], 0 * guess[again], _PRIOR_SPREAD**-2
        )
        units = np.hstack([np.ones((len(again), n_base)), np.tile(unit, guess.shape[1])])
        estimate[again] = (held.parameters / units)[:, n_base:].reshape(guess[again].shape)
        information[again] = (held.information + penalty) * units[:, :, None] * units[:, None, :]
        converged[again], separated[again] = held.converged, held.converged
        objective[again] = np.fmax(
            objective[again], held.value - (held.parameters @ penalty * held.parameters).sum(axis=1) / 2
        )
    return Refits(which, z, estimate, information, objective, converged, separated)
