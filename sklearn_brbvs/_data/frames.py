"""Frames other than pandas', such as polars' and Arrow's, which narwhals reads."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array


def foreign_frame(data: Any, what: str = "X") -> Any:
    """`data` as a narwhals frame, or None if it is pandas' frame or none at all."""
    # NumPy reads a Dask frame as an array.
    if isinstance(data, pd.DataFrame | np.ndarray | list) or type(data).__module__.startswith("dask"):
        return None
    import narwhals.stable.v2 as nw

    if (arrow := sys.modules.get("pyarrow")) and isinstance(data, arrow.RecordBatch):
        data = arrow.table(data)  # narwhals knows Arrow's tables only
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(
            f"{what} is a lazy frame ({type(data).__name__}), whose rows have not been computed. "
            "Load it into memory first, as with .collect() in polars."
        )
    return frame if isinstance(frame, nw.DataFrame) else None


def has_plain_cells(column: Any) -> bool:
    """Whether NumPy holds a narwhals column's values as they are."""
    return column.dtype.is_float() or column.dtype.is_integer() or str(column.dtype) in ("Boolean", "String")


def block_of(frame: Any) -> Array:
    """A narwhals frame of one dtype as an array."""
    if frame.implementation.is_pyarrow() and len(batches := frame.to_native().to_batches()) == 1:
        # Five times as fast on a wide table. It needs pyarrow 16, and numbers without nulls.
        with suppress(AttributeError, TypeError):
            return batches[0].to_tensor(row_major=False).to_numpy()
    return frame.to_numpy()


def cells_of(column: Any) -> Any:
    """A narwhals column as objects or, if its categories have an order, as a pandas Categorical."""
    import narwhals.stable.v2 as nw

    # Not to_numpy(), by which Arrow turns the nulls of a dictionary into values.
    cells = np.fromiter(column.to_list(), dtype=object)
    # The categories of a polars Categorical come from a pool that all columns share.
    if column.dtype == nw.Enum or (column.dtype == nw.Categorical and not column.implementation.is_polars()):
        categories = pd.Index(column.cat.get_categories().to_list(), dtype=object).dropna()
        return pd.Categorical.from_codes(categories.get_indexer(cells), categories)
    return cells


def to_pandas(frame: Any) -> pd.DataFrame:
    try:
        return frame.to_pandas()
    except ImportError:  # polars converts through pyarrow, which is optional
        return pd.DataFrame(frame.to_dict(as_series=False))
