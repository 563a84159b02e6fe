"""Predicted against observed survival, in groups of like prediction."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import bootstrap_draws, critical_value, finite_times, generator, whole_number
from .._common import Array
from .._data.matching import refuse_reordered
from .._data.sample import Sample
from .._inference.observed import Subjects, observed_risk, resampled_risk
from ._gap_times import GapStates, gap_states, is_later_gap
from ._outcomes import Scored
from ._states import past_follow_up, refuse_unknown_states


def calibration_table(
    y: Any,
    survival: Any,
    times: Any,
    *,
    margin: int | None = None,
    n_groups: int = 5,
    level: float = 0.95,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
    terminal: int | str | None = "auto",
    n_boot: int = 200,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The mean predicted survival beside the observed one, in groups of subjects with like predictions.

    What is observed comes from each group's own :func:`~sklearn_brbvs.nonparametric.survival_curve`, so it rests on no
    model. Use predictions for subjects that the model was not fitted to, as from cross-validation. The later of
    two gap times is weighted as in :func:`brier_score`, and its limits come from the bootstrap.

    Parameters
    ----------
    y, survival, times, margin, terminal
        As in :func:`brier_score`. Where death can prevent the event, both columns are one minus an incidence.
    n_groups : int, default=5
        Groups of equal weight. Subjects with equal predictions stay together, which can leave fewer.
    level, sample_weight, cluster, weight_type, n_boot, random_state
        As in :func:`~sklearn_brbvs.nonparametric.survival_curve`.

    Returns
    -------
    DataFrame
        ``time, group, n, predicted, observed, lower, upper``. Group 1 has the highest predicted survival. The
        limits are those of the observed survival, which is NaN if the group was not followed until then.
        Between common visits, they span all that the visits leave open.

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> y = BivariateSurv.from_events([1, 2, 3, 4], [1, 1, 1, 0], [1, 1, 1, 1], [1, 1, 1, 1])
    >>> calibration_table(y, [0.2, 0.4, 0.6, 0.8], 3, margin=1, n_groups=2)["observed"].tolist()
    [0.5, 0.0]
    """
    scored = Scored.read(y, margin, sample_weight, cluster, terminal)
    refuse_reordered(y, "survival", survival)
    sample = Sample.read(len(scored.outcomes), sample_weight, cluster, weight_type)
    return calibration(scored, sample, survival, times, n_groups, level, n_boot, random_state)


def calibration(
    scored: Scored,
    sample: Sample,
    survival: Any,
    times: Any,
    n_groups: int,
    level: float,
    n_boot: int = 200,
    random_state: Any = 0,
) -> pd.DataFrame:
    points, n_groups = finite_times("times", times), whole_number("n_groups", n_groups, 1)
    z, n_boot, rng = critical_value(level), bootstrap_draws(n_boot, 2), generator(random_state)
    refuse_unknown_states(scored)
    predicted = sample.of(scored.probabilities("survival", survival, len(points)))
    if points.max() > (last := scored.outcomes.last[scored.margin].max()):
        raise past_follow_up(points.max(), scored, last)
    weights = np.ones(len(predicted)) if sample.weights is None else sample.weights
    lower, upper, died_first = map(sample.of, (*scored.bounds, scored.died_first))
    subjects, rows = Subjects(lower, upper, np.zeros(len(lower)), weights, sample.clusters, died_first), []
    for time, column in zip(points, predicted.T, strict=True):
        gaps = GapStates(*map(sample.of, gap_states(scored, time))) if is_later_gap(scored) else None
        for number, members in enumerate(_groups(column, weights, n_groups), 1):
            risk = None
            if gaps is None:
                risk = observed_risk(subjects.take(members), np.array([time]), z, n_boot, rng)
            elif not (own := gaps.take(members)).out_of_reach(sample.of(scored.counts)[members]):
                risk = resampled_risk(subjects.take(members), time, own.risk, z, n_boot, rng)
            mean = np.average(column[members], weights=weights[members])
            observed = 1 - np.ravel([np.nan] * 3 if risk is None else [risk.estimate, risk.upper, risk.lower])
            rows.append((time, number, weights[members].sum(), mean, *observed))
    return pd.DataFrame(rows, columns=["time", "group", "n", "predicted", "observed", "lower", "upper"])


def _groups(survival: Array, weights: Array, count: int) -> list[Array]:
    ranks = np.unique(-survival.round(12), return_inverse=True)[1]
    totals = np.bincount(ranks, weights)
    groups = np.floor(count * (np.cumsum(totals) - totals / 2) / totals.sum())[ranks]
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]
