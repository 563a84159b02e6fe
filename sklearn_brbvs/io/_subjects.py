"""New subjects from a file: the columns that a fitted model reads, and no outcomes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing, warn
from .._data.levels import Levels
from .._data.margins import Margins
from .._data.target.columns import Column, find, plain, require
from .._data.target.long import paired_rows, with_stand_ins
from .._messages import Message, private, value_error
from ..exceptions import DataWarning
from ._identifiers import is_identifier, read_ids
from ._options import ReadOptions
from ._tables.cells import Parser, decimal_mark
from ._tables.formats import opened
from ._tables.table import RawTable, as_text, kind_of, text_of

Names = tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class Subjects:
    X: pd.DataFrame  # indexed by the identifiers, or else by the lines
    table: RawTable
    rows: Array  # (subjects, 2): each margin's place in the table, or -1
    dropped: list[Any]

    def where(self, subjects: Any) -> str:
        """The lines of the subjects that a mask or a list of positions picks."""
        return self.table.where(np.isin(np.arange(len(self.table.lines)), self.rows[subjects]))


def read_subjects(
    path: Path, options: ReadOptions, inputs: Mapping[str, Levels | None], margins: Margins
) -> Subjects:
    """`inputs` has the model's columns, with the levels of its factors."""
    expected = options.expected_names() | {plain(n) for name in inputs for n in (name, _stem(name))}
    expected |= {plain(name.partition(" = ")[0]) for name in margins.names or () if " = " in name}
    with opened(path, expected, lambda name: plain(name) in expected, **options.of_format) as table:
        return _read(table, options.resolved(table.columns), inputs, margins)


def _stem(name: str) -> str:
    return name[:-2] if name.endswith(("_1", "_2")) else name


def _read(
    table: RawTable, options: ReadOptions, inputs: Mapping[str, Levels | None], margins: Margins
) -> Subjects:
    names = margins.names
    if margins.single and ("margin" in options.roles or options.levels or options.layout == "long"):
        raise value_error(
            "The model has one outcome, so `margin`, `levels` and the long layout do not apply."
        )
    margin = None if margins.single else _margin_column(table, options, inputs, names)
    sources = _sources(table, inputs, margin is not None)
    needed = [column for column, _ in sources.values()]
    parser = Parser(
        table,
        decimal_mark(table, [c for name, (c, _) in sources.items() if not inputs[name]]),
        options.codes_for,
    )
    ids = _identifiers(table, options, [*needed, margin], margin is not None)
    if margin is None:
        remedy = Message(
            "If a subject has a row for each margin, set `margin` to the column that tells them apart."
        )
        if margins.single:
            remedy = Message("Give each subject one row: a prediction holds its values fixed from time 0.")
        table.refuse(str(ids.name), ids.duplicated(keep=False), "repeats", remedy)
        rows = np.repeat(np.arange(len(ids))[:, None], 2, axis=1)
    else:
        margin_of = _margin_of_rows(parser, margin, options.levels, names)
        rows = paired_rows(Column(ids.name, ids.to_numpy(), table.where), margin, margin_of)
    found = Subjects(pd.DataFrame(index=ids[rows.max(axis=1)]), table, rows, [])
    columns = {}
    for name, (column, side) in sources.items():
        values = _labels(parser, column, levels) if (levels := inputs[name]) else _numbers(parser, column)
        columns[name] = _for_each_subject(found, column, values, side)
    return _complete(replace(found, X=pd.DataFrame(columns, index=found.X.index)), options.missing)


def _margin_column(table: RawTable, options: ReadOptions, inputs: Iterable[str], names: Names) -> Any:
    """None in a wide file. A model from a long file has the column in its margins' names."""
    if "margin" in options.roles:
        if options.layout == "wide":
            raise value_error("`margin` is for the long layout.")
        return require(table.columns, options.roles["margin"], "margin")
    usual = [name.partition(" = ")[0] for name in names or () if " = " in name] + ["ind", "margin"]
    usual = [name for name in usual if plain(name) not in {plain(_stem(feature)) for feature in inputs}]
    found = (
        None
        if options.layout == "wide"
        else next(filter(None, (find(table.columns, n) for n in usual)), None)
    )
    if found is None and (options.layout == "long" or options.levels is not None):
        raise value_error(
            "To read a long file, set `margin` to the column that tells a subject's two rows apart."
        )
    return found


def _sources(table: RawTable, inputs: Mapping[str, Any], long: bool) -> dict[str, tuple[str, int | None]]:
    """Each input's column in the file, and the margin from whose row it comes, if only from one."""

    def column(name: str) -> str | None:
        # Only case is forgiven: risk1 need not belong to the margin that risk_1 did.
        alike = [c for c in table.columns if c.casefold() == name.casefold() and c not in inputs]
        return name if name in table.columns else alike[0] if len(alike) == 1 else None

    sources: dict[str, tuple[str, int | None]] = {}
    for name in inputs:
        if found := column(name):
            sources[name] = found, None
        elif long and (found := column(_stem(name))):
            sources[name] = found, int(name[-1]) - 1
    if absent := [name for name in inputs if name not in sources]:
        split = not long and any(column(_stem(name)) for name in absent)
        raise value_error(
            "The model needs the columns {}, which the file lacks. It has {}.{}",
            listing(dict.fromkeys(map(_stem, absent)) if long else absent, 20),
            listing(table.columns, 20),
            Message(" If a subject has a row for each margin, set `margin`.") if split else "",
        )
    return sources


