"""From a path to a table, through the reader of its format."""

import bz2
import codecs
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ..._data.extras import optional_package
from ..._messages import message_of, value_error
from .excel import XLS, XLSX, read_excel
from .header import two_row_header
from .r import read_r
from .readstat import read_labelled
from .table import ROW_NAMES, Loader, RawTable, exact_numbers, in_one_pass, reading, text_of, typed_table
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


def read_parquet(content: bytes, wanted: Callable[[str], bool]) -> RawTable:
    arrow = optional_package("pyarrow", "parquet")
    import pyarrow.parquet

    with reading("Parquet"):
        file = pyarrow.parquet.ParquetFile(BytesIO(content))
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
        indexes = (schema.pandas_metadata or {}).get("index_columns", [])

    def read(names: list[str]) -> dict[str, Any]:
        table = file.read(names, use_threads=False)
        return dict(zip(table.column_names, table.columns, strict=True))

    column = in_one_pass(schema.names, wanted, read)
    loaders: list[tuple[str, Loader]] = []
    for name in sorted(schema.names, key=lambda name: name not in indexes):
        load = partial(lambda name: _converted(arrow, column(name)), name)
        if not (name in indexes and name.startswith("__index_level_")):
            loaders.append((name, load))
        elif len(indexes) == 1 and "string" in str(schema.field(name).type):
            loaders.append((ROW_NAMES, load))
    for index in indexes:  # pandas stores a named range by its ends
        if isinstance(index, dict) and index["name"] is not None and index["name"] not in schema.names:
            ends = (index["start"], index["stop"], index["step"])
            loaders.insert(0, (str(index["name"]), partial(np.arange, *ends)))
    names, loads = [name for name, _ in loaders], [load for _, load in loaders]
    return typed_table(names, loads, n_rows, form="Parquet", declares_missing=True)


def _converted(arrow: Any, column: Any) -> Any:
    types, kind = arrow.types, column.type
    if types.is_nested(kind) or isinstance(kind, arrow.BaseExtensionType):
        raise ValueError(f"its cells are of the type {kind}, and not single values")
    if types.is_dictionary(kind):
        return column.to_pandas().array
    if types.is_timestamp(kind) and kind.tz:
        return column.to_pandas().dt.tz_localize(None).to_numpy()
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind) or types.is_floating(kind):
        return column.to_numpy()
    if (types.is_integer(kind) or types.is_boolean(kind)) and not column.null_count:
        return column.to_numpy()
    cells = (
        cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
        for cell in column.to_pylist()
    )
    texts = np.array([text_of(cell) for cell in cells], dtype=object)
    return exact_numbers(texts) if types.is_integer(kind) or types.is_decimal(kind) else texts
