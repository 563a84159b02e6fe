"""One Newton step for every feature at once, from fits without it: a few matrix products with X.

Arrays of small matrices have the matrices' axes first and (fits, features) last, so that each step of
their algebra is one long vector operation.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._common import Array
from .._model.row_derivatives import RowDerivatives
from .._selection.features import BOTH_MARGINS, DEPENDENCE, Target
from .._selection.subsamples import NullFits


@dataclass(frozen=True, eq=False)
class Step:
    """A feature's coefficients are its columns in the first target, then in the second."""

    estimate: Array  # (coefficients, fits, features), for the columns as given
    chi2: Array  # the efficient score statistic
    rank: Array  # its degrees of freedom: the coefficients that the model does not already span
    indefinite: Array
    score: Array
    information: Array  # efficient
    smallest: Array  # the pivots under which a coefficient counts as spanned

    def alone(self, coefficients: Array) -> tuple[Array, Array]:
        """The statistic and its degrees of freedom if the feature had only these coefficients."""
        score, information = self.score[coefficients], self.information[np.ix_(coefficients, coefficients)]
        estimate, pivots = solve(information, score, self.smallest[coefficients])
        return (estimate * score).sum(axis=0), (pivots != 0).sum(axis=0)


def _pairs(items: Iterable[Any]) -> list[tuple[Any, Any]]:
    return list(combinations_with_replacement(items, 2))


def _inverse_roots(information: Array) -> Array:
    # A direction without information, such as a dependence at its limit, takes none from a feature.
    values, vectors = np.linalg.eigh(information)
    return vectors * ((values > 1e-7) / np.sqrt(np.maximum(values, 1e-7)))[:, None, :]


