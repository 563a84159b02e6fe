"""R's .rds and .rda files. The package rdata parses them, and each column is converted by its own class."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, listing
from ..._data.extras import optional_package
from ..._messages import value_error
from .dates import DAYS_IN, after_epoch
from .table import (
    ROW_NAMES,
    Labelled,
    Loader,
    RawTable,
    as_text,
    decoded,
    exact_numbers,
    reading,
    trim,
    typed_table,
)

_LATIN1, _UTF8 = 4, 8  # a string's flags
_MISSING_INTEGER64 = np.iinfo(np.int64).min
# lubridate keeps a Period's seconds as its values, and these parts beside them.
_DAYS_IN_PART = {
    "year": DAYS_IN["years"],
    "month": DAYS_IN["months"],
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
}


def read_r(content: bytes, ending: str, name: str | None, encoding: str | None) -> RawTable:
    rdata = optional_package("rdata", "r")
    with reading("R"):
        parsed = rdata.parser.parse_data(content, extension=ending if ending == ".rds" else ".rda")
        top = _Object(parsed.object, encoding)
        frames = {key: item for key, item in top.members() if "data.frame" in item.classes}
    if "data.frame" in top.classes and name is None:
        return _table(top, "R")
    if not frames:
        raise ValueError(f"The file holds no data frame{f' named {name!r}' if name else ''}.")
    if name is None and len(frames) == 1:
        (name,) = frames
    if name not in frames:
        raise value_error("Set `object_name` to one of the file's data frames: {}.", listing(frames, 20))
    return _table(frames[name], f"R, data frame {name!r}")


class _Object:
    """A node of rdata's tree."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        while node.info.type.name == "REF":
            node = node.referenced_object
        self.node, self.encoding, self.type = node, encoding, node.info.type.name

    def _inner(self, node: Any) -> "_Object":
        return _Object(node, self.encoding)

    def members(self) -> Iterator[tuple[str, "_Object"]]:
        """The named items of a list or of a chain of pairs, such as attributes and a workspace are."""
        if self.type == "VEC":
            yield from zip(self.texts_of("names"), map(self._inner, self.node.value), strict=False)
        pair = self
        while pair.type == "LIST":
            tag = self._inner(pair.node.tag).node.value.value
            yield decoded([tag], None)[0], self._inner(pair.node.value[0])
            pair = self._inner(pair.node.value[1])

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return {} if self.node.attributes is None else dict(self._inner(self.node.attributes).members())

    @property
    def classes(self) -> list[str]:
        return self.texts_of("class")

    def texts_of(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return found.texts() if found is not None and found.type == "STR" else []

    def texts(self) -> list[str]:
        """With nothing for NA. R's latin1 is in practice Windows-1252."""
        cells = [self._inner(node).node for node in self.node.value]
        unmarked = iter(
            decoded([c.value for c in cells if c.value and not c.info.gp & (_LATIN1 | _UTF8)], self.encoding)
        )

        def text(cell: Any) -> str:
            if cell.info.gp & _LATIN1:
                return cell.value.decode("cp1252", errors="backslashreplace")
            return decoded([cell.value], None)[0] if cell.info.gp & _UTF8 else next(unmarked)

        return [trim(text(cell)) if cell.value else "" for cell in cells]

    def numbers(self) -> Array:
        return np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)


def _table(frame: _Object, form: str) -> RawTable:
    with reading("R"):
        columns, rows = list(frame.members()), frame.attributes["row.names"]
        n_rows = len(rows.node.value)
        if rows.type != "STR" and n_rows == 2 and np.isnan(rows.numbers()[0]):  # R's short form of 1 to n
            n_rows = int(abs(rows.numbers()[1]))
        units = {name: c.texts_of("units")[0] for name, c in columns if "difftime" in c.classes}
        units |= {name: "secs" for name, c in columns if c.classes in (["Duration"], ["Interval"])}
        zones = {name: "".join(c.texts_of("tzone")[:1]) for name, c in columns if "POSIXct" in c.classes}
    names = [name for name, _ in columns]
    loaders: list[Loader] = [partial(_column, column, n_rows) for _, column in columns]
    if rows.type == "STR":
        names, loaders = [ROW_NAMES, *names], [partial(_column, rows, n_rows), *loaders]
    return typed_table(
        names, loaders, n_rows, form=form, declares_missing=True, time_units=units, zones=zones
    )


def _column(column: _Object, n_rows: int) -> Any:
    classes = column.classes
    if column.type not in ("LGL", "INT", "REAL", "STR") or len(column.node.value) != n_rows:
        what = f"an R object of the class {classes[0]}" if classes else "an R list, matrix or the like"
        raise ValueError(f"it is {what}, and does not hold one plain value a row")
    if column.type == "STR":
        cells, declared = np.array(column.texts(), dtype=object), column.texts_of("na_values")
        return np.where(np.isin(cells, declared), "", cells) if declared else cells
    if "integer64" in classes:
        whole = np.ma.getdata(column.node.value).astype(np.float64).view(np.int64)
        return exact_numbers(
            np.array(["" if n == _MISSING_INTEGER64 else str(n) for n in whole], dtype=object)
        )
    numbers = _without_declared_missing(column)
    if "factor" in classes:
        levels = pd.Index(column.texts_of("levels"), dtype=object)
        known = levels[levels != ""].unique()
        codes = np.append(known.get_indexer(levels), -1)[np.nan_to_num(numbers).astype(int) - 1]
        return pd.Categorical.from_codes(codes, known)
    if "Date" in classes:
        return after_epoch(numbers * 86_400, "1970-01-01")
    if "POSIXct" in classes:
        return after_epoch(numbers, "1970-01-01")
    if "Period" in classes:
        days = sum(column.attributes[part].numbers() * length for part, length in _DAYS_IN_PART.items())
        return after_epoch(numbers + days * 86_400, None)
    if column.type == "LGL":
        return numbers == 1 if np.isfinite(numbers).all() else as_text(pd.array(numbers, dtype="boolean"))
    if (labels := column.attributes.get("labels")) is not None and labels.type in ("INT", "REAL"):
        pairs = zip(labels.numbers().tolist(), labels.texts_of("names"), strict=False)
        return Labelled(numbers, {value: label for value, label in pairs if not np.isnan(value)})
    return numbers


def _without_declared_missing(column: _Object) -> Array:
    numbers = column.numbers()
    if (codes := column.attributes.get("na_values")) is not None:
        numbers[np.isin(numbers, codes.numbers())] = np.nan
    if (ends := column.attributes.get("na_range")) is not None:
        low, high = ends.numbers()
        numbers[(numbers >= low) & (numbers <= high)] = np.nan
    return numbers
