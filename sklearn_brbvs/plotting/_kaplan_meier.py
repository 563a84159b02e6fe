"""The figures of the observed survival and incidence, by group, with a model's curves over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag, is_auto
from .._data.death import declared_outcomes
from .._data.margins import Margins
from .._data.target import as_target
from .._estimators.unwrap import read_outcomes, unwrap, weight_type_of
from .._present.cohort import EVERYONE
from . import _style as style
from ._cohort import DrawnCohort
from ._curve_panel import CurveDisplay, CurvePanel, curves_by_group, round_ticks, time_axis
from ._curves import time_grid
from ._display import chosen_margins


@dataclass(eq=False, repr=False)
class KaplanMeierDisplay(CurveDisplay):
    """The observed curves with pointwise bands and numbers at risk, and a model's curves dashed over them.

    A curve is Kaplan-Meier's, or Turnbull's under left or interval censoring. An event that death can prevent shows
    its cumulative incidence instead, by Aalen and Johansen's method. Without groups or death, margins share a panel.

    Parameters
    ----------
    observed : dict
        For margin 1, 2 or both: a frame as from :func:`~sklearn_brbvs.nonparametric.survival_curve`, or from
        :func:`~sklearn_brbvs.nonparametric.cumulative_incidence_curve`.
    methods : dict
        The name of each margin's estimate, or None if it has only a model's curve.
    span : (float, float)
        The ends of the time axis.
    modelled : dict, optional
        For the same margins: a frame with ``time``, ``survival`` or ``incidence``, and ``group``.
    at_risk_times : list of float, default=()
        Where the numbers at risk stand. These must be among the times of `observed`.
    level : float or None, default=0.95
        The bands' level.
    weighted : bool, default=False
        Whether the numbers at risk are sums of sampling weights, scaled to a mean of 1.

    Examples
    --------
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> from sklearn_brbvs.plotting import KaplanMeierDisplay
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> display = KaplanMeierDisplay.from_outcomes(y, by=X["type"], margin_names=("treated", "untreated"))
    >>> [ax.get_title() for ax in display.axes_]
    ['treated', 'untreated']
    """

    observed: Mapping[int, pd.DataFrame]
    methods: Mapping[int, str | None]
    span: tuple[float, float]
    modelled: dict[int, pd.DataFrame] = field(default_factory=dict)
    at_risk_times: Sequence[float] = ()
    level: float | None = 0.95
    weighted: bool = False

    @classmethod
    def from_outcomes(
        cls,
        y: Any,
        *,
        margin: int | None = None,
        by: Any = None,
        terminal: int | str | None = "auto",
        margin_names: Sequence[str] | None = None,
        times: Any = None,
        level: float | None = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        weight_type: str = "auto",
        at_risk: bool = True,
        audit: str = "raise",
        ax: Any = None,
    ) -> Self:
        """Draw the curves of the data alone.

        Parameters
        ----------
        y : target
        margin : {1, 2}, optional
            By default all.
        by : array of shape (n,), optional
            A label for each row. Each of at most seven groups gets a curve, and each margin a panel.
        terminal : {"auto", 1, 2, None}, default="auto"
            The margin that is death. By default it is read from the outcomes.
        margin_names : (str, str), optional
            By default those of `y`.
        times : float or array, optional
            The end of the time axis, or the times of its ticks and of the numbers at risk. By default the axis
            ends with the follow-up.
        level : float or None, default=0.95
            The bands' level. None draws no bands.
        sample_weight, cluster, weight_type : optional
            As for the regressor.
        at_risk : bool, default=True
            Whether to write the numbers at risk under the time axis.
        audit : {"raise", "warn"}, default="raise"
            As in :func:`~sklearn_brbvs.nonparametric.survival_curve`.
        ax : optional
            As in `plot`.
        """
        outcomes = declared_outcomes(as_target(y), terminal, margin_names)
        cohort = DrawnCohort.of(outcomes, by, None, sample_weight, cluster, weight_type, audit=audit)
        methods = {v: cohort.method(v) for v in chosen_margins(outcomes.margins, margin)}
        if not all(methods.values()):
            raise ValueError(
                "Aalen-Johansen's estimate needs exact times, but y is left- or interval-censored. Draw a model's "
                f"incidence with from_estimator, or death alone with margin={outcomes.margins.terminal}."
            )
        return cls._of(cohort, methods, times, level, at_risk)._show(outcomes.margins, ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        margin: int | None = None,
        by: Any = None,
        terminal: int | str | None = "auto",
        margin_names: Sequence[str] | None = None,
        times: Any = None,
        level: float | None = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        weight_type: str | None = None,
        at_risk: bool = True,
        audit: str = "raise",
        ax: Any = None,
    ) -> Self:
        """Draw the curves of the data, and over each the mean of the model's curves for the same rows.

        Under delayed entry, a row counts towards that mean only from its entry on, and a start-stop row only until its
        stop. Where `from_outcomes` refuses a curve, only the model's is drawn. The other parameters are that method's.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        X, y
            The rows, which need not be those of the fit.
        by : str or array of shape (n,), optional
            The name of a column of X, or a label for each row.
        terminal, margin_names, weight_type : optional
            By default the model's.
        """
        model, inner = unwrap(estimator, X)
        outcomes = read_outcomes(model, inner, y)
        margins = Margins.of(as_target(y)).declared(terminal, margin_names or outcomes.margins.names)
        if not is_auto(terminal) and margins.death != outcomes.margins.death:
            raise ValueError(
                f"The model was not fitted with terminal={terminal}, so its curves do not go with those of the data. "
                "Fit it so, or draw the data alone with from_outcomes."
            )
        weight_type = weight_type or weight_type_of(model)
        cohort = DrawnCohort.of(outcomes, by, X, sample_weight, cluster, weight_type, audit=audit)
        chosen = chosen_margins(margins, margin)
        methods = {v: None if cohort.is_refused(v) else cohort.method(v) for v in chosen}
        display = cls._of(cohort, methods, times, level, at_risk)
        # Curves bend most at their start.
        (start, end), steps = display.span, np.linspace(0, 1, 80) ** 1.5
        for v in chosen:
            points = start + steps * (min(end, cohort.span(v)[1]) - start)
            display.modelled[v + 1] = cohort.modelled(model, inner, v, points)
        return display._show(margins, ax)

    @classmethod
    def _of(cls, cohort: DrawnCohort, methods: dict[int, Any], times: Any, level: Any, at_risk: bool) -> Self:
        spans = np.array(list(map(cohort.span, methods)))
        span, ticks = time_axis(
            float(spans.min()), spans.max() if times is None else times, cohort.weights.sum()
        )
        observed = {v + 1: cohort.observed(v, [*ticks, span[1]], level) for v in methods if methods[v]}
        ticks, weighted = ticks if flag("at_risk", at_risk) else [], cohort.sample.weight_type == "sampling"
        numbered = {v + 1: method for v, method in methods.items()}
        return cls(observed, numbered, span, {}, ticks, level, weighted)

    def _panels(self) -> list[CurvePanel]:
        panels, common = [], (self.span, self.at_risk_times, self.level, self.weighted)
        for m, method in self.methods.items():
            curves = curves_by_group(method, self.observed.get(m), self.modelled.get(m))
            table = self.observed[m] if method else self.modelled[m]
            column = "survival" if "survival" in table else "incidence"
            panels.append(CurvePanel(self._title(m - 1), column, curves, *common))
        labels = [curve.label for panel in panels for curve in panel.curves]
        if labels == [EVERYONE, EVERYONE] and all(panel.column == "survival" for panel in panels):
            pair = [panel.curves[0]._replace(label=panel.title) for panel in panels]
            return [CurvePanel("", "survival", pair, *common)]
        return panels


@dataclass(eq=False, repr=False)
class CumulativeIncidenceDisplay(CurveDisplay):
    """A model's mean cumulative incidence before death, over the Aalen-Johansen estimate and its band.

    Parameters
    ----------
    modelled : DataFrame
        With ``time``, ``incidence`` and, if there are groups, ``group``.
    observed : DataFrame, optional
        From :func:`~sklearn_brbvs.nonparametric.cumulative_incidence_curve`.
    at_risk_times, level, weighted
        As in `KaplanMeierDisplay`.
    title : str, default="Cumulative incidence"
    """

    modelled: pd.DataFrame
    observed: pd.DataFrame | None = None
    at_risk_times: Sequence[float] = ()
    level: float | None = 0.95
    weighted: bool = False
    title: str = "Cumulative incidence"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        times: Any = None,
        *,
        margin: int | None = None,
        by: Any = None,
        level: float | None = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        at_risk: bool = True,
        ax: Any = None,
    ) -> Self:
        """Draw both curves for some rows. Under left or interval censoring there is only the model's.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
            One of its margins is death, or death competes with them.
        X, y, sample_weight, cluster
            The rows, which need not be those of the fit.
        times : float or array, optional
            The end of the time axis, or the points of the model's curve. By default it ends at the last event.
        margin : {1, 2}, optional
            By default the one that is not death. For pairs from clusters, whose members have no order, both count.
        by, level, at_risk
            As in `KaplanMeierDisplay.from_estimator`.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        outcomes = read_outcomes(model, inner, y)
        margins = outcomes.margins
        if not any(map(margins.faces_death, margins)):
            raise ValueError(
                "Cumulative incidence needs a model with terminal, which names the margin that is death, or one that "
                "was fitted to outcomes with a competing death. Without death, use KaplanMeierDisplay."
            )
        chosen = list(margins) if margin is None and margins.unordered else [margins.with_incidence(margin)]
        if not margins.faces_death(chosen[0]):
            raise ValueError(f"Margin {margin} is death itself. KaplanMeierDisplay draws its curve.")
        cohort = DrawnCohort.of(outcomes, by, X, sample_weight, cluster, weight_type_of(model))
        start, seen = max(cohort.span(v)[0] for v in chosen), cohort.seen
        last = seen.upper[chosen][seen.events[chosen]].max(initial=seen.lower.mean())
        points = time_grid("times", last if times is None else times, 60, start)
        ticks, observed = round_ticks(start, points[-1], cohort.weights.sum()), None
        if cohort.method(chosen[0]) and not any(map(cohort.is_refused, chosen)):
            drawn, v = (cohort, chosen[0]) if len(chosen) == 1 else (cohort.of_members(), 0)
            observed = drawn.observed(v, [*ticks, points[-1]], level)
        curves = [cohort.modelled(model, inner, v, points) for v in chosen]
        modelled = curves[0].assign(incidence=np.mean([curve["incidence"] for curve in curves], axis=0))
        title = style.short(margins.names[chosen[0]]) if margins.names and len(chosen) == 1 else cls.title
        ticks, weighted = ticks if flag("at_risk", at_risk) else [], cohort.sample.weight_type == "sampling"
        return cls(modelled, observed, ticks, level, weighted, title)._show(outcomes.margins, ax)

    def _panels(self) -> list[CurvePanel]:
        curves = curves_by_group("Aalen-Johansen", self.observed, self.modelled)
        drawn = self.modelled if self.observed is None else self.observed
        span = drawn.dropna(subset="incidence")["time"].min(), self.modelled["time"].max()
        common = span, self.at_risk_times, self.level, self.weighted
        return [CurvePanel(self.title, "incidence", curves, *common)]
