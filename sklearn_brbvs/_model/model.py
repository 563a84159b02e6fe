"""A structure together with its data, which can be refitted with more terms."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from .._data.margins import Margins
from .._data.outcomes import Outcomes
from .data import Covariates
from .fit import Fit, fit_in_two_stages, fit_model
from .likelihood import Likelihood
from .smoothing import INITIAL
from .starts import initial_parameters
from .structure import Block, Structure


@dataclass(frozen=True, eq=False)
class Model:
    structure: Structure
    outcomes: Outcomes
    covariates: Covariates
    weights: Array | None = None
    max_iter: int = 500
    smoothing: float | None = None  # every smooth's, unless it is to be chosen
    clusters: Array | None = None
    two_stage: bool = False

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.build(self.structure, self.outcomes, self.covariates, self.weights, self.clusters)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Model, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def margins(self) -> Margins:
        return self.outcomes.margins

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.outcomes)) if self.weights is None else self.weights

    def start(self) -> Array:
        return initial_parameters(self.structure, self.outcomes, self.covariates, self.row_weights)

    def fit(
        self, start: Array | None = None, smoothing: Array | None = None, keep_smoothing: bool = False
    ) -> Fit:
        """Fit from a neighbour's parameters and smoothing, or afresh."""
        if smoothing is None:
            smoothing = np.full(len(self.structure.penalties), self.smoothing or INITIAL)
        fixed = keep_smoothing or self.smoothing is not None
        start = self.start() if start is None else start
        if self.two_stage and self.structure.joint:
            return fit_in_two_stages(
                self.likelihood, self.free_of_copula, start, smoothing, fixed, self.max_iter
            )
        return fit_model(self.likelihood, start, smoothing, fixed, self.max_iter)

    def baselines_under(self, fit: Fit, parameters: Array) -> Array:
        """These parameters, with the baselines fitted afresh to the rest, by the method and smoothing of `fit`."""
        baselines = np.isin(
            np.arange(len(parameters)), np.r_[tuple(s for *_, s in self.structure.distinct_baselines())]
        )
        stages = [(self.likelihood, baselines)]
        if fit.first_stage is not None:
            stages = [(self.likelihood.ignoring_dependence(), baselines & fit.first_stage)]
            stages.append((self.likelihood, baselines & ~fit.first_stage))
        for likelihood, free in stages:
            if free.any():
                parameters = fit_model(
                    likelihood, parameters, fit.smoothing, True, self.max_iter, free
                ).parameters
        return parameters

    @property
    def margins_alone(self) -> tuple[int, ...]:
        return self.outcomes.margins_alone

    @property
    def free_of_copula(self) -> Array:
        """A mask of the first stage's parameters: those of each margin that the other does not censor."""
        margins = [margin for margin in self.margins if not self.margins.censored_by_other(margin)]
        found = np.concatenate([self.structure.equation_parameters[margin] for margin in margins])
        return np.isin(np.arange(self.structure.n_parameters), found)

    def first_log_likelihood(self, parameters: Array) -> float:
        """That of the first stage's margins, without the copula."""
        likelihood, times = self.likelihood, self.outcomes
        if (later := np.array([[self.margins.censored_by_other(margin)] for margin in self.margins])).any():
            unobserved = Outcomes(
                times.lower * ~later, np.where(later, np.inf, times.upper), times.entry * ~later
            )
            likelihood = Likelihood.build(self.structure, unobserved, self.covariates)
        return float(self.row_weights @ likelihood.ignoring_dependence().row_values(parameters))

    def changed(self, **parts: Any) -> "Model":
        """The same data under another `family` or other `links`."""
        return replace(self, structure=replace(self.structure, **parts))

    def roughly_smoothed(self) -> "Model":
        """For a fit that only guides a search: the choice of the smoothing would take half of its time."""
        return replace(self, smoothing=self.smoothing or INITIAL)

    def offset_by(self, offsets: Array) -> "Model":
        return replace(self, covariates=replace(self.covariates, offsets=offsets))

    def alone(self, margin: int) -> "Model":
        return replace(self, structure=self.structure.alone(margin))

    def extended(self, additions: Sequence[dict[int, Array]]) -> "Model":
        """With more terms, each given as its (rows, columns) in the equations that share its coefficients.

        Their parameters follow the present ones, in this order.
        """
        terms = self.structure.terms
        blocks, order = list(terms.blocks), list(map(list, terms.order))
        matrices = [[matrix] for matrix in self.covariates.matrices]
        for addition in additions:
            for equation, columns in addition.items():
                order[equation].append(len(blocks))
                matrices[equation].append(columns)
            blocks.append(Block(columns.shape[1]))
        terms = replace(terms, blocks=tuple(blocks), order=tuple(map(tuple, order)))
        covariates = replace(self.covariates, matrices=tuple(np.hstack(parts) for parts in matrices))
        return replace(self, structure=replace(self.structure, terms=terms), covariates=covariates)
