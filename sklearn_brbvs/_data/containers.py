"""Arrays, sparse matrices and frames, taken apart into numbers and factors."""

import datetime
import sys
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._common import Array, listing, rows_at_fault
from .levels import Factor, Levels, as_factor, check_level_count, plain_level
from .sources import ColumnSource, DenseSource, JoinedSource, SparseSource, as_slice, blocks, single_columns


class LazyFrame:
    """An X that stays on disk: a frame of covariates, followed by the columns of a source."""

    covariates: pd.DataFrame
    columns: pd.Index
    _source: ColumnSource


class Contents(NamedTuple):
    """What a container holds. Missing values of any kind read as NaN."""

    source: ColumnSource
    levels: dict[int, Levels]
    names: Array | None = None
    row_index: pd.Index | None = None


class _Assembly:
    """Gathers a container's columns, in blocks where they are plain numbers."""

    def __init__(self, shape: tuple[int, int], names: Array | None = None) -> None:
        _check_shape(shape)
        self.shape, self.names = shape, names
        self.parts: list[tuple[ColumnSource, Array]] = []
        self.singles: dict[int, Array] = {}
        self.levels: dict[int, Levels] = {}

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
                self.add_factor(Factor(np.zeros(len(block), dtype=np.int8), (True,)), position)

    def add_column(self, values: Array, position: int) -> None:
        column = _read_column(values, self.name(position))
        if isinstance(column, Factor):
            self.add_factor(column, position)
        else:
            self.singles[position] = column

    def add_categorical(self, codes: Array, categories: Any, position: int) -> None:
        if (codes < 0).any():
            self.singles[position] = np.where(codes < 0, np.nan, 0.0)
            return
        used, codes = np.unique(codes, return_inverse=True)
        check_level_count(len(used), self.name(position))
        levels = tuple(plain_level(level) for level in np.asarray(categories)[used])
        self.add_factor(Factor(codes, levels), position)

    def add_factor(self, factor: Factor, position: int) -> None:
        self.singles[position], self.levels[position] = factor.compact_codes(), factor.levels

    def contents(self, index: pd.Index | None = None) -> Contents:
        parts = [*self.parts, *single_columns(self.singles)]
        whole = len(parts) == 1 and isinstance(as_slice(parts[0][1]), slice)
        source = parts[0][0] if whole else JoinedSource(*self.shape, parts)
        return Contents(source, dict(sorted(self.levels.items())), self.names, index)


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


def _by_dtype(dtypes: Any) -> list[tuple[Any, Array]]:
    """The positions of each dtype. Columns of one block share a dtype object, which spares comparing them."""
    identities = np.fromiter(map(id, dtypes), dtype=np.uintp, count=len(dtypes))
    _, first, inverse = np.unique(identities, return_index=True, return_inverse=True)
    kinds, _ = pd.factorize(np.array([f"{type(dtypes[i])} {dtypes[i]}" for i in first], dtype=object))
    groups = [np.flatnonzero(kinds[inverse] == kind) for kind in np.unique(kinds)]
    return [(dtypes[positions[0]], positions) for positions in groups]


def _add_pandas(assembly: _Assembly, frame: pd.DataFrame) -> None:
    for dtype, positions in _by_dtype(frame.dtypes.to_numpy()):
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            # Consecutive columns may be a view; scattered ones are copied, a few at a time.
            consecutive = isinstance(as_slice(positions), slice)
            for block in [slice(None)] if consecutive else blocks(len(positions), len(frame)):
                assembly.add_block(frame.iloc[:, as_slice(positions[block])].to_numpy(), positions[block])
            continue
        for position in positions.tolist():
            column = frame.iloc[:, position].array
            if isinstance(column, pd.Categorical):
                assembly.add_categorical(column.codes, column.categories, position)
            elif dtype.kind in "iuf":
                assembly.add_column(
                    np.asarray(column.to_numpy(na_value=np.nan, dtype=float))
                    if column.isna().any()
                    else np.asarray(column),
                    position,
                )
            else:
                assembly.add_column(np.asarray(column, dtype=object), position)


def _add_polars(assembly: _Assembly, frame: Any) -> None:
    polars = sys.modules["polars"]
    for dtype, positions in _by_dtype(frame.dtypes):
        if dtype.is_float() or dtype.is_integer():
            assembly.add_block(frame[:, positions.tolist()].to_numpy(), positions)
            continue
        for position in positions.tolist():
            column = frame.to_series(position)
            if isinstance(column.dtype, polars.Enum):
                codes = column.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
                assembly.add_categorical(codes, column.dtype.categories.to_list(), position)
            else:
                assembly.add_column(np.fromiter(column.to_list(), dtype=object), position)


def is_polars(X: Any) -> bool:
    return "polars" in sys.modules and isinstance(X, sys.modules["polars"].DataFrame)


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
        return Contents(SparseSource(X), {})
    if isinstance(X, LazyFrame):
        known = X.covariates.shape[1]
        assembly = _Assembly((len(X.covariates), len(X.columns)), _string_names(X.columns))
        _add_pandas(assembly, X.covariates)
        assembly.parts.append((X._source, np.arange(known, len(X.columns))))
        return assembly.contents(X.covariates.index)
    if isinstance(X, pd.DataFrame):
        assembly = _Assembly(X.shape, _string_names(X.columns))
        _add_pandas(assembly, X)
        return assembly.contents(X.index)
    if is_polars(X):
        assembly = _Assembly(X.shape, _string_names(X.columns))
        _add_polars(assembly, X)
        return assembly.contents()
    array = as_array(X)
    assembly = _Assembly(array.shape)
    assembly.add_block(array, np.arange(array.shape[1]))
    return assembly.contents()
