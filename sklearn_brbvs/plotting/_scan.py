"""Figures of an association scan."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import ndimage, special

from .._checks import between, margin_index, whole_number
from .._common import Array
from . import _style as style
from ._display import Display
from ._scan_table import bare_name, end_to_end, read_margins, read_places, read_tests

MINUS_LOG = "\N{MINUS SIGN}log₁₀ p"
# Above this many points, those that coincide are drawn once, and vector files hold them as an image.
_MANY = 5_000


def visible(x: Array, y: Array, mask: Array) -> Array:
    """Which points of `mask` to draw: the highest in each cell of a grid much finer than a marker."""
    rows, x, y = np.flatnonzero(mask), x[mask], y[mask]
    if len(rows) <= _MANY:
        return rows
    across = ((x - x.min()) * (1500 / (np.ptp(x) or 1))).astype(np.int64)
    cells = across * 501 + (y * (500 / (y.max() or 1))).astype(np.int64)
    highest = np.zeros(cells.max() + 1)
    np.maximum.at(highest, cells, y)
    tops = np.flatnonzero(y == highest[cells])
    return rows[np.sort(tops[np.unique(cells[tops], return_index=True)[1]])]


def dots(ax: Any, x: Array, y: Array, n_tests: int, **look: Any) -> Any:
    many = n_tests > _MANY
    look = {"marker": "o", "markersize": 2.2 if many else 4, "markeredgewidth": 0} | look
    return ax.plot(x, y, linestyle="none", rasterized=many, **look)[0]


def crosses(ax: Any, x: Array, y: Array, few: Array, size: float) -> dict[str, Any]:
    """Draw the features with too few carriers, and give their entry in the legend if there are any."""
    if not len(rare := visible(x, y, few)):
        return {}
    look = {"marker": "x", "markersize": size, "markeredgewidth": 0.7, "zorder": 1.5, "color": style.GREY}
    return {"Too few carriers": dots(ax, x[rare], y[rare], len(x), **look)}


def _inflation(tests: pd.DataFrame) -> float | None:
    """The median statistic over its null median, without the features that have too few carriers."""
    trusted = tests.loc[~tests["few_carriers"]]
    if trusted["df"].isna().all():
        return None
    df, median = trusted["df"].mode().iloc[0], 10 ** -min(trusted["neg_log10_p"].median(), 307)
    return float(special.chdtri(df, median) / special.chdtri(df, 0.5))


@dataclass(eq=False, repr=False)
class ManhattanDisplay(Display):
    """Each feature's evidence, along the genome or in the order of the columns.

    Features with too few carriers are crosses. Those with no test are not drawn.

    Parameters
    ----------
    points : DataFrame
        Indexed by feature, with ``x``, ``neg_log10_p``, ``few_carriers`` and, if known, ``chromosome``.
    threshold : float
        The p-value at which a line is drawn.
    n_labels : int, default=5
        How many peaks above the line are named.
    margin : {1, 2}, optional
        The margin whose tests these are, which the title names.

    Examples
    --------
    >>> from sklearn_brbvs import association_scan
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> from sklearn_brbvs.plotting import ManhattanDisplay
    >>> X, y = make_bivariate_survival("A", 400, 50, random_state=0, return_X_y=True)
    >>> ManhattanDisplay.from_results(association_scan(X, y)).threshold
    0.001
    """

    points: pd.DataFrame
    threshold: float
    n_labels: int = 5
    margin: int | None = None

    _size = 8.0, 3.4

    def __post_init__(self) -> None:
        between("threshold", self.threshold, 0, 1)
        whole_number("n_labels", self.n_labels, 0)

    @classmethod
    def from_results(
        cls,
        results: pd.DataFrame,
        markers: Any = None,
        *,
        margin: int | None = None,
        threshold: float | None = None,
        n_labels: int = 5,
        ax: Any = None,
    ) -> Self:
        """Draw the results of `association_scan`.

        Parameters
        ----------
        results : DataFrame
            The scan's table, also as pandas reads it from a file, or a GWAS-SSF table. If it has chromosomes
            and positions, the features are laid along the genome, and those without come last, as "other".
        markers : the X from `read_plink`, or DataFrame, optional
            Gives ``chromosome`` and ``position`` by feature, in place of the table's.
        margin : {1, 2}, optional
            Draw this margin's test in place of the joint one.
        threshold : float, optional
            By default Bonferroni's: 0.05 over the number of tests in `results`.
        n_labels : int, default=5
        ax : optional
            As in `plot`.
        """
        points = read_tests(results, margin).drop(columns="df")
        places = read_places(results, points.index, markers)
        layout = {"x": np.arange(1.0, len(points) + 1)} if places is None else end_to_end(places)
        points = points.assign(**layout).dropna(subset="neg_log10_p")
        threshold = 0.05 / len(points) if threshold is None else threshold
        return cls(points, threshold, n_labels, margin)._show(read_margins(results), ax)

    def _draw(self, ax: Any, panel: None) -> None:
        x, y, few = (self.points[name].to_numpy() for name in ("x", "neg_log10_p", "few_carriers"))
        line, pale = -np.log10(self.threshold), np.zeros(len(x), dtype=bool)
        if "chromosome" in self.points:
            pale = self._chromosome_axis(ax)
        else:
            style.count_features(ax)
        trusted = visible(x, y, ~few)
        for group, colour in ((trusted[~pale[trusted]], style.BLUE), (trusted[pale[trusted]], style.SKY)):
            hits, rest = group[y[group] > line], group[y[group] <= line]
            dots(ax, x[rest], y[rest], len(x), color=colour)
            dots(ax, x[hits], y[hits], len(hits), color=colour, markersize=4.5)
        rule = ax.axhline(line, color=style.VERMILION, linestyle="--", linewidth=1)
        entries = {f"p = {self.threshold:.2g}": rule} | crosses(ax, x, y, few, 3.5)
        style.legend(ax, entries.items(), loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        top = 1.12 * max(y.max(), line)
        ax.set(ylabel=MINUS_LOG, ylim=(-0.015 * top, top), xmargin=0.015)
        self._name_peaks(ax, trusted[y[trusted] > line])
        if self.margin is not None:
            style.title(ax, self._title(margin_index(self.margin)))

    def _chromosome_axis(self, ax: Any) -> Array:
        """Label the chromosomes that have room, and say which points are on every second one."""
        spans = self.points.groupby("chromosome", observed=True)["x"].agg(["min", "max"]).sort_values("min")
        letter = 0.0115 * (spans["max"].max() - spans["min"].min())
        ticks: dict[float, str] = {}
        free = -np.inf
        for name, middle in spans.mean(axis=1).items():
            label = style.short(bare_name(name), 10)
            if middle - letter * len(label) / 2 >= free:
                ticks[middle], free = label, middle + letter * (len(label) / 2 + 0.5)
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small", **style.PLAIN)
        ax.set_xlabel("Chromosome")
        return self.points["chromosome"].isin(spans.index[1::2]).to_numpy()

    def _name_peaks(self, ax: Any, hits: Array) -> None:
        """Name the highest hits, but none whose label would cover another's."""
        x, y = self.points["x"].to_numpy(), self.points["neg_log10_p"].to_numpy()
        across, up = (x[hits] - x.min()) / (np.ptp(x) or 1), y[hits] / ax.get_ylim()[1]
        # On a genome, the markers under a peak are the same finding.
        free = _summits(across, up) if "chromosome" in self.points else np.ones(len(hits), dtype=bool)
        for _ in range(self.n_labels):
            if not free.any():
                return
            best = np.argmax(np.where(free, up, -1))
            name, peak = style.short(self.points.index[hits[best]], 24), (x[hits[best]], y[hits[best]])
            align, offset = ("right", (-4, 2)) if across[best] > 0.8 else ("left", (4, 2))
            ax.annotate(name, peak, offset, textcoords="offset points", ha=align, size="small", **style.PLAIN)
            apart = np.abs(across - across[best])
            free &= (apart > 0.04 + 0.011 * len(name)) | (np.abs(up - up[best]) > 0.05)


