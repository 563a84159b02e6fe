"""Curves that rest on no model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ._checks import bootstrap_draws, generator, margin_index, standard_errors, time_points
from ._common import Array, rows_at_fault, warn
from ._data.audit import enforced
from ._data.death import check_death, ended_by_death, seeming_deaths, selected_by_other
from ._data.matching import refuse_reordered
from ._data.outcomes import Outcomes, outcomes_of
from ._data.sample import Sample
from ._data.target import as_target
from ._inference.observed import Risk, Subjects, by_counting, emptied_at, observed_risk, thinned
from ._messages import Message, Mistake, private
from .exceptions import InferenceWarning

__all__ = ["cumulative_incidence_curve", "survival_curve"]


def survival_curve(
    y: Any,
    *,
    margin: int,
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
    n_boot: int = 200,
    random_state: Any = 0,
    audit: str = "raise",
) -> pd.DataFrame:
    """One margin's chance of no event by each time: Kaplan-Meier's estimate, or Turnbull's for intervals.

    Turnbull's estimate is used if any time is left- or interval-censored. It says only how much the curve falls within
    certain intervals, and is drawn straight across them, with limits that span all that the visits leave open. If death
    ends this margin's follow-up, use :func:`cumulative_incidence_curve` in place of this.

    Parameters
    ----------
    y : target
    margin : {1, 2}
    times : float or array, optional
        By default 0, each time at which the curve turns, and the end of the follow-up; at most about 1,000.
    by : array of shape (n,), optional
        A label for each row. Each group gets a curve.
    level : float, default=0.95
    sample_weight, cluster, weight_type : optional
        As for the regressor.
    n_boot : int, default=200
        At most 100,000.
    random_state : int, Generator or None, default=0
        For the bootstrap that gives Turnbull's curve its errors. Kaplan-Meier's are Greenwood's, under delayed entry
        too. With clusters or sampling weights they are the infinitesimal jackknife's.
    audit : {"raise", "warn"}, default="raise"
        If entry also needs the other margin to be event-free, the curve is right only for independent times, and is
        refused. ``"warn"`` gives it all the same.

    Returns
    -------
    DataFrame
        ``group, time, survival, lower, upper, at_risk, se``. The limits are pointwise, on the scale of
        ``log(-log(survival))``. ``at_risk`` counts those known to be event-free until then. Past a group's follow-up,
        the estimates are NaN. ``attrs["method"]`` is ``"Kaplan-Meier"`` or ``"Turnbull"``. Between visits, ``se`` is
        the error that the width of the limits implies.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> survival_curve(y, margin=1, times=[1, 3])["survival"].tolist()
    [0.75, 0.375]
    """
    index, z, target = margin_index(margin), standard_errors(level), as_target(y)
    n_boot, rng = bootstrap_draws(n_boot, 2), generator(random_state)
    sample = Sample.read(len(target), sample_weight, cluster, weight_type)
    observed, points = outcomes_of(sample.of(target)), None if times is None else time_points("times", times)
    for finding in enforced(_selection(observed, index), audit):
        warn(finding, InferenceWarning)
    if 1 - index in seeming_deaths(observed):
        warn(
            f"Events in margin {2 - index} seem to end the follow-up of margin {index + 1}, as death does. "
            "One minus this "
            f"curve then overstates the risk. Use cumulative_incidence_curve(y, terminal={2 - index}).",
            InferenceWarning,
        )
    subjects, curves = _subjects(observed, index, sample), []
    for group, rows in _groups(by, y, len(target), sample).items():
        some = subjects.take(rows)
        risk = _examined(observed_risk(some, points, z, n_boot, rng), some, group)
        columns = {
            "survival": (1 - risk.estimate).clip(0),
            "lower": 1 - risk.upper,
            "upper": 1 - risk.lower,
            "at_risk": risk.at_risk,
        }
        curves.append(
            pd.DataFrame({"group": [group] * len(risk.times), "time": risk.times, **columns, "se": risk.se})
        )
    table = pd.concat(curves, ignore_index=True)
    table.attrs["method"] = "Turnbull" if subjects.inexact.any() else "Kaplan-Meier"
    return table


def cumulative_incidence_curve(
    y: Any,
    *,
    terminal: int,
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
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
        ``group, time, incidence, se, lower, upper, at_risk``. The errors are the infinitesimal jackknife's, or
        without any deaths those of :func:`survival_curve`. The limits are on the scale of
        ``log(-log(1 - incidence))``. Past a group's follow-up, the estimates are NaN.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> cumulative_incidence_curve(y, terminal=2, times=[1, 3])["incidence"].tolist()
    [0.25, 0.5]
    """
    death, z, target = margin_index(terminal, "terminal"), standard_errors(level), as_target(y)
    sample = Sample.read(len(target), sample_weight, cluster, weight_type)
    observed = outcomes_of(sample.of(target))
    check_death(observed, death, sample.rows)
    if (inexact := np.asarray((observed.events & (observed.lower < observed.upper)).any(axis=0))).any():
        raise ValueError(
            "Aalen-Johansen's estimate needs exact times, but y is left- or interval-censored in "
            + rows_at_fault(inexact)
            + ". Use a model's predict_cumulative_incidence."
        )
    subjects = _subjects(observed, 1 - death, sample)._replace(
        entry=observed.entry.max(axis=0), died_first=ended_by_death(observed, death)
    )
    curves = []
    for group, rows in _groups(by, y, len(target), sample).items():
        some = subjects.take(rows[subjects.lower[rows] > subjects.entry[rows]])
        risk = by_counting(some, thinned(some.upper) if times is None else time_points("times", times), z)
        risk = _examined(risk, some, group)
        columns = {"incidence": risk.estimate, "se": risk.se, "lower": risk.lower, "upper": risk.upper}
        curves.append(
            pd.DataFrame(
                {"group": [group] * len(risk.times), "time": risk.times, **columns, "at_risk": risk.at_risk}
            )
        )
    return pd.concat(curves, ignore_index=True)


