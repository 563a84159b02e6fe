"""What the visits leave open: between two of them, the data do not say when the events happened."""

import numpy as np

from .._common import Array
from .aalen_johansen import number_at_risk


def open_stretches(lower: Array, upper: Array, weights: Array, times: Array) -> tuple[Array, Array]:
    """For each time, the nearest earlier and later ones at which Turnbull's estimate rests on enough observations.

    Both are the time itself if no interval holds it. If m intervals do, they are the square root of m observations
    away. The very next one would not do where visits come in waves, since an isotonic estimate is inconsistent at the
    edge of its data. Any count that grows with m mends that, and this one grows slowly enough that the stretch
    adds ever less to the sampling error when the visits are spread evenly.
    """
    inexact = np.isfinite(upper) & (lower < upper)
    inside = np.nextafter(upper[inexact], 0), lower[inexact]
    held = (number_at_risk(*inside, np.ones(inexact.sum()), times) > 0) & (times > 0)
    reach = np.sqrt(number_at_risk(*inside, weights[inexact], times))
    seen, places = np.unique(np.concatenate([[0.0], lower, upper[inexact]]), return_inverse=True)
    below = np.append(0.0, np.cumsum(np.bincount(places[1:], np.append(weights, weights[inexact]))))
    before = np.searchsorted(below, below[np.searchsorted(seen, times, "right")] - reach, "right") - 1
    after = np.searchsorted(below, below[np.searchsorted(seen, times)] + reach) - 1
    starts, ends = (np.where(held, seen.take(place, mode="clip"), times) for place in (before, after))
    return starts, ends
