"""The CE score: mutual information between the ranks of a feature and of an event time."""

import numpy as np
from scipy import special

from ..._common import Array
from ..._inference.residuals import cumulative_hazards
from ..._inference.score_test import version
from ..._inference.time_varying import damped
from ..._model.fit import Fit
from ..._model.model import Model
from ..features import Features, effects_of

NEIGHBOURS = 3
_SPREAD = 0.75  # of the estimate under independence, times the root of the number of points

_STRIP = 8  # times the root of the number of points; 1 in 50,000 has its neighbour beyond a quarter of that
_VALUES_AT_ONCE = 60_000  # few enough for the cache
_STRIPS_FROM = 1000  # points


def copula_entropy(features: Features, model: Model, fit: Fit, subsamples: list[Array], seed: int) -> Array:
    """(effects, subsamples, features); -inf where a feature is constant."""
    lower, upper, entry = cumulative_hazards(fit, model.outcomes, damped(fit, model.covariates)[0])
    # The survival probability at the event time is uniform between those at its bounds.
    survival = (np.exp(entry - lower) + np.exp(entry - upper))[: model.margins.count] / 2
    rng = np.random.default_rng(seed)
    scores = np.empty((len(survival), len(subsamples), len(features)))
    # Ties are broken at random, and separately for the two variables, so they add no dependence.
    shuffled = [rng.permutation(rows) for rows in subsamples]
    orders = [[np.lexsort((rng.random(len(rows)), s[rows])) for s in survival] for rows in shuffled]
    for where, array in features.chunks():
        raw = array.read(features.source)
        for number, rows in enumerate(shuffled):
            versions = [_ranks(columns[rows]) for columns in raw]
            for margin in model.margins:
                ranks, varies = version(versions, margin)
                information = mutual_information(ranks[orders[number][margin]]).reshape(varies.shape)
                best = np.where(varies, information, -np.inf).max(axis=1)
                scores[margin, number, where] = best - _luck(varies.sum(axis=1), len(rows))
    return scores.mean(axis=0, keepdims=True) if effects_of(model).shared else scores


def _luck(n_variables: Array, n_rows: int) -> Array:
    """By how much the best of several unrelated variables beats one of them, in the median."""
    return _SPREAD / np.sqrt(n_rows) * special.ndtri(0.5 ** (1 / np.maximum(n_variables, 1)))


def _ranks(columns: Array) -> tuple[Array, Array]:
    """Ranks of (rows, features, width) as (rows, variables), and which (features, variables) vary.

    Dummies make one variable, their level. A group of measurements scores as its best column.
    """
    if columns.shape[2] > 1:
        dummies = ((columns == 0) | (columns == 1)).all(axis=(0, 2)) & (columns.sum(axis=2) <= 1).all(axis=0)
        levels = _untied(columns @ np.arange(1, columns.shape[2] + 1))[:, :, None]
        alone = levels * (np.arange(columns.shape[2]) == 0)
        columns = levels if dummies.all() else np.where(dummies[:, None], alone, columns)
    flat = columns.reshape(len(columns), -1)
    ranks = np.empty(flat.shape, dtype=np.int16 if len(flat) < 2**14 else np.int32)
    np.put_along_axis(ranks, np.argsort(flat, axis=0, kind="stable"), np.arange(len(flat))[:, None], axis=0)
    return ranks, columns.max(axis=0) > columns.min(axis=0)


def _untied(levels: Array) -> Array:
    """Each of (rows, features) breaks its ties in its own way, or factors with one large level would share luck."""
    salts = np.random.default_rng(0).integers(2**64, size=len(levels), dtype=np.uint64)
    keys = salts[1:] @ (levels[1:] == levels[:-1]) | np.uint64(1)
    return levels + salts[:, None] * keys / 2.0**65 * (np.ptp(levels, axis=0) > 0)


def mutual_information(ranks: Array) -> Array:
    """Kraskov, Stoegbauer and Grassberger's (2004) estimate for each column's ranks against the row number."""
    n_rows = len(ranks)
    radius = neighbour_distances(ranks) - 1
    digamma = special.digamma(np.arange(1, n_rows + 1))
    counted = sum(
        digamma[np.minimum(rank, radius) + np.minimum(n_rows - 1 - rank, radius)].mean(axis=0)
        for rank in (ranks, np.arange(n_rows)[:, None])
    )
    return special.digamma(NEIGHBOURS) + digamma[-1] - counted