def _summits(across: Array, up: Array) -> Array:
    """Whether each point is the highest within about a fiftieth of the axis, to either side."""
    strips, highest = (200 * across).astype(int), np.zeros(201)
    np.maximum.at(highest, strips, up)
    return up >= ndimage.maximum_filter1d(highest, 9)[strips]


@dataclass(eq=False, repr=False)
class QQDisplay(Display):
    """A scan's p-values against those expected if no feature mattered.

    The band is pointwise at 95%, for independent tests. Features with too few carriers are crosses.

    Parameters
    ----------
    points : DataFrame
        From the largest down: ``expected`` and ``observed`` values of -log10 p, and ``few_carriers``.
    inflation : float, optional
        The genomic inflation factor.
    inflation_drawn : float, optional
        That of the points alone. The title gives it too if it differs, as it may for a part of a scan.
    margin : {1, 2}, optional
        The margin whose tests these are, which the title names.
    """

    points: pd.DataFrame
    inflation: float | None = None
    inflation_drawn: float | None = None
    margin: int | None = None

    _size = 4.0, 3.7

    @classmethod
    def from_results(cls, results: pd.DataFrame, *, margin: int | None = None, ax: Any = None) -> Self:
        """Draw the results of `association_scan`, with their inflation factor.

        The factor is ``results.attrs["inflation"]``. Without that, or for one margin, it is computed from
        the features that have enough carriers.

        The parameters are those of `ManhattanDisplay.from_results`.
        """
        tests = read_tests(results, margin).dropna(subset="neg_log10_p")
        drawn = _inflation(tests.reset_index(drop=True))
        tests = tests.sort_values("neg_log10_p", ascending=False)
        points = tests[["neg_log10_p", "few_carriers"]].rename(columns={"neg_log10_p": "observed"})
        points.insert(0, "expected", -np.log10(np.arange(1, len(tests) + 1) / (len(tests) + 1)))
        # The recorded factor is that of the joint test.
        recorded = results.attrs.get("inflation") if margin is None else None
        inflation = drawn if recorded is None or np.isnan(recorded) else float(recorded)
        return cls(points, inflation, drawn, margin)._show(read_margins(results), ax)

    def _draw(self, ax: Any, panel: None) -> None:
        x, y, few = (self.points[name].to_numpy() for name in ("expected", "observed", "few_carriers"))
        ranks = np.unique(np.geomspace(1, len(x), 200).round().astype(int))
        # The k-th smallest of n uniform values has a beta distribution.
        low, high = (-np.log10(special.betaincinv(ranks, len(x) + 1 - ranks, q)) for q in (0.975, 0.025))
        trusted = visible(x, y, ~few)
        dots(ax, x[trusted], y[trusted], len(x), color=style.BLUE, markersize=3.5)
        band = style.band(ax, x[ranks - 1], low, high, style.GREY)
        (diagonal,) = ax.plot([0, x[0]], [0, x[0]], **style.REFERENCE)
        entries = {"No association (95% band)": (band, diagonal)} | crosses(ax, x, y, few, 5)
        style.legend(ax, entries.items(), loc="upper left")
        ax.set(xlabel=f"Expected {MINUS_LOG}", ylabel=f"Observed {MINUS_LOG}")
        ax.set(xlim=(0, None), ylim=(0, None))
        inflation = "" if self.inflation is None else f"; inflation λ = {self.inflation:.2f}"
        if self.inflation and self.inflation_drawn and abs(self.inflation - self.inflation_drawn) > 0.01:
            inflation += f" in the scan,\n{self.inflation_drawn:.2f} in the dots drawn"
        margin = "" if self.margin is None else f"{self._title(margin_index(self.margin))}\n"
        style.title(ax, f"{margin}{len(x):,} {'tests' if len(x) > 1 else 'test'}{inflation}")
