"""Brier scores, weighted by the inverse probability of remaining uncensored."""

from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from .._checks import margin_index, time_points
from .._common import Array
from ._outcomes import USE_LIKELIHOOD, Outcomes, refuse_rows


def brier_score(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | None = None,
) -> Any:
    """The mean squared error of one margin's predicted survival probabilities. Lower is better.

    Subjects whose state at a time is known are weighted up to stand for those censored before it, by the
    Kaplan-Meier estimate of censoring in `y`. This assumes that censoring depends neither on the event times
    nor on the covariates. Left censoring, interval censoring and delayed entry are refused.

    Parameters
    ----------
    y : target
    survival : array of shape (n, len(times))
        Predicted P(T > t), as from ``predict_survival_function``. For one time, shape (n,) will do.
    times : float or array
        Within the follow-up.
    margin : {1, 2}
    sample_weight : array of shape (n,), optional
        Frequencies or sampling weights.
    cluster : array of shape (n,), optional
        It does not change the score.
    terminal : {1, 2}, optional
        The margin that is death. For the other margin, `survival` is then one minus the cumulative incidence.

    Returns
    -------
    float or ndarray
        A score for each time; a float if `times` is a number.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 0, 1, 1], [1, 1, 1, 1], [1, 1, 1, 1])
    >>> round(brier_score(y, [0.2, 0.5, 0.6, 0.8], 2.5, margin=1), 3)
    0.085
    """
    outcomes = right_censored(y, margin, sample_weight, cluster, terminal)
    points = finite_times("times", times)
    predicted = _probabilities("survival", survival, outcomes, len(points))
    scores = np.empty(len(points))
    for k, time in enumerate(points):
        if (split := _ipcw(outcomes, outcomes.weights, time)) is None:
            raise ValueError(
                f"The time {time:g} is past margin {outcomes.margin}'s follow-up, which ends at "
                f"{outcomes.lower.max():g} in these rows. Choose earlier times."
            )
        scores[k] = _squared_error(*split, predicted[:, k])
    return scores if np.ndim(times) else float(scores[0])


def integrated_brier_score(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | None = None,
) -> float:
    """The mean of :func:`brier_score` from the first time to the last, by the trapezoid rule.

    The parameters are the same, and `times` must be at least two, in increasing order.
    """
    points = increasing_times(times)
    scores = brier_score(
        y, survival, points, margin=margin, sample_weight=sample_weight, cluster=cluster, terminal=terminal
    )
    return float(trapezoid(scores, points) / (points[-1] - points[0]))


def joint_brier_score(
    y: Any,
    joint_survival: Any,
    times1: Any,
    times2: Any,
    *,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | None = None,
) -> Any:
    """The mean squared error of predicted P(T1 > t1, T2 > t2). Lower is better.

    One margin is followed to its time, and then the other among those who came through, each with its own
    Kaplan-Meier estimate of censoring; the two orders are averaged. So the margins' censoring times may be
    identical, independent or anything between. They must depend neither on the event times nor on the
    covariates. Left censoring, interval censoring and delayed entry are refused.

    Parameters
    ----------
    y : target
    joint_survival : array of shape (n, n_times)
        As from ``predict_joint_survival``. For one pair of times, shape (n,) will do.
    times1, times2 : float or array
        Taken in pairs. A single time goes with each of the other margin's.
    sample_weight : array of shape (n,), optional
        Frequencies or sampling weights.
    cluster : array of shape (n,), optional
        It does not change the score.
    terminal : {1, 2}, optional
        The margin that is death. The other margin's times must then not be later than death's.

    Returns
    -------
    float or ndarray
        A score for each pair of times; a float if both are numbers.
    """
    margins = [right_censored(y, margin, sample_weight, cluster) for margin in (1, 2)]
    pairs = paired_times(times1, times2)
    predicted = _probabilities("joint_survival", joint_survival, margins[0], len(pairs))
    scores, orders = np.empty(len(pairs)), [(0, 1), (1, 0)]
    if terminal is not None:
        # Among those who outlast death's time, death does not censor the other margin before it.
        orders = [orders[death := margin_index(terminal, "terminal")]]
        if (pairs[:, 1 - death] > pairs[:, death]).any():
            raise ValueError(
                f"Margin {death + 1} is death, so the other margin cannot be scored at a later time."
            )
    for k, pair in enumerate(pairs):
        estimates = []
        for first, second in orders:
            early = _ipcw(margins[first], margins[first].weights, pair[first])
            if early and (late := _ipcw(margins[second], early[1], pair[second])):
                estimates.append(_squared_error(early[0] + late[0], late[1], predicted[:, k]))
        if not estimates:
            raise ValueError(
                f"The times ({pair[0]:g}, {pair[1]:g}) are past the joint follow-up: nobody in these rows was "
                "followed that long in both margins. Choose earlier times."
            )
        scores[k] = np.mean(estimates)
    return scores if np.ndim(times1) or np.ndim(times2) else float(scores[0])


