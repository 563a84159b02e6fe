"""Semi-competing risks: one margin is death, which ends the follow-up of the other."""

import numpy as np

from .._common import MARGINS, Array
from .._messages import value_error
from .levels import rows_in_x
from .outcomes import Outcomes

_FEWEST_DEATHS = 10


def after_death(outcomes: Outcomes, death: int) -> Array:
    """The rows in which the other margin was followed, or had its event, after death."""
    other = 1 - death
    return (
        np.where(outcomes.events[other], outcomes.upper[other], outcomes.lower[other]) > outcomes.upper[death]
    )


def check_death(outcomes: Outcomes, death: int | None, rows: Array | None = None) -> None:
    """`outcomes` are those of `rows`."""
    if death is not None and (late := after_death(outcomes, death)).any():
        raise value_error(
            "With <terminal={}>, margin {} is death, but margin {} has a time or a bound after it in {}. End that "
            "margin's follow-up at death or at its last clear visit, or name the other margin as terminal.",
            death + 1,
            death + 1,
            2 - death,
            rows_in_x(late, rows),
        )


def ended_by_death(outcomes: Outcomes, death: int) -> Array:
    """The rows in which the other margin is censored at the very time of death."""
    other = 1 - death
    return outcomes.events[death] & ~outcomes.events[other] & (outcomes.lower[other] >= outcomes.lower[death])


def seeming_deaths(outcomes: Outcomes) -> list[int]:
    """The margins whose events have exact times, censor the other then, and are all but never followed by anything."""
    found = []
    for margin in () if outcomes.margins.single else MARGINS:
        first = outcomes.events[margin] & ~outcomes.events[1 - margin] & (outcomes.lower[1 - margin] > 0)
        censors = first & (outcomes.lower == outcomes.upper[margin]).all(axis=0)
        enough = censors.sum() >= max(_FEWEST_DEATHS, first.sum() / 2)
        final = after_death(outcomes, margin).sum() <= outcomes.events[margin].sum() / 100
        if enough and final and np.ptp(outcomes.upper[margin, censors]) > 0:
            found.append(margin)
    # One visit ends the follow-up of both margins too, but unlike competing risks it can find both events.
    one_visit = (
        len(found) == 2 and outcomes.events.all(axis=0).sum() > outcomes.events.any(axis=0).sum() / 100
    )
    return [] if one_visit else found


def selected_by_other(outcomes: Outcomes, margin: int) -> bool:
    """Whether this margin's own curve is biased if the times are dependent: as a gap time, or by the other's entry."""
    if outcomes.margins.gap == margin:
        return True
    own, other = outcomes.entry[margin], outcomes.entry[1 - margin]
    # A landmark that is common to all selects everyone alike, and so only says whom the curve describes.
    if np.ptp(other) == 0 and other[0] <= own.min():
        return False
    # Where the other event ends this follow-up, as death does, all who are at risk are free of it anyway.
    return bool((other > own).any() or after_death(outcomes, 1 - margin).any())


def first_events(outcomes: Outcomes, death: int) -> tuple[Array, Array]:
    """Each row's time until the other event, death or censoring, and which of these it was, as 1, 2 and 0."""
    other = 1 - death
    return outcomes.lower[other], np.select(
        [outcomes.events[other], ended_by_death(outcomes, death)], [1, 2], 0
    )


def is_exact(outcomes: Outcomes) -> Array:
    """For each margin, whether all its events have exact times."""
    return (~outcomes.events | (outcomes.lower == outcomes.upper)).all(axis=1)
