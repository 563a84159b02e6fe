"""Figures of a model's coefficients and smooth effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag
from .._common import EQUATIONS, Array, listing
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import find, fitted_model
from .._results.tables import is_changing
from . import _style as style
from ._display import Display, chosen_equations

_SCALES = {"PH": "Log hazard ratio", "PO": "Log odds ratio", "probit": "Effect on the probit scale"}
_RATIOS = {"PH": "Hazard ratio", "PO": "Odds ratio"}
# A ratio's axis ends here; under separation an interval reaches 0 or infinity.
_WIDEST_RATIO = 1e6


def _link(model: CopulaSurvivalRegressor, equation: str) -> str:
    return "" if equation == "dependence" else model.margins_[1 if equation == "margin2" else 0]


def _scale(model: CopulaSurvivalRegressor, equation: str, ratio: bool = False) -> str:
    label = (_RATIOS if ratio else _SCALES).get(_link(model, equation), "Effect on the predictor")
    is_net = equation in EQUATIONS[:2] and fitted_model(model).is_net(EQUATIONS.index(equation))
    return f"Net {label.lower()}" if is_net else label


def effect_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A coefficient table without the dependence's intercept, which is no effect of a covariate."""
    return table.drop(index=table.index[table["equation"] == "dependence"][:1])


def smooth_terms(model: CopulaSurvivalRegressor) -> list[tuple[str, str]]:
    """Each smooth effect's equation and term."""
    table = model.smooth_table()
    pairs = zip(table["equation"], table["term"], strict=True)
    return [(equation, term) for equation, term in pairs if not term.startswith(("baseline", "tv("))]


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
        present = list(table["equation"].unique())
        if equation is not None:
            # A margin whose terms are all shared must not look as if it had none.
            present = chosen_equations(equation, present if "shared" in present else EQUATIONS)
        table = table.loc[table["equation"].isin(present), ["equation", "term", "estimate", "lower", "upper"]]
        as_ratios = tuple(e for e in present if _link(model, e) in _RATIOS) if flag("ratios", ratios) else ()
        rows, columns = table["equation"].isin(as_ratios), ["estimate", "lower", "upper"]
        changing = is_changing(fitted_model(model), table)
        table.loc[changing, "term"] += " (cumulative; mean over time)"
        with np.errstate(over="ignore", under="ignore"):
            table.loc[rows, columns] = np.exp(table.loc[rows, columns])
        interval = f"({'robust ' * fitted_model(model).is_robust(robust)}{style.percent(level)} interval)"
        labels = {e: f"{_scale(model, e, e in as_ratios)} {interval}" for e in present}
        return cls(table.reset_index(drop=True), labels, as_ratios).plot(ax)

    def _panels(self) -> list[str]:
        return list(self.labels) or [""]

    def _panel_size(self, panel: str) -> tuple[float, float]:
        terms = self.table["term"][self.table["equation"] == panel]
        return 3.9 + style.width_of(style.short_names(terms)), 1.1 + 0.26 * max(len(terms), 2)

    def _draw(self, ax: Any, panel: str) -> None:
        terms, ratio = self.table[self.table["equation"] == panel], panel in self.ratios
        values, rows = terms[["estimate", "lower", "upper"]].to_numpy(dtype=float).T, np.arange(len(terms))
        shown = values.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO) if ratio else values
        inside = shown == values
        ax.plot(shown[0][inside[0]], rows[inside[0]], "s", color=style.BLUE, markersize=5)
        ax.hlines(rows, shown[1], shown[2], color=style.BLUE, linewidth=1.4)
        for end, arrow in ((1, "<"), (2, ">")):
            if not inside[end].all():
                ax.plot(shown[end][~inside[end]], rows[~inside[end]], arrow, color=style.BLUE)
        if len(terms):
            ax.axvline(int(ratio), **style.REFERENCE)
            # Panels on one scale get the same limits, so that they can be compared.
            same_scale = self.table["equation"].map(self.labels) == self.labels[panel]
            ends = self.table.loc[same_scale, ["lower", "upper"]].to_numpy(dtype=float)
            if ratio:
                ratio_axis(ax, ends)
            else:
                ax.update_datalim([(ends.min(), 0), (ends.max(), 0)])
                ax.autoscale(axis="x")
                ax.locator_params(axis="x", nbins=6)
        else:
            middle = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            ax.text(0.5, 0.5, "No coefficients to show", color=style.GREY, **middle)
            ax.set_xticks([])
        style.name_rows(ax, style.short_names(terms["term"]))
        ax.set(xlabel=self.labels.get(panel, "Coefficient"), ylabel="Term")
        style.title(ax, style.TITLES.get(panel, ""))


def ratio_axis(ax: Any, ends: Array, along: str = "x") -> None:
    """A logarithmic axis with plain numbers, at any span."""
    from matplotlib import ticker

    low, high = np.clip(ends.min(), 1 / _WIDEST_RATIO, 1), np.clip(ends.max(), 1, _WIDEST_RATIO)
    decades = np.log10(high / low)
    ax.set(**{f"{along}scale": "log"})
    ax.set(**{f"{along}lim": (low / 10 ** (decades / 20), high * 10 ** (decades / 20))})
    if decades < 0.6:
        locator: Any = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5)) if decades < 2.2 else ticker.LogLocator(numticks=6)
    getattr(ax, f"{along}axis").set(
        major_locator=locator, major_formatter="{x:g}", minor_locator=ticker.NullLocator()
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
