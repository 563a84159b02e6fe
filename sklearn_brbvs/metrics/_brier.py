"""Brier scores, weighted by the inverse probability of remaining uncensored."""

from typing import Any

import numpy as np
from scipy.integrate import trapezoid

from .._checks import between, finite_times
from .._common import Array
from .._data.matching import refuse_reordered
from ._outcomes import USE_LIKELIHOOD, Scored
from ._pair_states import states_of_pairs
from ._states import (
    States,
    StatesOverTime,
    refuse_between_visits,
    refuse_unknown_states,
    states_at,
    states_of_gap,
    warn_of_wide_intervals,
)


def brier_score(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> Any:
    """The mean squared error of one margin's predicted survival probabilities. Lower is better.

    Subjects whose state at a time is known are weighted up to stand for those censored by then, by the
    Kaplan-Meier estimate of censoring in `y`. A subject whose interval holds the time counts partly as failed, by
    Turnbull's curve of `y`. This assumes that censoring and visits depend neither on the event times nor on the
    covariates. Delayed entry is refused, and so is a time between common visits, if many had the event between them.
    The later of two gap times is weighted by the whole follow-up, and is refused if that is too short.

    Parameters
    ----------
    y : target
    survival : array of shape (n, len(times))
        Predicted P(T > t), as from ``predict_survival_function``. For one time, shape (n,) will do. Where death can
        prevent the event, as a margin or as a competing death in `y`, give one minus the cumulative incidence.
    times : float or array
        Within the follow-up.
    margin : {1, 2}
        With a single outcome it may be left out.
    sample_weight : array of shape (n,), optional
        Frequencies or sampling weights.
    cluster : array of shape (n,), optional
        It does not change the score.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death. By default it is read from the outcomes, and None says that neither is.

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
    scored = Scored.read(y, margin, sample_weight, cluster, terminal)
    refuse_reordered(y, "survival", survival)
    scores = marginal_scores(scored, survival, finite_times("times", times))
    return scores if np.ndim(times) else float(scores[0])


def marginal_scores(scored: Scored, survival: Any, times: Array, *, together: bool = False) -> Array:
    predicted = scored.probabilities("survival", survival, len(times))
    return np.array(list(map(_squared_error, states_at(scored, times, together=together), predicted.T)))


def integrated_brier_score(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> float:
    """The mean of :func:`brier_score` from the first time to the last, by the trapezoid rule.

    The parameters are the same, and `times` must be at least two, in increasing order.
    """
    scored = Scored.read(y, margin, sample_weight, cluster, terminal)
    refuse_reordered(y, "survival", survival)
    return integrated_score(scored, survival, increasing_times(times))


def integrated_score(scored: Scored, survival: Any, times: Array) -> float:
    return float(trapezoid(marginal_scores(scored, survival, times, together=True), times) / np.ptp(times))


def joint_brier_score(
    y: Any,
    joint_survival: Any,
    times1: Any,
    times2: Any,
    *,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> Any:
    """The mean squared error of predicted P(T1 > t1, T2 > t2). Lower is better.

    One margin is followed to its time, and then the other among those who came through, each with its own
    Kaplan-Meier estimate of censoring; the two orders are averaged. So the margins' censoring times may be
    identical, independent or anything between. They must depend neither on the event times nor on the
    covariates. Intervals count as in :func:`brier_score`, and delayed entry is refused.

    Parameters
    ----------
    y : target
    joint_survival : array of shape (n, n_times)
        As from ``predict_joint_survival``. For one pair of times, shape (n,) will do. Where death competes with both
        margins, give the chance that neither event happens: one minus each cumulative incidence, plus the joint one.
    times1, times2 : float or array
        Taken in pairs. A single time goes with each of the other margin's.
    sample_weight, cluster : optional
        As in :func:`brier_score`.
    terminal : {"auto", 1, 2, None}, default="auto"
        As in :func:`brier_score`. If one margin is death, the other's times must not be later than death's.

    Returns
    -------
    float or ndarray
        A score for each pair of times; a float if both are numbers.
    """
    scored = Scored.read(y, 1, sample_weight, cluster, terminal)
    refuse_reordered(y, "joint_survival", joint_survival)
    scores = joint_scores(scored, joint_survival, paired_times(times1, times2))
    return scores if np.ndim(times1) or np.ndim(times2) else float(scores[0])


def joint_scores(margin1: Scored, joint_survival: Any, pairs: Array) -> Array:
    margin1.outcomes.margins.require_pair("The joint Brier score")
    margins, orders = (margin1, margin1.other), [(0, 1), (1, 0)]
    for scored in margins:
        refuse_unknown_states(scored)
    predicted = margin1.probabilities("joint_survival", joint_survival, len(pairs))
    if (gap := margin1.outcomes.margins.gap) is not None:
        by_pair = (states_of_gap(margins[gap], pair[gap], pair[1 - gap]) for pair in pairs)
        return np.array(list(map(_squared_error, by_pair, predicted.T)))
    if (death := margin1.outcomes.margins.death) is not None:
        # Among those who outlast death's time, death does not censor the other margin before it.
        orders = [orders[death]]
        if (pairs[:, 1 - death] > pairs[:, death]).any():
            raise ValueError(
                f"Margin {death + 1} is death, so the other margin cannot be scored at a later time."
            )
    states, found, scores = list(map(StatesOverTime, margins)), [], np.empty(len(pairs))
    for k, pair in enumerate(pairs):
        estimates = []
        if margin1.outcomes.margins.competing:
            estimates = [both] if (both := states_of_pairs(margins, pair)) else []
        else:
            for first, second in orders:
                early = states[first].at(pair[first])
                if early and (late := StatesOverTime(margins[second], early.alive).at(pair[second])):
                    found.append(early)
                    estimates.append(States(early.failed + late.failed, late.alive))
        if not estimates:
            raise ValueError(
                f"The times ({pair[0]:g}, {pair[1]:g}) are past the joint follow-up: nobody in these rows was "
                "followed that long in both margins. Choose earlier times."
            )
        scores[k] = np.mean([_squared_error(both, predicted[:, k]) for both in estimates])
    for scored, times in zip(margins, pairs.T, strict=True):
        refuse_between_visits(scored, times)
    warn_of_wide_intervals(found)
    return scores


def conditional_brier_score(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int | None = None,
    landmark: float,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> Any:
    """The Brier score of predictions for the second member of a pair, once the first has failed. Lower is better.

    It is taken among the subjects who, at the time `landmark`, have had the other margin's event and not this
    one's. So it rewards a model that has the dependence right. Censoring is allowed for as in :func:`brier_score`.

    Parameters
    ----------
    y : target
    survival : array of shape (n, len(times))
        For every row, the chance of no event by each time if it were such a subject. That is
        ``predict_conditional_survival(X, times, margin=margin, given=(0, landmark), survived=landmark)``.
        Where death competes, the subjects are those alive at the landmark, and that curve is a net one. Give one minus
        their cumulative incidence instead, or use :func:`get_scorer`, which computes it.
    times : float or array
        Later than `landmark`, and counted from the same origin.
    margin : {1, 2}
        The margin that is predicted.
    landmark : float
    sample_weight, cluster, terminal : optional
        As in :func:`brier_score`. The score is refused if one margin is death.

    Returns
    -------
    float or ndarray
        A score for each time; a float if `times` is a number.
    """
    scored, points = Scored.read(y, margin, sample_weight, cluster, terminal), finite_times("times", times)
    require_members(scored)
    refuse_reordered(y, "survival", survival)
    scores = conditional_scores(scored, survival, points, between("landmark", landmark, 0))
    return scores if np.ndim(times) else float(scores[0])


def require_members(scored: Scored) -> None:
    scored.outcomes.margins.require_pair("The conditional Brier score")
    if scored.outcomes.margins.death is not None:
        raise ValueError(
            f"The conditional Brier score is for two members of a pair, but margin {scored.outcomes.margins.terminal} "
            "is death, so it does not go with terminal. Use the joint Brier score."
        )
    if scored.outcomes.margins.gap is not None:
        raise ValueError(
            "The conditional Brier score needs two times that run side by side, but these are gap times: one starts "
            f"at the other's event. {USE_LIKELIHOOD}."
        )


def conditional_scores(scored: Scored, survival: Any, times: Array, landmark: float) -> Array:
    refuse_unknown_states(scored)
    if (times <= landmark).any():
        raise ValueError(
            f"times count from the same origin as the landmark, so they must be later than {landmark:g}."
        )
    predicted, everybody = scored.probabilities("survival", survival, len(times)), StatesOverTime(scored)
    refuse_between_visits(scored.other, np.array([landmark]))
    refuse_between_visits(scored, np.append(landmark, times))
    # In this order, censoring that is common to both margins is counted once.
    dead = scored.died_first & (scored.bounds[0] <= landmark)
    if (weights := everybody.required_at(landmark).alive * ~dead).any():
        weights = StatesOverTime(scored.other, weights).required_at(landmark).failed
    if not weights.any():
        raise ValueError(
            f"At {landmark:g}, nobody in these rows has had the event in {scored.other.name} and not in "
            f"{scored.name}. Choose another landmark."
        )
    found = list(map(StatesOverTime(scored, weights, landmark).required_at, times))
    warn_of_wide_intervals([states for states in map(everybody.at, times) if states])
    return np.array(list(map(_squared_error, found, predicted.T)))


def _squared_error(states: States, predicted: Array) -> float:
    failed, alive, _ = states
    return float((failed @ predicted**2 + alive @ (1 - predicted) ** 2) / (failed.sum() + alive.sum()))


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
