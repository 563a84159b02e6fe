"""A score test whose variance takes every row for an ordinary one, as an analysis of variance does.

The outer product measures each direction of a feature against its own rows' derivatives. In a level of a few rows these
are often small and all pull one way, which looks like an effect, and over many levels that adds up. A pooled variance
has no such fault. It fails where a few derivatives are huge, so a feature of several columns must pass both tests.
"""

from typing import Any

import numpy as np

from .._common import Array
from .._model.arrowhead import inverse_roots
from .._model.batch import NullFits
from .._model.predictors import SHIFTED
from .sandwich import cluster_sums
from .score_test import ScoreTest


class PooledTest(ScoreTest):
    def __init__(
        self,
        fits: NullFits,
        equations: tuple[int, ...],
        shared: bool = False,
        nuisance: Array | slice = slice(None),
        dtype: type = np.float64,
    ) -> None:
        self._open(fits, equations, shared, dtype, robust=False)
        counts = fits.mask * self._counts
        gradients = np.array([fits.derivatives.shift_gradient(e) for e in range(len(SHIFTED))])
        products = np.einsum("afr,bfr,fr->abf", gradients, gradients, counts) / counts.sum(axis=1)
        designs, self._projections = _covariates(fits, nuisance), []
        for fit, rows in enumerate(self._members):
            inside = designs[:, rows]
            crosses = np.tensordot(products[:, :, fit], inside, 1).swapaxes(1, 2) * self._counts[rows]
            root = inverse_roots((crosses @ inside).sum(axis=0)[None])[0]
            self._projections.append(np.vstack([root.T @ crosses[e] for e in equations]).astype(dtype))
        curvatures = [products[equations[a], equations[b], :, None] * fits.mask for a, b in self._pairs]
        self._weigh(list(gradients[list(equations)]), curvatures)

    def divisors(self, x: Array) -> Array:
        """(effects, fits, features): of the statistics, for the model's size and for the design."""
        return self.inflation()[:, :, None] * self._design_effect(x)

    def _design_effect(self, x: Array) -> Array:
        """(fits, features): by how much clusters and sampling weights raise the scores' variance, as in Kish (1965)."""
        clusters, found = self.fits.likelihood.clusters, np.ones((len(self.fits), x.shape[2]))
        for fit, rows in enumerate(self._members) if clusters is not None else ():
            sums, weights = cluster_sums(np.asarray(clusters)[rows]), self._counts[rows]
            pulls = self._linear[: len(self.equations), fit, rows].T.astype(float)
            columns = (x[:, rows] - x[:, rows].mean(axis=1, keepdims=True)).transpose(1, 2, 0, 3)
            columns = columns.reshape(len(rows), x.shape[2], -1) * weights[:, None, None]
            # What rows of one cluster have in common, over what they would if they were copies.
            of_pulls, of_copies = (_in_common(sums, a[:, None]) for a in (pulls, weights[:, None]))
            alike = of_pulls / of_copies * _in_common(sums, columns) if of_copies > 1e-9 else 0
            by_rows = (pulls**2).sum() / max((pulls**2 / weights[:, None]).sum(), 1e-300)
            found[fit] = by_rows * (1 + np.maximum(alike, 0))
        return found


def _in_common(sums: Any, values: Array) -> Array:
    """Of (rows, features, columns): the products of different rows within clusters, over the rows' squares."""
    totals = (sums @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    squares = (values**2).sum(axis=(0, 2))
    return ((totals**2).sum(axis=(0, 2)) - squares) / np.maximum(squares, 1e-300)


def _covariates(fits: NullFits, nuisance: Array | slice) -> Array:
    """(equations, rows, parameters): the columns of the intercepts and terms among the `nuisance`."""
    structure, designs = fits.likelihood.structure, fits.likelihood.parts[0][1].designs
    margins = tuple(margin for margin, baselines in enumerate(structure.baselines) if baselines)
    kept = np.union1d(structure.shift_parameters(margins), structure.equation_parameters[-1])
    kept = np.intersect1d(kept, np.arange(structure.n_parameters)[nuisance])
    found = np.zeros((len(SHIFTED), fits.likelihood.n_rows, len(kept)))
    for spread, predictor in zip(found, SHIFTED, strict=True):
        columns, parameters = designs[predictor]
        used = np.isin(parameters, kept)
        spread[:, np.searchsorted(kept, parameters[used])] = columns[:, used]
    return found
