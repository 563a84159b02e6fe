"""The target that goes with the rows of X."""

from typing import Any

import pandas as pd

from .._common import Array, warn
from .._messages import Mistake
from ..exceptions import DataWarning
from .audit import enforce
from .table import Table


def matched(
    table: Table, y: Any, target: Array, audit: str, sample_weight: Any = None, cluster: Any = None
) -> Array:
    """`target`, as read from `y`, once it is known to go with the table's rows, as the weights and clusters do."""
    if len(target) != table.n_rows:
        raise ValueError(
            f"X has {table.n_rows} rows and y has {len(target)}: inconsistent numbers of samples. "
            "Give one row of each for every subject."
        )
    check_order(table, audit, y=y, sample_weight=sample_weight, cluster=cluster)
    if isinstance(y, pd.DataFrame) and table.index is not None and not _same_labels(table.index, y.index):
        warn(
            "The indexes of X and y differ. Rows are matched by position; if they should be matched by "
            "index, pass y.loc[X.index].",
            DataWarning,
        )
    return target


def check_order(table: Table, audit: str, **given: Any) -> None:
    """The same labels in another order are a sure sign of rows that were meant to be matched by label."""
    indexes = {} if table.index is None else {"X": table.index}
    indexes |= {name: v.index for name, v in given.items() if isinstance(v, pd.DataFrame | pd.Series)}
    first = next(iter(indexes), "")
    mistakes = (
        Mistake(
            "The indexes of {} and {} hold the same labels in another order, but rows are matched by position. To "
            "match them by label, pass {}.loc[{}.index].",
            first,
            name,
            name,
            first,
        )
        for name, index in indexes.items()
        if not index.equals(indexes[first]) and _same_labels(index, indexes[first])
    )
    enforce(mistakes, audit)


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    return first.equals(second) or (len(first) == len(second) and set(first) == set(second))


def refuse_reordered(frame: Any, name: str, values: Any, of_frame: str = "y") -> None:
    """For the scores and curves. They have no `audit`, and an array is the way through."""
    if not (isinstance(frame, pd.DataFrame) and isinstance(values, pd.DataFrame | pd.Series)):
        return
    if not values.index.equals(frame.index) and _same_labels(values.index, frame.index):
        raise ValueError(
            f"The indexes of {of_frame} and {name} hold the same labels in another order. To match the rows by label, "
            f"pass {name}.loc[{of_frame}.index]. To match them by position, pass {name}.to_numpy()."
        )
