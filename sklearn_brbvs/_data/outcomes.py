"""The target and the weights that go with the rows of X."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import per_row
from .._common import Array, rows_at_fault, warn
from .._messages import value_error
from ..exceptions import DataWarning
from .table import Table
from .target import bounds
from .times import Times


def matched(table: Table, y: Any, target: Array) -> Array:
    """`target`, as read from `y`, once it is known to go with the table's rows."""
    if len(target) != table.n_rows:
        raise ValueError(
            f"X has {table.n_rows} rows and y has {len(target)}: inconsistent numbers of samples. "
            "Give one row of each for every subject."
        )
    if isinstance(y, pd.DataFrame) and table.index is not None and not table.index.equals(y.index):
        warn(
            "The indexes of X and y differ. Rows are matched by position; if they should be matched by "
            "index, pass y.loc[X.index].",
            DataWarning,
        )
    return target


def times_of(target: Array) -> Times:
    lower, upper, entry = (np.stack(pair) for pair in zip(bounds(target, 1), bounds(target, 2), strict=True))
    return Times.of(lower, upper, entry)


def read_weights(sample_weight: Any, n_rows: int) -> tuple[Array | None, Array | None]:
    """The rows of positive weight and their weights, or None for all rows and for no weights."""
    if sample_weight is None:
        return None, None
    weights = per_row("sample_weight", sample_weight, n_rows)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise value_error(
            "<sample_weight> is negative, NaN or inf in {}. Weights are frequencies.", rows_at_fault(bad)
        )
    if not weights.any():
        raise ValueError("Every sample weight is zero: at least one row needs a positive weight.")
    rows = None if weights.all() else np.flatnonzero(weights)
    return rows, weights[weights > 0]
