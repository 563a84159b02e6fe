"""The figure of Cox-Snell residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.target import bounds
from .._estimators.unwrap import unwrap
from .._inference.nonparametric import survival_estimate
from . import _style as style
from ._display import Display, chosen_margins


@dataclass(eq=False, repr=False)
class ResidualDisplay(Display):
    """The cumulative hazard of the Cox-Snell residuals, with a panel for each margin.

    It is estimated without a model, by Kaplan and Meier's method or, under left or interval censoring, by
    Turnbull's. It follows the diagonal if the margin fits. Its right end rests on few subjects, and strays.

    Parameters
    ----------
    curves : dict
        For margin 1, 2 or both: a frame with ``residual`` and ``cumulative_hazard``.
    """

    curves: Mapping[int, pd.DataFrame]

    _size = 3.7, 3.6

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, margin: int | None = None, ax: Any = None
    ) -> Self:
        """Draw a model's residuals.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        X, y
            The rows to check. Each counts once, whatever its weight in the fit.
        margin : {1, 2}, optional
            By default both.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        residuals, curves = model.residuals(inner, y), {}
        for number in chosen_margins(margin):
            times, survival = survival_estimate(*bounds(residuals, number))
            # Where the estimate falls to 0, to rounding, its cumulative hazard is off any axis.
            finite = np.isfinite(times) & (survival > 1e-9)
            hazard = -np.log(survival[finite])
            curves[number] = pd.DataFrame({"residual": times[finite], "cumulative_hazard": hazard})
        return cls(curves).plot(ax)

    def _panels(self) -> list[int]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: int) -> None:
        points = self.curves[panel][["residual", "cumulative_hazard"]].to_numpy()
        end = 1.04 * points.max() or 1
        (estimate,) = ax.step(*points.T, where="post", color=style.BLUE)
        (diagonal,) = ax.plot([0, end], [0, end], **style.REFERENCE)
        ax.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
        ax.set(xlim=(0, end), ylim=(0, end), box_aspect=1)
        style.legend(ax, [("Nonparametric estimate", estimate), ("Perfect fit", diagonal)], loc="upper left")
        style.title(ax, f"Margin {panel}")
