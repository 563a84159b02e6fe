"""Text and labelled numbers to numbers or to a factor's labels, refusing what could be either."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, listing, warn
from ..._messages import Message, private, value_error
from ...exceptions import DataWarning
from .dates import is_date, on_wall_clocks
from .table import LEAVE_OUT, MISSING, Labelled, RawTable, as_text, is_text, kind_of, text_of

_MISSING_NUMBER = re.compile(r"na|n/a|n\.a\.|null|-?nan|\.[a-z_]", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+\u2212]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[<>~$€£]?\s*-?\d[\d.,]*\s*[^\d]*")
_MARKED_CENSORED = re.compile(
    r"\d[\d.,]*\s*[+*]|[(\[]\s*\d[\d.]*\s*[,;]\s*(\d[\d.]*|inf)\s*[)\]]", re.IGNORECASE
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|#{3,}")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_DECORATION = re.compile(r"</?[a-z]+ ?/?>|&nbsp;|[\s`]|^\*+(?=\w)|(?<=\w)\*\*$|\.$")
_MANY_LEVELS = 12
LEADING_ZERO = re.compile(r"0\d[\d.]*")
_NAME_ORIGIN = Message(
    "Times must be durations, not dates: set `origin` to the column of the dates from which they count."
)


def decimal_mark(table: RawTable, names: Iterable[str]) -> str:
    """The mark that these columns use. 1,234 and 1.234 prove nothing: they may be thousands."""
    if table.decimal is not None:
        return table.decimal
    texts = {name: "\n".join(table.columns[name]) for name in names if table.columns.readable(name)}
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
    na_values: Callable[[str | None], frozenset[str]]  # the user's codes for a column, or for all

    def times(self, name: str) -> Array:
        """A column of the target that must hold numbers or durations."""
        values = self.table.columns[name]
        if kind_of(values) == "M":
            raise ValueError(f"{name!r} holds dates. " + _NAME_ORIGIN)
        if kind_of(values) != "O":
            return self._typed(name, values)
        cells = self.cells(name)
        numbers, stray = self._numbers(name, cells)
        if stray.any() and is_date(first := cells[stray][0]):
            also = " Or a spreadsheet may have made a date of a number." if np.isfinite(numbers).any() else ""
            self.table.refuse(name, stray, f"holds dates, such as {first!r},", _NAME_ORIGIN + also)
        marked = _matches(_MARKED_CENSORED, cells) if stray.any() else stray
        self.table.refuse(
            name,
            marked,
            f"holds {listing(cells[marked], 3)}, a time with its censoring as R prints a Surv object,",
            "Write the plain number, and put the censoring in a column of its own: 1 for an event, and 0 for +.",
        )
        self._refuse_stray(name, cells, stray, "")
        return numbers

    def dates(self, names: Iterable[str]) -> dict[str, Array]:
        """Columns of dates as the file's type, or else as text with "" where missing."""
        columns = on_wall_clocks({name: self.table.columns[name] for name in names}, self.table.zones)
        for name, values in columns.items():
            codes = list(self.na_values(name))
            if kind_of(values) != "M":
                cells = self.cells(name)
                # A spreadsheet's true dates come with a time of day.
                columns[name] = np.where(np.isin(cells, [f"{code} 00:00:00" for code in codes]), "", cells)
            elif codes:
                coded = np.isin(np.datetime_as_string(values, "D"), codes)
                columns[name] = np.where(coded, np.datetime64("NaT"), values)
        return columns

    def codes(self, name: str, labelled: bool = True) -> Array:
        """A column of status codes or events, as text with "" where missing."""
        cells, values = self.cells(name), self.table.columns[name]
        if isinstance(values, Labelled) and not labelled:
            return np.where(cells == "", "", as_text(values.numbers))
        positions, distinct = pd.factorize(cells)
        numbers, stray = self._numbers(name, distinct)
        words = [unicodedata.normalize("NFKC", cell) for cell in distinct]
        return np.where(stray, np.array(words, dtype=object), as_text(numbers))[positions]

    def feature(self, name: str, categorical: bool = False, as_declared: bool = True) -> Any:
        """Numbers, booleans or labels. With `categorical` the user vouches for the labels as they stand.

        Digits that the file declares to be text are labels, unless they need not be read `as_declared`.
        """
        values = self.table.columns[name]
        if kind_of(values) in "mM":
            raise _dates_error(name)
        if kind_of(values) != "O":
            return self._typed(name, values)
        cells, is_factor = self.cells(name), not is_text(values)
        if isinstance(values, Labelled):
            numbers = np.where(cells == "", np.nan, values.numbers)
            return numbers_or_factor(self.table, name, Labelled(numbers, values.labels), categorical)
        numbers, stray = self._numbers(name, cells)
        if as_declared and not stray.any() and self.table.declares_text(name):
            labels = np.where(np.isnan(numbers), np.array(np.nan, dtype=object), cells)
            if categorical or not _is_measurement(cells, numbers):
                return labels
        # Codes of many digits would merge as floats.
        if not stray.any() and not is_factor and not (categorical and (np.abs(numbers) >= 2**53).any()):
            return numbers
        if not is_factor and self._spells_na(cells[stray]):
            cells = self.cells(name, as_factor=True)
        codes, distinct = pd.factorize(cells)
        labels = np.array([_label(cell) if cell else np.nan for cell in distinct], dtype=object)[codes]
        if stray.any() and not categorical:
            if not is_factor and {cell.upper() for cell in distinct} <= {"TRUE", "FALSE", ""}:
                return np.array([cell.upper() == "TRUE" if cell else np.nan for cell in cells], dtype=object)
            self._check_labels(name, cells, stray)
        if is_factor:
            levels = dict.fromkeys(_label(text_of(level)) for level in values.categories)
            return pd.Categorical(labels, categories=[level for level in levels if level])
        return labels

    def _spells_na(self, words: Array) -> bool:
        """Whether the text NA is a label here: among other words, in a format that has its own mark for missing."""
        return self.table.declares_missing and not {word.upper() for word in words} <= {"TRUE", "FALSE"}

    def cells(self, name: str, as_factor: bool = False) -> Array:
        """A column as text, with "" where it is missing."""
        values, codes = self.table.columns[name], self.na_values(name)
        cells, absent = as_text(values), MISSING | codes
        if self.table.declares_missing and (as_factor or isinstance(values, pd.Categorical)):
            absent = (MISSING - {"NA"}) | codes
        if isinstance(values, Labelled):
            absent = codes
        if not absent.isdisjoint(cells):
            cells = np.array(["" if cell in absent else cell for cell in cells], dtype=object)
        if isinstance(values, Labelled):
            cells = np.where(np.isnan(self._without_codes(name, values.numbers)), "", cells)
        if "#" in "".join(cells):
            broken = _matches(_SPREADSHEET_ERROR, cells)
            problem = f"holds the spreadsheet error {listing(pd.unique(cells[broken]))}"
            remedy = Message(
                "Correct or recalculate it and save again, or list it in `na_values` if it means missing."
            )
            self.table.refuse(name, broken, problem, remedy)
        return cells

    def coded_numbers(self, name: str) -> Array:
        """Where a code that is meant for every column hits a cell that would else be read as a number."""
        values, codes = self.table.columns[name], self.na_values(None)
        if not codes or kind_of(values) in "bmM":
            return np.zeros(len(self.table.lines), dtype=bool)
        cells = as_text(values.numbers if isinstance(values, Labelled) else values)
        numbers = replace(self, na_values=lambda name: frozenset())._numbers(name, cells)[0]
        return np.isfinite(numbers) & np.isin(numbers, [c for c in map(self._number, codes) if c is not None])

    def in_units(self, name: str, durations: Array, days: float) -> Array:
        return self._without_codes(name, durations / np.timedelta64(1, "D") / days)

    def _typed(self, name: str, values: Array) -> Array:
        if values.dtype.kind not in "iuf" or (values.dtype == np.int64 and not self.na_values(name)):
            return values
        return self._without_codes(name, values.astype(float, copy=False))

    def _without_codes(self, name: str, numbers: Array) -> Array:
        """So that the code -9 also matches -9.0."""
        codes = [code for code in map(self._number, self.na_values(name)) if code is not None]
        return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers

    def _numbers(self, name: str, cells: Array) -> tuple[Array, Array]:
        """The numbers, and where a cell is neither a number nor missing."""
        if self.decimal == "." and "_" not in "".join(cells):
            try:
                return self._without_codes(name, cells.astype(float)), np.zeros(len(cells), dtype=bool)
            except ValueError:
                pass
        positions, distinct = pd.factorize(cells)
        parsed = [self._number(cell) for cell in distinct]
        numbers = np.array([np.nan if value is None else value for value in parsed], dtype=float)
        stray = np.array([value is None for value in parsed], dtype=bool)
        return self._without_codes(name, numbers[positions]), stray[positions]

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
        if is_date(cells[stray][0]):
            remedy = "A spreadsheet may have made a date of a number. Correct it."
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
        levels = dict.fromkeys(map(_label, pd.Series(cells[present]).value_counts().index))
        if _mostly(is_date, cells[present]):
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
    return not any(_mostly(test, cells) for test in (_NUMBER_LIKE.fullmatch, is_date, _WITH_UNIT.fullmatch))


