"""Rounding of what a model keeps about its data. An extreme or a quantile is one patient's exact value."""

import numpy as np

from ._common import Array

_FUZZ = 1e-9  # of a step, so that a value on the grid stays there whatever its round-off
KNOT_STEP = 1 / 32  # standard deviations: about five months, for adults' ages


def outward(low: float, high: float, figures: int = 2) -> tuple[float, float]:
    """A range that holds this one. Its ends are rounded where its width would have so many significant `figures`."""
    size = high - low or abs(high)
    if not 0 < size < np.inf:
        return float(low), float(high)
    digits = figures - 1 - int(np.floor(np.log10(size) + _FUZZ))
    step = 10.0**-digits
    ends = np.floor(low / step + _FUZZ), np.ceil(high / step - _FUZZ)
    return min(round(float(ends[0] * step), digits), low), max(round(float(ends[1] * step), digits), high)


def rounded_up(time: float) -> float:
    """By at most 2%, to a multiple of 1, 2 or 5 in some decimal place."""
    if not 0 < time < np.inf:
        return float(time)
    digits = -int(np.floor(np.log10(time / 50) + _FUZZ))
    step = max(k for k in (1, 2, 5) if k <= time / 50 * 10.0**digits * (1 + 1e-6)) * 10.0**-digits
    return max(round(float(np.ceil(time / step - _FUZZ) * step), digits), float(time))


def rounded_knots(knots: Array, values: Array, step: float = KNOT_STEP) -> Array:
    """Increasing knots, moved onto a grid about the mean of the distinct `values`; the ends move outwards.

    The grid is in standard deviations and not in decimal places, so that a change of units changes no fit. It is
    finer where the knots crowd, so that they stay apart.
    """
    width = knots[-1] - knots[0]
    unit = (np.unique(values) - knots[0]) / width
    centre, spread = knots[0] + width * unit.mean(), width * (unit.std() or 1)
    scores = (knots - centre) / spread
    gaps = np.minimum(np.diff(scores, prepend=-np.inf), np.diff(scores, append=np.inf)).clip(1e-12)
    steps = np.minimum(step, 2.0 ** np.floor(np.log2(gaps / 4) + _FUZZ))
    places = np.floor(scores / steps + 0.5 + _FUZZ)
    places[[0, -1]] = np.floor(scores[0] / steps[0] - _FUZZ), np.ceil(scores[-1] / steps[-1] + _FUZZ)
    return centre + spread * steps * places
