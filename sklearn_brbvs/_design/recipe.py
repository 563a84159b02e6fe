"""How a fitted term's columns and a margin's strata are made from a table, in the fit and ever after."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array, listing
from .._data.levels import Factor, Levels, as_factor, known_codes, rows_in_x
from .._data.sources import as_slice
from .._data.table import Table
from .._messages import value_error
from .learned import Tree
from .smooth import Spline
from .transforms import evaluate


class Reader:
    """Some rows of a table, with each column read once."""

    def __init__(self, table: Table, rows: Array | None) -> None:
        self.table, self.rows = table, rows
        self.n_rows = table.n_rows if rows is None else len(rows)
        self._columns: dict[str, Array | Factor] = {}

    def __getitem__(self, name: str) -> Array | Factor:
        if name not in self._columns:
            self._columns[name] = self.table.column(self.table.positions(name, "The model")[0], self.rows)
        return self._columns[name]

    def refuse_nonfinite(self, values: Array, label: str) -> None:
        if not np.isfinite(values).all():
            at_fault = np.asarray(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
            raise value_error(
                "The term {!r} gives NaN or inf in {}. Change the transform, or correct or remove these rows.",
                label,
                rows_in_x(at_fault, self.rows),
            )


@contextmanager
def evaluating(label: str) -> Iterator[None]:
    """Name the term in any error, which may come from the user's own code, and keep NumPy quiet."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"Cannot compute the term {label!r}: {str(error).rstrip('.')}.") from error


@dataclass(frozen=True, eq=False)
class Variable:
    """A frozen expression. `names` holds the columns that it reads: if shared, for each margin in turn."""

    label: str
    tree: Tree
    names: tuple[tuple[str, ...], ...]

    def evaluate(self, reader: Reader, equation: int) -> tuple[Array | Factor, Sequence[Any] | None]:
        """Levels or an (n, k) array, and for several columns what their names end in."""
        columns = [reader[name] for name in self.names[min(equation, len(self.names) - 1)]]
        with evaluating(self.label):
            value, fields = evaluate(self.tree, columns), None
            if isinstance(value, Factor):
                return value, None
            if isinstance(value, dict):
                value, fields = np.column_stack(list(value.values())), list(value)
            array = np.asarray(value)
            if array.dtype == object and array.shape == (reader.n_rows,):
                if not all(isinstance(cell, str) for cell in array):
                    raise ValueError("it must give numbers or text, without missing values")
                return as_factor(array, self.label), None
            if array.ndim == 0:
                array = np.full(reader.n_rows, array)
            if array.dtype.kind not in "biuf" or array.ndim > 2 or len(array) != reader.n_rows:
                raise ValueError("it must give one number for each row")
        if array.ndim == 2 and fields is None:
            fields = list(range(array.shape[1]))
        reader.refuse_nonfinite(array, self.label)
        return array if array.ndim == 2 else array[:, None], fields

    def factor(self, reader: Reader, equation: int) -> Factor:
        return levels_of(self.evaluate(reader, equation)[0], self.label)

    def numbers(self, reader: Reader, equation: int) -> Array:
        value = self.evaluate(reader, equation)[0]
        if isinstance(value, Factor):
            value = value.values()[:, None]
        if value.dtype == object:
            raise ValueError(f"{self.label!r} held numbers in the fit, but now holds text.")
        return value.astype(float, copy=False)


def levels_of(value: Array | Factor, label: str) -> Factor:
    if isinstance(value, Factor):
        return value.present()
    if value.shape[1] != 1:
        raise ValueError(f"{label!r} gives several columns, so it cannot be a factor.")
    return as_factor(value[:, 0], label)


@dataclass(frozen=True, eq=False)
class Piece:
    """A variable as columns: as it is, coded by a row of `coding` for each level, or through a spline."""

    variable: Variable
    levels: Levels | None = None
    coding: Array | None = None
    spline: Spline | None = None

    def columns(self, reader: Reader, equation: int) -> Array:
        if self.levels is not None and self.coding is not None:
            factor = self.variable.factor(reader, equation)
            return self.coding[known_codes(factor, self.levels, self.variable.label, reader.rows)]
        values = self.variable.numbers(reader, equation)
        return values if self.spline is None else self.spline(values[:, 0])


@dataclass(frozen=True, eq=False)
class Recipe:
    """A term's columns: products of pieces, side by side, of which those at `keep` are in the model."""

    products: tuple[tuple[Piece, ...], ...]
    keep: tuple[int, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return input_names([piece.variable for product in self.products for piece in product])

    def columns(self, reader: Reader, equation: int) -> Array:
        blocks = []
        for first, *others in self.products:
            block = first.columns(reader, equation)
            for piece in others:
                # As in formulaic, the first factor's columns vary fastest.
                crossed = piece.columns(reader, equation)[:, :, None] * block[:, None, :]
                block = crossed.reshape(reader.n_rows, crossed.shape[1] * crossed.shape[2])
            blocks.append(block)
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return block if block.shape[1] == len(self.keep) else block[:, list(self.keep)]


@dataclass(frozen=True, eq=False)
class PlainColumns(Recipe):
    """Thousands of numeric columns as they are, read at once. If they are shared, `names` has each margin's."""

    names: tuple[tuple[str, ...], ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for names in self.names for name in names))

    def columns(self, reader: Reader, equation: int) -> Array:
        table, names = reader.table, self.names[min(equation, len(self.names) - 1)]
        block = table.source.read(as_slice(np.array(list(map(table.find, names)))))
        return np.asarray(block if reader.rows is None else block[reader.rows], dtype=float)


def input_names(variables: Sequence[Variable]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for v in variables for names in v.names for name in names))


@dataclass(frozen=True, eq=False)
class Strata:
    """The combinations of levels that have a baseline each. `cells` has a row of level codes for each."""

    variables: tuple[Variable, ...] = ()
    levels: tuple[Levels, ...] = ()
    cells: tuple[tuple[int, ...], ...] = ((),)

    def _label(self, cell: Sequence[int]) -> str:
        parts = zip(self.variables, self.levels, cell, strict=True)
        return ", ".join(f"{variable.label}={levels[code]}" for variable, levels, code in parts)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(self._label, self.cells))

    def level_codes(self, reader: Reader, margin: int) -> Array:
        pairs = zip(self.variables, self.levels, strict=True)
        return np.column_stack(
            [known_codes(v.factor(reader, margin), k, v.label, reader.rows) for v, k in pairs]
        )

    def codes(self, reader: Reader, margin: int) -> Array:
        if not self.variables:
            return np.zeros(reader.n_rows, dtype=np.intp)
        cells, inverse = distinct_rows(self.level_codes(reader, margin))
        number = {cell: code for code, cell in enumerate(self.cells)}
        codes = np.array([number.get(cell, -1) for cell in cells], dtype=np.intp)[inverse]
        if (codes < 0).any():
            unseen = listing(self._label(cell) for cell in cells if cell not in number)
            raise value_error(
                "X has strata unseen in the fit: {}, in {}. They have no baseline, so remove these rows.",
                unseen,
                rows_in_x(codes < 0, reader.rows),
            )
        return codes


def distinct_rows(codes: Array) -> tuple[tuple[tuple[int, ...], ...], Array]:
    """The sorted distinct rows of level codes, and each row's place among them."""
    inverse = first = np.zeros(len(codes), dtype=np.intp)
    for column in codes.T:
        keys = inverse * (column.max(initial=0) + 1) + column
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return tuple(map(tuple, codes[first].tolist())), inverse
