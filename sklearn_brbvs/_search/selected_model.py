"""A base model with chosen features in its equations, fitted from a neighbour's estimates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._common import MARGINS, Array
from .._inference.chisquare import wald
from .._inference.sandwich import assessed, sandwich, score_covariance
from .._model.batch import NullFits, maximise_batch
from .._model.data import NONE_ADDED
from .._model.fit import Fit
from .._model.model import Model
from .._model.newton import Solution
from .._model.starts import away_from_plateaus
from .features import Effect, Features

_RUNAWAY_VARIANCE = 100.0  # of a standardised coefficient


class Pick(NamedTuple):
    effect: Effect
    place: int  # in `Features.ids`


def with_straight_parts(picks: list[Pick], feature_of: Array) -> list[Pick]:
    """The refit's smooth holds a straight line, so the search's curve does too."""
    parts = (Pick(effect, int(part)) for effect, place in picks for part in (feature_of[place], place))
    return list(dict.fromkeys(parts))


def under_a_curve(picks: list[Pick], feature_of: Array) -> dict[Pick, Pick]:
    """The straight parts that go with a curve, and that curve."""
    return {Pick(p.effect, int(feature_of[p.place])): p for p in picks if feature_of[p.place] != p.place}


@dataclass(frozen=True, eq=False)
class SelectedModel:
    base: Model
    model: Model
    fit: Fit
    parameters: dict[Pick, slice]  # empty for a pick that repeats what the model already holds

    @property
    def picks(self) -> list[Pick]:
        return list(self.parameters)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SelectedModel, (self.base, self.model, self.fit, self.parameters)

    @cached_property
    def null_fits(self) -> NullFits:
        return NullFits.on_all_rows(self.model, self.fit)

    def positions(self, picks: Iterable[Pick]) -> Array:
        """Of the parameters of those picks that the model holds."""
        spans = (self.parameters[pick] for pick in picks if pick in self.parameters)
        return np.array([place for span in spans for place in range(span.start, span.stop)], dtype=np.intp)

    def width(self, pick: Pick) -> int:
        return len(self.positions([pick]))

    def wald(self, picks: Iterable[Pick], covariance: Array) -> float:
        where = self.positions(picks)
        return wald(self.fit.parameters[where], covariance[np.ix_(where, where)])

    @cached_property
    def runaways(self) -> set[Pick]:
        huge = (np.diag(self.fit.covariance) > _RUNAWAY_VARIANCE).tolist()
        return {pick for pick, where in self.parameters.items() if any(huge[where])}

    @cached_property
    def assessed(self) -> Fit:
        return assessed(self.model, self.fit)

    @cached_property
    def robust_covariance(self) -> Array:
        """Without clusters it only ever weakens a likelihood's evidence, so the plain sandwich will do."""
        if (meat := self.assessed.meat) is None:
            meat = score_covariance(self.model.likelihood, self.fit.parameters)
        return sandwich(self.fit.bread, meat)

    def design_effect(self, picks: list[Pick]) -> float:
        """By how much clusters or sampling weights make the likelihood overstate the evidence on these picks."""
        if self.model.clusters is None or not len(where := self.positions(picks)):
            return 1.0
        ratios = np.diag(self.robust_covariance)[where] / np.diag(self.fit.bread)[where]
        return max(float(ratios.mean()), 1.0)

    def without(self, picks: Iterable[Pick]) -> list[Pick]:
        gone = set(picks)
        return [pick for pick in self.parameters if pick not in gone]

    def refitted(
        self, features: Features, picks: Iterable[Pick], keep_smoothing: bool = False
    ) -> "SelectedModel":
        """The base model with `picks` instead of this one's."""
        model, parameters = extend(self.base, features, picks)
        point = self._start_without(self.without(parameters))
        start = [point[: self.base.structure.n_parameters]]
        for pick, where in parameters.items():
            known, width = point[self.parameters.get(pick, slice(0))], where.stop - where.start
            # A runaway estimate is no place to start from.
            start.append(known.clip(-5, 5) if len(known) == width else np.zeros(width))
        fit = model.fit(np.concatenate(start), self.fit.smoothing, keep_smoothing)
        return SelectedModel(self.base, model, fit, parameters)

    def _start_without(self, picks: list[Pick]) -> Array:
        """The quadratic around the fit says where the other parameters go, unless it sends them far."""
        fit, gone = self.fit, self.positions(picks)
        if not len(gone) or not fit.converged:
            return fit.parameters
        pull = np.linalg.lstsq(fit.bread[np.ix_(gone, gone)], fit.parameters[gone], rcond=None)[0]
        move = fit.bread[:, gone] @ pull
        return fit.parameters - move if np.abs(move).max() < 1 else fit.parameters

    def fits_without(
        self, groups: list[list[Pick]], tolerance: float, max_iter: int
    ) -> tuple[Solution, Array]:
        """A fit without each group, as one batch under this smoothing, and masks of the parameters that stay."""
        fit, start = self.fit, np.array([self._start_without(group) for group in groups])
        free = np.ones(start.shape, dtype=bool)
        for mask, group in zip(free, groups, strict=True):
            mask[self.positions(group)] = False
        start = away_from_plateaus(self.model.structure, start) * free
        options = {"tolerance": tolerance, "max_iter": max_iter, "free": free}
        return maximise_batch(self.model.likelihood, start, fit.penalty, NONE_ADDED, None, **options), free


