"""Values that lie so far from the rest of a column that they are codes or mistakes.

A value is suspect if an empty stretch parts it from the rest, and if a log-normal tail, fitted to the rest, makes
it all but impossible. That tail is heavy enough for skewed measurements and counts.
"""

from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ..._common import Array

# The chance of any false alarm in a data set whose tails are log-normal or lighter.
FALSE_ALARMS = 1e-4
_FEWEST_ROWS = 15
# Smaller codes, such as 9, are also the ends of scales and ordinary counts.
_LARGE_CODE = 97
# The empty stretch, in ranges of the other values.
_GAP, _GAP_TO_CODE = 2.0, 0.5
# A code lies off the column's scale by more steps than this. Saturations of 95 to 99 are all on it.
_STEPS_TO_CODE = 3
_REPEATED = 3
_ENDLESS = 1e300  # a saved file cannot hold inf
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


def may_mean_missing(values: Array) -> Array:
    """For values that are far out already, among which -1 is a code too."""
    return is_code(values) | (values == -1)


def surely_codes(far: Array, rest: Array) -> Array:
    """Which of the far values to refuse. One or two that are not far beyond the rest may be the end of a tail."""
    low, high = rest.min(), rest.max()
    beyond = np.maximum(far - high, low - far) > _GAP * (high - low)
    codes = may_mean_missing(far)
    return codes & (beyond | ((far < 0) & (low >= 0)) | (codes.sum() >= _REPEATED))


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


def outliers(values: Array, subjects: Array, level: float, *, upper_only: bool = False) -> Array:
    """A mask of the suspect values. `level` is the chance of a false alarm that this column may take.

    Rows that may be copies of one subject, as in a bootstrap, have the same number in `subjects`.
    """
    suspect, finite = np.zeros(len(values), dtype=bool), np.isfinite(values)
    for sign in (1,) if upper_only else (1, -1, 1):
        rows = np.flatnonzero(finite & ~suspect)
        rows = rows[np.argsort(sign * values[rows])]
        first = (
            _first_suspect(sign * values[rows], subjects[rows], sign, level)
            if len(rows) >= _FEWEST_ROWS
            else None
        )
        if first is not None:
            suspect |= finite & (sign * values >= first)
    return suspect


def _first_suspect(ordered: Array, subjects: Array, sign: int, level: float) -> float | None:
    """The least suspect value at the upper end of `ordered`, which holds the values times `sign`."""
    codes = is_code(sign * ordered) | ((sign * ordered == -1) & (np.abs(ordered).max() > 9))
    # A code at the other end must not stretch the range.
    start = int(np.argmin(codes)) if (~codes).sum() >= _FEWEST_ROWS else 0
    ordered, codes, subjects = ordered[start:], codes[start:], subjects[start:]
    gaps, ranges = np.diff(ordered), ordered[:-1] - ordered[0]
    # Below zero, a code need not be far from values that are never negative.
    crosses_zero = (sign < 0) & (ordered[:-1] <= 0) & (ordered[1:] > 0)
    for last in np.flatnonzero(((gaps > _GAP_TO_CODE * ranges) | crosses_zero) & (ranges > 0)).tolist():
        rest, far = ordered[: last + 1], ordered[last + 1 :]
        if codes[last + 1 :].all() and (
            len(far) <= len(rest) or (len(rest) >= _FEWEST_ROWS and abs(far[0]) >= _LARGE_CODE)
        ):
            far = far[np.unique(subjects[last + 1 :], return_index=True)[1]]
            # A heavy tail reaches one of the many rarer codes, such as 77, too often for a short gap to do.
            rare = len(far) == 1 and abs(far[0]) not in _NINES
            if crosses_zero[last] or gaps[last] > max(
                _STEPS_TO_CODE * _step(rest), rare * _GAP * ranges[last]
            ):
                chance = _Tail.of(rest, logs=not crosses_zero[last]).chance(ordered[last + 1])
                # A measurement of this size falls on a code about once in so many times. Of several far values
                # only two count as evidence, since all share the error of the fitted tail.
                if min(len(far), 2) * log(chance) - np.log(np.abs(far)).sum() < log(level):
                    return float(ordered[last + 1])
        elif len(far) <= most_suspects(len(ordered)) and gaps[last] > _GAP * ranges[last]:
            # Two values that are not whole may be a rare marker and its imputed mean.
            spread_known = len(np.unique(rest)) > 2 or (rest == np.round(rest)).all()
            if spread_known and _Tail.of(rest).chance(far[0]) < level:
                return float(far[0])
    return None


