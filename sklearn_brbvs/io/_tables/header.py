"""Rows of text to a table: which row is the header, and whether those below it line up with it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..._common import Array, listing, warn
from ..._data.target.columns import plain
from ..._messages import message_of
from ...exceptions import DataWarning
from .table import MISSING, Loader, RawTable, named_columns, trim

HEADER_SEARCH_DEPTH = 100
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)

_STARTS_AS_NUMBER = re.compile(r"[-+.,]?\d")

# A row of text cells, after its line number.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    lines: Array  # of the rows below it
    most_fields: int
    unit: str
    second: int | None

    def table(self, loaders: Sequence[Loader]) -> RawTable:
        columns = named_columns(self.names, loaders[: len(self.names)])
        return RawTable(columns, self.lines, self.unit, second_header=self.second)


class _Outline(NamedTuple):
    """What the checks need of a row, since a wide file's cells would fill the memory."""

    line: int
    n_fields: int
    n_used: int  # up to the last cell that is filled
    first: str
    label: str  # the first cell that is filled

    @classmethod
    def of(cls, line: int, cells: list[str]) -> "_Outline":
        n_used, first = len(cells), trim(cells[0])
        while not trim(cells[n_used - 1]):
            n_used -= 1
        return cls(line, len(cells), n_used, first, first or next(filter(None, map(trim, cells))))


def header_score(cells: Sequence[str], expected: set[str]) -> int:
    """How many of the target's column names a row holds. A lone one may be chance, in a title."""
    count = len({plain(trim(cell)) for cell in cells} & expected)
    return count if count > 1 else 0


def find_header(rows: Iterable[Row], expected: set[str], unit: str) -> Header:
    """Among rows that are not blank. Those below it must line up with it."""
    rest = iter(rows)
    if not (head := list(islice(rest, HEADER_SEARCH_DEPTH + 7))):
        raise ValueError("The file is empty.")
    at = _header_position(head[:HEADER_SEARCH_DEPTH], expected)
    head[: at + 7] = [(line, list(map(trim, cells))) for line, cells in head[: at + 7]]
    second, (header_line, names) = _second_header(head, at), head[at]
    body = [_Outline.of(*row) for row in chain(head[at + 1 :], rest)]
    if not body:
        raise ValueError(f"The file has no data below the header in {unit} {header_line}.")
    if skipped := [line for line, cells in head[:at] if 2 * _filled(cells) > _filled(names)]:
        warn(f"Skipped {unit} {listing(skipped)}, above the header in {unit} {header_line}.", DataWarning)
    try:
        names = _lined_up(names, header_line, body, unit)
    except ValueError as error:
        raise error if second is None else two_row_header(unit, second, error) from None
    return Header(
        names, np.array([row.line for row in body]), max(row.n_fields for row in body), unit, second
    )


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


def _lined_up(names: list[str], header_line: int, body: list[_Outline], unit: str) -> list[str]:
    """A name for each column of the rows."""
    last = body[-1]
    if _SUMMARY.fullmatch(last.label) and all(row.label != last.label for row in body[:-1]):
        raise ValueError(
            f"The {last.label!r} in {unit} {last.line} marks a summary, not a subject. Remove it."
        )
    if _has_row_names(names, body):
        names = ["", *names]
    width = max((k + 1 for k, name in enumerate(names) if name), default=0)
    for row in body:
        if not row.n_used <= width <= row.n_fields:
            raise ValueError(
                f"There are {row.n_fields} fields in {unit} {row.line}, but the header in {unit} {header_line} "
                f"names {width}. Name every column, remove any notes, put quotes around values that hold "
                "the separator, and check that the file is whole."
            )
    return names[:width]


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(trim(cell)) for cell in cells)


def _header_position(rows: list[Row], expected: set[str]) -> int:
    scores: list[int] = []
    for _, cells in rows:
        # A long row of numbers below a header is data, and the rest would be slow to score.
        if any(scores) and sum(bool(_STARTS_AS_NUMBER.match(c)) for c in cells) > 100:
            break
        scores.append(header_score(cells, expected))
    if max(scores):
        return scores.index(max(scores))
    # The read will fail for want of a target; this only finds the names to show in its message.
    widest = max(_filled(cells) for _, cells in rows)
    return next(k for k, (_, cells) in enumerate(rows) if 2 * _filled(cells) > widest)


def _has_row_names(header: list[str], body: list[_Outline]) -> bool:
    """R's write.table starts each row with its name, and leaves that column out of the header."""
    if any(row.n_fields != len(header) + 1 for row in body):
        return False
    first = [row.first for row in body]
    if any(row.n_used == row.n_fields for row in body):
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
