"""The FIM and Abs scores of features on sets of rows: screened for all, exact for those that can lead.

The screen is one Newton step for all features at once, from the fit without them. Each fit's leaders by that step are
fitted, and so is any feature that the step cannot judge. Then any other is fitted whose approximate score, times a
safety factor, reaches the last leader's, until none is left. The factor grows with how far the step has fallen short
so far. Where a subsample does not bound a coefficient, its score comes from a fit under a weak normal prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import one_of
from ..._common import Array
from ..._data.margins import Margins
from ..._data.sources import as_slice
from ..._inference.chisquare import one_degree
from ..._inference.score_test import ScoreTest
from ..._messages import value_error
from ..._model.batch import NullFits
from ..feature_fits import FeatureFits, FeatureFitter, Guides
from ..features import Effect, Features, effects_of
from .carriers import score_by_carriers
from .chance import ChanceScores

METRICS = ("FIM", "Abs", "CE")

_WORTH_A_PILOT = 25.0
# A feature is fitted if its screened score, times a margin of safety, reaches the last exact score that
# counts. The margin is set by how far the screen fell short among the fits, within these limits.
_LEAST_SAFETY, _MOST_SAFETY = 1.1, 2.0
_OF_CARRIERS = 1.25  # the least for a score from the carriers alone
_ROUGH = 1.0  # the squared Newton decrement at which a fit first stops
_VAGUE = 0.2  # a bound on the relative error beyond which it is no longer small, and so no bound
_SETTLED = 0.005  # and one under which a coefficient cannot be running away


def read_metric(value: object, margins: Margins) -> str:
    if (metric := one_of("metric", value, METRICS)) == "CE" and margins.episodes:
        raise value_error(
            "<metric='CE'> needs each subject's whole time in one row, and these are start-stop rows. Use 'FIM'."
        )
    return metric


@dataclass(frozen=True, eq=False)
class Scores:
    """On the chi-square scale, so squared for Abs. A feature not scored exactly, or at all, has -inf."""

    values: Array  # (effects, fits, features)
    failed: Array  # (features,): counts of fits
    separated: Array
    n_refits: int


def measure(
    fits: NullFits,
    features: Features,
    metric: str,
    *,
    chance: ChanceScores | None = None,
    leaders: int | None = None,
    doubtful: Array | None = None,
    uncommon: Array | None = None,
    guides: Guides | None = None,
    tolerance: float = 2e-4,
    order_only: bool = False,
) -> Scores:
    """Exact scores: of every feature, or of each fit's `leaders`. One Newton step cannot judge the `doubtful`.

    It judges the `uncommon` less well than the rest. With `order_only`, a leader's fit stops as soon as its rank is
    certain. Features of several columns need `chance`.
    """
    wide, needed = features.widths > 1, np.ones(len(features), dtype=bool)
    if chance is not None:
        needed[wide] = ~chance.settled.all(axis=0)
    screened, start, usable, wanted = _screen(fits, features, metric, needed)
    fitter = FeatureFitter(fits, features, tolerance, start, guides or {})
    fitted = _Fitted(fitter, metric, np.where(wide, -np.inf, screened), chance)
    rare = np.zeros(len(features), dtype=bool) if doubtful is None else doubtful
    uneven = wide if uncommon is None else wide | uncommon
    if chance is not None:
        fitted.scores[:, :, wide] = np.where(chance.settled, chance.unit * chance.evidence, -np.inf)
        at_most = chance.blend(screened[:, :, wide], np.arange(len(fits))[:, None], chance.places)
        screened[:, :, wide] = np.where(chance.settled, fitted.scores[:, :, wide], at_most)
        usable[:, wide] &= ~chance.settled
        wanted |= rare & wide
        rare = rare & ~wide
    if leaders is None or leaders >= len(features):
        wanted[:] = True
    else:
        if rare.any():
            quick = score_by_carriers(fits, features.take(rare), metric)
            screened[:, :, rare], fitted.separated[:, rare] = quick.scores, quick.separated
            wanted[:, rare] = ~quick.known
        wanted |= (screened >= _kth_largest(screened, leaders)).any(axis=0)
        near = (screened >= _kth_largest(screened, min(3 * leaders, len(features)))).any(axis=0)
    # Under a switching copula, only converged fits show which side of independence is higher.
    rough = order_only and leaders is not None and not fits.likelihood.structure.family.switches
    trusted, waiting = np.isfinite(screened).all(axis=0), usable.copy()
    while (wanted & waiting).any():
        # No bound holds for the likelihood of a few carriers, nor for the score of several columns.
        fitted.add(wanted & waiting & ~(rare | wide), rough)
        fitted.add(wanted & waiting & (rare | wide), False)
        waiting &= ~wanted
        if leaders is not None and waiting.any():
            # Partitioning is slow among many equal values, so the features never fitted stay out.
            last = _kth_largest(fitted.scores[:, :, (~waiting).any(axis=0)], leaders)
            safety = _safety(screened, fitted.scores, last, trusted & ~waiting)
            if (uneven | rare).any():
                # On nearly rare features, one step errs by more than the fits show.
                safety = np.where(rare, safety.clip(_OF_CARRIERS), np.where(uneven, _MOST_SAFETY, safety))
            wanted[:] = (screened >= (last / safety).astype(screened.dtype)).any(axis=0)
            # One false leader drags the cut down among the noise, so the runners-up go first and restore it.
            if (wanted & near & waiting).any():
                wanted &= near
    if rough and leaders is not None:
        fitted.settle_order(leaders)
    separated = (fitted.separated & usable).sum(axis=0)
    return Scores(fitted.scores, fitted.failed.sum(axis=0), separated, int((usable & ~waiting).sum()))


class _Fitted:
    """The scores that come from fits, each with a bound on its relative error. Masks are (fits, features)."""

    def __init__(
        self, fitter: FeatureFitter, metric: str, screened: Array, chance: ChanceScores | None
    ) -> None:
        self._chance, self._screened, shape = chance, screened, screened.shape
        self._fitter, self._metric, self.scores = fitter, metric, np.full(shape, -np.inf)
        self.failed, self.separated = np.zeros((2, *shape[1:]), dtype=bool)
        self._error = np.zeros(shape[1:], dtype=np.float32)
        # The score of one standard error.
        self._unit = 1.0 if metric == "FIM" else 4 / fitter.fits.mask.sum(axis=1).min()

    def add(self, which: Array, rough: bool) -> None:
        if not which.any():
            return
        fit, place = np.nonzero(which)
        # Features that are equal on a subsample have one screened score. They share a fit, so that they tie exactly.
        marks = self._screened[:, fit, place]
        apart = np.where(np.isfinite(marks).all(axis=0), -1, place)
        first, equal = np.unique(np.vstack([fit, apart, marks]), True, True, axis=1)[1:]
        self._fit(fit[first], place[first], rough)
        for values in (self.scores, self.failed, self.separated, self._error):
            values[..., fit, place] = values[..., fit, place[first][equal.ravel()]]
        if rough and (vague := ~(self._error < _VAGUE)).any():
            self.add(vague, rough=False)

    def _fit(self, fit: Array, place: Array, rough: bool) -> None:
        fitter = replace(self._fitter, tolerance=_ROUGH, rough=True) if rough else self._fitter
        for batch in fitter.batches(place, fit):
            at = batch.fit, batch.place
            good = batch.converged & (batch.standardised.rank > 0)
            scores = _exact(fitter.fits, batch, self._metric, self._chance)
            self.scores[:, *at] = np.where(good, scores, -np.inf)
            self.failed[at], self.separated[at] = ~batch.converged, batch.separated
            self._error[at] = _relative_error(batch) if rough else 0
            # One that is already within the tolerance would stop where it is.
            finished = (batch.remaining**2 < self._fitter.tolerance) & (self._error[at] < _SETTLED)
            self._error[at[0][finished], at[1][finished]] = 0
            for member in np.flatnonzero(np.isfinite(batch.remaining) & (self._error[at] > 0)):
                fitter.unfinished[at[0][member], at[1][member]] = batch.parameters[member]

    def settle_order(self, leaders: int) -> None:
        """Finish the fits that might change places with another among the `leaders`."""
        among = np.flatnonzero(np.isfinite(self.scores).any(axis=(0, 1)))
        if not len(among):
            return
        scores = self.scores[:, :, among]
        # A coefficient near 0 is as uncertain as one of a standard error.
        error = self._error[:, among] * np.maximum(scores, self._unit)
        low, high = scores - error, scores + error
        order = np.argsort(-high, axis=2)
        low, high = (np.take_along_axis(bound, order, axis=2) for bound in (low, high))
        contends = high >= _kth_largest(low, min(leaders, len(among)))
        overlaps = np.zeros_like(contends)
        lowest_before = np.minimum.accumulate(low, axis=2)[..., :-1]
        overlaps[..., 1:] = contends[..., 1:] & (high[..., 1:] >= lowest_before)
        overlaps[..., :-1] |= contends[..., 1:] & (high[..., 1:] >= low[..., :-1])
        doubted = np.zeros(self._error.shape, dtype=bool)
        doubted[np.nonzero(overlaps)[1], among[order[overlaps]]] = True
        self.add(doubted & (self._error > 0), rough=False)


def _relative_error(batch: FeatureFits) -> Array:
    """A bound on how far the step that remains can move a score.

    The step moves the rows' predictors by about its length over the root of a standardised column's information. A
    row's information changes at about that rate, and by Cauchy and Schwarz the feature's by the root of its
    kurtosis times as much.
    """
    n_effects, width = batch.estimate.shape[1:]
    information = np.einsum("mii->mi", batch.information)[:, -n_effects * width :].min(axis=1)
    squares = batch.standardised.columns**2
    with np.errstate(all="ignore"):
        kurtosis = np.einsum("smwn,smwn->mw", squares, squares) / squares.sum(axis=(0, 3))
        error = 1.5 * batch.remaining * np.sqrt(kurtosis.max(axis=1) / information)
    return np.nan_to_num(error, nan=1).clip(max=1)


def pilot(fits: NullFits, features: Features, count: int) -> tuple[Array, Array]:
    """The ids of the strongest one-column features on all rows, and how each moves the parameters."""
    screened, start, usable, blind = _screen(fits, features, "FIM", features.widths == 1)
    strength = np.where(blind[0], np.inf, screened[:, 0].max(axis=0))
    places = np.flatnonzero(usable[0] & (strength > _WORTH_A_PILOT))
    places = places[np.argsort(-strength[places], kind="stable")[:count]]
    fitter = FeatureFitter(fits, features, 1e-2, start)
    base = np.pad(fitter.base[0], (0, len(screened)))
    ids, moves = [places[:0]], [np.empty((0, len(base)))]
    for batch in fitter.batches(places):
        # Nothing is learnt from a parameter that ran off.
        good = batch.converged & ~batch.separated & (np.abs(batch.parameters - base).max(axis=1) < 4)
        ids.append(features.ids[batch.place[good]])
        moves.append(batch.parameters[good] - base)
    return np.concatenate(ids), np.concatenate(moves)


def _kth_largest(values: Array, k: int) -> Array:
    return np.partition(values, -k, axis=-1)[..., -k, None]


def _safety(screened: Array, exact: Array, last: Array, fitted: Array) -> Array:
    fit, place = np.nonzero(fitted)
    estimates, scores, cut = screened[:, fit, place], exact[:, fit, place], last[:, fit, 0]
    with np.errstate(all="ignore"):
        near = (scores > cut / 2) & (scores < 4 * cut) & (estimates > 0)
        shortfall = np.where(near, scores / estimates, 1).max(axis=1, initial=1)
    return np.clip(1 + 1.5 * (shortfall - 1), _LEAST_SAFETY, _MOST_SAFETY)[:, None, None]


def _adjusted(fits: NullFits, effect: Effect) -> bool:
    return len(fits.likelihood.structure.shift_parameters(effect)) > 1


def _score(metric: str, fim: Array, unexplained: Array, variance: Array) -> Array:
    """From the effect's `variance` and its quadratic form in the information, before and after adjustment.

    A feature that follows the adjustment has a noisy coefficient, so only the part of it that the adjustment
    leaves unexplained may count. Without an adjustment that is all of it.
    """
    with np.errstate(all="ignore"):
        if metric == "FIM":
            return unexplained
        return variance if unexplained is fim else variance * np.nan_to_num(unexplained / fim).clip(0, 1)


def _screen(
    fits: NullFits, features: Features, metric: str, needed: Array
) -> tuple[Array, Array, Array, Array]:
    """One-step scores and coefficients, which `needed` features can be scored, and where the step says nothing."""
    margins, shared, _ = effects_of(fits)
    effects, dtype = effects_of(fits).in_margins, features.working_dtype
    test, structure = ScoreTest(fits, margins, shared, dtype=dtype), fits.likelihood.structure
    # Each effect alone, allowing only for the intercepts and terms of its equations.
    partial = {
        effect: ScoreTest(fits, effect, shared, nuisance=structure.shift_parameters(effect), dtype=dtype)
        for effect in effects
        if _adjusted(fits, effect)
    }
    shape = (len(effects), len(fits), len(features))
    scores, start = np.full(shape, -np.inf, dtype=np.float32), np.zeros(shape, dtype=np.float32)
    usable, blind = np.zeros((2, *shape[1:]), dtype=bool)

    def form(matrix: Array, beta: Array) -> Array:
        return ((matrix * beta).sum(axis=1) * beta).sum(axis=0)

    places = np.flatnonzero(needed)
    for run, array in features.take(places).chunks():
        where = as_slice(places[run])
        x = test.prepare(array.read(features.source))[0]
        moments = test.moments(x)
        found, (information, covariance) = moments.statistics(), moments.centred()
        usable[:, where] = found.rank > 0
        blind[:, where] = unknown = found.indefinite | array.split
        for row, effect in enumerate(effects):
            columns = slice(row * array.width, (row + 1) * array.width)
            beta = found.estimate[columns]
            fim = form(information[columns, columns], beta)
            left = form(partial[effect].statistics(x).information, beta) if effect in partial else fim
            value = _score(metric, fim, left, form(covariance, beta))
            scores[row][:, where] = np.where(unknown | (found.rank == 0), -np.inf, np.minimum(value, 1e30))
            start[row][:, where] = beta[0] * np.sqrt(np.abs(covariance[0, 0])) * ~unknown
    return scores, start, usable, blind


def _exact(fits: NullFits, batch: FeatureFits, metric: str, chance: ChanceScores | None) -> Array:
    """(effects, members)."""
    information = np.where(batch.converged[:, None, None], batch.information, 0)
    width, scores, walds = batch.estimate.shape[2], [], []
    for row, effect in enumerate(effects_of(fits).in_margins):
        beta, columns = batch.estimate[:, row], fits.parameters.shape[1] + row * width + np.arange(width)
        pull = np.einsum("mij,mj->mi", information[:, :, columns], beta)
        fim = left = (pull[:, columns] * beta).sum(axis=1)
        if _adjusted(fits, effect):
            left = _left_by(fits.likelihood.structure.shift_parameters(effect), information, pull, fim)
        scores.append(_score(metric, fim, left, (beta**2).sum(axis=1)))
        if width > 1:
            walds.append(_left_by(np.delete(np.arange(pull.shape[1]), columns), information, pull, fim))
    if chance is None or width == 1:
        return np.array(scores)
    # Only the Wald statistic is a chi-square, so it says what share of the score the further columns cost.
    wald = one_degree(np.array(walds), batch.standardised.rank)
    return chance.blend(scores * wald / np.maximum(walds, 1e-300), batch.fit, batch.place, wald)


def _left_by(others: Array, information: Array, pull: Array, form: Array) -> Array:
    """Of coefficients' quadratic `form`, once the `others` have moved. `pull` is the information times them."""
    inverse = np.linalg.pinv(information[:, others[:, None], others], 1e-12, hermitian=True)
    return np.maximum(form - np.einsum("mi,mij,mj->m", pull[:, others], inverse, pull[:, others]), 0)
