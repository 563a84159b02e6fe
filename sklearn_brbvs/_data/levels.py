"""Factors: their levels, and the matching of new values to known levels."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common import Array, listing, rows_at_fault
from .._messages import value_error

MAX_LEVELS = 200

Level = str | bool | int | float
Levels = tuple[Level, ...]


class Factor(NamedTuple):
    """A column of levels, as codes into `levels`."""

    codes: Array
    levels: Levels

    def present(self) -> "Factor":
        """Without the levels that no row has."""
        used = np.bincount(self.codes, minlength=len(self.levels)) > 0
        if used.all():
            return self
        levels = tuple(level for level, keep in zip(self.levels, used, strict=True) if keep)
        return Factor((np.cumsum(used) - 1)[self.codes], levels)

    def compact_codes(self) -> Array:
        return self.codes.astype(np.min_scalar_type(-len(self.levels)), copy=False)

    def values(self) -> Array:
        """Each row's level: floats if all levels are numbers, otherwise objects."""
        text = any(isinstance(level, str) for level in self.levels)
        return np.array(self.levels, dtype=object if text else float)[self.codes]


def plain_level(value: Any) -> Level:
    """A level as plain data. Whole floats become ints, so that terms read ``grade[T.2]``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, Real):
        # Through its shortest text, float32's 0.1 is the level 0.1.
        number = float(str(value)) if isinstance(value, np.floating) else float(value)
        if not np.isfinite(number):
            return str(number)
        return int(value) if number.is_integer() else number  # type: ignore[call-overload]
    return str(value)


def in_order(levels: Iterable[Level]) -> Levels:
    return tuple(sorted(levels, key=lambda level: (isinstance(level, str), level)))


def check_level_count(count: int, name: str) -> None:
    if count > MAX_LEVELS:
        raise ValueError(
            f"{name!r} has {count} levels, and a factor may have at most {MAX_LEVELS}. If it is an "
            "identifier or free text, drop it; if it is a measurement, convert it to numbers."
        )


def as_factor(values: Array, name: str) -> Factor:
    """Finite numbers or text as a factor with sorted levels."""
    codes, distinct = pd.factorize(values, sort=True)
    check_level_count(len(distinct), name)
    return Factor(codes, tuple(plain_level(value) for value in distinct.astype(values.dtype)))


def recode(factor: Factor, known: Levels) -> Factor:
    """The factor coded by the `known` levels, which are followed by any others that it has."""
    if factor.levels == known:
        return Factor(factor.codes, known)
    # A file read twice may give 2 at one time and "2" at another.
    code_of: dict[Level, int] = {str(level): code for code, level in enumerate(known)}
    code_of.update({level: code for code, level in enumerate(known)})
    codes: list[int] = []
    others: list[Level] = []
    for level in factor.levels:
        code = code_of.get(level, code_of.get(str(level)))
        if code is None:
            code = len(known) + len(others)
            others.append(level)
        codes.append(code)
    return Factor(np.array(codes, dtype=np.intp)[factor.codes], (*known, *others))


def with_reference(factor: Factor, reference: Any, name: str) -> Factor:
    """With this level first. The command gives every level as text."""
    first = recode(Factor(np.zeros(1, dtype=np.intp), (plain_level(reference),)), factor.levels).codes[0]
    if first >= len(factor.levels):
        raise value_error(
            "<reference_levels> gives {!r} the level {!r}, but its levels are {}.",
            name,
            reference,
            listing(factor.levels, 10),
        )
    return recode(factor, (factor.levels[first], *factor.levels[:first], *factor.levels[first + 1 :]))


def known_codes(factor: Factor, known: Levels, name: str, rows: Array | None = None) -> Array:
    """Codes into `known`; any other level is an error. `rows` are the rows' places in X."""
    codes, levels = recode(factor, known)
    unseen = codes >= len(known)
    if unseen.any():
        raise value_error(
            "{!r} has levels unseen in the fit: {}, in {}. The known levels are {}. Recode or remove these rows, or "
            "fit on data that has every level.",
            name,
            listing(levels[c] for c in np.unique(codes[unseen])),
            rows_in_x(unseen, rows),
            listing(known, 10),
        )
    return codes


def rows_in_x(mask: Array, rows: Array | None) -> str:
    """Name the rows at fault by their places in X, where `mask` is over the subset `rows`."""
    return rows_at_fault(mask if rows is None else np.bincount(rows[mask]) > 0)


def merged_levels(first: Levels, second: Levels) -> Levels:
    """The levels of both, in an order that keeps each one's own and does not depend on which is first."""
    queues: Sequence[list[Level]] = (list(first), list(second))
    merged: list[Level] = []
    while heads := {queue[0] for queue in queues if queue}:
        free = [head for head in heads if not any(head in queue[1:] for queue in queues)]
        merged.append(in_order(free or heads)[0])
        queues = [[level for level in queue if level != merged[-1]] for queue in queues]
    return tuple(merged)
