"""Figures of a selection."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import whole_number
from .._data.margins import Margins
from .._estimators.brbvs import BRBVSSelector
from .._estimators.selector import Selector
from .._estimators.stepwise import StepwiseCopulaSelector
from .._estimators.unwrap import find
from . import _style as style
from ._display import Display, chosen_equations

_MOST_NAMED = 12
_MOST_POINTS = 5_000


def ranked_equations(selector: BRBVSSelector) -> list[str]:
    """The equations with a ranking of their own. Shared margins have one between them."""
    equations = list(selector.frequencies_.columns)
    return ["shared", *equations[2:]] if selector.shared else equations


def margins_of(selector: Selector) -> Margins:
    return Margins(len(selector.margins_), selector.margin_names_)


class Rankings:
    """A selector's results under the names of the panels. Its own tables list shared margins under the first."""

    def __init__(self, estimator: Any, equation: str | None) -> None:
        self.selector = selector = find(estimator, BRBVSSelector)
        if selector.shared and equation in ("margin1", "margin2"):
            equation = "shared"
        panels = chosen_equations(equation, ranked_equations(selector))
        self.listed_under = {panel: "margin1" if panel == "shared" else panel for panel in panels}
        self.selected = {panel: list(selector.selected_[name]) for panel, name in self.listed_under.items()}
        self.margins = margins_of(selector)

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[list(self.listed_under.values())].set_axis(list(self.listed_under), axis=1)

    def inclusion(self) -> pd.DataFrame:
        if not hasattr(self.selector, "inclusion_"):
            raise ValueError(
                "This selector has no inclusion probabilities or credible sets. Fit it with strategy='conditional'."
            )
        return self.columns(self.selector.inclusion_)


def credible_sets(table: pd.DataFrame, equations: Iterable[str]) -> dict[str, list[list[str]]]:
    return {name: list(map(list, table["features"][table["equation"] == name])) for name in equations}


def _heading(title: str, size: int) -> str:
    return f"{title}: {size or 'none'} selected"


@dataclass(eq=False, repr=False)
class SelectionFrequencyDisplay(Display):
    """How often each feature ranked at the top of a subsample, with a panel for each equation.

    Selected features have filled bars. A last row gives the highest frequency among the features not named.

    Parameters
    ----------
    frequencies : DataFrame
        Features by equations, as in `BRBVSSelector.frequencies_`.
    selected : dict
        Each equation's selected features.
    max_features : int, default=10
        The most features named in a panel. Selected features always are.

    Examples
    --------
    >>> from sklearn_brbvs import BRBVSSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> from sklearn_brbvs.plotting import SelectionFrequencyDisplay
    >>> X, y = make_bivariate_survival("A", 400, 20, random_state=0, return_X_y=True)
    >>> selector = BRBVSSelector(kmax=6, n_rep=10, random_state=0).fit(X, y)
    >>> len(SelectionFrequencyDisplay.from_estimator(selector).axes_)
    2
    """

    frequencies: pd.DataFrame
    selected: Mapping[str, Sequence[str]]
    max_features: int = 10

    def __post_init__(self) -> None:
        whole_number("max_features", self.max_features, 1)

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, equation: str | None = None, max_features: int = 10, ax: Any = None
    ) -> Self:
        """Draw a fitted selector's frequencies.

        Parameters
        ----------
        estimator : BRBVSSelector, or a Pipeline or search that holds one
        equation : {"margin1", "margin2", "dependence"}, optional
            By default all that were ranked.
        max_features : int, default=10
        ax : optional
            As in `plot`.
        """
        found = Rankings(estimator, equation)
        frequencies = found.columns(found.selector.frequencies_)
        return cls(frequencies, found.selected, max_features)._show(found.margins, ax)

    def _panels(self) -> list[str]:
        return list(self.frequencies.columns)

    def _named(self, equation: str) -> pd.Series:
        shares = self.frequencies[equation]
        selected = shares.index.isin(self.selected[equation])
        room = max(self.max_features - int(selected.sum()), 0)
        named = pd.concat([shares[selected], shares[~selected & (shares > 0).to_numpy()].nlargest(room)])
        return named.sort_values(ascending=False, kind="stable")

    def _n_rows(self) -> int:
        return max(3, *(len(self._named(equation)) + 1 for equation in self._panels()))

    def _panel_size(self, panel: str) -> tuple[float, float]:
        labels = [*style.short_names(self._named(panel).index), f"{len(self.frequencies):,} others"]
        return 2.9 + style.width_of(labels), 1.1 + 0.27 * self._n_rows()

    def _draw(self, ax: Any, panel: str) -> None:
        named, size = self._named(panel), len(self.selected[panel])
        selected, labels = named.index.isin(self.selected[panel]), style.short_names(named.index)
        fills, edges = (np.where(selected, style.BLUE, other) for other in ("white", style.GREY))
        bars = ax.barh(range(len(named)), named.to_numpy(), 0.68, color=fills, edgecolor=edges, linewidth=0.9)
        ax.bar_label(bars, [_share(value) for value in named], padding=3, fontsize="small")
        if n_others := len(self.frequencies) - len(named):
            most = self.frequencies[panel][~self.frequencies.index.isin(named.index)].max()
            text = f"each at most {_share(max(most, 0.01))}" if most else "never"
            ax.text(0.015, len(named), text, va="center", fontsize="small", color=style.GREY)
            labels.append(f"{n_others:,} others" if n_others > 1 else "1 other")
        style.name_rows(ax, labels, self._n_rows())
        for label, bold in zip(ax.get_yticklabels(), selected, strict=False):
            label.set_fontweight("bold" if bold else "normal")
        ax.set(xlim=(0, 1.17), xticks=[0, 0.25, 0.5, 0.75, 1], xticklabels=["0", "0.25", "0.5", "0.75", "1"])
        ax.spines["bottom"].set_bounds(0, 1)
        ax.set_xlabel(f"Share of subsamples {f'in the top {size}' if size > 1 else 'ranked first'}")
        ax.set_ylabel("Feature")
        style.title(ax, _heading(self._title(panel), size))


