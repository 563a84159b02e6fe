"""The figure of observed against predicted risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import finite_times
from .._data.death import declared_outcomes
from .._data.margins import Margins
from .._data.matching import refuse_reordered
from .._data.outcomes import Outcomes
from .._data.sample import Sample
from .._data.target import as_target
from .._estimators.unwrap import for_scores, read_outcomes, unwrap, weight_type_of
from ..metrics._calibration import calibration
from ..metrics._gap_times import can_be_scored, is_later_gap
from ..metrics._outcomes import Scored, chance_of_no_event
from . import _style as style
from ._display import Display, chosen_margins


@dataclass(eq=False, repr=False)
class CalibrationDisplay(Display):
    """The observed against the predicted risk in groups of like prediction, with a panel for each margin and time.

    Points above the diagonal are groups whose risk was predicted too low. Judge a model on subjects that it was not
    fitted to.

    Parameters
    ----------
    table : DataFrame
        With ``margin, time, group, n, predicted, observed, lower, upper``. The last four are risks, which are one
        minus the values of :func:`~sklearn_brbvs.metrics.calibration_table`.
    level : float, default=0.95
        The intervals' level.
    terminal : {1, 2}, optional
        The margin that is death. The other's risks are cumulative incidences.
    competing : bool, default=False
        Whether death competes with every margin, so that all the risks are.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> from sklearn_brbvs.plotting import CalibrationDisplay
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> model = CopulaSurvivalRegressor("C0", formula1="risk1", formula2="risk2").fit(X[::2], y[::2])
    >>> CalibrationDisplay.from_estimator(model, X[1::2], y[1::2], 36, n_groups=3).ax_.get_title()
    'treated, by time 36'
    """

    table: pd.DataFrame
    level: float = 0.95
    terminal: int | None = None
    competing: bool = False

    _size = 3.6, 3.8

    @classmethod
    def from_predictions(
        cls,
        y: Any,
        survival: Any,
        times: Any,
        *,
        margin: int | None = None,
        n_groups: int = 5,
        terminal: int | str | None = "auto",
        margin_names: Sequence[str] | None = None,
        level: float = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        weight_type: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Draw predictions from any source, such as cross-validation.

        Parameters
        ----------
        y : target
        survival : array of shape (n, len(times))
            The predicted chance of no event. Where death can prevent it, give one minus the cumulative incidence.
        times, margin, n_groups, terminal, level, sample_weight, cluster, weight_type
            As in :func:`~sklearn_brbvs.metrics.calibration_table`.
        margin_names : (str, str), optional
            By default those of `y`.
        ax : optional
            As in `plot`.
        """
        outcomes = declared_outcomes(as_target(y), terminal, margin_names)
        refuse_reordered(y, "survival", survival)
        sample = Sample.read(len(outcomes), sample_weight, cluster, weight_type)
        table = _risks(outcomes, outcomes.margins.index(margin), sample, survival, times, n_groups, level)
        return cls._of([table], level, outcomes.margins, ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        times: Any,
        *,
        margin: int | None = None,
        n_groups: int = 5,
        level: float = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw a model's predictions for some rows, by default in each margin.

        `estimator` is a `CopulaSurvivalRegressor`, or a selector, Pipeline or search that holds one. It gives
        `terminal`, `weight_type` and the margins' names. The other parameters are those of `from_predictions`.
        The later of two gap times is left out if the follow-up cannot show its risk. Asking for it gives the reason.
        """
        model, inner = unwrap(estimator, X)
        outcomes, points = read_outcomes(model, inner, y), finite_times("times", times)
        sample = Sample.read(len(outcomes), sample_weight, cluster, weight_type_of(model))
        tables = []
        for v in chosen_margins(outcomes.margins, margin):
            scored = Scored.of(outcomes, v, sample.all_weights(len(outcomes)))
            if margin is None and is_later_gap(scored) and not can_be_scored(scored, points):
                continue
            survival = chance_of_no_event(for_scores(model), inner, v, points)
            tables.append(_risks(outcomes, v, sample, survival, points, n_groups, level))
        return cls._of(tables, level, outcomes.margins, ax)

    @classmethod
    def _of(cls, tables: list[pd.DataFrame], level: float, margins: Margins, ax: Any) -> Self:
        return cls(
            pd.concat(tables, ignore_index=True), level, margins.terminal, bool(margins.competing)
        )._show(margins, ax)

    def _panels(self) -> list[tuple[int, float]]:
        return list(dict.fromkeys(zip(self.table["margin"], self.table["time"], strict=True)))

    def _grid(self) -> tuple[int, int]:
        n_margins, n_times = self.table[["margin", "time"]].nunique()
        return (n_margins, n_times) if min(n_margins, n_times) > 1 else super()._grid()

    def _draw(self, ax: Any, panel: tuple[int, float]) -> None:
        margin, time = panel
        groups = self.table[(self.table["margin"] == margin) & (self.table["time"] == time)]
        seen = groups.dropna(subset="observed")
        ax.plot(seen["predicted"], seen["observed"], "o", color=style.BLUE, ms=5, clip_on=False, zorder=3)
        ax.vlines(seen["predicted"], seen["lower"], seen["upper"], color=style.BLUE, linewidth=1.2)
        end = min(1.08 * np.nanmax(groups[["predicted", "upper"]].to_numpy()), 1) or 1
        (diagonal,) = ax.plot([0, end], [0, end], **style.REFERENCE)
        entries = [("Perfect calibration", diagonal)]
        if len(lost := groups["predicted"][groups["observed"].isna()]):
            (marks,) = ax.plot(lost, np.zeros(len(lost)), "x", color=style.GREY, clip_on=False)
            entries.append(("Not followed this long", marks))
        style.legend(ax, entries, loc="best")
        risk = "incidence" if self.competing or self.terminal not in (None, margin) else "risk"
        ax.set(xlabel=f"Predicted {risk}", ylabel=f"Observed {risk} ({style.percent(self.level)} interval)")
        ax.set(xlim=(0, end), ylim=(0, end), box_aspect=1)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
        style.title(ax, f"{self._title(margin - 1)}, by time {time:g}")


def _risks(outcomes: Outcomes, margin: int, sample: Sample, *predictions: Any) -> pd.DataFrame:
    table = calibration(Scored.of(outcomes, margin, sample.all_weights(len(outcomes))), sample, *predictions)
    risks = 1 - table[["predicted", "observed", "upper", "lower"]].to_numpy()
    table[["predicted", "observed", "lower", "upper"]] = risks
    table.insert(0, "margin", margin + 1)
    return table