def neighbour_distances(ranks: Array) -> Array:
    """How far each point's third nearest neighbour is, in the maximum norm. A column's points are (row, rank).

    The points are cut into strips of one coordinate, and sorted along the other. A point's neighbours are then a few
    places away, unless it lies near its strip's edge. So it is looked up in two sets of strips, half a strip apart, and
    the few that neither settles are searched for one by one. The answer is exact, at a cost of n log n.
    """
    n_points, step = len(ranks), max(_VALUES_AT_ONCE // len(ranks), 1)
    if ranks.shape[1] > step:
        return np.hstack(
            [neighbour_distances(ranks[:, j : j + step]) for j in range(0, ranks.shape[1], step)]
        )
    rows = np.arange(n_points, dtype=ranks.dtype)[:, None]
    if n_points < _STRIPS_FROM:
        return _along(ranks, rows, 0 * rows, 0)[0].astype(np.intp)
    width, by_set = int(_STRIP * np.sqrt(n_points)), np.ascontiguousarray(ranks.T)
    found = np.full(by_set.shape, -1, dtype=ranks.dtype)
    for shift in (0, width // 2):
        strips = ((by_set + shift) // width).astype(np.int16)
        order = np.argsort(strips, axis=1, kind="stable")
        x = np.ascontiguousarray(np.take_along_axis(by_set, order, axis=1).T)
        y = np.ascontiguousarray(order.T, dtype=ranks.dtype)
        # Every rank occurs once, so the strips have the same places in every set.
        strip = np.sort(strips[0]).astype(np.intp)[:, None]
        distance, certain = _along(x, y, strip, 1 / width)
        low = np.where(strip == 0, -n_points, strip * width - shift)
        high = np.where(strip == strip[-1], 2 * n_points - 1, (strip + 1) * width - shift - 1)
        certain &= (x - distance >= low.astype(x.dtype)) & (x + distance <= high.astype(x.dtype))
        unsorted = np.empty_like(found)
        np.put_along_axis(unsorted, order, np.where(certain, distance, -1).T, axis=1)
        np.maximum(found, unsorted, out=found)
    _complete(by_set, found)
    return found.T.astype(np.intp)


def _along(x: Array, y: Array, strip: Array, allowed: float) -> tuple[Array, Array]:
    """The distance within the strip, and where it is certain. The search ends once the share in doubt is `allowed`."""
    n_points = len(x)
    nearest = np.full((NEIGHBOURS, *x.shape), n_points, dtype=x.dtype)
    for offset in range(1, n_points):
        along = np.abs(y[offset:] - y[:-offset])
        distance = np.maximum(np.abs(x[offset:] - x[:-offset]), along)
        for held in (nearest[:, offset:], nearest[:, :-offset]):
            farther = distance
            for known in held[:-1]:
                farther, known[...] = np.maximum(known, farther), np.minimum(known, farther)
            np.minimum(held[-1], farther, out=held[-1])
        if offset % 8 == 0:
            # Points that are more places away are at least this far away too.
            doubted, inside = np.zeros(x.shape, dtype=bool), strip[offset:] == strip[:-offset]
            doubted[offset:] = inside & (along < nearest[-1, offset:])
            doubted[:-offset] |= inside & (along < nearest[-1, :-offset])
            if np.count_nonzero(doubted) <= allowed * x.size:
                return nearest[-1], ~doubted
    return nearest[-1], np.ones(x.shape, dtype=bool)


def _complete(ranks: Array, found: Array) -> None:
    """Fill in the distances that are -1 in (sets, points), from ever longer windows of rows."""
    n_points = ranks.shape[1]
    sets, rows = np.nonzero(found < 0)
    radius = int(2 * np.sqrt(n_points))
    while len(rows):
        offsets = np.r_[-radius:0, 1 : radius + 1]
        for start in range(0, len(rows), size := max(1_000_000 // radius, 1)):
            which, row = sets[start : start + size], rows[start : start + size]
            others = row[:, None] + offsets
            across = np.abs(ranks[which[:, None], others.clip(0, n_points - 1)] - ranks[which, row][:, None])
            inside = (others >= 0) & (others < n_points)
            distances = np.where(inside, np.maximum(across, np.abs(offsets)), n_points)
            distance = np.partition(distances, NEIGHBOURS - 1, axis=1)[:, NEIGHBOURS - 1]
            found[which, row] = np.where(distance <= radius, distance, -1)
        sets, rows = sets[found[sets, rows] < 0], rows[found[sets, rows] < 0]
        radius *= 2
