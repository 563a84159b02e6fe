"""The observed times and weights that a score reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import margin_index
from .._common import Array, rows_at_fault
from .._data.death import check_death, ended_by_death
from .._data.outcomes import outcomes_of
from .._data.sample import are_counts, read_clusters, row_weights
from .._data.target import as_target, bounds

USE_LIKELIHOOD = "Use get_scorer('log_likelihood'), which is valid for every kind of censoring and entry"


@dataclass(frozen=True, eq=False)
class ScoredMargin:
    """One margin of every row. A row of weight 0 is never at fault and never counts."""

    margin: int
    lower: Array  # raised to the entry time
    upper: Array
    entry: Array
    weights: Array
    died_first: Array  # the rows in which death came first, so that the event can never happen
    ended_by_death: bool  # whether the other margin is death

    @classmethod
    def read(
        cls, y: Any, margin: Any, sample_weight: Any, cluster: Any = None, terminal: Any = None
    ) -> "ScoredMargin":
        """Clusters change no mean over rows, and are only checked."""
        number, target = margin_index(margin) + 1, as_target(y)
        lower, upper, entry = bounds(target, number)
        read_clusters(cluster, len(lower))
        weights = row_weights(sample_weight, len(lower))
        counted, died_first = weights > 0, np.zeros(len(lower), dtype=bool)
        death = 2 - number
        if ended := terminal is not None and margin_index(terminal, "terminal") == death:
            check_death(outcomes_of(target[counted]), death, np.flatnonzero(counted))
            died_first = ended_by_death(outcomes_of(target), death)
        lower = np.where(counted, np.maximum(lower, entry), 0)
        return cls(
            number,
            lower,
            np.where(counted, upper, np.inf),
            entry * counted,
            weights,
            died_first & counted,
            ended,
        )

    @cached_property
    def events(self) -> Array:
        return np.isfinite(self.upper)

    @cached_property
    def counts(self) -> Array:
        """How many subjects each row is worth. The scale of sampling weights means nothing."""
        weights = self.weights
        return weights if are_counts(weights) else (weights / weights[weights > 0].mean()).round(9)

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


def refuse_rows(mask: Array, message: str) -> None:
    """Raise if `mask` holds anywhere, with the rows in place of ``{rows}``."""
    if mask.any():
        before, _, after = message.partition("{rows}")
        raise ValueError(before + rows_at_fault(mask) + after)


def probabilities(name: str, values: Any, outcomes: ScoredMargin, n_times: int) -> Array:
    """(rows, times) of predicted probabilities, with 0 in the rows of weight 0."""
    array, shape = np.asarray(values, dtype=float), (len(outcomes.lower), n_times)
    if (array[:, None] if array.ndim == 1 else array).shape != shape:
        raise ValueError(
            f"{name} must have a row for each subject and a column for each time, {shape}; got {array.shape}."
        )
    array = np.where(outcomes.weights[:, None] > 0, array.reshape(shape), 0)
    refuse_rows(
        np.asarray(~((array >= 0) & (array <= 1 + 1e-9)).all(axis=1)),
        f"{name} is NaN or outside [0, 1] in {{rows}}. Give survival probabilities, not risks or times.",
    )
    return array
