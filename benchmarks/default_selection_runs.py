"""The designs of the study of the default selection, and one run of each."""

import time
from functools import cache

import numpy as np
import pandas as pd
from common import quiet, shared_data
from scipy import special

from sklearn_brbvs import BivariateSurv, BRBVSSelector
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.datasets import load_retinopathy, load_rotterdam, make_bivariate_survival

EFFECTS = ({"x1": 0.7, "x2": -0.7, "x7": 0.4}, {"x1": 0.7, "x3": 0.7, "x8": -0.4})
PAIR = ({"x9": 0.4, "x10": -0.4}, {})
DESIGNS = {
    **{
        f"{name}, tau {tau}": {"copula": code, "tau": tau}
        for name, code in (("Gumbel", "G0"), ("Frank", "F"), ("Gaussian", "N"), ("Clayton", "C0"))
        for tau in (0.3, 0.7)
    },
    "PO": {"link": "PO", "copula": "C0", "tau": 0.7},
    "probit": {"link": "probit", "tau": 0.7},
    "tau by group": {"tau": (0.2, 0.7)},
    "one margin": {"effects": (EFFECTS[0], {}), "link": "PO", "tau": 0.7},
    "null": {"effects": ({}, {})},
    "gap times": {"gap": True},
    "gap times, PO": {"gap": True, "link": "PO", "copula": "C0"},
    "PO, 2,000 rows": {"link": "PO", "copula": "C0", "tau": 0.7, "n": 2000},
    "probit, 2,000 rows": {"link": "probit", "tau": 0.7, "n": 2000},
    "gap times, PO, 2,000 rows": {"gap": True, "link": "PO", "copula": "C0", "n": 2000},
    "outlier of 6": {"outlier": 6},
    "outlier of 15": {"outlier": 15},
    "outlier of 1,000": {"outlier": 1000},
    "pair among 10": {"effects": PAIR, "p": 10, "tau": 0.3},
    "pair among 500": {"effects": ({"x9": 0.5, "x10": -0.5}, {}), "p": 500, "tau": 0.3},
    "pair in both margins": {"effects": ({"x9": 0.5, "x10": -0.5},) * 2, "p": 100, "tau": 0.7},
    "null, all correlated": {"effects": ({}, {}), "p": 100, "block": 10},
    "true factor": {"factor": 20},
}
# Each takes a survival probability to the link's scale, and has the size of an effect that is about as easy to see.
LINKS = {
    "PH": (lambda u: np.log(-np.log(u)), 1),
    "PO": (lambda u: -special.logit(u), 1.6),
    "probit": (lambda u: -special.ndtri(u), 1),
}


def simulate(
    seed,
    n=500,
    p=20,
    effects=EFFECTS,
    copula="G0",
    tau=0.5,
    link="PH",
    gap=False,
    outlier=0,
    block=0,
    factor=0,
):
    """X, y and the true picks. x1 to x6 have correlations of 0.5, and x9 and x10 have 0.8."""
    rng, family = np.random.default_rng(seed), get_copula(copula)
    z = rng.normal(size=(n, p))
    if block:
        z = np.sqrt(0.2) * z + np.sqrt(0.8) * rng.normal(size=(n, p // block)).repeat(block, axis=1)
    else:
        z[:, :6] = np.sqrt(0.5) * (z[:, :6] + rng.normal(size=(n, 1)))
        z[:, 9] = 0.8 * z[:, 8] + 0.6 * z[:, 9]
    X = pd.DataFrame(z, columns=[f"x{j + 1}" for j in range(p)])
    truth = {(f"margin{v + 1}", name) for v in (0, 1) for name in effects[v]}
    risk = np.column_stack([X[list(sizes)].to_numpy() @ list(sizes.values()) for sizes in effects])
    theta = np.array([family.theta_from_tau(value) for value in np.atleast_1d(tau)])
    group = rng.integers(len(theta), size=n)
    if len(theta) > 1:
        X["group"], truth = group, truth | {("dependence", "group")}
    if factor:
        X["site"], truth = pd.Categorical(rng.integers(factor, size=n)), truth | {("margin1", "site")}
        risk[:, 0] += rng.normal(0, 0.5, factor)[X["site"].cat.codes]
    scale, size = LINKS[link]
    times = np.exp(
        (scale(family.sample(n, theta[group], int(rng.integers(2**32))).clip(1e-12, 1 - 1e-12)) - size * risk)
        / 1.5
    )
    ends = rng.uniform(0.5, 3, (n, 2))
    if gap:
        ends[:, 1] = np.maximum(ends[:, 0] + 1 - times[:, 0], 0)
        ends[:, 0] += 1
    lower, upper = np.minimum(times, ends), np.where(times < ends, times, np.inf)
    if outlier:
        X.loc[0, "x2"] = outlier * rng.choice([-1, 1])
    return X, BivariateSurv.from_bounds(lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1]), truth


def select(X, y, truth, seed, **settings) -> dict:
    """Under `fdr`, neither the subsamples nor the refit have a say in the picks."""
    start = time.process_time()
    with quiet() as caught:
        selector = BRBVSSelector(**{"n_rep": 1, "refit": False, "random_state": seed} | settings).fit(X, y)
    picks = {(equation, name) for equation, names in selector.selected_.items() for name in names}
    return {
        "true": sorted(picks & truth),
        "false": sorted(picks - truth),
        "n_effects": len(truth),
        "copula": selector.copula_,
        "warnings": [str(warning.message) for warning in caught],
        "seconds": time.process_time() - start,
    }


def design_run(design: str, seed: int, **settings) -> dict:
    if design in DESIGNS:
        audit = {"audit": "warn"} if DESIGNS[design].get("outlier", 0) > 100 else {}
        return select(*simulate(seed, **DESIGNS[design]), seed, **audit, **settings)
    study = make_bivariate_survival(design, random_state=seed)
    truth = {(equation, name) for equation, names in study.support.items() for name in names}
    return select(study.data, study.target, truth, seed, **settings)


@cache
def real_study(name: str) -> tuple:
    loaders = {"retinopathy": load_retinopathy, "rotterdam": load_rotterdam}
    return loaders[name](return_X_y=True) if name in loaders else shared_data(f"{name}.csv")


def noise_run(study: str, bound: str, seed: int, **settings) -> dict:
    """A real study's own features, with noise: a column, a factor of 50 levels and a group of ten columns."""
    (X, y), rng = real_study(study), np.random.default_rng(seed)
    rows = np.sort(rng.permutation(len(X))[:700])
    X, members = X.drop(columns=["GG", "GT", "TT"], errors="ignore").iloc[rows], [f"g{j}" for j in range(10)]
    X = X.assign(**{name: rng.normal(size=len(X)) for name in ("column", *members)})
    X["factor"] = pd.Categorical(rng.integers(50, size=len(X)))
    settings |= {"strategy": "conditional", "n_rep": 2} if bound == "alpha" else {}
    settings |= {"terminal": 2} if study == "rotterdam" else {}
    return select(X, y[rows], set(), seed, feature_groups={"group": members}, **settings)
