"""How much of its own score each independent unit, a row or a cluster, has had fitted away.

In a basis in which the penalised information is the identity, a unit's own information has eigenvalues from 0 to 1.
These are its leverages. Along an axis with leverage h, the fit leaves 1 - h of the variance of the unit's score. So
where one unit alone determines a coefficient, a plain sandwich sees no variance at all.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._data.sources import BLOCK_CELLS
from .._model.likelihood import Likelihood
from .._model.predictors import LEVELS, Predictor
from .._model.row_derivatives import RowDerivatives

# Under this sum of leverages, a unit changes no standard error or quantile of t by more than about half a percent.
_NEGLIGIBLE = 0.005


class Leverages(NamedTuple):
    """Of some units with equally many rows."""

    units: Array  # their places in the chunk
    values: Array  # (units, axes)
    axes: Array  # (units, axes, basis), orthonormal


def whole_units(likelihood: Likelihood) -> Iterator[tuple[Likelihood, Array, Array]]:
    """Chunks of rows that split no cluster, each with its units' sizes and the parameters that it reads.

    A unit's rows are adjacent. Among many strata, a chunk holds only one, which keeps its algebra small.
    """
    n_rows, n_parameters, stratified = (
        likelihood.n_rows,
        likelihood.structure.n_parameters,
        len(likelihood.blocks),
    )
    units, strata = likelihood.clusters, np.zeros(n_rows, dtype=np.intp)
    units = np.arange(n_rows) if units is None else units
    if stratified:
        levels = (likelihood.parts[0][1].designs[level].columns for level in LEVELS)
        strata[units] = (max(levels, key=np.size) != 0).argmax(axis=1)
    sizes = np.bincount(units)
    by_unit = np.lexsort((sizes, strata[: len(sizes)]))
    sizes, order = sizes[by_unit], np.argsort(np.argsort(by_unit)[units], kind="stable")
    starts = np.append(0, np.cumsum(sizes))
    step = max(BLOCK_CELLS // (len(Predictor) * n_parameters * 4), 256)
    changes = np.flatnonzero(np.diff(strata[by_unit], append=-1)) + 1
    cuts = np.union1d(np.searchsorted(starts, np.arange(0, n_rows, step)), changes)
    for first, stop in pairwise(cuts):
        whole = likelihood.clusters is None and stop - first == n_rows and not stratified
        chunk = likelihood if whole else likelihood.take(order[starts[first] : starts[stop]])
        read = (own[columns.any(axis=0)] for _, part in chunk.parts for columns, own in part.designs)
        yield (
            chunk,
            sizes[first:stop],
            np.unique(np.concatenate([*read])) if stratified else np.arange(n_parameters),
        )


def leverages(rows: RowDerivatives, basis: Array, sizes: Array, weights: Array | None) -> Iterator[Leverages]:
    """Of the units that have any to speak of. `basis` is (parameters, basis), and `weights` are the rows'."""
    changes, curvatures = rows.information_factors(basis)
    curvatures = curvatures if weights is None else curvatures * weights[:, None, None]
    starts = np.append(0, np.cumsum(sizes))
    diagonals = np.einsum("rpp->rp", curvatures) * np.einsum("rpk,rpk->rp", changes, changes)
    notable = np.add.reduceat(np.abs(diagonals).sum(axis=1), starts[:-1]) > _NEGLIGIBLE
    for size in np.unique(sizes[notable]):
        units = np.flatnonzero(notable & (sizes == size))
        members, shape = starts[units, None] + np.arange(size), (len(units), -1, basis.shape[1])
        a, b = changes[members].reshape(shape), (curvatures[members] @ changes[members]).reshape(shape)
        # A few rows span far fewer directions than there are parameters.
        span = np.linalg.qr(a.swapaxes(1, 2))[0]
        values, turns = np.linalg.eigh((a @ span).swapaxes(1, 2) @ (b @ span))
        # A row's observed information need not be positive.
        yield Leverages(units, values.clip(0, 1), (span @ turns).swapaxes(1, 2))
