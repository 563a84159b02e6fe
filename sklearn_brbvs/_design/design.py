"""A fitted design: the terms of the three equations, replayed on any table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common import DEPENDENCE, EQUATIONS, MARGIN1, MARGIN2, MARGINS, Array
from .._data.table import Table
from .recipe import Reader, Recipe, Strata, input_names
from .smooth import Spline


@dataclass(frozen=True, eq=False)
class Term:
    """Columns that enter an equation together, as ``(raw - center) / scale``.

    A smooth has `penalty`, the diagonal of its penalty matrix, whose first entry is the 0 of its
    straight line. Terms compare and hash by identity.
    """

    equation: str
    label: str
    columns: tuple[str, ...]
    center: Array
    scale: Array
    penalty: Array | None
    recipe: Recipe = field(repr=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the columns of X that the term reads."""
        return self.recipe.inputs

    @property
    def equations(self) -> tuple[int, ...]:
        return MARGINS if self.equation == "shared" else (EQUATIONS.index(self.equation),)

    def standardised(self, reader: Reader, equation: int) -> Array:
        with np.errstate(all="ignore"):
            block = self.recipe.columns(reader, equation) - self.center
            block /= self.scale
        reader.refuse_nonfinite(block, self.label)
        return block


class TimeVaryingTerm(NamedTuple):
    """``tv()``: each column of the term at `number` has, in these margins, a spline in time as well."""

    number: int
    margins: tuple[int, ...]
    size: int


@dataclass(frozen=True, eq=False)
class Design:
    """The terms and strata of a model. Intercepts are not columns.

    `terms` holds each term once: the shared ones, then those of margin 1, margin 2 and the dependence.
    `dropped` names the constant and collinear columns that were left out, as (equation, column). The `shrunk`
    terms are in no matrix: they reach the likelihood as offsets.
    """

    terms: tuple[Term, ...]
    layout: tuple[tuple[int, ...], ...] = field(repr=False)
    stratification: tuple[Strata, Strata] = field(repr=False)
    shared_baseline: bool
    dropped: tuple[tuple[str, str], ...]
    time_varying: tuple[TimeVaryingTerm, ...] = ()
    shrunk: tuple[Term, ...] = ()

    def terms_of(self, equation: int) -> list[Term]:
        """The terms of an equation, shared ones included, in the order of its matrix."""
        return [self.terms[number] for number in self.layout[equation]]

    def matrices(self, table: Table, rows: Array | None = None) -> tuple[Array, Array, Array]:
        """The standardised columns of the three equations."""
        reader = Reader(table, rows)
        return self._matrix(reader, MARGIN1), self._matrix(reader, MARGIN2), self._matrix(reader, DEPENDENCE)

    def _matrix(self, reader: Reader, equation: int) -> Array:
        terms = self.terms_of(equation)
        matrix = np.empty((reader.n_rows, sum(len(term.columns) for term in terms)), order="F")
        start = 0
        for term in terms:
            matrix[:, start : start + len(term.columns)] = term.standardised(reader, equation)
            start += len(term.columns)
        return np.ascontiguousarray(matrix)

    def strata(self, table: Table, rows: Array | None = None) -> tuple[Array, Array]:
        """Each row's stratum in each margin, as a position in `strata_labels`."""
        reader = Reader(table, rows)
        first, second = self.stratification
        return first.codes(reader, MARGIN1), second.codes(reader, MARGIN2)

    @property
    def strata_labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.stratification[MARGIN1].labels, self.stratification[MARGIN2].labels

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of all columns of X that the design reads."""
        of_strata = input_names([variable for strata in self.stratification for variable in strata.variables])
        return tuple(
            dict.fromkeys([*(name for term in self.terms + self.shrunk for name in term.inputs), *of_strata])
        )

    def inputs_of(self, equation: int) -> list[str]:
        """The names of the columns that an equation's terms and strata read."""
        terms = [*self.terms_of(equation), *(term for term in self.shrunk if equation in term.equations)]
        of_terms = [name for term in terms for name in term.inputs]
        of_strata = input_names(self.stratification[equation].variables) if equation in MARGINS else ()
        return list(dict.fromkeys([*of_terms, *of_strata]))

    @property
    def shares(self) -> bool:
        """Whether the margins have a baseline or any term in common."""
        return self.shared_baseline or any(term.equation == "shared" for term in self.terms + self.shrunk)

    def smooth_basis(self, term: Term, values: Any) -> Array:
        """A smooth's columns at the given values of its argument."""
        return _spline(term)(np.asarray(values, dtype=float).ravel())

    def smooth_range(self, term: Term) -> tuple[float, float]:
        """The range of a smooth's argument in the fit, rounded outwards."""
        knots = _spline(term).knots
        return float(knots[0]), float(knots[-1])


def _spline(term: Term) -> Spline:
    spline = term.recipe.products[0][0].spline
    assert spline is not None
    return spline
