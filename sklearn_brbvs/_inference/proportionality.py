"""Score tests of whether effects change with time: of each column times log time, under any link and censoring."""

from typing import NamedTuple

import numpy as np

from .._common import MARGINS, Array
from .._model.fit import Fit
from .._model.model import Model
from .._model.time_varying import TimeBasis, TimeVarying
from .sandwich import EstimatingRows, outer_products


class ChangeScores(NamedTuple):
    """The efficient scores of the changes, and their covariance."""

    blocks: Array  # the term of each
    score: Array
    covariance: Array

    def statistic(self, blocks: list[int]) -> tuple[float, int]:
        """Chi-square and its degrees of freedom, for these terms together."""
        chosen = np.isin(self.blocks, blocks)
        values, axes = np.linalg.eigh(self.covariance[np.ix_(chosen, chosen)])
        usable = values > 1e-8 * max(values.max(initial=0), 1)
        return float(((axes.T @ self.score[chosen])[usable] ** 2 / values[usable]).sum()), int(usable.sum())


def change_scores(model: Model, fit: Fit) -> ChangeScores:
    """For each column of the margins that does not change with time already. A smooth gives its straight line."""
    structure, changes = model.structure, _candidates(model)
    larger = model.changed(time_varying=structure.time_varying + changes)
    at = len(fit.parameters) - sum(block.width for block in structure.terms.blocks)
    added = np.isin(np.arange(len(fit.parameters) + len(changes)), at + np.arange(len(changes)))
    parameters = np.zeros(len(added))
    parameters[~added] = fit.parameters
    first_stage = None if fit.first_stage is None else larger.free_of_copula

    _, (gradient,), (information,) = larger.likelihood.evaluate(parameters[None])
    if first_stage is not None:
        _, (of_margins,), (apart,) = larger.likelihood.ignoring_dependence().evaluate(parameters[None])
        gradient, information = (
            np.where(first_stage, of_margins, gradient),
            np.where(first_stage[:, None], apart, information),
        )
    taken = information[np.ix_(added, ~added)] @ fit.bread
    if fit.meat is None:
        covariance = information[np.ix_(added, added)] - taken @ information[np.ix_(~added, added)]
    else:
        scores = (
            EstimatingRows(chunk, parameters, first_stage).scores() for _, chunk in larger.likelihood.chunks
        )
        efficient = np.vstack([part[:, added] - part[:, ~added] @ taken.T for part in scores])
        # The penalty keeps the rows from adding up to the score. Once they do, chi-square is at most the units' number.
        efficient += (gradient[added] - model.row_weights @ efficient) / model.row_weights.sum()
        covariance = outer_products(efficient, model.weights, model.clusters)
    return ChangeScores(np.array([change.block for change in changes]), gradient[added], covariance)


def _candidates(model: Model) -> tuple[TimeVarying, ...]:
    terms, times, found = model.structure.terms, model.outcomes, []
    changing = {change.block for change in model.structure.time_varying}
    for number, block in enumerate(terms.blocks):
        margins = tuple(margin for margin in MARGINS if number in terms.order[margin])
        events = times.events & np.isin(MARGINS, margins)[:, None]
        bounds = np.array([times.lower[events], times.upper[events]])
        if margins and number not in changing and np.ptp(bounds[bounds > 0]) > 0:
            weights = np.broadcast_to(model.row_weights, events.shape)[events]
            line = TimeBasis.place("log", times.lower[events], times.upper[events], weights, 2)
            columns = range(block.width if block.penalty is None else 1)
            found += [TimeVarying(margins, number, column, line) for column in columns]
    return tuple(found)
