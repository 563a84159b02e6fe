"""One simulated data set for each study of results.py. The truth is known without the package."""

import numpy as np
import pandas as pd
from common import quiet
from sklearn.base import clone
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics, pool
from sklearn_brbvs.nonparametric import survival_curve

HORIZON, LANDMARK = 2.0, 1.0
SHAPE = 1.3


def subjects(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = rng.normal(size=n)
    return pd.DataFrame(
        {"x": x, "z": 0.5 * x + rng.normal(size=n) * 0.75**0.5, "arm": rng.integers(2, size=n)}
    )


def rates(X: pd.DataFrame, strength: float = 1.0) -> np.ndarray:
    """(2, n). The treatment's effect varies with x, so that the sampling of the subjects matters to its mean."""
    first = 0.8 * X["x"] + X["arm"] * (-0.5 - 1.2 * X["x"]) + 0.4 * X["z"]
    return 0.25 * np.exp(strength * np.array([first, 0.6 * X["x"] + 0.4 * X["z"] - 0.3 * X["arm"]]))


def thetas(X: pd.DataFrame) -> np.ndarray:
    return np.exp(0.3 + 0.5 * X["arm"].to_numpy())


def weibull(rate: np.ndarray, time: float) -> np.ndarray:
    return np.exp(-rate * time**SHAPE)


def clayton(u: np.ndarray, v: np.ndarray, theta: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", divide="ignore"):
        return (u**-theta + v**-theta - 1) ** (-1 / theta)


def event_times(rate: np.ndarray, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    hazards = np.log1p(rng.exponential(size=rate.shape) / rng.gamma(1 / theta)) / theta
    return (hazards / rate) ** (1 / SHAPE)


def observed(times: np.ndarray, gap: float, rng: np.random.Generator, fixed: bool = False) -> np.ndarray:
    """With a `gap` of 0, exact until a common censoring time. Otherwise at visits that are up to `gap` apart."""
    n, ends = times.shape[1], rng.uniform(0.5, 8, times.shape[1])
    if not gap:
        return BivariateSurv.from_events(*(part for t in times for part in (np.minimum(t, ends), t < ends)))
    steps = np.full((n, 80), float(gap)) if fixed else rng.uniform(gap / 2, gap, (n, 80))
    steps[:, 0] *= 0.6 if fixed else rng.random(n)
    visits = steps.cumsum(axis=1)
    visits = np.column_stack(
        [np.zeros(n), np.where(visits <= ends[:, None], visits, np.inf), np.full(n, np.inf)]
    )
    after = [(visits < t[:, None]).sum(axis=1) for t in times]
    return BivariateSurv.from_bounds(*(visits[np.arange(n), k + step] for k in after for step in (-1, 0)))


def true_values(X: pd.DataFrame) -> dict[str, np.ndarray]:
    rate, theta, grid = rates(X), thetas(X), (np.arange(200) + 0.5) * HORIZON / 200
    first, second = weibull(rate, HORIZON)
    both, edges = clayton(first, second, theta), np.linspace(0, HORIZON, 201)
    # The chance of margin 1's event within each short step, while margin 2's is still to come.
    incidence = sum(
        clayton(weibull(rate[0], a), weibull(rate[1], t), theta)
        - clayton(weibull(rate[0], b), weibull(rate[1], t), theta)
        for a, b, t in zip(edges, edges[1:], grid, strict=False)
    )
    return {
        "survival": first,
        "restricted_mean": sum(weibull(rate[0], t) for t in grid) * HORIZON / 200,
        "joint_survival": both,
        "kendall_tau": theta / (theta + 2),
        "concordance": (1 - first - second + both) / (1 - second),
        "cumulative_incidence": incidence,
        "other margin": second,
    }


def true_contrasts() -> dict[str, float]:
    """Over the population, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    x, noise = (values.ravel() for values in np.meshgrid(nodes, nodes))
    X, shares = (
        pd.DataFrame({"x": x, "z": 0.5 * x + noise * 0.75**0.5}),
        np.outer(weights, weights).ravel() / (2 * np.pi),
    )
    a, b = (true_values(X.assign(arm=arm)) for arm in (0, 1))
    found = {name: float(shares @ np.nan_to_num(b[name] - a[name])) for name in a if name != "other margin"}
    return found | {"between margins": float(shares @ (b["other margin"] - b["survival"]))}


def contrast_run(design: str, seed: int) -> dict:
    """For each quantity, the limits of its interval, and of the one that ignores the sampling of the subjects."""
    rng = np.random.default_rng(seed)
    X, sample = subjects(400, rng), {}
    if design == "clusters":  # of four, with the same covariates
        X, sample = X.iloc[np.arange(400) // 4].reset_index(drop=True), {"cluster": np.arange(400) // 4}
    times, terms = event_times(rates(X), thetas(X), rng), "x * arm + z"
    quantities = ["survival", "restricted_mean", "joint_survival", "kendall_tau", "concordance"]
    y = observed(times, 1.0 if design == "intervals" else 0, rng)
    if design == "death":
        quantities, relapsed = ["cumulative_incidence"], np.isfinite(y["upper1"]) & (times[0] <= times[1])
        y = BivariateSurv.from_events(
            np.minimum(y["lower1"], y["lower2"]), relapsed, y["lower2"], np.isfinite(y["upper2"])
        )
    model = CopulaSurvivalRegressor(
        "C0", formula1=terms, formula2=terms, formula_dependence="arm", method="joint", extrapolate=True
    )
    with quiet():
        model.set_params(terminal=2 if design == "death" else None).fit(X, y, **sample)
        a, b = X.assign(arm=0), X.assign(arm=1)
        rows = {
            q: model.contrast(a, b, quantity=q, times=None if q == "kendall_tau" else HORIZON, **sample)
            for q in quantities
        }
        if design != "death":
            rows["between margins"] = model.contrast(b, b, margin=(1, 2), times=HORIZON, **sample)
    return {name: row.loc[0, ["lower", "upper"]].tolist() for name, row in rows.items()}


def imputations(
    model: CopulaSurvivalRegressor,
    gappy: pd.DataFrame,
    y: np.ndarray,
    n_candidates: int,
    rng: np.random.Generator,
) -> list[pd.DataFrame]:
    """Ten by the recipe of docs/results.md. With one candidate, it ignores the outcomes."""
    gaps, copies = np.flatnonzero(gappy.isna().any(axis=1)), []
    filled, rows = gappy.fillna(gappy.mean()), np.repeat(gaps, n_candidates)
    for step in range(22):
        drawn = rng.integers(len(y), size=len(y))
        imputer = IterativeImputer(sample_posterior=True, max_iter=1, random_state=rng.integers(2**31))
        imputer.set_output(transform="pandas").fit(filled.iloc[drawn])
        model.fit(filled, y, sample_weight=np.bincount(drawn, minlength=len(y)))
        candidates = imputer.transform(gappy.iloc[rows])
        fit = model.log_likelihood_samples(candidates, y[rows]) + rng.gumbel(size=len(rows))
        chosen = fit.reshape(-1, n_candidates).argmax(axis=1) + n_candidates * np.arange(len(gaps))
        filled.iloc[gaps] = candidates.iloc[chosen].to_numpy()
        if step > 2 and step % 2:
            copies.append(filled.copy())
    return copies


POOLED = {"margin1 x": 0.6, "margin1 z": 0.4, "margin2 x": 0.6, "margin2 z": 0.4, "dependence Intercept": 0.3}


def pool_run(design: str, seed: int) -> dict:
    """About 30% of z is missing, more often where x is high."""
    rng = np.random.default_rng(seed)
    X = subjects(300, rng)[["x", "z"]]
    rate = np.tile(0.25 * np.exp(0.6 * X["x"] + 0.4 * X["z"]), (2, 1))
    y = observed(event_times(rate, np.full(300, np.exp(0.3)), rng), 1.0 if design == "intervals" else 0, rng)
    X["z"] = X["z"].mask(rng.random(300) < 1 / (1 + np.exp(1 - X["x"])))
    with quiet():
        model = CopulaSurvivalRegressor("C0", n_basis=4, smoothing=10.0, method="joint")
        copies = imputations(model, X, y, 1 if design == "without the outcomes" else 30, rng)
        table = pool(clone(model).fit(one, y) for one in copies)
    return {f"{row.equation} {row.term}": [row.lower, row.upper] for row in table.itertuples()}


def score_run(design: str, gap: float, seed: int) -> dict:
    """Each score on the censored times, its value on the uncensored ones, and its value for a wrong model."""
    rng, strength = np.random.default_rng(seed), 2.0 if design == "strong effects" else 1.0
    X = subjects(600, rng)
    rate, theta = rates(X, strength), thetas(X)
    times = event_times(rate, theta, rng)
    y, alive = observed(times, gap, rng, fixed=design == "common visits"), times > HORIZON
    # The wrong model leaves out z and the treatment, and the dependence.
    true, wrong = weibull(rate, HORIZON), weibull(rates(X.assign(z=0, arm=0), strength), HORIZON)
    both, early = clayton(*true, theta), weibull(rate, LANDMARK)
    with np.errstate(invalid="ignore"):  # under strong effects, some are sure to fail before the landmark
        second = (true[0] - clayton(true[0], early[1], theta)) / (early[0] - clayton(*early, theta))
        second, unconditional = np.nan_to_num(second).clip(0, 1), np.nan_to_num(true[0] / early[0])
    landmarked = (times[0] > LANDMARK) & (times[1] <= LANDMARK)
    scores = {
        "Brier": (lambda s: metrics.brier_score(y, s, HORIZON, margin=1), true[0], wrong[0]),
        "AUC": (lambda s: metrics.time_dependent_auc(y, -s, HORIZON, margin=1), true[0], wrong[0]),
        "joint Brier": (
            lambda s: metrics.joint_brier_score(y, s, HORIZON, HORIZON),
            both,
            wrong.prod(axis=0),
        ),
        "conditional Brier": (
            lambda s: metrics.conditional_brier_score(y, s, HORIZON, margin=1, landmark=LANDMARK),
            second,
            unconditional,
        ),
    }
    uncensored = {
        "Brier": np.mean((alive[0] - true[0]) ** 2),
        "AUC": np.mean(true[0][alive[0], None] > true[0][~alive[0]]),
        "joint Brier": np.mean((alive.all(axis=0) - both) ** 2),
        "conditional Brier": np.mean((alive[0] - second)[landmarked] ** 2),
    }
    with quiet() as caught:
        found = {
            name: [score(good), float(uncensored[name]), score(bad)]
            for name, (score, good, bad) in scores.items()
        }
    return found | {"warned": len(caught)}


VISITS = {
    "common": lambda n, rng: np.tile([1.5, 3.0, 4.5], (n, 1)),
    "waves": lambda n, rng: np.array([1.5, 3.0, 4.5]) + rng.normal(0, 0.08, (n, 3)),
    "spread": lambda n, rng: np.arange(7) + rng.random((n, 1)),
    "one visit": lambda n, rng: rng.uniform(0, 7, (n, 1)),
}
CURVE_TIMES = (0.75, 1.5, 2, 4)


def curve_run(visits: str, sample: str, seed: int) -> dict:
    """A cluster is four subjects with dependent times and the same visits. Sampling weights vary tenfold."""
    rng, n, size = np.random.default_rng(seed), 200, 4 if sample == "clusters" else 1
    frailty = rng.gamma(1, size=n // size).repeat(size)
    times = (np.log1p(rng.exponential(size=n) / frailty) / 0.25) ** (1 / SHAPE)
    if visits == "exact":
        y = observed(np.array([times, times]), 0, rng)
    else:
        seen = VISITS[visits](n // size, rng).repeat(size, axis=0)
        before = seen < times[:, None]
        bounds = np.where(before, seen, 0).max(axis=1), np.where(before, np.inf, seen).min(axis=1)
        y = BivariateSurv.from_bounds(*bounds, *bounds)
    options = {
        "clusters": {"cluster": np.arange(n) // size},
        "weights": {"sample_weight": 10 ** rng.random(n)},
    }.get(sample, {})
    curve = survival_curve(y, margin=1, times=CURVE_TIMES, n_boot=50, **options)
    return {
        "width": (curve["upper"] - curve["lower"]).tolist(),
        "covered": (
            (curve["lower"] <= (truth := weibull(0.25, curve["time"]))) & (truth <= curve["upper"])
        ).tolist(),
    }
