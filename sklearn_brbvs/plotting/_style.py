"""Colours, marks, axes, and labels that keep users' names as text."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from .._common import Array

BLUE, VERMILION, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#666666"
# Okabe and Ito's palette, less its yellow, which is lost on white; each colour has its own dashes.
_COLOURS = (BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", "#E69F00", SKY)
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)))
LINES = [{"color": colour, "linestyle": dashes} for colour, dashes in zip(_COLOURS, _DASHES, strict=True)]
SHAPES = "osD^vPX"
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
# Without these, matplotlib reads a name with two dollar signs as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST = 32
_WIDEST_RATIO = 1e6
# An interval that spans more than this factor has no say in the axis.
_RUNAWAY = 1000


def short(name: object, longest: int = _LONGEST) -> str:
    """One printable line. A long name loses its middle, since a factor's level is at the end."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    head = longest // 2
    return text if len(text) <= longest else f"{text[:head]}…{text[head + 1 - longest :]}"


def short_names(names: Iterable[object], longest: int = _LONGEST) -> list[str]:
    """Short labels. Names that differ only in the middle show that part instead."""
    texts, by_label = [str(name) for name in names], defaultdict(set)
    for text in texts:
        by_label[short(text, longest)].add(text)
    return [_distinct_label(text, by_label[short(text, longest)] - {text}, longest) for text in texts]


def _distinct_label(text: str, others: set[str], longest: int) -> str:
    if not others or len(text) <= longest:
        return short(text, longest)
    differs_at = max(next(i for i in count() if text[i : i + 1] != other[i : i + 1]) for other in others)
    start = max(differs_at - 10, 8)
    return short(f"{text[:8]}…{text[start : start + 21]}…")


def width_of(labels: Iterable[str]) -> float:
    """How many inches the widest label takes, in bold."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(weight="bold")
    points = (text_to_path.get_text_width_height_descent(label, font, ismath=False)[0] for label in labels)
    return max(points, default=0) / 72


def title(ax: Any, text: str) -> None:
    ax.set_title(text, fontsize="medium", **PLAIN)


def name_axes(ax: Any, across: str, up: str) -> None:
    ax.set_xlabel(across, **PLAIN)
    ax.set_ylabel(up, **PLAIN)


def name_rows(ax: Any, labels: Sequence[str], n_rows: int = 0) -> None:
    """Label rows 0, 1, ... from the top, leaving room for `n_rows`."""
    ax.set_yticks(range(len(labels)), labels, **PLAIN)
    ax.set_ylim(max(len(labels), n_rows, 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def count_features(ax: Any) -> None:
    ax.set_xlabel("Feature, in the order of X")
    ax.locator_params(axis="x", integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")


def legend(ax: Any, entries: Iterable[tuple[str, Any]], **options: Any) -> None:
    labels, handles = zip(*entries, strict=True)
    # Labels are set afterwards, because matplotlib hides one that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(handles), frameon=False, fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def band(ax: Any, x: Any, lower: Any, upper: Any, colour: Any = BLUE, **look: Any) -> Any:
    return ax.fill_between(x, lower, upper, color=colour, **{"alpha": 0.18, "linewidth": 0} | look)


def round_levels(count: int, low: float, high: float) -> Array:
    """About `count` round numbers that reach from `low` to `high`."""
    from matplotlib.ticker import MaxNLocator

    return np.asarray(MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high))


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


def axis_limits(ends: Array, ratio: bool) -> tuple[float, float]:
    """The part of the axis that intervals may take: enough for no effect, and for all but the runaway ones."""
    widest = _WIDEST_RATIO if ratio else 1e300
    bounded = ends.clip(1 / widest if ratio else -widest, widest)
    linear = np.log(bounded) if ratio else bounded
    tame = (bounded == ends).all(axis=1) & (linear[:, 1] - linear[:, 0] < np.log(_RUNAWAY))
    if tame.all() or not tame.any():
        return np.nanmin(bounded, initial=int(ratio)), np.nanmax(bounded, initial=int(ratio))
    low, high = linear[tame].min(initial=0), linear[tame].max(initial=0)
    # The arrows must lie clearly beyond the intervals that end.
    limits = np.array([low, high]) + np.array([-1, 1]) * (high - low) / 5
    low, high = np.exp(limits).clip(1 / widest, widest) if ratio else limits
    return low, high


def interval_text(values: list[float], ratio: bool) -> str:
    """An estimate and its interval, with enough decimals to tell the two ends apart."""
    width = values[2] - values[1]
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 12)) if 0 < width < np.inf else 2

    def number(value: float) -> str:
        extreme = abs(value) >= 1e4 or (ratio and value < 0.01)
        digits = decimals if abs(value) < 100 or width < 100 else 0
        text = f"{value:.2g}" if extreme else f"{value:.{digits}f}"
        return text.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")

    return "{} ({} to {})".format(*map(number, values))
