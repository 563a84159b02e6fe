"""Deaths that end a margin's follow-up before its event: their flags, and what does not go with them."""

from collections.abc import Hashable, Iterable
from math import lgamma, log
from typing import Any

import numpy as np
import pandas as pd

from ..._common import Array, listing
from ..._messages import Message, value_error
from ..gap_times import with_gap_times
from ..margins import Margins
from .columns import EVENT_WORDS, Column, as_codes, plain
from .events import says_censored
from .normal_form import DEATH_FIELDS, Margin

DEATH_ROLES = (*DEATH_FIELDS, "competing")
_DEATH_NAMES = ("died", "dead", "death", "status")
_MOST_CODES = 8


def with_deaths(margin: Margin, died: Column | None) -> Margin:
    """The margin with its checked flags. A flag may be missing where it would not count."""
    if died is None:
        return margin
    codes = as_codes(died)
    died.refuse(
        ~np.isin(codes, list(EVENT_WORDS)),
        f"has the codes {listing(np.unique(codes[codes != '']))}, with an unknown one",
        Message(
            "Write 1, true or yes for a death, and 0, false or no otherwise. If the events' own column has a code "
            "for death, give that as `competing_code` instead."
        ),
    )
    if says_censored(died.name):
        raise value_error(
            "By its name, {!r} may be 1 for those who did not die. Make it 1 for a death, and name it so.",
            died.name,
        )
    if (between := (margin.lower < margin.upper) & np.isfinite(margin.upper)).any():
        raise value_error(
            "Competing deaths need exact event times, but the time is left- or interval-censored in {}. A death "
            "between two visits hides an event, and the time of death is not that of the last visit. Leave the "
            "deaths out of <y|the target, with --drop>. The curves are then net ones, as if nobody died.",
            died.where(between),
        )
    died.refuse(
        (codes == "") & margin.censored,
        "is missing",
        "Write 1 if death ended the follow-up, and 0 if it ended otherwise.",
    )
    flags = np.isin(codes, [word for word, value in EVENT_WORDS.items() if value == 1])
    return margin._replace(died=np.where(codes == "", np.nan, flags))


def repeats_deaths(column: pd.Series, margin: Margin) -> bool:
    """Whether a few codes tell the deaths from the other censored rows, and not by chance.

    The rows with an event are no guide, since a column of deaths may count the later ones or not.
    """
    if margin.died is None:
        return False
    values = pd.factorize(column)[0]
    dead, alive = (values[margin.censored & (margin.died == flag) & (values >= 0)] for flag in (1, 0))
    if not (len(dead) and len(alive)) or values.max() >= _MOST_CODES or np.isin(dead, alive).any():
        return False
    log_arrangements = lgamma(len(dead) + len(alive) + 1) - lgamma(len(dead) + 1) - lgamma(len(alive) + 1)
    return log_arrangements > log(1e5) + values.max() * log(2) or plain(column.name) in _DEATH_NAMES


def features_that_repeat_deaths(X: pd.DataFrame, y: Array) -> list[Any]:
    """Where a subject has one row."""
    found = []
    for v, field in enumerate(DEATH_FIELDS, 1):
        if field in (y.dtype.names or ()):
            entry = y[f"entry{v}"] if "entry1" in (y.dtype.names or ()) else None
            margin = Margin(y[f"lower{v}"], y[f"upper{v}"], entry, y[field])
            found += [name for name in X if repeats_deaths(X[name], margin)]
    return list(dict.fromkeys(found))


def refuse_unused_deaths(features: Iterable[Hashable]) -> None:
    """In a long table."""
    if named := [name for name in features if plain(name) in DEATH_ROLES]:
        raise value_error(
            "By name, {} would mark deaths, which are no feature. A long table has one such column: give it as "
            "`competing`, and list any other in `drop`.",
            listing(named),
        )


def refuse_episodes_after_death(subjects: Column, y: Array) -> None:
    """A subject's flag on all its start-stop rows would count one death several times."""
    if "competing1" in (y.dtype.names or ()):
        last = pd.Series(y["lower1"]).groupby(pd.factorize(subjects.values)[0]).transform("max").to_numpy()
        subjects.refuse(
            (y["competing1"] == 1) & (y["lower1"] < last),
            "has a later start-stop row after its death",
            "Mark a death only in the row that it ends.",
        )


def with_order(y: Array, gap_times: Any) -> Array:
    """As `with_gap_times`, but gap times do not go with competing deaths."""
    if "competing1" not in (y.dtype.names or ()):
        return with_gap_times(y, gap_times)
    cause = (
        "The chance of an event before death needs one clock for both, but a gap time starts anew at the other "
        "margin's event."
    )
    if not isinstance(gap_times, bool) and gap_times in (1, 2, "margin1", "margin2"):
        raise value_error(
            "<gap_times> does not go with competing deaths. {} Add the two times, or leave the deaths out.",
            cause,
        )
    y = with_gap_times(y, gap_times)
    if (later := Margins.of(y).gap) is not None:
        raise value_error(
            "Margin {} seems to be a gap time, which does not go with competing deaths. {} Add the two times, or "
            "leave the deaths out. If both times do count from one origin, set <gap_times=False|--gap-times no>.",
            later + 1,
            cause,
        )
    return y
