"""One margin's columns to checked bounds, for each way of writing a censored time."""

import numpy as np

from ..._common import Array, listing, warn
from ..._messages import Message
from ...exceptions import DataWarning
from .columns import Column, as_events, as_times
from .normal_form import Margin

_UNOBSERVED = "Fill it in, or leave both missing if this margin was not observed."
LAST_FOLLOW_UP = "A censored time needs the last follow-up at which the event had not happened. Fill that in."


def from_bounds(lower: Column, upper: Column, entry: Column | None) -> Margin:
    """A missing lower bound is 0 and a missing upper one is inf."""
    return _checked(as_times(lower), as_times(upper), lower, upper, entry)


def from_events(time: Column, event: Column, entry: Column | None) -> Margin:
    """Exact where the event was seen, otherwise right-censored."""
    times, events = as_times(time), as_events(event)
    no_time, no_event = np.isnan(times), np.isnan(events)
    time.refuse(no_time & (events == 0), f"is missing but {event.name!r} is not", LAST_FOLLOW_UP)
    time.refuse(no_time & ~no_event, f"is missing but {event.name!r} is not", _UNOBSERVED)
    event.refuse(no_event & ~no_time, f"is missing but {time.name!r} is not", _UNOBSERVED)
    return _checked(times, np.where(events == 1, times, np.inf), time, time, entry)


def from_codes(first: Column, second: Column, status: Column, entry: Column | None) -> Margin:
    """The R layout. `status` holds trimmed upper-case codes, and `second` counts only for intervals."""
    codes = status.values
    unknown = ~np.isin(codes, ["U", "R", "L", "I", ""])
    status.refuse(
        unknown,
        f"has the unknown status code {listing(np.unique(codes[unknown]))}",
        "The codes are U (exact), R (right-censored), L (left-censored) and I (interval), or else 1 and 0 alone.",
    )
    start, end = as_times(first), as_times(second)
    no_start, no_end = np.isnan(start), np.isnan(end)
    interval, one_time = codes == "I", np.isin(codes, ["U", "R", "L"])
    status.refuse((codes == "") & ~(no_start & no_end), "is missing but the time is not", _UNOBSERVED)
    first.refuse((codes == "R") & no_start, f"is missing but {status.name!r} is not", LAST_FOLLOW_UP)
    first.refuse(one_time & no_start, f"is missing but {status.name!r} is not", _UNOBSERVED)
    status.refuse(
        interval & no_end,
        f"is I (interval) but {second.name!r} is missing",
        "Give the interval's end, or write R if the event had not happened by the last visit.",
    )
    status.refuse(
        (codes == "L") & ((start == 0) | np.isinf(start)),
        f"is L (before {first.name!r}) but {first.name!r} is 0 or infinite",
        f"Put the time of the first visit in {first.name!r}.",
    )
    placeholder = no_end | (end == start) | (end == 0) | np.isinf(end)
    if (unused := one_time & ~placeholder).any():
        warn(
            Message(
                "{!r} is ignored in {}, where {!r} is U, R or L. ",
                second.name,
                second.where(unused),
                status.name,
            )
            + f"If the event lies between {first.name!r} and {second.name!r}, the code must be I.",
            DataWarning,
        )
    low = np.where(codes == "L", 0.0, start)
    high = np.select([interval, codes == "R"], [end, np.inf], start)
    return _checked(low, high, first, first, entry, second.name)


def _checked(
    low: Array, high: Array, lower: Column, upper: Column, entry: Column | None, end_name: object = None
) -> Margin:
    """The bounds, which came from the columns `lower` and `upper`, without NaN."""
    low, high = np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), np.inf, high)
    lower.refuse(
        np.isinf(low),
        "is infinite",
        "For an event that was never seen, give the last time at which the subject was free of it.",
    )
    lower.refuse(
        low > high,
        f"is greater than {end_name or upper.name!r}",
        "A lower bound cannot exceed its upper bound. For a right-censored time leave the upper one missing.",
    )
    upper.refuse(
        high == 0,
        "puts an event at time 0",
        "Event times must be positive. If it happened before the first visit, make it left-censored there.",
    )
    return Margin(low, high, None if entry is None else _entry_times(entry, low, high))


def _entry_times(entry: Column, low: Array, high: Array) -> Array:
    times = as_times(entry)
    missing = np.isnan(times)
    observed = (low > 0) | np.isfinite(high)
    entry.refuse(missing & observed, "is missing", "Write 0 where entry was not delayed.")
    times[missing] = 0.0
    entry.refuse(
        times >= high,
        "is at or after the event time or its upper bound",
        "A subject must enter before the event. Count entry on the same clock as the event times.",
    )
    return times
