"""A file's columns, with the line that each row came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.target.columns import Column, plain
from ..exceptions import DataWarning

ROW_NAMES = "row.names"
HEADER_SEARCH_DEPTH = 100

_ROW_NAME_HEADERS = ("", "Unnamed: 0", "...1", "rownames")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)
# Spaces, the NULs that pad fixed-width exports, and the invisible marks that copying leaves.
_PADDING = " \t\r\n\x00\x1a\xa0\u200b\u3000\ufeff"

# A row of text cells, after its line number.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class RawTable:
    """Each column is an object array of trimmed text, or else a Series of the type that the file gave it."""

    columns: dict[str, Any]
    lines: Array
    unit: str
    decimal: str | None = "."
    separator: str | None = None

    def where(self, mask: Array) -> str:
        lines = self.lines[mask]
        return f"{self.unit}{'s' if len(lines) > 1 else ''} {listing(lines)}"

    def refuse(self, name: str, mask: Array, problem: str, remedy: str) -> None:
        Column(name, self.columns[name], self.where).refuse(mask, problem, remedy)

    def subset(self, keep: Array) -> "RawTable":
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[keep])


def is_text(values: Any) -> bool:
    return isinstance(values, np.ndarray)


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def text_of(value: Any) -> str:
    """A typed value as a person would write it: 7 for 7.0, and nothing where it is missing."""
    if isinstance(value, str):
        return trim(value)
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_text(values: Any) -> Array:
    """Any column as text."""
    return values if is_text(values) else np.array([text_of(v) for v in values.astype(object)], dtype=object)


def header_score(cells: Sequence[str], expected: set[str]) -> int:
    """How many of the target's column names a row holds. A lone one may be chance, in a title."""
    count = len({plain(cell) for cell in cells} & expected)
    return count if count > 1 else 0


def table_from_rows(rows: list[Row], expected: set[str], unit: str) -> RawTable:
    """Find the header among rows that are not blank, and check that those below it line up with it."""
    if not rows:
        raise ValueError("The file is empty.")
    at = _header_position(rows[:HEADER_SEARCH_DEPTH], expected)
    header_line, header = rows[at]
    body = rows[at + 1 :]
    if not body:
        raise ValueError(f"The file has no data below the header in {unit} {header_line}.")
    if skipped := [line for line, cells in rows[:at] if 2 * _filled(cells) > _filled(header)]:
        warn(f"Skipped {unit} {listing(skipped)}, above the header in {unit} {header_line}.", DataWarning)
    last_line, last = body[-1]
    label = next(cell for cell in last if cell)
    position = last.index(label)
    if _SUMMARY.fullmatch(label) and not any(
        label in cells[position : position + 1] for _, cells in body[:-1]
    ):
        raise ValueError(f"The {label!r} in {unit} {last_line} marks a summary, not a subject. Remove it.")

    if _has_row_names(header, body):
        header = ["", *header]
    width = max((k + 1 for k, name in enumerate(header) if name), default=0)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"There are {len(cells)} fields in {unit} {line}, but the header in {unit} {header_line} "
                f"names {width}. Name every column, remove any notes, put quotes around values that hold "
                "the separator, and check that the file is whole."
            )
    grid = np.array([cells[:width] for _, cells in body], dtype=object)
    lines = np.array([line for line, _ in body])
    return RawTable(_named(header[:width], list(grid.T)), lines, unit)


def table_from_frame(frame: pd.DataFrame) -> RawTable:
    """From a format that stores types. Its rows are counted from 1."""
    if len(frame) == 0:
        raise ValueError("The file has no data rows.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif frame.index.nlevels == 1 and pd.api.types.is_string_dtype(frame.index):
        frame = frame.rename_axis(ROW_NAMES).reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.reset_index(drop=True).items():
        is_words = column.dtype.kind in "OSU" and not isinstance(column.dtype, pd.CategoricalDtype)
        columns.append(as_text(column) if is_words else column)
    names = [trim(str(name)) for name in frame.columns]
    return RawTable(_named(names, columns), np.arange(1, len(frame) + 1), "data row")


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _header_position(rows: list[Row], expected: set[str]) -> int:
    scores = [header_score(cells, expected) for _, cells in rows]
    if max(scores):
        return scores.index(max(scores))
    # The read will fail for want of a target; this only finds the names to show in its message.
    widest = max(_filled(cells) for _, cells in rows)
    return next(k for k, (_, cells) in enumerate(rows) if 2 * _filled(cells) > widest)


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R's write.table starts each row with its name, and leaves that column out of the header."""
    if any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    first = [cells[0] for _, cells in body]
    if any(cells[-1] for _, cells in body):
        counters = all(cell.isdigit() for cell in first) or not any(
            re.match(r"-?\d*[.,]\d", c) for c in first
        )
        return counters and len(set(first)) == len(first)
    if first == [str(k + 1) for k in range(len(body))] and not plain(header[0]).endswith("id"):
        raise ValueError(
            "Every row has one field more than the header: either the first is a row name, or the last is "
            "spare. Add a separator to the start or the end of the header to say which."
        )
    return False


def _named(names: list[str], columns: list[Any]) -> dict[str, Any]:
    names = [unicodedata.normalize("NFC", name) for name in names]
    kept: list[tuple[str, Any]] = []
    for position, (name, values) in enumerate(zip(names, columns, strict=True)):
        if not name and not any(as_text(values)):
            continue
        if not kept and name in _ROW_NAME_HEADERS and len(set(values)) == len(values):
            name = ROW_NAMES
        if not name:
            raise ValueError(f"Column {position + 1} has values but no name. Name it or remove it.")
        kept.append((name, values))
    if repeated := [name for name, count in Counter(name for name, _ in kept).items() if count > 1]:
        raise ValueError(f"Several columns are named {listing(repeated)}. Rename or remove all but one.")
    return dict(kept)
