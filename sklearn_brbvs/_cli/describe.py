"""`brbvs describe`: what was read from a file, without a fit."""

from typing import Any

import numpy as np
import pandas as pd

from .._common import listing
from .._data.target import censoring_table
from .._data.target.columns import is_cnsr
from .._data.target.normal_form import KIND_NAMES
from .._present.summary import Section, Summary
from .._report.analysis import described
from ..io._reading import Reading
from ..io._target import is_long
from . import output
from .console import Console
from .flags import Options
from .inputs import Data, read_file
from .output import Result

_MOST_SHOWN = 60


def run(options: Options, console: Console) -> Result:
    """Without a flag for missing values no feature is needed, so that gaps are counted and stop nothing."""
    console.echoes, console.foretells = False, options.get("audit") != "warn"
    dropping = options.get("missing") == "drop"
    reading = read_file(
        options | {"audit": "warn"}, lambda names, long: names if dropping else (), surveying=True
    )
    outcomes = described(
        reading.y, reading.clusters, options.get("terminal", "auto"), options.get("margin_names")
    )
    table, facts, margins = reading.table, output.data_facts(Data.of(reading), outcomes), outcomes.margins
    single = margins.single
    layout = "long" if is_long(reading.roles) else "wide"
    columns = pd.DataFrame(
        [_column(reading, name, console, options) for name in table.columns],
        columns=["column", "role", "type", "missing", "values"],
    )
    findings = [*console.shown, *map(console.worded, reading.problems)]
    if len(gaps := columns["column"][columns["missing"] > 0]):
        findings.append(
            f"Values of {listing(gaps)} are missing. A model that reads these columns needs --missing drop, or "
            "values filled in."
        )
    censoring = censoring_table(reading.y).rename(index=KIND_NAMES, columns=KIND_NAMES)
    shape = "a single outcome" if single else f"{layout} layout"
    head = f"File: {table.form}; {len(table.lines):,} rows and {len(columns):,} columns; {shape}"
    sections: list[Section] = [
        ("", f"{head}\n{output.data_text(facts, options)}"),
        ("Columns", _shown(columns)),
    ]
    if len(columns) > _MOST_SHOWN:
        sections.append(
            ("", f"Of the features, only the first {_MOST_SHOWN} are shown. --json lists them all.")
        )
    sections += [
        (
            "Rows by censoring" if single else "Subjects by censoring: margin 1 down, margin 2 across",
            censoring.rename_axis("").reset_index(),
        ),
        ("Findings", "\n".join(f"- {finding}" for finding in findings) or "Nothing looks wrong."),
    ]
    patterns = [
        {"margin1": first, **({} if single else {"margin2": second}), "n_subjects": count}
        for (first, second), count in censoring.stack().items()
        if count
    ]
    content = {"format": table.form, "layout": layout, "n_rows": len(table.lines), "data": facts}
    content |= {"columns": columns, "censoring": patterns, "findings": findings}
    return Result(str(Summary(f"Contents of {options['file']}", sections, about=margins)), content)


def _shown(columns: pd.DataFrame) -> pd.DataFrame:
    features = columns["role"].str.startswith("feature")
    shown = columns[~features | (features.cumsum() <= _MOST_SHOWN)]
    return shown.assign(missing=[f"{count:,}" if count else "" for count in shown["missing"]])


def _column(
    reading: Reading, name: str, console: Console, options: Options
) -> tuple[str, str, str, int, str]:
    """A column's name, role, type, number of gaps and values."""
    if name in reading.left_out:
        return name, "left out", "", 0, console.worded(reading.left_out[name])
    if roles := [role for role, column in reading.roles.items() if column == name]:
        kind, _, values = _contents(reading.target[roles[0]]) if roles[0] in reading.target else ("", 0, "")
        event_code, deaths = options.get("event_code"), options.get("competing_code")
        if roles[0].startswith("event") and (event_code is not None or is_cnsr(name)):
            values += f"; {0 if event_code is None else event_code} is the event"
        if roles[0].startswith("event") and deaths:
            values += f"; {' or '.join(deaths)} is death"
        return name, ", ".join(roles), kind.replace("factor", "code"), 0, values
    if name in reading.X:
        return name, "feature", *_contents(reading.features[name])
    if f"{name}_1" in reading.X:
        return name, "feature, by margin", *_contents(reading.features[name])
    return name, "left out", "", 0, "it repeats the censoring"


def _contents(column: Any) -> tuple[str, int, str]:
    values = pd.Series(column)
    known = values[values.notna() & (values.astype(object) != "")]
    gaps = len(values) - len(known)
    if known.empty:
        return "empty", gaps, ""
    if values.dtype.kind in "fiu" and known.nunique() > 3:
        low, middle, high = np.min(known), np.median(known), np.max(known)
        return "number", gaps, f"{low:.6g} to {high:.6g}; median {middle:.6g}"
    counts = known.value_counts(sort=False).sort_index()
    if len(counts) > 12:
        return "factor", gaps, f"{len(counts):,} distinct, such as {listing(known.unique()[:2])}"
    numeric = values.dtype.kind in "fiu"
    shown = ", ".join(
        f"{value:{'g' if numeric else ''}} ({count:,})" for value, count in counts.items() if count
    )
    return "number" if numeric else "factor", gaps, shown
