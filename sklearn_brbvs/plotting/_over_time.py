"""Figures of effects that change with time, and of cumulative incidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.outcomes import times_of
from .._data.sample import row_weights
from .._data.terminal import is_exact
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import find, fitted_model, read_target, unwrap
from .._results.tables import varying_columns
from ..nonparametric import cumulative_incidence_curve
from . import _style as style
from ._curves import time_grid
from ._display import Display, chosen_margins
from ._effects import ratio_axis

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
    """

    curves: Mapping[tuple[str, str], pd.DataFrame]
    labels: Mapping[str, str]
    ratios: bool = False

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
        return cls(curves, labels, hazard_ratio).plot(ax)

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
        style.title(ax, f"{style.TITLES[equation]}: {style.short(name)}")


@dataclass(eq=False, repr=False)
class CumulativeIncidenceDisplay(Display):
    """A model's mean cumulative incidence before death, over the Aalen-Johansen estimate and its band.

    Parameters
    ----------
    modelled : DataFrame
        With ``time`` and ``incidence``.
    observed : DataFrame, optional
        From :func:`~sklearn_brbvs.nonparametric.cumulative_incidence_curve`.
    """

    modelled: pd.DataFrame
    observed: pd.DataFrame | None = None

    _size = 5.0, 3.5

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        times: Any = None,
        *,
        sample_weight: Any = None,
        cluster: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw both curves for some rows. Under left or interval censoring there is only the model's.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor with `terminal`, or a selector, Pipeline or search that holds one
        X, y, sample_weight, cluster
            The rows, which need not be those of the fit.
        times : float or array, optional
            The end of the time axis, or its points. By default it ends at the last event.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        if (terminal := fitted_model(model).terminal) is None:
            raise ValueError(
                "Cumulative incidence needs a model with terminal, which names the margin that is death."
            )
        target = read_target(model, inner, y)
        seen, weights = times_of(target), row_weights(sample_weight, len(target))
        last = seen.upper[1 - terminal][seen.events[1 - terminal]].max(initial=seen.lower.mean())
        points = time_grid("times", last if times is None else times, 60)
        mean = np.average(model.predict_cumulative_incidence(inner, points), axis=0, weights=weights)
        observed = None
        if is_exact(seen).all():
            sample = {"sample_weight": sample_weight, "cluster": cluster, "weight_type": model.weight_type}
            observed = cumulative_incidence_curve(target, terminal=terminal + 1, **sample)
        return cls(pd.DataFrame({"time": points, "incidence": mean}), observed).plot(ax)

    def _draw(self, ax: Any, panel: None) -> None:
        entries = []
        if self.observed is not None:
            seen = self.observed[self.observed["time"] <= self.modelled["time"].max()]
            entries.append(
                (
                    "Aalen-Johansen (95% band)",
                    ax.step(seen["time"], seen["incidence"], where="post", color="black", linewidth=1)[0],
                )
            )
            ax.fill_between(
                seen["time"], seen["lower"], seen["upper"], step="post", color=style.GREY, **style.BAND
            )
        entries.append(
            ("Model", ax.plot(self.modelled["time"], self.modelled["incidence"], **style.LINES[1])[0])
        )
        ax.set(
            xlabel="Time",
            ylabel="Chance of the event before death",
            xlim=(0, self.modelled["time"].max()),
            ylim=(0, None),
        )
        style.legend(ax, entries, loc="lower right", handlelength=2.8)
        style.title(ax, "Cumulative incidence")
