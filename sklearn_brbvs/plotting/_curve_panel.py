"""One panel of observed and modelled curves, with the numbers at risk under its time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import finite_times
from .._present.cohort import EVERYONE
from . import _style as style
from ._display import Display

_QUANTITIES = {
    "survival": "Probability of no event",
    "incidence": "Cumulative incidence before death",
    "casewise": "Casewise concordance",
}
_MOST_IN_A_LEGEND_INSIDE = 4
# In the table's own font size.
_TABLE_TOP, _ROW_HEIGHT = 4.4, 1.4


class Curve(NamedTuple):
    label: str
    method: str | None
    observed: pd.DataFrame | None
    modelled: pd.DataFrame | None


def curves_by_group(
    method: str | None, observed: pd.DataFrame | None, modelled: pd.DataFrame | None
) -> list[Curve]:
    """A table without groups is one curve, of everyone."""
    seen, fitted = (
        {} if table is None else dict(list(table.groupby(table.get("group", lambda _: EVERYONE), sort=False)))
        for table in (observed, modelled)
    )
    return [Curve(str(name), method, seen.get(name), fitted.get(name)) for name in seen | fitted]


@dataclass(frozen=True)
class CurvePanel:
    """`column` names the quantity. The numbers at risk stand at `ticks`, if there are any."""

    title: str
    column: str
    curves: Sequence[Curve]
    span: tuple[float, float]
    ticks: Sequence[float]
    level: float | None
    weighted: bool

    def size(self) -> tuple[float, float]:
        labels, counts = style.width_of(self._labels()), self._counts()
        left = max(0.75 * labels - 0.2, 0) if counts else 0
        right = 0.75 * labels + 0.6 if self._legend_is_beside() else 0
        return 5.0 + left + right, 3.5 + (0.3 + 0.165 * len(counts) if counts else 0)

    def draw(self, ax: Any) -> None:
        entries = [self._draw_curve(ax, number, curve) for number, curve in enumerate(self.curves)]
        ylabel = _QUANTITIES[self.column]
        ax.set(xlabel="Time", ylabel=f"{ylabel}\nsince the first entry" if self.span[0] > 0 else ylabel)
        if counts := self._counts():
            ax.set_xticks(self.ticks, [f"{tick:g}" for tick in self.ticks])
            self._draw_table(ax, counts)
        start, end = self.span
        top = 1.02 if self.column == "survival" else min(1.15 * ax.get_ylim()[1], 1.02)
        ax.set(xlim=(start, end + (end - start) / 50), ylim=(0, top))
        named = list(zip(self._labels(), entries, strict=True)) if self._has_groups() else []
        style.legend(ax, named + self._key(), **self._legend_place(ax))
        style.title(ax, self.title)

    def _labels(self) -> list[str]:
        return style.short_names(curve.label for curve in self.curves)

    def _has_groups(self) -> bool:
        return [curve.label for curve in self.curves] != [EVERYONE]

    def _legend_is_beside(self) -> bool:
        return len(self.curves) > _MOST_IN_A_LEGEND_INSIDE

    def _legend_place(self, ax: Any) -> dict[str, Any]:
        if self._legend_is_beside():
            return style.BESIDE
        # Matplotlib's own choice can graze a curve while the usual corner is empty.
        is_corner_free = self.column == "survival" and not any(
            (np.asarray(line.get_ydata())[np.asarray(line.get_xdata()) < np.mean(self.span)] < 0.42).any()
            for line in ax.lines
        )
        return {"loc": "lower left" if is_corner_free else "best"}

    def _draw_curve(self, ax: Any, number: int, curve: Curve) -> Any:
        """Dashes mean the model, so a shape at each curve's end repeats what its colour says."""
        colour, lines = style.LINES[number]["color"], []
        shape = style.SHAPES[number] if len(self.curves) > 1 else ""
        look = {"color": colour, "linewidth": 1.3, "marker": shape, "markersize": 4.5}
        if curve.observed is not None:
            seen = curve.observed[curve.observed["time"] <= self.span[1]].dropna(subset=self.column)
            step = None if curve.method == "Turnbull" else "post"
            end, drawstyle = [-1] if len(seen) else None, "steps-post" if step else "default"
            lines += ax.plot(seen["time"], seen[self.column], markevery=end, drawstyle=drawstyle, **look)
            if "lower" in seen and len(seen):
                if step:
                    # Until the first event, the limits tell only how few have entered so far.
                    seen = seen.iloc[np.argmax(seen[self.column] != seen[self.column].iloc[0]) :]
                alpha = min(0.18, 0.45 / len(self.curves))
                style.band(ax, seen["time"], seen["lower"], seen["upper"], colour, step=step, alpha=alpha)
        if curve.modelled is not None:
            modelled = curve.modelled.dropna(subset=self.column)
            look |= {"marker": ""} if lines or modelled.empty else {"markevery": [-1]}
            lines += ax.plot(modelled["time"], modelled[self.column], linestyle="--", **look)
        return lines[0]

    def _key(self) -> list[tuple[str, Any]]:
        from matplotlib.lines import Line2D

        colour = style.BLUE if len(self.curves) == 1 else style.GREY
        methods = dict.fromkeys(str(curve.method) for curve in self.curves if curve.observed is not None)
        band = "" if self.level is None else f" ({style.percent(self.level)} band)"
        dashes = {" or ".join(methods) + band: "-"} if methods else {}
        if any(curve.modelled is not None for curve in self.curves):
            dashes["Model"] = "--"
        return [(label, Line2D([], [], color=colour, ls=ls, lw=1.3)) for label, ls in dashes.items()]

    def _counts(self) -> list[list[str]]:
        tables = [curve.observed for curve in self.curves if curve.observed is not None and len(self.ticks)]
        counts = (table.set_index("time")["at_risk"][list(self.ticks)] for table in tables)
        return [[f"{n:,.0f}" for n in row] for row in counts]

    def _draw_table(self, ax: Any, counts: list[list[str]]) -> None:
        """The numbers belong to the panel and not to Axes of their own, so they stay under their times."""

        def write(text: str, x: float, x_in: str, across: float, row: int, **look: Any) -> None:
            offset = across, -_TABLE_TOP - _ROW_HEIGHT * row
            place = {"xycoords": (x_in, "axes fraction"), "textcoords": "offset fontsize", "va": "top"}
            ax.annotate(text, (x, 0), offset, size="small", **place, **look, **style.PLAIN)

        # Between two visits, nobody knows who is still at risk.
        inexact = any(curve.method == "Turnbull" for curve in self.curves)
        heading = "Number known to be event-free" if inexact else "Number at risk"
        if self.column == "casewise":
            heading = "Pairs at risk"
        if self.weighted:
            heading += " (weighted)"
        overhang = 0.32 * max(len(row[0]) for row in counts)
        write(heading, 0, "axes fraction", -overhang, 0, weight="bold")
        for row, (label, numbers) in enumerate(zip(self._labels(), counts, strict=True), 1):
            if self._has_groups():
                # The spaces keep the label clear of the last numbers of a panel to its left.
                write(f"     {label}", 0, "axes fraction", -overhang - 1, row, ha="right")
            for tick, number in zip(self.ticks, numbers, strict=True):
                write(number, tick, "data", 0, row, ha="center", annotation_clip=True)


class CurveDisplay(Display):
    def _panel_size(self, panel: CurvePanel) -> tuple[float, float]:
        return panel.size()

    def _draw(self, ax: Any, panel: CurvePanel) -> None:
        panel.draw(ax)


def time_axis(start: float, times: Any, n_subjects: float) -> tuple[tuple[float, float], list[float]]:
    """Its ends and its ticks. `times` is the end, or the ticks."""
    given = np.unique(finite_times("times", times))
    if given[-1] <= start:
        raise ValueError(f"The time axis must reach past {start:g}, where the follow-up starts.")
    ticks = given.tolist() if len(given) > 1 else round_ticks(start, given[-1], n_subjects)
    return (min([start, *ticks]), float(given[-1])), ticks


def round_ticks(start: float, end: float, n_subjects: float) -> list[float]:
    """Fewer where the numbers at risk are wide."""
    ticks = style.round_levels(8 if n_subjects < 1000 else 6, start, end)
    # Rounding lets a tick at 0.3 count a subject whose time is 0.3.
    return [tick for tick in (float(f"{tick:.12g}") for tick in ticks) if start <= tick <= end]
