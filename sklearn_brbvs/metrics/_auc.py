"""The area under the ROC curve for having had the event by a time."""

from typing import Any

import numpy as np

from .._checks import finite_times
from .._common import Array
from .._data.matching import refuse_reordered
from ._outcomes import Scored
from ._states import States, states_at


def time_dependent_auc(
    y: Any,
    risk: Any,
    times: Any,
    *,
    margin: int | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    terminal: int | None = None,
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
    terminal : {1, 2}, optional
        The margin that is death. Whoever died without the other event then counts as not having had it, and `risk`
        should be the cumulative incidence.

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