class Screen:
    """Candidates' scores and information in one equation or two, which if `tied` have the same coefficients.

    `gradients` and `crosses` have an entry for each equation, and `weights` for each pair of them.
    """

    def __init__(
        self,
        fits: NullFits,
        gradients: list[Array],
        weights: list[Array],
        crosses: list[Array],
        roots: Array,
        tied: bool,
        dtype: type,
    ) -> None:
        self.tied, self.dtype, self._rows, self._n_equations = tied, dtype, fits.rows, len(gradients)
        self._members = [np.flatnonzero(mask) for mask in fits.mask]
        self._pairs = _pairs(range(len(gradients)))
        self._nuisance: list[Array] = [
            np.vstack([(cross[fit, rows] @ roots[fit]).T for cross in crosses]).astype(dtype)
            for fit, rows in enumerate(self._members)
        ]
        self._weights: Array = np.stack([*weights, fits.mask]).astype(dtype)
        self._linear = np.concatenate([np.stack(gradients).astype(dtype), self._weights])
        self._totals = self._weights.sum(axis=2, dtype=float)[:, :, None]

    @classmethod
    def of_margins(cls, fits: NullFits, shared: bool, dtype: type = np.float64) -> "Screen":
        """For a feature in both margins, with the observed information."""
        with np.errstate(all="ignore"):
            derivatives = RowDerivatives(fits.likelihood, fits.parameters, fits.mask)
            gradients = [derivatives.shift_gradient(margin) for margin in (0, 1)]
            weights = [derivatives.shift_information(a, b) for a, b in _pairs((0, 1))]
            crosses = [derivatives.cross_information(margin) for margin in (0, 1)]
        return cls(fits, gradients, weights, crosses, _inverse_roots(fits.information), shared, dtype)

    @classmethod
    def by_outer_products(cls, fits: NullFits, shared: bool, dtype: type) -> list["Screen"]:
        """For a feature in both margins, and in the dependence, with the rows' gradients giving the information."""
        with np.errstate(all="ignore"):
            derivatives = RowDerivatives(fits.likelihood, fits.parameters, fits.mask)
            scores = derivatives.scores()
        counts = np.ones(scores.shape[1]) if fits.likelihood.weights is None else fits.likelihood.weights
        roots = _inverse_roots(scores.transpose(0, 2, 1) * counts @ scores + fits.penalty)
        screens = []
        for target in (BOTH_MARGINS, DEPENDENCE):
            gradients = [derivatives.shift_gradient(equation) for equation in target]
            weights = [a * b * counts for a, b in _pairs(gradients)]
            gradients = [gradient * counts for gradient in gradients]
            crosses = [gradient[:, :, None] * scores for gradient in gradients]
            screens.append(cls(fits, gradients, weights, crosses, roots, shared, dtype))
        return screens

    @classmethod
    def given_terms(cls, fits: NullFits, targets: tuple[Target, ...], dtype: type) -> list["Screen"]:
        """For a feature in each target alone, allowing only for that target's own intercepts and terms."""
        screens = []
        with np.errstate(all="ignore"):
            derivatives = RowDerivatives(fits.likelihood, fits.parameters, fits.mask)
            for target in targets:
                held = fits.likelihood.structure.shift_parameters(target)
                gradients = [derivatives.shift_gradient(margin) for margin in target]
                weights = [derivatives.shift_information(a, b) for a, b in _pairs(target)]
                crosses = [derivatives.cross_information(margin)[:, :, held] for margin in target]
                roots = _inverse_roots(fits.information[:, held[:, None], held])
                screens.append(cls(fits, gradients, weights, crosses, roots, len(target) > 1, dtype))
        return screens

    def prepare(self, raw: Array) -> tuple[Array, Array]:
        """Columns (sides, rows, features, width) near 0 and 1 in size, and the scales they were divided by."""
        raw = raw[:, self._rows]
        if raw.dtype.itemsize == 1:
            x: Array = raw.astype(self.dtype, order="C")
            x -= x.mean(axis=(0, 1))
            return x, np.ones(raw.shape[2:])
        x = np.subtract(raw, raw[0, 0], dtype=np.result_type(raw.dtype, self.dtype), order="C")
        x -= x.mean(axis=(0, 1))
        scale = np.maximum(x.max(axis=(0, 1)), -x.min(axis=(0, 1)))
        scale[scale == 0] = 1
        x /= scale
        return x.astype(self.dtype, copy=False), scale

    def moments(self, x: Array) -> "Moments":
        n_sides, n_rows, n_features, width = x.shape
        n_equations, n_fits = self._n_equations, len(self._members)
        flat = x.reshape(n_sides, n_rows, -1)
        linear = (self._linear.reshape(-1, n_rows) @ flat).reshape(n_sides, -1, n_fits, n_features, width)
        linear = np.moveaxis(linear, -1, 2).astype(float)
        if n_sides == 1:
            squares = self._squares(x[0], x[0], self._weights)
        else:
            pairs = zip(self._weights, [*self._pairs, (0, 0)], strict=True)
            squares = np.concatenate([self._squares(x[a], x[b], weight[None]) for weight, (a, b) in pairs])

        taken = np.empty((len(self._pairs), width, width, n_fits, n_features))
        for fit, (rows, nuisance) in enumerate(zip(self._members, self._nuisance, strict=True)):
            own = flat if len(rows) == n_rows else flat.take(rows, axis=1)
            product = nuisance @ own[0] if n_sides == 1 else nuisance.reshape(2, -1, len(rows)) @ own
            product = product.reshape(n_equations, -1, n_features, width)
            for pair, (a, b) in enumerate(self._pairs):
                taken[pair, :, :, fit] = np.einsum("kfi,kfj->ijf", product[a], product[b])
        score = np.stack([linear[equation % n_sides, equation] for equation in range(n_equations)])
        return Moments(self, score, squares, linear[0, n_equations:], taken)

    @staticmethod
    def _squares(left: Array, right: Array, weights: Array) -> Array:
        """(weights, width, width, fits, features): weighted sums of the columns' products."""
        n_rows, n_features, width = left.shape
        if width == 1:
            sums = weights.reshape(-1, n_rows) @ (left * right)[:, :, 0]
            return sums.reshape(len(weights), 1, 1, -1, n_features).astype(float)
        rows_last, rows_second = (
            np.ascontiguousarray(left.transpose(1, 2, 0)),
            right.transpose(1, 0, 2).copy(),
        )
        sums = np.array([[(rows_last * weight) @ rows_second for weight in by_fit] for by_fit in weights])
        return sums.transpose(0, 3, 4, 1, 2).astype(float)

    def join(self, blocks: Array) -> Array:
        """One matrix over all coefficients, from a block for each pair of equations."""
        if self._n_equations == 1:
            return blocks[0]
        first, cross, second = blocks[:3]
        if self.tied:
            return first + cross + cross.swapaxes(0, 1) + second
        return np.concatenate([np.hstack([first, cross]), np.hstack([cross.swapaxes(0, 1), second])])


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums of a block of features. The weights are each pair of equations', and then 1."""

    screen: Screen
    score: Array  # (equations, width, fits, features)
    squares: Array  # (weights, width, width, fits, features)
    sums: Array  # (weights, width, fits, features)
    taken: Array  # the information that the model's own parameters take

    def step(self) -> Step:
        screen = self.screen
        score = self.score.sum(axis=0) if screen.tied else np.concatenate(list(self.score))
        gross = screen.join(self.squares[:-1])
        information = gross - screen.join(self.taken)
        precision = 1e-4 if screen.dtype == np.float32 else 1e-7
        smallest = precision * np.abs(np.einsum("ii...->i...", gross))
        estimate, pivots = solve(information, score, smallest)
        chi2 = (estimate * score).sum(axis=0)
        return Step(
            estimate, chi2, (pivots != 0).sum(axis=0), pivots.min(axis=0) < 0, score, information, smallest
        )

    def centred(self) -> tuple[Array, Array]:
        """For columns centred within each fit: their own block of the information, and their covariance."""
        totals = self.screen._totals
        mean = self.sums[-1] / totals[-1]
        crossed = self.sums[:, :, None] * mean
        centred = (
            self.squares - crossed - crossed.swapaxes(1, 2) + totals[:, None, None] * (mean[:, None] * mean)
        )
        return self.screen.join(centred[:-1]), centred[-1] / totals[-1]


def solve(matrix: Array, vector: Array, smallest: Array) -> tuple[Array, Array]:
    """Solve by elimination, skipping the columns whose pivot is under `smallest`. Their pivots come back 0."""
    matrix, vector = matrix.copy(), vector.copy()
    pivots, inverse = np.zeros_like(vector), np.zeros_like(vector)
    for i in range(len(vector)):
        pivots[i] = matrix[i, i] * (np.abs(matrix[i, i]) > smallest[i])
        np.divide(1, pivots[i], out=inverse[i], where=pivots[i] != 0)
        factors = matrix[i + 1 :, i] * inverse[i]
        matrix[i + 1 :, i + 1 :] -= factors[:, None] * matrix[i, i + 1 :]
        vector[i + 1 :] -= factors * vector[i]
    for i in reversed(range(len(vector))):
        vector[i] = (vector[i] - (matrix[i, i + 1 :] * vector[i + 1 :]).sum(axis=0)) * inverse[i]
    return vector, pivots
