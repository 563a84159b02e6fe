"""What the report is told about one analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from .. import CopulaSurvivalRegressor
from .._common import EQUATIONS, listing
from .._data.death import declared_outcomes
from .._data.levels import Level, Levels, in_order, plain_level
from .._data.margins import Margins
from .._data.outcomes import Outcomes
from .._data.pairs import pair_names
from .._data.sample import Sample
from .._data.target import as_target
from .._estimators.unwrap import fitted_model
from .._model.inputs import are_episodes
from .._present.check_page import Check
from .._present.labels import place

_MOST_GROUPS = 7  # that a figure can tell apart


@dataclass(frozen=True, eq=False)
class Grouping:
    """A column whose groups are compared. If it is split by margin, `labels` has both sides."""

    name: str
    labels: pd.DataFrame
    levels: Levels
    identical: Level | None = None

    @classmethod
    def of(cls, X: pd.DataFrame, name: str, identical: str | None = None) -> "Grouping":
        labels = X[[name] if name in X else list(pair_names(name))]
        levels = in_order(set(map(plain_level, pd.unique(labels.to_numpy().ravel()))))
        if not 2 <= len(levels) <= _MOST_GROUPS:
            raise ValueError(f"--by needs 2 to {_MOST_GROUPS} groups, but {name!r} has {len(levels):,}.")
        twin = next((level for level in levels if str(level) == identical), None)
        if identical is not None and (twin is None or len(levels) != 2 or name not in X):
            raise ValueError(
                "--identical must be one of two levels, which the members of a pair share. "
                f"{name!r} {f'has {listing(levels)}' if name in X else 'differs within pairs'}."
            )
        return cls(name, labels, levels, twin)

    @property
    def split(self) -> bool:
        return self.labels.shape[1] == 2

    def of_margin(self, margin: int) -> pd.Series:
        values = self.labels.iloc[:, margin if self.split else 0]
        return pd.Series(list(map(plain_level, values)), values.index, name=self.name)


@dataclass(frozen=True, eq=False)
class Analysis:
    """One result, with the data and settings that gave it."""

    result: Any  # a fitted selector or regressor, or the frame from `association_scan`
    X: Any
    y: Any
    settings: Mapping[str, Any] = field(default_factory=dict)  # "robust" asks for sandwich standard errors
    warnings: Sequence[Warning] = ()  # all that reading and fitting warned of, in their public wording
    source: str = ""  # where the data came from, such as a file's name
    sample: Mapping[str, Any] = field(default_factory=dict)  # the fit's sample_weight and cluster
    check: Check | None = None
    by: Grouping | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # from `comparisons.tables`

    @property
    def is_scan(self) -> bool:
        return isinstance(self.result, pd.DataFrame)

    @property
    def model(self) -> Any:
        """The regressor, or a selector's refit, or None."""
        if isinstance(self.result, CopulaSurvivalRegressor):
            return self.result
        return None if self.is_scan else getattr(self.result, "estimator_", None)

    @property
    def parameters(self) -> dict[str, Any]:
        """An estimator's own word counts for more than the settings."""
        return {**self.settings, **({} if self.is_scan else self.result.get_params(deep=False))}

    def learnt(self, name: str) -> Any:
        """An estimator's fitted attribute, which a scan has among the attributes of its frame."""
        return self.result.attrs.get(name) if self.is_scan else getattr(self.result, f"{name}_")

    @cached_property
    def outcomes(self) -> Outcomes:
        declared = self.parameters.get("terminal", "auto"), self.learnt("margin_names")
        return described(self.y, self.sample.get("cluster"), *declared)

    @property
    def margins(self) -> Margins:
        return self.outcomes.margins

    @property
    def n_clusters(self) -> int | None:
        """Of start-stop rows, these are the subjects."""
        return len(set(self.sample["cluster"])) if "cluster" in self.sample else None

    @property
    def shares(self) -> bool:
        """Whether a search gave each feature one effect for both margins."""
        return bool(self.parameters.get("shared")) or self.parameters.get("treated") is not None

    def kind_of_effect(self, margin: int) -> str:
        """As `FittedModel.kind_of_effect`, and also for a search without a model."""
        if self.model is not None:
            return fitted_model(self.model).kind_of_effect(EQUATIONS[margin])
        chosen = self.parameters.get("method", "auto").strip().lower() != "auto"
        if self.margins.cut_short(margin) and chosen and self.learnt("copula") != "I":
            return "net "
        return "cause-specific " if self.margins.faces_death(margin) else ""

    def place(self, margin: int) -> str:
        return place(EQUATIONS[margin], self.margins)

    @property
    def robust(self) -> bool:
        return bool(self.settings.get("robust"))


def described(y: Any, cluster: Any, *declared: Any) -> Outcomes:
    """The outcomes as a fit reads them, which knows start-stop rows by their clusters."""
    outcomes = declared_outcomes(as_target(y), *declared)
    if outcomes.margins.single and cluster is not None:
        episodes = are_episodes(outcomes, Sample.read(len(outcomes), None, cluster, "auto"))
        return replace(outcomes, margins=replace(outcomes.margins, episodes=episodes))
    return outcomes
