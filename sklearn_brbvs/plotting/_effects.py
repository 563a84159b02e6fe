"""Figures of a model's coefficients and smooth effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag
from .._common import listing
from .._estimators.regressor import CopulaSurvivalRegressor
from . import _style as style
from ._display import Display
from ._sources import chosen_equations, find

_SCALES = {"PH": "Log hazard ratio", "PO": "Log odds ratio", "probit": "Effect on the probit scale"}
_RATIOS = {"PH": "Hazard ratio", "PO": "Odds ratio"}
# A ratio's axis ends here; under separation an interval reaches 0 or infinity.
_WIDEST_RATIO = 1e6


def _links(model: CopulaSurvivalRegressor) -> dict[str, str]:
    return {"shared": model.margins_[0], "margin1": model.margins_[0], "margin2": model.margins_[1]}


def _scale(model: CopulaSurvivalRegressor, equation: str) -> str:
    return _SCALES.get(_links(model).get(equation, ""), "Effect on the predictor")


def effect_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A coefficient table without the dependence's intercept, which is no effect of a covariate."""
    intercept = table.index[table["equation"] == "dependence"][:1]
    return table.drop(index=intercept)


def smooth_terms(model: CopulaSurvivalRegressor) -> list[tuple[str, str]]:
    """Each smooth effect's equation and term."""
    table = model.smooth_table()
    pairs = zip(table["equation"], table["term"], strict=True)
    return [(equation, term) for equation, term in pairs if not term.startswith("baseline")]


@dataclass(eq=False, repr=False)
class CoefficientDisplay(Display):
    """Coefficients or ratios with their intervals, with a panel for each equation that has terms.

    Parameters
    ----------
    table : DataFrame
        With ``equation``, ``term``, ``estimate``, ``lower`` and ``upper``.
    labels : dict
        The label of each equation's axis. Each key is a panel.
    ratios : tuple of str, default=()
        The equations whose estimates are ratios, which have a logarithmic axis.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> from sklearn_brbvs.plotting import CoefficientDisplay
    >>> model = CopulaSurvivalRegressor("C0").fit(*load_retinopathy(return_X_y=True))
    >>> CoefficientDisplay.from_estimator(model, ratios=True).ax_.get_xlabel()
    'Hazard ratio (95% interval)'
    """

    table: pd.DataFrame
    labels: Mapping[str, str]
    ratios: tuple[str, ...] = ()

    _stacked = True

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        equation: str | None = None,
        ratios: bool = False,
        robust: bool = False,
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw a model's coefficients, less the intercept. After a selection, the intervals ignore it.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        equation : {"margin1", "margin2", "shared", "dependence"}, optional
            By default all that have terms. Terms common to both margins are in ``"shared"``.
        ratios : bool, default=False
            Show hazard ratios for ``PH`` margins and odds ratios for ``PO`` margins.
        robust, level
            As in `coef_table`.
        ax : optional
            As in `plot`.
        """
        model = find(estimator, CopulaSurvivalRegressor)
        table = effect_rows(model.coef_table(robust, level)).rename(columns={"coef": "estimate"})
        present, links = list(table["equation"].unique()), _links(model)
        if equation is not None:
            # A margin whose terms are all shared must not look as if it had none.
            hidden = "shared" in present
            present = chosen_equations(equation, present if hidden else ["margin1", "margin2", "dependence"])
        table = table.loc[table["equation"].isin(present), ["equation", "term", "estimate", "lower", "upper"]]
        as_ratios = tuple(e for e in present if links.get(e) in _RATIOS) if flag("ratios", ratios) else ()
        rows, columns = table["equation"].isin(as_ratios), ["estimate", "lower", "upper"]
        with np.errstate(over="ignore", under="ignore"):
            table.loc[rows, columns] = np.exp(table.loc[rows, columns])
        interval = f"({'robust ' * robust}{style.percent(level)} interval)"
        labels = {
            e: f"{_RATIOS[links[e]] if e in as_ratios else _scale(model, e)} {interval}" for e in present
        }
        return cls(table.reset_index(drop=True), labels, as_ratios).plot(ax)

    def _panels(self) -> list[str]:
        return list(self.labels) or [""]

    def _panel_size(self, panel: str) -> tuple[float, float]:
        terms = self.table["term"][self.table["equation"] == panel]
        return 3.9 + style.width_of(style.short_names(terms)), 1.1 + 0.26 * max(len(terms), 2)

    def _draw(self, ax: Any, panel: str) -> None:
        own, ratio = self.table[self.table["equation"] == panel], panel in self.ratios
        values, rows = own[["estimate", "lower", "upper"]].to_numpy(dtype=float).T, np.arange(len(own))
        shown = values.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO) if ratio else values
        inside = shown == values
        ax.plot(shown[0][inside[0]], rows[inside[0]], "s", color=style.BLUE, markersize=5)
        ax.hlines(rows, shown[1], shown[2], color=style.BLUE, linewidth=1.4)
        for side, arrow in ((1, "<"), (2, ">")):
            if not inside[side].all():
                ax.plot(shown[side][~inside[side]], rows[~inside[side]], arrow, color=style.BLUE)
        if len(own):
            ax.axvline(int(ratio), **style.REFERENCE)
            # Panels on one scale get the same limits, so that they can be compared.
            alike = self.table["equation"].map(self.labels) == self.labels[panel]
            ends = self.table.loc[alike, ["lower", "upper"]].to_numpy(dtype=float)
            if ratio:
                _ratio_axis(
                    ax, max(min(ends.min(), 1), 1 / _WIDEST_RATIO), min(max(ends.max(), 1), _WIDEST_RATIO)
                )
            else:
                ax.update_datalim([(ends.min(), 0), (ends.max(), 0)])
                ax.autoscale(axis="x")
                ax.locator_params(axis="x", nbins=6)
        else:
            style.say(ax, "No coefficients to show")
            ax.set_xticks([])
        style.name_rows(ax, style.short_names(own["term"]))
        ax.set(xlabel=self.labels.get(panel, "Coefficient"), ylabel="Term")
        style.title(ax, style.TITLES.get(panel, ""))


def _ratio_axis(ax: Any, low: float, high: float) -> None:
    """A logarithmic axis with plain numbers, at any span."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.log10(high / low)
    ax.set_xlim(low / 10 ** (decades / 20), high * 10 ** (decades / 20))
    if decades < 0.6:
        locator: Any = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5)) if decades < 2.2 else ticker.LogLocator(numticks=6)
    ax.xaxis.set(
        major_locator=locator,
        major_formatter=ticker.StrMethodFormatter("{x:g}"),
        minor_locator=ticker.NullLocator(),
    )


