"""Colours, and labels that keep users' names as text."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

from .._present.labels import TITLES as TITLES

BLUE, VERMILION, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#666666"
# Okabe and Ito's palette, less its yellow, which is lost on white; each colour has its own dashes.
_COLOURS = (BLUE, VERMILION, "#009E73", "#000000", "#CC79A7", "#E69F00", SKY)
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 2)))
LINES = [{"color": colour, "linestyle": dashes} for colour, dashes in zip(_COLOURS, _DASHES, strict=True)]
SHAPES = "osD^vPX"
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
# Without these, matplotlib reads a name with two dollar signs as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST = 32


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


def legend(ax: Any, entries: Iterable[tuple[str, Any]], **options: Any) -> None:
    labels, handles = zip(*entries, strict=True)
    # Labels are set afterwards, because matplotlib hides one that starts with an underscore.
    box = ax.legend(handles, ["-"] * len(handles), frameon=False, fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def percent(level: float) -> str:
    return f"{100 * level:g}%"
