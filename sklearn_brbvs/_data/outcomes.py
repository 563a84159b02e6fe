"""The target that goes with the rows of X."""

from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, warn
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


def warn_if_reordered(y: Any, name: str, values: Any) -> None:
    """The same labels in another order are a sure sign of rows that were meant to be matched by label."""
    if not (isinstance(y, pd.DataFrame) and isinstance(values, pd.DataFrame | pd.Series)):
        return
    if not values.index.equals(y.index) and set(values.index) == set(y.index):
        warn(
            f"The indexes of y and {name} are in different orders. Rows are matched by position; if they should be "
            f"matched by index, pass {name}.loc[y.index].",
            DataWarning,
        )
