"""The observed times and weights that a score reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import margin_index
from .._common import Array, rows_at_fault
from .._data.outcomes import read_weights
from .._data.target import as_target, bounds

USE_LIKELIHOOD = "Use get_scorer('log_likelihood'), which is valid for every kind of censoring and entry"


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One margin of every row. A row of weight 0 is never at fault and never counts."""

    margin: int
    lower: Array  # raised to the entry time
    upper: Array
    entry: Array
    weights: Array

    @classmethod
    def read(cls, y: Any, margin: Any, sample_weight: Any) -> "Outcomes":
        number = margin_index(margin) + 1
        lower, upper, entry = bounds(as_target(y), number)
        weights = row_weights(sample_weight, len(lower))
        counted = weights > 0
        lower = np.where(counted, np.maximum(lower, entry), 0)
        return cls(number, lower, np.where(counted, upper, np.inf), entry * counted, weights)

    @cached_property
    def distinct_times(self) -> tuple[Array, Array]:
        """The distinct lower bounds in order, and each row's position among them."""
        return np.unique(self.lower, return_inverse=True)

    @cached_property
    def events(self) -> Array:
        return np.isfinite(self.upper)

    @property
    def inexact(self) -> Array:
        """The left- and interval-censored rows."""
        return self.events & (self.lower < self.upper)

    def event_quantiles(self, levels: Any) -> Array:
        """Quantiles of the events' upper bounds, as if each row were repeated by its weight."""
        if not self.events.any():
            raise ValueError(
                f"Margin {self.margin} has no events in these rows, so it cannot be scored. In "
                "cross-validation, use fewer folds or CensoringStratifiedKFold."
            )
        order = np.argsort(self.upper)[: self.events.sum()]
        cumulative = np.cumsum(self.weights[order])
        return self.upper[order][np.searchsorted(cumulative, np.multiply(levels, cumulative[-1]))]


def row_weights(sample_weight: Any, n_rows: int) -> Array:
    read_weights(sample_weight, n_rows)
    return np.broadcast_to(np.asarray(1 if sample_weight is None else sample_weight, dtype=float), (n_rows,))


def refuse_rows(mask: Array, message: str) -> None:
    """Raise if `mask` holds anywhere, with the rows in place of ``{rows}``."""
    if mask.any():
        raise ValueError(message.format(rows=rows_at_fault(mask)))
