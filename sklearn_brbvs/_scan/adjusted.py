"""What remains of single features once the covariates are taken out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._model.model import Model
from .relatives import Relatives

# Under this share of its variance, what remains of a feature is lost in single precision.
_SPANNED = 1e-6
_CACHED_VALUES = 60_000


def orthonormal(columns: Array, weights: Array) -> Array:
    """(rank, rows), from (columns, rows)."""
    scaled = columns / np.sqrt(np.maximum(columns**2 @ weights, 1e-300))[:, None]
    values, vectors = np.linalg.eigh((scaled * weights) @ scaled.T)
    return (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T @ scaled


class Products(NamedTuple):
    basis: Array
    of_values: Array
    of_squares: Array


@dataclass(frozen=True, eq=False)
class CovariateSpace:
    """The columns and strata of all equations, and a constant."""

    columns: Array  # (columns, rows)
    basis: Array  # orthonormal under `weights`
    weights: Array
    counts: Array  # the subjects that a row stands for: its weight, unless that is a sampling or pair weight
    relatives: Relatives | None

    @classmethod
    def of(cls, model: Model, relatives: Relatives | None = None) -> "CovariateSpace":
        ones, given = np.ones(len(model.outcomes)), model.covariates
        dummies = [strata == np.unique(strata)[1:, None] for strata in given.strata]
        columns = np.vstack([ones, *(matrix.T for matrix in given.matrices), *dummies])
        weights = model.row_weights
        counts = weights if model.clusters is None else ones
        return cls(columns, orthonormal(columns, weights), weights, counts, relatives)

    @cached_property
    def kept(self) -> float:
        """The share of an unrelated feature's variance that adjustment leaves."""
        taken = len(self.basis)
        if self.relatives is not None:  # a covariate takes a subject's worth, however many rows that has
            twins = self.relatives.by_twins
            taken = np.vdot(twins @ self.basis.T, twins @ (self.basis * self.weights).T)
        return max(1 - taken / max(self.counts.sum(), len(self.counts)), 0.01)

    def chance_variance(self, terms: Array) -> Array:
        """Of the sums of (..., rows) terms, among which a subject's repeated rows count once."""
        if self.relatives is None:
            return terms**2 @ self.counts
        return np.square(self.relatives.by_twins @ terms.T).sum(axis=0)

    def products(self, of_values: Sequence[Array] = (), of_squares: Sequence[Array] = ()) -> Products:
        """With more weights, each (sums, rows), for the features' values and for the squares of what remains."""
        values, squares = [self.basis * self.weights, *of_values], [self.counts, *of_squares]
        return Products(*(np.vstack(rows).astype(np.float32) for rows in ([self.basis], values, squares)))

    def adjust(self, raw: Array, sums: Products | None = None) -> "Adjusted":
        """`raw` is (features, rows). Other `sums` cost little if they are taken in the same pass."""
        sums, scale = sums or self.products(), np.ones(len(raw))
        low, high = raw.min(axis=1).astype(float), raw.max(axis=1).astype(float)
        if (alleles := (low >= 0) & (high <= 2) & (high > low + 1e-3)).all() or raw.dtype.itemsize == 1:
            values = raw.astype(np.float32, order="C", copy=False)
        else:
            scale = np.where(alleles | (high == low), 1, high - low)
            start = np.where(alleles, 0, low)
            values = ((raw - start[:, None]) / scale[:, None]).astype(np.float32, order="C")
            low, high = (low - start) / scale, (high - start) / scale
        of_values = (sums.of_values @ values.T).T
        slopes, rest, squares = of_values[:, : len(self.basis)], np.empty_like(values), np.empty_like(values)
        np.matmul(slopes, sums.basis, out=rest)
        powers, counts = np.empty((3, len(raw))), sums.of_squares[0] if (self.counts != 1).any() else None
        step = max(_CACHED_VALUES // raw.shape[1], 1)
        for part in (slice(start, start + step) for start in range(0, len(raw), step)):
            np.subtract(values[part], rest[part], out=rest[part])
            rest[part][(high == low)[part]] = 0
            counted = np.square(rest[part], out=squares[part])
            counted = counted if counts is None else counted * counts
            for power, other in zip(powers[1:], (rest, squares), strict=True):
                power[part] = (counted[:, None] @ other[part, :, None])[:, 0, 0]
        of_squares = (sums.of_squares @ squares.T).T.astype(float)
        powers[0] = of_squares[:, 0]
        mean = slopes @ (self.basis @ self.weights) / self.weights.sum()
        explained = np.maximum((slopes.astype(float) ** 2).sum(axis=1) - self.weights.sum() * mean**2, 0)
        usual = np.where(mean - low < high - mean, low, high)
        more = of_values[:, len(self.basis) :].astype(float), of_squares[:, 1:]
        return Adjusted(values, scale, alleles, slopes, rest, powers, explained, mean, usual, *more)


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Each array has the features first. Rows are in single precision."""

    values: Array
    scale: Array  # by which the values were divided
    alleles: Array  # whether they could be genotypes or dosages
    slopes: Array  # on the basis
    rest: Array
    powers: Array  # (3, features): the sums of the rest's squares, cubes and fourth powers
    explained: Array  # the sum of squares that the covariates took
    mean: Array
    usual: Array  # the end of its range at which most of a feature's values lie
    sums: Array  # (features, sums): those that were asked for, of the values
    sums_of_squares: Array  # and of the rest's squares

    @property
    def varies(self) -> Array:
        return self.powers[0] > np.maximum(_SPANNED * self.explained, 1e-30)

    @property
    def effective_rows(self) -> Array:
        """As many rows of equal size would give the same sums. For a rare marker, these are its carriers."""
        return self.powers[0] ** 2 / np.maximum(self.powers[2], 1e-300)
