"""The columns that identify rows: the one that becomes the index, and those that must not be features."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array, listing
from .._data.audit.identifiers import (
    bare,
    is_flag,
    may_identify_subjects,
    repeats,
    repeats_text,
    surely_repeats,
)
from .._messages import Message, Mistake, Suspicion
from ._tables.cells import is_free_text
from ._tables.table import MISSING, ROW_NAMES, RawTable, as_text, kind_of

_IDENTIFIER = re.compile(
    r"[ifp]?id|eid|u?subjid|(subject|patient|pat|participant|person|sample|record)(id|no|nr|num|number)"
)
# "id" only as a word of its own: study_id and StudyID, but not lipid.
_IDENTIFIER_IF_DISTINCT = re.compile(
    r"(?i:.*[\W_]id|id[\W_].*|subject|patient|participant|person|sample|mrn|obs|index)|.*[a-z]I[Dd]"
)
# Below this many subjects, a true feature may well have no value twice.
_ENOUGH_SUBJECTS = 20


def family_column(names: Iterable[str]) -> str | None:
    """PLINK's family identifier, within which an IID is unique."""
    return next((name for name in names if len(name) < 6 and bare(name) == "fid"), None)


def read_ids(table: RawTable, name: str) -> Array:
    """Identifiers as they are written, since 007 and 7 are different people."""
    ids = as_text(table.columns[name])
    absent = np.array([cell in MISSING for cell in ids])
    table.refuse(name, absent, "is missing", "Every row needs its subject's identifier.")
    return ids


def holds_flag(table: RawTable, name: str) -> bool:
    """Beside a family's identifier, two values may well number its members."""
    if not table.columns.readable(name) or family_column(table.columns):
        return False
    cells = as_text(table.columns[name])
    return is_flag(name, cells[[cell not in MISSING for cell in cells]])


def wide_index(table: RawTable, names: Sequence[str], with_family: bool) -> pd.Index:
    """One identifier, or the family's and the person's. An IID that repeats is taken with its FID."""
    index = pd.Index(read_ids(table, names[-1]), name=names[-1])
    family = (
        family_column(table.columns)
        if bare(names[-1]) == "iid" and (with_family or not index.is_unique)
        else None
    )
    if family := names[0] if len(names) == 2 else family:
        index = pd.MultiIndex.from_arrays([read_ids(table, family), index], names=[family, names[-1]])
    repeated = index.duplicated(keep=False)
    remedy = Message(
        "In this layout a subject has one row. Remove the repeats, set `id` to another column, or give this one "
        "<to the fit as `cluster` (--cluster in the command)|as --cluster> and not as `id`, to allow for them."
    )
    table.refuse(names[-1], repeated, f"repeats {listing(index[repeated].unique())}", remedy)
    return index


def repeated_subjects(table: RawTable, names: Iterable[str]) -> Iterator[Suspicion]:
    """In the wide layout, where each row is taken for another person. A name that leaves doubt draws a warning."""
    family = family_column(table.columns)
    for name in (name for name in names if not name[-1:].isdigit() and may_identify_subjects(name)):
        # Beside FID, PID is the father.
        if not table.columns.readable(name) or (family and bare(name) == "pid"):
            continue
        cells = as_text(table.columns[name])
        if any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in cells[:100]):
            continue  # a measurement
        values = cells if not family or bare(name) != "iid" else as_text(table.columns[family]) + " " + cells
        values = np.where([cell in MISSING for cell in cells], np.array(None), values)
        if (repeated := repeats(name, values)).any():
            remedy = Message(
                "<To keep it in X for that, list it in `categorical`. |>If the rows are different people, "
                "list it in `drop`."
            )
            text = repeats_text(name, values, repeated, table.where(repeated))
            yield (Mistake if surely_repeats(name, values) else Suspicion)(
                "{}{}", text, remedy, kind=("repeats", name)
            )


def is_identifier(name: str, table: RawTable, n_subjects: int) -> bool:
    """Whether a column plainly labels rows, and so must not be a feature."""
    if name == ROW_NAMES or (not name[-1].isdigit() and _IDENTIFIER.fullmatch(bare(name))):
        return not holds_flag(table, name)
    if n_subjects < _ENOUGH_SUBJECTS or not table.columns.readable(name):
        return False
    values = table.columns[name]
    if kind_of(values) in "bmM" or (kind_of(values) != "O" and not _may_count(values, n_subjects)):
        return False
    cells = as_text(values)
    if len(set(cells)) < n_subjects:
        return False
    if all(cell.isdecimal() for cell in cells):
        numbers = [int(cell) for cell in cells]
        counts_rows = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
        return counts_rows or _IDENTIFIER_IF_DISTINCT.fullmatch(name) is not None
    return kind_of(values) == "O" and is_free_text(cells[:200])


def _may_count(numbers: Any, n_subjects: int) -> bool:
    """A glance that spares most numeric columns their conversion to text."""
    return float(numbers[0]).is_integer() and numbers.max() >= n_subjects - 1
