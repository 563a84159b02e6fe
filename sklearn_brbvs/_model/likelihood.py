"""The one log-likelihood, for a batch of models that share a design and may each add columns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array
from .._data.times import Times
from ..copulas._jet import Jet
from .data import NO_EXTRAS, Covariates, Extras
from .patterns import CHANNELS, GAP1
from .rows import Rows
from .structure import Structure

_ROWS_AT_ONCE = 16_384
_CELLS_AT_ONCE = 60_000  # members times rows: enough to hide Python's overhead, few enough for the cache
_CACHED_PRODUCTS = 4_000_000  # rows times squared design width


class Evaluation(NamedTuple):
    value: Array  # (members,)
    gradient: Array  # (members, parameters)
    information: Array  # (members, parameters, parameters): minus the Hessian


@dataclass(frozen=True, eq=False)
class Likelihood:
    structure: Structure
    parts: tuple[tuple[float, Rows], ...]  # signed: the observations, less survival until entry
    n_rows: int
    weights: Array | None = None

    @classmethod
    def build(
        cls, structure: Structure, times: Times, covariates: Covariates, weights: Array | None = None
    ) -> "Likelihood":
        parts = [(1.0, Rows.build(structure, times.lower, times.upper, covariates))]
        if times.entry.any():
            parts.append(
                (-1.0, Rows.build(structure, times.entry, np.full_like(times.entry, np.inf), covariates))
            )
        return cls(structure, tuple(parts), len(times), weights)

    def take(self, rows: Array | slice) -> "Likelihood":
        parts = tuple((sign, part.take(rows)) for sign, part in self.parts)
        weights = None if self.weights is None else self.weights[rows]
        return Likelihood(self.structure, parts, parts[0][1].kinds.shape[1], weights)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Likelihood, (self.structure, self.parts, self.n_rows, self.weights)

    @property
    def chunks(self) -> list[tuple[slice, "Likelihood"]]:
        return [(slice(None), self)] if self.n_rows <= _ROWS_AT_ONCE else self._chunks

    @cached_property
    def _chunks(self) -> list[tuple[slice, "Likelihood"]]:
        pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, self.n_rows, _ROWS_AT_ONCE)]
        return [(rows, self.take(rows)) for rows in pieces]

    def evaluate(
        self, parameters: Array, extras: Extras = NO_EXTRAS, mask: Array | None = None
    ) -> Evaluation:
        """Values and exact derivatives at (members, parameters); `mask` gives each member its rows."""
        columns = _Columns(self.structure, extras)
        n_members, size = len(parameters), len(columns.parameter)
        total = Evaluation(
            np.zeros(n_members), np.zeros((n_members, size)), np.zeros((n_members, size, size))
        )
        with np.errstate(all="ignore"):
            values, slopes = self.structure.coefficients(parameters)
            coefficients = values[:, columns.parameter]
            for rows, chunk in self.chunks:
                n_groups = -(-n_members * chunk.n_rows // _CELLS_AT_ONCE)
                step = -(-n_members // n_groups)
                for start in range(0, n_members, step):
                    members = slice(start, start + step)
                    chunk._accumulate(
                        Evaluation(*(array[members] for array in total)),
                        columns,
                        coefficients[members],
                        extras.take(members, rows),
                        None if mask is None else mask[members, rows],
                    )
            return columns.to_parameters(total, slopes)

    def row_jets(
        self, parameters: Array, mask: Array | None = None, derivatives: bool = True
    ) -> list[tuple[float, Rows, Jet]]:
        """Each part's unweighted log-likelihoods by member and row, with derivatives in the channels."""
        columns = _Columns(self.structure, NO_EXTRAS)
        with np.errstate(all="ignore"):
            coefficients = self.structure.coefficients(parameters)[0][:, columns.parameter]
            return self._jets(columns, coefficients, NO_EXTRAS, mask, derivatives)

    def row_values(self, parameters: Array) -> Array:
        """One model's unweighted log-likelihood of each row."""
        values = np.zeros(self.n_rows)
        for rows, chunk in self.chunks:
            for sign, _, jet in chunk.row_jets(parameters[None], derivatives=False):
                values[rows] += sign * jet.value[0]
        return values

    def _jets(
        self, columns: "_Columns", coefficients: Array, extras: Extras, mask: Array | None, derivatives: bool
    ) -> list[tuple[float, Rows, Jet]]:
        shifts = {
            equation: np.einsum("be,ben->bn", coefficients[:, columns.extra[equation]], block)
            for equation, block in enumerate(extras.columns)
            if block is not None
        }
        jets = []
        for sign, part in self.parts:
            predictors = {c: coefficients[:, columns.design[c]] @ part.designs[c].T for c in part.channels}
            for channel in predictors.keys() & shifts.keys():
                predictors[channel] += shifts[channel]
            if predictors:
                jets.append((sign, part, part.log_likelihood(self.structure, predictors, mask, derivatives)))
        return jets

    def _accumulate(
        self, total: Evaluation, columns: "_Columns", coefficients: Array, extras: Extras, mask: Array | None
    ) -> None:
        """Add these rows' share, in the coefficients, to `total`."""
        value, gradient, information = total
        own = {channel: block for channel, block in enumerate(extras.columns) if block is not None}
        n_members = len(coefficients)
        use_products = n_members > 4 and self.n_rows * columns.design_width**2 <= _CACHED_PRODUCTS

        def subtract(left: slice, right: slice, block: Array, mirror: bool) -> None:
            information[:, left, right] -= block
            if mirror:
                information[:, right, left] -= block.transpose(0, 2, 1)

        for sign, part, jet in self._jets(columns, coefficients, extras, mask, True):
            if sign < 0 or self.weights is not None:
                jet = jet * (sign if self.weights is None else sign * self.weights)
            value += jet.value.sum(axis=1)
            for c, first in jet.first.items():
                gradient[:, columns.design[c]] += first @ part.designs[c]
                if c in own:
                    gradient[:, columns.extra[c]] += np.einsum("ben,bn->be", own[c], first)
            for (c, d), second in jet.second.items():
                if use_products:
                    block = part.weighted_products(second, c, d)
                else:
                    block = (part.designs[c].T * second[:, None, :]) @ part.designs[d]
                subtract(columns.design[c], columns.design[d], block, c != d)
                for a, b in ((c, d), (d, c))[: 1 + (c != d)]:
                    if a not in own:
                        continue
                    weighted = own[a] * second[:, None, :]
                    block = weighted.reshape(-1, self.n_rows) @ part.designs[b]
                    subtract(
                        columns.extra[a], columns.design[b], block.reshape(*weighted.shape[:2], -1), True
                    )
                    if b in own and a <= b:
                        subtract(
                            columns.extra[a], columns.extra[b], weighted @ own[b].transpose(0, 2, 1), a != b
                        )