def _identifiers(table: RawTable, options: ReadOptions, taken: list[Any], long: bool) -> pd.Index:
    free = [name for name in table.columns if name not in taken]
    plainly = [name for name in free if is_identifier(name, table, 0)]
    names = options.ids or [name for name in plainly if plain(name) in ("id", "iid")][:1] or plainly[-1:]
    if names:
        return pd.Index(read_ids(table, names[0]), name=names[0])
    if long:
        raise value_error("To read a long file, set `id` to the column that names the subject.")
    return pd.Index(table.lines, name=table.unit)


def _margin_of_rows(parser: Parser, column: str, levels: Any, names: Names) -> Array:
    """0 or 1, in the model's order. The values' own order is never trusted, since it may not be the fit's."""

    def spelling(value: str) -> str:
        return value.strip().casefold().removesuffix(".0")

    cells = parser.cells(column)
    parser.table.refuse(column, cells == "", "is missing", "Every row must say which margin it belongs to.")
    values = np.array([spelling(cell) for cell in cells])
    known = [
        spelling(value if plain(stated) == plain(column) and value else name)
        for name in names or ()
        for stated, _, value in [name.partition(" = ")]
    ]
    order = [spelling(level) for level in levels] if levels else known
    margins = (
        "has no names for its margins"
        if names is None
        else "has {!r} as margin 1 and {!r} as margin 2".format(*names)
    )
    if not levels and not set(values) & set(known):
        raise value_error(
            "The model {}, which does not show what the values {} of {!r} stand for. Set `levels` to the values for "
            "margins 1 and 2, in that order.",
            margins,
            listing(pd.unique(cells)),
            column,
        )
    if order[0] == order[1]:
        raise value_error("`levels` must be two different values of {!r}.", column)
    if known and (order[0] == known[1] or order[1] == known[0]):
        raise value_error("The model {}, but `levels` gives the other order. Leave it out.", margins)
    unknown = ~np.isin(values, order)
    remedy = Message("The margins are {}. Correct it, or set `levels`.", listing(order))
    parser.table.refuse(column, unknown, f"holds {listing(pd.unique(cells[unknown]))}", remedy)
    return (values == order[1]).astype(int)


def _numbers(parser: Parser, column: str) -> Array:
    values = parser.feature(column)
    numbers = (values if kind_of(values) != "O" else parser.times(column)).astype(float)
    parser.table.refuse(column, np.isinf(numbers), "is infinite", "Correct it.")
    return numbers


def _labels(parser: Parser, column: str, levels: Levels) -> Array:
    """As text, spelled as the model spells its levels. A few rows may look like numbers where the fit's did not."""
    spelling = {text_of(level): str(level) for level in levels}
    for level in levels:
        if isinstance(level, bool):
            spelling |= dict.fromkeys((str(level).upper(), str(level).lower()), str(level))
    read = as_text(pd.Categorical(parser.feature(column, categorical=True, as_declared=False)))
    labels = [
        spelling.get(cell, spelling.get(value, value)) if value else np.nan
        for cell, value in zip(parser.cells(column), read, strict=True)
    ]
    return np.array(labels, dtype=object)


def _for_each_subject(subjects: Subjects, column: str, values: Array, side: int | None) -> Array:
    rows = subjects.rows
    if side is not None:
        return np.append(values, np.nan)[rows[:, side]]
    first, second = values[with_stand_ins(rows).T]
    absent = pd.isna(first) | pd.isna(second)
    if (differs := (first != second) & ~absent).any():
        raise ValueError(
            f"{column!r} differs between a subject's rows, in {subjects.where(differs)}, but the model takes one "
            "value for both margins. Correct it."
        )
    return np.where(absent, np.nan, first)


def _complete(subjects: Subjects, missing: str) -> Subjects:
    X = subjects.X
    lacking = X.isna().to_numpy().any(axis=1)
    if not lacking.any():
        return subjects
    gaps, lost = listing(X.columns[X.isna().any()]), X.index[lacking].tolist()
    named = f"{X.index.name!r} {listing(lost)}, in " if X.index.name != subjects.table.unit else ""
    who = private(named) + subjects.where(lacking)
    has_one_row = (subjects.rows[lacking] < 0).any()
    alone = " A subject with one row lacks the other margin's values." if has_one_row else ""
    if missing != "drop" or lacking.all():
        remedy = "" if lacking.all() else Message(", or set `missing` to 'drop' to drop the subjects")
        raise value_error("Values of {} are missing: {}.{} Fill them in{}.", gaps, who, alone, remedy)
    warn(
        f"Dropped {len(lost)} of {len(X)} subjects for missing values in {gaps}: " + who + f".{alone}",
        DataWarning,
    )
    return Subjects(X[~lacking], subjects.table, subjects.rows[~lacking], lost)
