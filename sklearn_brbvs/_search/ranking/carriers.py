"""A screen for rare features, which one Newton step cannot judge.

A rare feature changes only its carriers' rows. Its coefficients are fitted on those rows, with the model's
parameters held.
"""

from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._inference.score_test import ScoreTest
from ..._model.batch import NullFits
from ..._model.newton import Solution, maximise
from ..._model.shifts import Cells, shift_objective
from ..._model.structure import RIDGE
from ..feature_fits import PRIOR_SPREAD, STILL_MOVING
from ..features import Features, effects_of

_CARRIES = 0.05  # of the range: a dosage nearer than this to the usual value is left out
_MOST_NEGLECTED = 0.02  # of the sum of squares
# The model's parameters cannot be held for a feature with many carriers, or for one that its terms largely explain.
_MOST_CARRIERS, _LEAST_SHARE = 0.25, 0.7
_TOLERANCE = 1e-3


class CarrierScores(NamedTuple):
    scores: Array  # (effects, fits, features), on the scale of `measures.Scores`
    separated: Array  # (fits, features)
    known: Array  # where false, the feature must be fitted in full


def score_by_carriers(fits: NullFits, features: Features, metric: str) -> CarrierScores:
    effects, shape = effects_of(fits), (len(fits), len(features))
    scores = np.full((len(effects.in_margins), *shape), -np.inf)
    separated, known = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    if len(fits.likelihood.parts) > 1:
        # Under delayed entry, a few rows can pull the baselines and the dependence far.
        return CarrierScores(scores, separated, known)
    # A carrier's observed information can be negative, and its outer product cannot.
    test = ScoreTest(fits, effects.margins, effects.shared, outer_product=True)
    for where, array in features.chunks():
        if array.width > 1 or array.split:
            continue
        x = array.read(features.source)[0, fits.rows, :, 0].astype(float)
        x -= np.median(x, axis=0)
        x /= np.maximum(np.ptp(x, axis=0), 1e-300)
        squares, inside = fits.mask @ x**2, fits.mask.astype(float)
        x *= np.abs(x) > _CARRIES
        counts = inside @ (x != 0)
        suited = (inside @ x**2 >= (1 - _MOST_NEGLECTED) * squares) & (counts > 0)
        suited &= counts <= _MOST_CARRIERS * inside.sum(axis=1)[:, None]
        share_left = _share_left(test, x)
        suited &= share_left.min(axis=0) > _LEAST_SHARE
        fit, place = np.nonzero(suited)
        if not len(fit):
            continue
        squared, forms, converged, unbounded = _fit_carriers(fits, x, suited, len(scores))
        held = forms
        if metric == "Abs":
            held = squared * (squares / inside.sum(axis=1)[:, None])[fit, place, None]
        at = fit, where.start + place
        scores[:, *at] = np.where(converged, held.T / share_left[:, fit, place], -np.inf)
        separated[at], known[at] = unbounded, converged
    return CarrierScores(scores, separated, known)


def _share_left(test: ScoreTest, x: Array) -> Array:
    """(effects, fits, features): of a feature's information, once the model's parameters have moved with it."""
    moments = test.moments(x[None, :, :, None])
    gross, taken = (
        np.einsum("ii...->i...", test.join(sums)) for sums in (moments.squares[:-1], moments.taken)
    )
    return 1 - taken / np.maximum(gross, 1e-300)


def _fit_carriers(fits: NullFits, x: Array, suited: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """For each `suited` fit and feature: the squared estimates, their FIM, convergence and separation."""
    row, place = np.nonzero(x)
    fit, cell = np.nonzero(fits.mask[:, row] & suited[:, place])
    numbers, n_members = np.cumsum(suited).reshape(suited.shape) - 1, int(suited.sum())
    cells = Cells(numbers[fit, place[cell]], fit, row[cell], x[row, place][cell])
    objective = shift_objective(fits.likelihood, fits.parameters, cells, n_members)
    found = maximise(objective, np.zeros((n_members, size)), RIDGE * np.eye(size), tolerance=_TOLERANCE)
    (squared, forms), converged = _sizes(found, 0), found.converged
    # At this tolerance an ordinary coefficient still moves a little, and one that runs away by about a unit.
    unbounded = ~converged | (np.abs(found.remaining_step).max(axis=1) > 10 * STILL_MOVING)
    if len(again := np.flatnonzero(unbounded)):
        prior = PRIOR_SPREAD**-2 * np.eye(size)
        start = np.zeros((len(again), size))
        found = maximise(lambda x, members: objective(x, again[members]), start, prior, tolerance=_TOLERANCE)
        # The full fit may find a bound after all, so the larger of the two scores counts.
        squared[again], forms[again] = np.fmax((squared[again], forms[again]), _sizes(found, prior))
        converged[again] = found.converged
    return squared, forms, converged, unbounded & converged


def _sizes(found: Solution, penalty: Array | float) -> tuple[Array, Array]:
    squared = (found.parameters + found.remaining_step) ** 2
    return squared, squared * np.einsum("mii->mi", found.information + penalty)