def extend(model: Model, features: Features, picks: Iterable[Pick]) -> tuple[Model, dict[Pick, slice]]:
    """The model with `picks`, and where their parameters are."""
    additions = {pick: dict[int, Array]() for pick in picks}
    for effect in {pick.effect for pick in additions}:
        some = [pick for pick in additions if pick.effect == effect]
        additions |= zip(some, features.columns([pick.place for pick in some], effect), strict=True)
    larger = model.extended(list(additions.values()))
    if not all(_independent(larger, equation) for equation in {e for pick in additions for e in pick.effect}):
        larger = model
        for pick in additions:
            larger = larger.extended([new_columns(larger, features, pick)])
    added = larger.structure.block_slices[len(model.structure.block_slices) :]
    return larger, dict(zip(additions, added, strict=True))


def _strata(model: Model, equation: int) -> Array:
    return model.covariates.strata[equation] if equation in MARGINS else np.zeros(len(model.outcomes), int)


def _independent(model: Model, equation: int) -> bool:
    """Whether an equation's columns are so far from collinear that none can have to go."""
    columns, strata = model.covariates.matrices[equation], _strata(model, equation)
    columns = np.column_stack([columns, strata[:, None] == np.unique(strata)])
    return bool(np.linalg.eigvalsh(columns.T @ columns)[0] > 1e-6 * len(columns))


def new_columns(model: Model, features: Features, pick: Pick) -> dict[int, Array]:
    """By equation, those of a feature's columns that the model does not already span."""
    addition, held = features.columns([pick.place], pick.effect)[0], []
    for equation in addition:
        spread = np.zeros((len(model.outcomes), model.structure.n_parameters))
        spread[:, model.structure.term_parameters(equation)] = model.covariates.matrices[equation]
        held.append(spread)
    old, new = np.vstack(held), np.vstack(list(addition.values()))
    strata = np.concatenate([_strata(model, equation) for equation in addition])
    old = np.column_stack([old[:, old.any(axis=0)], strata[:, None] == np.unique(strata)])
    residuals = new - old @ np.linalg.lstsq(old.T @ old, old.T @ new, rcond=1e-12)[0]
    kept = []
    for column in range(new.shape[1]):
        left = residuals[:, column].copy()
        if left @ left > 1e-8 * len(left):
            kept.append(column)
            residuals -= np.outer(left, left @ residuals / (left @ left))
    return {equation: columns[:, kept] for equation, columns in addition.items()}
