"""Delimited text. clevercsv finds the separator, we find the header, and pandas reads the columns."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from io import BytesIO
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._common import warn
from ..._data.audit.identifiers import may_identify_subjects
from ..._data.target.columns import plain
from ..._messages import Message, private, value_error
from ...exceptions import DataWarning
from .header import HEADER_SEARCH_DEPTH, Row, find_header
from .table import MISSING, Loader, RawTable, decoded, trim

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE = 20_000  # characters
# Before 3.1, pandas' default parser can be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_text(
    content: bytes, expected: set[str], sep: str | None, decimal: str | None, encoding: str | None
) -> RawTable:
    """`expected` holds the names by which the header is recognised."""
    text = _decode(content, encoding).lstrip("\ufeff").replace("\0", " ")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, sep = text[hint.end() :], sep or hint[1]
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    sep = _separator(lines, expected) if sep is None else _SEPARATOR_WORDS.get(sep, sep)
    if len(sep) != 1 or sep in '"\r\n':
        raise value_error("`sep` must be one character, 'tab' or 'space', not {!r}.", sep)
    records: dict[int, str] = {}
    header = find_header(_rows(lines, sep, records), expected, "line")
    body = "\n".join([*(records[line] for line in header.lines.tolist()), ""]).encode()
    decimal = decimal or _only_decimal_mark(body, sep)

    def read(**options: Any) -> pd.DataFrame:
        how = {"skipinitialspace": True, "skip_blank_lines": False, "low_memory": False, **_EXACT}
        return pd.read_csv(BytesIO(body), sep=sep, names=range(header.most_fields), **how, **options)

    # The target and the identifiers keep their text, since 007 is not 7.
    as_written = [
        k
        for k, name in enumerate(header.names)
        if plain(name) in expected or k == 0 or (not name[-1:].isdigit() and may_identify_subjects(name))
    ]
    table = header.table(_loaders(read, as_written, decimal))
    return replace(table, decimal=decimal, separator=sep, form=f"text with {sep!r} between fields")


def _decode(content: bytes, encoding: str | None) -> str:
    """Not by charset_normalizer, which takes UTF-8 with a label such as ≥65 for Windows-1252."""
    unicode, line = encoding or json.detect_encoding(content), None
    try:
        text = content.decode(unicode)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if unicode != "utf-8" or encoding:
            raise value_error("The text in line {} is not {}. Set `encoding`.", line, unicode) from error
        (text,) = decoded([content], None)
    if re.search("[\x01-\x08]", text[:4096]):
        raise ValueError(
            "The file is not text. Other formats are known by their endings: .xlsx, .xls, .parquet, .rda, "
            ".RData, .rds, .sas7bdat, .xpt, .dta and .sav."
        )
    if line:
        message = Message(
            "The text{} is not UTF-8, so the file was read as Windows-1252. If names or labels look wrong, set "
            "`encoding`.",
            private(f" in line {line}"),
        )
        warn(message, DataWarning)
    return text


def _separator(lines: list[str], expected: set[str]) -> str:
    """From the likeliest header and a few rows below it, since a title has punctuation of its own."""
    from clevercsv import Sniffer

    first = [line[:_SAMPLE] for line in lines[: 2 * HEADER_SEARCH_DEPTH] if trim(line)]
    scores = [sum(name in start for name in expected) for start in (plain(line[:1000]) for line in first)]
    start = scores.index(max(scores)) if scores else 0
    rows = first[start : start + 10]
    sample = "\n".join(rows if sum(map(len, rows)) < _SAMPLE else rows[:1])
    return getattr(Sniffer().sniff(sample, delimiters=",;\t| "), "delimiter", "") or ","


def _rows(lines: list[str], sep: str, records: dict[int, str]) -> Iterator[Row]:
    """The rows that are not blank, whose text goes into `records`. pandas would fill a short row in silence."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1 and _swallows_rows(cells, sep):
                raise csv.Error("a quoted value runs on over the rows below")
            if any(map(trim, cells)) and not (len(cells) == 1 and cells[0].startswith("```")):
                records[start + 1] = "\n".join(lines[start : reader.line_num])
                yield start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"Cannot read line {start + 1}: {error}. Is a closing quote missing?") from error


def _swallows_rows(cells: list[str], sep: str) -> bool:
    return sep != " " and any("\n" in cell and cell.count(sep) >= max(len(cells) - 1, 3) for cell in cells)


def _only_decimal_mark(body: bytes, sep: str) -> str | None:
    """The mark, if no number has the other and, where 1.234 could be thousands, one proves it."""
    points = re.search(rb"\.\d", body)
    commas = re.search(rb'"\s*[-+]?\d*,\d' if sep == "," else rb",\d", body)
    if not commas and not (points and sep == ";"):
        return "."
    if commas and (points or sep == ","):
        return None
    mark, edge = "," if commas else ".", re.escape(sep) + r"\n"
    proof = rf"[{edge}]-?(0?\{mark}\d+|\d+\{mark}(\d\d?|\d{{4,}}))[{edge}]"
    return mark if re.search(proof.encode(), body) else None


def _loaders(read: Callable[..., pd.DataFrame], as_written: list[int], decimal: str | None) -> list[Loader]:
    """Plain numbers as pandas reads them, and every other column as text."""
    written = cache(partial(read, dtype=object, na_filter=False))
    if decimal is None:
        frame = written()
    else:
        verbatim = dict.fromkeys(as_written, str)
        frame = read(decimal=decimal, converters=verbatim, na_values=list(MISSING), keep_default_na=False)

    def text(k: int) -> Any:
        cells = frame[k].to_numpy(dtype=object, na_value="")
        if pd.api.types.infer_dtype(cells) != "string":  # pandas did not keep the spelling, as of booleans
            cells = written()[k].to_numpy()
        codes, distinct = pd.factorize(cells)
        return np.array([trim(cell) for cell in distinct], dtype=object)[codes]

    loaders: list[Loader] = [partial(text, k) for k in range(frame.shape[1])]
    # By runs of one type, since frame.items() takes longer than the parsing of a column of genotypes.
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    for start, stop in pairwise([0, *np.flatnonzero(kinds[1:] != kinds[:-1]) + 1, len(kinds)]):
        if kinds[start] in "if":
            loaders[start:stop] = [column.view for column in frame.iloc[:, start:stop].to_numpy().T]
    return loaders
