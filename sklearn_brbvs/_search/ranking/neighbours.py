"""How far each point's third nearest neighbour is, in the maximum norm, among points with distinct whole coordinates.

The points are cut into strips of one coordinate, and sorted along the other. A point's neighbours are then a few places
away in its own strip, unless it lies near the strip's edge. So each point is looked up in the better of two sets of
strips, half a strip apart, and the few that neither settles are searched for one by one. The answer is exact, at a
cost of n log n.
"""

import numpy as np

from ..._common import Array

NEIGHBOURS = 3

_STRIP = (
    8  # times the root of the number of points; 1 point in 50,000 has its neighbour beyond a quarter of that
)
_VALUES_AT_ONCE = 60_000  # few enough for the cache
_STRIPS_FROM = 1000  # points


def neighbour_distances(ranks: Array) -> Array:
    """For each column of (points, sets), whose points are (row number, rank)."""
    n_points, step = len(ranks), max(_VALUES_AT_ONCE // len(ranks), 1)
    if ranks.shape[1] > step:
        return np.hstack(
            [neighbour_distances(ranks[:, at : at + step]) for at in range(0, ranks.shape[1], step)]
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
        low = np.where(strip == 0, -n_points, strip * width - shift).astype(ranks.dtype)
        high = np.where(strip == strip[-1], 2 * n_points - 1, (strip + 1) * width - shift - 1).astype(
            ranks.dtype
        )
        certain &= (x - distance >= low) & (x + distance <= high)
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
    reach = int(2 * np.sqrt(n_points))
    while len(rows):
        offsets = np.r_[-reach:0, 1 : reach + 1]
        for start in range(0, len(rows), size := max(1_000_000 // reach, 1)):
            which, row = sets[start : start + size], rows[start : start + size]
            others = row[:, None] + offsets
            across = np.abs(ranks[which[:, None], others.clip(0, n_points - 1)] - ranks[which, row][:, None])
            distances = np.where(
                (others >= 0) & (others < n_points), np.maximum(across, np.abs(offsets)), n_points
            )
            distance = np.partition(distances, NEIGHBOURS - 1, axis=1)[:, NEIGHBOURS - 1]
            found[which, row] = np.where(distance <= reach, distance, -1)
        sets, rows = sets[found[sets, rows] < 0], rows[found[sets, rows] < 0]
        reach *= 2
