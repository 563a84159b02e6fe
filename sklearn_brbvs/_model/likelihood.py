"""The one log-likelihood, for a batch of models that share a design and may each add columns."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._common import MARGINS, Array
from .._data.outcomes import Outcomes
from .._data.sources import as_slice
from ..copulas._family import Family
from ..copulas._independence import Independence
from ..copulas._jet import Jet
from .arrowhead import NO_BLOCKS
from .data import NONE_ADDED, AddedColumns, Covariates
from .newton import Evaluation, Objective
from .patterns import Wanted
from .predictors import GAP_OF, SHIFTED, Predictor
from .rows import Rows
from .structure import Structure, baseline_blocks

_ROWS_AT_ONCE = 16_384
_CELLS_AT_ONCE = 100_000  # members times rows: enough to hide Python's overhead, few enough for the cache
_CACHED_PRODUCTS = 4_000_000  # rows times squared design width


@dataclass(frozen=True, eq=False)
class Likelihood:
    structure: Structure
    parts: tuple[tuple[float, Rows], ...]  # signed: the observations, less survival until entry
    n_rows: int
    weights: Array | None = None
    clusters: Array | None = None  # they change no value here, only the variance of what is derived from it
    blocks: Array = field(default_factory=lambda: NO_BLOCKS)  # of the information, if it is an `Arrowhead`
    margins_held: bool = False  # `evaluate` then leaves the derivatives in the margins at 0

    @classmethod
    def build(
        cls,
        structure: Structure,
        outcomes: Outcomes,
        covariates: Covariates,
        weights: Array | None = None,
        clusters: Array | None = None,
    ) -> "Likelihood":
        parts = [(1.0, Rows.build(structure, outcomes.lower, outcomes.upper, covariates))]
        if outcomes.entry.any():
            parts.append(
                (
                    -1.0,
                    Rows.build(structure, outcomes.entry, np.full_like(outcomes.entry, np.inf), covariates),
                )
            )
        # With both, the likelihood has ridges that lead nowhere, and the repair of single blocks strays onto them.
        blocks = (
            NO_BLOCKS
            if structure.time_varying and outcomes.entry.any()
            else baseline_blocks(structure, covariates)
        )
        return cls(structure, tuple(parts), len(outcomes), weights, clusters, blocks)

    def take(self, rows: Array | slice) -> "Likelihood":
        parts = tuple((sign, part.take(rows)) for sign, part in self.parts)
        weights = None if self.weights is None else self.weights[rows]
        clusters = None if self.clusters is None else self.clusters[rows]
        return replace(
            self, parts=parts, n_rows=parts[0][1].kinds.shape[1], weights=weights, clusters=clusters
        )

    def under(self, family: Family) -> "Likelihood":
        """The same rows and parameters under another copula."""
        return replace(self, structure=replace(self.structure, family=family))

    def ignoring_dependence(self) -> "Likelihood":
        """Under independence, with the dependence's parameters left idle in their places."""
        return self.under(Independence(has_parameter=self.structure.joint))

    def for_moving(self, free: Array | None) -> "Likelihood":
        """A quicker one, if the mask `free` leaves only the dependence to be fitted."""
        if free is None or any(free[self.structure.equation_parameters[margin]].any() for margin in MARGINS):
            return self
        return replace(self, margins_held=True)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Likelihood, tuple(getattr(self, part.name) for part in fields(self))

    @property
    def chunks(self) -> list[tuple[slice, "Likelihood"]]:
        return [(slice(None), self)] if self.n_rows <= _ROWS_AT_ONCE else self._chunks

    @cached_property
    def _chunks(self) -> list[tuple[slice, "Likelihood"]]:
        pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, self.n_rows, _ROWS_AT_ONCE)]
        return [(rows, self.take(rows)) for rows in pieces]

    @cached_property
    def _slots(self) -> dict[int, slice | Array]:
        """Where each predictor's coefficients lie when those of the equations are put end to end."""
        designs = self.parts[0][1].designs
        ends = np.cumsum([0, *(len(designs[predictor].parameters) for predictor in SHIFTED)]).tolist()
        slots: dict[int, slice | Array] = {
            p: slice(*span) for p, span in zip(SHIFTED, pairwise(ends), strict=True)
        }
        for start, (level, gap) in zip(ends, GAP_OF.items(), strict=False):
            time_varying = np.isin(designs[level].parameters, designs[gap].parameters, kind="table")
            slots[gap] = as_slice(start + np.flatnonzero(time_varying))
        return slots

    def objective(self, added: AddedColumns = NONE_ADDED, mask: Array | None = None) -> Objective:
        return lambda points, members: self.evaluate(
            points, added.take(members), None if mask is None else mask[members]
        )

    def evaluate(
        self, parameters: Array, added: AddedColumns = NONE_ADDED, mask: Array | None = None
    ) -> Evaluation:
        """Values and exact derivatives at (members, parameters); `mask` gives each member its rows."""
        layout = _Layout(self, added)
        n_members, size = len(parameters), len(layout.parameter)
        total = Evaluation(
            np.zeros(n_members), np.zeros((n_members, size)), np.zeros((n_members, size, size))
        )
        with np.errstate(all="ignore"):
            values, slopes = self.structure.coefficients(parameters)
            coefficients = values[:, layout.parameter]
            for rows, chunk in self.chunks:
                n_groups = -(-n_members * chunk.n_rows // _CELLS_AT_ONCE)
                step = -(-n_members // n_groups)
                for start in range(0, n_members, step):
                    members = slice(start, start + step)
                    chunk._accumulate(
                        Evaluation(*(array[members] for array in total)),
                        layout,
                        coefficients[members],
                        added.take(members, rows).by_predictor,
                        None if mask is None else mask[members, rows],
                    )
            return layout.to_parameters(total, slopes)

    def row_jets(
        self, parameters: Array, mask: Array | None = None, derivatives: bool = True
    ) -> list[tuple[float, Rows, Jet]]:
        """Each part's unweighted log-likelihoods by member and row, with derivatives in the predictors."""
        layout = _Layout(self, NONE_ADDED)
        with np.errstate(all="ignore"):
            coefficients = self.structure.coefficients(parameters)[0][:, layout.parameter]
            return self._jets(layout, coefficients, {}, mask, derivatives)

    def predictors(self, parameters: Array) -> list[dict[Predictor, Array]]:
        """For each part, the (members, rows) of every predictor that it reads."""
        values = self.structure.coefficients(parameters)[0]
        return [
            {p: values[:, part.designs[p].parameters] @ part.designs[p].columns.T for p in part.predictors}
            for _, part in self.parts
        ]

    def row_values(self, parameters: Array) -> Array:
        """One model's unweighted log-likelihood of each row."""
        values = np.zeros(self.n_rows)
        for rows, chunk in self.chunks:
            for sign, _, jet in chunk.row_jets(parameters[None], derivatives=False):
                values[rows] += sign * jet.value[0]
        return values

    def _jets(
        self,
        layout: "_Layout",
        coefs: Array,
        added: dict[int, Array],
        mask: Array | None,
        derivatives: Wanted,
    ) -> list[tuple[float, Rows, Jet]]:
        if mask is not None and not added and len(coefs) > 2 and (coefs == coefs[0]).all():
            # Fits on subsamples start from one point, at which each row need be evaluated only once.
            return [
                (sign, part, jet.map(lambda values: np.where(mask, values, 0)))
                for sign, part, jet in self._jets(layout, coefs[:1], added, None, derivatives)
            ]
        shifts = {p: np.einsum("be,ben->bn", coefs[:, layout.added[p]], x) for p, x in added.items()}
        jets = []
        for sign, part in self.parts:
            predictors = {p: coefs[:, layout.common[p]] @ part.matrices[p].T for p in part.predictors}
            for predictor in predictors.keys() & shifts.keys():
                predictors[predictor] += shifts[predictor]
            if predictors:
                jets.append((sign, part, part.log_likelihood(self.structure, predictors, mask, derivatives)))
        return jets

    def _accumulate(
        self, total: Evaluation, layout: "_Layout", coefs: Array, added: dict[int, Array], mask: Array | None
    ) -> None:
        """Add these rows' share to `total`, by the chain rule from the predictors to their coefficients."""
        value, gradient, information = total
        use_products = len(coefs) > 4 and self.n_rows * layout.design_width**2 <= _CACHED_PRODUCTS

        def subtract(left: Any, right: Any, block: Array, mirror: bool) -> None:
            crossed = isinstance(left, np.ndarray) and isinstance(right, np.ndarray)
            information[:, left[:, None] if crossed else left, right] -= block
            if mirror:
                information[:, right[:, None] if crossed else right, left] -= block.transpose(0, 2, 1)

        wanted: Wanted = (Predictor.DEPENDENCE,) if self.margins_held else True
        for sign, part, jet in self._jets(layout, coefs, added, mask, wanted):
            if sign < 0 or self.weights is not None:
                jet = jet * (sign if self.weights is None else sign * self.weights)
            columns = part.matrices
            value += jet.value.sum(axis=1)
            for p, first in jet.first.items():
                gradient[:, layout.common[p]] += first @ columns[p]
                if p in added:
                    gradient[:, layout.added[p]] += np.einsum("ben,bn->be", added[p], first)
            for (p, q), second in jet.second.items():
                if part.is_sparse:
                    i, j, sums = part.sparse_products(second, p, q)
                    i, j = layout.places[p][i], layout.places[q][j]
                    information[:, i, j] -= sums
                    if p != q:
                        information[:, j, i] -= sums
                elif use_products:
                    subtract(layout.common[p], layout.common[q], part.weighted_products(second, p, q), p != q)
                else:
                    block = (columns[p].T * second[:, None, :]) @ columns[q]
                    subtract(layout.common[p], layout.common[q], block, p != q)
                for a, b in [(p, q)] if p == q else [(p, q), (q, p)]:
                    if a not in added:
                        continue
                    weighted = added[a] * second[:, None, :]
                    block = (weighted.reshape(-1, self.n_rows) @ columns[b]).reshape(*weighted.shape[:2], -1)
                    subtract(layout.added[a], layout.common[b], block, True)
                    if b in added and a <= b:
                        block = weighted @ added[b].transpose(0, 2, 1)
                        subtract(layout.added[a], layout.added[b], block, a != b)


class _Layout:
    """The coefficients, equation after equation and then the added ones, and the parameter behind each."""

    def __init__(self, likelihood: Likelihood, added: AddedColumns) -> None:
        designs, structure = likelihood.parts[0][1].designs, likelihood.structure
        common = np.concatenate([designs[predictor].parameters for predictor in SHIFTED])
        ends = np.cumsum([len(common), *added.widths]).tolist()
        self.common, self.steps, self.is_sparse = (
            likelihood._slots,
            structure.steps,
            likelihood.parts[0][1].is_sparse,
        )
        self.added: dict[int, slice] = {p: slice(*s) for p, s in zip(SHIFTED, pairwise(ends), strict=True)}
        self.design_width = sum(len(design.parameters) for design in designs)
        new = structure.n_parameters + np.arange(added.n_parameters)
        self.parameter = np.concatenate([common, new[: added.widths[0] if added.shared else 0], new])

    @cached_property
    def places(self) -> dict[int, Array]:
        """`common`, as arrays."""
        return {p: np.arange(len(self.parameter))[where] for p, where in self.common.items()}

    def to_parameters(self, total: Evaluation, slopes: Array) -> Evaluation:
        """The chain rule from the coefficients to the parameters, some of which are shared or logarithms."""
        value, by_coefficient, information = total
        gradient = np.zeros(slopes.shape)
        np.add.at(gradient.T, self.parameter, by_coefficient.T)
        gradient *= slopes
        information = (self._scattered if self.is_sparse else self._gathered)(information, slopes)
        information[:, self.steps, self.steps] -= gradient[:, self.steps]
        return Evaluation(value, gradient, information)

    def _scattered(self, information: Array, slopes: Array) -> Array:
        """Only the few entries that are not 0 are moved."""
        places = np.flatnonzero(information != 0)
        member, i, j = np.unravel_index(places, information.shape)
        i, j, moved = self.parameter[i], self.parameter[j], np.zeros((*slopes.shape, slopes.shape[1]))
        np.add.at(moved, (member, i, j), information.ravel()[places] * slopes[member, i] * slopes[member, j])
        return moved

    def _gathered(self, information: Array, slopes: Array) -> Array:
        if len(self.parameter) == slopes.shape[1]:
            order = np.argsort(self.parameter)
            information = information.take(order, axis=1).take(order, axis=2)
        else:
            # A shared parameter has a coefficient in each margin, and gets the sum of their derivatives.
            first = np.unique(self.parameter, return_index=True)[1]
            second = np.setdiff1d(np.arange(len(self.parameter)), first, assume_unique=True)
            twins = first[self.parameter[second]]
            information[:, twins] += information[:, second]
            information = information.take(first, axis=1)
            information[:, :, twins] += information[:, :, second]
            information = information.take(first, axis=2)
        information *= slopes[:, :, None] * slopes[:, None, :]
        return information
