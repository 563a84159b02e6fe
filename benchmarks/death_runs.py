"""The data sets of death.py, and what is measured on each."""

from functools import cache

import numpy as np
import pandas as pd
from common import quiet
from scipy import optimize, special, stats

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor
from sklearn_brbvs.copulas import get_copula

# The copula of the events, its tau at `kind` 0 and 1, the tau of the deaths (None for one death), and the pairs.
DESIGNS = {
    "Eyes, Clayton": ("C0", (0.5, 0.5), None, 600),
    "Eyes, Gumbel": ("G0", (0.4, 0.4), None, 600),
    "Eyes, delayed entry": ("C0", (0.5, 0.5), None, 600),
    "Twins": ("N", (0.2, 0.4), 0.0, 3000),
    "Twins, Clayton, alike in death": ("C0", (0.2, 0.4), 0.2, 3000),
    "Relapse": ("I", (0, 0), None, 600),
    "Eyes, selector": ("C0", (0.5, 0.5), None, 600),  # among 20 columns of noise; age acts only on death
}
YOUNG_AND_OLD = pd.DataFrame({"age": [-1.0, 1.0], "kind": [1, 1]})
TIME = 1.0


def draw(design: str, X: pd.DataFrame, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The events and the deaths, each (2, rows). Age acts on death far more than on the event."""
    (code, taus, of_deaths, _), n, age = DESIGNS[design], len(X), X["age"].to_numpy()
    copula, normal, rate = get_copula(code), get_copula("N"), 0.25 if "Twins" in design else 0.7
    uniform = (
        rng.random((n, 2)) if code == "I" else copula.sample(n, copula.theta_from_tau(taus)[X["kind"]], rng)
    )
    effect = 0.6 * X["kind"].to_numpy() - 0.3 if "selector" in design else 0.2 * age
    events = (-np.log(uniform.T) / rate / np.exp(effect)) ** (1 / 1.5)
    lives = normal.sample(n, normal.theta_from_tau(of_deaths or 0), rng).T
    deaths = (-np.log(lives) / 0.5 / np.exp(0.9 * age)) ** (1 / 2)
    return events, deaths[[0, 0]] if of_deaths is None else deaths


@cache
def truth(design: str) -> np.ndarray:
    """(single and joint, young and old)."""
    draws = (draw(design, YOUNG_AND_OLD.iloc[[k] * 4_000_000], np.random.default_rng(k)) for k in (0, 1))
    seen = [events <= np.minimum(deaths, TIME) for events, deaths in draws]
    return np.array([[some.mean() for some in seen], [some.all(axis=0).mean() for some in seen]])


@cache
def true_shares(design: str) -> np.ndarray:
    """A, C and E, from SciPy's bivariate normal."""
    rng, found = np.random.default_rng(2), []
    for kind in (1, 0):
        events, deaths = draw(design, pd.DataFrame({"age": rng.normal(size=4_000_000), "kind": kind}), rng)
        seen = events <= np.minimum(deaths, TIME)
        point, both = [special.ndtri(seen.mean())] * 2, seen.all(axis=0).mean()
        found.append(
            optimize.brentq(
                lambda r, p=point, b=both: stats.multivariate_normal.cdf(p, cov=[[1, r], [r, 1]]) - b,
                -0.9,
                0.99,
            )
        )
    return np.array([2 * (found[0] - found[1]), 2 * found[1] - found[0], 1 - found[0]])


def simulate(design: str, seed: int, n_noise: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    rng, n = np.random.default_rng(seed), DESIGNS[design][3]
    X = pd.DataFrame({"age": rng.normal(size=3 * n), "kind": rng.integers(2, size=3 * n)})
    (events, deaths), end = draw(design, X, rng), rng.uniform(0.7, 2.5, 3 * n)
    if design == "Relapse":  # after a relapse, death comes soon
        deaths[1] = np.where(events[0] < deaths[0], events[0] + rng.exponential(0.4, 3 * n), deaths[0])
    entry = rng.uniform(-0.3, 0.6, 3 * n).clip(0) * ("entry" in design)
    times = np.minimum(np.minimum(events, deaths), end)
    rows = np.flatnonzero((times > entry).all(axis=0))[:n]
    X = X.iloc[rows].assign(**{f"noise{k}": rng.normal(size=n) for k in range(n_noise)})
    (times, events, deaths), end = (values[:, rows] for values in (times, events, deaths)), end[rows]
    if design == "Relapse":
        return X, BivariateSurv.from_events(
            times[0], times[0] == events[0], np.minimum(deaths[1], end), deaths[1] <= end
        )
    more = {"competing1": times[0] == deaths[0], "competing2": times[1] == deaths[1]}
    more |= {"entry1": entry[rows], "entry2": entry[rows]} if "entry" in design else {}
    return X, BivariateSurv.from_events(
        times[0], times[0] == events[0], times[1], times[1] == events[1], **more
    )


def risks(design: str, seed: int) -> dict:
    selects = "selector" in design
    X, y = simulate(design, seed, n_noise=20 * selects)
    settings = {"shared": "all", "formula_dependence": "kind"} if "Twins" in design else {}
    with quiet() as caught:
        model = (BRBVSSelector(random_state=seed) if selects else CopulaSurvivalRegressor(**settings)).fit(
            X, y
        )
    people, found = YOUNG_AND_OLD.reindex(columns=X.columns, fill_value=0.0), {}
    if selects:
        found["age is picked for margin 1"] = float("age" in model.selected_["margin1"])
        found["a column of noise is"] = np.isin(X.columns[2:], model.selected_["margin1"]).mean()
    curves = {"single": model.predict_cumulative_incidence(people, TIME, margin=1, return_interval=True)}
    if design != "Relapse":
        curves["joint"] = model.predict_joint_incidence(people, TIME, return_interval=True)
    for (name, curve), true in zip(curves.items(), truth(design), strict=False):
        for who, (estimate, lower, upper), value in zip(
            ("young", "old"), np.hstack(curve), true, strict=True
        ):
            found[f"{name}, {who}: covered"] = float(lower <= value <= upper)
            found[f"{name}, {who}: error"] = estimate - value
    if "Twins" in design:
        shares = model.heritability(X[X["kind"] == 1][:300], X[X["kind"] == 0][:300], TIME).iloc[0]
        for name, value in zip("ACE", true_shares(design), strict=True):
            found[f"{name}: covered"] = float(
                shares[f"{name}_lower"] <= max(value, 0) <= shares[f"{name}_upper"]
            )
            found[f"{name}: error"] = shares[name] - value
    return found | {"any warning": float(bool(caught))}


def selection(seed: int) -> dict:
    """Twenty features are noise, and one acts only on death, before a relapse and after it."""
    rng, n = np.random.default_rng(seed), 600
    X = pd.DataFrame(rng.normal(size=(n, 22)), columns=["real", "frail", *(f"noise{k}" for k in range(20))])
    relapse, first, after = rng.exponential(size=(3, n)) / np.exp(
        X[["real", "frail", "frail"]].T.to_numpy() * [[0.5], [0.9], [0.9]]
    )
    death, end = np.where(relapse < first, relapse + after / 3, first), rng.uniform(0.7, 2.5, n)
    time = np.minimum(np.minimum(relapse, first), end)
    y = BivariateSurv.from_events(time, time == relapse, np.minimum(death, end), death <= end)
    with quiet():
        picked = BRBVSSelector(refit=False, random_state=seed).fit(X, y).selected_
    shares = {name: float(name in picked["margin1"]) for name in ("real", "frail")}
    return shares | {
        "noise": np.isin(X.columns[2:], picked["margin1"]).mean(),
        "frail, for death": float("frail" in picked["margin2"]),
    }
