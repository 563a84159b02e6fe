"""The figure of the observed survival and incidence, by group, with a model's curves over them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import finite_times, flag, margin_index
from .._data.margins import Margins, read_names
from .._data.target import as_target
from .._estimators.unwrap import fitted_model, read_target, unwrap
from ._cohort import Cohort
from ._curve_panel import EVERYONE, CurvePanel, curves_by_group, round_ticks
from ._display import Display, chosen_margins


@dataclass(eq=False, repr=False)
class KaplanMeierDisplay(Display):
    """The observed curves with pointwise bands and numbers at risk, and a model's curves dashed over them.

    A curve is Kaplan-Meier's, or Turnbull's under left or interval censoring. A margin that death ends shows its
    cumulative incidence instead, by Aalen and Johansen's method. Without groups or death, the margins share a panel.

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
    modelled: Mapping[int, pd.DataFrame] = field(default_factory=dict)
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
        terminal: int | None = None,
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
            By default both.
        by : array of shape (n,), optional
            A label for each row. Each of at most seven groups gets a curve, and each margin a panel.
        terminal : {1, 2}, optional
            The margin that is death.
        margin_names : (str, str), optional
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
        death = None if terminal is None else margin_index(terminal, "terminal") + 1
        sample = {"sample_weight": sample_weight, "cluster": cluster, "weight_type": weight_type}
        cohort, margins = Cohort.of(as_target(y), by, None, death, audit, **sample), chosen_margins(margin)
        if not all(map(cohort.method, margins)):
            raise ValueError(
                "Aalen-Johansen's estimate needs exact times, but y is left- or interval-censored. Draw a model's "
                f"incidence with from_estimator, or death alone with margin={death}."
            )
        methods = {m: cohort.method(m) for m in margins}
        return cls._of(cohort, methods, times, level, at_risk, read_names(margin_names)).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        margin: int | None = None,
        by: Any = None,
        terminal: int | None = None,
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

        Under delayed entry, a row counts towards that mean only from its entry on. Where `from_outcomes` refuses a
        curve, only the model's is drawn. The parameters that are not listed here are those of `from_outcomes`.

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
        death = fitted_model(model).margins.death
        if terminal is not None and margin_index(terminal, "terminal") != death:
            raise ValueError(
                f"The model was not fitted with terminal={terminal}, so it has no incidence before that death. "
                "Fit it so, or draw the data alone with from_outcomes."
            )
        sample = {"sample_weight": sample_weight, "cluster": cluster, "weight_type": weight_type}
        cohort = Cohort.for_model(model, read_target(model, inner, y), by, X, audit=audit, **sample)
        names = Margins.of(cohort.target).declared(margin_names=margin_names or model.margin_names_).names
        methods = {m: None if cohort.is_refused(m) else cohort.method(m) for m in chosen_margins(margin)}
        display = cls._of(cohort, methods, times, level, at_risk, names)
        start, end = display.span
        # Curves bend most at their start.
        steps = np.linspace(0, 1, 80) ** 1.5
        display.modelled = {
            m: cohort.modelled(model, inner, m, start + steps * (min(end, cohort.span([m])[1]) - start))
            for m in display.methods
        }
        return display.plot(ax)

    @classmethod
    def _of(
        cls,
        cohort: Cohort,
        methods: dict[int, str | None],
        times: Any,
        level: float | None,
        at_risk: bool,
        names: Any,
    ) -> Self:
        start, end = cohort.span(list(methods))
        given = np.unique(finite_times("times", end if times is None else times))
        if not len(given) or given[-1] <= start:
            raise ValueError(f"The time axis must reach past {start:g}, where the follow-up starts.")
        ticks = given.tolist() if len(given) > 1 else round_ticks(start, given[-1], cohort.weights.sum())
        span = min([start, *ticks]), float(given[-1])
        observed = {m: cohort.observed(m, [*ticks, span[1]], level) for m in methods if methods[m]}
        ticks = ticks if flag("at_risk", at_risk) else []
        return cls(observed, methods, span, {}, ticks, level, cohort.is_weighted, margin_names=names)

    def _panels(self) -> list[CurvePanel]:
        parts = {}
        for margin, method in self.methods.items():
            table = self.observed[margin] if method else self.modelled[margin]
            column = "survival" if "survival" in table else "incidence"
            parts[margin] = (
                column,
                curves_by_group(method, self.observed.get(margin), self.modelled.get(margin)),
            )
        common = self.span, self.at_risk_times, self.level, self.weighted
        if len(parts) == 2 and all(
            column == "survival" and [curve.label for curve in curves] == [EVERYONE]
            for column, curves in parts.values()
        ):
            pair = [curves[0]._replace(label=self._title(margin)) for margin, (_, curves) in parts.items()]
            return [CurvePanel("", "survival", pair, *common)]
        return [CurvePanel(self._title(m), column, curves, *common) for m, (column, curves) in parts.items()]

    def _panel_size(self, panel: CurvePanel) -> tuple[float, float]:
        return panel.size()

    def _draw(self, ax: Any, panel: CurvePanel) -> None:
        panel.draw(ax)
