"""The simulation of Petti, Niglio and Restaino, and harder variants of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.utils import Bunch

from .._checks import one_of, whole_number
from .._common import Array
from .._data.target import BivariateSurv
from .._messages import Message
from ..copulas import get_copula
from ._scenarios import N_STRUCTURED, SCENARIOS, Scenario
from ._times import LINKS, baseline_survival, censor, event_times

_TRUE_ALLELE_FREQUENCY = 0.3


def make_bivariate_survival(
    scenario: str = "A",
    n_samples: int = 800,
    n_features: int = 100,
    *,
    random_state: Any = None,
    return_X_y: bool = False,
    copula: str = "C0",
    margins: str | Sequence[str] = ("PH", "PO"),
    censoring: str = "right",
    features: str = "normal",
    allele_frequency: tuple[float, float] = (0.01, 0.5),
    delayed_entry: bool = False,
) -> Any:
    """Simulate pairs of censored event times whose true features are known.

    A margin with link ``G`` has the survival function ``G(G^-1(S0(t)) + x'beta)``, where
    ``S0(t) = 0.9 exp(-0.4 t^2.5) + 0.1 exp(-0.1 t)``. The features x1, x2 and x3 have correlation 0.5, and
    the others are independent.

    ============== ====================== ====================== ==========================
    Scenario       Margin 1               Margin 2               Dependence predictor
    ============== ====================== ====================== ==========================
    ``A``          -1.5 x1 + 1.7 x2       -1.5 x1 - 1.3 x3       1.2
    ``B``          as A                   as A                   -1.5 x1 + 1.7 x2 - 1.5 x3
    ``null``       none                   none                   1.2
    ``masked``     x1 + x2 - x3           -x1 + 0.5 x2           1.2
    ``dependence`` as A                   as A                   0.5 + x4
    ``weak``       0.3 (x4 + ... + x8)    0.5 (x7 + x8 + x9)     1.2
    ``blocks``     as A                   as A                   1.2
    ============== ====================== ====================== ==========================

    In ``blocks``, x4 to x9 have correlation 0.7 with x1, x2 and x3 in turn.

    Parameters
    ----------
    scenario : str, default="A"
        A row of the table, in any letter case. A and B are the paper's.
    n_samples : int, default=800
    n_features : int, default=100
        With the same seed, more features add columns of noise and change nothing else.
    random_state : int, Generator, RandomState or None, default=None
    return_X_y : bool, default=False
        Return ``(data, target)`` in place of a Bunch.
    copula : str, default="C0"
        Any code or name that :func:`~sklearn_brbvs.copulas.get_copula` takes.
    margins : str or pair of str, default=("PH", "PO")
        The links: ``"PH"``, ``"PO"`` or ``"probit"``.
    censoring : {"right", "interval", "mixed", "none"}, default="right"
        Each margin is followed for its own U(0, 2) + U(0, 6). Under ``"interval"`` it is seen only at visits
        U(0.25, 1) apart. Under ``"mixed"`` a random 40% are watched throughout and the others seen at visits,
        which gives all sixteen patterns. Censoring is always independent of the event times.
    features : {"normal", "uniform", "genotype"}, default="normal"
        Standard normal features; the same mapped to (0, 1) by the normal CDF; or the same cut into allele
        counts 0, 1 and 2 in Hardy-Weinberg proportions.
    allele_frequency : pair of float, default=(0.01, 0.5)
        The range from which each genotype's allele frequency is drawn. Features with an effect have 0.3.
    delayed_entry : bool, default=False
        Give each margin an entry time U(0, 1), from which follow-up starts. Pairs with an event before its
        entry are never seen, and others are drawn in their place.

    Returns
    -------
    Bunch
        data : DataFrame
            The features ``x1, x2, ...``.
        target : structured array
            The censored times.
        times : ndarray of shape (n_samples, 2)
            The event times before censoring.
        theta : ndarray of shape (n_samples,)
            Each row's copula parameter.
        support : dict
            For each equation, the features with an effect.
        marginal_support : dict
            The truth for a selector that ranks features one at a time. As in the paper it counts x2 for
            margin 2 wherever the margins are A's. Its dependence is empty.
        coef : dict
            For each equation, the true coefficients by name; ``"Intercept"`` is the dependence's.
        margins, copula
            The links, and the copula as given.
        baseline_survival : callable
            ``S0``, as a function of time.

    Examples
    --------
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> study = make_bivariate_survival("A", n_samples=200, n_features=20, random_state=0)
    >>> study.data.shape, study.support["margin2"]
    ((200, 20), ['x1', 'x3'])
    """
    truth = SCENARIOS[one_of("scenario", scenario, SCENARIOS)]
    censoring = one_of("censoring", censoring, ("right", "interval", "mixed", "none"))
    features = one_of("features", features, ("normal", "uniform", "genotype"))
    links = _links(margins)
    whole_number("n_samples", n_samples, 1)
    whole_number(Message("In scenario {!r}, <n_features>", scenario), n_features, truth.min_features)
    if np.shape(allele_frequency) != (2,) or not 0 < allele_frequency[0] <= allele_frequency[1] < 1:
        raise ValueError(f"allele_frequency must be (low, high) within (0, 1), not {allele_frequency!r}.")
    family = get_copula(copula)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**32, dtype=np.int64)
    rng = np.random.default_rng(random_state)

    frequency = rng.uniform(*allele_frequency, N_STRUCTURED)
    frequency[[j - 1 for j in truth.active]] = _TRUE_ALLELE_FREQUENCY
    batches: list[tuple[Array, ...]] = []
    while sum(len(batch[0]) for batch in batches) < n_samples:
        x = _observe(_latent_features(truth, n_samples, rng), features, frequency)
        theta = np.asarray(family.theta_from_predictor(truth.intercept + _effect(x, truth.dependence)))
        survival = family.sample(n_samples, theta, int(rng.integers(2**32)))
        effects = (_effect(x, truth.margin1), _effect(x, truth.margin2))
        times = np.column_stack([event_times(survival[:, v], effects[v], links[v]) for v in (0, 1)])
        entry = rng.uniform(0, 1, times.shape) if delayed_entry else np.zeros(times.shape)
        seen = ~(times <= entry).any(axis=1)
        batches.append((x[seen], theta[seen], times[seen], entry[seen]))
    x, theta, times, entry = (np.concatenate(part)[:n_samples] for part in zip(*batches, strict=True))

    first, second = (censor(times[:, v], entry[:, v], censoring, rng) for v in (0, 1))
    entries = {"entry1": entry[:, 0], "entry2": entry[:, 1]} if delayed_entry else {}
    target = BivariateSurv.from_bounds(*first, *second, **entries)
    data = _with_noise(x, n_features, features, allele_frequency, rng)
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        times=times,
        theta=theta,
        support=truth.support(),
        marginal_support=truth.marginal_support(),
        coef=truth.coef(),
        margins=links,
        copula=copula,
        baseline_survival=baseline_survival,
    )


def _latent_features(truth: Scenario, n_samples: int, rng: np.random.Generator) -> Array:
    z = rng.standard_normal((n_samples, N_STRUCTURED))
    z[:, :3] = np.sqrt(0.5) * (z[:, :3] + rng.standard_normal((n_samples, 1)))
    if truth.blocks:
        z[:, 3:] = 0.7 * np.tile(z[:, :3], 2) + np.sqrt(1 - 0.7**2) * z[:, 3:]
    return z


def _observe(z: Array, features: str, frequency: Array) -> Array:
    """Latent normal columns as features of the kind asked for."""
    if features == "genotype":
        return (z > ndtri((1 - frequency) ** 2)).astype(np.int8) + (z > -ndtri(frequency**2))
    return ndtr(z) if features == "uniform" else z


def _with_noise(
    x: Array, n_features: int, features: str, allele_frequency: tuple[float, float], rng: np.random.Generator
) -> pd.DataFrame:
    n_samples = len(x)
    data = np.empty((n_samples, n_features), dtype=x.dtype, order="F")
    data[:, :N_STRUCTURED] = x[:, :n_features]
    frequency_rng = np.random.default_rng(rng.integers(2**32))
    # In blocks, so that a wide table of genotypes is never held as floats.
    width = max(1, 2**22 // n_samples)
    for start in range(N_STRUCTURED, n_features, width):
        size = min(width, n_features - start)
        z = rng.standard_normal((size, n_samples)).T
        data[:, start : start + size] = _observe(z, features, frequency_rng.uniform(*allele_frequency, size))
    return pd.DataFrame(data, columns=[f"x{j + 1}" for j in range(n_features)], copy=False)


def _effect(x: Array, coefficients: dict[int, float]) -> Array:
    return x[:, [j - 1 for j in coefficients]] @ np.array(list(coefficients.values()), dtype=float)


def _links(margins: Any) -> tuple[str, ...]:
    pair = (margins, margins) if isinstance(margins, str) else margins
    if np.shape(pair) != (2,):
        raise ValueError(f"margins must be a link or a pair of links, not {margins!r}.")
    return tuple(one_of("margins", link, LINKS) for link in pair)
