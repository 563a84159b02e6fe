"""Derivatives row by row, for screening, sandwiches and the intervals of predictions."""

import numpy as np

from .._common import Array
from .likelihood import Likelihood
from .patterns import GAP1


class RowDerivatives:
    """Unweighted derivatives at (members, parameters). A *shift* is a change added to one equation."""

    def __init__(self, likelihood: Likelihood, parameters: Array, mask: Array | None = None) -> None:
        self._structure = likelihood.structure
        self._jets = likelihood.row_jets(parameters, mask)
        self._slopes = self._structure.coefficients(parameters)[1]
        self._shape = (len(parameters), likelihood.n_rows)

    def values(self) -> Array:
        return self._total([(sign, jet.value) for sign, _, jet in self._jets])

    def shift_gradient(self, equation: int) -> Array:
        """(members, rows)."""
        return self._total([(sign, jet.first.get(equation)) for sign, _, jet in self._jets])

    def shift_information(self, a: int, b: int) -> Array:
        """(members, rows): minus the second derivative in two equations' shifts."""
        return self._total([(-sign, jet.second.get((min(a, b), max(a, b)))) for sign, _, jet in self._jets])

    def scores(self) -> Array:
        """(members, rows, parameters): each row's gradient."""
        return self._spread([(sign, part.designs, jet.first) for sign, part, jet in self._jets])

    def cross_information(self, equation: int) -> Array:
        """(members, rows, parameters): minus the second derivative in a shift and each parameter."""
        return self._spread(
            [
                (-sign, part.designs, {sum(k) - equation: v for k, v in jet.second.items() if equation in k})
                for sign, part, jet in self._jets
            ]
        )

    def _total(self, terms: list[tuple[float, Array | None]]) -> Array:
        return sum((sign * term for sign, term in terms if term is not None), np.zeros(self._shape))

    def _spread(self, terms: list[tuple[float, tuple[Array, ...], dict[int, Array]]]) -> Array:
        result = np.zeros((self._shape[0], self._structure.n_parameters, self._shape[1]))
        for sign, designs, by_channel in terms:
            for channel, values in by_channel.items():
                design = designs[channel]
                parameters = self._structure.equation_parameters[channel % GAP1][: design.shape[1]]
                result[:, parameters] += (sign * values)[:, None, :] * design.T
        result *= self._slopes[:, :, None]
        return result.transpose(0, 2, 1)


def score_covariance(likelihood: Likelihood, parameters: Array) -> Array:
    """The middle of the sandwich: the weighted sum of the outer products of the rows' gradients."""
    total = np.zeros((len(parameters), len(parameters)))
    for _, chunk in likelihood.chunks:
        scores = RowDerivatives(chunk, parameters[None]).scores()[0]
        total += (scores.T if chunk.weights is None else scores.T * chunk.weights) @ scores
    return total