@dataclass(eq=False, repr=False)
class SmoothEffectDisplay(Display):
    """Centred smooth effects with pointwise bands, with a panel for each.

    Parameters
    ----------
    curves : dict
        For each ``(equation, term)``, the frame that `smooth_effect` gives.
    labels : dict
        The label of each equation's vertical axis.
    """

    curves: Mapping[tuple[str, str], pd.DataFrame]
    labels: Mapping[str, str]

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        term: str | None = None,
        *,
        equation: str | None = None,
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Draw a model's smooth effects over the range of its data.

        Parameters
        ----------
        estimator : CopulaSurvivalRegressor, or a selector, Pipeline or search that holds one
        term, equation : str, optional
            As in `smooth_table`, such as ``"s(age)"`` and ``"margin1"``. By default all.
        level : float, default=0.95
        ax : optional
            As in `plot`.
        """
        model = find(estimator, CopulaSurvivalRegressor)
        known = smooth_terms(model)
        if not known:
            raise ValueError("The model has no smooth effect. Add one to a formula, as in 's(age)'.")
        wanted = [(e, t) for e, t in known if term in (None, t) and equation in (None, e)]
        if not wanted:
            raise ValueError(
                f"No smooth matches term={term!r} and equation={equation!r}. "
                f"The model's smooths are {listing((f'{t} in {e}' for e, t in known), 20)}."
            )
        curves = {(e, t): model.smooth_effect(t, e, level=level) for e, t in wanted}
        labels = {e: f"{_scale(model, e)} ({style.percent(level)} band)" for e, _ in wanted}
        return cls(curves, labels).plot(ax)

    def _panels(self) -> list[tuple[str, str]]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: tuple[str, str]) -> None:
        (equation, term), curve = panel, self.curves[panel]
        ax.plot(curve["value"], curve["effect"], color=style.BLUE)
        ax.fill_between(curve["value"], curve["lower"], curve["upper"], color=style.BLUE, **style.BAND)
        ax.axhline(0, **style.REFERENCE)
        ax.margins(x=0)
        name = term.removeprefix("s(").removesuffix(")")
        ax.set_xlabel(style.short(name[1:-1] if name[0] == name[-1] == "`" else name, 44), **style.PLAIN)
        ax.set_ylabel(self.labels[equation])
        style.title(ax, style.TITLES[equation])
