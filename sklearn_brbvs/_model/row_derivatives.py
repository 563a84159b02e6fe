"""Derivatives row by row, for score tests, sandwiches and the intervals of predictions."""

from copy import copy

import numpy as np

from .._common import Array
from .likelihood import Likelihood
from .predictors import SHIFTED
from .rows import Rows


class RowDerivatives:
    """Unweighted derivatives at (members, parameters). A *shift* is a change added to one equation."""

    def __init__(self, likelihood: Likelihood, parameters: Array, mask: Array | None = None) -> None:
        self._jets = likelihood.row_jets(parameters, mask)
        self._slopes = likelihood.structure.coefficients(parameters)[1]
        self._shape = (len(parameters), likelihood.n_rows)

    def of_member(self, member: int) -> "RowDerivatives":
        one, own = copy(self), slice(member, member + 1)
        one._jets = [(sign, part, jet.map(lambda values: values[own])) for sign, part, jet in self._jets]
        one._slopes, one._shape = self._slopes[own], (1, self._shape[1])
        return one

    def values(self) -> Array:
        return self._total([(sign, jet.value) for sign, _, jet in self._jets])

    def shift_gradient(self, equation: int) -> Array:
        """(members, rows)."""
        return self._total([(sign, jet.first.get(SHIFTED[equation])) for sign, _, jet in self._jets])

    def shift_information(self, first: int, second: int) -> Array:
        """(members, rows): minus the second derivative in two equations' shifts."""
        a, b = sorted((SHIFTED[first], SHIFTED[second]))
        return self._total([(-sign, jet.second.get((a, b))) for sign, _, jet in self._jets])

    def scores(self) -> Array:
        """(members, rows, parameters): each row's gradient."""
        return self._in_parameters([(sign, part, jet.first) for sign, part, jet in self._jets])

    def cross_information(self, equation: int) -> Array:
        """(members, rows, parameters): minus the second derivative in a shift and each parameter."""
        shifted = SHIFTED[equation]
        return self._in_parameters(
            [
                (
                    -sign,
                    part,
                    {b if a == shifted else a: v for (a, b), v in jet.second.items() if shifted in (a, b)},
                )
                for sign, part, jet in self._jets
            ]
        )

    def information_factors(self, basis: Array) -> tuple[Array, Array]:
        """For one member, each row's D and W, of which D' W D is its information in this `basis` of the parameters.

        They are (rows, predictors, columns of `basis`) and (rows, predictors, predictors).
        """
        moves = basis * self._slopes[0][:, None]
        moved = [
            (number, p)
            for number, (_, part, jet) in enumerate(self._jets)
            for p in jet.first
            if moves[part.designs[p].parameters].any()
        ]
        changes = np.empty((len(moved), self._shape[1], basis.shape[1]))
        curvatures = np.zeros((len(moved), len(moved), self._shape[1]))
        for i, (number, p) in enumerate(moved):
            sign, part, jet = self._jets[number]
            changes[i] = part.matrices[p] @ moves[part.designs[p].parameters]
            for j, (other, q) in enumerate(moved):
                if other == number and (pair := (min(p, q), max(p, q))) in jet.second:
                    curvatures[i, j] = -sign * jet.second[pair][0]
        return changes.swapaxes(0, 1), curvatures.transpose(2, 0, 1)

    def _total(self, terms: list[tuple[float, Array | None]]) -> Array:
        return sum((sign * term for sign, term in terms if term is not None), np.zeros(self._shape))

    def _in_parameters(self, terms: list[tuple[float, Rows, dict[int, Array]]]) -> Array:
        result = np.zeros((self._shape[0], self._slopes.shape[1], self._shape[1]))
        with np.errstate(all="ignore"):
            for sign, part, by_predictor in terms:
                for predictor, values in by_predictor.items():
                    columns, parameters = part.designs[predictor]
                    weighted = (sign * values)[:, None, :] * np.ascontiguousarray(columns.T)
                    for run in np.split(
                        np.arange(len(parameters)), np.flatnonzero(np.diff(parameters) != 1) + 1
                    ):
                        if len(run):  # slices are several times as fast as an index
                            first = parameters[run[0]]
                            result[:, first : first + len(run)] += weighted[:, run[0] : run[-1] + 1]
            result *= self._slopes[:, :, None]
        return result.transpose(0, 2, 1)
