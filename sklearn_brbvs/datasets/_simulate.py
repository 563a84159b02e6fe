"""The simulation of Petti, Niglio and Restaino, and harder variants of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri
from sklearn.utils import Bunch

from .._checks import one_of, whole_number
from .._common import MARGINS, Array, rows_at_fault
from .._data.table import read_table
from .._data.target import BivariateSurv
from .._messages import Message
from ..copulas import get_copula
from . import _scenarios as scenarios
from ._scenarios import N_STRUCTURED, PROBLEMS, SCENARIOS, Scenario
from ._times import LINKS, baseline_survival, censor, event_times

_TRUE_ALLELE_FREQUENCY = 0.3
_MOST_DRAWS = 10_000


class _Default(int):
    """A size that was not given, so that the scenario or X may set it."""


def make_bivariate_survival(
    scenario: str = "A",
    n_samples: int = _Default(800),
    n_features: int = _Default(100),
    *,
    random_state: Any = None,
    return_X_y: bool = False,
    copula: str = "C0",
    margins: str | Sequence[str] = ("PH", "PO"),
    censoring: str = "right",
    features: str = "normal",
    allele_frequency: tuple[float, float] = (0.01, 0.5),
    delayed_entry: bool = False,
    X: Any = None,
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

    Five more scenarios are shaped like real data. Their dependence predictor is 0.3, and their effects are for one
    standard deviation, with random signs. Features are independent unless the table says otherwise.

    ============== =========== ================== ========================== =================================
    Scenario       n, p        Margin 1           Margin 2                   Features
    ============== =========== ================== ========================== =================================
    ``many``       600, 500    20 effects of 0.2  20 of 0.33, ten the same
    ``small``      150, 500    3 of 0.5           3 of 0.8, two the same
    ``correlated`` 600, 500    4 of 0.35          4 of 0.55, one the same    neighbours have correlation 0.95
    ``linkage``    574, 1002   2 of 0.35          2 of 0.55, one the same    genotypes, many of them near copies
    ``curved``     600, 500    0.6 x1 +           0.8 x1 + cos(2 x3)
                               0.4 (x2^2 - 1)
    ============== =========== ================== ========================== =================================

    Parameters
    ----------
    scenario : str, default="A"
        A row of either table, in any letter case. A and B are the paper's.
    n_samples : int, default=800
    n_features : int, default=100
        The second table's scenarios have their own default sizes. In the first table's, with the same seed, more
        features add columns of noise and change nothing else.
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
    X : array, sparse matrix or frame, optional
        Your own features, in place of simulated ones, to try a design. The true features are drawn among its
        numeric columns, and every scenario's effects are then for one standard deviation.

    Returns
    -------
    Bunch
        data : DataFrame
            The features ``x1, x2, ...``, or `X` as it was given.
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
            For each equation, the true coefficients by name, for one unit; ``"Intercept"`` is the dependence's.
            A curve has none.
        risk : ndarray of shape (n_samples, 2)
            The features' part of each margin's true predictor.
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
    name = one_of("scenario", scenario, [*SCENARIOS, *PROBLEMS])
    censoring = one_of("censoring", censoring, ("right", "interval", "mixed", "none"))
    features = one_of("features", features, ("normal", "uniform", "genotype"))
    if np.shape(allele_frequency) != (2,) or not 0 < allele_frequency[0] <= allele_frequency[1] < 1:
        raise ValueError(f"allele_frequency must be (low, high) within (0, 1), not {allele_frequency!r}.")
    kind = _Kind(features, allele_frequency)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**32, dtype=np.int64)
    links, family, rng = _links(margins), get_copula(copula), np.random.default_rng(random_state)
    truth = SCENARIOS.get(name) or (scenarios.CURVED if name == "curved" else PROBLEMS[name].scenario(rng))
    if X is None:
        if name in PROBLEMS:
            n_samples = PROBLEMS[name].n_samples if isinstance(n_samples, _Default) else n_samples
            n_features = PROBLEMS[name].n_features if isinstance(n_features, _Default) else n_features
        whole_number("n_samples", n_samples, 1)
        whole_number(Message("In scenario {!r}, <n_features>", scenario), n_features, truth.min_features)

    def draw(x: Array) -> _Draw:
        theta = np.asarray(family.theta_from_predictor(truth.intercept + _effect(x, truth.dependence)))
        survival = family.sample(len(x), theta, int(rng.integers(2**32)))
        risk = np.column_stack([_effect(x, truth.margin1), _effect(x, truth.margin2)])
        risk += scenarios.curves(x) if name == "curved" else 0
        times = np.column_stack([event_times(survival[:, v], risk[:, v], links[v]) for v in MARGINS])
        entry = rng.uniform(0, 1, times.shape) if delayed_entry else np.zeros(times.shape)
        return _Draw(x, theta, risk, times, entry)

    data, names, spreads = X, [f"x{j}" for j in range(1, N_STRUCTURED + 1)], np.ones(N_STRUCTURED)
    if name in SCENARIOS and X is None:
        rows = _new_subjects(truth, n_samples, kind, draw, rng)
    else:
        if X is None:
            data = _simulated_features(name, n_samples, n_features, kind, rng)
        table = read_table(data)
        sizes, asked = (table.n_rows, table.n_columns), (n_samples, n_features)
        agree = all(isinstance(n, _Default) or n == size for n, size in zip(asked, sizes, strict=True))
        if X is not None and not (agree and features == "normal"):
            raise ValueError(
                f"X, of shape {sizes}, gives the features. Leave out n_samples, n_features and features."
            )
        at = scenarios.true_columns(name, len(truth.active), table, X is not None or name == "linkage", rng)
        x = np.zeros((table.n_rows, max(truth.active, default=0)))
        numbers = np.array(truth.active, dtype=int) - 1
        x[:, numbers] = table.source.read(at)
        names, spreads = [""] * x.shape[1], np.ones(x.shape[1])
        for number, position in zip(numbers, at, strict=True):
            names[number] = table.name(position)
        if X is not None or name == "linkage" or features != "normal":
            spreads[numbers] = x[:, numbers].std(axis=0)
            x = (x - x.mean(axis=0)) / spreads
        rows = _given_subjects(x, draw)

    first, second = (censor(rows.times[:, v], rows.entry[:, v], censoring, rng) for v in MARGINS)
    entries: dict[str, Any] = (
        {"entry1": rows.entry[:, 0], "entry2": rows.entry[:, 1]} if delayed_entry else {}
    )
    target, as_in_paper = BivariateSurv.from_bounds(*first, *second, **entries), data is None
    if as_in_paper:
        data = _with_noise(rows.x, n_features, kind, rng)
    if return_X_y:
        return data, target
    support = truth.support(names)
    return Bunch(
        data=data,
        target=target,
        times=rows.times,
        theta=rows.theta,
        support=support,
        marginal_support=truth.marginal_support(names) if as_in_paper else support | {"dependence": []},
        coef=truth.coef(names, spreads),
        margins=links,
        copula=copula,
        baseline_survival=baseline_survival,
        risk=rows.risk,
    )


class _Draw(NamedTuple):
    x: Array  # the features that may have an effect
    theta: Array
    risk: Array
    times: Array
    entry: Array

    @property
    def seen(self) -> Array:
        return np.asarray((self.times > self.entry).all(axis=1))


_Drawer = Callable[[Array], _Draw]


class _Kind(NamedTuple):
    """Of the features."""

    name: str
    allele_frequency: tuple[float, float]

    def observe(self, z: Array, frequency: Array) -> Array:
        """Latent normal columns as features of this kind."""
        if self.name == "genotype":
            return (z > ndtri((1 - frequency) ** 2)).astype(np.int8) + (z > -ndtri(frequency**2))
        return ndtr(z) if self.name == "uniform" else z


def _new_subjects(truth: Scenario, n_samples: int, kind: _Kind, draw: _Drawer, rng: Generator) -> _Draw:
    """Others take the place of those who are never seen."""
    frequency = rng.uniform(*kind.allele_frequency, N_STRUCTURED)
    frequency[[j - 1 for j in truth.active]] = _TRUE_ALLELE_FREQUENCY
    batches: list[list[Array]] = []
    while sum(len(batch[0]) for batch in batches) < n_samples:
        rows = draw(kind.observe(_latent_features(truth, n_samples, rng), frequency))
        batches.append([part[rows.seen] for part in rows])
    return _Draw(*(np.concatenate(part)[:n_samples] for part in zip(*batches, strict=True)))


def _given_subjects(x: Array, draw: _Drawer) -> _Draw:
    """Each row's times are drawn again until it is seen."""
    rows = draw(x)
    for _ in range(_MOST_DRAWS):
        if not len(unseen := np.flatnonzero(~rows.seen)):
            return rows
        for part, again in zip(rows, draw(x[unseen]), strict=True):
            part[unseen] = again
    raise ValueError(
        f"The risk in {rows_at_fault(~rows.seen)} is so high that no time outlasts its entry. Look for outliers in X."
    )


