"""The one score test: of many candidate columns at once, from fits without them, by a few matrix products.

A candidate x enters an equation as a shift. If g holds the rows' derivatives in that shift, its score is
U = x'g. Its efficient information is what the model's parameters leave: I = I_xx - I_xb I_bb^-1 I_bx. The
statistic is U' I^-1 U, and I^-1 U is one Newton step towards the coefficient.

Arrays of small matrices have the matrices' axes first and (fits, features) last, so that each step of
their algebra is one long vector operation.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._common import Array
from .._model.arrowhead import inverse_roots
from .._model.batch import NullFits
from .chisquare import one_degree
from .sandwich import cluster_sums, outer_products


@dataclass(frozen=True, eq=False)
class ScoreStatistics:
    """A feature's coefficients are its columns in the first equation, then in the second."""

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


def version(columns: Any, margin: int) -> Any:
    """What a margin reads of a feature, which has one version unless it is split by margin."""
    return columns[margin if len(columns) > 1 else 0]


def _pairs(items: Iterable[Any]) -> list[tuple[Any, Any]]:
    return list(combinations_with_replacement(items, 2))


def _whiten(fits: NullFits, nuisance: Array | slice) -> tuple[Array, list[Array]]:
    """The inverse roots of the scores' outer products, and by fit the (parameters, rows) scores times that root."""
    weights, roots, whitened = fits.likelihood.weights, [], []
    for scores, mask in zip(fits.row_scores, fits.mask, strict=True):
        inside = scores.T[nuisance].compress(mask, axis=1)
        information = outer_products(inside.T, None if weights is None else weights[mask])
        roots.append(inverse_roots((information + fits.penalty[nuisance][:, nuisance])[None])[0])
        whitened.append(roots[-1].T @ inside)
    return np.array(roots), whitened


def _deviations(fits: NullFits, subsamples: Array) -> tuple[Array, Array]:
    """The root of each mask's share of the rows, and what takes the rows' scores to its own excess, over that root."""
    counts = np.ones(subsamples.shape[1]) if fits.likelihood.weights is None else fits.likelihood.weights
    shares = (subsamples @ counts / counts.sum())[:, None]
    return np.sqrt(shares), (subsamples - shares) * counts / np.sqrt(shares)


def estimates_on(fits: NullFits, subsamples: Array) -> Array:
    """Those of refits on these masks, to first order, and scaled as by `ScoreTest.scores_on`."""
    (root, deviations), roots = _deviations(fits, subsamples), inverse_roots(fits.information)[0]
    return root * fits.parameters + deviations @ fits.row_scores[0] @ roots @ roots.T


