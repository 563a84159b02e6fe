"""Rows as the likelihood reads them: a censoring pattern, and a design for each linear predictor."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._common import DEPENDENCE, MARGINS, Array
from ..copulas._jet import Jet
from .data import Covariates
from .patterns import Censoring, Pattern, Wanted, needed_predictors, pattern_likelihood
from .predictors import LEVELS, Predictor, PredictorDesign
from .structure import Structure

# An interval under this share of the baseline's range counts as a density times its width. The error
# of that rule and the rounding in the corners are both about 1e-8 here.
_NARROW = 1e-4
_SPARSE_FROM = 320  # columns in all designs
# The squared number of a row's entries that are not 0, over that of columns. It bounds the memory of their products.
_MOST_FILLED = 3


@dataclass(frozen=True, eq=False)
class Rows:
    kinds: Array  # (2, n)
    designs: tuple[PredictorDesign, ...]  # by Predictor
    offsets: Array | None = None  # (2, n): of the levels
    _products: dict[tuple[int, int], tuple[Any, Array]] = field(default_factory=dict, repr=False)

    @classmethod
    def build(cls, structure: Structure, lower: Array, upper: Array, covariates: Covariates) -> "Rows":
        kinds, levels, gaps = zip(
            *(margin_design(structure, v, lower[v], upper[v], covariates) for v in MARGINS), strict=True
        )
        return cls(
            np.stack(kinds), (*levels, dependence_design(structure, covariates), *gaps), covariates.offsets
        )

    def take(self, rows: Array | slice) -> "Rows":
        designs = tuple(PredictorDesign(columns[rows], parameters) for columns, parameters in self.designs)
        return Rows(self.kinds[:, rows], designs, None if self.offsets is None else self.offsets[:, rows])

    def __getstate__(self) -> dict[str, object]:
        return {"kinds": self.kinds, "designs": self.designs, "offsets": self.offsets, "_products": {}}

    @cached_property
    def patterns(self) -> list[tuple[Pattern, Array]]:
        """Each pattern that says something about the times, with its rows."""
        codes = self.kinds[0] * len(Censoring) + self.kinds[1]
        found = [
            (
                (Censoring(code // len(Censoring)), Censoring(code % len(Censoring))),
                np.flatnonzero(codes == code),
            )
            for code in np.unique(codes)
        ]
        return [(kinds, rows) for kinds, rows in found if needed_predictors(kinds)]

    @cached_property
    def predictors(self) -> list[Predictor]:
        return sorted({needed for kinds, _ in self.patterns for needed in needed_predictors(kinds)})

    @cached_property
    def matrices(self) -> list[Any]:
        """Each design's columns: sparse if they are many strata's, of which a row has only its own."""
        columns = [design.columns for design in self.designs]
        width = sum(matrix.shape[1] for matrix in columns)
        if (
            width < _SPARSE_FROM
            or (sum(map(np.count_nonzero, columns)) / len(columns[0])) ** 2 > _MOST_FILLED * width
        ):
            return columns
        return [sparse.csr_array(matrix) for matrix in columns]

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.matrices[0])

    def sparse_products(self, weights: Array, c: int, d: int) -> tuple[Array, Array, Array]:
        """The pairs of columns of c and d that meet in some row, and their (members, pairs) weighted sums."""
        if (c, d) not in self._products:
            self._products[c, d] = _outer_products(self.matrices[c], self.matrices[d])
        products, pairs = self._products[c, d]
        return pairs[0], pairs[1], (products @ weights.T).T

    def weighted_products(self, weights: Array, c: int, d: int) -> Array:
        """(members, columns of c, columns of d), as one matrix product with the rows' cached outer products."""
        if (c, d) not in self._products:
            left, right = self.designs[c].columns, self.designs[d].columns
            # Splines are local, so many products are 0 in every row; and a square block is symmetric.
            needed = np.abs(left).T @ np.abs(right) > 0
            i, j = np.nonzero(np.triu(needed) if c == d else needed)
            places = np.full(needed.shape, len(i))
            places[i, j] = np.arange(len(i))
            if c == d:
                places[j, i] = places[i, j]
            self._products[c, d] = np.column_stack([left[:, i] * right[:, j], np.zeros(len(left))]), places
        products, places = self._products[c, d]
        return (weights @ products).take(places, axis=1)

    def log_likelihood(
        self,
        structure: Structure,
        predictors: dict[Predictor, Array],
        mask: Array | None,
        derivatives: Wanted,
    ) -> Jet:
        """A jet of (members, rows) arrays, which are 0 outside `mask`."""
        if self.offsets is not None:
            predictors = predictors | {p: predictors[p] + self.offsets[p] for p in LEVELS if p in predictors}
        n_members = len(next(iter(predictors.values())))
        shape = (n_members, self.kinds.shape[1])
        offsets = np.arange(n_members)[:, None] * shape[1]
        value = np.zeros(shape)
        first: dict[int, Array] = {}
        second: dict[tuple[int, int], Array] = {}
        for kinds, rows in self.patterns:
            cells = (offsets + rows).ravel()
            if mask is not None:
                cells = cells.compress(mask.take(cells))
                if not len(cells):
                    continue
            inputs = {needed: predictors[needed].take(cells) for needed in needed_predictors(kinds)}
            jet = pattern_likelihood(structure.family, structure.links, kinds, inputs, derivatives)
            value.ravel()[cells] = jet.value
            _scatter(first, jet.first, cells, shape)
            _scatter(second, jet.second, cells, shape)
        return Jet(value, first, second)


