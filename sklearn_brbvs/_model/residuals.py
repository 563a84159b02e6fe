"""The fitted margins at the rows' own times."""

import numpy as np

from .._common import Array
from ..copulas._jet import Jet
from .data import Covariates, Times
from .fit import Fit
from .links import Link
from .rows import margin_design

_ROWS_AT_ONCE = 16_384


def _margin_at(fit: Fit, covariates: Covariates, margin: int, times: Array) -> tuple[Link, Array]:
    """The link at each row's own positive, finite time, and the baseline's slope there."""
    structure = fit.structure
    coefficients = structure.coefficients(fit.parameters)[0][structure.equation_parameters[margin]]
    eta, slope = np.empty((2, len(times)))
    for start in range(0, len(times), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        _, level, gap = margin_design(structure, margin, times[rows], times[rows], covariates.take(rows))
        eta[rows], slope[rows] = level @ coefficients, gap @ coefficients[: gap.shape[1]]
    return structure.links[margin](Jet.constant(eta)), slope


def cumulative_hazards(fit: Fit, times: Times, covariates: Covariates) -> Array:
    """(3, 2, rows): at the lower bounds, the upper bounds and the entry times. These are Cox-Snell residuals."""
    hazards = np.array([times.lower, times.upper, times.entry])
    for which, margin in np.ndindex(3, 2):
        own = hazards[which, margin]
        rows = np.flatnonzero((own > 0) & np.isfinite(own))
        with np.errstate(all="ignore"):
            own[rows] = -_margin_at(fit, covariates.take(rows), margin, own[rows])[0].log_survival().value
    return hazards


def margin_ranges(fit: Fit, times: Times, covariates: Covariates) -> list[tuple[float, float]]:
    """The ranges of the survival probability and of the density at each row's last finite bound."""
    values = []
    for margin, last in enumerate(np.where(times.events, times.upper, times.lower)):
        rows = np.flatnonzero(last > 0)
        with np.errstate(all="ignore"):
            link, slope = _margin_at(fit, covariates.take(rows), margin, last[rows])
            values.append([np.exp(link.log_survival().value), np.exp(link.log_density().value) * slope])
    return [(float(row.min()), float(row.max())) for row in np.hstack(values)]
