"""The likelihood of a few rows whose margins are shifted, while all of the model's parameters are held."""

from typing import NamedTuple

import numpy as np

from .._common import Array
from .likelihood import Likelihood
from .newton import Evaluation, Objective
from .predictors import LEVELS
from .rows import Rows


class Cells(NamedTuple):
    """The rows that each member of a batch shifts, one entry for each member and row."""

    member: Array
    fit: Array  # the parameters that are held
    row: Array
    x: Array  # what multiplies the member's coefficients


def shift_objective(likelihood: Likelihood, parameters: Array, cells: Cells, n_members: int) -> Objective:
    """In a coefficient for each margin, or in one for both if it is evaluated at only one."""
    held = likelihood.predictors(parameters)

    def objective(points: Array, members: Array | slice) -> Evaluation:
        position = np.full(n_members, -1)
        position[members] = np.arange(len(points))
        inside = np.flatnonzero(position[cells.member] >= 0)
        member, fit, row, x = position[cells.member[inside]], *(part[inside] for part in cells[1:])
        weights = np.ones(len(row)) if likelihood.weights is None else likelihood.weights[row]
        size = points.shape[1]
        coefficient: dict[int, int] = {level: min(margin, size - 1) for margin, level in enumerate(LEVELS)}
        value, gradient = np.zeros(len(points)), np.zeros(points.shape)
        information = np.zeros((*points.shape, size))

        def total(terms: Array) -> Array:
            return np.bincount(member, terms[0], len(points))

        for (sign, part), predictors in zip(likelihood.parts, held, strict=True):
            shifted = {p: values[fit, row][None] for p, values in predictors.items()}
            for level in shifted.keys() & coefficient.keys():
                shifted[level] += x * points[member, coefficient[level]]
            if not shifted:
                continue
            with np.errstate(all="ignore"):
                jet = Rows(part.kinds[:, row], ()).log_likelihood(likelihood.structure, shifted, None, True)
                value += total(sign * weights * jet.value)
                for p in jet.first.keys() & coefficient.keys():
                    gradient[:, coefficient[p]] += total(sign * weights * x * jet.first[p])
                for (p, q), second in jet.second.items():
                    if p in coefficient and q in coefficient:
                        curvature = total(sign * weights * x * x * second)
                        for a, b in {(p, q), (q, p)}:
                            information[:, coefficient[a], coefficient[b]] -= curvature
        return Evaluation(value, gradient, information)

    return objective
