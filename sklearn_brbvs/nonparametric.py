"""Curves that rest on no model."""

from typing import Any

import numpy as np
import pandas as pd

from ._checks import margin_index, one_of, standard_errors, time_points
from ._common import Array, rows_at_fault
from ._data.outcomes import times_of
from ._data.sample import WEIGHT_TYPES, Sample
from ._data.target import as_target
from ._data.terminal import check_terminal, first_events
from ._inference.aalen_johansen import aalen_johansen

__all__ = ["cumulative_incidence_curve"]

_MOST_STEPS = 1000


def cumulative_incidence_curve(
    y: Any,
    *,
    terminal: int,
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "frequency",
) -> pd.DataFrame:
    """The Aalen-Johansen estimate of the chance of the other event by each time, before death.

    An event on the day of death counts as coming first. A subject whose follow-up for the event ended before
    death is censored at that end. Times must be exact or right-censored.

    Parameters
    ----------
    y : target
    terminal : {1, 2}
        The margin that is death.
    times : float or array, optional
        By default 0 and each time of the event, or 1,000 of them if there are more.
    by : array of shape (n,), optional
        A label for each row. Each group gets a curve.
    level : float, default=0.95
    sample_weight, cluster, weight_type : optional
        As for the regressor.

    Returns
    -------
    DataFrame
        ``group, time, incidence, se, lower, upper, at_risk``. The errors are the infinitesimal jackknife's, and the
        limits are on the scale of ``log(-log(1 - incidence))``. Past a group's follow-up, the estimates are NaN.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> cumulative_incidence_curve(y, terminal=2, times=[1, 3])["incidence"].tolist()
    [0.25, 0.5]
    """
    death, z, target = margin_index(terminal, "terminal"), standard_errors(level), as_target(y)
    sample = Sample.read(
        len(target), sample_weight, cluster, one_of("weight_type", weight_type, WEIGHT_TYPES) == "sampling"
    )
    observed = times_of(sample.of(target))
    check_terminal(observed, death, sample.rows)
    if (inexact := np.asarray((observed.events & (observed.lower < observed.upper)).any(axis=0))).any():
        raise ValueError(
            "Aalen-Johansen's estimate needs exact times, but y is left- or interval-censored in "
            f"{rows_at_fault(inexact)}. "
            "Use a model's predict_cumulative_incidence."
        )
    (ends, causes), entry = first_events(observed, death), observed.entry.max(axis=0)
    weights, curves = np.ones(len(ends)) if sample.weights is None else sample.weights, []
    for group, rows in _groups(by, len(target), sample).items():
        rows = rows[ends[rows] > entry[rows]]
        points = _steps(ends[rows][causes[rows] == 1]) if times is None else time_points("times", times)
        clusters = None if sample.clusters is None or not len(rows) else sample.clusters[rows]
        estimate, se, at_risk = aalen_johansen(
            ends[rows], causes[rows], entry[rows], weights[rows], clusters, points
        )
        last = ends[rows].max(initial=0)
        unknown = (points > last) & ((causes[rows][ends[rows] == last] == 0).any() or not len(rows))
        with np.errstate(all="ignore"):
            hazard = -np.log1p(-estimate.clip(max=1))
            factor = np.nan_to_num(np.exp(z * se / (1 - estimate) / hazard), nan=1.0, posinf=1.0)
        columns = {
            "incidence": estimate,
            "se": se,
            "lower": -np.expm1(-hazard / factor),
            "upper": -np.expm1(-hazard * factor),
        }
        columns = {name: np.where(unknown, np.nan, values) for name, values in columns.items()}
        curves.append(
            pd.DataFrame({"group": [group] * len(points), "time": points, **columns, "at_risk": at_risk})
        )
    return pd.concat(curves, ignore_index=True)


def _steps(event_times: Array) -> Array:
    distinct = np.unique(event_times)
    return np.append(
        0.0, distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_STEPS)).round().astype(int)]
    )


def _groups(by: Any, n_rows: int, sample: Sample) -> dict[Any, Array]:
    """The positions of each group among the rows that count."""
    if by is None:
        return {"all": np.arange(len(sample.of(np.arange(n_rows))))}
    if np.shape(by) != (n_rows,):
        raise ValueError(f"by must hold one label for each of the {n_rows} rows; got shape {np.shape(by)}.")
    codes, labels = pd.factorize(by if isinstance(by, pd.Series) else np.asarray(by), sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"by is missing in {rows_at_fault(codes < 0)}. Give these rows a label, or remove them."
        )
    return {label: np.flatnonzero(sample.of(codes) == code) for code, label in enumerate(labels)}