def _selection(outcomes: Outcomes, margin: int) -> Iterator[Mistake]:
    if selected_by_other(outcomes, margin):
        yield Mistake(
            "A subject entered only if still free of margin {}'s event. If the two times depend on each other, that "
            "selects on margin {} too, and biases its curve. A model that is fitted jointly allows for this: use its "
            "predict_survival_function, or KaplanMeierDisplay.from_estimator. The curve without a model is right only "
            "if the times are independent, or if entry did not depend on margin {}, whose entry times should then "
            "be 0.",
            2 - margin,
            margin + 1,
            2 - margin,
        )


def _examined(risk: Risk, subjects: Subjects, group: Any) -> Risk:
    """Warn of what the group's rows cannot show, and blank limits that would mislead."""
    if not subjects.inexact.any() and (time := emptied_at(subjects)) is not None:
        warn(
            Message(
                "In {}, all who had entered by {} had an event by then, so the curve ignores those who entered "
                "later. Start from a later time, when more are at risk.",
                private(f"the group {group!r}", "one group"),
                private(f"{time:g}", "an early time"),
            ),
            InferenceWarning,
        )
    if subjects.clusters is None or len(np.unique(subjects.clusters)) > 1:
        return risk
    warn(
        private(f"The group {group!r}", "One group")
        + " is a single cluster, so its curve has no error and no limits.",
        InferenceWarning,
    )
    unknown = np.full(len(risk.times), np.nan)
    return risk._replace(se=unknown, lower=unknown, upper=unknown)


def _subjects(outcomes: Outcomes, margin: int, sample: Sample) -> Subjects:
    weights = np.ones(len(outcomes)) if sample.weights is None else sample.weights
    bounds = outcomes.lower[margin], outcomes.upper[margin], outcomes.entry[margin]
    return Subjects(*bounds, weights, sample.clusters, np.zeros(len(outcomes), dtype=bool))


def _groups(by: Any, y: Any, n_rows: int, sample: Sample) -> dict[Any, Array]:
    """The positions of each group among the rows that count."""
    if by is None:
        return {"all": np.arange(len(sample.of(np.arange(n_rows))))}
    if np.shape(by) != (n_rows,):
        raise ValueError(f"by must hold one label for each of the {n_rows} rows; got shape {np.shape(by)}.")
    refuse_reordered(y, "by", by)
    # NumPy would turn a NaN among words into the word "nan".
    values = pd.Series(by) if isinstance(by, pd.Series | list | tuple) else np.asarray(by)
    codes, labels = pd.factorize(values, sort=True)
    if (codes < 0).any():
        raise ValueError(
            "by is missing in " + rows_at_fault(codes < 0) + ". Give these rows a label, or remove them."
        )
    return {label: np.flatnonzero(sample.of(codes) == code) for code, label in enumerate(labels)}
