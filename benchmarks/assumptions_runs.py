"""One simulated study for each line of assumptions.py. The truth comes from closed forms and plain Monte Carlo."""

from functools import cache, partial

import numpy as np
import pandas as pd
from common import quiet
from scipy.special import ndtr

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.copulas import get_copula

EFFECTS = (0.5, -0.4)
SHAPE = 1.3
CHECKED_TIMES = (0.3, 0.7, 1.2)
joint = partial(CopulaSurvivalRegressor, method="joint")


def covariates(rng, n):
    return pd.DataFrame({"arm": rng.integers(0, 2, n) * 1.0, "z": rng.normal(size=n)})


def weibull(survival, risk):
    return (-np.log(survival) * np.exp(-risk)) ** (1 / SHAPE)


def event_times(rng, X, copula="C0", tau=0.5):
    family = get_copula(copula)
    survival = family.sample(len(X), family.theta_from_tau(tau), rng).T if tau else rng.random((2, len(X)))
    return weibull(survival, X[["arm", "z"]].to_numpy() @ EFFECTS)


def observed(rng, times, censoring="right", terminal=False):
    """About 30% are censored. Visits come every 0.3, from a start of each subject's own."""
    end = np.broadcast_to(rng.uniform(0.2, 2.6, times.shape[1]), times.shape).copy()
    if terminal:
        end[0] = np.minimum(end[0], times[1])
    if censoring == "right":
        seen, event = np.minimum(times, end), times <= end
        return BivariateSurv.from_events(seen[0], event[0], seen[1], event[1])
    start = rng.uniform(0, 0.3, times.shape[1])
    before, last = (np.floor((t - start) / 0.3) * 0.3 + start for t in (times, end))
    event = times <= last
    lower, upper = np.where(event, before, last).clip(0), np.where(event, before + 0.3, np.inf)
    return BivariateSurv.from_bounds(lower[0], upper[0], lower[1], upper[1])


def covers(model, equation, term, truth):
    row = model.coef_table().set_index(["equation", "term"]).loc[equation, term]
    return bool(row["lower"] <= truth <= row["upper"])


