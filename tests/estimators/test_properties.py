"""Small and nasty random studies give a valid fit, with the package's warnings at most."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import ESTIMATORS, QUICK, SELECTORS, caught, final_model, run
from sklearn.exceptions import ConvergenceWarning

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.copulas._registry import CODES
from sklearn_brbvs.exceptions import BoundaryWarning, BRBVSWarning, InferenceWarning, SeparationWarning

MAX_ITER = 30  # a hopeless fit says so sooner
KINDS = ("regressor", "brbvs", "regressor", "scan", "regressor", "stepwise", "scores", "link")


def random_study(rng):
    n = int(rng.choice([3, 8, 20, 60, 150]))
    columns = {
        "normal": rng.normal(size=n),
        "skewed": np.exp(2 * rng.normal(size=n)),
        "rare": (rng.random(n) < 0.05) * 1,
        "factor": rng.choice(["a", "b", "c"], n, p=[0.6, 0.35, 0.05]),
        "huge": 1e9 + 1e5 * rng.normal(size=n),
        "constant": np.ones(n),
    }
    X = pd.DataFrame(
        {name: columns[name] for name in rng.permutation(list(columns))[: rng.integers(1, 4)].tolist()}
    )
    common, rho = rng.normal(size=n), rng.choice([-0.9, 0, 0.5, 0.99, 1])
    noises = common, rho * common + np.sqrt(1 - rho**2) * rng.normal(size=n)
    sides, entries = [], {}
    for margin, noise in enumerate(noises, 1):
        time = np.exp(rng.choice([0.05, 1, 4]) * (noise + rng.choice([0, 1, 3]) * columns["normal"]))
        if rng.random() < 0.25:
            time = np.ceil(np.minimum(time, 4))
        kinds = rng.choice(5, n, p=rng.dirichlet([1, 0.7, 0.4, 0.7, 0.1]))
        width = 1 + rng.choice([1e-10, 0.1, 5]) * rng.random(n)
        unit = 10.0 ** rng.choice([-8, 0, 0, 8])
        lower = unit * np.choose(kinds, [time, time / width, 0, time / width, 0])
        sides += [lower, unit * np.choose(kinds, [time, np.inf, time * width, time * width, np.inf])]
        if rng.random() < 0.1:
            entries[f"entry{margin}"] = lower * rng.uniform(0, 0.9, n)
    return X, BivariateSurv.from_bounds(*sides, **entries)


def fit_randomly(kind, X, y, rng):
    options = {
        "copula": str(rng.choice([*CODES, "C0C90", "J180J270"])),
        "baseline": str(rng.choice(["log", "linear"])),
        "links" if kind == "link" else "margins": rng.choice(["PH", "PO", "probit"], 2).tolist(),
    }
    if kind == "brbvs":
        options |= {
            "n_rep": 1,
            "metric": str(rng.choice(["FIM", "Abs", "CE"])),
            "strategy": str(rng.choice(["marginal", "conditional"])),
        }
    if kind == "stepwise":
        options |= {"direction": str(rng.choice(["forward", "backward", "both"]))}
    if kind in SELECTORS:
        options |= {"estimator": CopulaSurvivalRegressor(**QUICK, max_iter=MAX_ITER)}
    if kind != "regressor":
        return run(kind, X, y, **options)
    name = X.columns[0]
    term = str(rng.choice([".", "1", f"strata({name})" if name in ("factor", "rare") else f"s({name})"]))
    model = CopulaSurvivalRegressor(
        formula1=term, formula_dependence=str(rng.choice(["1", "1", name])), max_iter=MAX_ITER, **options
    )
    return model.fit(X, y, sample_weight=rng.choice([0, 0.1, 1, 50], len(X)) if rng.random() < 0.2 else None)


def check_estimator(estimator, X, y, warned):
    model = final_model(estimator)
    table = model.coef_table()
    assert np.isfinite(table["coef"]).all()
    if not np.isfinite(table[["se", "p"]]).all(axis=None):
        assert warned & {InferenceWarning, SeparationWarning, BoundaryWarning}
    assert np.isfinite([model.aic_, *model.feature_importances_]).all()
    assert model.convergence_.converged or ConvergenceWarning in warned
    assert np.isfinite(model.smooth_table()["edf"]).all()
    assert str(estimator.summary())
    times = np.unique([0, *y["lower1"][:5], np.inf])
    within = estimator.predict_survival_function(X, times, margin=1)
    assert np.isnan(within[:, -1]).all() and np.isfinite(within[:, 0]).all()
    estimator.set_params(extrapolate=True)
    estimate, lower, upper = estimator.predict_survival_function(X, times, margin=1, return_interval=True)
    assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (upper <= 1)).all()
    assert (np.diff(estimate) <= 1e-12).all() and ((within == estimate) | np.isnan(within)).all()
    assert (estimator.predict(X) >= 0).all() and (
        estimator.predict_hazard_function(X, times, margin=2) >= 0
    ).all()
    assert (np.abs(estimator.predict_kendall_tau(X)) <= 1).all()
    assert np.isfinite(estimator.score(X, y))


SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in (18, 26, 28, 29)]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", [14, 15, 16, 17, *range(19, 25), 27, 445, *SLOW])
def test_a_random_study(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    X, y = random_study(rng)
    with caught() as found:
        result = fit_randomly(kind, X, y, rng)
        warned = {warning.category for warning in found}
        if kind in ESTIMATORS:
            check_estimator(result, X, y, warned)
        else:
            assert result.index.tolist() == X.columns.tolist()
            # A feature without a result is named, so that none is lost in silence.
            said = " ".join(str(warning.message) for warning in found)
            assert all(repr(name) in said for name in result.index[result.iloc[:, :2].isna().any(axis=1)])
    assert all(issubclass(warning.category, BRBVSWarning | ConvergenceWarning) for warning in found)


def test_a_study_of_constants_is_refused():
    rng = np.random.default_rng(25)
    X, y = random_study(rng)
    assert (X.nunique() == 1).all()
    with caught(), pytest.raises(ValueError, match="nothing to rank"):
        fit_randomly("brbvs", X, y, rng)
