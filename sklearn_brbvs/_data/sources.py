"""X as a source of column blocks, whatever holds it. Workers import this, so it does without pandas."""

import mmap
import os
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._common import Array

BLOCK_CELLS = 1 << 22


def blocks(length: int, cells_each: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of a few million cells."""
    step = max(1, BLOCK_CELLS // max(1, cells_each))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def as_slice(positions: Array) -> slice | Array:
    """A slice in place of consecutive positions, so that indexing gives a view."""
    if len(positions) and positions[0] >= 0 and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


class ColumnSource:
    """Real numbers, read a few columns at a time. A factor reads as its level codes."""

    n_rows: int
    n_columns: int

    def read(self, columns: slice | Array) -> Array:
        """An (n_rows, k) block in its native dtype. It may be a view of X: never write to it."""
        raise NotImplementedError

    def nonfinite(self) -> Array:
        """For each column, whether it holds NaN or inf."""
        found = np.zeros(self.n_columns, dtype=bool)
        for block in blocks(self.n_columns, self.n_rows):
            found[block] = ~np.isfinite(self.read(block)).all(axis=0)
        return found

    def extremes(self) -> Array:
        """(2, n_columns): bounds on each column's values, which are its least and greatest unless known."""
        found = np.zeros((2, self.n_columns))
        for block in blocks(self.n_columns, self.n_rows):
            values = self.read(block)
            found[:, block] = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
        return found


class _Location(NamedTuple):
    """Where in a file a memory-mapped array lies."""

    path: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]


def _locate(array: Array) -> _Location | None:
    root: Any = array
    while isinstance(root.base, np.ndarray):
        root = root.base
    mapped = isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap)
    # A copy-on-write map may differ from its file.
    if not mapped or root.filename is None or root.mode == "c" or array.size == 0:
        return None
    offset = root.offset + array.ctypes.data - root.ctypes.data
    return _Location(os.fspath(root.filename), offset, array.shape, array.strides, array.dtype)


def require_file(path: str | Path) -> None:
    if not os.path.exists(path):
        raise FileNotFoundError(
            f"X is read from {path}, which is not there. On a cluster, every worker needs it at this path."
        )


