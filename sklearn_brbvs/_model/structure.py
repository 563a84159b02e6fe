"""What a model is, before any numbers: copula, links, baselines, and where each parameter goes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._common import EQUATIONS, MARGIN1, MARGINS, Array
from .._data.outcomes import Outcomes
from ..copulas._family import Family
from .arrowhead import NO_BLOCKS
from .baseline import Baseline
from .data import Covariates
from .links import Link
from .time_varying import TimeVarying

# Keeps a direction that the data say nothing about finite. It moves no estimate that they do determine.
RIDGE = 1e-8
_BLOCKS_FROM = 160  # parameters of baselines; with fewer, dense algebra is quicker


@dataclass(frozen=True, eq=False)
class Block:
    """A term's columns. `penalty` is the diagonal of a smooth's."""

    width: int
    penalty: Array | None = None


@dataclass(frozen=True, eq=False)
class Terms:
    """The covariate terms, and which of them each equation holds, in its column order."""

    blocks: tuple[Block, ...] = ()
    order: tuple[tuple[int, ...], ...] = ((), (), ())
    n_strata: tuple[int, int] = (1, 1)
    shared_baseline: bool = False


@dataclass(frozen=True, eq=False)
class Penalty:
    parameters: slice
    matrix: Array
    rank: int


class _Places(NamedTuple):
    baselines: tuple[tuple[slice, ...], ...]
    dependence_intercept: slice
    changes: tuple[slice, ...]
    blocks: tuple[slice, ...]
    end: int


@dataclass(frozen=True, eq=False)
class Structure:
    """Maps free parameters to the equations' coefficients.

    The parameters are each baseline's intercept and log steps, the dependence's intercept, the changes with
    time, and then the terms. What both margins share occurs once. A margin fitted alone has no baseline for the other.
    """

    family: Family
    links: tuple[type[Link], type[Link]]
    baselines: tuple[tuple[Baseline, ...], ...]  # by margin and stratum
    terms: Terms
    time_varying: tuple[TimeVarying, ...] = ()

    @classmethod
    def build(
        cls,
        family: Family,
        links: tuple[type[Link], type[Link]],
        terms: Terms,
        outcomes: Outcomes,
        covariates: Covariates,
        scale: str,
        n_basis: int,
    ) -> "Structure":
        def place(margins: tuple[int, ...]) -> tuple[Baseline, ...]:
            return tuple(
                Baseline.place(scale, *stratum_bounds(outcomes, covariates, margins, stratum), n_basis)
                for stratum in range(terms.n_strata[margins[0]])
            )

        if terms.shared_baseline:
            return cls(family, links, (place(MARGINS),) * 2, terms)
        return cls(family, links, tuple(place((v,)) if v in outcomes.margins else () for v in MARGINS), terms)

    def alone(self, margin: int) -> "Structure":
        """One margin without the other or the dependence."""
        blocks = tuple(self.terms.blocks[b] for b in self.terms.order[margin])
        order = tuple(tuple(range(len(blocks))) if e == margin else () for e in range(len(EQUATIONS)))
        terms = Terms(blocks, order, self.terms.n_strata)
        baselines = tuple(self.baselines[v] if v == margin else () for v in MARGINS)
        time_varying = tuple(
            replace(change, margins=(margin,), block=self.terms.order[margin].index(change.block))
            for change, _, _ in self.time_varying_in(margin)
        )
        return replace(self, baselines=baselines, terms=terms, time_varying=time_varying)

    @property
    def joint(self) -> bool:
        """Whether the dependence has parameters."""
        return all(self.baselines) and self.family.has_parameter

    @cached_property
    def _places(self) -> "_Places":
        end = 0

        def claim(width: int) -> slice:
            nonlocal end
            end += width
            return slice(end - width, end)

        first = tuple(claim(1 + b.n_steps) for b in self.baselines[0])
        second = (
            first if self.terms.shared_baseline else tuple(claim(1 + b.n_steps) for b in self.baselines[1])
        )
        intercept = claim(int(self.joint))
        changes = tuple(claim(change.basis.width) for change in self.time_varying)
        return _Places(
            (first, second), intercept, changes, tuple(claim(b.width) for b in self.terms.blocks), end
        )

    @property
    def baseline_slices(self) -> tuple[tuple[slice, ...], ...]:
        return self._places.baselines

    @property
    def dependence_intercept(self) -> int:
        return self._places.dependence_intercept.start

    @property
    def block_slices(self) -> tuple[slice, ...]:
        return self._places.blocks

    @property
    def n_parameters(self) -> int:
        return self._places.end

    @property
    def time_varying_slices(self) -> tuple[slice, ...]:
        return self._places.changes

    def time_varying_in(self, margin: int) -> list[tuple[TimeVarying, int, slice]]:
        """Each change with time in this margin, with its column in the margin's matrix and its parameters."""
        order = self.terms.order[margin]
        starts = dict(
            zip(order, np.cumsum([0, *(self.terms.blocks[b].width for b in order)]).tolist(), strict=False)
        )
        return [
            (change, starts[change.block] + change.column, where)
            for change, where in zip(self.time_varying, self.time_varying_slices, strict=True)
            if margin in change.margins
        ]

    @cached_property
    def equation_parameters(self) -> tuple[Array, ...]:
        """For each equation, the parameter behind each column of its design."""
        leading = [
            (*self.baseline_slices[v], *(where for *_, where in self.time_varying_in(v))) for v in MARGINS
        ]
        leading.append((self._places.dependence_intercept,))
        everything = np.arange(self.n_parameters)
        return tuple(
            np.concatenate(
                [everything[:0]] + [everything[s] for s in (*first, *(self.block_slices[b] for b in order))]
            )
            for first, order in zip(leading, self.terms.order, strict=True)
        )

    def term_parameters(self, equation: int) -> Array:
        """The parameter behind each of an equation's covariate columns."""
        width = sum(self.terms.blocks[b].width for b in self.terms.order[equation])
        return self.equation_parameters[equation][len(self.equation_parameters[equation]) - width :]

    def shift_parameters(self, margins: tuple[int, ...]) -> Array:
        """These margins' intercepts and terms: all that moves their predictors alike at every time."""
        intercepts = [[where.start for where in self.baseline_slices[v]] for v in margins]
        return np.unique(np.concatenate([*intercepts, *map(self.term_parameters, margins)])).astype(np.intp)

    def distinct_baselines(self) -> list[tuple[int, int, Baseline, slice]]:
        """(margin, stratum, baseline, parameters), with a shared baseline once."""
        return [
            (margin, stratum, baseline, self.baseline_slices[margin][stratum])
            for margin in ((MARGIN1,) if self.terms.shared_baseline else MARGINS)
            for stratum, baseline in enumerate(self.baselines[margin])
        ]

    @cached_property
    def steps(self) -> Array:
        """The parameters whose coefficient is their exponential."""
        return np.concatenate([np.arange(s.start + 1, s.stop) for *_, s in self.distinct_baselines()])

    @property
    def smooths(self) -> list[tuple[slice, Array]]:
        """The parameters and the diagonal penalty of each smooth term, and then of each change with time."""
        diagonals = [block.penalty for block in self.terms.blocks] + [
            v.basis.penalty for v in self.time_varying
        ]
        located = zip((*self.block_slices, *self.time_varying_slices), diagonals, strict=True)
        return [(where, diagonal) for where, diagonal in located if diagonal is not None]

    @cached_property
    def penalties(self) -> tuple[Penalty, ...]:
        found = [
            Penalty(slice(s.start + 1, s.stop), baseline.penalty(), baseline.n_steps - 1)
            for _, _, baseline, s in self.distinct_baselines()
        ]
        found += [
            Penalty(where, np.diag(diagonal), int(np.count_nonzero(diagonal)))
            for where, diagonal in self.smooths
        ]
        return tuple(penalty for penalty in found if penalty.rank)

    def penalty_matrix(self, smoothing: Array, n_added: int = 0, ridge: float = RIDGE) -> Array:
        matrix = np.diag(np.full(self.n_parameters + n_added, ridge, dtype=float))
        for strength, penalty in zip(smoothing, self.penalties, strict=True):
            matrix[penalty.parameters, penalty.parameters] += strength * penalty.matrix
        return matrix

    def coefficients(self, parameters: Array) -> tuple[Array, Array]:
        """The values that multiply design columns, and their derivatives in the parameters."""
        values, slopes = parameters.copy(), np.ones_like(parameters)
        values[..., self.steps] = slopes[..., self.steps] = np.exp(parameters[..., self.steps])
        return values, slopes


