"""Each file format to a table, through the library that reads it."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import listing
from .._data.extras import optional_package
from .._messages import value_error
from ._table import (
    HEADER_SEARCH_DEPTH,
    RawTable,
    Row,
    header_score,
    table_from_frame,
    table_from_rows,
    text_of,
)
from ._text import read_text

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
}
# Many an .xls file is really text, and many a workbook is saved as .csv, so these go by their first bytes.
_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OPTIONS = {
    "text": ("sep", "decimal", "encoding"),
    "Excel": ("sheet", "decimal"),
    "R": ("object_name", "encoding"),
    "SAS": ("encoding",),
}


def read_file(path: Path, expected: set[str], **options: Any) -> RawTable:
    """`expected` holds the column names by which a header is recognised."""
    content, ending = path.read_bytes(), path.suffix.lower()
    if ending in _UNPACK:
        with _reading("compressed"):
            content, ending = _UNPACK[ending](content), Path(path.stem).suffix.lower()
    if not content:
        raise ValueError("The file is empty.")
    kind = "Excel" if content.startswith((_XLSX, _XLS)) else _ENDINGS.get(ending, "text")
    if idle := [k for k, value in options.items() if value is not None and k not in _OPTIONS.get(kind, ())]:
        raise value_error("`{}` does not apply to {} files.", idle[0], kind)
    if kind == "text":
        return read_text(content, expected, options["sep"], options["decimal"], options["encoding"])
    if kind == "Excel":
        return _excel(content, expected, options["sheet"], options["decimal"] or ".")
    if kind == "R":
        return table_from_frame(_r(content, ending, options["object_name"], options["encoding"]))
    if kind == "Parquet":
        optional_package("pyarrow", "parquet")
    with _reading(kind):
        if kind == "Parquet":
            frame = pd.read_parquet(BytesIO(content), dtype_backend="numpy_nullable")
        else:
            frame = _stata(content) if kind == "Stata" else _sas(content, ending, options["encoding"])
    return table_from_frame(frame)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Other libraries fail on a damaged file with any kind of error, and warn of styles and attributes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"This is not a readable {kind} file ({type(error).__name__}: {error}). "
            "Save it again, or export it as CSV."
        ) from error


def _excel(content: bytes, expected: set[str], sheet: str | int | None, decimal: str) -> RawTable:
    old = content.startswith(_XLS)
    library = optional_package("xlrd" if old else "openpyxl", "excel")
    with _reading("Excel"):
        grids = (_xls_cells if old else _xlsx_cells)(library, content)
    sheets = {name: _sheet_rows(grid, decimal) for name, grid in grids.items()}
    names = list(sheets)
    if sheet is None:
        scores = {
            name: max(header_score(cells, expected) for _, cells in rows[:HEADER_SEARCH_DEPTH])
            for name, rows in sheets.items()
            if rows
        }
        candidates = [name for name in scores if scores[name]] or list(scores) or names[:1]
        if len(candidates) != 1:
            raise value_error(
                "The data could be in any of the sheets {}. Set `sheet`.", listing(candidates, 20)
            )
        sheet = candidates[0]
    elif str(sheet) not in sheets:
        raise value_error("There is no sheet {!r}. Set `sheet` to one of {}.", sheet, listing(names, 20))
    return replace(table_from_rows(sheets[str(sheet)], expected, "row"), decimal=decimal)


def _sheet_rows(grid: list[list[Any]], decimal: str) -> list[Row]:
    width = max(map(len, grid), default=0)
    rows = []
    for number, values in enumerate(grid, start=1):
        cells = [text_of(v).replace(".", decimal) if isinstance(v, float) else text_of(v) for v in values]
        if any(cells):
            rows.append((number, cells + [""] * (width - len(cells))))
    return rows


def _xlsx_cells(openpyxl: Any, content: bytes) -> dict[str, list[list[Any]]]:
    """Not through pandas, which reads an error such as #DIV/0! as missing, and so as censored."""
    results, formulas = (
        openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=flag) for flag in (True, False)
    )
    grids = {}
    for sheet, twin in zip(results.worksheets, formulas.worksheets, strict=True):
        # Some programs record a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        twin.reset_dimensions()
        grids[sheet.title] = [
            [_xlsx_value(cell, source) for cell, source in zip(cells, sources, strict=True)]
            for cells, sources in zip(sheet.iter_rows(), twin.iter_rows(), strict=True)
        ]
    return grids


def _xlsx_value(cell: Any, source: Any) -> Any:
    if cell.value is None:
        never_calculated = source.data_type == "f" and cell.data_type == "n"
        return "#UNCALCULATED!" if never_calculated else None
    if type(cell.value) is int and set(cell.number_format or "") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # an identifier shown as 007
    return cell.value


def _xls_cells(xlrd: Any, content: bytes) -> dict[str, list[list[Any]]]:
    book = xlrd.open_workbook(file_contents=content, logfile=StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {
        sheet.name: [[value(cell) for cell in row] for row in sheet.get_rows()] for sheet in book.sheets()
    }


def _r(content: bytes, ending: str, name: str | None, encoding: str | None) -> pd.DataFrame:
    rdata = optional_package("rdata", "r")
    # Without these, R's dates would arrive as plain numbers and pass for times.
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, attrs: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda seconds, attrs: pd.to_datetime(np.ma.filled(seconds * 1.0, np.nan), unit="s"),
    }
    with _reading("R"):
        parsed = rdata.parser.parse_data(content, extension=ending if ending == ".rds" else ".rda")
        objects = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    if isinstance(objects, pd.DataFrame) and name is None:
        return objects
    named = objects if isinstance(objects, dict) else {}
    frames = {str(key): value for key, value in named.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise ValueError(f"The file holds no data frame{f' named {name!r}' if name else ''}.")
    if name is None and len(frames) == 1:
        (name,) = frames
    if name not in frames:
        raise value_error("Set `object_name` to one of the file's data frames: {}.", listing(frames, 20))
    return frames[name]


def _stata(content: bytes) -> pd.DataFrame:
    frame = pd.read_stata(BytesIO(content))
    # Stata stores decimals in single precision; the shortest text gives back the 0.1 that was typed.
    for name in frame.columns[frame.dtypes == np.float32]:
        frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame


def _sas(content: bytes, ending: str, encoding: str | None) -> pd.DataFrame:
    if ending == ".sas7bdat":
        frame = pd.read_sas(BytesIO(content), format="sas7bdat", encoding=encoding or "infer")
        if "" in frame.columns:
            raise ValueError("pandas lost column names, as it does in files written by ReadStat and not SAS")
        return frame
    with pd.read_sas(
        BytesIO(content), format="xport", encoding=encoding or "latin-1", iterator=True
    ) as reader:
        # pandas mistakes blank text near the end for padding, and would lose the last row.
        reader.nobs = -(-len(content[reader.record_start :].rstrip(b" ")) // reader.record_length)
        frame = reader.read()
    # pandas reads a transport file's 0 as 16^-65, which as a lower bound is not left-censored.
    return frame.replace(16.0**-65, 0.0)