def _share(value: float) -> str:
    """Two decimals, which never round to all or to none."""
    return "<0.01" if 0 < value < 0.005 else ">0.99" if 0.995 <= value < 1 else f"{value:.2f}"


@dataclass(eq=False, repr=False)
class SelectionPathDisplay(Display):
    """The probability of the most frequent top set of each size, with the cut after the selected size.

    Under the conditional strategy the rankings are given the final model, and tests decide the size, so
    the cut need not be at the steepest drop.

    Parameters
    ----------
    path : DataFrame
        With ``equation``, ``k`` and ``probability``, as in `BRBVSSelector.path_`.
    sizes : dict
        How many features each equation selected.
    """

    path: pd.DataFrame
    sizes: Mapping[str, int]

    _size = 3.5, 2.9

    @classmethod
    def from_estimator(cls, estimator: Any, *, equation: str | None = None, ax: Any = None) -> Self:
        """Draw a fitted selector's path. The parameters are those of `SelectionFrequencyDisplay`."""
        found = Rankings(estimator, equation)
        path, sizes = found.selector.path_, {panel: len(names) for panel, names in found.selected.items()}
        parts = [path[path["equation"] == e].assign(equation=p) for p, e in found.listed_under.items()]
        return cls(pd.concat(parts, ignore_index=True), sizes)._show(found.margins, ax)

    def _panels(self) -> list[str]:
        return list(self.path["equation"].unique())

    def _draw(self, ax: Any, panel: str) -> None:
        path, size = self.path[self.path["equation"] == panel], self.sizes[panel]
        kept = path[path["k"] <= size]
        ax.plot(path["k"], path["probability"], "o-", color=style.BLUE, markerfacecolor="white")
        ax.plot(kept["k"], kept["probability"], "o", color=style.BLUE)
        ax.axvline(size + 0.5, color=style.VERMILION, linestyle="--", linewidth=1.2)
        ax.text(size + 0.5, 1.1, " cut", color=style.VERMILION, va="center", fontsize="small")
        ax.locator_params(axis="x", integer=True, nbins=10)
        ax.set(xlabel="Size of the set, k", ylabel="Probability of the top set")
        ax.set(ylim=(-0.04, 1.16), yticks=np.linspace(0, 1, 6))
        style.title(ax, _heading(self._title(panel), size))


