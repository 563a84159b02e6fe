"""Figures of effects that change with time, and of cumulative incidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import find, fitted_model, read_target, unwrap
from .._present.labels import term_labels
from .._present.tables import varying_columns
from . import _style as style
from ._cohort import Cohort
from ._curve_panel import CurvePanel, curves_by_group, round_ticks
from ._curves import time_grid
from ._display import Display, chosen_margins
from ._intervals import ratio_axis

_SCALES = {
    "PH": "Log cumulative hazard ratio",
    "PO": "Log odds ratio",
    "probit": "Effect on the probit scale",
}


@dataclass(eq=False, repr=False)
class TimeVaryingEffectDisplay(Display):
    """The effects in ``tv()`` over time, with pointwise bands and a panel for each.

    Parameters
    ----------
    curves : dict
        For each ``(equation, name)``, a frame with ``time``, ``estimate``, ``lower`` and ``upper``.
    labels : dict
        The label of each equation's vertical axis.
    ratios : bool, default=False
        Whether the curves are ratios, which have a logarithmic axis.
    names : dict, optional
        What the titles call some of the curves.
    """

    curves: Mapping[tuple[str, str], pd.DataFrame]
    labels: Mapping[str, str]
    ratios: bool = False
    names: Mapping[tuple[str, str], str] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        name: str | None = None,
        times: Any = None,
        *,
        margin: int | None = None,
        hazard_ratio: bool = False,
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw a model's effects over time.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        name, margin : optional
            A term or one of its columns, and its margin. By default all.
        times : float or array, optional
            The end of the time axis, or its points. The curve never goes outside the times of the events.
        hazard_ratio, level
            As in `effect_over_time`.
        ax : optional
            As in `plot`.
        """
        model = find(estimator, CopulaSurvivalRegressor)
        fitted, curves, labels = fitted_model(model), {}, {}
        for equation, column, change in varying_columns(fitted):
            term, margins = (
                fitted.design.terms[change.block],
                [m for m in chosen_margins(margin) if m - 1 in change.margins],
            )
            if not margins or name not in (None, column, term.label, f"tv({term.label})", *term.inputs):
                continue
            first, last = change.basis.grid(2)
            # The very first moments would take up the axis with a few events.
            points = time_grid("times", last if times is None else times, 200, max(first, last / 50))
            points = np.unique(points.clip(first, last))
            found = model.effect_over_time(
                column, points, margin=margins[0], hazard_ratio=hazard_ratio, level=level
            )
            curves[equation, column] = pd.DataFrame(
                {"time": points} | dict(zip(("estimate", "lower", "upper"), found, strict=True))
            )
            scale = "Hazard ratio" if hazard_ratio else _SCALES[model.margins_[margins[0] - 1]]
            labels[equation] = (
                f"{f'Net {scale.lower()}' if fitted.is_net(margins[0] - 1) else scale} ({style.percent(level)} band)"
            )
        if not curves:
            raise ValueError(
                f"No effect that changes with time matches name={name!r} and margin={margin!r}. Write "
                "tv(name) in a formula."
            )
        names = {
            key: f"{variable}, {value} vs {reference}"
            for key, (variable, value, reference) in term_labels(fitted).items()
            if key in curves and reference is not None
        }
        return cls(curves, labels, hazard_ratio, names, margin_names=model.margin_names_).plot(ax)

    def _panels(self) -> list[tuple[str, str]]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: tuple[str, str]) -> None:
        (equation, name), curve = panel, self.curves[panel]
        ax.plot(curve["time"], curve["estimate"], color=style.BLUE)
        ax.fill_between(curve["time"], curve["lower"], curve["upper"], color=style.BLUE, **style.BAND)
        ax.axhline(int(self.ratios), **style.REFERENCE)
        if self.ratios:
            ratio_axis(ax, curve[["lower", "upper"]].to_numpy(), "y")
        ax.set(xlabel="Time", xlim=(0, curve["time"].max()))
        ax.set_ylabel(self.labels[equation], fontsize="small")
        style.title(ax, f"{self._title(equation)}: {style.short((self.names or {}).get(panel, name))}")


@dataclass(eq=False, repr=False)
class CumulativeIncidenceDisplay(Display):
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
        estimator : CopulaSurvivalRegressor with `terminal`, or a selector, Pipeline or search that holds one
        X, y, sample_weight, cluster
            The rows, which need not be those of the fit.
        times : float or array, optional
            The end of the time axis, or the points of the model's curve. By default it ends at the last event.
        by, level, at_risk
            As in `KaplanMeierDisplay.from_estimator`.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        if (terminal := fitted_model(model).margins.death) is None:
            raise ValueError(
                "Cumulative incidence needs a model with terminal, which names the margin that is death."
            )
        target, margin = read_target(model, inner, y), 2 - terminal
        cohort = Cohort.for_model(model, target, by, X, sample_weight=sample_weight, cluster=cluster)
        seen, start = cohort.seen, cohort.span([margin])[0]
        last = seen.upper[margin - 1][seen.events[margin - 1]].max(initial=seen.lower.mean())
        points = time_grid("times", last if times is None else times, 60, start)
        ticks = round_ticks(start, points[-1], cohort.weights.sum())
        observed = cohort.observed(margin, [*ticks, points[-1]], level) if cohort.method(margin) else None
        names = model.margin_names_
        return cls(
            cohort.modelled(model, inner, margin, points),
            observed,
            ticks if flag("at_risk", at_risk) else (),
            level,
            cohort.is_weighted,
            cls.title if names is None else style.short(names[margin - 1]),
            margin_names=names,
        ).plot(ax)

    def _panels(self) -> list[CurvePanel]:
        curves = curves_by_group("Aalen-Johansen", self.observed, self.modelled)
        drawn = self.modelled if self.observed is None else self.observed
        span = drawn.dropna(subset="incidence")["time"].min(), self.modelled["time"].max()
        return [
            CurvePanel(self.title, "incidence", curves, span, self.at_risk_times, self.level, self.weighted)
        ]

    def _panel_size(self, panel: CurvePanel) -> tuple[float, float]:
        return panel.size()

    def _draw(self, ax: Any, panel: CurvePanel) -> None:
        panel.draw(ax)
