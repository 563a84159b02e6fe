"""Joint and conditional survival. Each is the likelihood of imagined rows, or a ratio of two."""

import numpy as np

from .._common import Array
from .._data.outcomes import Outcomes
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.likelihood import Likelihood
from .._model.row_derivatives import RowDerivatives
from .curves import Estimate

_CELLS_AT_ONCE = 16_000


def probability(
    fit: Fit, covariates: Covariates, lower: Array, upper: Array, condition: Outcomes | None, z: float | None
) -> Estimate:
    """The chance of the bounds, each (2, rows, points), relative to that of each row's `condition`."""
    n_rows, n_points = lower.shape[1:]
    results = np.empty((1 if z is None else 3, n_rows * n_points))
    for start in range(0, n_rows * n_points, _CELLS_AT_ONCE):
        cells = np.arange(start, min(start + _CELLS_AT_ONCE, n_rows * n_points))
        rows, points = np.divmod(cells, n_points)
        never = np.isinf(lower[:, rows, points]).any(axis=0)
        bounds = Outcomes.of(np.where(never, 0, lower[:, rows, points]), upper[:, rows, points])
        value, gradient = log_probability(fit, bounds, covariates.take(rows), z is not None)
        if condition is not None:
            distinct, inverse = np.unique(rows, return_inverse=True)
            given = log_probability(fit, condition.take(distinct), covariates.take(distinct), z is not None)
            value, gradient = value - given[0][inverse], gradient - given[1][inverse]
        with np.errstate(all="ignore"):
            hazards = [np.maximum(-value, 0)]
            if z is not None:
                # On the log(-log) scale the limits stay within (0, 1).
                error = np.sqrt(np.maximum(((gradient @ fit.covariance) * gradient).sum(axis=1), 0))
                factor = np.exp(np.minimum(z * error / np.maximum(hazards[0], 1e-12), 600))
                hazards += [hazards[0] * factor, hazards[0] / factor]
            results[:, cells] = np.where(never, 0.0, np.exp(-np.array(hazards)))
    return tuple(results.reshape(len(results), n_rows, n_points))


def log_probability(
    fit: Fit, outcomes: Outcomes, covariates: Covariates, gradient: bool
) -> tuple[Array, Array]:
    likelihood = Likelihood.build(fit.structure, outcomes, covariates)
    if not gradient:
        return likelihood.row_values(fit.parameters), np.empty((len(outcomes), 0))
    derivatives = RowDerivatives(likelihood, fit.parameters[None])
    with np.errstate(all="ignore"):
        return derivatives.values()[0], derivatives.scores()[0]