def _is_measurement(cells: Array, numbers: Array) -> bool:
    """Whether text holds many different decimals, none of them padded as codes are."""
    known = np.unique(numbers[np.isfinite(numbers)])
    return len(known) > _MANY_LEVELS and (known % 1 != 0).any() and not _matches(LEADING_ZERO, cells).any()


def _dates_error(name: str) -> ValueError:
    return value_error(
        "{!r} holds dates or durations. Turn it into a number, such as years, or list it in `drop`. If it holds "
        "the dates from which the times count, give it as `origin`.",
        name,
    )


def _label(cell: str) -> str:
    return unicodedata.normalize("NFC", _COLOUR_CODE.sub("", cell))


def _spelling(level: str) -> str:
    """What is left of a label without the differences that typing makes."""
    if len(level) == 2 and level[0].lower() == level[1].lower():  # the genotypes AA, Aa and aa
        return level
    return _DECORATION.sub("", unicodedata.normalize("NFKC", level).casefold())


def _matches(pattern: re.Pattern[str], cells: Array) -> Array:
    codes, distinct = pd.factorize(cells)
    return np.array([pattern.fullmatch(cell) is not None for cell in distinct], dtype=bool)[codes]


def _mostly(test: Callable[[str], Any], cells: Array) -> bool:
    codes, distinct = pd.factorize(cells)
    return bool(2 * np.array([bool(test(cell)) for cell in distinct])[codes].sum() > len(cells))


