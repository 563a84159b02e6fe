"""Many fits at once, under a smoothing that is already chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import Array
from .._data.sources import blocks
from .data import NONE_ADDED, AddedColumns
from .fit import Fit
from .likelihood import Likelihood
from .model import Model
from .newton import Solution, maximise
from .row_derivatives import RowDerivatives
from .starts import away_from_plateaus
from .structure import RIDGE

_CELLS_OF_A_ROW = 60  # its derivatives, and what computing them takes


def maximise_batch(
    likelihood: Likelihood,
    start: Array,
    penalty: Array,
    added: AddedColumns,
    mask: Array | None,
    **options: Any,
) -> Solution:
    """`maximise`, with a fresh start on each side for members that a switching copula left at independence."""
    options |= {"blocks": likelihood.blocks}
    solution = maximise(likelihood.objective(added, mask), start, penalty, **options)
    structure = likelihood.structure
    if not structure.family.switches:
        return solution
    with np.errstate(all="ignore"):
        tau = structure.family.tau(
            structure.family.theta(solution.parameters[:, structure.dependence_intercept])
        )
    stuck = np.flatnonzero(np.abs(tau) < 0.02)
    for eta in structure.family.starts if len(stuck) else ():
        points = solution.parameters[stuck]
        points[:, structure.dependence_intercept] = eta
        objective = likelihood.objective(added.take(stuck), None if mask is None else mask[stuck])
        narrowed = {name: value[stuck] if name == "free" else value for name, value in options.items()}
        other = maximise(objective, points, penalty, **narrowed)
        higher = other.penalised_value(penalty) > solution.penalised_value(penalty)[stuck]
        better = other.converged & (higher | ~solution.converged[stuck])
        for name, values in vars(other).items():
            getattr(solution, name)[stuck[better]] = values[better]
    return solution


@dataclass(frozen=True, eq=False)
class NullFits:
    """A model without candidate features, fitted on several sets of rows under the smoothing of all rows."""

    likelihood: Likelihood  # on `rows` only
    rows: Array | slice  # of the data
    mask: Array  # (fits, len(rows))
    parameters: Array
    information: Array  # penalised
    penalty: Array
    usable: Array  # for each set of rows asked for: events in both margins, and converged

    @classmethod
    def on_all_rows(cls, model: Model, fit: Fit) -> "NullFits":
        mask = np.ones((1, len(model.outcomes)), dtype=bool)
        information = (fit.information + fit.penalty)[None]
        return cls(
            model.likelihood, slice(None), mask, fit.parameters[None], information, fit.penalty, mask[:, 0]
        )

    @classmethod
    def each_on_all_rows(cls, model: Model, fit: Fit, found: Solution) -> Iterator["NullFits"]:
        """For each member of a batch. Their rows' derivatives are far quicker to find together."""
        for members in blocks(len(found.parameters), _CELLS_OF_A_ROW * len(model.outcomes)):
            together = RowDerivatives(model.likelihood, found.parameters[members])
            for number, member in enumerate(range(members.start, members.stop)):
                own = replace(fit, parameters=found.parameters[member], information=found.information[member])
                fits = cls.on_all_rows(model, own)
                vars(fits)["derivatives"] = together.of_member(number)
                yield fits

    @classmethod
    def on_subsamples(cls, model: Model, fit: Fit, subsamples: Sequence[Array]) -> "NullFits":
        usable = model.outcomes.has_events(subsamples)
        mask = np.zeros((len(subsamples), len(model.outcomes)), dtype=bool)
        for inside, members in zip(mask, subsamples, strict=True):
            inside[members] = True
        rows: Array | slice = slice(None)
        likelihood = model.likelihood
        if mask.any(axis=0).mean() < 0.8:
            rows = np.flatnonzero(mask.any(axis=0))
            likelihood, mask = likelihood.take(rows), mask[:, rows]
        start = away_from_plateaus(model.structure, np.tile(fit.parameters, (len(mask), 1)))
        solution = maximise_batch(
            likelihood, start, fit.penalty, NONE_ADDED, mask, tolerance=1e-4, max_iter=400
        )
        usable &= solution.converged
        information = solution.information[usable] + fit.penalty
        return cls(
            likelihood, rows, mask[usable], solution.parameters[usable], information, fit.penalty, usable
        )

    def __len__(self) -> int:
        return len(self.mask)

    @cached_property
    def derivatives(self) -> RowDerivatives:
        return RowDerivatives(self.likelihood, self.parameters, self.mask)

    @cached_property
    def row_scores(self) -> Array:
        return self.derivatives.scores()

    def penalty_with(self, n_added: int, ridge: float = RIDGE) -> Array:
        """The penalty with candidates' columns. One that repeats a column of the model gets no effect."""
        size = len(self.penalty)
        penalty = ridge * np.eye(size + n_added)
        penalty[:size, :size] = self.penalty - 0.999 * RIDGE * np.eye(size)
        return penalty
