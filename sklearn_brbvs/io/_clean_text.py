"""The quick way through delimited text: pandas' parser, for a file in which nothing calls for a diagnosis."""

import csv
import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from io import BytesIO
from itertools import pairwise

import numpy as np
import pandas as pd

from .._common import Array
from .._data.audit.identifiers import may_identify_subjects
from .._data.target.columns import plain
from ._header import SUMMARY, header_score
from ._table import MISSING, Loader, RawTable, named_columns, trim

_SEPARATORS = ",;\t|"
# Before 3.1, pandas' default parser can be wrong in the last digit.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def read_clean_text(
    content: bytes, expected: set[str], sep: str | None, decimal: str | None
) -> RawTable | None:
    """The table in UTF-8 text with a header in line 1 and one whole row in each line below it, or else None."""
    content = content.removeprefix(b"\xef\xbb\xbf")
    end = content.find(b"\n")
    if end < 0 or b"\0" in content or re.search(rb"[\x01-\x08]", content[:4096]):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            return _parsed(content, content[:end].decode(), expected, sep, decimal)
    except (ValueError, OverflowError, csv.Error, Warning):
        return None


def _cells(line: str, sep: str) -> list[str]:
    return [
        trim(cell) for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True, strict=True), [])
    ]


def _parsed(
    content: bytes, first: str, expected: set[str], sep: str | None, decimal: str | None
) -> RawTable | None:
    candidates = [mark for mark in sep or _SEPARATORS if mark in first]
    if len(candidates) != 1 or candidates[0] not in _SEPARATORS or (sep and len(sep) > 1):
        return None
    sep = candidates[0]
    header = _cells(first, sep)
    if not header[-1] or not header_score(header, expected):
        return None
    mark = decimal or (
        "," if sep != "," and re.search(rb"\d,\d", content[len(first) : len(first) + 2**16]) else "."
    )
    # The target and the identifiers keep their text, since 007 is not 7.
    as_written = [
        k
        for k, name in enumerate(header)
        if plain(name) in expected or k == 0 or (not name[-1:].isdigit() and may_identify_subjects(name))
    ]
    frame = pd.read_csv(
        BytesIO(content),
        sep=sep,
        decimal=mark,
        header=None,
        skiprows=1,
        converters=dict.fromkeys(as_written, trim),
        na_values=list(MISSING),
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    n_lines = content.count(b"\n") - content.endswith(b"\n")
    if frame.shape != (n_lines, len(header)):
        return None

    @cache
    def lines() -> list[bytes]:
        return content.split(b"\n")[1 : n_lines + 1]

    @cache
    def grid() -> Array:
        return np.array([_cells(line.decode(), sep) for line in lines()], dtype=object)

    loaders, texts = _loaders(frame, lambda k: grid()[:, k])
    # pandas fills a short or empty row with missing values.
    last = frame.iloc[:, -1]
    for row in np.flatnonzero(last.isna() | (last == "")):
        cells = _cells(lines()[row].decode(), sep)
        if len(cells) != len(header) or not any(cells):
            return None
    closing = _cells(content[content.rfind(b"\n", 0, -1) + 1 :].decode(), sep)
    if SUMMARY.fullmatch(next(filter(None, closing), "")) or not _plain_targets(header, texts, expected):
        return None
    if decimal is None and not _is_certain(mark, sep, content, texts):
        return None
    return RawTable(named_columns(header, loaders), np.arange(2, n_lines + 2), "line", mark, sep)


def _loaders(frame: pd.DataFrame, written: Callable[[int], Array]) -> tuple[list[Loader], dict[int, Array]]:
    """Each column's loader, and the columns of text by position."""
    loaders: list[Loader] = []
    texts = {}
    # Not frame.items(), which takes longer than the parsing of a column of genotypes.
    kinds = np.array([dtype.kind for dtype in frame.dtypes])
    numeric = np.isin(kinds, ["i", "f"])
    runs = pairwise([0, *np.flatnonzero(kinds[1:] != kinds[:-1]) + 1, len(kinds)])
    numbers = (column for a, b in runs if numeric[a] for column in frame.iloc[:, a:b].to_numpy().T)
    for k in range(frame.shape[1]):
        if numeric[k]:
            loaders.append(next(numbers).view)
        elif (
            pd.api.types.infer_dtype(cells := frame.iloc[:, k].to_numpy(dtype=object, na_value=""))
            == "string"
        ):
            codes, distinct = pd.factorize(cells)
            texts[k] = np.array([trim(cell) for cell in distinct], dtype=object)[codes]
            loaders.append(texts[k].view)
        else:  # booleans and very long integers, whose spelling pandas did not keep
            loaders.append(partial(written, k))
    return loaders, texts


def _plain_targets(header: list[str], texts: dict[int, Array], expected: set[str]) -> bool:
    """Whether the first row is data, and no later row is a header again."""
    named = [cells for k, cells in texts.items() if plain(header[k]) in expected]
    words = {cell for cells in named for cell in cells[:100] if cell[:1].isalpha()}
    return expected.isdisjoint(map(plain, words)) and any(cells[0][:1].isdigit() for cells in named)


def _is_certain(mark: str, sep: str, content: bytes, texts: dict[int, Array]) -> bool:
    """Whether no number has the other mark and, where 1.234 could be thousands, one proves this mark."""
    other = re.compile(rf"(?m)^-?\d*\{'.' if mark == ',' else ','}\d")
    if any(other.search("\n".join(pd.unique(cells))) for cells in texts.values()):
        return False
    if mark == "." and (sep != ";" or b"." not in content):
        return True
    edge = re.escape(sep) + r"\r\n"
    proof = rf"[{edge}]-?(0?\{mark}\d+|\d+\{mark}(\d\d?|\d{{4,}}))[{edge}]"
    return re.search(proof.encode(), content) is not None
