"""Rows of text to a table: which row is the header, and whether those below it line up with it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import listing, warn
from .._data.target.columns import plain
from .._messages import message_of
from ..exceptions import DataWarning
from ._table import MISSING, RawTable, named_columns

HEADER_SEARCH_DEPTH = 100
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)

_STARTS_AS_NUMBER = re.compile(r"[-+.,]?\d")

# A row of text cells, after its line number.
Row = tuple[int, list[str]]


def header_score(cells: Sequence[str], expected: set[str]) -> int:
    """How many of the target's column names a row holds. A lone one may be chance, in a title."""
    count = len({plain(cell) for cell in cells} & expected)
    return count if count > 1 else 0


def table_from_rows(rows: list[Row], expected: set[str], unit: str) -> RawTable:
    """Find the header among rows that are not blank, and check that those below it line up with it."""
    if not rows:
        raise ValueError("The file is empty.")
    at = _header_position(rows[:HEADER_SEARCH_DEPTH], expected)
    second = _second_header(rows, at)
    try:
        return replace(_lined_up(rows, at, unit), second_header=second)
    except ValueError as error:
        if second is None:
            raise
        raise two_row_header(unit, second, error) from None


def two_row_header(unit: str, line: int, error: ValueError) -> ValueError:
    return ValueError(
        f"The header seems to take two rows, of which {unit} {line} is one, as with merged cells or a row of units. "
        "Give each column one name of its own in a single row, such as time1 and time2. As it stands: "
        + message_of(error)
    )


def _second_header(rows: list[Row], at: int) -> int | None:
    """The line of a neighbour of the header that holds only words, over columns that go on with numbers."""

    def numeric(row: Row) -> set[int]:
        return {k for k, cell in enumerate(row[1]) if _STARTS_AS_NUMBER.match(cell)}

    def worded(row: Row) -> set[int]:
        return {k for k, cell in enumerate(row[1]) if cell and cell not in MISSING}

    below = set().union(*map(numeric, rows[at + 2 : at + 7]))
    if len(below) < 2:
        return None
    if not numeric(rows[at + 1]) and len(worded(rows[at + 1]) & below) > 1:
        return rows[at + 1][0]
    names = [cell for cell in rows[at][1] if cell]
    lacking = len(set(names)) < len(names) or bool(below - worded(rows[at]))
    return rows[at - 1][0] if at and lacking and len(worded(rows[at - 1])) > 1 else None


def _lined_up(rows: list[Row], at: int, unit: str) -> RawTable:
    header_line, header = rows[at]
    body = rows[at + 1 :]
    if not body:
        raise ValueError(f"The file has no data below the header in {unit} {header_line}.")
    if skipped := [line for line, cells in rows[:at] if 2 * _filled(cells) > _filled(header)]:
        warn(f"Skipped {unit} {listing(skipped)}, above the header in {unit} {header_line}.", DataWarning)
    last_line, last = body[-1]
    label = next(cell for cell in last if cell)
    position = last.index(label)
    if SUMMARY.fullmatch(label) and not any(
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
    return RawTable(named_columns(header[:width], [column.view for column in grid.T]), lines, unit)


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
