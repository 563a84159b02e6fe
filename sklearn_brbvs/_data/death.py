"""Death: finding the margin that is death, and the outcomes from which its hazards are fitted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import is_auto
from .._common import MARGINS, Array, warn
from .._messages import Mistake, Suspicion, value_error
from ..exceptions import DataWarning
from .levels import rows_in_x
from .margins import Margins
from .outcomes import Outcomes, outcomes_of

_FEWEST = 5  # rows that make a pattern
_SURE = 20  # rows that all fall one way, which between times that run side by side has a chance of one in a million
_SLIPS = 0.05  # of the deaths, the share after which a stray time may stand
_SOON = 0.1  # of the follow-up
_HARMLESS = 0.01  # of the rows. Unseen deaths move a risk by less than their share
_FASTER = 2  # times the rate of dying first, since some of the lost have had the event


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


def declared_outcomes(target: Array, terminal: Any = "auto", margin_names: Any = None) -> Outcomes:
    """From a checked target, and what the user has said of its margins. It warns of a death that is in doubt."""
    outcomes = outcomes_of(target)
    if is_auto(terminal):
        outcomes = replace(outcomes, margins=read_death(outcomes))
        for doubt in doubtful_deaths(outcomes):
            warn(doubt, DataWarning)
    outcomes = replace(outcomes, margins=outcomes.margins.declared(terminal, margin_names))
    for doubt in unseen_deaths(outcomes):
        warn(doubt, DataWarning)
    return outcomes


def read_death(outcomes: Outcomes) -> Margins:
    """With the margin that is death beyond doubt, unless that has been read before."""
    for death, ties in _like_death(outcomes):
        other, deaths = 1 - death, outcomes.events[death]
        # A death between visits leaves no tie, but those who die event-free do so while others are still seen.
        among_visits = deaths & ~outcomes.events[other] & (outcomes.last[death] < outcomes.last[other].max())
        seen = max(ties, among_visits.sum() // _FEWEST)
        if (seen >= _FEWEST or (seen and deaths.sum() >= _SURE)) and not after_death(outcomes, death).any():
            return replace(outcomes.margins, death=death)
    return outcomes.margins


def doubtful_deaths(outcomes: Outcomes, rows: Array | None = None) -> Iterator[Suspicion]:
    """Of a margin that looks like death, but that `read_death` could not settle. `outcomes` are those of `rows`."""
    for death, ties in _like_death(outcomes):
        late = after_death(outcomes, death)
        if ties >= (2 * _FEWEST if late.any() else 2):
            opening = f"Margin {death + 1} looks like death, since margin {2 - death} is censored at its events. But "
            if late.any():
                yield Mistake(
                    "{}that goes on after them in {}. If it is death, correct those rows and set <terminal={}>. If it "
                    "is not, set <terminal=None|--terminal no>.",
                    opening,
                    rows_in_x(late, rows),
                    death + 1,
                )
            else:
                yield Suspicion(
                    "{}such rows are too few to tell. If it is death, set <terminal={}>. If it is not, set "
                    "<terminal=None|--terminal no>.",
                    opening,
                    death + 1,
                )


def _like_death(outcomes: Outcomes) -> Iterator[tuple[int, int]]:
    """A margin that has exact times, goes on after the other's events, and all but never lets the other go on.

    With it comes the number of different times at which it censors the other.
    """
    margins = outcomes.margins
    if (
        margins.single
        or margins.unordered
        or margins.competing
        or (margins.death, margins.gap) != (None, None)
    ):
        return
    for death in MARGINS:
        goes_on, late = after_death(outcomes, 1 - death).sum(), after_death(outcomes, death).sum()
        final = late <= _SLIPS * min(outcomes.events[death].sum(), goes_on)
        if final and goes_on > 1 and _mostly_exact(outcomes, death):
            yield death, len(np.unique(outcomes.upper[death, _censors(outcomes, death)]))


def _mostly_exact(outcomes: Outcomes, margin: int) -> bool:
    events = outcomes.events[margin]
    return bool((outcomes.lower < outcomes.upper)[margin, events].sum() <= _SLIPS * events.sum())


def _censors(outcomes: Outcomes, margin: int) -> Array:
    """The rows in which this margin's exact time is also the other's censored one."""
    return ~outcomes.events[1 - margin] & (outcomes.lower == outcomes.upper[margin]).all(axis=0)


def unseen_deaths(outcomes: Outcomes) -> Iterator[Suspicion]:
    """Of an illness that has exact times, but is censored at the last visit, so that no death seems to come first.

    A loss that has nothing to do with death does no harm. Those lost then die, at first, no faster than those followed.
    """
    if (death := outcomes.margins.death) is None or not is_exact(outcomes).all():
        return
    illness, entry = 1 - death, outcomes.entry.max(axis=0)
    ends, first = outcomes.lower[illness], outcomes.died_first(illness) & (outcomes.lower[illness] > entry)
    if not (followed := ends > entry).any():
        return
    lost = followed & ~outcomes.events[illness] & (ends < outcomes.last[death])
    window = _SOON * np.quantile((ends - entry)[followed], 0.9)
    until = np.minimum(outcomes.last[death], np.minimum(ends + window, ends.max()))[lost]
    n_soon = (outcomes.upper[death, lost] <= until).sum()
    times = np.sort(ends[first])
    at_risk = np.searchsorted(np.sort(entry[followed]), times) - np.searchsorted(
        np.sort(ends[followed]), times
    )
    hazard = np.append(0, np.cumsum(1 / at_risk))
    expected = np.sum(
        hazard[np.searchsorted(times, until, "right")] - hazard[np.searchsorted(times, ends[lost], "right")]
    )
    if n_soon - _FASTER * expected >= max(_FEWEST + 3 * np.sqrt(expected), _HARMLESS * followed.sum()):
        yield Suspicion(
            "Margin {} has exact times, but in {} rows it is censored shortly before a death, as at a last visit. "
            "Those deaths count as censoring, so observed risks, Gray's test and scores overstate the risk, and a "
            "model's risks rest on the copula. If those patients died without the event, censor it at death. If it is "
            "found only at visits, give each event as the interval between two visits.",
            illness + 1,
            n_soon,
        )


def sees_deaths_first(outcomes: Outcomes) -> bool:
    """Whether it is known who died without the event. Between visits, a death may hide one."""
    return bool(is_exact(outcomes).all()) and not any(unseen_deaths(outcomes))


def end_each_other(outcomes: Outcomes) -> bool:
    """Whether the margins are competing risks. One visit ends both too, but it can find both events."""
    either, both = (rows.sum() for rows in (outcomes.events.any(axis=0), outcomes.events.all(axis=0)))
    late = sum(after_death(outcomes, margin).sum() for margin in MARGINS)
    ties = min(len(np.unique(outcomes.upper[v, _censors(outcomes, v)])) for v in MARGINS)
    return bool(ties >= _FEWEST and both + late <= either / 100)


def cause_specific(outcomes: Outcomes) -> Outcomes:
    """With the illness at risk only from when the subject had to be alive to enter, and not seen if it came before."""
    if (death := outcomes.margins.death) is None or not (
        outcomes.entry[death] > outcomes.entry[1 - death]
    ).any():
        return outcomes
    lower, upper, entry = outcomes.lower.copy(), outcomes.upper.copy(), outcomes.entry.copy()
    start, illness = entry.max(axis=0), 1 - death
    unseen = (start > entry[illness]) & ((lower[illness] < start) | (upper[illness] == start))
    entry[illness] = start
    lower[illness, unseen], upper[illness, unseen], entry[illness, unseen] = 0, np.inf, 0
    return replace(outcomes, lower=lower, upper=upper, entry=entry)


def deaths_first(outcomes: Outcomes, rows: Array | None) -> tuple[Outcomes, tuple[int | None, ...]]:
    """The times of dying while at risk of an event, and for each margin which of them ends it in `rows`, if any."""
    margins, outcomes = outcomes.margins, cause_specific(outcomes)
    last, entry, died = outcomes.last, outcomes.entry, np.array([outcomes.died_first(v) for v in MARGINS])
    died &= last > entry
    dies = [bool(some[slice(None) if rows is None else rows].any()) for some in died]
    if margins.competing == "own" and all(dies):
        pair = replace(margins, competing=None)
        return Outcomes(last, np.where(died, last, np.inf), entry, pair), MARGINS
    ended = [v for v in margins if dies[v] or (margins.competing == "one" and any(dies))]
    lower, upper, start = np.zeros(last.shape), np.full(last.shape, np.inf), np.zeros(last.shape)
    lower[0], start[0] = (values[ended].max(axis=0, initial=0) for values in (last, entry))
    upper[0] = np.where(died.any(axis=0), lower[0], np.inf)
    single = Outcomes(lower, upper, start, Margins(1, episodes=margins.episodes))
    return single, tuple(0 if v in ended else None for v in MARGINS)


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


def first_events(outcomes: Outcomes, margin: int) -> tuple[Array, Array]:
    """Each row's time until this margin's event, death or censoring, and which of these it was, as 1, 2 and 0."""
    return outcomes.lower[margin], np.select(
        [outcomes.events[margin], outcomes.died_first(margin)], [1, 2], 0
    )


def is_exact(outcomes: Outcomes) -> Array:
    """For each margin, whether all its events have exact times."""
    return (~outcomes.events | (outcomes.lower == outcomes.upper)).all(axis=1)
