"""A base model with chosen features in its equations, fitted from a neighbour's estimates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import MARGINS, Array
from .._inference.sandwich import assessed, sandwich, score_covariance
from .._model.fit import Fit
from .._model.model import Model
from .features import Effect, Features


class Pick(NamedTuple):
    effect: Effect
    place: int  # in `Features.ids`


@dataclass(frozen=True, eq=False)
class SelectedModel:
    base: Model
    model: Model
    fit: Fit
    parameters: dict[Pick, slice]  # empty for a pick that repeats what the model already holds

    @classmethod
    def empty(cls, base: Model, fit: Fit) -> "SelectedModel":
        return cls(base, base, fit, {})

    @property
    def picks(self) -> list[Pick]:
        return list(self.parameters)

    def width(self, pick: Pick) -> int:
        return self.parameters[pick].stop - self.parameters[pick].start

    @cached_property
    def assessed(self) -> Fit:
        return assessed(self.model, self.fit)

    @cached_property
    def robust_covariance(self) -> Array:
        """Without clusters it only ever weakens a likelihood's evidence, so the plain sandwich will do."""
        meat = self.assessed.meat
        return sandwich(
            self.fit.bread,
            score_covariance(self.model.likelihood, self.fit.parameters) if meat is None else meat,
        )

    def design_effect(self, picks: list[Pick]) -> float:
        """By how much clusters or sampling weights make the likelihood overstate the evidence on these picks."""
        where = np.r_[tuple(self.parameters[pick] for pick in picks)]
        if self.model.clusters is None or not len(where):
            return 1.0
        return max(
            float(np.mean(np.diag(self.robust_covariance)[where] / np.diag(self.fit.bread)[where])), 1.0
        )

    def criterion(self, name: str) -> float:
        return self.assessed.criterion(name)

    def without(self, picks: Iterable[Pick]) -> list[Pick]:
        gone = set(picks)
        return [pick for pick in self.parameters if pick not in gone]

    def refitted(
        self, features: Features, picks: Iterable[Pick], keep_smoothing: bool = False
    ) -> "SelectedModel":
        """The base model with `picks` instead of this one's."""
        model, parameters = extend(self.base, features, picks)
        start = [self.fit.parameters[: self.base.structure.n_parameters]]
        for pick, where in parameters.items():
            known, width = self.fit.parameters[self.parameters.get(pick, slice(0))], where.stop - where.start
            # A runaway estimate is no place to start from.
            start.append(known.clip(-5, 5) if len(known) == width else np.zeros(width))
        fit = model.fit(np.concatenate(start), self.fit.smoothing, keep_smoothing)
        return SelectedModel(self.base, model, fit, parameters)


def extend(model: Model, features: Features, picks: Iterable[Pick]) -> tuple[Model, dict[Pick, slice]]:
    """The model with `picks`, and where their parameters are."""
    additions = {pick: features.columns(pick.place, pick.effect) for pick in picks}
    larger = model.extended(list(additions.values()))
    if not all(_independent(larger, equation) for equation in {e for pick in additions for e in pick.effect}):
        larger = model
        for pick in additions:
            larger = larger.extended([new_columns(larger, features, pick)])
    return larger, dict(
        zip(additions, larger.structure.block_slices[len(model.structure.block_slices) :], strict=True)
    )


def _independent(model: Model, equation: int) -> bool:
    """Whether an equation's columns are so far from collinear that none can have to go."""
    columns = model.covariates.matrices[equation]
    strata = model.covariates.strata[equation] if equation in MARGINS else np.zeros(len(columns), int)
    columns = np.column_stack([columns, strata[:, None] == np.unique(strata)])
    return bool(np.linalg.eigvalsh(columns.T @ columns)[0] > 1e-6 * len(columns))


def new_columns(model: Model, features: Features, pick: Pick) -> dict[int, Array]:
    """By equation, those of a feature's columns that the model does not already span."""
    addition, held = features.columns(pick.place, pick.effect), []
    for equation in addition:
        spread = np.zeros((len(model.outcomes), model.structure.n_parameters))
        spread[:, model.structure.term_parameters(equation)] = model.covariates.matrices[equation]
        held.append(spread)
    old, new = np.vstack(held), np.vstack(list(addition.values()))
    strata = np.concatenate(
        [model.covariates.strata[e] if e in MARGINS else np.zeros(len(new), int) for e in addition]
    )
    old = np.column_stack([old[:, old.any(axis=0)], strata[:, None] == np.unique(strata)])
    residuals = new - old @ np.linalg.lstsq(old.T @ old, old.T @ new, rcond=1e-12)[0]
    kept = []
    for column in range(new.shape[1]):
        left = residuals[:, column].copy()
        if left @ left > 1e-8 * len(left):
            kept.append(column)
            residuals -= np.outer(left, left @ residuals / (left @ left))
    return {equation: columns[:, kept] for equation, columns in addition.items()}
