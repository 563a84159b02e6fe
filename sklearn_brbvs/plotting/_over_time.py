"""The figure of effects that change with time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import find, fitted_model
from .._results.tables import varying_columns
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
