"""Effects in ``tv()``: their curves, and keeping each row's predictor rising with time in spite of them."""

from dataclasses import replace

import numpy as np

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.data import Covariates
from .._model.fit import Fit
from ..copulas._jet import Jet
from .curves import Estimate, around
from .predictor import MarginPredictor, by_stratum, variances

_GRID = 300
_LEAST_SLOPE = 0.01  # of the baseline's, for a row that is damped: enough to cover the gaps in the grid


def log_ratio(fit: Fit, pair: Covariates, margin: int, times: Array, z: float, of_hazards: bool) -> Estimate:
    """The second of two rows against the first: the difference of their predictors, or of their log hazards."""
    predictor = MarginPredictor.of(fit, pair, margin, int(pair.strata[margin][0]), np.arange(2))
    inside = predictor.inside(times)
    with np.errstate(all="ignore"):
        basis, tilt = predictor.basis(inside), predictor.slope_basis(inside)
        values = predictor.level(basis)
        in_level, in_slope = np.ones_like(values), np.zeros_like(values)
        if of_hazards:
            jet, slope = (
                fit.structure.links[margin](Jet.variable(values, 0)).log_hazard(),
                predictor.slope(tilt),
            )
            values, in_level, in_slope = jet.value + np.log(slope), jet.first[0] * in_level, 1 / slope
        gradients = [
            np.diff(predictor.gradient(np.outer(a, basis[k]) + np.outer(b, tilt[k]), a), axis=0)[0]
            for k, (a, b) in enumerate(zip(in_level.T, in_slope.T, strict=True))
        ]
        return around(
            values[1] - values[0],
            z,
            lambda: variances(
                np.reshape(gradients, (len(times), len(predictor.covariance))), predictor.covariance
            ),
        )


def damped(fit: Fit, covariates: Covariates) -> tuple[Covariates, Array]:
    """The covariates, with the changes with time scaled down in rows whose predictor would fall; and those rows."""
    damping = np.ones((len(MARGINS), len(covariates)))
    for margin in (margin for margin in MARGINS if fit.structure.time_varying_in(margin)):
        for part in blocks(len(covariates), _GRID * len(fit.structure.time_varying)):
            for predictor in by_stratum(fit, covariates.take(part), margin):
                slopes = predictor.slope_basis(np.unique([basis.grid(_GRID) for basis in predictor.bases]))
                of_baseline = slopes[:, : 1 + predictor.baseline.n_steps].sum(axis=1)
                # The share of the baseline's slope that the changes take away, at its worst.
                loss = (1 - predictor.slope(slopes) / of_baseline).max(axis=1, initial=0)
                falls = loss > 1 - _LEAST_SLOPE / 10
                damping[margin, part][predictor.rows[falls]] = (1 - _LEAST_SLOPE) / loss[falls]
    at_fault = np.asarray((damping < 1).any(axis=0))
    return replace(covariates, damping=damping) if at_fault.any() else covariates, at_fault