def _simulated_features(
    name: str, n_samples: int, n_features: int, kind: _Kind, rng: Generator
) -> pd.DataFrame:
    if name == "linkage":
        return _named(scenarios.linked_genotypes(n_samples, n_features, rng))
    z = scenarios.latent_features(name, n_samples, n_features, rng)
    return _named(kind.observe(z, rng.uniform(*kind.allele_frequency, n_features)))


def _named(data: Array) -> pd.DataFrame:
    return pd.DataFrame(data, columns=[f"x{j + 1}" for j in range(data.shape[1])], copy=False)


def _latent_features(truth: Scenario, n_samples: int, rng: Generator) -> Array:
    z = rng.standard_normal((n_samples, N_STRUCTURED))
    z[:, :3] = np.sqrt(0.5) * (z[:, :3] + rng.standard_normal((n_samples, 1)))
    if truth.blocks:
        z[:, 3:] = 0.7 * np.tile(z[:, :3], 2) + np.sqrt(1 - 0.7**2) * z[:, 3:]
    return z


def _with_noise(x: Array, n_features: int, kind: _Kind, rng: Generator) -> pd.DataFrame:
    n_samples = len(x)
    data = np.empty((n_samples, n_features), dtype=x.dtype, order="F")
    data[:, :N_STRUCTURED] = x[:, :n_features]
    frequency_rng = np.random.default_rng(rng.integers(2**32))
    # In blocks, so that a wide table of genotypes is never held as floats.
    width = max(1, 2**22 // n_samples)
    for start in range(N_STRUCTURED, n_features, width):
        size = min(width, n_features - start)
        z = rng.standard_normal((size, n_samples)).T
        data[:, start : start + size] = kind.observe(z, frequency_rng.uniform(*kind.allele_frequency, size))
    return _named(data)


def _effect(x: Array, coefficients: dict[int, float]) -> Array:
    return x[:, [j - 1 for j in coefficients]] @ np.array(list(coefficients.values()), dtype=float)


def _links(margins: Any) -> tuple[str, ...]:
    pair = (margins, margins) if isinstance(margins, str) else margins
    if np.shape(pair) != (2,):
        raise ValueError(f"margins must be a link or a pair of links, not {margins!r}.")
    return tuple(one_of("margins", link, LINKS) for link in pair)