def _sample(array: Array) -> bytes:
    """A few hundred cells, by which to tell one file from another."""
    return array[:: max(array.shape[0] // 16, 1), :: max(array.shape[1] // 16, 1)].tobytes()


def _reopen(location: _Location, sample: bytes) -> "DenseSource":
    require_file(location.path)
    try:
        file = np.memmap(location.path, dtype=np.uint8, mode="r")
        array = np.ndarray(location.shape, location.dtype, file, location.offset, location.strides)
    except (TypeError, ValueError):  # the file is too short
        array = None
    if array is None or _sample(array) != sample:
        raise ValueError(
            f"A worker finds other values in {location.path} than X holds. If the file was replaced, open "
            "it again; if X was written to, call X.flush()."
        )
    source = DenseSource(array)
    source._location = location
    return source


class DenseSource(ColumnSource):
    """A two-dimensional array. A memory-mapped one is pickled by its path."""

    def __init__(self, array: Array) -> None:
        self.array = array.view(np.uint8 if array.dtype == bool else array.dtype, np.ndarray)
        self.array.flags.writeable = False
        self.n_rows, self.n_columns = array.shape
        location = _locate(array)
        self._location = location and location._replace(dtype=self.array.dtype)

    def read(self, columns: slice | Array) -> Array:
        return self.array[:, columns]

    def nonfinite(self) -> Array:
        found = np.zeros(self.n_columns, dtype=bool)
        if self.array.dtype.kind != "f":
            return found
        if abs(self.array.strides[0]) <= abs(self.array.strides[1]):
            return super().nonfinite()
        for rows in blocks(self.n_rows, self.n_columns):
            found |= ~np.isfinite(self.array[rows]).all(axis=0)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        if self._location is not None and os.path.exists(self._location.path):
            return _reopen, (self._location, _sample(self.array))
        return DenseSource, (self.array,)


class SparseSource(ColumnSource):
    """A SciPy sparse matrix. Formats other than CSC are converted once, and stay sparse."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.tocsc()
        self.n_rows, self.n_columns = matrix.shape

    def read(self, columns: slice | Array) -> Array:
        block = self.matrix[:, columns].toarray()
        return block.view(np.uint8) if block.dtype == bool else block

    def nonfinite(self) -> Array:
        found = np.zeros(self.n_columns, dtype=bool)
        entries = np.flatnonzero(~np.isfinite(self.matrix.data))
        found[np.searchsorted(self.matrix.indptr, entries, side="right") - 1] = True
        return found

    def extremes(self) -> Array:
        return np.array(
            [end(axis=0).toarray().ravel() for end in (self.matrix.min, self.matrix.max)], dtype=float
        )


class JoinedSource(ColumnSource):
    """Sources side by side, as a frame's blocks are.

    Each part comes with the positions that its columns take. A later part hides an earlier one.
    """

    def __init__(self, n_rows: int, n_columns: int, parts: Sequence[tuple[ColumnSource, Array]]) -> None:
        self.n_rows, self.n_columns = n_rows, n_columns
        self.parts = [part for part, _ in parts]
        self._part = np.zeros(n_columns, dtype=np.int32)
        self._column = np.zeros(n_columns, dtype=np.int32)
        for number, (part, positions) in enumerate(parts):
            self._part[positions] = number
            self._column[positions] = np.arange(part.n_columns)

    def read(self, columns: slice | Array) -> Array:
        part, column = self._part[columns], self._column[columns]
        if len(part) == 0:
            return np.empty((self.n_rows, 0))
        if (part == part[0]).all():
            return self.parts[part[0]].read(as_slice(column))
        places = {number: np.flatnonzero(part == number) for number in np.unique(part)}
        pieces = {number: self.parts[number].read(as_slice(column[at])) for number, at in places.items()}
        dtype = np.result_type(*{piece.dtype for piece in pieces.values()})
        block = np.empty((self.n_rows, len(part)), dtype=dtype, order="F")
        for number, at in places.items():
            block[:, as_slice(at)] = pieces[number]
        return block

    def nonfinite(self) -> Array:
        found = np.concatenate([np.zeros(0, dtype=bool), *(part.nonfinite() for part in self.parts)])
        return found[self._among_parts()]

    def extremes(self) -> Array:
        return np.hstack([np.zeros((2, 0)), *(part.extremes() for part in self.parts)])[
            :, self._among_parts()
        ]

    def _among_parts(self) -> Array:
        """Each column's position among the columns of all parts."""
        return np.cumsum([0, *(part.n_columns for part in self.parts)])[self._part] + self._column


def rearranged(source: ColumnSource, moves: dict[int, int], n_columns: int) -> ColumnSource:
    """Some columns of `source`, moved from the keys to the values of `moves`, among columns of zeros."""
    zeros = DenseSource(np.broadcast_to(np.int8(0), (source.n_rows, n_columns)))
    return with_columns(zeros, {new: source.read(slice(old, old + 1))[:, 0] for old, new in moves.items()})


def with_columns(source: ColumnSource, columns: dict[int, Array]) -> ColumnSource:
    """`source`, with other values at the given positions."""
    parts = single_columns(columns)
    if len(columns) < source.n_columns:
        parts.insert(0, (source, np.arange(source.n_columns)))
    return JoinedSource(source.n_rows, source.n_columns, parts)


def single_columns(columns: dict[int, Array]) -> list[tuple[ColumnSource, Array]]:
    """Separate columns as parts of a `JoinedSource`, one part for each dtype."""
    groups: dict[np.dtype[Any], list[int]] = {}
    for position, values in columns.items():
        groups.setdefault(values.dtype, []).append(position)
    return [(DenseSource(np.array([columns[p] for p in at]).T), np.array(at)) for at in groups.values()]


class RowSubset(ColumnSource):
    """Some rows of another source, which stays where it is."""

    def __init__(self, source: ColumnSource, rows: Array) -> None:
        self.source, self.rows = source, rows
        self.n_rows, self.n_columns = len(rows), source.n_columns

    def read(self, columns: slice | Array) -> Array:
        return self.source.read(columns)[self.rows]


def __getattr__(name: str) -> Any:
    """Pickles of genotypes look for their .bed file's class here."""
    if name != "BedFile":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("sklearn_brbvs._genetics.decoders").BedFile