_NO_EVENT = re.compile(
    r"(?!not? cens|un)(.*\bcens|alive|living|surviv|no\b|non\b|none|not\b|without|.*free\b|withdr|lost to|ongoing)",
    re.IGNORECASE,
)
_EVENT = re.compile(
    r"dead|died|death|deceased|fail|event|relapse|recur|progress|yes|uncens|not? cens", re.IGNORECASE
)


def numbers_or_factor(table: RawTable, name: str, column: Labelled, categorical: bool) -> Any:
    """A factor if every value has a label. Labels on only some values mark codes among numbers."""
    numbers, labels = column.numbers, column.labels
    present = np.unique(numbers[~np.isnan(numbers)]).tolist()
    coded = [value for value in present if value in labels]
    if len(coded) < len(present) and not categorical:
        if coded:
            shown = ", ".join(f"{text_of(value)} ({labels[value]!r})" for value in coded[:5])
            message = Message(
                "{!r} was read as numbers, since only some of its values have a label{}, in {}. If these mean "
                "missing, list them in `na_values`. If the column is a factor, list it in `categorical`.",
                name,
                private(f": {shown}"),
                table.where(np.isin(numbers, coded)),
            )
            warn(message, DataWarning)
        return numbers
    levels = [unicodedata.normalize("NFC", text_of(labels.get(value) or value)) for value in present]
    if repeated := [level for level, count in Counter(levels).items() if count > 1]:
        if not categorical:
            raise value_error(
                "{!r} gives the label {} to several values. To keep these apart, list it in `categorical`. {}",
                name,
                listing(repeated),
                LEAVE_OUT,
            )
        levels = [
            f"{level} ({text_of(value)})" if level in repeated else level
            for level, value in zip(levels, present, strict=True)
        ]
    return pd.Categorical.from_codes(
        pd.Index(present, dtype=float).get_indexer(numbers), levels, ordered=False
    )


def event_labelled(column: Labelled) -> int | None:
    """Which of 0 and 1 is the event, if the labels say."""
    labels = (column.labels.get(value, "") for value in (0, 1))
    zero, one = (-1 if _NO_EVENT.match(label) else int(bool(_EVENT.match(label))) for label in labels)
    return None if zero == one else int(one > zero)


def check_event_labels(name: str, column: Labelled, codes: Array) -> None:
    """Events are read as 1 and 0. Labels that say the opposite are an error, and unknown words draw a warning."""
    zero, one = (column.labels.get(value, "") for value in (0, 1))
    if not set(codes) <= {"0", "1", ""} or not (zero or one):
        return
    found = Message(
        "{!r} labels {}", name, private(f"0 as {zero!r} and 1 as {one!r}", "0 and 1 in unknown words")
    )
    if event_labelled(column) == 0:
        raise value_error(
            "{}, so 1 may not mean an event. Set `event_code` to the value or the label that does.", found
        )
    if event_labelled(column) is None:
        warn(
            Message(
                "{}, and 1 was taken as the event. Set `event_code` to confirm or to change that.", found
            ),
            DataWarning,
        )
