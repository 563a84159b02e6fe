"""Excel workbooks, whose cells are read as the text that a CSV file would hold."""

import re
from dataclasses import replace
from functools import partial
from io import BytesIO, StringIO
from typing import Any

import numpy as np

from ..._common import listing
from ..._data.extras import optional_package
from ..._messages import Message, value_error
from .cells import LEADING_ZERO
from .header import HEADER_SEARCH_DEPTH, Row, find_header, header_score
from .table import Columns, DoubtfulCells, RawTable, reading, text_of

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_DECIMAL = re.compile(r"-?\d*\.\d+")


class _Shown(str):
    """A number as its cell shows it, such as an identifier padded to 007."""


def read_excel(content: bytes, expected: set[str], sheet: str | int | None, decimal: str | None) -> RawTable:
    old = content.startswith(XLS)
    library = optional_package("xlrd" if old else "openpyxl", "excel")
    with reading("Excel"):
        grids = (_xls_cells if old else _xlsx_cells)(library, content)
    sheets = {name: _sheet_rows(grid, decimal or ".") for name, grid in grids.items()}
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
    rows = dict(sheets[str(sheet)])
    header = find_header(rows.items(), expected, "row")
    cells = np.array([rows[number] for number in header.lines], dtype=object)
    table = header.table([column.view for column in cells.T])
    if decimal is None:
        table = _doubting_thousands(table, grids[str(sheet)])
    # Numbers often end up in cells of text by accident, but a leading zero was put there on purpose.
    padded = _texts_like(LEADING_ZERO, grids[str(sheet)])

    def declares_text(name: str) -> bool:
        return bool(padded) and not padded.isdisjoint(
            zip(table.lines.tolist(), table.columns[name], strict=True)
        )

    form = f"Excel, sheet {str(sheet)!r}"
    return replace(table, decimal=decimal or ".", form=form, declares_text=declares_text)


def _texts_like(pattern: re.Pattern[str], grid: list[list[Any]]) -> set[tuple[int, str]]:
    """The cells of text that match, after the numbers of their rows."""
    return {
        (number, cell.strip())
        for number, cells in enumerate(grid, start=1)
        for cell in cells
        if type(cell) is str and pattern.fullmatch(cell.strip())
    }


def _doubting_thousands(table: RawTable, grid: list[list[Any]]) -> RawTable:
    """A number cell has no mark, so it cannot show whether the text 1.234 beside it is a decimal or thousands."""
    doubts = _texts_like(_THOUSANDS, grid)
    if not doubts:
        return table

    def load(name: str) -> Any:
        cells = table.columns[name]
        doubtful = np.array([place in doubts for place in zip(table.lines.tolist(), cells, strict=True)])
        others = cells[~doubtful]
        if doubtful.any() and any(map(str.isdecimal, others)) and not any(map(_DECIMAL.fullmatch, others)):
            raise DoubtfulCells(
                f"{name!r} holds the text {cells[doubtful][0]!r} in {table.where(doubtful)}, beside whole numbers. "
                + Message("It could be a decimal or thousands. Store plain numbers, or set `decimal` to '.'.")
            )
        return cells

    return replace(table, columns=Columns({name: partial(load, name) for name in table.columns}))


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
        return _Shown(str(cell.value).zfill(len(cell.number_format)))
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
