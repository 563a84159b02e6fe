"""The area under the ROC curve for having had the event by a time."""

from typing import Any

import numpy as np

from .._checks import finite_times
from .._common import Array
from .._data.matching import refuse_reordered
from ._outcomes import ScoredMargin, refuse_rows
from ._states import States, StatesOverTime, scored_margin, warn_of_unstated_death, warn_of_wide_intervals
from ._visits import refuse_between_visits


def time_dependent_auc(
    y: Any,
    risk: Any,
    times: Any,
    *,
    margin: int,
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
    margin : {1, 2}
    sample_weight, cluster : optional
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
    outcomes, points = (
        scored_margin(y, margin, sample_weight, cluster, terminal),
        finite_times("times", times),
    )
    refuse_reordered(y, "risk", risk)
    warn_of_unstated_death(y, outcomes, terminal)
    risks, states = _risks(risk, outcomes, points), StatesOverTime(outcomes)
    found = [states.required_at(time) for time in points]
    refuse_between_visits(outcomes, points)
    for time, (failed, alive, *_) in zip(points, found, strict=True):
        if not (failed.any() and alive.any()):
            raise ValueError(
                f"By {time:g}, {'everybody' if failed.any() else 'nobody'} in these rows has had the event in margin "
                f"{outcomes.margin}, so there is no AUC. Choose other times."
            )
    warn_of_wide_intervals(found)
    areas = np.array([_area(some, column) for some, column in zip(found, risks.T, strict=True)])
    return areas if np.ndim(times) else float(areas[0])


def _risks(risk: Any, outcomes: ScoredMargin, times: Array) -> Array:
    values, n_rows, n_times = np.asarray(risk, dtype=float), len(outcomes.lower), len(times)
    if values.shape == (n_rows, 2) and n_times != 2:
        values = values[:, outcomes.margin - 1]
    if values.shape not in ((n_rows,), (n_rows, n_times)):
        raise ValueError(f"risk must have shape ({n_rows},) or ({n_rows}, {n_times}); got {values.shape}.")
    values = np.where(outcomes.weights[:, None] > 0, values.reshape(n_rows, -1), 0)
    refuse_rows(np.asarray(np.isnan(values).any(axis=1)), "risk is NaN in {rows}. Give every row a risk.")
    if values.shape[1] == 2 and not _are_risks_over_time(values[:, np.argsort(times)]):
        raise ValueError(
            "The two columns of risk seem to be the two margins', as from predict_risk, and not those of the two "
            f"times. Pass risk[:, {outcomes.margin - 1}], or one minus the predicted survival at each time."
        )
    return np.broadcast_to(values, (n_rows, n_times))


def _are_risks_over_time(values: Array) -> bool:
    """Chances of the event, or minus the survival, which can only grow with time."""
    of_one_sign = values.min() >= -1e-9 or values.max() <= 1e-9
    return bool(of_one_sign and np.abs(values).max() <= 1 + 1e-9 and np.diff(values).min() >= -1e-9)


def _area(states: States, risk: Array) -> float:
    ranks = np.unique(risk, return_inverse=True)[1]
    cases, controls = np.bincount(ranks, states.failed), np.bincount(ranks, states.alive)
    return float(cases @ (np.cumsum(controls) - controls / 2) / (cases.sum() * controls.sum()))