class _Columns:
    """The coefficients, equation after equation and then the extras, and the parameter behind each."""

    def __init__(self, structure: Structure, extras: Extras) -> None:
        self.structure = structure
        by_equation = structure.equation_parameters
        ends = np.cumsum([0, *map(len, by_equation), *extras.widths]).tolist()
        spans = [slice(start, stop) for start, stop in pairwise(ends)]
        gaps = [slice(ends[v], ends[v] + sum(1 + b.n_steps for b in structure.baselines[v])) for v in (0, 1)]
        self.design, self.extra = spans[:GAP1] + gaps, spans[GAP1:]
        self.design_width = sum(self.design[c].stop - self.design[c].start for c in CHANNELS)
        own = structure.n_parameters + np.arange(extras.n_parameters)
        if extras.shared:
            own = np.concatenate([own[: extras.widths[0]], own])
        self.parameter = np.concatenate([*by_equation, own])

    def to_parameters(self, total: Evaluation, slopes: Array) -> Evaluation:
        value, gradient, information = total
        if len(self.parameter) == slopes.shape[1]:
            order = np.argsort(self.parameter)
            gradient, information = gradient[:, order], information[:, order[:, None], order]
        else:
            ties = np.eye(slopes.shape[1])[self.parameter]
            gradient, information = gradient @ ties, ties.T @ information @ ties
        gradient = gradient * slopes
        information *= slopes[:, :, None] * slopes[:, None, :]
        steps = self.structure.steps
        information[:, steps, steps] -= gradient[:, steps]
        return Evaluation(value, gradient, information)
