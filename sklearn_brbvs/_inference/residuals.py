"""The fitted margins at the rows' times."""

import numpy as np

from .._common import Array
from .._data.times import Times
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.likelihood import Likelihood
from .._model.links import Link
from .._model.rows import margin_design
from ..copulas._jet import Jet

_ROWS_AT_ONCE = 16_384


def _margin_at(fit: Fit, covariates: Covariates, margin: int, times: Array) -> tuple[Link, Array]:
    """The link at each row's positive, finite time, and the baseline's slope there."""
    structure = fit.structure
    coefficients = structure.coefficients(fit.parameters)[0]
    eta, slope = np.empty((2, len(times)))
    for start in range(0, len(times), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        _, *designs = margin_design(structure, margin, times[rows], times[rows], covariates.take(rows))
        eta[rows], slope[rows] = (columns @ coefficients[used] for columns, used in designs)
    return structure.links[margin](Jet.constant(eta)), slope


def cumulative_hazards(fit: Fit, times: Times, covariates: Covariates, terminal: int | None = None) -> Array:
    """Three arrays of (margins, rows): at the lower bounds, the upper bounds and the entry times.

    Under delayed entry a pair is seen only if both margins last until then, so each margin's hazard is
    that given the other's entry. Death censors the other margin informatively, so that margin's hazard is
    given all that is known of the `terminal` one.
    """
    hazards = np.array([times.lower, times.upper, times.entry])

    def log_survival(points: Array, limits: Array, rows: Array) -> Array:
        imagined = Times.of(points, limits)
        return Likelihood.build(fit.structure, imagined, covariates.take(rows)).row_values(fit.parameters)

    for which, margin in np.ndindex(hazards.shape[:2]):
        values = hazards[which, margin]
        rows = np.flatnonzero((values > 0) & np.isfinite(values))
        points, limits = times.entry[:, rows], np.full((2, len(rows)), np.inf)
        if terminal == 1 - margin:
            points[1 - margin], limits[1 - margin] = (
                times.lower[1 - margin, rows],
                times.upper[1 - margin, rows],
            )
        points[margin] = 0
        start = log_survival(points, limits, rows) if points.any() or np.isfinite(limits).any() else 0
        points[margin] = values[rows]
        values[rows] = np.maximum(start - log_survival(points, limits, rows), 0)
    return hazards


def cox_snell(fit: Fit, times: Times, covariates: Covariates, terminal: int | None) -> dict[str, Array]:
    lower, upper, entry = cumulative_hazards(fit, times, covariates, terminal)
    # Underflow must not turn one kind of censoring into another.
    lower = np.where(
        times.lower > 0, np.maximum(lower, np.nextafter(entry, np.inf) * (times.lower > times.entry)), 0
    )
    upper = np.where(times.lower == times.upper, lower, np.maximum(upper, np.nextafter(lower, np.inf)))
    return {"lower": lower, "upper": upper, "entry": entry}


def margin_ranges(fit: Fit, times: Times, covariates: Covariates) -> list[tuple[float, float]]:
    """The ranges of the survival probability and of the density at each row's last finite bound."""
    values = []
    for margin, last in enumerate(times.last):
        rows = np.flatnonzero(last > 0)
        with np.errstate(all="ignore"):
            link, slope = _margin_at(fit, covariates.take(rows), margin, last[rows])
            values.append([np.exp(link.log_survival().value), np.exp(link.log_density().value) * slope])
    return [(float(row.min()), float(row.max())) for row in np.hstack(values)]
