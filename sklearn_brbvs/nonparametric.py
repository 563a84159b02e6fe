"""Curves and tests that rest on no model."""

from typing import Any

import pandas as pd

from ._checks import finite_times, time_points
from ._data.death import declared_outcomes
from ._data.matching import refuse_reordered
from ._data.target import as_target
from ._present.cohort import Cohort, GroupTestResult

__all__ = [
    "GroupTestResult",
    "compare_groups",
    "concordance_curve",
    "cumulative_incidence_curve",
    "survival_curve",
]


def _cohort(y: Any, terminal: Any, by: Any, *sample: Any) -> Cohort:
    cohort = Cohort.read(declared_outcomes(as_target(y), terminal), by, *sample)
    refuse_reordered(y, "by", by)
    return cohort


def survival_curve(
    y: Any,
    *,
    margin: int | None = None,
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
        With a single outcome it may be left out.
    times : float or array, optional
        By default 0, each time at which the curve turns, and the end of the follow-up; at most about 1,000.
    by : array of shape (n,), optional
        A label for each row. Each group gets a curve.
    level : float, default=0.95
    sample_weight, cluster, weight_type : optional
        As for the regressor. Start-stop rows need their subjects as `cluster`.
    n_boot : int, default=200
        At most 100,000.
    random_state : int, Generator or None, default=0
        For the bootstrap that gives Turnbull's curve its errors. Kaplan-Meier's are Greenwood's, under delayed entry
        too. With clusters or sampling weights they are the infinitesimal jackknife's.
    audit : {"raise", "warn"}, default="raise"
        If entry also needs the other margin to be event-free, the curve is right only for independent times, and is
        refused. ``"warn"`` gives it all the same. It is not refused if the other margin's entry is one early landmark
        for everybody, or if that margin is death and has no later entry.

    Returns
    -------
    DataFrame
        ``group, time, survival, lower, upper, at_risk, se``. The limits are pointwise, on the scale of
        ``log(-log(survival))``. ``at_risk`` counts those known to be event-free until then. Past a group's follow-up,
        the estimates are NaN. ``attrs["method"]`` is ``"Kaplan-Meier"`` or ``"Turnbull"``. Between visits, ``se`` is
        the error that the width of the limits implies. Where the curve is 1 or 0, the limit is the exact binomial one.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 0], [5, 2, 6, 4], [1, 1, 0, 0])
    >>> survival_curve(y, margin=1, times=[1, 3])["survival"].tolist()
    [0.75, 0.375]
    """
    cohort = _cohort(y, "auto", by, sample_weight, cluster, weight_type)
    index, points = cohort.seen.margins.index(margin), None if times is None else time_points("times", times)
    cohort.audit_survival(index, audit)
    return cohort.survival(index, points, level, n_boot, random_state)


def cumulative_incidence_curve(
    y: Any,
    *,
    margin: int | None = None,
    terminal: int | str | None = "auto",
    times: Any = None,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
) -> pd.DataFrame:
    """The Aalen-Johansen estimate of the chance of an event by each time, before death.

    An event on the day of death counts as coming first. A subject whose follow-up for the event ended before
    death is censored at that end. Times must be exact or right-censored.

    Parameters
    ----------
    y : target
    margin : {1, 2}, optional
        By default it is the one that is not death. For pairs from clusters, whose members have no order, both count.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death. By default it is read from the outcomes.
    times : float or array, optional
        By default 0 and each time of the event, or 1,000 of them if there are more.
    by, level, sample_weight, cluster, weight_type : optional
        As in :func:`survival_curve`.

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
    cohort = _cohort(y, terminal, by, sample_weight, cluster, weight_type)
    margins, points = cohort.seen.margins, None if times is None else time_points("times", times)
    if margin is None and margins.unordered:
        return cohort.of_members().incidence(0, points, level)
    return cohort.incidence(margins.with_incidence(margin), points, level)


def concordance_curve(
    y: Any,
    *,
    times: Any,
    by: Any = None,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
    n_boot: int = 200,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The observed chance that both members of a pair have had the event by each time, each before death.

    It assumes nothing of how death and the event depend on each other, so show it beside a model's
    ``predict_joint_incidence``. Times must be exact or right-censored.

    Parameters
    ----------
    y : target
    times : float or array
    by : array of shape (n,), optional
        A label for each pair, such as its zygosity.
    level, sample_weight, cluster, weight_type, n_boot, random_state : optional
        As in :func:`survival_curve`. The errors come from the bootstrap.

    Returns
    -------
    DataFrame
        ``group, time, both, se, lower, upper, at_risk``; then ``risk``, a member's cumulative incidence; and
        ``casewise``, the chance that a member has had the event given that the other has, with ``casewise_se``,
        ``casewise_lower`` and ``casewise_upper``. Past a group's follow-up, the estimates are NaN.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 5, 5], [1, 1, 0, 0], [3, 5, 5, 4], [1, 0, 0, 1])
    >>> concordance_curve(y, times=4.5)[["both", "risk", "casewise"]].to_numpy().tolist()
    [[0.25, 0.5, 0.5]]
    """
    cohort = _cohort(y, "auto", by, sample_weight, cluster, weight_type)
    return cohort.concordance(finite_times("times", times), level, n_boot, random_state)


def compare_groups(
    y: Any,
    by: Any,
    *,
    margin: int | None = None,
    terminal: int | str | None = "auto",
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
) -> GroupTestResult:
    """Test whether groups differ in one margin: by the log-rank test or, where death competes, by Gray's.

    Gray's test compares the cumulative incidences, so it also finds a group in which more die first. Times must be
    exact or right-censored.

    Parameters
    ----------
    y : target
    by : array of shape (n,)
        A label for each row.
    margin : {1, 2}
        With a single outcome it may be left out. So it may for pairs from clusters, whose members then all count.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death. By default it is read from the outcomes. With None, the other margin gets the
        log-rank test of its cause-specific hazard.
    sample_weight, cluster, weight_type : optional
        As for the regressor. With clusters or sampling weights the variance is robust, and needs about 20 clusters for
        each group beyond the first.

    Returns
    -------
    GroupTestResult
        A named tuple of ``test, statistic, df, p``.

    Examples
    --------
    >>> from sklearn_brbvs.datasets import load_rotterdam
    >>> X, y = load_rotterdam(return_X_y=True)
    >>> compare_groups(y, X["chemo"], margin=1).test, compare_groups(y, X["chemo"], margin=2).test
    ('Gray', 'log-rank')
    """
    cohort = _cohort(y, terminal, by, sample_weight, cluster, weight_type)
    if margin is None and cohort.seen.margins.unordered:
        return cohort.of_members().comparison(0)
    return cohort.comparison(cohort.seen.margins.index(margin))