def _outer_products(left: Any, right: Any) -> tuple[Any, Array]:
    """Each row's outer product, as a sparse (pairs, rows), and the (2, pairs) columns that they multiply."""
    of_left, of_right = np.diff(left.indptr), np.diff(right.indptr)
    repeats = np.repeat(of_right, of_left)
    i = np.repeat(np.arange(left.nnz), repeats)
    j = np.arange(len(i)) + np.repeat(
        np.repeat(right.indptr[:-1], of_left) - np.cumsum(repeats) + repeats, repeats
    )
    codes = left.indices[i].astype(np.intp) * right.shape[1] + right.indices[j]
    met = np.zeros(left.shape[1] * right.shape[1], dtype=bool)
    met[codes] = True
    pairs, starts = np.flatnonzero(met), np.append(0, np.cumsum(of_left * of_right))
    entries = left.data[i] * right.data[j], (np.cumsum(met) - 1)[codes], starts
    return sparse.csc_array(entries, (len(pairs), left.shape[0])), np.array(
        np.divmod(pairs, max(right.shape[1], 1))
    )


def _scatter(targets: dict, sources: dict, cells: Array, shape: tuple[int, int]) -> None:
    for key, values in sources.items():
        if key not in targets:
            targets[key] = np.zeros(shape)
        targets[key].ravel()[cells] = values


def dependence_design(structure: Structure, covariates: Covariates) -> PredictorDesign:
    columns = np.column_stack([np.ones(len(covariates)), covariates.matrices[DEPENDENCE]])
    parameters = structure.equation_parameters[DEPENDENCE]
    return PredictorDesign(columns if structure.joint else columns[:, :0], parameters)


def margin_design(
    structure: Structure, margin: int, lower: Array, upper: Array, covariates: Covariates
) -> tuple[Array, PredictorDesign, PredictorDesign]:
    """One margin's kinds of censoring, and the designs of its level and gap."""
    n_rows, baselines = len(lower), structure.baselines[margin]
    parameters = structure.equation_parameters[margin]
    if not baselines:
        absent = PredictorDesign(np.empty((n_rows, 0)), parameters)
        return np.full(n_rows, Censoring.UNOBSERVED, dtype=np.int8), absent, absent
    kinds = np.select(
        [lower == upper, np.isinf(upper) & (lower == 0), np.isinf(upper), lower == 0],
        [Censoring.EXACT, Censoring.UNOBSERVED, Censoring.RIGHT, Censoring.LEFT],
        Censoring.INTERVAL,
    ).astype(np.int8)
    width = len(parameters) - covariates.matrices[margin].shape[1]
    time, extent = np.where(lower > 0, lower, upper), np.ones(n_rows)
    level = np.zeros((n_rows, width + covariates.matrices[margin].shape[1]))
    level[:, width:] = covariates.matrices[margin]
    gap = np.zeros((n_rows, width))
    start = 0
    for stratum, baseline in enumerate(baselines):
        steps = slice(start + 1, start + 1 + baseline.n_steps)
        members = (covariates.strata[margin] == stratum) & (kinds != Censoring.UNOBSERVED)

        rows = np.flatnonzero(members & (kinds == Censoring.INTERVAL))
        rows = rows[baseline.position(upper[rows]) - baseline.position(lower[rows]) < _NARROW]
        kinds[rows] = Censoring.EXACT
        time[rows], extent[rows] = (lower + upper)[rows] / 2, upper[rows] - lower[rows]

        level[members, start] = 1
        level[members, steps] = baseline.ramps(baseline.position(time[members]))
        rows = np.flatnonzero(members & (kinds == Censoring.EXACT))
        rate = baseline.rate(time[rows]) * extent[rows]
        gap[rows, steps] = baseline.slopes(baseline.position(time[rows])) * rate[:, None]
        rows = np.flatnonzero(members & (kinds == Censoring.INTERVAL))
        rise = baseline.ramps(baseline.position(upper[rows])) - level[rows, steps]
        gap[rows, steps] = np.where(rise > 1e-15, rise, 0)
        start = steps.stop
    for change, column, _ in structure.time_varying_in(margin):
        x, where = (
            covariates.time_varying_column(margin, column)[:, None],
            slice(start, start + change.basis.width),
        )
        rows = kinds != Censoring.UNOBSERVED
        level[rows, where] = x[rows] * change.basis(time[rows])
        rows = kinds == Censoring.EXACT
        gap[rows, where] = x[rows] * change.basis.slopes(time[rows]) * extent[rows, None]
        rows = kinds == Censoring.INTERVAL
        gap[rows, where] = x[rows] * change.basis(upper[rows]) - level[rows, where]
        start = where.stop
    return kinds, PredictorDesign(level, parameters), PredictorDesign(gap, parameters[:width])
