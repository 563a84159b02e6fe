"""Fits that head for perfect dependence in a few rows.

The dependence's terms can single out such rows, and the margins can line their times up. The likelihood then has no
maximum, only the copula's limit.
"""

import numpy as np

from .._common import Array
from ..copulas._family import Family
from .likelihood import Likelihood
from .predictors import Predictor


def dependence_predictor(likelihood: Likelihood, parameters: Array) -> Array:
    """(..., rows), from (..., parameters)."""
    design = likelihood.parts[0][1].designs[Predictor.DEPENDENCE]
    return parameters[..., design.parameters] @ design.columns.T


def _strengths(family: Family, eta: Array) -> tuple[Array, Array]:
    """The size of Kendall's tau in the most dependent row, and in the median one."""
    with np.errstate(all="ignore"):
        least, usual, most = np.abs(family.tau(family.theta(np.quantile(eta, [0, 0.5, 1], axis=-1))))
    return np.maximum(least, most), usual


def climbing_a_spike(family: Family, eta: Array) -> Array:
    """For fits that have run out of iterations: whether more would only lead on towards the limit."""
    most, usual = _strengths(family, eta)
    return (most > 0.999) & (usual < 0.9)


def on_a_spike(family: Family, eta: Array) -> Array:
    """For fits that have come to rest: whether a few rows have perfect dependence, and the rest none."""
    most, usual = _strengths(family, eta)
    return (most > 0.9995) & (usual < 0.01)
