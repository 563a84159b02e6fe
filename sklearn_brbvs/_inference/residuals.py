"""The fitted margins at the rows' times."""

import numpy as np

from .._common import Array
from .._data.outcomes import Outcomes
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


def cumulative_hazards(fit: Fit, outcomes: Outcomes, covariates: Covariates) -> Array:
    """Three arrays of (margins, rows): at the lower bounds, the upper bounds and the entry times.

    Under delayed entry a pair is seen only if both margins last until then, so each margin's hazard is
    that given the other's entry. A margin that the other censors, by death or as a gap time, has its hazard
    given all that is known of the other.
    """
    hazards = np.array([outcomes.lower, outcomes.upper, outcomes.entry])

    def log_survival(points: Array, limits: Array, rows: Array) -> Array:
        imagined = Outcomes.of(points, limits)
        return Likelihood.build(fit.structure, imagined, covariates.take(rows)).row_values(fit.parameters)

    for which, margin in np.ndindex(hazards.shape[:2]):
        values = hazards[which, margin]
        rows = np.flatnonzero((values > 0) & np.isfinite(values))
        points, limits = outcomes.entry[:, rows], np.full((2, len(rows)), np.inf)
        if outcomes.margins.censored_by_other(margin):
            points[1 - margin], limits[1 - margin] = (
                outcomes.lower[1 - margin, rows],
                outcomes.upper[1 - margin, rows],
            )
        points[margin] = 0
        start = log_survival(points, limits, rows) if points.any() or np.isfinite(limits).any() else 0
        points[margin] = values[rows]
        values[rows] = np.maximum(start - log_survival(points, limits, rows), 0)
    return hazards


def cox_snell(fit: Fit, outcomes: Outcomes, covariates: Covariates) -> dict[str, Array]:
    lower, upper, entry = cumulative_hazards(fit, outcomes, covariates)
    # Underflow must not turn one kind of censoring into another.
    lower = np.where(
        outcomes.lower > 0,
        np.maximum(lower, np.nextafter(entry, np.inf) * (outcomes.lower > outcomes.entry)),
        0,
    )
    upper = np.where(outcomes.lower == outcomes.upper, lower, np.maximum(upper, np.nextafter(lower, np.inf)))
    return {"lower": lower, "upper": upper, "entry": entry}


def margin_ranges(fit: Fit, outcomes: Outcomes, covariates: Covariates) -> list[tuple[float, float]]:
    """The ranges of the survival probability and of the density at each row's last finite bound."""
    values = []
    for margin, last in enumerate(outcomes.last[: outcomes.margins.count]):
        rows = np.flatnonzero(last > 0)
        with np.errstate(all="ignore"):
            link, slope = _margin_at(fit, covariates.take(rows), margin, last[rows])
            values.append([np.exp(link.log_survival().value), np.exp(link.log_density().value) * slope])
    return [(float(row.min()), float(row.max())) for row in np.hstack(values)]
