"""Standardising columns, and finding those that repeat others."""

from collections.abc import Sequence

import numpy as np

from .._common import Array

# The least share of a standardised column's spread that must be its own. It is above float32's
# rounding, so that a sum of float32 columns is still seen to be their sum.
_TOLERANCE = 1e-6


def center_and_scale(blocks: Sequence[Array], weights: Array, centred: bool) -> tuple[Array, Array]:
    """The weighted mean (or 0) of stacked blocks, and the root mean square about it, which is 0 if constant.

    Each block is summed by itself, so the result is the same to the last bit in either order.
    """
    shares = weights / (weights.sum() * len(blocks))
    low = np.min([block.min(axis=0) for block in blocks], axis=0)
    high = np.max([block.max(axis=0) for block in blocks], axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    center = np.sum([shares @ block for block in blocks], axis=0) if centred else np.zeros(len(size))
    # Squares are taken in units of the largest value, where they neither overflow nor vanish.
    unit = np.where(size > 0, size, 1.0)
    spread = np.sqrt(np.sum([shares @ ((block - center) / unit) ** 2 for block in blocks], axis=0))
    constant = high / unit - low / unit <= 1e-14
    return center, np.where(constant & centred, 0.0, spread * unit)


def independent_columns(matrix: Array, weights: Array, groups: Array) -> Array:
    """Which columns are not spanned by earlier ones and an intercept for each group. Overwrites `matrix`."""
    if matrix.shape[1] == 0:
        return np.zeros(0, dtype=bool)
    shares = weights / weights.sum()
    totals = np.maximum(np.bincount(groups, shares), np.finfo(float).tiny)
    root = np.sqrt(shares)
    for column in matrix.T:
        column -= (np.bincount(groups, shares * column) / totals)[groups]
        column *= root
    n_columns = matrix.shape[1]
    try:
        if (np.diag(np.linalg.cholesky(matrix.T @ matrix)) > 1e-2).all():
            return np.ones(n_columns, dtype=bool)
    except np.linalg.LinAlgError:
        pass
    # The cross-product has lost half the digits, so doubtful cases are settled on the triangular factor.
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    keep = np.zeros(n_columns, dtype=bool)
    basis = np.empty((n_columns, len(triangle)))
    rank = 0
    for position, column in enumerate(triangle.T):
        for _ in range(2):
            column = column - (basis[:rank] @ column) @ basis[:rank]
        if (norm := np.linalg.norm(column)) > _TOLERANCE:
            basis[rank], keep[position] = column / norm, True
            rank += 1
    return keep
