"""Symmetric matrices in which many strata's baselines meet each other only through the remaining parameters.

Such a matrix has a block on its diagonal for each group of baselines, an edge that joins each block to the rest, and a
corner for that rest. Its algebra costs in proportion to the number of blocks. Without blocks it is an ordinary matrix.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._common import Array

ROUNDING = 1e-13  # relative error of a sum over rows
FLAT = 1e-7  # curvature that is rounding, or a plateau at a copula's limit
_SPARSE_FROM = 400
NO_BLOCKS = np.empty((0, 0), dtype=np.intp)


def compact(matrix: Array) -> Any:
    """For products: as a sparse matrix if it is large and nearly all 0, as under many strata."""
    if len(matrix) < _SPARSE_FROM or 20 * np.count_nonzero(filled := matrix != 0) > matrix.size:
        return matrix
    places = np.flatnonzero(filled)
    return sparse.csr_array((matrix.ravel()[places], np.divmod(places, matrix.shape[1])), matrix.shape)


def _unlinked(information: Array) -> list[Any]:
    """Indices of the squares outside which a large matrix is 0, such as those of two margins that are fitted alone."""
    if len(information) < _SPARSE_FROM:
        return [...]
    n_groups, groups = connected_components(sparse.csr_array(compact(information)), directed=False)
    return [np.ix_(groups == group, groups == group) for group in range(n_groups)]


def is_positive(information: Array) -> bool:
    return not any(lapack.dpotrf(information[part], lower=1)[1] for part in _unlinked(information))


def eigenvalue_range(information: Array) -> tuple[float, float]:
    values = np.concatenate([np.linalg.eigvalsh(information[part]) for part in _unlinked(information)])
    return float(values.min()), float(values.max())


def invert(information: Array) -> tuple[Array, bool]:
    """The inverse of a penalised information, repaired if need be, and whether it was positive definite."""
    inverse = np.zeros(information.shape)
    for part in _unlinked(information):
        factor, failed = lapack.dpotrf(information[part], lower=1)
        if failed:
            values, vectors = np.linalg.eigh(information)
            return vectors / np.maximum(np.abs(values), max(FLAT, ROUNDING * values[-1])) @ vectors.T, False
        lower = lapack.dpotri(factor, lower=1)[0]
        inverse[part] = lower + np.tril(lower, -1).T
    return inverse, True


def inverse_roots(information: Array, least: float = FLAT) -> Array:
    """For each of a stack, R with R R' its inverse. A direction without information is left out."""
    roots = np.empty_like(information)
    for root, matrix in zip(roots, information, strict=True):
        factor, failed = lapack.dpotrf(matrix) if matrix.size else (matrix, True)
        if not failed:
            root[:] = lapack.dtrtri(factor)[0]
        # The sum of squares is at least the inverse of the least eigenvalue. Cholesky's is the cheaper root.
        if failed or not np.vdot(root, root) * least < 1:
            values, vectors = np.linalg.eigh(matrix)
            root[:] = vectors * ((values > least) / np.sqrt(np.maximum(values, max(least, 1e-300))))
    return roots


