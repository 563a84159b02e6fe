"""Small simulated studies with a known truth."""

import numpy as np
import pandas as pd

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula


def regressor(copula="C0", **options):
    return CopulaSurvivalRegressor(copula, **{"n_basis": 5, "smoothing": 5.0} | options)


def event_times(n=300, copula="C0", tau=0.5, seed=0, shape=1.0):
    """Exponential times, but in margin 1 the arm multiplies the Weibull shape by `shape`."""
    rng, family = np.random.default_rng(seed), get_copula(copula)
    X = pd.DataFrame({"arm": rng.integers(0, 2, n) * 1.0, "z": rng.normal(size=n)})
    survival = family.sample(n, family.theta_from_tau(tau), rng).T if tau else rng.random((2, n))
    times = -np.log(survival) * np.exp(-0.5 * X["arm"] + 0.4 * X["z"]).to_numpy()
    times[0] **= 1 / shape ** X["arm"].to_numpy()
    return X, times, rng.uniform(0.3, 3, n)


def study(censoring="right", terminal=False, **truth):
    X, times, end = event_times(**truth)
    end = np.array([np.minimum(end, times[1]) if terminal else end, end])
    lower, upper = np.minimum(times, end), np.where(times <= end, times, np.inf)
    if censoring != "right":
        at_visits = np.zeros(times.shape, dtype=bool) | (
            (np.arange(len(X)) % 2 == 0) if censoring == "mixed" else True
        )
        at_visits[1] &= not terminal
        start = np.random.default_rng(1).uniform(0, 0.3, len(X))
        before, last = (np.floor((t - start) / 0.3) * 0.3 + start for t in (times, end))
        lower = np.where(at_visits, np.minimum(before, last).clip(0), lower)
        upper = np.where(at_visits, np.where(times <= last, before + 0.3, np.inf), upper)
    return X, BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])


def gap_times(n=1000, seed=0, ends=None, **stated):
    X, times, end = event_times(n, tau=0.5, seed=seed)
    end = end if ends is None else ends(times)
    left = (end - times[0]).clip(0)
    return X, BivariateSurv.from_events(
        np.minimum(times[0], end), times[0] <= end, np.minimum(times[1], left), times[1] <= left, **stated
    )


def death_times(X, own, seed=0, tau=0.0):
    """(2, rows): one death for both margins, or one each. `z` acts on death as it does not on the events."""
    rng, normal = np.random.default_rng(seed + 500), get_copula("N")
    lives = -np.log(normal.sample(len(X), normal.theta_from_tau(tau), rng).T)
    return 1.3 * (lives if own else lives[[0, 0]]) ** 0.6 * np.exp(-0.6 * X["z"].to_numpy())


def with_deaths(n=600, own=False, seed=0, death_tau=0.0, entry=False):
    X, times, end = event_times(n, seed=seed)
    deaths = death_times(X, own, seed, death_tau)
    seen = np.minimum(np.minimum(times, deaths), end)
    start = np.random.default_rng(seed).uniform(-0.2, 0.4, n).clip(0) * entry
    rows = (seen > start).all(axis=0)
    (first, second), events, died = seen[:, rows], (seen == times)[:, rows], (seen == deaths)[:, rows]
    more = {"competing1": died[0], "competing2": died[1]}
    more |= {"entry1": start[rows], "entry2": start[rows]} if entry else {}
    return X[rows], BivariateSurv.from_events(first, events[0], second, events[1], **more)
