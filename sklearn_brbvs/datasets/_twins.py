"""Simulated twins, in whom death competes with cancer."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from .._checks import generator, whole_number
from .._messages import value_error


def make_twins(
    n_pairs: int = 4000,
    *,
    heritability: float = 0.5,
    shared_environment: float = 0.1,
    random_state: Any = None,
) -> pd.DataFrame:
    """Simulate a registry of twins who are followed from birth until cancer, death or the end of the study.

    Each twin has a standard normal liability, and a higher one brings cancer earlier. With A for `heritability` and C
    for `shared_environment`, the liabilities have the correlation A + C in identical twins and A/2 + C in fraternal
    ones. That is also the parameter of the Gaussian copula between their ages at cancer.

    If nobody died, the chance of no cancer by age t would be ``exp(-(t / 105)^7)``. Death has the hazard
    ``0.1 exp(0.1 (t - 82))``, and is independent of cancer and of the other twin. So the lifetime risk of cancer is
    14.1%. The study ends at an age between 50 and 110, which is uniform and the same for both twins. Two pairs in five
    are identical, and the country has no effect.

    Parameters
    ----------
    n_pairs : int, default=4000
    heritability, shared_environment : float, default=0.5 and 0.1
        The shares A and C of the liability's variance. Their sum is at most 1. They describe the ages at cancer as
        if nobody died. Deaths weaken the likeness of who is seen to have cancer, so its shares are smaller.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    pandas DataFrame
        With a row for each twin, and the columns ``id`` (the pair), ``zygosity`` ("MZ" for identical and "DZ" for
        fraternal), ``country``, ``time`` (the age at the end of follow-up) and ``status`` (0 for censored, 1 for
        death and 2 for cancer).

    Examples
    --------
    >>> from sklearn_brbvs import BivariateSurv
    >>> from sklearn_brbvs.datasets import make_twins
    >>> twins = make_twins(500, random_state=0)
    >>> pairs = BivariateSurv.from_clusters(twins, event="status", event_code=2, competing_code=1)
    >>> list(pairs.X.columns), pairs.y.dtype.names[4:]
    (['zygosity', 'country'], ('competing1', 'competing2'))
    """
    n, rng = whole_number("n_pairs", n_pairs, 1), generator(random_state)
    shares = (heritability, shared_environment)
    if not all(isinstance(share, Real) and share >= 0 for share in shares) or sum(shares) > 1:
        raise value_error(
            "<heritability> and <shared_environment> must be numbers from 0 whose sum is at most 1; got {!r} and {!r}.",
            *shares,
        )
    identical = rng.random(n) < 0.4
    correlation = (np.where(identical, 1, 0.5) * heritability + shared_environment)[:, None]
    common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, 2))
    liability = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    cancer = 105 * (-log_ndtr(liability)) ** (1 / 7)
    death = 10 * np.log1p(np.exp(8.2) * rng.exponential(size=(n, 2)))
    ages = np.array([rng.uniform(50, 110, n).repeat(2), death.ravel(), cancer.ravel()])
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1).repeat(2),
            "zygosity": np.where(identical, "MZ", "DZ").repeat(2),
            "country": rng.choice(["Denmark", "Finland", "Norway", "Sweden"], n).repeat(2),
            "time": ages.min(axis=0),
            "status": ages.argmin(axis=0),
        }
    )
