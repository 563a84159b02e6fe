"""The figure of one region of the genome."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd

from .._checks import between, margin_index
from .._common import Array
from . import _style as style
from ._display import Display
from ._locus import fine_mapping, locate, squared_correlations
from ._scan import MINUS_LOG, crosses, dots, visible
from ._scan_table import bare_name, read_margins, read_places, read_tests
from ._selection import Rankings

_R2_EDGES = (0, 0.2, 0.4, 0.6, 0.8, 1)
# Steps of viridis that darken evenly, so that their order survives in grey.
_R2_COLOURS = ("#FDE725", "#5EC962", "#21918C", "#3B528B", "#440154")
_EQUATIONS: dict[str, dict[str, Any]] = {
    "margin1": {"color": style.BLUE, "marker": "o", "markeredgewidth": 0},
    "shared": {"color": style.BLUE, "marker": "o", "markeredgewidth": 0},
    "margin2": {"color": style.VERMILION, "marker": "+", "markeredgewidth": 1.1},
    "dependence": {"color": "black", "marker": "1", "markeredgewidth": 1.1},
}
# Each outline's size lets it clear the dot inside.
_OUTLINES = (("s", 10), ("D", 10), ("o", 13), ("^", 15), ("v", 15), ("p", 14), ("<", 15), (">", 15))
_MOST_NAMED = 6
_NEGLIGIBLE = 0.01


def _tick(unit: float, position: float, number: int) -> str:
    return f"{position / unit:,.10g}"


@dataclass(eq=False, repr=False)
class RegionDisplay(Display):
    """The evidence along one region of the genome, with linkage to the lead marker and credible sets.

    The lead marker is a star. The others are darker and larger the more they are correlated with it, or
    crosses if they have too few carriers. The members of a credible set share an outline.

    Parameters
    ----------
    points : DataFrame
        Indexed by marker, with ``position``, ``neg_log10_p``, ``few_carriers`` and, if known, ``r2``.
    chromosome : str
    span : (float, float)
        The region's first and last position.
    lead : str
        The lead marker.
    threshold : float
        The p-value at which a line is drawn.
    sets : dict, optional
        Each equation's credible sets, as lists of markers.
    inclusion : DataFrame, optional
        The rows of `points` by equations, drawn in a lower panel.
    margin : {1, 2}, optional
        The margin whose tests these are, which the title names.

    Examples
    --------
    >>> from sklearn_brbvs import association_scan
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> from sklearn_brbvs.plotting import RegionDisplay
    >>> X, y = make_bivariate_survival("A", 400, 50, random_state=0, return_X_y=True)
    >>> results = association_scan(X, y).assign(chromosome=1, position=range(1000, 51000, 1000))
    >>> len(RegionDisplay.from_results(results, "chr1:1-20,000", X=X).points)
    20
    """

    points: pd.DataFrame
    chromosome: str
    span: tuple[float, float]
    lead: str
    threshold: float
    sets: Mapping[str, Sequence[Sequence[str]]] = field(default_factory=dict)
    inclusion: pd.DataFrame | None = None
    margin: int | None = None

    _stacked = True

    def __post_init__(self) -> None:
        between("threshold", self.threshold, 0, 1)

    @classmethod
    def from_results(
        cls,
        results: pd.DataFrame,
        region: str | None = None,
        *,
        window: float = 250_000,
        X: Any = None,
        selector: Any = None,
        markers: Any = None,
        margin: int | None = None,
        equation: str | None = None,
        threshold: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw one region of the results of `association_scan`.

        Parameters
        ----------
        results : DataFrame
            Any table that `ManhattanDisplay.from_results` takes.
        region : str, optional
            A span such as ``"chr1:1000-2000"``, whose strongest marker leads, or the name of the lead marker.
            By default the scan's strongest marker leads. Those with too few carriers are passed over.
        window : float, default=250_000
            How many base pairs to draw on each side of the lead marker, unless `region` is a span.
        X : DataFrame, or the X from `read_plink`, optional
            Gives each marker's r-squared with the lead. Only the region's columns are read.
        selector : BRBVSSelector, a Pipeline or search that holds one, or its ``credible_sets_``, optional
            Fitted with ``strategy="conditional"``. The table alone gives no lower panel.
        markers : the X from `read_plink`, or DataFrame, optional
            Gives ``chromosome`` and ``position`` by feature. By default the table does, or else `X`.
        margin : {1, 2}, optional
            Draw this margin's test in place of the joint one.
        equation : {"margin1", "margin2", "dependence"}, optional
            Whose credible sets and inclusion probabilities to draw. By default all.
        threshold : float, optional
            By default Bonferroni's: 0.05 over the number of tests in all of `results`.
        ax : optional
            As in `plot`.
        """
        window = between("window", window, 0)
        if equation is not None and selector is None:
            raise ValueError(
                "equation chooses among a selector's credible sets. To choose a test, use margin."
            )
        tests = read_tests(results, margin).drop(columns="df")
        places = read_places(results, tests.index, markers)
        if places is None and not isinstance(X, pd.DataFrame) and hasattr(X, "markers"):
            places = read_places(results, tests.index, X)
        if places is None:
            raise ValueError(
                "A region needs each marker's 'chromosome' and 'position'. Add them to the results, or "
                "give markers."
            )
        table = tests.assign(chromosome=places["chromosome"].array, position=places["position"].array)
        points, lead, span = locate(table, region, window)
        chromosome = points.pop("chromosome").iloc[0]
        sets, inclusion = ({}, None) if selector is None else fine_mapping(selector, points.index, equation)
        if X is not None:
            points["r2"] = squared_correlations(X, points.index, lead)
        threshold = 0.05 / tests["neg_log10_p"].count() if threshold is None else threshold
        margins = read_margins(results)
        if margins.names is None and inclusion is not None:
            margins = Rankings(selector, equation).margins
        return cls(points, chromosome, span, lead, threshold, sets, inclusion, margin)._show(margins, ax)

    def _panels(self) -> list[str]:
        return ["tests"] if self.inclusion is None else ["tests", "inclusion"]

    def _panel_size(self, panel: str) -> tuple[float, float]:
        if panel == "inclusion":
            return 9.0, 2.0
        # The legend must fit beside the panel.
        lines = 9 + sum(label.count("\n") + 1.5 for _, label, _, _ in self._outlines())
        return 9.0, max(3.4, 1.4 + 0.17 * lines)

    def plot(self, ax: Any = None) -> Self:
        """Draw the figure. `ax` is as for the other displays, and the panels share their positions."""
        super().plot(ax)
        for lower in self.axes_[1:]:
            lower.sharex(self.ax_)
        return self

    def _draw(self, ax: Any, panel: str) -> None:
        (self._draw_tests if panel == "tests" else self._draw_inclusion)(ax)
        start, end = self.span
        unit, size = ("Mb", 1e6) if end >= 1e6 else ("bp", 1)
        ax.set_xlim(start - 0.02 * (end - start), end + 0.02 * (end - start))
        ax.locator_params(axis="x", nbins=6, integer=True)
        ax.xaxis.set_major_formatter(partial(_tick, size))
        if panel == self._panels()[-1]:
            name = style.short(bare_name(self.chromosome))
            ax.set_xlabel(f"Position on chromosome {name} ({unit})", **style.PLAIN)

    def _draw_tests(self, ax: Any) -> None:
        x, y, few = (self.points[name].to_numpy() for name in ("position", "neg_log10_p", "few_carriers"))
        tested = np.isfinite(y)
        lead = np.argmax(np.where(tested & (self.points.index == self.lead), y, -1))
        star = {"marker": "*", "markersize": 11, "color": "black", "zorder": 3}
        label = f"Lead: {style.short(self.lead)}" + ("\n(too few carriers)" if few[lead] else "")
        entries = {label: dots(ax, x[[lead]], y[[lead]], 1, **star)}
        others = tested & (np.arange(len(x)) != lead)
        entries |= self._draw_markers(ax, x, y, others & ~few) | crosses(ax, x, y, others & few, 4.5)
        for _, label, members, look in self._outlines():
            entries[label] = dots(ax, x[members], y[members], 1, **look)
        line = -np.log10(self.threshold)
        entries[f"p = {self.threshold:.2g}"] = ax.axhline(line, **style.REFERENCE)
        style.legend(ax, entries.items(), labelspacing=0.7, **style.BESIDE)
        top = 1.1 * max(y[tested].max(), line)
        ax.set(ylabel=MINUS_LOG, ylim=(-0.03 * top, top))
        if self.margin is not None:
            style.title(ax, self._title(margin_index(self.margin)))

    def _draw_markers(self, ax: Any, x: Array, y: Array, mask: Array) -> dict[str, Any]:
        """Draw the dots, and give the key to their colours."""
        if "r2" not in self.points:
            at = visible(x, y, mask)
            dots(ax, x[at], y[at], len(x), color=style.BLUE)
            return {}
        r2, entries = self.points["r2"].to_numpy(), {}
        edge = {"markeredgecolor": "0.25", "markeredgewidth": 0.4}
        if len(at := visible(x, y, mask & np.isnan(r2))):
            entries["r² unknown"] = dots(ax, x[at], y[at], len(x), marker="s", color="white", **edge)
        steps = np.where(np.isnan(r2), -1, np.digitize(r2, _R2_EDGES[1:-1]))
        for step, colour in enumerate(_R2_COLOURS):
            at, label = visible(x, y, mask & (steps == step)), "r² {:g} to {:g}".format(*_R2_EDGES[step:])
            entries[label] = dots(ax, x[at], y[at], len(x), color=colour, markersize=3.6 + 0.7 * step, **edge)
        return dict(reversed(entries.items()))

    def _draw_inclusion(self, ax: Any) -> None:
        assert self.inclusion is not None
        x, entries = self.points["position"].to_numpy(), {}
        for equation in self.inclusion:
            y = self.inclusion[equation].to_numpy()
            # At full size, the many markers near 0 would merge into a bar.
            at = visible(x, y, y < _NEGLIGIBLE)
            dots(ax, x[at], y[at], len(x), color="0.7", markersize=2.5, zorder=1)
            at, look = visible(x, y, y >= _NEGLIGIBLE), _EQUATIONS[equation]
            entries[self._title(equation)] = dots(ax, x[at], y[at], len(x), markersize=5.5, **look)
        for equation, _, members, look in self._outlines():
            dots(ax, x[members], self.inclusion[equation].to_numpy()[members], 1, **look)
        style.legend(ax, entries.items(), **style.BESIDE)
        ax.set(ylabel="Inclusion\nprobability", ylim=(-0.1, 1.12), yticks=[0, 0.5, 1])

    def _outlines(self) -> Iterator[tuple[str, str, Array, dict[str, Any]]]:
        """For each credible set: its equation, its label, which points are its members, and their look."""
        shapes = cycle(_OUTLINES)
        for equation, sets in self.sets.items():
            for number, (members, (shape, size)) in enumerate(zip(sets, shapes, strict=False), 1):
                inside = self.points.index.isin(members)
                heading = f"{self._title(equation)}, set {number}"
                if absent := len(set(members) - set(self.points.index[inside])):
                    heading += f" ({absent} not shown)"
                names = ", ".join(style.short_names(members[:_MOST_NAMED]))
                if len(members) > _MOST_NAMED:
                    names += " " + f"and {len(members) - _MOST_NAMED} more".replace(" ", "\N{NO-BREAK SPACE}")
                label = f"{heading}:\n{textwrap.fill(names, 34, break_on_hyphens=False)}"
                look = {"marker": shape, "markersize": size, "markerfacecolor": "none", "zorder": 2.5}
                yield equation, label, inside, _EQUATIONS[equation] | look | {"markeredgewidth": 1}
