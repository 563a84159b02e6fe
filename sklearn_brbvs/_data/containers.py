"""Arrays, sparse matrices and frames, taken apart into numbers and factors."""

import datetime
import sys
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._common import Array, listing, rows_at_fault
from .levels import Factor, Levels, as_factor, check_level_count, plain_level
from .sources import ColumnSource, DenseSource, JoinedSource, SparseSource, as_slice, blocks, single_columns


class DiskFrame:
    """An X that stays on disk: a frame of covariates, followed by the columns of a source."""

    covariates: pd.DataFrame
    columns: pd.Index
    _source: ColumnSource


# A table's source, levels, names, row index, and faulty columns.
# Missing values of any kind read as NaN.
Contents = tuple[ColumnSource, dict[int, Levels], Array | None, pd.Index | None, dict[int, "Fault"]]


class Fault(NamedTuple):
    """A column that is neither numbers nor a factor."""

    error: Exception
    values: Any


class _Assembly:
    """Gathers a container's columns, in blocks where they are plain numbers."""

    def __init__(self, shape: tuple[int, int], names: Array | None = None) -> None:
        _check_shape(shape)
        self.shape, self.names = shape, names
        self.parts: list[tuple[ColumnSource, Array]] = []
        self.singles: dict[int, Array] = {}
        self.levels: dict[int, Levels] = {}
        self.faults: dict[int, Fault] = {}

    def name(self, position: int) -> str:
        return f"x{position}" if self.names is None else self.names[position]

    def add_block(self, block: Array, positions: Array) -> None:
        if block.dtype.kind not in "biuf":
            for column, position in enumerate(positions.tolist()):
                self.add_column(block[:, column], position)
            return
        self.parts.append((DenseSource(block), positions))
        if block.dtype == bool:
            some, every = block.any(axis=0), block.all(axis=0)
            self.levels.update(dict.fromkeys(positions[some].tolist(), (False, True)))
            self.levels.update(dict.fromkeys(positions[~some].tolist(), (False,)))
            for position in positions[every].tolist():
                self.singles[position], self.levels[position] = np.zeros(len(block), dtype=np.int8), (True,)

    def add_column(self, values: Array | pd.Categorical, position: int) -> None:
        read = _read_categorical if isinstance(values, pd.Categorical) else _read_column
        try:
            column = read(values, self.name(position))
        except (ValueError, TypeError) as error:
            if values.dtype.kind == "c":  # scikit-learn's estimators refuse these before all else
                raise
            column, self.faults[position] = np.zeros(len(values), dtype=np.int8), Fault(error, values)
        if isinstance(column, Factor):
            self.singles[position], self.levels[position] = column.compact_codes(), column.levels
        else:
            self.singles[position] = column

    def contents(self, index: pd.Index | None = None) -> Contents:
        parts = [*self.parts, *single_columns(self.singles)]
        whole = len(parts) == 1 and isinstance(as_slice(parts[0][1]), slice)
        source = parts[0][0] if whole else JoinedSource(*self.shape, parts)
        return source, dict(sorted(self.levels.items())), self.names, index, self.faults


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2D array or a frame for X, got {len(shape)}D input instead. Reshape your data "
            "with X.reshape(-1, 1) if it has a single feature, or X.reshape(1, -1) if it is a single sample."
        )
    if shape[0] == 0:
        raise ValueError(
            f"X has no rows: found 0 sample(s) (shape={shape}) while a minimum of 1 is required."
        )


def _read_categorical(column: pd.Categorical, name: str) -> Array | Factor:
    if (column.codes < 0).any():
        return np.where(column.codes < 0, np.nan, 0.0)
    used, codes = np.unique(column.codes, return_inverse=True)
    check_level_count(len(used), name)
    return Factor(codes, tuple(map(plain_level, np.asarray(column.categories)[used])))


def _read_column(values: Array, name: str) -> Array | Factor:
    """Decide from its cells whether a column holds numbers or levels."""
    if values.dtype.kind in "iuf":
        return values
    cells = values if values.dtype.kind in "mM" else values.astype(object)
    missing = pd.isna(cells)
    types = set(map(type, cells[~missing]))

    def having(*kinds: type) -> set[type]:
        return {found for found in types if issubclass(found, kinds)}

    if having(complex, np.complexfloating):
        raise ValueError(f"Complex data not supported: column {name!r} of X holds complex numbers.")
    if having(datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period):
        raise ValueError(
            f"Column {name!r} of X holds dates or durations. Convert them to numbers, such as years "
            "since a fixed date, or drop the column."
        )
    text, numbers = having(str, bytes), having(Real, Decimal, np.bool_)
    if others := types - text - numbers:
        raise TypeError(
            f"Column {name!r} of X holds {listing(sorted(found.__name__ for found in others))}: "
            "each cell of this argument must be a string or a real number."
        )
    if missing.any():
        return np.where(missing, np.nan, 0.0)
    if text and numbers:
        is_text = np.array([type(cell) in text for cell in cells])
        rarer = is_text if is_text.mean() <= 0.5 else ~is_text
        raise ValueError(
            f"Column {name!r} of X mixes numbers and text: {listing(cells[rarer])} in "
            f"{rows_at_fault(rarer)}. Correct these cells, or convert the column to text if it is a factor."
        )
    if having(bytes):
        cells = np.array([c.decode(errors="backslashreplace") if isinstance(c, bytes) else c for c in cells])
    if text or types == having(bool, np.bool_):
        return as_factor(cells.astype(object), name)
    return cells.astype(float)