class ScoreTest:
    """For candidates in one equation or several, which if `shared` have the same coefficients.

    The information is the observed one, or by `outer_product` that of the rows' scores, which is never
    negative. If it is `robust`, each candidate's sandwich variance takes its place. `nuisance` lists the model's
    parameters to allow for, if not all. A test that is `like` this one in all but its equations lends its work.
    """

    _roots: Array

    def __init__(
        self,
        fits: NullFits,
        equations: tuple[int, ...],
        shared: bool = False,
        *,
        outer_product: bool = False,
        robust: bool = False,
        nuisance: Array | slice = slice(None),
        dtype: type = np.float64,
        like: "ScoreTest | None" = None,
    ) -> None:
        self._open(fits, equations, shared, dtype, robust)
        gradients = [fits.derivatives.shift_gradient(equation) for equation in equations]
        by_rows, self._nuisance = outer_product and not robust, nuisance
        with np.errstate(all="ignore"):
            if outer_product or robust:
                curvatures = [a * b for a, b in _pairs(gradients)]
            else:
                curvatures = [fits.derivatives.shift_information(a, b) for a, b in _pairs(equations)]
            # By fit: the matrix that takes a candidate to I_bb^-1/2 I_bx, for one equation after the other.
            self._projections: list[Array] = []
            if by_rows:
                self._roots, whitened = (like._roots, like._whitened) if like else _whiten(fits, nuisance)
                self._whitened: list[Array] = whitened
            else:
                self._roots = inverse_roots(fits.information[:, nuisance][:, :, nuisance])
                crosses = [fits.derivatives.cross_information(equation) for equation in equations]
            for fit, rows in enumerate(self._members):
                if by_rows:
                    parts = [whitened[fit] * gradient[fit, rows] for gradient in gradients]
                else:
                    parts = [
                        self._roots[fit].T @ cross[fit].T[nuisance].take(rows, axis=1) for cross in crosses
                    ]
                self._projections.append((np.vstack(parts) * self._counts[rows]).astype(dtype, copy=False))
        self._weigh(gradients, curvatures)

    def _open(
        self, fits: NullFits, equations: tuple[int, ...], shared: bool, dtype: type, robust: bool
    ) -> None:
        self.fits, self.equations, self.shared, self.dtype = fits, equations, shared, dtype
        self.robust = robust
        self._members = [np.flatnonzero(mask) for mask in fits.mask]
        self._pairs = _pairs(range(len(equations)))
        weights = fits.likelihood.weights
        self._counts = np.ones(fits.likelihood.n_rows) if weights is None else weights

    def _weigh(self, gradients: list[Array], curvatures: list[Array]) -> None:
        fits, counts, dtype = self.fits, self._counts, self.dtype
        self._weights: Array = (np.stack([*curvatures, fits.mask]) * counts).astype(dtype)
        self._linear = np.concatenate([(np.stack(gradients) * counts).astype(dtype), self._weights])
        self._totals = self._weights.sum(axis=2, dtype=float)[:, :, None]

    def projections(self, fit: int) -> Array:
        """(equations, parameters, rows): what takes a column to the root of the information that it loses."""
        return self._projections[fit].reshape(len(self.equations), -1, len(self._members[fit]))

    def statistics(self, x: Array) -> ScoreStatistics:
        """`x` is (versions, rows, features, width): one version for all equations, or one for each."""
        return self.moments(x).statistics()

    def robust_chi2(self, x: Array) -> Array:
        """The generalised score statistic (Boos, 1992): with a sandwich, it holds under a wrong model too."""
        found = self.statistics(x)
        return (solve(self.meat(x), found.score, found.smallest)[0] * found.score).sum(axis=0)

    def meat(self, x: Array) -> Array:
        """(coefficients, coefficients, fits, features): the covariance of the efficient scores, by cluster if any."""
        meats = []
        for rows, projection, (of_shifts, of_model) in zip(
            self._members, self._projections, self._by_unit, strict=True
        ):
            efficient = []
            for number, part in enumerate(np.split(projection, len(self.equations))):
                columns = version(x, number)[rows].reshape(len(rows), -1)
                totals = of_shifts[number] @ columns - of_model @ (part @ columns)
                efficient.append(totals.reshape(-1, *x.shape[2:]))
            scores = sum(efficient) if self.shared else np.concatenate(efficient, axis=2)
            meats.append(np.einsum("ufi,ufj->ijf", scores, scores))
        return np.stack(meats, axis=2).astype(float)

    @cached_property
    def _by_unit(self) -> list[tuple[list[Any], Array]]:
        """By fit: what takes a column to each independent unit's score in each equation, and the model's scores."""
        likelihood, found = self.fits.likelihood, []
        for fit, rows in enumerate(self._members):
            weights = np.ones(len(rows)) if likelihood.weights is None else likelihood.weights[rows]
            if likelihood.clusters is None:
                units, weights = np.arange(len(rows)), np.sqrt(weights)
            else:
                units = np.unique(likelihood.clusters[rows], return_inverse=True)[1]
            gradients = [
                self.fits.derivatives.shift_gradient(equation)[fit, rows] for equation in self.equations
            ]
            of_model = cluster_sums(units, weights) @ (
                self.fits.row_scores[fit, rows][:, self._nuisance] @ self._roots[fit]
            )
            of_shifts = [
                cluster_sums(units, (weights * gradient).astype(self.dtype)) for gradient in gradients
            ]
            found.append((of_shifts, of_model.astype(self.dtype)))
        return found

    def inflation(self) -> Array:
        """(effects, fits): the variance of an unrelated feature's score, over the variance that this test gives it.

        Each parameter of the model takes information from a candidate but leaves the rows' derivatives as large
        as they were, so with many parameters the statistic is too large. In least squares this is n / (n - k).
        """
        n_equations, n_fits = len(self.equations), len(self._members)
        ties = np.ones((1, n_equations)) if self.shared else np.eye(n_equations)
        if self.robust:
            return np.ones((len(ties), n_fits))
        gradients = np.tensordot(ties, [self.fits.derivatives.shift_gradient(e) for e in self.equations], 1)
        real = (gradients**2 * self._weights[-1]).sum(axis=2)
        gross = np.einsum("eef->ef", self.join(self._totals[:-1, None, None, :, 0]))
        taken = np.empty((len(ties), n_fits))
        for fit, projection in enumerate(self._projections):
            taken[:, fit] = ((ties @ projection.reshape(n_equations, -1)) ** 2).sum(axis=1)
        return np.divide(
            real, gross - taken, out=np.ones_like(real), where=(gross > taken) & (real > 0)
        ).clip(1)

    def scores_on(self, subsamples: Array, score: Array, x: Array) -> Array:
        """In place of one fit's `score`: the efficient scores that refits on these masks would give, to first order.

        They are scaled to the information of all rows.
        """
        root, deviations = _deviations(self.fits, subsamples)
        of_model = (deviations @ self.fits.row_scores[0][:, self._nuisance] @ self._roots[0]).astype(
            self.dtype
        )
        moves = []
        for number, (equation, part) in enumerate(zip(self.equations, self.projections(0), strict=True)):
            columns = version(x, number).reshape(x.shape[1], -1)
            of_shifts: Array = (deviations * self.fits.derivatives.shift_gradient(equation)).astype(
                self.dtype
            )
            moves.append((of_shifts @ columns - of_model @ (part @ columns)).reshape(-1, *x.shape[2:]))
        return root * score + np.moveaxis(np.array(moves), -1, 1)

    def in_place_of(
        self, held: list[slice], estimates: Array, x: Array, added: ScoreStatistics
    ) -> tuple[Array, Array]:
        """Compare candidates with terms of one width, whose parameters are `held`, by the quadratic around one fit.

        `added` has the candidates' statistics beside those terms, in a test of one effect. Gives how much larger each
        one's statistic is in a term's place, and the share of the term's that it recovers. Both are (terms, features),
        or have a row for each of the `estimates` of one term.
        """
        places = np.array([np.arange(where.start, where.stop) for where in held])
        roots = self._roots[0][places]
        whitening = inverse_roots(roots @ roots.swapaxes(1, 2), 0).swapaxes(1, 2)
        z = np.einsum("thk,etk->het", whitening, estimates[:, places]).reshape(places.shape[1], -1)
        parts = enumerate(self.projections(0))
        products = sum(np.tensordot(whitening @ roots @ part, version(x, e), 1) for e, part in parts)
        overlap = np.transpose(products, (1, 3, 0, 2))
        # Without the term, a candidate gets back the score and the information that it took.
        returned, statistic = np.einsum("hwfc,hf->wfc", overlap, z), (z**2).sum(axis=0)[:, None]
        information = added.information + np.einsum("hvfc,hwfc->vwfc", overlap, overlap)
        estimate, pivots = solve(information, added.score + returned, added.smallest)
        chi2, valid = (
            (estimate * (added.score + returned)).sum(axis=0),
            (pivots.min(axis=0) >= 0) & pivots.any(axis=0),
        )
        gain = one_degree(chi2, (pivots != 0).sum(axis=0)) - one_degree(statistic, len(z))
        recovered = (solve(information, returned, added.smallest)[0] * returned).sum(axis=0)
        return np.where(valid, gain, -np.inf), np.where(valid, recovered, 0) / np.maximum(statistic, 1e-300)

    def prepare(self, raw: Array) -> tuple[Array, Array]:
        """Columns (versions, rows, features, width) near 0 and 1 in size, and the scales they were divided by."""
        raw = raw[:, self.fits.rows]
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
        n_versions, n_rows, n_features, width = x.shape
        n_equations, n_fits = len(self.equations), len(self._members)
        flat = x.reshape(n_versions, n_rows, -1)
        linear = (self._linear.reshape(-1, n_rows) @ flat).reshape(n_versions, -1, n_fits, n_features, width)
        linear = np.moveaxis(linear, -1, 2).astype(float)
        if n_versions == 1:
            squares = self._squares(x[0], x[0], self._weights)
        else:
            pairs = zip(self._weights, [*self._pairs, (0, 0)], strict=True)
            squares = np.concatenate([self._squares(x[a], x[b], weight[None]) for weight, (a, b) in pairs])

        taken = np.empty((len(self._pairs), width, width, n_fits, n_features))
        for fit, (rows, projection) in enumerate(zip(self._members, self._projections, strict=True)):
            inside = flat if len(rows) == n_rows else flat.take(rows, axis=1)
            product = (
                projection @ inside[0] if n_versions == 1 else projection.reshape(2, -1, len(rows)) @ inside
            )
            product = product.reshape(n_equations, -1, n_features, width)
            for pair, (a, b) in enumerate(self._pairs):
                taken[pair, :, :, fit] = np.einsum("kfi,kfj->ijf", product[a], product[b])
        score = np.stack([version(linear, equation)[equation] for equation in range(n_equations)])
        return Moments(
            self, score, squares, linear[0, n_equations:], taken, self.meat(x) if self.robust else None
        )

    @staticmethod
    def _squares(left: Array, right: Array, weights: Array) -> Array:
        """(weights, width, width, fits, features): weighted sums of the columns' products."""
        n_rows, n_features, width = left.shape
        if width == 1:
            sums = weights.reshape(-1, n_rows) @ (left * right)[:, :, 0]
            return sums.reshape(len(weights), 1, 1, -1, n_features).astype(float)
        rows_last, rows_second = left.transpose(1, 2, 0).copy(), right.transpose(1, 0, 2).copy()
        sums = np.array([[(rows_last * weight) @ rows_second for weight in by_fit] for by_fit in weights])
        return sums.transpose(0, 3, 4, 1, 2).astype(float)

    def join(self, blocks: Array) -> Array:
        """One matrix over all coefficients, from a block for each pair of equations."""
        if len(self.equations) == 1:
            return blocks[0]
        upper, numbers = dict(zip(self._pairs, blocks, strict=False)), range(len(self.equations))
        grid = [[upper[a, b] if a <= b else upper[b, a].swapaxes(0, 1) for b in numbers] for a in numbers]
        if self.shared:
            return np.sum(grid, axis=(0, 1))
        return np.concatenate([np.hstack(row) for row in grid])


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted sums of a block of features. The weights are each pair of equations', and then 1."""

    test: ScoreTest
    score: Array  # (equations, width, fits, features)
    squares: Array  # (weights, width, width, fits, features)
    sums: Array  # (weights, width, fits, features)
    taken: Array  # the information that the model's parameters take
    meat: Array | None

    def efficient(self) -> tuple[Array, Array]:
        """The score and the information."""
        score = self.score.sum(axis=0) if self.test.shared else np.concatenate(list(self.score))
        if self.meat is not None:
            return score, self.meat
        return score, self.test.join(self.squares[:-1]) - self.test.join(self.taken)

    def statistics(self) -> ScoreStatistics:
        (score, information), precision = self.efficient(), 1e-4 if self.test.dtype == np.float32 else 1e-7
        smallest = precision * np.abs(np.einsum("ii...->i...", self.test.join(self.squares[:-1])))
        estimate, pivots = solve(information, score, smallest)
        chi2 = (estimate * score).sum(axis=0)
        return ScoreStatistics(
            estimate, chi2, (pivots != 0).sum(axis=0), pivots.min(axis=0) < 0, score, information, smallest
        )

    def relative_information(self) -> Array:
        """(effects, fits, features): a feature's gross information, over that of one that varies in ordinary rows."""
        (information, covariance), usual = self.centred(), self.test.join(self.test._totals[:-1, None, None])
        by_effect = np.einsum("ii...->i...", information).reshape(
            len(usual), len(covariance), *covariance.shape[2:]
        )
        expected = np.einsum("ii...->i...", usual) * np.einsum("ii...->...", covariance)
        return np.divide(by_effect.sum(axis=1), expected, out=np.ones_like(expected), where=expected > 0)

    def centred(self) -> tuple[Array, Array]:
        """For columns centred within each fit: their own block of the information, and their covariance."""
        totals = self.test._totals
        mean = self.sums[-1] / totals[-1]
        crossed = self.sums[:, :, None] * mean
        centred = (
            self.squares - crossed - crossed.swapaxes(1, 2) + totals[:, None, None] * (mean[:, None] * mean)
        )
        return self.test.join(centred[:-1]), centred[-1] / totals[-1]


def solve(matrix: Array, vector: Array, smallest: Array) -> tuple[Array, Array]:
    """Solve by elimination, skipping the columns whose pivot is under `smallest`. Their pivots come back 0."""
    matrix, vector = matrix.copy(), vector.copy()
    pivots, inverse = np.zeros((2, *matrix.shape[1:]))
    for i in range(len(vector)):
        pivots[i] = matrix[i, i] * (np.abs(matrix[i, i]) > smallest[i])
        np.divide(1, pivots[i], out=inverse[i], where=pivots[i] != 0)
        factors = matrix[i + 1 :, i] * inverse[i]
        matrix[i + 1 :, i + 1 :] -= factors[:, None] * matrix[i, i + 1 :]
        vector[i + 1 :] -= factors * vector[i]
    for i in reversed(range(len(vector))):
        vector[i] = (vector[i] - (matrix[i, i + 1 :] * vector[i + 1 :]).sum(axis=0)) * inverse[i]
    return vector, pivots
