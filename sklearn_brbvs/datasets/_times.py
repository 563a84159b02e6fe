"""The simulator's baseline, event times from survival probabilities, and their censoring."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logit, ndtri

from .._common import Array

LINKS = ("PH", "PO", "probit")

_LONGEST_FOLLOW_UP = 8.0
_VISIT_GAP = (0.25, 1.0)
_SHARE_WATCHED = 0.4


def baseline_survival(times: ArrayLike) -> Array:
    """The true survival of either margin where its features' effect is 0."""
    t = np.asarray(times, dtype=float)
    with np.errstate(over="ignore"):
        return 0.9 * np.exp(-0.4 * t**2.5) + 0.1 * np.exp(-0.1 * t)


def event_times(survival: Array, effect: Array, link: str) -> Array:
    """Solve G(G^-1(S0(t)) + effect) = survival for t."""
    # A draw of exactly 0 or 1 would be a time of inf or 0.
    u = np.clip(survival, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
    if link == "PH":
        hazard = -np.log(u) * np.exp(-effect)
    elif link == "PO":
        hazard = np.logaddexp(0.0, -logit(u) - effect)
    else:
        hazard = -log_ndtr(ndtri(u) + effect)
    # On log scales the cumulative hazard is smooth, and straight beyond the grid, so Newton needs few steps.
    goal = np.log(hazard)
    grid = np.linspace(-12.0, 12.0, 1000)
    log_t = np.interp(goal, _log_cumulative_hazard(grid)[0], grid)
    for _ in range(4):
        value, slope = _log_cumulative_hazard(log_t)
        log_t -= (value - goal) / slope
    return np.exp(log_t)


def _log_cumulative_hazard(log_t: Array) -> tuple[Array, Array]:
    """log(-log S0) and its derivative in log time."""
    fast, slow = 0.4 * np.exp(2.5 * log_t), 0.1 * np.exp(log_t)
    hazard = -np.logaddexp(np.log(0.9) - fast, np.log(0.1) - slow)
    early = log_t < 0
    hazard[early] = -np.log1p(0.9 * np.expm1(-fast[early]) + 0.1 * np.expm1(-slow[early]))
    slope = 0.9 * 2.5 * fast * np.exp(hazard - fast) + 0.1 * slow * np.exp(hazard - slow)
    return np.log(hazard), slope / hazard


def censor(times: Array, entry: Array, censoring: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """One margin's bounds. How and how long a subject is followed never depends on its event time."""
    if censoring == "none":
        return times, times
    n = len(times)
    end = entry + rng.uniform(0, 2, n) + rng.uniform(0, 6, n)
    lower, upper = np.minimum(times, end), np.where(times <= end, times, np.inf)
    if censoring == "right":
        return lower, upper
    before, after = _between_visits(times, entry, end, rng)
    watched = rng.random(n) < (_SHARE_WATCHED if censoring == "mixed" else 0.0)
    return np.where(watched, lower, before), np.where(watched, upper, after)


def _between_visits(times: Array, entry: Array, end: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The visits on either side of each time. The last visit is the first one past `end`."""
    lower, upper = np.zeros(len(times)), np.full(len(times), np.inf)
    visit = entry
    for _ in range(int(_LONGEST_FOLLOW_UP / _VISIT_GAP[0])):
        attends = visit <= end
        visit = visit + rng.uniform(*_VISIT_GAP, len(times))
        lower = np.where(attends & (visit < times), visit, lower)
        upper = np.where(attends & (visit >= times), np.minimum(visit, upper), upper)
    return lower, upper
