"""One margin's columns to checked bounds, for each way of writing a censored time."""

import numpy as np

from ..._common import Array, listing, warn
from ...exceptions import DataWarning
from .columns import Column, Where, as_events, as_times, refuse
from .normal_form import Margin

_UNOBSERVED = "Fill it in, or leave both missing if this margin was not observed."


def from_bounds(lower: Column, upper: Column, entry: Column | None, where: Where) -> Margin:
    """A missing lower bound is 0 and a missing upper one is inf."""
    low, high = as_times(lower, where), as_times(upper, where)
    return _checked(Column(lower.name, low), Column(upper.name, high), entry, where)


def from_events(time: Column, event: Column, entry: Column | None, where: Where) -> Margin:
    """Exact where the event was seen, otherwise right-censored."""
    times, events = as_times(time, where), as_events(event, where)
    no_time, no_event = np.isnan(times), np.isnan(events)
    refuse(no_time & ~no_event, where, f"{time.name!r} is missing but {event.name!r} is not", _UNOBSERVED)
    refuse(no_event & ~no_time, where, f"{event.name!r} is missing but {time.name!r} is not", _UNOBSERVED)
    high = np.where(events == 1, times, np.inf)
    return _checked(Column(time.name, times), Column(time.name, high), entry, where)


def from_codes(first: Column, second: Column, status: Column, entry: Column | None, where: Where) -> Margin:
    """The R layout. `status` holds trimmed upper-case codes, and `second` counts only for intervals."""
    codes = status.values
    unknown = ~np.isin(codes, ["U", "R", "L", "I", ""])
    refuse(
        unknown,
        where,
        f"{status.name!r} has the unknown status code {listing(np.unique(codes[unknown]))}",
        "The codes are U (exact), R (right-censored), L (left-censored) and I (interval).",
    )
    start, end = as_times(first, where), as_times(second, where)
    no_start, no_end = np.isnan(start), np.isnan(end)
    interval, one_time = codes == "I", np.isin(codes, ["U", "R", "L"])
    refuse(
        (codes == "") & ~(no_start & no_end),
        where,
        f"{status.name!r} is missing but the time is not",
        _UNOBSERVED,
    )
    refuse(one_time & no_start, where, f"{first.name!r} is missing but {status.name!r} is not", _UNOBSERVED)
    refuse(
        interval & no_end,
        where,
        f"{status.name!r} is I (interval) but {second.name!r} is missing",
        "Give the interval's end, or write R if the event had not happened by the last visit.",
    )
    refuse(
        (codes == "L") & ((start == 0) | np.isinf(start)),
        where,
        f"{status.name!r} is L (before {first.name!r}) but {first.name!r} is 0 or infinite",
        f"Put the time of the first visit in {first.name!r}.",
    )
    placeholder = no_end | (end == start) | (end == 0) | np.isinf(end)
    if (unused := one_time & ~placeholder).any():
        warn(
            f"{second.name!r} is ignored in {where(unused)}, where {status.name!r} is U, R or L. "
            f"If the event lies between {first.name!r} and {second.name!r}, the code must be I.",
            DataWarning,
        )
    low = np.where(codes == "L", 0.0, start)
    high = np.select([interval, codes == "R"], [end, np.inf], start)
    return _checked(Column(first.name, low), Column(first.name, high), entry, where, second.name)


def _checked(
    lower: Column, upper: Column, entry: Column | None, where: Where, end_name: object = None
) -> Margin:
    low = np.where(np.isnan(lower.values), 0.0, lower.values)
    high = np.where(np.isnan(upper.values), np.inf, upper.values)
    refuse(
        np.isinf(low),
        where,
        f"{lower.name!r} is infinite",
        "For an event that was never seen, give the last time at which the subject was free of it.",
    )
    refuse(
        low > high,
        where,
        f"{lower.name!r} is greater than {end_name or upper.name!r}",
        "A lower bound cannot exceed its upper bound. For a right-censored time leave the upper one missing.",
    )
    refuse(
        high == 0,
        where,
        f"{upper.name!r} puts an event at time 0",
        "Event times must be positive. If it happened before the first visit, make it left-censored there.",
    )
    return Margin(low, high, None if entry is None else _entry_times(entry, low, high, where))


def _entry_times(entry: Column, low: Array, high: Array, where: Where) -> Array:
    times = as_times(entry, where)
    missing = np.isnan(times)
    observed = (low > 0) | np.isfinite(high)
    refuse(missing & observed, where, f"{entry.name!r} is missing", "Write 0 where entry was not delayed.")
    times[missing] = 0.0
    refuse(
        times >= high,
        where,
        f"{entry.name!r} is at or after the event time or its upper bound",
        "A subject must enter before the event. Count entry on the same clock as the event times.",
    )
    return times
