"""The margin that a score reads, and the predictions that it is given."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._common import Array, rows_at_fault, warn
from .._data.death import check_death, declared_outcomes
from .._data.outcomes import Outcomes
from .._data.sample import are_counts, read_clusters, row_weights
from .._data.target import as_target
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import fitted_model
from ..exceptions import DataWarning

USE_LIKELIHOOD = "Use get_scorer('log_likelihood'), which is valid for every kind of censoring and entry"
_PAST_FOLLOW_UP = "Past its follow-up a model predicts NaN: use get_scorer, or set extrapolate=True."


@dataclass(frozen=True, eq=False)
class Scored:
    """One margin of the outcomes. A row of weight 0 is made unobserved, so it is never at fault and never counts."""

    outcomes: Outcomes
    margin: int
    weights: Array

    @classmethod
    def read(cls, y: Any, margin: Any, sample_weight: Any, cluster: Any, terminal: Any) -> Self:
        """From a user's arguments. Clusters change no mean over rows, and are only checked."""
        outcomes = declared_outcomes(as_target(y), terminal)
        read_clusters(cluster, len(outcomes))
        return cls.of(outcomes, outcomes.margins.index(margin), sample_weight)

    @classmethod
    def of(cls, outcomes: Outcomes, margin: int, sample_weight: Any) -> Self:
        weights = row_weights(sample_weight, len(outcomes))
        lower, entry = np.where(weights > 0, [outcomes.lower, outcomes.entry], 0)
        upper = np.where(weights > 0, outcomes.upper, np.inf)
        competing = None if outcomes.competing is None else outcomes.competing & (weights > 0)
        outcomes = Outcomes(lower, upper, entry, outcomes.margins, competing)
        check_death(outcomes, outcomes.margins.death)
        return cls(outcomes, margin, weights)

    @property
    def other(self) -> Self:
        return replace(self, margin=1 - self.margin)

    @property
    def name(self) -> str:
        return "the outcome" if self.outcomes.margins.single else f"margin {self.margin + 1}"

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.outcomes.lower[self.margin], self.outcomes.upper[self.margin]

    @cached_property
    def events(self) -> Array:
        return self.outcomes.events[self.margin]

    @cached_property
    def inexact(self) -> Array:
        """The left- and interval-censored rows."""
        return self.events & np.less(*self.bounds)

    @cached_property
    def died_first(self) -> Array:
        """The rows in which the event can never happen."""
        return self.outcomes.died_first(self.margin)

    @cached_property
    def counts(self) -> Array:
        """How many subjects each row is worth. The scale of sampling weights means nothing."""
        weights = self.weights
        return weights if are_counts(weights) else (weights / weights[weights > 0].mean()).round(9)

    def event_quantiles(self, levels: Any) -> Array:
        """Quantiles of the events' upper bounds, as if each row were repeated by its weight."""
        if not self.events.any():
            raise ValueError(
                f"{self.name.capitalize()} has no events in these rows, so it cannot be scored. In "
                "cross-validation, use fewer folds or CensoringStratifiedKFold."
            )
        upper = self.outcomes.upper[self.margin]
        order = np.argsort(upper)[: self.events.sum()]
        cumulative = np.cumsum(self.weights[order])
        return upper[order][np.searchsorted(cumulative, np.multiply(levels, cumulative[-1]))]

    def probabilities(self, name: str, values: Any, n_times: int) -> Array:
        """(rows, times) of predicted probabilities, with 0 in the rows of weight 0."""
        array, shape = np.asarray(values, dtype=float), (len(self.outcomes), n_times)
        if (array[:, None] if array.ndim == 1 else array).shape != shape:
            raise ValueError(
                f"{name} must have a row for each subject and a column for each time, {shape}; got {array.shape}."
            )
        array = np.where(self.weights[:, None] > 0, array.reshape(shape), 0)
        advice = (
            _PAST_FOLLOW_UP if np.isnan(array).any() else "Give survival probabilities, not risks or times."
        )
        refuse_rows(
            ~((array >= 0) & (array <= 1 + 1e-9)).all(axis=1),
            f"{name} is NaN or outside [0, 1] in {{rows}}. {advice}",
        )
        return array

    def risks(self, risk: Any, n_times: int = 1) -> Array:
        """(rows, 1 or times), with 0 in the rows of weight 0. Of a column for each margin, this one's is taken."""
        values, n_rows = np.asarray(risk, dtype=float), len(self.outcomes)
        by_margin, by_time = (n_rows, self.outcomes.margins.count), (n_rows, n_times)
        if values.shape not in ((n_rows,), by_margin, by_time):
            wanted = by_time if n_times > 1 else by_margin
            raise ValueError(f"risk must have shape ({n_rows},) or {wanted} to match y; got {values.shape}.")
        if values.shape == by_margin != by_time:
            values = values[:, self.margin]
        values = np.where(self.weights[:, None] > 0, values.reshape(n_rows, -1), 0)
        refuse_rows(
            np.isnan(values).any(axis=1), "risk is NaN in {rows}. Give every row a risk. " + _PAST_FOLLOW_UP
        )
        if (count := np.isneginf(values).sum(axis=0).max()) > 1:
            warn(
                f"risk is -inf in {count:,} rows, which count as ties. A median that is not reached is inf, so rank "
                "by predict_risk, or use get_scorer.",
                DataWarning,
            )
        return values


def refuse_rows(mask: Any, message: str) -> None:
    """Raise if `mask` holds anywhere, with the rows in place of ``{rows}``."""
    if mask.any():
        before, _, after = message.partition("{rows}")
        raise ValueError(before + rows_at_fault(mask) + after)


def chance_of_no_event(model: CopulaSurvivalRegressor, X: Any, margin: int, times: Any) -> Array:
    """What data can show: for a margin that death ends, one minus its incidence, and not its net survival."""
    if fitted_model(model).margins.faces_death(margin):
        return 1 - model.predict_cumulative_incidence(X, times, margin=margin + 1)
    return model.predict_survival_function(X, times, margin=margin + 1)