@dataclass(eq=False, repr=False)
class StepwisePathDisplay(Display):
    """The criterion after each step of a stepwise search.

    Parameters
    ----------
    steps : DataFrame
        As `StepwiseCopulaSelector.steps_`.
    criterion : str, default="AIC"
        The criterion's name.
    """

    steps: pd.DataFrame
    criterion: str = "AIC"

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw the steps of a fitted `StepwiseCopulaSelector`, or of one in a Pipeline or search."""
        selector = find(estimator, StepwiseCopulaSelector)
        return cls(selector.steps_.copy(), selector.criterion.strip().upper())._show(margins_of(selector), ax)

    def _labels(self) -> list[str]:
        moves, labels = self.steps.iloc[1:], ["Start"]
        for move, name in zip(moves.itertuples(), style.short_names(moves["feature"]), strict=True):
            sign = "+" if move.action == "add" else "\N{MINUS SIGN}"
            is_named = self.margin_names and move.equation in ("margin1", "margin2")
            equation = self._title(move.equation) if is_named else move.equation.replace("margin", "margin ")
            everywhere = move.equation == "all" or len(self.margin_names or ()) == 1
            labels.append(f"{sign} {name}" if everywhere else f"{sign} {name} ({equation})")
        return labels

    def _panel_size(self, panel: None) -> tuple[float, float]:
        return 3.7 + style.width_of(self._labels()), 1.1 + 0.28 * max(len(self.steps), 3)

    def _draw(self, ax: Any, panel: None) -> None:
        values, rows = self.steps["criterion"].to_numpy(), np.arange(len(self.steps))
        added = (self.steps["action"] == "add").to_numpy()
        ax.plot(values, rows, color=style.GREY, linewidth=1)
        ax.plot(values[:1], rows[:1], "s", color="black")
        ax.plot(values[added], rows[added], "o", color=style.BLUE)
        ax.plot(values[1:][~added[1:]], rows[1:][~added[1:]], "X", color=style.VERMILION)
        for row, value in enumerate(values):
            ax.text(1.02, row, f"{value:.1f}", transform=ax.get_yaxis_transform(), va="center", size="small")
        style.name_rows(ax, self._labels())
        ax.grid(axis="y", color="0.92")
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        ax.locator_params(axis="x", nbins=5)
        ax.set(xlabel=f"{self.criterion} (lower is better)", ylabel="Step")
        style.title(ax, "Stepwise search" if len(values) > 1 else f"No move lowers the {self.criterion}")


@dataclass(eq=False, repr=False)
class InclusionDisplay(Display):
    """Each feature's probability of having an effect, in the order of X, with a panel for each equation.

    The members of a credible set share a colour and a shape. Selected features have a black edge.

    Parameters
    ----------
    inclusion : DataFrame
        Features by equations, as in `BRBVSSelector.inclusion_`.
    sets : dict
        Each equation's credible sets, as lists of features.
    selected : dict
        Each equation's selected features.

    Examples
    --------
    >>> from sklearn_brbvs import BRBVSSelector
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> from sklearn_brbvs.plotting import InclusionDisplay
    >>> X, y = make_bivariate_survival("correlated", random_state=0, return_X_y=True)
    >>> selector = BRBVSSelector(strategy="conditional", fdr=0.1, n_rep=5, random_state=0).fit(X, y)
    >>> InclusionDisplay.from_estimator(selector, equation="margin1").ax_.get_title()
    'Margin 1: 4 credible sets'
    """

    inclusion: pd.DataFrame
    sets: Mapping[str, Sequence[Sequence[str]]]
    selected: Mapping[str, Sequence[str]]

    _stacked = True
    _size = 7.0, 2.3

    @classmethod
    def from_estimator(cls, estimator: Any, *, equation: str | None = None, ax: Any = None) -> Self:
        """Draw a fitted selector's inclusion probabilities.

        Parameters
        ----------
        estimator : BRBVSSelector, or a Pipeline or search that holds one
            Fitted with ``strategy="conditional"``.
        equation : {"margin1", "margin2", "dependence"}, optional
            By default all.
        ax : optional
            As in `plot`.
        """
        found = Rankings(estimator, equation)
        inclusion = found.inclusion()
        sets = credible_sets(found.selector.credible_sets_, inclusion.columns)
        return cls(inclusion, sets, found.selected)._show(found.margins, ax)

    def _panels(self) -> list[str]:
        return list(self.inclusion.columns)

    def _draw(self, ax: Any, panel: str) -> None:
        values, index = self.inclusion[panel].to_numpy(), self.inclusion.index
        shown = np.argsort(-values, kind="stable")[:_MOST_POINTS]
        ax.scatter(shown + 1, values[shown], s=7, color="0.7", linewidths=0)
        picks = index.get_indexer(self.selected[panel])
        sets = sorted((index.get_indexer(members) for members in self.sets[panel]), key=min)
        for at, look, shape in zip(sets, cycle(style.LINES[:3] + style.LINES[4:]), cycle(style.SHAPES)):
            edges, colour = np.where(np.isin(at, picks), "black", "none"), look["color"]
            ax.scatter(at + 1, values[at], s=28, color=colour, marker=shape, edgecolors=edges, zorder=3)
        doubtful = np.setdiff1d(picks, [member for at in sets for member in at]).astype(int)
        ax.scatter(doubtful + 1, values[doubtful], s=28, color="white", edgecolors="black", zorder=3)
        self._name(ax, picks[:_MOST_NAMED], values)
        ax.set(xlim=(0.5 - len(values) / 50, 0.5 + len(values) * 1.02), ylim=(-0.05, 1.2), yticks=[0, 0.5, 1])
        style.count_features(ax)
        ax.set_ylabel("Inclusion probability")
        count = "1 credible set" if len(sets) == 1 else f"{len(sets) or 'no'} credible sets"
        style.title(ax, f"{self._title(panel)}: {count}")

    def _name(self, ax: Any, picks: Any, values: Any) -> None:
        """Label the picks, the strongest first, where there is room."""
        taken: list[tuple[float, float, float]] = []
        for at, name in zip(picks, style.short_names(self.inclusion.index[picks]), strict=True):
            x, y, half = at / len(values), values[at], style.width_of([name]) / self._size[0] / 2
            if all(abs(x - x0) > half + half0 or abs(y - y0) > 0.12 for x0, y0, half0 in taken):
                taken.append((x, y, half))
                side = "left" if x < half else "right" if x > 1 - half else "center"
                place = {"textcoords": "offset points", "ha": side, "fontsize": "small"}
                ax.annotate(name, (at + 1, y), (0, 6), **place, **style.PLAIN)
