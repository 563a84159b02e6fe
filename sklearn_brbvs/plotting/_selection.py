"""Figures of a selection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import whole_number
from .._estimators.brbvs import BRBVSSelector
from .._estimators.stepwise import StepwiseCopulaSelector
from .._estimators.unwrap import find
from . import _style as style
from ._display import Display, chosen_equations


def ranked_equations(selector: BRBVSSelector) -> list[str]:
    """The equations with a ranking of their own. Shared margins have one between them."""
    equations = list(selector.frequencies_.columns)
    return ["shared", *equations[2:]] if selector.shared else equations


def listed_under(selector: BRBVSSelector, equation: str | None) -> dict[str, str]:
    """For each panel, the equation under which the selector's tables list it."""
    if selector.shared and equation in ("margin1", "margin2"):
        equation = "shared"
    panels = chosen_equations(equation, ranked_equations(selector))
    return {panel: "margin1" if panel == "shared" else panel for panel in panels}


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
        selector = find(estimator, BRBVSSelector)
        sources = listed_under(selector, equation)
        frequencies = selector.frequencies_[list(sources.values())].set_axis(list(sources), axis=1)
        selected = {panel: list(selector.selected_[source]) for panel, source in sources.items()}
        return cls(frequencies, selected, max_features, margin_names=selector.margin_names_).plot(ax)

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
            labels.append(f"{n_others:,} other{'s' * (n_others > 1)}")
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
        selector = find(estimator, BRBVSSelector)
        sources, path = listed_under(selector, equation), selector.path_
        parts = [path[path["equation"] == source].assign(equation=panel) for panel, source in sources.items()]
        sizes = {panel: len(selector.selected_[source]) for panel, source in sources.items()}
        return cls(pd.concat(parts, ignore_index=True), sizes, margin_names=selector.margin_names_).plot(ax)

    def _panels(self) -> list[str]:
        return list(self.path["equation"].unique())

    def _draw(self, ax: Any, panel: str) -> None:
        from matplotlib.ticker import MaxNLocator

        path, size = self.path[self.path["equation"] == panel], self.sizes[panel]
        kept = path[path["k"] <= size]
        ax.plot(path["k"], path["probability"], "o-", color=style.BLUE, markerfacecolor="white")
        ax.plot(kept["k"], kept["probability"], "o", color=style.BLUE)
        ax.axvline(size + 0.5, color=style.VERMILION, linestyle="--", linewidth=1.2)
        ax.text(size + 0.5, 1.1, " cut", color=style.VERMILION, va="center", fontsize="small")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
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
        return cls(
            selector.steps_.copy(), selector.criterion.strip().upper(), margin_names=selector.margin_names_
        ).plot(ax)

    def _labels(self) -> list[str]:
        moves, labels = self.steps.iloc[1:], ["Start"]
        for move, name in zip(moves.itertuples(), style.short_names(moves["feature"]), strict=True):
            sign = "+" if move.action == "add" else "\N{MINUS SIGN}"
            is_named = self.margin_names and move.equation in ("margin1", "margin2")
            equation = self._title(move.equation) if is_named else move.equation.replace("margin", "margin ")
            where = "" if move.equation == "all" else f" ({equation})"
            labels.append(f"{sign} {name}{where}")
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
