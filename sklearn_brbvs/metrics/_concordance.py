"""How well risks order the subjects: Harrell's concordance, and the area under the ROC curve at a time."""

from typing import Any

import numpy as np

from .._checks import finite_times
from .._common import Array
from .._data.matching import refuse_reordered
from ._gap_times import gap_states, is_later_gap
from ._outcomes import USE_LIKELIHOOD, Scored, refuse_rows
from ._states import States, states_at


def concordance_index(
    y: Any,
    risk: Any,
    *,
    margin: int | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> float:
    """The share of comparable pairs of subjects in which the earlier event has the higher risk.

    A pair is comparable if the bounds settle its order: one's upper bound is at or before the other's lower
    bound. Two exact events at the same time are not, and equal risks count a half. For right-censored data
    this is Harrell's index. Under delayed entry, the later subject must have entered before the earlier one's
    event, and left- or interval-censored times are refused. So of start-stop rows, an event is compared with the
    rows that are at risk then, and never with its own subject's.

    Heavier censoring and wider intervals leave out more of the close pairs, which tends to raise the index.
    So compare models on the same rows, and not one study with another. The later of two gap times is weighted to
    make up for censoring, and is refused unless the follow-up can show nearly every subject's event.

    Parameters
    ----------
    y : target
    risk : array of shape (n,) or (n, 2)
        Higher for an earlier event. Of two columns, as from ``predict_risk``, the margin's is used.
        ``predict_risk`` does not compare strata: for a stratified model use :func:`get_scorer`.
    margin, sample_weight, cluster : optional
        As in :func:`brier_score`.
    terminal : {"auto", 1, 2, None}, default="auto"
        As in :func:`brier_score`. Whoever died without the event outlasts every such event (Wolbers and others,
        2009), and `risk` should then be the cumulative incidence.

    Returns
    -------
    float
        1 for a perfect order, and about 0.5 for a random one.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 1, 1])
    >>> concordance_index(y, [3, 1, 2, 0], margin=1)
    0.8
    """
    scored = Scored.read(y, margin, sample_weight, cluster, terminal)
    refuse_reordered(y, "risk", risk)
    return concordance(scored, risk)


def concordance(scored: Scored, risk: Any) -> float:
    ranks = np.unique(scored.risks(risk)[:, 0], return_inverse=True)[1]
    entered, events, weights = scored.outcomes.entry[scored.margin], scored.events, scored.weights
    if is_later_gap(scored):
        refuse_rows(
            scored.outcomes.entry.any(axis=0),
            f"y has delayed entry in {{rows}}, so the later gap time has no concordance. {USE_LIKELIHOOD}.",
        )
        # Which pairs are comparable depends on the earlier time, so only complete rows count, weighted up.
        weights = gap_states(scored, np.inf).weighted(weights)
    if entered.any():
        refuse_rows(
            scored.inexact,
            f"{scored.name.capitalize()} has delayed entry, and is left- or interval-censored in {{rows}}. Concordance "
            f"is not valid then: it is unknown who had entered by the time of such an event. {USE_LIKELIHOOD}.",
        )
    # Times become even numbers, and a censored row is known to last until the odd one just after.
    lower, upper, entry = 2 * np.unique([*scored.bounds, entered], return_inverse=True)[1].reshape(3, -1)
    lower, exact = np.where(scored.died_first, upper.max(), lower), np.equal(*scored.bounds)
    failures = (upper + exact)[events]
    counts = _later(lower + ~exact, failures, ranks, ranks[events], weights)
    scale = counts[0] @ weights[events]
    if entered.any():
        counts -= _later(entry + 1, failures, ranks, ranks[events], weights)
    comparable, concordant, tied = counts @ weights[events]
    if comparable <= 1e-12 * scale:
        raise ValueError(
            f"{scored.name.capitalize()} has no comparable pair: no event is known to come before another subject's. "
            "In cross-validation, use fewer folds or CensoringStratifiedKFold."
        )
    return float(np.clip((concordant + tied / 2) / comparable, 0, 1))


def _later(keys: Array, limits: Array, ranks: Array, queries: Array, weights: Array) -> Array:
    """For each limit, the weight of the rows whose key reaches it: all, of lower rank, and of equal rank.

    A wavelet matrix answers all these range queries together. The rows are partitioned by each bit of their
    rank in turn, and a query's range follows the rows that agree with its rank so far: O(n log n).
    """
    order = np.argsort(keys)
    ranks, weights = ranks[order], weights[order]
    start, stop = np.searchsorted(keys[order], limits), np.full(len(limits), len(keys))

    def in_range(values: Array) -> Array:
        cumulative = np.append(0, np.cumsum(values))
        return cumulative[stop] - cumulative[start]

    everyone, below = in_range(weights), np.zeros(len(limits))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        clear, is_set = (ranks >> bit) & 1 == 0, (queries >> bit) & 1 == 1
        below += is_set * in_range(weights * clear)
        before = np.append(0, np.cumsum(clear))
        start, stop = (np.where(is_set, before[-1] + end - before[end], before[end]) for end in (start, stop))
        ranks, weights = (np.concatenate([values[clear], values[~clear]]) for values in (ranks, weights))
    return np.array([everyone, below, in_range(weights)])


def time_dependent_auc(
    y: Any,
    risk: Any,
    times: Any,
    *,
    margin: int | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | str | None = "auto",
) -> Any:
    """The chance that a subject who has had the event by a time has a higher risk than one who has not.

    This is the cumulative/dynamic AUC. Equal risks count a half. Censoring is allowed for as in :func:`brier_score`.

    Parameters
    ----------
    y : target
    risk : array of shape (n,) or (n, len(times))
        Higher for an earlier event, such as one minus the predicted survival at each time. Of the two columns of
        ``predict_risk``, pass the margin's.
    times : float or array
        Within the follow-up.
    margin, sample_weight, cluster : optional
        As in :func:`brier_score`.
    terminal : {"auto", 1, 2, None}, default="auto"
        As in :func:`brier_score`. Whoever died without the event counts as not having had it, and `risk` should then
        be the cumulative incidence.

    Returns
    -------
    float or ndarray
        An AUC for each time; a float if `times` is a number. It is 1 for a perfect order, and about 0.5 for a
        random one.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 1, 1, 1], [1, 1, 1, 1], [1, 1, 1, 1])
    >>> time_dependent_auc(y, [4, 2, 3, 1], 2.5, margin=1)
    0.75
    """
    scored, points = Scored.read(y, margin, sample_weight, cluster, terminal), finite_times("times", times)
    refuse_reordered(y, "risk", risk)
    risks = scored.risks(risk, len(points))
    may_be_margins = risks.shape[1] == scored.outcomes.margins.count == 2
    if may_be_margins and not _are_risks_over_time(risks[:, np.argsort(points)]):
        raise ValueError(
            "The two columns of risk seem to be the two margins', as from predict_risk, and not those of the two "
            f"times. Pass risk[:, {scored.margin}], or one minus the predicted survival at each time."
        )
    found = areas(scored, np.broadcast_to(risks, (len(risks), len(points))), points)
    return found if np.ndim(times) else float(found[0])


def areas(scored: Scored, risks: Array, times: Array) -> Array:
    found = states_at(scored, times)
    for time, (failed, alive, _) in zip(times, found, strict=True):
        if not (failed.any() and alive.any()):
            raise ValueError(
                f"By {time:g}, {'everybody' if failed.any() else 'nobody'} in these rows has had the event in "
                f"{scored.name}, so there is no AUC. Choose other times."
            )
    return np.array(list(map(_area, found, risks.T)))


def _are_risks_over_time(values: Array) -> bool:
    """Chances of the event, or minus the survival, which can only grow with time."""
    of_one_sign = values.min() >= -1e-9 or values.max() <= 1e-9
    return bool(of_one_sign and np.abs(values).max() <= 1 + 1e-9 and np.diff(values).min() >= -1e-9)


def _area(states: States, risk: Array) -> float:
    ranks = np.unique(risk, return_inverse=True)[1]
    cases, controls = np.bincount(ranks, states.failed), np.bincount(ranks, states.alive)
    return float(cases @ (np.cumsum(controls) - controls / 2) / (cases.sum() * controls.sum()))