def _string_names(columns: Any) -> Array | None:
    labels = pd.Index(np.asarray(columns, dtype=object), dtype=object, tupleize_cols=False)
    if pd.api.types.infer_dtype(labels, skipna=False) != "string":
        return None
    if not labels.is_unique:
        raise ValueError(
            f"X has duplicate column names: {listing(labels[labels.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    return labels.to_numpy()


def _by_class(dtypes: Any) -> list[Array]:
    """The positions of each class of dtype. Classes are quicker to tell apart than dtypes are."""
    classes = np.fromiter(map(id, map(type, dtypes)), dtype=np.uintp)
    return [np.flatnonzero(classes == one) for one in pd.unique(classes)]


def _add_pandas(assembly: _Assembly, frame: pd.DataFrame) -> None:
    dtypes = frame.dtypes.to_numpy()
    for positions in _by_class(dtypes):
        if isinstance(dtype := dtypes[positions[0]], np.dtype) and dtype.kind in "biuf":
            # Consecutive columns may be a view; scattered ones are copied, a few at a time.
            consecutive = isinstance(as_slice(positions), slice)
            for block in [slice(None)] if consecutive else blocks(len(positions), len(frame)):
                assembly.add_block(frame.iloc[:, as_slice(positions[block])].to_numpy(), positions[block])
            continue
        for position in positions.tolist():
            column = frame.iloc[:, position].array
            if dtypes[position].kind in "iuf":
                column = (
                    column.to_numpy(float, na_value=np.nan) if column.isna().any() else np.asarray(column)
                )
            elif not isinstance(column, pd.Categorical):
                column = np.asarray(column, dtype=object)
            assembly.add_column(column, position)


def _add_foreign(assembly: _Assembly, frame: Any) -> None:
    names = frame.columns
    # On 100,000 columns, polars lists its dtypes in 0.1 s and its schema in 0.5 s.
    dtypes = frame.to_native().dtypes if frame.implementation.is_polars() else frame.schema.dtypes()
    for positions in _by_class(dtypes):
        if has_plain_cells(frame.get_column(names[positions[0]])):
            block = frame if len(positions) == len(names) else frame[:, positions.tolist()]
            assembly.add_block(block_of(block), positions)
            continue
        for position in positions.tolist():
            assembly.add_column(cells_of(frame.get_column(names[position])), position)


def as_array(X: Any) -> Array:
    """An array-like as an array, without turning the numbers of a mixed list into text."""
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        return np.where(np.ma.getmaskarray(X), np.nan, X.data)
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError("The rows of X differ in length. Give every row a value for each column.") from error
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        return np.asarray(X, dtype=object)
    return array


def open_container(X: Any) -> Contents:
    """Take X apart, copying as little as it allows."""
    if sparse.issparse(X):
        _check_shape(X.shape)
        if X.dtype.kind == "c":
            raise ValueError("Complex data not supported: X holds complex numbers.")
        return SparseSource(X), {}, None, None, {}
    if isinstance(X, DiskFrame):
        known = X.covariates.shape[1]
        assembly = _Assembly((len(X.covariates), len(X.columns)), _string_names(X.columns))
        _add_pandas(assembly, X.covariates)
        assembly.parts.append((X._source, np.arange(known, len(X.columns))))
        return assembly.contents(X.covariates.index)
    if isinstance(X, pd.DataFrame):
        assembly = _Assembly(X.shape, _string_names(X.columns))
        _add_pandas(assembly, X)
        return assembly.contents(X.index)
    if (frame := foreign_frame(X)) is not None:
        assembly = _Assembly(frame.shape, _string_names(frame.columns))
        _add_foreign(assembly, frame)
        return assembly.contents()
    array = as_array(X)
    assembly = _Assembly(array.shape)
    assembly.add_block(array, np.arange(array.shape[1]))
    return assembly.contents()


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
