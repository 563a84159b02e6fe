"""How the rows hang together, and what the fit would predict for each unit without it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common import Array
from .._data.sources import blocks
from .._model.model import Model
from .linear import Reduced
from .small import Unreached

_MOST_LEFT_OUT = 50  # rows of a cluster at a time


class Units(NamedTuple):
    """Without `clusters`, a row stands for as many independent subjects as its weight says."""

    weights: Array
    clusters: Array | None
    shares: Array | float = 1.0  # of a subject's information, which its start-stop rows have between them

    @classmethod
    def of(cls, model: Model) -> "Units":
        return cls(
            model.row_weights,
            model.clusters,
            1 / np.bincount(model.clusters)[model.clusters]
            if model.margins.episodes and model.clusters is not None
            else 1.0,
        )

    @property
    def precisions(self) -> Array:
        return self.weights * self.shares

    def noise(
        self, margins: Sequence[Reduced], responses: Array, residuals: Array
    ) -> tuple[Array, Unreached]:
        """The products for `Variances`, with the `residuals`' correlation within clusters, and the rest of the noise.

        `responses` are (margins, rows), and weighted as the bases are.
        """
        basis, roots = np.hstack([margin.basis for margin in margins]), np.sqrt(self.weights)
        if self.clusters is None:
            products, total = basis.T @ basis, self.weights.sum()
            n_units = total
        else:
            sums = sparse.csr_array((roots, (self.clusters, np.arange(len(roots)))))
            within, apart, together = (
                self._correlation(residuals * np.sqrt(self.shares)),
                basis * roots[:, None],
                sums @ basis,
            )
            products = (1 - within) * apart.T @ apart + within * together.T @ together
            total, n_units = self.weights.sum(), len(together)
        rank = max(margin.basis.shape[1] + margin.unshrunk.shape[1] for margin in margins)
        reached = np.trace(products) * rank / max(len(products), 1)
        if n_units - rank < 0.5 or total - reached < 0.5:
            return products, Unreached(0, np.eye(len(margins)))
        rest = np.array(
            [
                z - m.unshrunk @ (z @ m.unshrunk) - m.basis @ (z @ m.basis)
                for m, z in zip(margins, responses, strict=True)
            ]
        )
        return products, Unreached(n_units - rank, rest @ rest.T / (total - reached))

    def _correlation(self, residuals: Array) -> float:
        assert self.clusters is not None
        weighted = self.weights * (residuals - np.average(residuals, 1, self.weights)[:, None])
        crossed = sum(
            (np.bincount(self.clusters, values) ** 2).sum() - values @ values for values in weighted
        )
        pairs = (np.bincount(self.clusters, self.weights) ** 2).sum() - self.weights @ self.weights
        variance = (weighted**2 / self.weights).sum() / self.weights.sum()
        return float(np.clip(crossed / (pairs * variance), 0, 0.99)) if pairs > 1e-9 else 0.0

    def own_pull(
        self, margins: Sequence[Reduced], of_small: Array, of_large: Array, residuals: Array
    ) -> Array:
        """By how much each unit drew the fit towards itself. It is weighted, as the (margins, rows) `residuals` are.

        The two matrices add up to the derivative of the reduced responses' fitted values. The part that is due to the
        large effects holds only nearby, so it counts to first order and at most doubles a residual.
        """
        pull = np.zeros(residuals.shape)
        for rows in self._groups(len(of_small)):
            bases = [margin.basis[rows] for margin in margins]
            small, large = (self._leverages(rows, bases, part) for part in (of_small, of_large))
            restore, own = (
                np.linalg.inv(np.eye(small.shape[1]) - small),
                np.hstack(list(residuals[:, rows]))[..., None],
            )
            large = restore @ large
            large /= np.maximum(np.linalg.norm(large, axis=(1, 2), keepdims=True), 1)
            found = restore @ own + large @ restore @ own - own
            pull[:, rows] = found.reshape(len(rows), len(margins), -1).swapaxes(0, 1)
        return pull

    def _leverages(self, rows: Array, bases: list[Array], smoother: Array) -> Array:
        """A matrix for each unit, over its rows in one margin and then in the other."""
        cuts = [bases[0].shape[2]][: len(bases) - 1]
        moved = [
            np.tensordot(basis, part, 1) for basis, part in zip(bases, np.split(smoother, cuts), strict=True)
        ]
        found = np.block(
            [
                [part @ b.swapaxes(1, 2) for b, part in zip(bases, np.split(m, cuts, 2), strict=True)]
                for m in moved
            ]
        )
        # Of a row with a frequency, one subject is left out.
        return found if self.clusters is not None else found / np.maximum(self.weights[rows], 1)[..., None]

    def _groups(self, width: int) -> list[Array]:
        """(units, rows in each), for units of one size at a time."""
        codes = np.arange(len(self.weights))
        if self.clusters is not None:
            rank = np.argsort(np.argsort(self.clusters, kind="stable"))
            piece = (rank - np.searchsorted(np.sort(self.clusters), self.clusters)) // _MOST_LEFT_OUT
            codes = np.unique(self.clusters * len(codes) + piece, return_inverse=True)[1]
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        groups = [order[sizes[codes[order]] == size].reshape(-1, size) for size in np.unique(sizes)]
        return [rows[some] for rows in groups for some in blocks(len(rows), rows.shape[1] * width)]
