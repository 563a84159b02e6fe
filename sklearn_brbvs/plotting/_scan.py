"""Figures of an association scan."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._checks import between, margin_index, whole_number
from .._common import Array, listing
from . import _style as style
from ._display import Display

_MINUS_LOG = "\N{MINUS SIGN}log₁₀ p"
_UNPLACED = "other"
_AFTER_AUTOSOMES = ("X", "Y", "XY", "M", "MT")
# Above this many points, those that coincide are drawn once, and vector files hold them as an image.
_MANY = 5_000


def _tests(results: Any, margin: int | None) -> pd.DataFrame:
    """``neg_log10_p``, ``df`` and ``few_carriers`` of the joint test or of one margin's."""
    column = "neg_log10_p" if margin is None else f"p{margin_index(margin) + 1}"
    if not isinstance(results, pd.DataFrame) or "neg_log10_p" not in results:
        raise ValueError("results must be the frame that association_scan gives, with its 'neg_log10_p'.")
    if column not in results:
        raise ValueError(f"The results have no {column!r}: a shared scan has one test. Leave out margin.")
    tests = results.reindex(columns=["neg_log10_p", "df"])
    tests["few_carriers"] = results.get("few_carriers", False)
    if margin is not None:
        tests = tests.assign(neg_log10_p=-np.log10(results[column]), df=tests["df"] // 2)
    if tests["neg_log10_p"].isna().all():
        raise ValueError("No feature in the results has a test, so there is nothing to draw.")
    return tests


def _visible(x: Array, y: Array, mask: Array) -> Array:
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


def _dots(ax: Any, x: Array, y: Array, n_tests: int, **look: Any) -> Any:
    many = n_tests > _MANY
    look = {"marker": "o", "markersize": 2.2 if many else 4, "markeredgewidth": 0} | look
    return ax.plot(x, y, linestyle="none", rasterized=many, **look)[0]


def _crosses(ax: Any, x: Array, y: Array, few: Array, size: float) -> dict[str, Any]:
    """Draw the features with too few carriers, and give their entry in the legend if there are any."""
    if not len(rare := _visible(x, y, few)):
        return {}
    look = {"marker": "x", "markersize": size, "markeredgewidth": 0.7, "zorder": 1.5, "color": style.GREY}
    return {"Too few carriers": _dots(ax, x[rare], y[rare], len(x), **look)}


def _chromosome_order(name: str) -> tuple[int, int, str]:
    bare = name.upper().removeprefix("CHR")
    if bare.isdecimal():
        return 0, int(bare), name
    if bare in _AFTER_AUTOSOMES:
        return 1, _AFTER_AUTOSOMES.index(bare), name
    return 2, name == _UNPLACED, name


def _genome_positions(features: pd.Index, markers: Any) -> dict[str, Any]:
    """Each feature's ``chromosome``, and its ``x`` with the chromosomes laid end to end."""
    markers = markers if isinstance(markers, pd.DataFrame) else getattr(markers, "markers", None)
    if markers is None or not {"chromosome", "position"} <= set(markers.columns):
        raise ValueError(
            "markers must be the X from read_plink, or a frame with 'chromosome' and 'position'."
        )
    if not markers.index.is_unique:
        raise ValueError(
            f"markers lists {listing(markers.index[markers.index.duplicated()])} more than once."
        )
    rows = markers.index.get_indexer(features)
    if (rows < 0).all():
        raise ValueError(
            f"markers must be indexed by the features' names, but lacks {listing(features[:6])}."
        )
    codes, found = pd.factorize(markers["chromosome"])
    codes, position = codes[rows], markers["position"].to_numpy(dtype=float, na_value=np.nan)[rows]
    unplaced = (rows < 0) | (codes < 0) | np.isnan(position)
    codes[unplaced], position[unplaced] = len(found), 0
    names = [f"{name:g}" if isinstance(name, float) else str(name) for name in found] + [_UNPLACED]
    groups = {code: np.flatnonzero(codes == code) for code in np.unique(codes).tolist()}
    length = sum(np.ptp(position[group]) for group in groups.values()) or len(features)
    x, rank, start = np.empty(len(features)), np.empty(len(features), dtype=int), 0.0
    ordered = sorted(groups, key=lambda code: _chromosome_order(names[code]))
    for number, code in enumerate(ordered):
        group = groups[code]
        offsets = position[group] - position[group].min()
        if not offsets.any():  # positions unknown: keep the file's order
            offsets = np.arange(len(group)) * length / len(features)
        x[group], rank[group] = start + offsets, number
        start += offsets.max() + length * min(0.03, 0.15 / len(groups))
    labels = np.array([names[code] for code in ordered], dtype=object)
    return {"x": x, "chromosome": pd.Categorical(labels)[rank]}


@dataclass(eq=False, repr=False)
class ManhattanDisplay(Display):
    """Each feature's evidence, along the genome or in the order of the columns.

    Features with too few carriers to trust their tests are crosses. Those with no test are not drawn.

    Parameters
    ----------
    points : DataFrame
        Indexed by feature, with ``x``, ``neg_log10_p``, ``few_carriers`` and, if known, ``chromosome``.
    threshold : float
        The p-value at which a line is drawn.
    n_labels : int, default=5
        How many peaks above the line are named.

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
        markers : the X from `read_plink`, or DataFrame, optional
            Gives ``chromosome`` and ``position`` by feature. Features that it lacks come last, as "other".
        margin : {1, 2}, optional
            Draw this margin's test in place of the joint one.
        threshold : float, optional
            By default Bonferroni's: 0.05 over the number of tests in `results`.
        n_labels : int, default=5
        ax : optional
            As in `plot`.
        """
        points = _tests(results, margin).drop(columns="df")
        in_order = {"x": np.arange(1.0, len(points) + 1)}
        places = in_order if markers is None else _genome_positions(points.index, markers)
        points = points.assign(**places).dropna(subset="neg_log10_p")
        return cls(points, 0.05 / len(points) if threshold is None else threshold, n_labels).plot(ax)

    def _draw(self, ax: Any, panel: None) -> None:
        x, y, few = (self.points[name].to_numpy() for name in ("x", "neg_log10_p", "few_carriers"))
        line, pale = -np.log10(self.threshold), np.zeros(len(x), dtype=bool)
        if "chromosome" in self.points:
            pale = self._chromosome_axis(ax)
        else:
            ax.set_xlabel("Feature, in the order of the columns")
            ax.locator_params(axis="x", integer=True)
            ax.xaxis.set_major_formatter("{x:,.0f}")
        trusted = _visible(x, y, ~few)
        for group, colour in ((trusted[~pale[trusted]], style.BLUE), (trusted[pale[trusted]], style.SKY)):
            hits, rest = group[y[group] > line], group[y[group] <= line]
            _dots(ax, x[rest], y[rest], len(x), color=colour)
            _dots(ax, x[hits], y[hits], len(hits), color=colour, markersize=4.5)
        rule = ax.axhline(line, color=style.VERMILION, linestyle="--", linewidth=1)
        entries = {f"p = {self.threshold:.2g}": rule} | _crosses(ax, x, y, few, 3.5)
        style.legend(ax, entries.items(), loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        top = 1.12 * max(y.max(), line)
        ax.set(ylabel=_MINUS_LOG, ylim=(-0.015 * top, top), xmargin=0.015)
        self._name_peaks(ax, trusted[y[trusted] > line])

    def _chromosome_axis(self, ax: Any) -> Array:
        """Label the chromosomes that have room, and say which points are on every second one."""
        spans = self.points.groupby("chromosome", observed=True)["x"].agg(["min", "max"]).sort_values("min")
        letter = 0.0115 * (spans["max"].max() - spans["min"].min())
        ticks: dict[float, str] = {}
        free = -np.inf
        for name, middle in spans.mean(axis=1).items():
            label = style.short(name, 10)
            if middle - letter * len(label) / 2 >= free:
                ticks[middle], free = label, middle + letter * (len(label) / 2 + 0.5)
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small", **style.PLAIN)
        ax.set_xlabel("Chromosome")
        return self.points["chromosome"].isin(spans.index[1::2]).to_numpy()

    def _name_peaks(self, ax: Any, hits: Array) -> None:
        """Name the highest hits, but none whose label would cover another's."""
        x, y = self.points["x"].to_numpy(), self.points["neg_log10_p"].to_numpy()
        across, up = (x[hits] - x.min()) / (np.ptp(x) or 1), y[hits] / ax.get_ylim()[1]
        free = np.ones(len(hits), dtype=bool)
        for _ in range(self.n_labels):
            if not free.any():
                return
            best = np.argmax(np.where(free, up, -1))
            name, peak = style.short(self.points.index[hits[best]], 24), (x[hits[best]], y[hits[best]])
            align, offset = ("right", (-4, 2)) if across[best] > 0.8 else ("left", (4, 2))
            ax.annotate(name, peak, offset, textcoords="offset points", ha=align, size="small", **style.PLAIN)
            apart = np.abs(across - across[best])
            # On a genome, the markers under a peak are the same finding.
            same_peak = (apart < 0.004) & ("chromosome" in self.points)
            free &= ~same_peak & ((apart > 0.04 + 0.011 * len(name)) | (np.abs(up - up[best]) > 0.05))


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
    """

    points: pd.DataFrame
    inflation: float | None = None

    _size = 4.0, 3.7

    @classmethod
    def from_results(cls, results: pd.DataFrame, *, margin: int | None = None, ax: Any = None) -> Self:
        """Draw the results of `association_scan`, with the inflation factor of the tests drawn.

        The parameters are those of `ManhattanDisplay.from_results`.
        """
        tests = _tests(results, margin).dropna(subset="neg_log10_p")
        tests = tests.sort_values("neg_log10_p", ascending=False)
        points = tests[["neg_log10_p", "few_carriers"]].rename(columns={"neg_log10_p": "observed"})
        points.insert(0, "expected", -np.log10(np.arange(1, len(tests) + 1) / (len(tests) + 1)))
        inflation = None
        # Not read from attrs, which a filtered frame inherits unchanged.
        if tests["df"].notna().any():
            df, median = tests["df"].mode().iloc[0], 10 ** -min(points["observed"].median(), 307)
            inflation = float(special.chdtri(df, median) / special.chdtri(df, 0.5))
        return cls(points, inflation).plot(ax)

    def _draw(self, ax: Any, panel: None) -> None:
        x, y, few = (self.points[name].to_numpy() for name in ("expected", "observed", "few_carriers"))
        ranks = np.unique(np.geomspace(1, len(x), 200).round().astype(int))
        # The k-th smallest of n uniform values has a beta distribution.
        limits = (-np.log10(special.betaincinv(ranks, len(x) + 1 - ranks, q)) for q in (0.975, 0.025))
        trusted = _visible(x, y, ~few)
        _dots(ax, x[trusted], y[trusted], len(x), color=style.BLUE, markersize=3.5)
        band = ax.fill_between(x[ranks - 1], *limits, color=style.GREY, **style.BAND)
        (diagonal,) = ax.plot([0, x[0]], [0, x[0]], **style.REFERENCE)
        entries = {"No association (95% band)": (band, diagonal)} | _crosses(ax, x, y, few, 5)
        style.legend(ax, entries.items(), loc="upper left")
        ax.set(xlabel=f"Expected {_MINUS_LOG}", ylabel=f"Observed {_MINUS_LOG}")
        ax.set(xlim=(0, None), ylim=(0, None))
        inflation = "" if self.inflation is None else f"; inflation λ = {self.inflation:.2f}"
        style.title(ax, f"{len(x):,} test{'s' * (len(x) > 1)}{inflation}")
