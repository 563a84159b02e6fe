"""A file's columns, converted when they are first asked for, with the line that each row came from."""

import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, listing, places
from ..._data.target.columns import Column
from ..._messages import Message, message_of

ROW_NAMES = "row.names"
MISSING = frozenset(("", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>"))

_ROW_NAME_HEADERS = ("", "Unnamed: 0", "...1", "rownames")
# Spaces, the NULs that pad fixed-width exports, and the invisible marks that copying leaves.
_PADDING = " \t\r\n\x00\x1a\xa0\u200b\u3000\ufeff"

# Gives a column: an object array of trimmed text, an array of numbers, booleans, dates or durations, a
# pandas Categorical, or `Labelled`.
Loader = Callable[[], Any]
LEAVE_OUT = Message("To leave it out, list it in `drop`, or list the other features in `keep`.")


@dataclass(frozen=True, eq=False)
class Labelled:
    """Numbers, of which some or all have a label, as Stata, SPSS and R's haven keep them."""

    numbers: Array
    labels: Mapping[float, str]


class DoubtfulCells(ValueError):
    """A loader's error that names the column and the remedy itself."""


class Columns(Mapping[str, Any]):
    """A column that cannot be converted raises an error that names it, and only when it is asked for."""

    def __init__(self, loaders: Mapping[str, Loader]) -> None:
        self._loaders, self._loaded = loaders, dict[str, Any]()

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            load = self._loaders[name]
            try:
                self._loaded[name] = load()
            except (MemoryError, DoubtfulCells):
                raise
            except Exception as error:  # other libraries fail with any kind of error
                cause = message_of(error)
                raise ValueError(
                    f"The column {name!r} cannot be read: " + cause + ". " + LEAVE_OUT
                ) from error
        return self._loaded[name]

    def readable(self, name: str) -> bool:
        try:
            self[name]
        except ValueError:
            return False
        return True

    def __contains__(self, name: object) -> bool:
        return name in self._loaders

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaders)

    def __len__(self) -> int:
        return len(self._loaders)


@dataclass(frozen=True)
class RawTable:
    columns: Columns
    lines: Array
    unit: str
    decimal: str | None = "."
    separator: str | None = None
    form: str = ""  # the format, in words
    second_header: int | None = None  # a line beside the header that looks like a part of it
    declares_missing: bool = False  # so that the text NA, in a factor, is a level like any other
    time_units: Mapping[str, str] = field(default_factory=dict)  # of the columns that declare one
    zones: Mapping[str, str] = field(default_factory=dict)  # of the columns whose date-times are still in UTC
    declares_text: Callable[[str], bool] = lambda name: False  # so that the column's digits are no numbers

    def where(self, mask: Array) -> str:
        return places(self.unit, self.lines[mask])

    def refuse(self, name: str, mask: Array, problem: str, remedy: str) -> None:
        Column(name, None, self.where).refuse(mask, problem, remedy)


def is_text(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == object


def kind_of(values: Any) -> str:
    """NumPy's letter for the type of a column, with "O" for text, factors and labelled numbers."""
    return values.dtype.kind if isinstance(values, np.ndarray) else "O"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def text_of(value: Any) -> str:
    """A typed value as a person would write it: 7 for 7.0, and nothing where it is missing."""
    if isinstance(value, str):
        return trim(value)
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def as_text(values: Any) -> Array:
    """Any column as text. A number that has a label reads as that label."""
    if is_text(values):
        return values
    labels = values.labels if isinstance(values, Labelled) else {}
    codes, distinct = pd.factorize(values.numbers if isinstance(values, Labelled) else values)
    return np.array([text_of(labels.get(value, value)) for value in distinct] + [""], dtype=object)[codes]


def decoded(cells: Sequence[bytes], encoding: str | None) -> list[str]:
    """One column's text. Without a declared `encoding` it is UTF-8 if it can be, and else Windows-1252."""
    try:
        return [cell.decode(encoding or "utf-8") for cell in cells]
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(Message("its text is not {}, so set `encoding` otherwise", encoding)) from error
        # Five bytes mean nothing in Windows-1252; escaping them keeps different labels different.
        return [cell.decode("cp1252", errors="backslashreplace") for cell in cells]


def in_one_pass(
    names: Sequence[str], wanted: Callable[[str], bool], read: Callable[[list[str]], Mapping[str, Any]]
) -> Callable[[str], Any]:
    """Read the wanted columns together. Any other, and all if that fails, are read one at a time."""

    @cache
    def together() -> Mapping[str, Any]:
        try:
            return read([name for name in names if wanted(name)])
        except MemoryError:
            raise
        except Exception:
            return {}

    return lambda name: together()[name] if name in together() else read([name])[name]


def typed_table(names: Sequence[str], loaders: Sequence[Loader], n_rows: int, **facts: Any) -> RawTable:
    """From a format that stores types. Its rows are counted from 1."""
    if n_rows == 0:
        raise ValueError("The file has no data rows.")
    columns = named_columns([trim(name) for name in names], loaders)
    lines = np.arange(1, n_rows + 1)
    return RawTable(columns, lines, "data row", declares_text=lambda name: is_text(columns[name]), **facts)


def exact_numbers(cells: Array) -> Array:
    """Numbers that came as text, with "" for missing. They stay text only where floats would merge them."""
    numbers = np.where(cells == "", "nan", cells).astype(float)
    return cells if (np.abs(numbers) >= 2**53).any() else numbers


def named_columns(names: Sequence[str], loaders: Sequence[Loader]) -> Columns:
    names = [unicodedata.normalize("NFC", name) for name in names]
    kept: list[tuple[str, Loader]] = []
    for position, (name, load) in enumerate(zip(names, loaders, strict=True)):
        if not name and not any(as_text(load())):
            continue
        if not kept and name in _ROW_NAME_HEADERS and pd.Index(as_text(load())).is_unique:
            name = ROW_NAMES
        if not name:
            name = f"column {position + 1}"
            load = partial(_refuse, f"Column {position + 1} has values but no name. Name it or remove it.")
        kept.append((name, load))
    repeated = [name for name, count in Counter(name for name, _ in kept).items() if count > 1]
    refusal = partial(
        _refuse, f"Several columns are named {listing(repeated)}. Rename or remove all but one."
    )
    return Columns(dict(kept) | dict.fromkeys(repeated, refusal))


def _refuse(message: str) -> None:
    raise DoubtfulCells(message)


@contextmanager
def reading(kind: str, advice: str = "") -> Iterator[None]:
    """Other libraries fail on a damaged file with any kind of error, and warn of styles and attributes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"This is not a readable {kind} file ({type(error).__name__}: {error}). "
            + advice
            + "Save it again, or export it as CSV."
        ) from error
