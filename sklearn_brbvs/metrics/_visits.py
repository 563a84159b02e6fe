"""Times between common visits, at which nobody knows who has had the event."""

import numpy as np

from .._common import Array
from .._inference.visits import open_stretches
from .._messages import private, value_error
from ._outcomes import USE_LIKELIHOOD, ScoredMargin

# Guesses of this share moved the AUC by 0.03 or more in simulations. A lesser one draws a warning at most.
_MOST_GUESSED = 0.3
# Fewer intervals than this can leave a gap by chance, though the visits are spread evenly.
_FEWEST_IN_A_GAP = 20


def guessed_variances(outcomes: ScoredMargin, time: float) -> Array:
    """The variance of each row's state, if hardly anybody was seen during most of its interval. Otherwise 0.

    Turnbull's split of such an interval is a guess, however sure it looks.
    """
    lower, upper, counts = outcomes.lower, outcomes.upper, outcomes.counts
    blind, variances = outcomes.inexact & (lower < time) & (time < upper), np.zeros(len(lower))
    if blind.any():
        rows = counts > 0
        start, end = open_stretches(lower[rows], upper[rows], counts[rows], np.array([time]))
        blind &= upper - lower < 2 * (end - start)
    if counts[blind].sum() >= _FEWEST_IN_A_GAP:
        passed = (time - lower[blind]) / (upper - lower)[blind]
        variances[blind] = passed * (1 - passed)
    return variances


def _guessed_share(outcomes: ScoredMargin, time: float) -> float:
    """As a share of the greatest variance that the states of those not yet lost could have."""
    kept = outcomes.weights[outcomes.events | (outcomes.lower >= time)].sum()
    return float(4 * outcomes.weights @ guessed_variances(outcomes, time) / kept) if kept else 0.0


def _next_visit(outcomes: ScoredMargin, time: float) -> float:
    """The middle of the wave of visits that ends the gap, or `time` itself if it lies in none."""
    ends = outcomes.upper[guessed_variances(outcomes, time) > 0]
    return float(np.quantile(ends, 0.5, method="lower")) if len(ends) else time


def _refused_time(outcomes: ScoredMargin, times: Array, together: bool) -> float | None:
    """Each time is judged alone, unless the scores are to be averaged `together`."""
    shares = np.array([_guessed_share(outcomes, time) for time in times])
    return (
        float(times[shares.argmax()])
        if (shares.mean() if together else shares.max()) > _MOST_GUESSED
        else None
    )


def refuse_between_visits(outcomes: ScoredMargin, times: Array, *, together: bool = False) -> None:
    if (time := _refused_time(outcomes, times, together)) is not None:
        raise value_error(
            "The time {:g} lies between the visits of margin {}, and many had the event between those visits. Who "
            "had it by that time is unknown, so it cannot be scored. Choose times at which there were visits{}. {}.",
            time,
            outcomes.margin,
            private(f", such as {_next_visit(outcomes, time):g}"),
            USE_LIKELIHOOD,
        )


def moved_to_visits(outcomes: ScoredMargin, times: Array, *, together: bool = False) -> Array:
    """Default times, which must not be ones that are refused."""
    if _refused_time(outcomes, times, together) is None:
        return times
    return np.unique([_next_visit(outcomes, time) for time in times])
