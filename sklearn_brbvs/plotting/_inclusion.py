"""The figure of a conditional selection's inclusion probabilities and credible sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.brbvs import BRBVSSelector
from .._estimators.unwrap import find
from . import _style as style
from ._display import Display
from ._selection import listed_under

_MOST_NAMED = 12
_MOST_POINTS = 5_000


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
        selector = find(estimator, BRBVSSelector)
        if not hasattr(selector, "inclusion_"):
            raise ValueError(
                "This selector has no inclusion probabilities. Fit it with strategy='conditional'."
            )
        sources, table = listed_under(selector, equation), selector.credible_sets_
        inclusion = selector.inclusion_[list(sources.values())].set_axis(list(sources), axis=1)
        sets = {panel: list(table["features"][table["equation"] == panel]) for panel in sources}
        selected = {panel: list(selector.selected_[source]) for panel, source in sources.items()}
        return cls(inclusion, sets, selected, margin_names=selector.margin_names_).plot(ax)

    def _panels(self) -> list[str]:
        return list(self.inclusion.columns)

    def _draw(self, ax: Any, panel: str) -> None:
        from matplotlib.ticker import MaxNLocator

        values, index = self.inclusion[panel].to_numpy(), self.inclusion.index
        shown = np.argsort(-values, kind="stable")[:_MOST_POINTS]
        ax.scatter(shown + 1, values[shown], s=7, color="0.7", linewidths=0)
        picks = index.get_indexer(self.selected[panel])
        sets = sorted((index.get_indexer(members) for members in self.sets[panel]), key=min)
        for at, look, shape in zip(sets, cycle(style.LINES[:3] + style.LINES[4:]), cycle(style.SHAPES)):
            edges = np.where(np.isin(at, picks), "black", "none")
            ax.scatter(
                at + 1, values[at], s=28, color=look["color"], marker=shape, edgecolors=edges, zorder=3
            )
        doubtful = np.setdiff1d(picks, [member for at in sets for member in at]).astype(int)
        ax.scatter(doubtful + 1, values[doubtful], s=28, color="white", edgecolors="black", zorder=3)
        self._name(ax, picks[:_MOST_NAMED], values)
        ax.set(xlim=(0.5 - len(values) / 50, 0.5 + len(values) * 1.02), ylim=(-0.05, 1.2), yticks=[0, 0.5, 1])
        ax.xaxis.set(major_locator=MaxNLocator(integer=True), major_formatter="{x:,.0f}")
        ax.set(xlabel="Feature, in the order of X", ylabel="Inclusion probability")
        count = f"{len(sets) or 'no'} credible set{'s' * (len(sets) != 1)}"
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
