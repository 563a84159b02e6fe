"""Semi-competing risks: one margin is death, which ends the follow-up of the other."""

import numpy as np

from .._common import MARGINS, Array
from .._messages import value_error
from .levels import rows_in_x
from .times import Times

_FEWEST_DEATHS = 10


def after_death(times: Times, terminal: int) -> Array:
    """The rows in which the other margin was followed, or had its event, after death."""
    other = 1 - terminal
    return np.where(times.events[other], times.upper[other], times.lower[other]) > times.upper[terminal]


def check_terminal(times: Times, terminal: int | None, rows: Array | None = None) -> None:
    """`times` are those of `rows`."""
    if terminal is not None and (late := after_death(times, terminal)).any():
        raise value_error(
            "With <terminal={}>, margin {} is death, but margin {} has a time or a bound after it in {}. End that "
            "margin's follow-up at death or at its last clear visit, or name the other margin as terminal.",
            terminal + 1,
            terminal + 1,
            2 - terminal,
            rows_in_x(late, rows),
        )


def ended_by_death(times: Times, terminal: int) -> Array:
    """The rows in which the other margin is censored at the very time of death."""
    other = 1 - terminal
    return times.events[terminal] & ~times.events[other] & (times.lower[other] >= times.lower[terminal])


def seeming_deaths(times: Times) -> list[int]:
    """The margins whose events have exact times, censor the other then, and are all but never followed by anything."""
    found = []
    for margin in MARGINS:
        first = times.events[margin] & ~times.events[1 - margin] & (times.lower[1 - margin] > 0)
        censors = first & (times.lower == times.upper[margin]).all(axis=0)
        if censors.sum() >= max(_FEWEST_DEATHS, first.sum() / 2) and np.ptp(times.upper[margin, censors]) > 0:
            found += [margin] * bool(after_death(times, margin).sum() <= times.events[margin].sum() / 100)
    # One visit ends the follow-up of both margins too, but unlike competing risks it can find both events.
    one_visit = len(found) == 2 and times.events.all(axis=0).sum() > times.events.any(axis=0).sum() / 100
    return [] if one_visit else found


def selected_by_other(times: Times, margin: int) -> bool:
    """Whether the other margin's delayed entry biases this margin's own curve, if the two times are dependent."""
    own, other = times.entry[margin], times.entry[1 - margin]
    # A landmark that is common to all selects everyone alike, and so only says whom the curve describes.
    if np.ptp(other) == 0 and other[0] <= own.min():
        return False
    # Where the other event ends this follow-up, as death does, all who are at risk are free of it anyway.
    return bool((other > own).any() or after_death(times, 1 - margin).any())


def first_events(times: Times, terminal: int) -> tuple[Array, Array]:
    """Each row's time until the other event, death or censoring, and which of these it was, as 1, 2 and 0."""
    other = 1 - terminal
    return times.lower[other], np.select([times.events[other], ended_by_death(times, terminal)], [1, 2], 0)


def is_exact(times: Times) -> Array:
    """For each margin, whether all its events have exact times."""
    return (~times.events | (times.lower == times.upper)).all(axis=1)
