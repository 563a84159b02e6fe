"""Figures of a model's coefficients, and of effects that bend or that change with time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import flag
from .._common import EQUATIONS, MARGINS, listing
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import find, fitted_model, for_figures
from .._model.build import treatment_label
from .._present.labels import LONGEST_LABEL, TermLabel, readable_table, term_labels
from .._present.tables import MOST_SHRUNK, every_coefficient, is_changing, time_varying_columns
from . import _style as style
from ._curves import time_grid
from ._display import Display, chosen_equations, chosen_margins

_SCALES = {"PH": "Log hazard ratio", "PO": "Log odds ratio", "probit": "Effect on the probit scale"}
_RATIOS = {"PH": "Hazard ratio", "PO": "Odds ratio"}
_OVER_TIME = _SCALES | {"PH": "Log cumulative hazard ratio"}
_LONGEST_UPRIGHT = 38
_NUMBERS = ["estimate", "lower", "upper"]
_CHANGING = " (cumulative; mean over time)"


def _link(model: CopulaSurvivalRegressor, equation: str) -> str:
    return "" if equation == "dependence" else model.margins_[1 if equation == "margin2" else 0]


def _axis_label(model: CopulaSurvivalRegressor, equation: str, names: Mapping[str, str], doubt: str) -> str:
    """`names` says what the effects are under each link."""
    label = names.get(_link(model, equation), "Effect on the predictor")
    kind = fitted_model(model).kind_of_effect(equation)
    return f"{(kind + label).capitalize()} ({doubt})"


def _upright(label: str) -> str:
    """A panel is not high enough for a long label."""
    return label if len(label) <= _LONGEST_UPRIGHT else label.replace(" (", "\n(")


def _draw_effect(ax: Any, curve: pd.DataFrame, across: str, up: str, ratio: bool = False) -> None:
    ax.plot(curve[across], curve[up], color=style.BLUE)
    style.band(ax, curve[across], curve["lower"], curve["upper"])
    ax.axhline(int(ratio), **style.REFERENCE)
    if ratio:
        style.ratio_axis(ax, curve[["lower", "upper"]].to_numpy(), "y")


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

    Each row has its numbers beside it. An interval that spans more than a factor of 1,000, as under separation, does
    not stretch the axis: it ends in an arrow.

    Parameters
    ----------
    table : DataFrame
        With ``equation``, ``term``, ``estimate``, ``lower`` and ``upper``.
    labels : dict
        The label of each equation's axis. Each key is a panel.
    ratios : tuple of str, default=()
        The equations whose estimates are ratios, which have a logarithmic axis.
    terms : dict, optional
        For ``(equation, term)``: the variable, the level and the reference level or None, which are drawn in place
        of the term's name.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> from sklearn_brbvs.plotting import CoefficientDisplay
    >>> model = CopulaSurvivalRegressor("C0").fit(*load_retinopathy(return_X_y=True))
    >>> CoefficientDisplay.from_estimator(model, ratios=True).ax_.get_xlabel()
    'Hazard ratio (robust 95% interval)'
    """

    table: pd.DataFrame
    labels: Mapping[str, str]
    ratios: tuple[str, ...] = ()
    terms: Mapping[tuple[str, str], TermLabel] | None = None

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
        """Draw a model's coefficients, less the intercept. Of shrunken ones, each equation's ten most influential.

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
        fitted = fitted_model(model)
        table = effect_rows(every_coefficient(fitted, robust, level, MOST_SHRUNK)).rename(
            columns={"coef": "estimate"}
        )
        present = list(table["equation"].unique())
        if equation is not None:
            # A margin whose terms are all shared must not look as if it had none.
            known = [EQUATIONS[k] for k in fitted.margins.equations]
            present = chosen_equations(equation, present if "shared" in present else known)
        table = table.loc[table["equation"].isin(present), ["equation", "term", "estimate", "lower", "upper"]]
        as_ratios = tuple(e for e in present if _link(model, e) in _RATIOS) if flag("ratios", ratios) else ()
        rows = table["equation"].isin(as_ratios)
        changing, terms = is_changing(fitted, table), term_labels(fitted)
        for name, term in table.loc[changing, ["equation", "term"]].to_numpy():
            variable, level_name, reference = terms.pop((name, term), (term, "", None))
            terms[name, term + _CHANGING] = (variable + _CHANGING, level_name, reference)
        table.loc[changing, "term"] += _CHANGING
        with np.errstate(over="ignore", under="ignore"):
            table.loc[rows, _NUMBERS] = np.exp(table.loc[rows, _NUMBERS])
        doubt = f"{'robust ' if fitted.is_robust(robust) else ''}{style.percent(level)} interval"
        if fitted.shrunk is not None or fitted.selection is not None:
            doubt = f"{style.percent(level)} interval, after {'shrinkage' if fitted.shrunk else 'selection'}"
        labels = {e: _axis_label(model, e, _RATIOS if e in as_ratios else _SCALES, doubt) for e in present}
        return cls(table.reset_index(drop=True), labels, as_ratios, terms)._show(fitted.margins, ax)

    def _panels(self) -> list[str]:
        return list(self.labels) or [""]

    def _rows(self, panel: str) -> pd.DataFrame:
        """Each line's ``label``, ``text`` and numbers. A factor's heading has a line of its own."""
        table = readable_table(self.table[self.table["equation"] == panel], self.terms or {})
        terms, levels = (style.short_names(table[name], LONGEST_LABEL) for name in ("term", "level"))
        rows, previous = [], None
        for row, term, level in zip(table.to_dict("records"), terms, levels, strict=True):
            if level and term != previous:
                rows.append({"label": term, "text": "", "is_reference": False})
            numbers = [row[name] for name in _NUMBERS]
            text = "Reference" if row["is_reference"] else style.interval_text(numbers, panel in self.ratios)
            rows.append(row | {"label": f"    {level}" if level else term, "text": text})
            previous = term if level else None
        return pd.DataFrame(rows, columns=["label", "text", "is_reference", *_NUMBERS])

    def _panel_size(self, panel: str) -> tuple[float, float]:
        rows = self._rows(panel)
        width = self._label_width() + style.width_of(rows["text"])
        return 3.1 + 0.9 * width, 1.0 + 0.26 * max(len(rows), 2)

    def _label_width(self) -> float:
        return style.width_of(label for panel in self._panels() for label in self._rows(panel)["label"])

    def _draw(self, ax: Any, panel: str) -> None:
        rows = self._rows(panel)
        if len(rows):
            self._draw_intervals(ax, panel, rows)
        else:
            middle = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            ax.text(0.5, 0.5, "No coefficients to show", color=style.GREY, **middle)
            ax.set_xticks([])
        for place, text in rows["text"][rows["text"] != ""].items():
            ax.annotate(text, (1, place), (10, 0), ax.get_yaxis_transform(), "offset points", va="center")
        style.name_rows(ax, list(rows["label"]))
        ax.tick_params(axis="y", pad=0.9 * 72 * self._label_width() + 8)
        for label in ax.get_yticklabels():
            label.set_horizontalalignment("left")
        ax.spines["left"].set_visible(False)
        ax.set_xlabel(self.labels.get(panel, "Coefficient"))
        style.title(ax, self._heading(panel))
        ax.title.set_fontweight("bold")

    def _heading(self, panel: str) -> str:
        """A treatment's effect is kept in one margin's equation, but compares the two."""
        terms, names = list(self.table["term"][self.table["equation"] == panel]), self.margin_names
        if len(names or MARGINS) == 2 and any(terms == [treatment_label(v, names)] for v in MARGINS):
            return "Treatment"
        return panel and self._title(panel)

    def _draw_intervals(self, ax: Any, panel: str, rows: pd.DataFrame) -> None:
        ratio, estimated = panel in self.ratios, rows.dropna(subset="estimate")
        # Panels on one scale get the same limits, so that they can be compared.
        same_scale = self.table["equation"].map(self.labels) == self.labels[panel]
        ends = self.table.loc[same_scale, ["lower", "upper"]].to_numpy(dtype=float)
        low, high = style.axis_limits(ends, ratio)
        values, places = estimated[_NUMBERS].to_numpy(dtype=float).T, estimated.index.to_numpy()
        shown = values.clip(low, high)
        inside = shown[0] == values[0]
        ax.plot(shown[0][inside], places[inside], "s", color=style.BLUE, markersize=5)
        ax.hlines(places, shown[1], shown[2], color=style.BLUE, linewidth=1.4)
        for end, beyond, arrow in ((low, values[1] < low, "<"), (high, values[2] > high, ">")):
            if beyond.any():
                ax.plot(np.full(beyond.sum(), end), places[beyond], arrow, color=style.BLUE)
        if len(references := np.flatnonzero(rows["is_reference"])):
            hollow = {"color": style.GREY, "markerfacecolor": "white", "markersize": 5}
            ax.plot(np.full(len(references), int(ratio)), references, "s", **hollow)
        ax.axvline(int(ratio), **style.REFERENCE)
        if ratio:
            style.ratio_axis(ax, np.array([low, high]))
        else:
            ax.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
            ax.locator_params(axis="x", nbins=5)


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
        labels = {e: _axis_label(model, e, _SCALES, f"{style.percent(level)} band") for e, _ in wanted}
        return cls(curves, labels)._show(fitted_model(model).margins, ax)

    def _panels(self) -> list[tuple[str, str]]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: tuple[str, str]) -> None:
        equation, term = panel
        _draw_effect(ax, self.curves[panel], "value", "effect")
        ax.margins(x=0)
        name = term.removeprefix("s(").removesuffix(")")
        ax.set_xlabel(style.short(name[1:-1] if name[0] == name[-1] == "`" else name, 44), **style.PLAIN)
        ax.set_ylabel(_upright(self.labels[equation]))
        style.title(ax, self._title(equation))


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
        chosen, band = chosen_margins(fitted.margins, margin), f"{style.percent(level)} band"
        scales = dict.fromkeys(_SCALES, "Hazard ratio") if hazard_ratio else _OVER_TIME
        for equation, column, change in time_varying_columns(fitted):
            term, margins = fitted.design.terms[change.block], [v for v in chosen if v in change.margins]
            if not margins or name not in (None, column, term.label, f"tv({term.label})", *term.inputs):
                continue
            first, last = change.basis.grid(2)
            # The very first moments would take up the axis with a few events.
            points = time_grid("times", last if times is None else times, 200, max(first, last / 50))
            points = np.unique(points.clip(first, last))
            found = for_figures(model).effect_over_time(
                column, points, margin=margins[0] + 1, hazard_ratio=hazard_ratio, level=level
            )
            curve = pd.DataFrame(np.c_[points, *found], columns=["time", *_NUMBERS])
            curves[equation, column] = curve.dropna(subset="estimate")
            labels[equation] = _axis_label(model, EQUATIONS[margins[0]], scales, band)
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
        return cls(curves, labels, hazard_ratio, names)._show(fitted.margins, ax)

    def _panels(self) -> list[tuple[str, str]]:
        return list(self.curves)

    def _draw(self, ax: Any, panel: tuple[str, str]) -> None:
        (equation, name), curve = panel, self.curves[panel]
        _draw_effect(ax, curve, "time", "estimate", self.ratios)
        ax.set(xlabel="Time", xlim=(0, curve["time"].max()))
        ax.set_ylabel(_upright(self.labels[equation]), fontsize="small")
        style.title(ax, f"{self._title(equation)}: {style.short((self.names or {}).get(panel, name))}")
