"""The FIM and Abs scores of features on sets of rows: screened for all, exact for those that can lead."""

from dataclasses import dataclass

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import one_degree
from .._inference.score_test import ScoreTest
from .._model.batch import NullFits
from .._model.starts import away_from_plateaus
from .features import Effect, Features, margin_effects
from .refit import Guides, Refits, refit

METRICS = ("FIM", "Abs", "CE")

_WORTH_A_PILOT = 25.0
# A feature is refitted if its screened score, times a margin of safety, reaches the last exact score that
# counts. The margin is set by how far the screen fell short among the refits, within these limits.
_LEAST_SAFETY, _MOST_SAFETY = 1.25, 2.0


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
    shared: bool,
    *,
    leaders: int | None = None,
    doubtful: Array | None = None,
    guides: Guides | None = None,
    tolerance: float = 2e-4,
) -> Scores:
    """Exact scores: of every feature, or of each fit's `leaders` and all that are `doubtful`."""
    screened, start, usable, wanted = _screen(fits, features, metric, shared)
    exact = np.full(screened.shape, -np.inf)
    failed, separated = np.zeros(len(features), dtype=int), np.zeros(len(features), dtype=int)
    if leaders is None or leaders >= len(features):
        wanted[:] = True
    else:
        wanted |= (screened >= _kth_largest(screened, leaders)).any(axis=0)
        near = (screened >= _kth_largest(screened, min(3 * leaders, len(features)))).any(axis=0)
        if doubtful is not None:
            wanted |= doubtful
    trusted, waiting = np.isfinite(screened).all(axis=0), usable.copy()
    while (wanted & waiting).any():
        fit, place = np.nonzero(wanted & waiting)
        waiting[fit, place] = False
        for batch in refit(fits, features, fit, place, shared, tolerance, start[:, fit, place].T, guides):
            good = batch.converged & (batch.standardised.rank > 0)
            exact[:, fit[batch.which], place[batch.which]] = np.where(
                good, _exact(fits, batch, metric, shared), -np.inf
            )
            np.add.at(failed, place[batch.which], ~batch.converged)
            np.add.at(separated, place[batch.which], batch.separated)
        if leaders is not None and waiting.any():
            # Partitioning is slow among many equal values, so the features never fitted stay out.
            last = _kth_largest(exact[:, :, (~waiting).any(axis=0)], leaders)
            safety = _safety(screened, exact, last, trusted & ~waiting)
            wanted[:] = (screened >= (last / safety).astype(screened.dtype)).any(axis=0)
            # One false leader drags the cut down among the noise, so the runners-up go first and restore it.
            if (wanted & near & waiting).any():
                wanted &= near
    return Scores(exact, failed, separated, int((usable & ~waiting).sum()))


def pilot(fits: NullFits, features: Features, shared: bool, count: int) -> tuple[Array, Array]:
    """The ids of the strongest one-column features on all rows, and how each moves the parameters."""
    screened, start, usable, blind = _screen(fits, features, "FIM", shared)
    strength = np.where(blind[0], np.inf, screened[:, 0].max(axis=0))
    places = np.flatnonzero((features.widths == 1) & usable[0] & (strength > _WORTH_A_PILOT))
    places = places[np.argsort(-strength[places], kind="stable")[:count]]
    base = np.zeros(fits.parameters.shape[1] + len(screened))
    base[: -len(screened)] = away_from_plateaus(fits.likelihood.structure, fits.parameters)[0]
    ids, moves = [places[:0]], [np.empty((0, len(base)))]
    for batch in refit(fits, features, np.zeros_like(places), places, shared, 1e-2, start[:, 0, places].T):
        # Nothing is learnt from a parameter that ran off.
        good = batch.converged & ~batch.separated & (np.abs(batch.parameters - base).max(axis=1) < 4)
        ids.append(features.ids[places[batch.which[good]]])
        moves.append(batch.parameters[good] - base)
    return np.concatenate(ids), np.concatenate(moves)


