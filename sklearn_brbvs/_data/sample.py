"""How the rows of X stand for subjects: their weights and their clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import one_of, per_row
from .._common import Array, rows_at_fault
from .._messages import value_error
from .target.clusters import MOST_PARTNERS

_MOST_WRITTEN_OUT = 1_000_000
_ROUND_OFF = 1e-6  # allows for single precision
WEIGHT_MEANINGS = {
    "frequency": "The weights were read as frequency weights, which count subjects.",
    "sampling": "The weights were read as sampling weights, whose scale means nothing.",
}


@dataclass(frozen=True, eq=False)
class Sample:
    """`weights` and `clusters` are those of `rows`, the rows that count. None stands for all, or for none."""

    rows: Array | None = None
    weights: Array | None = None
    clusters: Array | None = None  # codes from 0. A row with a sampling weight is a cluster of its own
    weight_type: str | None = None  # what the weights were read as, if there are any

    @classmethod
    def read(
        cls, n_rows: int, sample_weight: Any = None, cluster: Any = None, weight_type: str = "auto"
    ) -> "Sample":
        """Call it once, on all the rows: a subsample's weights could be whole by chance."""
        rows, weights = read_weights(sample_weight, n_rows)
        clusters, weight_type = read_clusters(cluster, n_rows), read_weight_type(weight_type)
        if weights is not None and weight_type == "auto":
            weight_type = (
                "frequency" if are_counts(row_weights(sample_weight, n_rows), clusters) else "sampling"
            )
        if clusters is not None and rows is not None:
            clusters = pd.factorize(clusters[rows])[0]
        if weight_type == "sampling" and weights is not None:
            weights = weights / weights.mean()
            clusters = np.arange(len(weights)) if clusters is None else clusters
        return cls(rows, weights, clusters, None if weights is None else weight_type)

    def written_out(self, n_rows: int) -> "Sample":
        """Whole frequencies as repeated rows, so that a subsample can take some of a row's subjects."""
        if (
            self.weights is None
            or self.clusters is not None
            or (self.weights % 1).any()
            or self.weights.sum() > _MOST_WRITTEN_OUT
        ):
            return self
        return Sample(np.repeat(self.of(np.arange(n_rows)), self.weights.astype(int)))

    def all_weights(self, n_rows: int) -> Array:
        """The weights, with 0 for the rows that do not count."""
        weights = np.zeros(n_rows)
        weights[self.of(np.arange(n_rows))] = 1 if self.weights is None else self.weights
        return weights

    def of(self, values: Array) -> Array:
        return values if self.rows is None else values[self.rows]


def read_weight_type(weight_type: Any) -> str:
    return one_of("weight_type", weight_type, ("auto", *WEIGHT_MEANINGS))


def are_counts(weights: Array, clusters: Array | None = None) -> bool:
    """Whether the weights are whole numbers, or share whole numbers out among the pairs within each cluster."""
    if clusters is not None:
        # With k - 1 partners each, the members of a cluster make k (k - 1) / 2 pairs.
        partners = np.minimum((np.sqrt(1 + 8 * np.bincount(clusters)) - 1) / 2, MOST_PARTNERS)
        if not (partners % 1).any():
            weights = weights * partners[clusters]
    return bool((np.abs(weights - weights.round()) <= _ROUND_OFF * weights.clip(max=1)).all())


def read_clusters(cluster: Any, n_rows: int) -> Array | None:
    """A code for each row, in the order in which the clusters first appear."""
    if cluster is None:
        return None
    labels = np.asarray(cluster, dtype=object if isinstance(cluster, list | tuple) else None)
    labels = labels[:, 0] if labels.shape == (n_rows, 1) else labels
    if labels.shape != (n_rows,):
        found = (
            f"the name {cluster!r}; pass the column itself"
            if isinstance(cluster, str)
            else f"shape {labels.shape}"
        )
        raise value_error("<cluster> must hold one label for each of the {} rows; got {}.", n_rows, found)
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise value_error(
            "<cluster> is missing in {}. Give a row that belongs to no cluster a label of its own.",
            rows_at_fault(codes < 0),
        )
    return codes


def read_weights(sample_weight: Any, n_rows: int) -> tuple[Array | None, Array | None]:
    """The rows of positive weight and their weights, or None for all rows and for no weights."""
    if sample_weight is None:
        return None, None
    weights = per_row("sample_weight", sample_weight, n_rows)
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise value_error(
            "<sample_weight> is negative, NaN or inf in {}. Give each row a weight of 0 or more.",
            rows_at_fault(bad),
        )
    if not weights.any():
        raise ValueError("Every sample weight is zero: at least one row needs a positive weight.")
    rows = None if weights.all() else np.flatnonzero(weights)
    return rows, weights[weights > 0]


def row_weights(sample_weight: Any, n_rows: int) -> Array:
    read_weights(sample_weight, n_rows)
    return np.broadcast_to(np.asarray(1 if sample_weight is None else sample_weight, dtype=float), (n_rows,))
