"""What a reader notes in a frame's `attrs` about where its columns came from."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._common import MARGINS, listing
from .._messages import Message, value_error


@dataclass(frozen=True)
class Provenance:
    margin_column: str | None = None  # of a long table
    id_column: str | None = None
    varying: tuple[str, ...] = ()  # the columns that the user asked to split by margin
    unordered: bool = False  # the rows are pairs from clusters, in which neither member is margin 1 by right
    pairs_in_clusters: tuple[int, int] = (1, 1)  # the fewest and the most
    margin_names: tuple[str, str] | None = None

    @classmethod
    def of(cls, X: Any) -> "Provenance":
        frame = getattr(X, "covariates", X) if not isinstance(X, pd.DataFrame) else X
        if not isinstance(frame, pd.DataFrame):
            return cls()
        unordered = bool(frame.attrs.get("unordered_pairs"))
        counts = frame.index.value_counts().tolist() if unordered else []
        return cls(
            frame.attrs.get("margin_column"),
            frame.index.name,
            tuple(frame.attrs.get("varying", ())),
            unordered,
            (min(counts, default=1), max(counts, default=1)),
            _margin_names(frame.attrs),
        )

    def names_or(self, given: tuple[str, str] | None) -> tuple[str, str] | None:
        """The user's names for the margins, or else the data's own. Names cannot reorder the margins."""
        own = self.margin_names
        if given and own and _are_crossed(given, own):
            raise value_error(
                "<margin_names> calls margin 1 {!r}, but in these data margin 1 is {!r} and margin 2 is {!r}. Give the "
                "names in that order.",
                given[0],
                own[0],
                own[1],
            )
        return given or own

    def role_of(self, name: str) -> str:
        """Why a column of the user's table is no feature, if that is known."""
        if name == self.margin_column:
            return Message(
                "it became the margin, since it tells a subject's two rows apart. Each margin has a baseline of "
                "its own, which holds its effect, so leave it out. For one ratio between the margins, name the "
                "treated one in <treated>."
            )
        return "it identifies the subjects." if name == self.id_column else ""


def _are_crossed(given: tuple[str, str], own: tuple[str, str]) -> bool:
    """Whether each given name holds the words of the other margin's, or one is just those words."""
    names, levels = (
        [set(re.findall(r"\w+", name.rpartition(" = ")[2].lower())) for name in pair] for pair in (given, own)
    )
    if any(level <= name for level, name in zip(levels, names, strict=True)):
        return False
    crossed = list(zip(levels, names[::-1], strict=True))
    return all(level <= name for level, name in crossed) or any(
        level == name and not "".join(name).isdigit() for level, name in crossed
    )


def _margin_names(attrs: Mapping[Any, Any]) -> tuple[str, str] | None:
    """As they were given, or else the values of a long table's margin column."""
    if (names := attrs.get("margin_names")) is not None:
        return read_margin_names(names)
    levels, column = attrs.get("margins"), attrs.get("margin_column")
    if column is None or levels is None or None in levels:
        return None
    first, second = (
        f"{column} = {level:g}" if isinstance(level, float) else f"{column} = {level}" for level in levels
    )
    return first, second


def read_margin_names(names: Any) -> tuple[str, str] | None:
    if names is None:
        return None
    listed = list(names) if np.iterable(names) and not isinstance(names, str | Mapping | Set) else []
    if (
        len(listed) != 2
        or not all(isinstance(n, str) and n.strip() for n in listed)
        or listed[0] == listed[1]
    ):
        raise value_error(
            "<margin_names> must be two different names, such as ('left', 'right'); got {!r}.", names
        )
    return str(listed[0]), str(listed[1])


def margin_called(treated: Any, names: tuple[str, str] | None) -> int:
    """The margin, from 0, that `treated` means: by its number, its name, or its value in a long table."""

    def plain(name: str) -> str:
        return "".join(name.lower().split())

    word = (
        plain(str(treated)) if isinstance(treated, str | Integral) and not isinstance(treated, bool) else None
    )
    found = {margin for margin in MARGINS if word in (f"{margin + 1}", f"margin{margin + 1}")}
    for margin, name in enumerate(names or ()):
        found |= {margin} if word in (plain(name), plain(name.partition(" = ")[2]) or plain(name)) else set()
    if len(found) > 1 and names is not None:
        raise value_error(
            "<treated={!r}> could mean margin 1, which is {!r}, or margin 2, which is {!r}. Write 'margin1' "
            "or 'margin2'.",
            treated,
            names[0],
            names[1],
        )
    if not found:
        choices = "1 or 2" if names is None else f"1 or 2, or one of the names {listing(names)}"
        raise value_error(
            "<treated> must be the margin that got the treatment: {}. Got {!r}.", choices, treated
        )
    return found.pop()
