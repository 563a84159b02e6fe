"""The figure of Cox-Snell residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._common import Array
from .._data.death import is_exact
from .._data.outcomes import outcomes_of
from .._estimators.unwrap import fitted_model, unwrap
from .._inference.nonparametric import survival_estimate
from .._present.cohort import Cohort
from . import _style as style
from ._display import Display, chosen_margins

_BAND_POINTS = 200
# Enough for a band that is only looked at; each draw is a fit of Turnbull's curve.
_N_BOOT = 40


@dataclass(eq=False, repr=False)
class ResidualDisplay(Display):
    """The cumulative hazard of the Cox-Snell residuals, with a panel for each margin.

    It is estimated without a model, by Kaplan and Meier's method or, under left or interval censoring, by
    Turnbull's. It follows the diagonal if the margin fits. Its right end rests on few subjects, and strays.

    With delayed entry and interval censoring together, few are at risk early on, and the curve can leave the diagonal
    under a right model.

    Parameters
    ----------
    curves : dict
        For margin 1, 2 or both: a frame with ``residual`` and ``cumulative_hazard``.
    bands : dict, optional
        For the same margins: a frame with ``residual``, ``lower`` and ``upper``. The bands are pointwise, and take
        the fitted model as known.
    level : float or None, default=0.95
    """

    curves: Mapping[int, pd.DataFrame]
    bands: Mapping[int, pd.DataFrame] | None = None
    level: float | None = 0.95

    _size = 3.6, 3.8

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        margin: int | None = None,
        level: float | None = 0.95,
        cluster: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw a model's residuals.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        X, y
            The rows to check. Each counts once, whatever its weight in the fit.
        margin : {1, 2}, optional
            By default all.
        level : float or None, default=0.95
            The bands' level. None draws no bands, which saves a bootstrap under left or interval censoring.
        cluster : array of shape (n,), optional
            As for the regressor. It changes only the bands, and names the subjects of start-stop rows.
        ax : optional
            As in `plot`.
        """
        model, inner = unwrap(estimator, X)
        residuals, margins = outcomes_of(model.residuals(inner, y)), fitted_model(model).margins
        cohort, curves, bands = Cohort.read(residuals, None, None, cluster, "auto"), {}, {}
        for v in chosen_margins(margins, margin):
            times, survival = survival_estimate(residuals.lower[v], residuals.upper[v], residuals.entry[v])
            # Where the estimate falls to 0, to rounding, its cumulative hazard is off any axis.
            finite = np.isfinite(times) & (survival > 1e-9)
            steps, hazard = times[finite], -np.log(survival[finite])
            curves[v + 1] = pd.DataFrame({"residual": steps, "cumulative_hazard": hazard})
            if level is not None:
                bands[v + 1] = _band(cohort, v, steps, level)
        return cls(curves, bands or None, level)._show(margins, ax)

    def _panels(self) -> list[int]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: int) -> None:
        points = self.curves[panel][["residual", "cumulative_hazard"]].to_numpy()
        end = 1.04 * points.max() or 1
        (estimate,) = ax.step(*points.T, where="post", color=style.BLUE)
        (diagonal,) = ax.plot([0, end], [0, end], **style.REFERENCE)
        label = "Nonparametric estimate"
        if self.bands is not None and self.level is not None:
            # The band starts at the first event: before it, the limits tell only how few have entered.
            band, label = self.bands[panel][1:], f"Estimate ({style.percent(self.level)} band)"
            style.band(ax, band["residual"], band["lower"], band["upper"].clip(upper=end), step="post")
        ax.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
        ax.set(xlim=(0, end), ylim=(0, end), box_aspect=1)
        style.legend(ax, [(label, estimate), ("Perfect fit", diagonal)], loc="upper left")
        style.title(ax, self._title(panel - 1))


def _band(residuals: Cohort, margin: int, steps: Array, level: float) -> pd.DataFrame:
    """At as many of the curve's steps as the eye can tell apart."""
    grid = np.linspace(0, steps[-1], _BAND_POINTS)
    times = steps[np.unique(np.searchsorted(steps, grid))]
    if not is_exact(residuals.seen)[margin]:
        # Turnbull's limits change between its steps too, and open up right after a common visit.
        times = np.unique(np.concatenate([grid, times, np.nextafter(times[:-1], np.inf)]))
    # A residual is already conditional on the other margin's entry, so there is no selection to audit.
    curve = residuals.survival(margin, times, level, _N_BOOT)
    with np.errstate(divide="ignore"):
        lower, upper = -np.log(curve["upper"]), -np.log(curve["lower"])
    return pd.DataFrame({"residual": times, "lower": lower, "upper": upper})
