"""Columns whose names say that they identify subjects, and whose values repeat."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._common import Array, listing
from ..._messages import Message, Mistake, Suspicion, private
from ..outcomes import Outcomes
from ..table import Table
from .values import Naming

_PERSON = "subject|subj|patient|pat|participant|person|individual"
_SURELY = re.compile(rf"i?id|eid|usubjid|mrn|({_PERSON}|pt)(id|no|nr|num|number)")
# These name a person in one study, and a trial, a tissue or a 0/1 flag in the next.
_PERHAPS = re.compile(rf"{_PERSON}|pid|(study|case|record|sample)(id|no|nr|num|number)")
_LONGEST_NAME = 24
# With more rows than this for each value, a doubtful name may well be that of a trial or a batch.
_MOST_ROWS_EACH = 5


def bare(name: str) -> str:
    """A name's letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", name).casefold()


def may_identify_subjects(name: str) -> bool:
    return len(name) <= _LONGEST_NAME and bool(
        _SURELY.fullmatch(word := bare(name)) or _PERHAPS.fullmatch(word)
    )


def surely_identifies_subjects(name: str) -> bool:
    return _SURELY.fullmatch(bare(name)) is not None


def is_flag(name: str, values: Array) -> bool:
    """Whether an ID has just two values in many rows, as when it stands for iron deficiency."""
    if bare(name) not in ("id", "iid") or len(values) <= 2 * _MOST_ROWS_EACH:
        return False
    return len(pd.factorize(values)[1]) == 2


def repeats(name: str, values: Array) -> Array:
    """For a column that `may_identify_subjects`, a mask of the rows whose subject has others, if it does."""
    codes, distinct = pd.factorize(values)
    fewest = 2 if surely_identifies_subjects(name) else max(20, len(values) / 20)
    fractions = values.dtype.kind == "f" and (distinct % 1 != 0).any()
    if len(distinct) < fewest or fractions or is_flag(name, values):
        return np.zeros(len(values), dtype=bool)
    return (codes >= 0) & (np.bincount(codes[codes >= 0])[codes] > 1)


def surely_repeats(name: str, values: Array) -> bool:
    """For a column that `repeats`, whether there is no doubt that its values are subjects."""
    return surely_identifies_subjects(name) or len(values) <= _MOST_ROWS_EACH * len(pd.unique(values))


def repeats_text(name: str, values: Array, repeated: Array, where: str) -> str:
    shown = listing(int(v) if isinstance(v, float) else v for v in pd.unique(values[repeated]).tolist())
    return Message(
        "{!r} seems to identify subjects, but it repeats{} in {}: {} rows hold {} subjects. Each row counts as "
        "another person, so standard errors would be too small. Keep one row for each subject, or give the column "
        "<to the fit as `cluster` (--cluster in the command)|as --cluster> to allow for the repeats. ",
        name,
        private(f" {shown},"),
        where,
        len(values),
        len(pd.unique(values)),
    )


def repeated_identifiers(
    table: Table, wanted: Array, rows: Array | slice, outcomes: Outcomes, naming: Naming
) -> Iterator[Suspicion]:
    """Also of columns that no formula reads, since the rows are repeats all the same."""
    names = table.names.tolist() if table.has_names else []
    # Nearly all markers end in a digit, and no identifier's name does.
    for name in (name for name in names if not name[-1:].isdigit() and may_identify_subjects(name)):
        values = table.raw_values(table.positions(name, "X")[0])[rows]
        if (repeated := repeats(name, values)).any() and not _resampled(table, rows, outcomes, values):
            text = repeats_text(name, values, repeated, naming.where(repeated))
            yield (Mistake if surely_repeats(name, values) else Suspicion)(
                "{}If the rows are different people, drop the column.", text, kind=("repeats", name)
            )


def _resampled(table: Table, rows: Array | slice, outcomes: Outcomes, values: Array) -> bool:
    """Whether each subject's rows are copies of one row, with its label in the index too, as in a bootstrap."""
    if table.index is None:
        return False
    subjects = pd.factorize(values)[0]
    copies = np.column_stack([subjects, table.index[rows].factorize()[0], *outcomes.lower, *outcomes.upper])
    return len(np.unique(copies[subjects >= 0], axis=0)) == subjects.max() + 1
