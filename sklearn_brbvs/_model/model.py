"""A structure together with its data, which can be refitted with more terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from .._data.times import Times
from .data import Covariates
from .fit import Fit, fit_model
from .likelihood import Likelihood
from .structure import Block, Structure


@dataclass(frozen=True, eq=False)
class Model:
    structure: Structure
    times: Times
    covariates: Covariates
    weights: Array | None = None
    max_iter: int = 500

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.build(self.structure, self.times, self.covariates, self.weights)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Model, (self.structure, self.times, self.covariates, self.weights, self.max_iter)

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.times)) if self.weights is None else self.weights

    def start(self) -> Array:
        return self.structure.start(self.times, self.covariates, self.row_weights)

    def fit(
        self,
        start: Array | None = None,
        smoothing: Array | None = None,
        *,
        fixed_smoothing: bool = False,
        max_iter: int | None = None,
    ) -> Fit:
        """Fit from `start`, choosing the smoothing from `smoothing` on unless it is fixed."""
        return fit_model(
            self.likelihood,
            self.start() if start is None else start,
            smoothing,
            fixed_smoothing,
            max_iter or self.max_iter,
        )

    def changed(self, **parts: Any) -> "Model":
        """The same data under another `family` or other `links`."""
        return replace(self, structure=replace(self.structure, **parts))

    def alone(self, margin: int) -> "Model":
        return replace(self, structure=self.structure.alone(margin))

    def extended(self, additions: Sequence[dict[int, Array]]) -> "Model":
        """With more terms, each given as its (rows, columns) in the equations that share its coefficients.

        Their parameters follow the present ones, in this order.
        """
        terms = self.structure.terms
        blocks, order = list(terms.blocks), [list(own) for own in terms.order]
        matrices = [[matrix] for matrix in self.covariates.matrices]
        for addition in additions:
            for equation, columns in addition.items():
                order[equation].append(len(blocks))
                matrices[equation].append(columns)
            blocks.append(Block(columns.shape[1]))
        terms = replace(terms, blocks=tuple(blocks), order=tuple(map(tuple, order)))
        covariates = replace(self.covariates, matrices=tuple(np.hstack(parts) for parts in matrices))
        return replace(self, structure=replace(self.structure, terms=terms), covariates=covariates)