def _ipcw(outcomes: Outcomes, weights: Array, time: float) -> tuple[Array, Array] | None:
    """Share out `weights` among the rows known to have failed by `time`, and those known to outlast it.

    The total is kept. Gives None if the follow-up of these rows ends too soon for that. At a tie the event
    comes first, so a row censored at `time` has outlasted it.
    """
    times, ranks = outcomes.distinct_times
    censored = np.bincount(ranks, weights * ~(outcomes.events | outcomes.forestalled)) * (times < time)
    beyond = np.append(np.cumsum(np.bincount(ranks, weights)[:0:-1])[::-1], 0)
    if ((censored > 0) & (beyond == 0)).any():
        return None
    factors = 1 + np.divide(censored, beyond, out=np.zeros(len(times)), where=censored > 0)
    raised = weights * np.append(1, np.cumprod(factors[:-1]))[ranks]
    failed = outcomes.upper <= time
    return raised * failed, raised * (~failed & ((outcomes.lower >= time) | outcomes.forestalled))


def right_censored(
    y: Any, margin: Any, sample_weight: Any, cluster: Any = None, terminal: Any = None
) -> Outcomes:
    """The margin, if a Brier score is valid for it."""
    outcomes = Outcomes.read(y, margin, sample_weight, cluster, terminal)
    refuse_rows(
        outcomes.inexact,
        f"Margin {outcomes.margin} is left- or interval-censored in {{rows}}, and a Brier score needs exact or "
        f"right-censored times: a subject's state within an interval is unknown. {USE_LIKELIHOOD}.",
    )
    # Late entry in either margin selects the pair, and through the dependence both of its times.
    other = Outcomes.read(y, 3 - outcomes.margin, sample_weight)
    refuse_rows(
        (outcomes.entry > 0) | (other.entry > 0),
        "y has delayed entry in {rows}. A Brier score is not valid then, because subjects who failed before "
        f"they could enter are missing. {USE_LIKELIHOOD}.",
    )
    return outcomes


def _squared_error(failed: Array, alive: Array, predicted: Array) -> float:
    return float((failed @ predicted**2 + alive @ (1 - predicted) ** 2) / (failed.sum() + alive.sum()))


def finite_times(name: str, times: Any) -> Array:
    points = time_points(name, times)
    if not len(points) or not np.isfinite(points).all():
        raise ValueError(f"{name} must hold at least one time, and only finite ones; got {times!r}.")
    return points


def increasing_times(times: Any) -> Array:
    points = finite_times("times", times)
    if len(points) < 2 or (np.diff(points) <= 0).any():
        raise ValueError(
            "An integrated Brier score needs at least two times, in increasing order. For one, use brier_score."
        )
    return points


def paired_times(times1: Any, times2: Any) -> Array:
    first, second = finite_times("times1", times1), finite_times("times2", times2)
    if len(first) != len(second) and 1 not in (len(first), len(second)):
        raise ValueError(
            f"times1 and times2 are taken in pairs, but have {len(first)} and {len(second)} values."
        )
    return np.column_stack(np.broadcast_arrays(first, second))


def _probabilities(name: str, values: Any, outcomes: Outcomes, n_times: int) -> Array:
    array, shape = np.asarray(values, dtype=float), (len(outcomes.lower), n_times)
    if (array[:, None] if array.ndim == 1 else array).shape != shape:
        raise ValueError(
            f"{name} must have a row for each subject and a column for each time, {shape}; got {array.shape}."
        )
    array = np.where(outcomes.weights[:, None] > 0, array.reshape(shape), 0)
    refuse_rows(
        np.asarray(~((array >= 0) & (array <= 1 + 1e-9)).all(axis=1)),
        f"{name} is NaN or outside [0, 1] in {{rows}}. Give survival probabilities, not risks or times.",
    )
    return array
