"""Both margins' working responses as one linear model, on no more rows than the columns' rank.

An *effect* is a feature together with a *pattern*: it acts on one margin, or on both alike, or on both in opposite
ways. A feature's coefficients are the sum of its effects. Each pattern has a prior of its own, and through these a
feature's evidence in one margin informs the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._common import Array

PATTERNS = {1: np.ones((1, 1)), 2: np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])}
_NEGLIGIBLE = 1e-10  # as a share of the largest squared singular value


class Reduced(NamedTuple):
    """One margin's weighted columns, less what its unshrunk terms explain, are ``basis @ columns``."""

    unshrunk: Array  # an orthonormal basis too
    basis: Array
    columns: Array

    @classmethod
    def of(cls, columns: Array, unshrunk: Array, roots: Array) -> "Reduced":
        unshrunk, x = linalg.orth(unshrunk * roots[:, None]), columns * roots[:, None]
        x -= unshrunk @ (unshrunk.T @ x)
        wide = x.shape[1] > len(x)
        driver = "evd" if min(x.shape) > 1 else None  # SciPy 1.12's fails on a single number
        squares, axes = linalg.eigh(x @ x.T if wide else x.T @ x, driver=driver, overwrite_a=True)
        kept = squares > _NEGLIGIBLE * max(squares[-1], roots @ roots)
        lengths, axes = np.sqrt(squares[kept]), axes[:, kept]
        if wide:
            return cls(unshrunk, axes, axes.T @ x)
        return cls(unshrunk, x @ (axes / lengths), (axes * lengths).T)


@dataclass(frozen=True, eq=False)
class Effects:
    """They are numbered pattern by pattern. A vector over the reduced rows has one margin's after the other's."""

    columns: Sequence[Array]  # by margin: (reduced rows, features)
    patterns: Array  # (patterns, margins): how one unit of effect moves each margin's response
    allowed: Array  # (patterns, features)

    @cached_property
    def margin_of(self) -> Array:
        return np.repeat(np.arange(len(self.columns)), [len(part) for part in self.columns])

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(0, len(self.columns[0])), slice(len(self.columns[0]), None)][: len(self.columns)]

    def pattern_of(self, effects: Array) -> Array:
        return effects // self.allowed.shape[1]

    def take(self, effects: Array) -> Array:
        """(reduced rows, effects)."""
        pattern, feature = np.divmod(effects, self.allowed.shape[1])
        return np.vstack([x[:, feature] * self.patterns[pattern, v] for v, x in enumerate(self.columns)])

    def products(self, vectors: Array) -> Array:
        """(patterns, features, ...): the products of `vectors` with each effect's column."""
        by_margin = [x.T @ vectors[span] for x, span in zip(self.columns, self.spans, strict=True)]
        found = np.tensordot(self.patterns, np.array(by_margin), 1)
        return found * self.allowed.reshape(self.allowed.shape + (1,) * (vectors.ndim - 1))

    def by_margin(self, values: Array) -> Array:
        """(margins, features, ...), from the (patterns, features, ...) values of the effects."""
        return np.tensordot(self.patterns.T, values, 1)

    def fitted(self, values: Array) -> Array:
        return np.concatenate([x @ b for x, b in zip(self.columns, self.by_margin(values), strict=True)])

    def precisions(self, inverse: Array) -> Array:
        """(patterns, features): of each effect alone, given the `inverse` covariance of the responses."""
        found = np.zeros(self.allowed.shape)
        for u, v in combinations_with_replacement(range(len(self.columns)), 2):
            block = inverse[self.spans[u], self.spans[v]]
            # Without clusters, margins of the same columns leave only a diagonal, and then no product is needed.
            left, right, diagonal = self.columns[u], self.columns[v], np.diag(block)
            if (
                left is right
                and np.abs(block - np.diag(diagonal)).max(initial=0) <= 1e-11 * np.abs(inverse).max()
            ):
                sums = np.einsum("ij,i,ij->j", left, diagonal, right)
            else:
                sums = np.einsum("ij,ij->j", left, block @ right)
            found += np.outer(self.patterns[:, u] * self.patterns[:, v] * (1 + (u != v)), sums)
        return found.clip(0) * self.allowed

    def grams(self) -> list[Array]:
        """For each pattern, the products of the rows over its features. Patterns with the same features share one."""
        found: dict[bytes, Array] = {}
        for mask in self.allowed:
            if mask.tobytes() not in found:
                parts = [x if mask.all() else x[:, mask] for x in self.columns]
                found[mask.tobytes()] = np.block([[left @ right.T for right in parts] for left in parts])
        return [found[mask.tobytes()] for mask in self.allowed]