def _step(ordered: Array) -> float:
    """The usual distance between neighbouring values at the upper end."""
    return float(np.median(np.diff(np.unique(ordered)[-_FEWEST_ROWS:])))


def is_large_code(values: Array) -> Array:
    return is_code(values) & (np.abs(values) >= _LARGE_CODE)


def repeated_codes(values: Array, subjects: Array, level: float) -> Array:
    """A mask of a large code that several rows hold, beyond all other values though perhaps not far.

    Values that were capped at 99 come right up to it. In an exponential tail, capped or not, the gap below the k
    greatest values times k has the same distribution for every k, so the next gaps say how wide this one may be.
    """
    found = np.zeros(len(values), dtype=bool)
    for sign in (1, -1):
        falling = -np.sort(-sign * values[np.isfinite(values)])
        if len(falling) < _FEWEST_ROWS or falling[0] < 0 or not is_large_code(sign * falling[0]):
            continue
        holders = sign * values == falling[0]
        count, rest = len(np.unique(subjects[holders])), falling[holders.sum() :]
        if count < _REPEATED or len(np.unique(rest)) < _FEWEST_ROWS:
            continue
        # Rounding leaves gaps of its own.
        step, gaps = _step(rest), -np.diff(rest[: len(rest) // 4])
        usual = (count + 1 + np.arange(len(gaps))) @ gaps + (count + len(gaps)) * step
        chance = (1 + count * max(falling[0] - rest[0] - step, 0) / usual) ** -len(gaps)
        if sign < 0:  # nothing is capped at -99, so the tie itself is evidence
            chance *= min(np.diff(np.unique(rest)).min() * len(gaps) / usual, 1) ** (count - 1)
        if chance < level:
            found |= holders
    return found


def limits(ordered: Array, sign: int, level: float) -> tuple[float, float]:
    """For one more value at the upper end of `ordered`, which holds the values times `sign`: from where it would be
    far outside them, and from where a code would be no measurement. The second is itself a code."""
    end, width = ordered[-1], ordered[-1] - ordered[0]
    codes = np.sort(sign * np.append(_CODES, [-1] if np.abs(ordered).max() > 9 else []))
    crosses_zero = (sign < 0) & (end <= 0) & (codes > 0)
    apart = (codes > end + max(_GAP_TO_CODE * width, _STEPS_TO_CODE * _step(ordered))) | crosses_zero
    # An end that so many rows share, as those of a flag do, has no tail.
    if (ordered == end).sum() >= _FEWEST_ROWS:
        return end + _GAP * width, codes[apart & (np.abs(codes) > 1)].min(initial=_ENDLESS)
    codes, crosses_zero, tail = codes[apart], crosses_zero[apart], _Tail.of(ordered)
    to_zero = _Tail.of(ordered, logs=False)
    chances = np.where(crosses_zero, to_zero.chance(codes), tail.chance(codes))
    # A warning of extrapolation is true of honest values too, so it may come more readily than an error.
    far = min(max(end + width, tail.value_at(100 * level)), _ENDLESS)
    if sign < 0 and end < 0 and to_zero.chance(np.zeros(())) < level:
        far = min(far, 0)
    return far, codes[chances / np.abs(codes) < level].min(initial=_ENDLESS)


class _Tail(NamedTuple):
    """How far values reach, judged by the upper half of them."""

    start: float
    middle: float
    spread: float
    size: int
    df: float
    logs: bool

    @classmethod
    def of(cls, ordered: Array, logs: bool = True) -> "_Tail":
        above = ordered[ordered > ordered[0]] - ordered[0]
        middle, step = above[len(above) // 2], np.diff(np.unique(ordered)).min()
        scaled = np.append(above[len(above) // 2 :], middle + step / 2) / middle
        scaled = np.log(scaled) if logs else scaled - 1
        spread = np.hypot(np.sqrt(np.mean(np.square(scaled[:-1]))), scaled[-1])
        # The middle is estimated too, which costs as much again as the spread's own error.
        return cls(ordered[0], middle, spread, len(above), (len(scaled) - 1) / 2, logs)

    def chance(self, values: Array) -> Array:
        """That any of so many values reaches each of these."""
        scaled = (values - self.start) / self.middle
        distance = np.log(scaled) if self.logs else scaled - 1
        return np.maximum(self.size * stdtr(self.df, -distance / self.spread), 1e-300)

    def value_at(self, chance: float) -> float:
        """The value that has this `chance`, in a tail of logarithms."""
        distance = -stdtrit(self.df, chance / self.size) * self.spread
        return float(self.start + np.exp(min(np.log(self.middle) + distance, log(_ENDLESS))))