def made_positive(matrices: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues that Newton's method uses for a stack, the eigenvectors, and whether each was nearly positive.

    Negative eigenvalues change sign, and all are shifted up, as by Levenberg and Marquardt. The shift leads back to the
    crest of a curved ridge, such as strong dependence makes.
    """
    values, vectors = np.linalg.eigh(matrices)
    least, flat = values[:, :1], np.maximum(FLAT, ROUNDING * values[:, -1:])
    modified = np.where(least > flat, values, np.maximum(np.abs(values) + np.abs(least), flat))
    return modified, vectors, (least > -flat)[:, 0]


def _positive_inverses(matrices: Array) -> tuple[Array, bool]:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values, vectors, positive = made_positive(matrices)
        return vectors / values[:, None] @ vectors.swapaxes(1, 2), bool(positive.all())
    return np.linalg.inv(matrices), True


@dataclass(frozen=True, eq=False)
class Arrowhead:
    blocks: Array  # (blocks, width): each one's parameters, padded with -1
    rest: Array  # the other parameters
    diagonal: Array  # (blocks, width, width)
    edge: Array  # (blocks, width, rest)
    corner: Array

    @classmethod
    def of(cls, matrix: Array, blocks: Array) -> "Arrowhead":
        if not len(blocks):
            size = len(matrix)
            return cls(blocks, np.arange(size), np.empty((0, 0, 0)), np.empty((0, 0, size)), matrix)
        rest, real = np.setdiff1d(np.arange(len(matrix)), blocks), (blocks >= 0)[:, :, None]
        diagonal = matrix[blocks[:, :, None], blocks[:, None]] * (real & real.swapaxes(1, 2))
        corner = matrix[np.ix_(rest, rest)]
        return cls(blocks, rest, diagonal, matrix[blocks[:, :, None], rest] * real, corner)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return vector[self.blocks] * (self.blocks >= 0), vector[self.rest]

    def _join(self, in_blocks: Array, in_rest: Array) -> Array:
        real = self.blocks >= 0
        vector = np.empty(np.count_nonzero(real) + len(self.rest))
        vector[self.blocks[real]], vector[self.rest] = in_blocks[real], in_rest
        return vector

    def __matmul__(self, vector: Array) -> Array:
        inner, outer = self._split(vector)
        in_blocks = np.einsum("gij,gj->gi", self.diagonal, inner) + self.edge @ outer
        return self._join(in_blocks, self.corner @ outer + np.einsum("gir,gi->r", self.edge, inner))

    def __add__(self, other: "Arrowhead") -> "Arrowhead":
        parts = self.diagonal + other.diagonal, self.edge + other.edge, self.corner + other.corner
        return Arrowhead(self.blocks, self.rest, *parts)

    def held_still(self, free: Array) -> "Arrowhead":
        """With the identity in the rows and columns of the parameters outside the mask `free`."""
        inner, outer = self._split(free)
        padding = np.eye(inner.shape[1]) * (self.blocks >= 0)[:, None]
        diagonal = np.where(inner[:, :, None] & inner[:, None], self.diagonal, padding)
        corner = np.where(outer[:, None] & outer, self.corner, np.eye(len(outer)))
        return Arrowhead(self.blocks, self.rest, diagonal, self.edge * (inner[:, :, None] & outer), corner)

    def scaled(self, by_row: Array, ridge: float) -> "Arrowhead":
        """With each row multiplied by its factor, and the `ridge` added to the diagonal."""
        inner, outer = self._split(by_row)
        diagonal = (
            inner[..., None] * self.diagonal + ridge * np.eye(inner.shape[1]) * (self.blocks >= 0)[:, None]
        )
        corner = outer[:, None] * self.corner + ridge * np.eye(len(outer))
        return Arrowhead(self.blocks, self.rest, diagonal, inner[..., None] * self.edge, corner)

    def semidefinite(self) -> "Arrowhead":
        """Without the directions of negative curvature, in each block and then in what they leave of the corner."""
        diagonal, edge, taken = self.diagonal, self.edge, np.zeros_like(self.corner)
        if len(self.blocks):
            values, vectors = np.linalg.eigh(diagonal)
            along = vectors.swapaxes(1, 2) @ edge * (values > FLAT)[:, :, None]
            diagonal, edge = (
                vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2),
                vectors @ along,
            )
            taken = np.tensordot(along / np.maximum(values, FLAT)[:, :, None], along, ((0, 1), (0, 1)))
        values, vectors = np.linalg.eigh(self.corner - taken)
        corner = (
            self.corner if values.min(initial=0) >= 0 else taken + vectors * np.maximum(values, 0) @ vectors.T
        )
        return Arrowhead(self.blocks, self.rest, diagonal, edge, corner)

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array, bool]:
        """The blocks' inverses, those times the edge, the Schur complement's inverse, and whether all are positive."""
        if not len(self.blocks):
            return self.diagonal, self.edge, *invert(self.corner)
        padding = np.eye(self.blocks.shape[1]) * (self.blocks < 0)[:, None]
        inverses, positive = _positive_inverses(self.diagonal + padding)
        solved_edge = inverses @ self.edge
        schur = self.corner - np.tensordot(self.edge, solved_edge, ((0, 1), (0, 1)))
        of_rest, also_positive = _positive_inverses(schur[None]) if schur.size else (schur[None], True)
        return inverses, solved_edge, of_rest[0], positive and also_positive

    @property
    def positive(self) -> bool:
        return self._factors[3]

    def solve(self, vector: Array) -> Array:
        """The inverse times `vector`. A matrix that is not positive is repaired first."""
        (inverses, solved_edge, of_rest, _), (inner, outer) = self._factors, self._split(vector)
        in_rest = of_rest @ (outer - np.einsum("gir,gi->r", solved_edge, inner))
        return self._join(np.einsum("gij,gj->gi", inverses, inner) - solved_edge @ in_rest, in_rest)

    def inverse_parts(self, spans: list[slice]) -> Iterator[Array]:
        """The inverse's square for each run of parameters, which lies within one block or within the rest."""
        inverses, solved_edge, of_rest, _ = self._factors
        squares, width = (
            [*(inverses + solved_edge @ of_rest @ solved_edge.swapaxes(1, 2)), of_rest],
            self.blocks.shape[1],
        )
        counts = np.arange(self.blocks.size).reshape(self.blocks.shape)
        owners = self._join(counts // max(width, 1), np.full(len(self.rest), -1)).astype(int)
        places = self._join(counts % max(width, 1), np.arange(len(self.rest))).astype(int)
        for span in spans:
            inside = slice(places[span.start], places[span.stop - 1] + 1)
            yield squares[owners[span.start]][inside, inside]
