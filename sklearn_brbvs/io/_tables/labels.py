"""What a column of labelled numbers means: a measurement with codes, a factor, or events."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, listing, warn
from ..._messages import Message, private, value_error
from ...exceptions import DataWarning
from .table import LEAVE_OUT, Labelled, RawTable, text_of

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