def _kth_largest(values: Array, k: int) -> Array:
    return np.partition(values, -k, axis=-1)[..., -k, None]


def _safety(screened: Array, exact: Array, last: Array, refitted: Array) -> Array:
    fit, place = np.nonzero(refitted)
    estimates, scores, cut = screened[:, fit, place], exact[:, fit, place], last[:, fit, 0]
    with np.errstate(all="ignore"):
        near = (scores > cut / 2) & (scores < 4 * cut) & (estimates > 0)
        shortfall = np.where(near, scores / estimates, 1).max(axis=1, initial=1)
    return np.clip(1 + 1.5 * (shortfall - 1), _LEAST_SAFETY, _MOST_SAFETY)[:, None, None]


def _adjusted(fits: NullFits, effect: Effect) -> bool:
    return len(fits.likelihood.structure.shift_parameters(effect)) > 1


def _score(metric: str, fim: Array, unexplained: Array, variance: Array, rank: Array) -> Array:
    """From the effect's `variance` and its quadratic form in the information, before and after adjustment.

    A feature that follows the adjustment has a noisy coefficient, so only the part of it that the adjustment
    leaves unexplained may count. Without an adjustment that is all of it.
    """
    with np.errstate(all="ignore"):
        if metric == "FIM":
            return one_degree(unexplained, rank)
        return variance if unexplained is fim else variance * np.nan_to_num(unexplained / fim).clip(0, 1)


def _screen(
    fits: NullFits, features: Features, metric: str, shared: bool
) -> tuple[Array, Array, Array, Array]:
    """One-step scores and coefficients, which features can be scored, and where the step says nothing."""
    effects, dtype = margin_effects(shared), features.working_dtype
    test, structure = ScoreTest(fits, MARGINS, shared, dtype=dtype), fits.likelihood.structure
    # Each effect alone, allowing only for the intercepts and terms of its equations.
    partial = {
        effect: ScoreTest(fits, effect, shared, nuisance=structure.shift_parameters(effect), dtype=dtype)
        for effect in effects
        if _adjusted(fits, effect)
    }
    shape = (len(effects), len(fits), len(features))
    scores, start = np.empty(shape, dtype=np.float32), np.zeros(shape, dtype=np.float32)
    usable, blind = np.empty(shape[1:], dtype=bool), np.empty(shape[1:], dtype=bool)

    def form(matrix: Array, beta: Array) -> Array:
        return ((matrix * beta).sum(axis=1) * beta).sum(axis=0)

    for where, array in features.chunks():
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
            value = _score(metric, fim, left, form(covariance, beta), found.rank // len(effects))
            scores[row, :, where] = np.where(unknown | (found.rank == 0), -np.inf, np.minimum(value, 1e30))
            start[row, :, where] = beta[0] * np.sqrt(np.abs(covariance[0, 0])) * ~unknown
    return scores, start, usable, blind


def _exact(fits: NullFits, batch: Refits, metric: str, shared: bool) -> Array:
    """(effects, members)."""
    information = np.where(batch.converged[:, None, None], batch.information, 0)
    width, scores = batch.estimate.shape[2], []
    for row, effect in enumerate(margin_effects(shared)):
        beta, columns = batch.estimate[:, row], fits.parameters.shape[1] + row * width + np.arange(width)
        pull = np.einsum("mij,mj->mi", information[:, :, columns], beta)
        fim = left = (pull[:, columns] * beta).sum(axis=1)
        if _adjusted(fits, effect):
            held = fits.likelihood.structure.shift_parameters(effect)
            inverse = np.linalg.pinv(information[:, held[:, None], held], 1e-12, hermitian=True)
            left = np.maximum(fim - np.einsum("mi,mij,mj->m", pull[:, held], inverse, pull[:, held]), 0)
        scores.append(_score(metric, fim, left, (beta**2).sum(axis=1), batch.standardised.rank))
    return np.array(scores)
