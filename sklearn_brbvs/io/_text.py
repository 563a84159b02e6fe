"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from io import StringIO
from itertools import islice
from statistics import median

from .._common import warn
from .._messages import Message, private, value_error
from ..exceptions import DataWarning
from ._clean_text import read_clean_text
from ._header import HEADER_SEARCH_DEPTH, Row, header_score, table_from_rows
from ._table import RawTable, decoded, trim

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    content: bytes, expected: set[str], sep: str | None, decimal: str | None, encoding: str | None
) -> RawTable:
    """`expected` holds the names by which the header, and with it the separator, is recognised."""
    sep = _SEPARATOR_WORDS.get(sep, sep) if sep else sep
    in_utf8 = encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")
    table = read_clean_text(content, expected, sep, decimal) if in_utf8 else None
    table = table or _read_any_text(content, expected, sep, decimal, encoding)
    return replace(table, form=f"text with {table.separator!r} between fields")


def _read_any_text(
    content: bytes, expected: set[str], sep: str | None, decimal: str | None, encoding: str | None
) -> RawTable:
    text = _decode(content, encoding).lstrip("\ufeff")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, sep = text[hint.end() :], sep or hint[1]
    if sep is None:
        sep = max(_SEPARATORS, key=lambda candidate: _fit(text, candidate, expected))
    if len(sep) != 1 or sep in '"\r\n':
        raise value_error("`sep` must be one character, 'tab' or 'space', not {!r}.", sep)
    rows = list(_rows(text, sep))
    return replace(table_from_rows(rows, expected, "line"), decimal=decimal, separator=sep)


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise value_error("`encoding` is unknown: {!r}. Try 'utf-8' or 'cp1252'.", encoding) from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding:
            raise value_error("The text in line {} is not {}. Set `encoding`.", line, encoding) from error
        text = None
    if re.search("[\x01-\x08]", (content[:4096].decode("latin-1") if text is None else text[:4096])):
        raise ValueError(
            "The file is not text. Other formats are known by their endings: .xlsx, .xls, .parquet, .rda, "
            ".RData, .rds, .sas7bdat, .xpt, .dta and .sav."
        )
    if text is None:
        problem = Message(
            "The text{} is not UTF-8, so the file was read as Windows-1252. ", private(f" in line {line}")
        )
        warn(problem + Message("If names or labels look wrong, set `encoding`."), DataWarning)
        (text,) = decoded([content], None)
    return text


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    for zeros, others, encoding in (
        (start[1::2], start[::2], "utf-16-le"),
        (start[::2], start[1::2], "utf-16-be"),
    ):
        if 2 * zeros.count(0) > len(zeros) and 0 not in others:
            return encoding
    return None


def _fit(text: str, sep: str, expected: set[str]) -> tuple[int, bool, float]:
    """How well a separator suits the first rows: by the names it uncovers, and else by their widths."""
    try:
        rows = [cells for _, cells in islice(_rows(text[: 2**22], sep, check=False), HEADER_SEARCH_DEPTH)]
    except ValueError:
        return -1, False, 0
    if not rows:
        return 0, False, 0
    width = median(map(len, rows))
    regular = width > 1 and sep != " " and 10 * sum(len(cells) == width for cells in rows) >= 8 * len(rows)
    score = max(header_score(cells, expected) for cells in rows)
    return score, regular, width if sep != " " else min(width, 1.5)


def _rows(text: str, sep: str, check: bool = True) -> Iterator[Row]:
    reader = csv.reader(StringIO(text, newline=""), delimiter=sep, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [trim(cell) for cell in raw]
            if check and reader.line_num > line and _swallows_rows(cells, sep):
                raise csv.Error("a quoted value runs on over the rows below")
            if any(cells) and not (len(cells) == 1 and cells[0].startswith("```")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Cannot read line {line}: {error}. Is a closing quote missing?") from error


def _swallows_rows(cells: list[str], sep: str) -> bool:
    return sep != " " and any(
        "\n" in cell.replace("\r", "\n") and cell.count(sep) >= max(len(cells) - 1, 3) for cell in cells
    )
