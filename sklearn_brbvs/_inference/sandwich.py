"""The sandwich: a covariance that holds when the model is wrong, or when rows come in clusters."""

import numpy as np

from .._common import Array
from .._model.likelihood import Likelihood
from .._model.row_derivatives import RowDerivatives


def sandwich(bread: Array, meat: Array) -> Array:
    """`bread` is the model-based covariance, and `meat` the covariance of the score."""
    return bread @ meat @ bread


def outer_products(scores: Array, weights: Array | None = None, clusters: Array | None = None) -> Array:
    """The covariance of the sum of (..., rows, k) scores.

    Without `clusters`, a row stands for as many independent subjects as its weight says. With them, as codes
    from 0, the weighted scores are first summed within each cluster.
    """
    by_column = scores.swapaxes(-1, -2)
    weighted = by_column if weights is None else by_column * weights
    if clusters is None:
        return weighted @ scores
    totals = np.zeros((*weighted.shape[:-1], clusters.max() + 1))
    np.add.at(totals.T, clusters, weighted.T)
    return totals @ totals.swapaxes(-1, -2)


def score_covariance(likelihood: Likelihood, parameters: Array, clusters: Array | None = None) -> Array:
    """The meat of one model's sandwich."""
    total = np.zeros((len(parameters), len(parameters)))
    # A cluster may straddle two chunks.
    for _, chunk in likelihood.chunks if clusters is None else [(None, likelihood)]:
        total += outer_products(RowDerivatives(chunk, parameters[None]).scores()[0], chunk.weights, clusters)
    return total
