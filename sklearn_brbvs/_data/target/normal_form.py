"""The target's normal form, and what is read from it.

There is no NaN. An exact time has lower == upper, a left-censored one lower == 0, a right-censored one
upper == inf, and an unobserved margin is (0, inf). `entry1` and `entry2` come together or not at all. A single
outcome has only the fields of margin 1.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common import Array

KIND_NAMES = {"U": "exact", "R": "right", "L": "left", "I": "interval", "N": "unobserved"}
KINDS = tuple(KIND_NAMES)
FIELDS = ("lower1", "upper1", "lower2", "upper2")


class Margin(NamedTuple):
    """One margin's checked bounds."""

    lower: Array
    upper: Array
    entry: Array | None = None


def assemble(*margins: Margin) -> Array:
    """The structured array of one margin or two."""
    if len(margins[0].lower) == 0:
        raise ValueError("The target has no rows.")
    fields = dict(zip(FIELDS, (bound for margin in margins for bound in margin[:2]), strict=False))
    if any(margin.entry is not None for margin in margins):
        for number, margin in enumerate(margins, 1):
            fields[f"entry{number}"] = np.zeros(len(margin.lower)) if margin.entry is None else margin.entry
    y = np.empty(len(margins[0].lower), dtype=[(name, float) for name in fields])
    for name, values in fields.items():
        y[name] = values
    return y


def bounds(y: Array, margin: int) -> tuple[Array, Array, Array]:
    """Copies of the lower bounds, upper bounds and entry times (0 for none) of margin 1 or 2."""
    entry = y[f"entry{margin}"].copy() if f"entry{margin}" in (y.dtype.names or ()) else np.zeros(len(y))
    return y[f"lower{margin}"].copy(), y[f"upper{margin}"].copy(), entry


def kinds_of(lower: Array, upper: Array) -> Array:
    """The kind of each pair of bounds."""
    no_lower, no_upper = lower == 0, np.isinf(upper)
    return np.select([lower == upper, no_lower & no_upper, no_upper, no_lower], ["U", "N", "R", "L"], "I")


def censoring_kinds(y: Array, margin: int) -> Array:
    """For each row: U (exact), R (right-censored), L (left-censored), I (interval) or N (unobserved)."""
    lower, upper, _ = bounds(y, margin)
    return kinds_of(lower, upper)


def censoring_table(y: Array) -> pd.DataFrame:
    """Counts of subjects by the kinds that occur: margin 1 in the rows, margin 2 or "count" in the columns."""
    if "lower2" not in (y.dtype.names or ()):
        counted = pd.Series(censoring_kinds(y, 1), name="margin1").value_counts()
        return counted[[kind for kind in KINDS if kind in counted]].to_frame("count")
    first, second = censoring_kinds(y, 1), censoring_kinds(y, 2)
    rows, columns = ([kind for kind in KINDS if kind in kinds] for kinds in (first, second))
    counts = [[int(np.sum((first == row) & (second == column))) for column in columns] for row in rows]
    return pd.DataFrame(
        counts, index=pd.Index(rows, name="margin1"), columns=pd.Index(columns, name="margin2")
    )
