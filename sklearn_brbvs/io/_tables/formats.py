"""From a path to a table, through the reader of its format."""

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..._messages import message_of, value_error
from .excel import XLS, XLSX, read_excel
from .header import two_row_header
from .parquet import read_parquet
from .r import read_r
from .readstat import read_labelled
from .table import RawTable, reading
from .text import read_text

_UNPACK: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}
_ENDINGS = {
    ".xlsx": "Excel",
    ".xlsm": "Excel",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".rda": "R",
    ".rdata": "R",
    ".rds": "R",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
}
_OPTIONS = {
    "text": ("sep", "decimal", "encoding"),
    "Excel": ("sheet", "decimal"),
    "R": ("object_name", "encoding"),
    **dict.fromkeys(("SAS", "Stata", "SPSS"), ("encoding",)),
}


@contextmanager
def opened(
    path: Path, expected: set[str], wanted: Callable[[str], bool], **options: Any
) -> Iterator[RawTable]:
    """The file's table. An error in reading or in using it names the file."""
    table = None
    try:
        table = read_file(path, expected, wanted, **options)
        yield table
    except ValueError as error:
        worded = error
        if table is not None and table.second_header is not None:
            worded = two_row_header(table.unit, table.second_header, error)
        raise ValueError(f"{path.name}: " + message_of(worded)) from error.__cause__


def read_file(path: Path, expected: set[str], wanted: Callable[[str], bool], **options: Any) -> RawTable:
    """`expected` holds the column names by which a header is recognised. `wanted` columns will surely be read."""
    content, ending = path.read_bytes(), path.suffix.lower()
    if ending in _UNPACK:
        with reading("compressed"):
            content, ending = _UNPACK[ending](content), Path(path.stem).suffix.lower()
    if not content:
        raise ValueError("The file is empty.")
    # Many an .xls file is really text, and many a workbook is saved as .csv, so these go by their first bytes.
    kind = "Excel" if content.startswith((XLSX, XLS)) else _ENDINGS.get(ending, "text")
    if idle := [k for k, value in options.items() if value is not None and k not in _OPTIONS.get(kind, ())]:
        raise value_error("`{}` does not apply to {} files.", idle[0], kind)
    if (encoding := options["encoding"]) is not None:
        try:
            codecs.lookup(encoding)
        except LookupError as error:
            raise value_error("`encoding` is unknown: {!r}. Try 'utf-8' or 'cp1252'.", encoding) from error
    if kind == "text":
        return read_text(content, expected, options["sep"], options["decimal"], encoding)
    if kind == "Excel":
        return read_excel(content, expected, options["sheet"], options["decimal"])
    if kind == "R":
        return read_r(content, ending, options["object_name"], encoding)
    if kind == "Parquet":
        return read_parquet(content, wanted)
    return read_labelled(content, kind, ending, wanted, encoding)
