"""The sandwich: a covariance that holds when the model is wrong, when rows come in clusters, and after two stages."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._common import Array
from .._model.fit import Fit
from .._model.likelihood import Likelihood
from .._model.model import Model
from .._model.row_derivatives import RowDerivatives


def sandwich(bread: Array, meat: Array) -> Array:
    """`bread` is the inverse of the information, and `meat` the covariance of the score."""
    return bread @ meat @ bread.T


def cluster_sums(
    clusters: Array, weights: Array | None = None, n_clusters: int | None = None
) -> sparse.csr_array:
    """The matrix that adds up each cluster's weighted rows. `clusters` holds codes from 0."""
    values = np.ones(len(clusters)) if weights is None else weights
    shape = (clusters.max() + 1 if n_clusters is None else n_clusters, len(clusters))
    return sparse.csr_array((values, (clusters, np.arange(len(clusters)))), shape)


def outer_products(scores: Array, weights: Array | None = None, clusters: Array | None = None) -> Array:
    """The covariance of the sum of (rows, k) scores, or without clusters of (..., rows, k).

    Without `clusters`, a row stands for as many independent subjects as its weight says. With them, the weighted
    scores are first summed within each cluster.
    """
    if clusters is not None:
        totals = cluster_sums(clusters, weights) @ scores
        return totals.T @ totals
    by_column = scores.swapaxes(-1, -2)
    return (by_column if weights is None else by_column * weights) @ scores


class EstimatingRows:
    """Each row's part in the equations that a fit solves. Those of a first stage ignore the dependence."""

    def __init__(self, likelihood: Likelihood, parameters: Array, first_stage: Array | None) -> None:
        self.joint, self._first_stage = RowDerivatives(likelihood, parameters[None]), first_stage
        if first_stage is not None:
            self._independent = RowDerivatives(likelihood.ignoring_dependence(), parameters[None])

    def _stacked(self, of: Callable[[RowDerivatives], Array]) -> Array:
        if self._first_stage is None:
            return of(self.joint)
        return np.where(self._first_stage, of(self._independent), of(self.joint))

    def scores(self) -> Array:
        return self._stacked(lambda derivatives: derivatives.scores()[0])

    def information_times(self, directions: Array) -> Array:
        return self._stacked(lambda derivatives: derivatives.information_times(directions))


def score_covariance(likelihood: Likelihood, parameters: Array, first_stage: Array | None = None) -> Array:
    """The meat of a sandwich for independent rows."""
    total = np.zeros((len(parameters), len(parameters)))
    for _, chunk in likelihood.chunks:
        total += outer_products(EstimatingRows(chunk, parameters, first_stage).scores(), chunk.weights)
    return total


def cluster_scores(likelihood: Likelihood, fit: Fit) -> Array:
    """(clusters, parameters): each cluster's score, raised by the share of it that the fit has absorbed.

    This is the correction of Kauermann and Carroll (2001) to first order. It matters when clusters are few or unequal.
    """
    assert likelihood.clusters is not None
    count, chunks = likelihood.clusters.max() + 1, [chunk for _, chunk in likelihood.chunks]
    derivatives = lru_cache(1)(lambda k: EstimatingRows(chunks[k], fit.parameters, fit.first_stage))
    sums = [
        cluster_sums(chunk.clusters, chunk.weights, count) for chunk in chunks if chunk.clusters is not None
    ]
    totals = np.zeros((count, len(fit.parameters)))
    for k, summing in enumerate(sums):
        totals += summing @ derivatives(k).scores()
    moves = totals @ fit.bread.T
    for k, summing in enumerate(sums):
        totals += summing @ derivatives(k).information_times(moves[chunks[k].clusters]) / 2
    return totals


def meat_of(likelihood: Likelihood, fit: Fit) -> Array:
    if likelihood.clusters is None:
        return score_covariance(likelihood, fit.parameters, fit.first_stage)
    totals = cluster_scores(likelihood, fit)
    return totals.T @ totals


def assessed(model: Model, fit: Fit, robust: bool = False) -> Fit:
    """The fit with its sandwich, if that is asked for, or if its covariance and criteria need one."""
    if not robust and fit.first_stage is None and model.clusters is None:
        return fit
    n_clusters = None if model.clusters is None else int(model.clusters.max()) + 1
    return replace(fit, meat=meat_of(model.likelihood, fit), n_clusters=n_clusters)
