"""Text to numbers or to a factor's labels, refusing what could be either."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._messages import Message, value_error
from ._table import RawTable, as_text, is_text, text_of

MISSING = frozenset(("", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>"))

_MISSING_NUMBER = re.compile(r"na|n/a|n\.a\.|null|-?nan|\.[a-z_]", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[<>~$€£]?\s*-?\d[\d.,]*\s*[^\d]*")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d{1,4}([./-])(\d\d?|[A-Za-z]{3})\2\d{2,4})([ T]\d.*)?")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|#{3,}")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_DECORATION = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|[\s`]|^\*+(?=\w)|(?<=\w)\*\*$|\.$")
_MANY_LEVELS = 12


def decimal_mark(table: RawTable, names: Iterable[str]) -> str:
    """The mark that these columns use. 1,234 and 1.234 prove nothing: they may be thousands."""
    if table.decimal is not None:
        return table.decimal
    texts = {name: "\n".join(table.columns[name]) for name in names}
    proofs, doubts = {}, {}
    for mark in ".,":
        number = rf"-?\d*\{mark}\d+([eE][-+]?\d+)?$"
        thousands = rf"-?[1-9]\d{{0,2}}\{mark}\d{{3}}$"
        having = {name: text for name, text in texts.items() if mark in text}
        proofs[mark] = sum(bool(re.search(f"(?m)^(?!{thousands}){number}", t)) for t in having.values())
        found = ((name, re.search(f"(?m)^{thousands}", text)) for name, text in having.items())
        doubts[mark] = next(((name, match[0]) for name, match in found if match), None)
    if proofs["."] or proofs[","]:
        return "." if proofs["."] >= proofs[","] else ","
    if doubt := doubts[","] or (table.separator == ";" and doubts["."]):
        name, value = doubt
        raise ValueError(
            f"{name!r} holds {value!r} in {table.where(table.columns[name] == value)}, which could be a "
            "decimal or thousands. "
            + Message("Set `decimal` to '.' or ',', and write no thousands separators.")
        )
    return "."


@dataclass(frozen=True)
class Parser:
    """Reads a table's columns. Missing values come back as NaN."""

    table: RawTable
    decimal: str
    na_values: frozenset[str]

    def times(self, name: str) -> Any:
        """A column of the target that must be numeric."""
        values = self.table.columns[name]
        if not is_text(values) and not isinstance(values.dtype, pd.CategoricalDtype):
            return self._typed(values)
        cells = self._cells(name)
        numbers, stray = self._numbers(cells)
        self._refuse_stray(name, cells, stray, "")
        return numbers

    def codes(self, name: str) -> Array:
        """A column of status codes or events, as text with "" where missing."""
        cells = self._cells(name)
        numbers, stray = self._numbers(cells)
        words = (unicodedata.normalize("NFKC", cell) for cell in cells)
        return np.array(
            [w if s else text_of(n) for w, n, s in zip(words, numbers, stray, strict=True)], object
        )

    def feature(self, name: str, categorical: bool = False) -> Any:
        """Numbers, booleans or labels. With `categorical` the user vouches for the labels as they stand."""
        values = self.table.columns[name]
        is_factor = isinstance(values.dtype, pd.CategoricalDtype)
        if values.dtype.kind in "mM":
            raise _dates_error(name)
        if not is_text(values) and not is_factor:
            return self._typed(values)
        cells = self._cells(name)
        numbers, stray = self._numbers(cells)
        if not stray.any() and not is_factor:
            return numbers
        labels = np.array([_label(cell) if cell else np.nan for cell in cells], dtype=object)
        if stray.any() and not categorical:
            if not is_factor and {cell.upper() for cell in cells} <= {"TRUE", "FALSE", ""}:
                return np.array([cell.upper() == "TRUE" if cell else np.nan for cell in cells], dtype=object)
            self._check_labels(name, cells, stray)
        if is_factor:
            levels = dict.fromkeys(_label(text_of(level)) for level in values.cat.categories)
            return pd.Categorical(labels, categories=[level for level in levels if level])
        return labels

    def _cells(self, name: str) -> Array:
        cells = as_text(self.table.columns[name])
        absent = MISSING | self.na_values
        if not absent.isdisjoint(cells):
            cells = np.array(["" if cell in absent else cell for cell in cells], dtype=object)
        if "#" in "".join(cells):
            broken = _matches(_SPREADSHEET_ERROR, cells)
            problem = f"holds the spreadsheet error {listing(pd.unique(cells[broken]))}"
            remedy = Message(
                "Correct or recalculate it and save again, or list it in `na_values` if it means missing."
            )
            self.table.refuse(name, broken, problem, remedy)
        return cells

    def _typed(self, values: pd.Series) -> Array:
        if values.dtype.kind not in "biuf":
            return values.to_numpy()
        if values.dtype.kind == "b":
            return values.to_numpy(dtype=object, na_value=np.nan) if values.hasnans else values.to_numpy(bool)
        return self._without_codes(values.to_numpy(dtype=float, na_value=np.nan))

    def _without_codes(self, numbers: Array) -> Array:
        """So that the code -9 also matches -9.0."""
        codes = [code for code in map(self._number, self.na_values) if code is not None]
        return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers

    def _numbers(self, cells: Array) -> tuple[Array, Array]:
        """The numbers, and where a cell is neither a number nor missing."""
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return self._without_codes(cells.astype(float)), np.zeros(len(cells), dtype=bool)
            except ValueError:
                pass
        positions, distinct = pd.factorize(cells)
        parsed = [self._number(cell) for cell in distinct]
        numbers = np.array([np.nan if value is None else value for value in parsed], dtype=float)
        stray = np.array([value is None for value in parsed], dtype=bool)
        return self._without_codes(numbers[positions]), stray[positions]

    def _number(self, cell: str) -> float | None:
        if not cell or _MISSING_NUMBER.fullmatch(cell):
            return np.nan
        if "_" in cell or (self.decimal == "," and "." in cell):  # Python would read 1_2 as 12
            return None
        try:
            return float(cell.replace(self.decimal, ".").replace("\u2212", "-").replace("∞", "inf"))
        except ValueError:
            return None

    def _refuse_stray(self, name: str, cells: Array, stray: Array, other_remedy: str) -> None:
        if not stray.any():
            return
        remedy: str = Message("Correct it, or list it in `na_values` if it means missing.") + other_remedy
        if _DATE.fullmatch(cells[stray][0]):
            remedy = (
                "Times must be durations, not dates. A spreadsheet may also have made a date of a number."
            )
        elif _NUMBER_LIKE.fullmatch(cells[stray][0]):
            remedy = f"The decimal mark is taken to be {self.decimal!r}. " + Message(
                "Use one mark throughout, or set `decimal`, and write no thousands separators.{}",
                other_remedy,
            )
        self.table.refuse(
            name, stray, f"holds {listing(pd.unique(cells[stray]))} in place of a number", remedy
        )

    def _check_labels(self, name: str, cells: Array, stray: Array) -> None:
        """Refuse text that is not a factor, or whose levels look mistyped."""
        present = cells != ""
        levels = pd.Series(cells[present]).map(_label).value_counts().index
        if _mostly(_DATE, cells[present]):
            raise _dates_error(name)
        quantities = _WITH_UNIT if len(levels) > _MANY_LEVELS else _NUMBER_LIKE
        if 2 * (_matches(_NUMBER_LIKE, cells) | _matches(quantities, cells)).sum() >= present.sum():
            remedy = Message(" If the column is a factor, list it in `categorical`.")
            self._refuse_stray(name, cells, stray, remedy)
        usual: dict[str, str] = {}
        for level in levels:
            first = usual.setdefault(_spelling(level), level)
            if first != level:
                where = self.table.where(np.array([_label(cell) == level for cell in cells]))
                raise ValueError(
                    f"{name!r} holds {level!r} in {where}, and {first!r} elsewhere. Spell them alike, or "
                    + Message("list the column in `categorical` if they are different levels.")
                )


def is_free_text(cells: Array) -> bool:
    """Whether most cells are neither quantities nor dates."""
    return not any(_mostly(pattern, cells) for pattern in (_NUMBER_LIKE, _DATE, _WITH_UNIT))


def _dates_error(name: str) -> ValueError:
    return value_error(
        "{!r} holds dates or durations. Turn it into a number, such as years, or list it in `drop`.", name
    )


def _label(cell: str) -> str:
    return unicodedata.normalize("NFC", _COLOUR_CODE.sub("", cell))


def _spelling(level: str) -> str:
    """What is left of a label without the differences that typing makes."""
    if len(level) == 2 and level[0].lower() == level[1].lower():  # the genotypes AA, Aa and aa
        return level
    return _DECORATION.sub("", unicodedata.normalize("NFKC", level).casefold())


def _matches(pattern: re.Pattern[str], cells: Array) -> Array:
    return np.array([pattern.fullmatch(cell) is not None for cell in cells], dtype=bool)


def _mostly(pattern: re.Pattern[str], cells: Array) -> bool:
    return bool(2 * _matches(pattern, cells).sum() > len(cells))
