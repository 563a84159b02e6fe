"""Rubin's rules, against the formulas as Barnard and Rubin (1999) give them."""

import numpy as np
import pytest
from estimators.helpers import make
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import pool
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = make_bivariate_survival("A", 200, 3, random_state=0, return_X_y=True)
FILLED = [
    X.assign(x3=X["x3"].mask(X.index < 40, np.random.default_rng(k).normal(size=200))) for k in range(4)
]


@pytest.mark.parametrize(("method", "n_clusters"), [("joint", None), ("auto", None), ("auto", 25)])
def test_rubins_rules(method, n_clusters):
    sample = {"cluster": np.arange(200) % n_clusters} if n_clusters else {}
    models = [make("regressor", method=method).fit(one, Y, **sample) for one in FILLED]
    estimates, errors = (np.array([model.coef_table()[name] for model in models]) for name in ("coef", "se"))
    within, between = (errors**2).mean(axis=0), 1.25 * estimates.var(axis=0, ddof=1)
    df = 3 * (1 + within / between) ** 2
    if method != "joint":
        tables = [model.coef_table() for model in models]
        complete = np.min([special.stdtridf(t["p"] / 2, -t["z"].abs()) for t in tables], axis=0)
        observed = (complete + 1) / (complete + 3) * complete * within / (within + between)
        df = df * observed / (df + observed)
    table, se = pool(models, level=0.9), np.sqrt(within + between)
    assert table.columns[:8].tolist() == models[0].coef_table().columns.tolist()
    assert_allclose(table[["coef", "se", "df"]].T, [estimates.mean(axis=0), se, df], rtol=1e-6)
    assert_allclose(table[["lower", "upper"]].T, stats.t.interval(0.9, df, table["coef"], se))
    assert_allclose(table["p"], 2 * stats.t.sf(np.abs(table["z"]), df), rtol=1e-6)
    assert_allclose(table["missing_information"], (between / within + 2 / (df + 3)) / (1 + between / within))


def test_wrapped_models_are_pooled_and_equal_ones_draw_a_warning():
    model = make("regressor").fit(X, Y)
    with pytest.warns(InferenceWarning, match="not drawn at random"):
        table = pool([make_pipeline(model), model], robust=True)
    assert_allclose(table[["coef", "se", "lower"]], model.coef_table(robust=True)[["coef", "se", "lower"]])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({"copula": "N"}, 200, "'copula C0', 'copula N'"),
        ({"margins": "PO"}, 200, "margins PO and PO"),
        ({"formula1": "x1 + x2"}, 200, "x3 in margin1"),
        ({}, 150, "150 rows"),
        ({"max_iter": 1, "smoothing": 1.0}, 200, "Model 1 did not converge"),
    ],
)
def test_different_models_are_not_pooled(options, rows, message):
    models = make("regressor").fit(FILLED[0], Y), make("regressor", **options).fit(FILLED[1][:rows], Y[:rows])
    with pytest.raises(ValueError, match=message):
        pool(models)


def test_one_model_is_not_pooled():
    model = make("regressor").fit(X, Y)
    for models in (model, [model]):
        with pytest.raises(ValueError, match="at least two models"):
            pool(models)
