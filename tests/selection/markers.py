"""Small genetic studies with a known truth."""

import warnings

import numpy as np
import pandas as pd

from sklearn_brbvs import BivariateSurv, association_scan
from sklearn_brbvs.copulas import get_copula


def outcomes(n, rng, risk=0.0, events=0.5, tau=0.5, copula="C0"):
    """`tau` may be a pair, for the two halves of the rows."""
    family, taus = get_copula(copula), np.atleast_1d(tau)
    survival = np.vstack([family.sample(n // len(taus), family.theta_from_tau(t), rng) for t in taus])
    times, end = -np.log(survival.T) * np.exp(-np.asarray(risk)), rng.uniform(0.5, 1.5, n)
    end *= np.quantile(times / end, events)
    return BivariateSurv.from_events(
        np.minimum(times[0], end), times[0] < end, np.minimum(times[1], end), times[1] < end
    )


def gap_times(n, rng, risk):
    """The second time starts at the first event, and is followed for what is left."""
    times = -np.log(get_copula("C0").sample(n, 2.0, rng).T) * np.exp(-risk)
    left = (end := rng.uniform(1, 3, n)) - np.minimum(times[0], end)
    return BivariateSurv.from_events(
        np.minimum(times[0], end), left > 0, np.minimum(times[1], left), times[1] < left, gap_times=2
    )


def carriers(n, n_markers, count, rng, among=None):
    genotypes = np.zeros((n, n_markers), dtype=np.int8, order="F")
    genotypes[rng.integers(0, among or n, (count, n_markers)), np.arange(n_markers)] = 1
    return pd.DataFrame(genotypes).add_prefix("rs")


def common(n, n_markers, rng, low=0.05):
    return pd.DataFrame(
        rng.binomial(2, rng.uniform(low, 0.5, n_markers), (n, n_markers)).astype(np.int8)
    ).add_prefix("rs")


def scan(X, y, test="saddlepoint", **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(few carriers|inflation factor|have no test)")
        named = {"copula": "C0"} if "lower2" in y.dtype.names else {}
        return association_scan(X, y, test=test, **named | options)
