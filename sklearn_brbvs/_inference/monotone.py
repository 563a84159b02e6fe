"""Keeping each row's predictor rising with time, which under ``tv()`` the baseline alone does not ensure."""

from dataclasses import replace

import numpy as np

from .._common import MARGINS, Array
from .._data.sources import blocks
from .._model.data import Covariates
from .._model.fit import Fit
from .predictor import by_stratum

_GRID = 300
_LEAST_SLOPE = 0.01  # of the baseline's, for a row that is damped: enough to cover the gaps in the grid


def damped(fit: Fit, covariates: Covariates) -> tuple[Covariates, Array]:
    """The covariates, with the changes with time scaled down in rows whose predictor would fall; and those rows."""
    damping = np.ones((len(MARGINS), len(covariates)))
    for margin in (margin for margin in MARGINS if fit.structure.varying_in(margin)):
        for part in blocks(len(covariates), _GRID * len(fit.structure.varying)):
            for predictor in by_stratum(fit, covariates.take(part), margin):
                slopes = predictor.slope_basis(np.unique([basis.grid(_GRID) for basis in predictor.bases]))
                of_baseline = slopes[:, : 1 + predictor.baseline.n_steps].sum(axis=1)
                # The share of the baseline's slope that the changes take away, at its worst.
                loss = (1 - predictor.slope(slopes) / of_baseline).max(axis=1, initial=0)
                falls = loss > 1 - _LEAST_SLOPE / 10
                damping[margin, part][predictor.rows[falls]] = (1 - _LEAST_SLOPE) / loss[falls]
    at_fault = np.asarray((damping < 1).any(axis=0))
    return replace(covariates, damping=damping) if at_fault.any() else covariates, at_fault
