"""An effect that changes with time, as a curve: on the predictor's scale, and as a ratio of hazards."""

import numpy as np

from .._common import Array
from .._model.data import Covariates
from .._model.fit import Fit
from ..copulas._jet import Jet
from .curves import Estimate, around
from .predictor import MarginPredictor, variances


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
