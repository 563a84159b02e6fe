"""Values that lie so far from the rest of a column that they are codes or mistakes.

A value is suspect if an empty stretch parts it from the rest, and if a log-normal tail, fitted to the rest, makes
it all but impossible. That tail is heavy enough for skewed measurements and counts.
"""

from math import log

import numpy as np
from scipy.special import stdtr

from ..._common import Array

# The chance of any false alarm in a data set whose tails are log-normal or lighter.
FALSE_ALARMS = 1e-4
_FEWEST_ROWS = 15
# The empty stretch, in ranges of the other values.
_GAP, _GAP_TO_CODE = 2.0, 0.5
_NINES = [10**digits - 1 for digits in range(1, 10)]
_CODES = np.array(
    [
        sign * code
        for sign in (1, -1)
        for code in (
            *(nines - less for nines in _NINES for less in (0, 1, 2)),
            *(nines // 9 * digit for nines in _NINES[1:] for digit in (7, 8)),
            *(nines + part for nines in _NINES[1:5] for part in (0.9, 0.99)),
        )
        if code not in (7, 8) or sign < 0
    ]
)


def is_code(values: Array) -> Array:
    """Whether each value is a usual code for missing, such as 999, 888 or -9, in any precision."""
    return np.isin(np.round(values, 2), np.round(_CODES, 2)) & (
        np.abs(values - np.round(values, 2)) < 1e-7 * np.abs(values)
    )


def most_suspects(n_rows: int) -> int:
    """More values than this, unless they are codes, are a group of subjects and no mistake."""
    return min(max(5, n_rows // 20), n_rows // 10)


def worth_a_look(block: Array, least: Array, most: Array) -> Array:
    """A quick test, which every column of `block` with a suspect value passes."""
    third, few = (most - least) / (1 + _GAP), most_suspects(len(block))
    far = np.minimum((block > least + third).sum(axis=0), (block < most - third).sum(axis=0))
    passed = far <= few
    # Skewed columns pass that too, so these are sorted to look for the empty stretch itself.
    ordered = np.sort(block.T[passed].astype(float), axis=1)
    ends = np.array([side[:, -few - 1 :] - side[:, :1] for side in (ordered, -ordered[:, ::-1])])
    passed[passed] = (~(ends[..., 1:] <= (1 + _GAP) * ends[..., :-1])).any(axis=(0, 2))
    return passed | is_code(least) | is_code(most) | ((least == -1) & (most > 9))


def outliers(values: Array, level: float, *, upper_only: bool = False) -> Array:
    """A mask of the suspect values. `level` is the chance of a false alarm that this column may take."""
    suspect, finite = np.zeros(len(values), dtype=bool), np.isfinite(values)
    for sign in (1,) if upper_only else (1, -1, 1):
        ordered = np.sort(sign * values[finite & ~suspect])
        if len(ordered) >= _FEWEST_ROWS and (first := _first_suspect(ordered, sign, level)) is not None:
            suspect |= finite & (sign * values >= first)
    return suspect


def _first_suspect(ordered: Array, sign: int, level: float) -> float | None:
    """The least suspect value at the upper end of `ordered`, which holds the values times `sign`."""
    codes = is_code(sign * ordered) | ((sign * ordered == -1) & (np.abs(ordered).max() > 9))
    # A code at the other end must not stretch the range.
    start = int(np.argmin(codes)) if (~codes).sum() >= _FEWEST_ROWS else 0
    ordered, codes = ordered[start:], codes[start:]
    gaps, ranges = np.diff(ordered), ordered[:-1] - ordered[0]
    # Below zero, a code need not be far from values that are never negative.
    crosses_zero = (sign < 0) & (ordered[:-1] <= 0) & (ordered[1:] > 0)
    for last in np.flatnonzero(((gaps > _GAP_TO_CODE * ranges) | crosses_zero) & (ranges > 0)).tolist():
        rest, far = ordered[: last + 1], ordered[last + 1 :]
        if codes[last + 1 :].all() and (
            len(far) <= len(rest) or (len(rest) >= _FEWEST_ROWS and abs(far[0]) >= 97)
        ):
            chance = _chance(rest, far[0], logs=not crosses_zero[last])
            # A measurement of this size falls on a code about once in so many times. Of several far values only
            # two count as evidence, since all share the error of the fitted tail.
            if min(len(far), 2) * log(chance) - np.log(np.abs(far)).sum() < log(level):
                return float(far[0])
        elif len(far) <= most_suspects(len(ordered)) and gaps[last] > _GAP * ranges[last]:
            # Two values that are not whole may be a rare marker and its imputed mean.
            spread_known = len(np.unique(rest)) > 2 or (rest == np.round(rest)).all()
            if spread_known and _chance(rest, far[0], logs=True) < level:
                return float(far[0])
    return None


def _chance(rest: Array, value: float, logs: bool) -> float:
    """The chance that any of so many values reaches `value`, judged by the upper half of the sorted `rest`."""
    above = rest[rest > rest[0]] - rest[0]
    middle, step = above[len(above) // 2], np.diff(np.unique(rest)).min()
    scaled = np.append(above[len(above) // 2 :], [middle + step / 2, value - rest[0]]) / middle
    *deviations, resolution, distance = np.log(scaled) if logs else scaled - 1
    spread = np.hypot(np.sqrt(np.mean(np.square(deviations))), resolution)
    # The middle is estimated too, which costs as much again as the spread's own error.
    return max(len(above) * float(stdtr(len(deviations) / 2, -distance / spread)), 1e-300)
