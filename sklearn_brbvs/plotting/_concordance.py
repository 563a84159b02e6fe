"""The figure of the casewise concordance: observed, and by a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag
from .._common import MARGINS, Array, warn
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import for_scores, predictable_until, read_outcomes, unwrap, weight_type_of
from .._inference.curves import is_past
from .._inference.observed import thinned
from ..exceptions import InferenceWarning
from ._cohort import DrawnCohort
from ._curve_panel import CurveDisplay, CurvePanel, curves_by_group, time_axis

_POINTS = 30  # few, since the joint incidence is a double integral for each distinct row
_MOST_MISSED = 0.05  # of the pairs, the share that may have an event or die before anybody enters


@dataclass(eq=False, repr=False)
class ConcordanceDisplay(CurveDisplay):
    """The casewise concordance: the chance that a member has had the event by a time, given that the other has.

    The observed curves have pointwise bands and numbers of pairs at risk, and a model's curves are dashed over them.

    Parameters
    ----------
    modelled : DataFrame
        With ``time``, ``casewise`` and, if there are groups, ``group``.
    observed : DataFrame or None
        From :func:`~sklearn_brbvs.nonparametric.concordance_curve`.
    span, at_risk_times, level, weighted
        As in `KaplanMeierDisplay`.
    """

    modelled: pd.DataFrame
    observed: pd.DataFrame | None
    span: tuple[float, float]
    at_risk_times: Sequence[float] = ()
    level: float | None = 0.95
    weighted: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        by: Any = None,
        times: Any = None,
        level: float | None = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        at_risk: bool = True,
        ax: Any = None,
    ) -> Self:
        """Draw both curves for some rows. Under interval censoring or delayed entry there is only the model's.

        The model's is the rows' mean joint incidence, divided by their members' mean cumulative incidence. The
        parameters are those of `KaplanMeierDisplay.from_estimator`, but by default the axis ends at the last event.
        """
        model, inner = unwrap(estimator, X)
        outcomes = read_outcomes(model, inner, y)
        outcomes.margins.require_side_by_side("Concordance")
        cohort = DrawnCohort.of(outcomes, by, X, sample_weight, cluster, weight_type_of(model))
        seen = cohort.seen
        last = seen.upper[seen.events].max(initial=seen.lower.mean())
        span, ticks = time_axis(
            float(seen.entry.min()), last if times is None else times, cohort.weights.sum()
        )
        modelled, observed = _modelled(cohort, model, inner, np.linspace(*span, _POINTS + 1)[1:]), None
        if cohort.shows_concordance:
            points = np.unique([*thinned(seen.upper.ravel()), *ticks, span[1]])
            observed = cohort.concordance(points, *((0.95, 2) if level is None else (level, 200)))
            _warn_of_late_start(cohort, model, inner)
        ticks, weighted = ticks if flag("at_risk", at_risk) else [], cohort.sample.weight_type == "sampling"
        return cls(modelled, observed, span, ticks, level, weighted)._show(outcomes.margins, ax)

    def _panels(self) -> list[CurvePanel]:
        observed = self.observed
        if observed is not None:
            limits = (
                {} if self.level is None else {end: observed[f"casewise_{end}"] for end in ("lower", "upper")}
            )
            observed = observed.drop(columns=["lower", "upper"]).assign(**limits)
        curves = curves_by_group("Observed", observed, self.modelled)
        return [CurvePanel("", "casewise", curves, self.span, self.at_risk_times, self.level, self.weighted)]


def _modelled(cohort: DrawnCohort, model: CopulaSurvivalRegressor, X: Any, times: Array) -> pd.DataFrame:
    ends, model = cohort.sample.of(predictable_until(model, X).min(axis=0)), for_scores(model)
    both = cohort.means(model.predict_joint_incidence(X, times))
    risk = np.mean(
        [cohort.means(model.predict_cumulative_incidence(X, times, margin=v + 1)) for v in MARGINS], 0
    )
    unknown = (risk == 0) | is_past(times, np.c_[[ends[rows].min() for rows in cohort.groups.values()]])
    return cohort.frame(times, casewise=np.where(unknown, np.nan, both / risk.clip(1e-300)))


def _warn_of_late_start(cohort: DrawnCohort, model: CopulaSurvivalRegressor, X: Any) -> None:
    starts = [cohort.seen.entry.max(axis=0)[rows].min() for rows in cohort.groups.values()]
    if not any(starts):
        return
    missed = 1 - np.diag(cohort.means(for_scores(model).predict_event_free_survival(X, starts)))
    if missed.max() > _MOST_MISSED:
        warn(
            f"By the model, up to {missed.max():.0%} of the pairs have an event or a death before the first of their "
            "group enters. The observed concordance leaves them out and the model's does not, so the two may differ "
            "though the model is right.",
            InferenceWarning,
        )
