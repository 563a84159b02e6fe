"""A base model with chosen features in its equations, fitted from a neighbour's estimates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._model.fit import Fit
from .._model.model import Model
from .features import Features, Target

Pick = tuple[Target, int]  # where a feature enters, and its place in `Features.ids`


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

    def without(self, picks: Iterable[Pick]) -> list[Pick]:
        gone = set(picks)
        return [pick for pick in self.parameters if pick not in gone]

    def refitted(self, features: Features, picks: Iterable[Pick], fixed_smoothing: bool) -> "SelectedModel":
        """The base model with `picks` instead of this one's."""
        model, parameters = extend(self.base, features, picks)
        start = [self.fit.parameters[: self.base.structure.n_parameters]]
        for pick, own in parameters.items():
            known, width = self.fit.parameters[self.parameters.get(pick, slice(0))], own.stop - own.start
            # A runaway estimate is no place to start from.
            start.append(known.clip(-5, 5) if len(known) == width else np.zeros(width))
        fit = model.fit(np.concatenate(start), self.fit.smoothing, fixed_smoothing=fixed_smoothing)
        return SelectedModel(self.base, model, fit, parameters)


def extend(model: Model, features: Features, picks: Iterable[Pick]) -> tuple[Model, dict[Pick, slice]]:
    """The model with `picks`, and where their parameters are."""
    parameters = {}
    for target, place in picks:
        first = model.structure.n_parameters
        model = model.extended([_new_columns(model, features.columns(place, target))])
        parameters[target, place] = slice(first, model.structure.n_parameters)
    return model, parameters


def _new_columns(model: Model, addition: dict[int, Array]) -> dict[int, Array]:
    """Those of a feature's columns that its equations do not already span."""
    structure, held = model.structure, []
    for equation in addition:
        matrix = model.covariates.matrices[equation]
        spread = np.zeros((len(matrix), structure.n_parameters))
        spread[:, structure.equation_parameters[equation][::-1][: matrix.shape[1]]] = matrix[:, ::-1]
        held.append(spread)
    old, new = np.vstack(held), np.vstack(list(addition.values()))
    strata = np.concatenate(
        [model.covariates.strata[e] if e < 2 else np.zeros(len(new), int) for e in addition]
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