def litters(rng, n_clusters, tau=0.5, p=0):
    """Clusters of 1 to 6 under an exchangeable Clayton copula. `arm` and half of the noise belong to the cluster."""
    ids = np.repeat(np.arange(n_clusters), rng.integers(1, 7, n_clusters))
    frame = covariates(rng, len(ids)).assign(arm=rng.integers(0, 2, n_clusters)[ids] * 1.0)
    survival = rng.random(len(ids))
    if tau:
        theta = 2 * tau / (1 - tau)
        survival = (1 - np.log(survival) / rng.gamma(1 / theta, size=n_clusters)[ids]) ** (-1 / theta)
    times, end = weibull(survival, frame.to_numpy() @ EFFECTS), rng.uniform(0.2, 2.6, len(ids))
    noise = np.hstack([rng.normal(size=(n_clusters, p // 2))[ids], rng.normal(size=(len(ids), p // 2))])
    frame = pd.concat([frame, pd.DataFrame(noise).add_prefix("noise")], axis=1)
    pairs = BivariateSurv.from_clusters(frame.assign(id=ids, time=np.minimum(times, end), event=times <= end))
    return pairs.X, pairs.y, {"sample_weight": pairs.sample_weight, "cluster": pairs.cluster}


def families(rng, n_clusters, p):
    """One to six subjects a family, each with two times. Families share a frailty, and half of the noise features."""
    ids = np.repeat(np.arange(n_clusters), rng.integers(1, 7, n_clusters))
    X = covariates(rng, len(ids))
    normal = (
        2 * rng.normal(size=n_clusters)[ids] + rng.normal(size=len(ids)) + rng.normal(size=(2, len(ids)))
    ) / 6**0.5
    noise = np.hstack([rng.normal(size=(n_clusters, p // 2))[ids], rng.normal(size=(len(ids), p // 2))])
    y = observed(rng, weibull(ndtr(normal), X.to_numpy() @ EFFECTS))
    return pd.concat([X, pd.DataFrame(noise).add_prefix("noise")], axis=1), y, ids


def case_cohort(rng, tau=0.5):
    """Of 1,500 subjects, those with an early first event are sampled four times as often as the others."""
    X = covariates(rng, 1500)
    y = observed(rng, event_times(rng, X, tau=tau))
    chance = np.where(y["upper1"] < 0.4, 0.8, 0.2)
    kept = rng.random(len(X)) < chance
    return X[kept], y[kept], {"sample_weight": 1 / chance[kept]}


def wrong_copula(rng):
    X = covariates(rng, 1000)
    y = observed(rng, event_times(rng, X, "G0", 0.7))
    fits = {
        method: CopulaSurvivalRegressor("C0", method=method).fit(X, y) for method in ("two-stage", "joint")
    }
    return {
        f"{m}, {t}": covers(fit, "margin1", t, b)
        for m, fit in fits.items()
        for t, b in zip(X, EFFECTS, strict=True)
    }


def two_stage_dependence(rng):
    X = covariates(rng, 500)
    model = CopulaSurvivalRegressor("C0", method="two-stage").fit(X, observed(rng, event_times(rng, X)))
    return {"log theta": covers(model, "dependence", "Intercept", np.log(2))}


def clusters(rng, n_clusters=100):
    X, y, sample = litters(rng, n_clusters)
    found = {}
    for method in ("joint", "two-stage"):
        model = CopulaSurvivalRegressor("C0", shared="all", method=method).fit(X, y, **sample)
        found |= {
            f"{method}, {t}": covers(model, "shared", t, b)
            for t, b in zip(("arm", "z"), EFFECTS, strict=True)
        }
        found[f"{method}, log theta"] = covers(model, "dependence", "Intercept", np.log(2))
    return found


def few_clusters(rng):
    return clusters(rng, 20)


def sampling_weights(rng):
    X, y, sample = case_cohort(rng)
    model = joint("C0", weight_type="sampling").fit(X, y, **sample)
    found = {term: covers(model, "margin1", term, effect) for term, effect in zip(X, EFFECTS, strict=True)}
    return found | {"log theta": covers(model, "dependence", "Intercept", np.log(2))}


def crossing_effect(rng):
    """Cumulative hazards of t^1.3 and of 0.7 t + 0.7 t^3, whose log ratio falls below 0 and rises again."""
    X, grid = covariates(rng, 800), np.geomspace(1e-8, 50, 4000)
    times = event_times(rng, X.assign(arm=0.0))
    times[0] = np.where(X["arm"], np.interp(times[0] ** SHAPE, 0.7 * grid + 0.7 * grid**3, grid), times[0])
    model = joint("C0", formula1="tv(arm) + z", formula2="z").fit(X, observed(rng, times))
    t = np.array(CHECKED_TIMES)
    truth = np.log((0.7 * t + 0.7 * t**3) / t**SHAPE)
    _, lower, upper = model.effect_over_time("arm", t, margin=1)
    return {
        f"at {time}": bool(inside)
        for time, inside in zip(t, (lower <= truth) & (truth <= upper), strict=True)
    }


@cache
def true_incidence():
    times = event_times(np.random.default_rng(0), pd.DataFrame({"arm": np.ones(2_000_000), "z": 0.0}))
    return np.array([np.mean((times[0] <= time) & (times[0] < times[1])) for time in CHECKED_TIMES])


def incidence(rng):
    X, truth = covariates(rng, 600), true_incidence()
    model = joint("C0", terminal=2).fit(X, observed(rng, event_times(rng, X), terminal=True))
    subject = pd.DataFrame({"arm": [1.0], "z": [0.0]})
    _, (lower,), (upper,) = model.predict_cumulative_incidence(subject, CHECKED_TIMES, return_interval=True)
    return {
        f"at {t}": bool(inside)
        for t, inside in zip(CHECKED_TIMES, (lower <= truth) & (truth <= upper), strict=True)
    }


def mean_tau(rng):
    X, family = covariates(rng, 500), get_copula("C0")
    theta = np.exp(0.3 + 0.8 * X["arm"] + 0.3 * X["z"]).to_numpy()
    y = observed(rng, weibull(family.sample(len(X), theta, rng).T, X.to_numpy() @ EFFECTS))
    table = joint("C0", formula_dependence="arm + z").fit(X, y).tau_table().set_index("rows")
    truth = {"all": family.tau(theta).mean(), "arm=1": family.tau(theta[X["arm"] == 1]).mean()}
    return {rows: bool(table["lower"][rows] <= tau <= table["upper"][rows]) for rows, tau in truth.items()}


def _fitted(rng, design, copula="C0", truth="C0", tau=0.5):
    """A model that is right but perhaps for its copula, with the arguments of a test."""
    options, sample = {}, {}
    if design == "clusters":
        (X, y, sample), options = litters(rng, 150, tau), {"shared": "all"}
    elif design == "sampling weights":
        (X, y, sample), options = case_cohort(rng, tau), {"weight_type": "sampling"}
    else:
        X = covariates(rng, 500)
        y = observed(
            rng,
            event_times(rng, X, truth, tau),
            "interval" if design == "interval" else "right",
            design == "death",
        )
        options = {"two stages": {"method": "two-stage"}, "death": {"terminal": 2}}.get(design, {})
    return (joint(copula, **options).fit(X, y, **sample), X, y), sample


def proportionality(rng, design):
    arguments, sample = _fitted(rng, design)
    return {
        "GLOBAL": bool(
            metrics.proportionality_test(*arguments, **sample).query("term == 'GLOBAL'")["p"].iloc[0] <= 0.05
        )
    }


def independence(rng, design, copula):
    arguments, sample = _fitted(rng, design, copula, tau=0)
    return {copula: bool(metrics.independence_test(*arguments, **sample).p <= 0.05)}


def copula_fit(rng, design, copula="C0", truth="C0"):
    """With 19 bootstrap fits a p of 0.05 is just attainable, so the level is exact, at some cost in power."""
    arguments, sample = _fitted(rng, design, copula, truth)
    return {
        f"{copula} on {truth}": bool(
            metrics.copula_test(*arguments, n_boot=19, random_state=rng, **sample).p <= 0.05
        )
    }


def centres(rng, n_centres, size, frailty):
    """No covariate has an effect. A share `frailty` of the normal scores' variance belongs to the centre."""
    ids = np.repeat(np.arange(n_centres), size)
    own = (rng.normal(size=len(ids)) + rng.normal(size=(2, len(ids)))) / 2**0.5
    normal = frailty**0.5 * rng.normal(size=n_centres)[ids] + (1 - frailty) ** 0.5 * own
    return covariates(rng, len(ids)), observed(rng, weibull(ndtr(normal), 0.0)), ids


def few_units(rng, design, count=1):
    """A term `rare` without any effect rests on `count` clusters or rows. Counts the p-values."""
    options, sample = {"method": "two-stage"}, {}
    if design in ("clusters", "clusters with frailty"):
        X, y, ids = centres(rng, 30, 10, 0.3 * (design != "clusters"))
        X["rare"], options, sample = 1.0 * (ids < count), {}, {"cluster": ids}
    elif design == "centre as factor and cluster":
        X, y, ids = centres(rng, 15, 20, 0.0)
        X["rare"], options, sample = pd.Categorical(ids), {}, {"cluster": ids}
    else:
        X, y, ids = centres(rng, 300, 1, 0.0)
        X["rare"] = np.where(ids < count, "c", np.where(ids % 2, "a", "b"))
        if design == "margin unobserved":
            y["lower2"][:count], y["upper2"][:count] = 0, np.inf
    model = joint("N", **options).fit(X, y, **sample)
    coefficients, terms = model.coef_table().query("equation != 'dependence'"), model.term_table()
    rare = coefficients["term"].str.startswith("rare") & (coefficients["term"] != "rare[T.b]")
    found = {"rare": coefficients["p"][rare], "others": coefficients["p"][~rare]}
    found["term"] = terms["p"][terms["term"] == "rare"]
    return {
        f"{name} {what}": int(counted.sum())
        for name, p in found.items()
        for what, counted in (("shown", p.notna()), ("significant", p < 0.05))
    }


def false_picks(rng, design):
    options, sample, copula = {}, {}, "C0"
    if design == "families":
        (X, y, sample["cluster"]), copula = families(rng, 100, 60), "N"
    elif design == "litters":
        (X, y, sample), options = litters(rng, 100, p=60), {"shared": True}
    else:
        X, options = covariates(rng, 400), {"terminal": 2}
        y = observed(rng, event_times(rng, X), terminal=True)
        X = pd.concat([X, pd.DataFrame(rng.normal(size=(400, 60))).add_prefix("noise")], axis=1)
    selector = BRBVSSelector(
        copula,
        "PH",
        strategy="conditional",
        alpha=0.05,
        kmax=5,
        n_rep=5,
        refit=False,
        random_state=0,
        **options,
    )
    picks = [name for names in selector.fit(X, y, **sample).selected_.values() for name in names]
    return {"any false pick": any(name.startswith("noise") for name in picks), "z found": "z" in picks}


def run(study, seed, **arguments):
    with quiet():
        return globals()[study](np.random.default_rng([seed, len(study)]), **arguments)
