"""Rubin's rules, against the formulas as Barnard and Rubin (1999) give them."""

import numpy as np
import pytest
from assumptions.studies import study
from estimators.helpers import caught, make
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder, StandardScaler

from sklearn_brbvs import pool
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = make_bivariate_survival("A", 200, 3, random_state=0, return_X_y=True)
FILLED = [
    X.assign(x3=X["x3"].mask(X.index < 40, np.random.default_rng(k).normal(size=200))) for k in range(4)
]


@pytest.mark.slow_after_first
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


# These differ in the centre and the spread of x1, which has a strong effect.
UNEVEN = [X.assign(x1=X["x1"].mask(X.index < 15, guess)) for guess in (-1.0, 0.5, 4.0)]


def piped(*steps, copies=UNEVEN, y=Y):
    return [clone(make_pipeline(*steps)).set_output(transform="pandas").fit(one, y) for one in copies]


def assert_pooled_alike(found, expected):
    columns = ["coef", "se", "lower", "df"]
    assert_allclose(pool(found)[columns], pool(expected)[columns], rtol=1e-4, atol=1e-6)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", ["dependence", "death", "shrinkage", "selector"])
def test_scaled_imputations_are_pooled_as_if_one_scaler_had_served_all(case):
    model, copies, y = make("regressor", formula_dependence="x1"), UNEVEN, Y
    if case == "death":
        rows, y = study(terminal=True)
        model = make("regressor", formula1="tv(z, k=2)", formula2="s(z, k=4) + arm")
        copies = [rows.assign(z=rows["z"].mask(rows.index < 15, guess)) for guess in (-1.0, 3.0)]
    elif case != "dependence":
        model = make("regressor", shrinkage=True) if case == "shrinkage" else make("link", links=["PH"])
    centre, scale = (
        sum(c.mean() for c in copies) / len(copies),
        sum(c.std(ddof=0) for c in copies) / len(copies),
    )
    with caught():
        by_hand = [clone(model).fit((one - centre) / scale, y) for one in copies]
        assert_pooled_alike(piped(StandardScaler(), model, copies=copies, y=y), by_hand)


def test_a_scaler_is_followed_through_a_column_transformer_without_names():
    site, model = np.resize(["a", "b"], 200), make("regressor")
    numbers = make_pipeline(SimpleImputer(), MinMaxScaler())
    steps = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]),
        (FunctionTransformer(lambda x: np.sin(x)), ["x3"]),
        (numbers, ["x1"]),
        remainder="passthrough",
    )
    found = [clone(make_pipeline(steps, model)).fit(one.assign(site=site), Y) for one in UNEVEN]
    scale = np.mean([np.ptp(one["x1"]) for one in UNEVEN])
    columns = (
        np.column_stack([site == "b", np.sin(one["x3"]), one["x1"] / scale, one["x2"]]) for one in UNEVEN
    )
    assert_pooled_alike(found, [clone(model).fit(one, Y) for one in columns])


@pytest.mark.slow
def test_what_cannot_be_put_on_one_scale_is_refused_until_it_is_frozen():
    for step, model, cause in (
        (PCA(2), make("regressor"), "'pca0' does not mean the same.*'PCA'"),
        (StandardScaler(), make("regressor", formula1="x1 * x2"), "'x1:x2' is not one column"),
        (StandardScaler(), make("regressor", formula1="abs(x1)"), "scaled differently"),
    ):
        with caught():
            with pytest.raises(ValueError, match=cause):
                pool(piped(step, model))
            frozen = FrozenEstimator(step.set_output(transform="pandas").fit(UNEVEN[0]))
            found = [make_pipeline(frozen, clone(model)).fit(one, Y) for one in UNEVEN]
            assert_pooled_alike(found, [pipeline[-1] for pipeline in found])


def test_a_pipeline_does_not_hide_other_units_or_other_columns():
    with pytest.raises(ValueError, match="spread of 'x1'"):
        pool(piped(StandardScaler(), make("regressor"), copies=[X, X.assign(x1=X["x1"] * 10)]))
    picks = (SelectKBest(lambda *_, best=best: np.eye(3)[best], k=1).fit(X) for best in (0, 1))
    with pytest.raises(ValueError, match=r"'x0' does not mean the same.*'x1', 'x2'"):
        pool(make_pipeline(FrozenEstimator(pick), make("regressor")).fit(X, Y) for pick in picks)