def baseline_blocks(structure: Structure, covariates: Covariates) -> Array:
    """The blocks of an `Arrowhead`: the parameters of baselines that share no row with those of another block."""
    slices = structure.baseline_slices
    if sum(where.stop - where.start for *_, where in structure.distinct_baselines()) < _BLOCKS_FROM:
        return NO_BLOCKS
    groups = [[where] for where in max(slices, key=len)]
    if all(slices):
        starts = [np.array([where.start for where in slices[v]])[covariates.strata[v]] for v in MARGINS]
        shape = (structure.n_parameters,) * 2
        labels = connected_components(
            sparse.coo_array((np.ones(len(covariates)), starts), shape).tocsr(), False
        )[1]
        linked: dict[int, list[slice]] = {}
        for *_, where in structure.distinct_baselines():
            linked.setdefault(labels[where.start], []).append(where)
        # Where the margins' strata cross, only one margin's can be kept apart.
        if structure.terms.shared_baseline or 2 * len(linked) > len(groups):
            groups = list(linked.values())
    members = [np.r_[tuple(group)] for group in groups]
    width = max(map(len, members))
    blocks = np.array([np.pad(some, (0, width - len(some)), constant_values=-1) for some in members])
    return blocks if len(blocks) > 2 else NO_BLOCKS


def stratum_bounds(
    outcomes: Outcomes, covariates: Covariates, margins: tuple[int, ...], stratum: int
) -> tuple[Array, Array]:
    rows = [(v, covariates.strata[v] == stratum) for v in margins]
    return np.concatenate([outcomes.lower[r] for r in rows]), np.concatenate(
        [outcomes.upper[r] for r in rows]
    )
