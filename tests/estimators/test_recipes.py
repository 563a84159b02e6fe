"""The estimators among scikit-learn's own tools."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from estimators.helpers import ESTIMATORS, SELECTORS, final_model, make, simulated, strong_pair, times_for
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.impute import SimpleImputer
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_brbvs._search import brbvs
from sklearn_brbvs.metrics import get_scorer
from sklearn_brbvs.model_selection import CensoringStratifiedKFold

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.BRBVSWarning")


@pytest.fixture(scope="module")
def data():
    return strong_pair(240, 4)


@pytest.fixture(scope="module")
def messy(data):
    X, y = data
    X = X.assign(site=np.resize(["a", "b", "c"], len(X)))
    X.loc[::17, ["x1", "x3"]] = np.nan
    return X, y


def preparation():
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    return ColumnTransformer(
        [("numbers", SimpleImputer(), ["x1", "x2", "x3", "x4"]), ("site", encoder, ["site"])],
        verbose_feature_names_out=False,
    )


def skip_unless_column_transformer_gives_polars():
    pytest.importorskip("polars")
    try:
        ColumnTransformer([("a", SimpleImputer(), [0])]).set_output(transform="polars").fit(np.ones((2, 1)))
    except ValueError:
        pytest.skip("This scikit-learn does not know this polars' frames.")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("kind", SELECTORS)
def test_a_selector_after_a_column_transformer(messy, kind, output):
    if output == "polars":
        skip_unless_column_transformer_gives_polars()
    X, y = messy
    last = make_pipeline(preparation(), make(kind)).set_output(transform=output).fit(X, y)
    middle = (
        make_pipeline(preparation(), make(kind), make("regressor")).set_output(transform=output).fit(X, y)
    )
    kept = ["x1", "x2"] if kind != "link" else ["x1", "x2", "x3", "x4", "site_b", "site_c"]
    assert last.get_feature_names_out().tolist() == middle[:-1].get_feature_names_out().tolist() == kept
    assert type(last.transform(X)).__module__.split(".")[0] == output.replace("default", "numpy")

    prepared = preparation().set_output(transform="pandas").fit_transform(X)
    np.testing.assert_allclose(last.predict(X), make(kind).fit(prepared, y).predict(prepared))
    union = make("regressor").fit(prepared[kept], y)
    assert middle.score(X, y) == pytest.approx(union.score(prepared[kept], y))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_an_integer_factor_stays_a_factor_for_the_next_step(library):
    grade = np.resize([1, 2, 3], 200)
    X = strong_pair()[0].assign(grade=pd.Categorical(grade))
    y = times_for(2.0 * (grade == 2), 2.0 * (grade == 2))
    if library == "polars":
        pl = pytest.importorskip("polars")
        X = pl.DataFrame(
            {"grade": pl.Series(grade.astype(str), dtype=pl.Enum(["1", "2", "3"])), "x1": X["x1"].tolist()}
        )
    for output in ("default", library):
        pipeline = make_pipeline(make("stepwise"), make("regressor")).set_output(transform=output).fit(X, y)
        assert pipeline[-1].coef_["margin1"].index.tolist() == ["grade[T.2]", "grade[T.3]"]


@pytest.mark.slow
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_grid_search_in_two_processes(messy, data, in_pipeline):
    X, y = messy if in_pipeline else data
    estimator, prefix = make("brbvs", n_rep=2), "select__" * in_pipeline
    if in_pipeline:
        estimator = Pipeline([("prepare", preparation()), ("select", estimator)])
    grid = {f"{prefix}tau": [0.5, 1.0], f"{prefix}m": [0.5, 50], f"{prefix}copula": ["C0", "C90"]}
    search = GridSearchCV(estimator, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    assert search.best_params_[f"{prefix}copula"] == "C0"
    serial = cross_val_score(clone(estimator).set_params(**search.best_params_), X, y, cv=2)
    assert search.best_score_ == pytest.approx(serial.mean())
    assert search.predict(X).shape == (len(X), 2)


@pytest.mark.slow
def test_nested_cross_validation_with_several_scorers(data):
    X, y = data
    pipeline = make_pipeline(StandardScaler(), make("brbvs", n_rep=2))
    search = GridSearchCV(pipeline, {"brbvsselector__tau": [0.5, 1.0]}, cv=2, error_score="raise")
    scoring = {
        "likelihood": get_scorer("log_likelihood"),
        "concordance": get_scorer("concordance_index", margin=1),
        "brier": get_scorer("integrated_brier_score", margin=2, times=[0.2, 0.5, 1.0]),
    }
    folds = CensoringStratifiedKFold(2)
    results = cross_validate(
        search, X, y, cv=folds, scoring=scoring, return_estimator=True, error_score="raise"
    )
    for fold, (_, test) in enumerate(folds.split(X, y)):
        assert results["test_likelihood"][fold] == pytest.approx(
            results["estimator"][fold].score(X.iloc[test], y[test])
        )
    assert (results["test_concordance"] > 0.65).all()
    assert ((results["test_brier"] < 0) & (results["test_brier"] > -0.25)).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: RFE(model, n_features_to_select=2),
        lambda model: RFECV(
            model, cv=2, scoring=get_scorer("log_likelihood"), step=2, min_features_to_select=2
        ),
        lambda model: SelectFromModel(model, threshold=20),
        lambda model: SequentialFeatureSelector(model, n_features_to_select=2, cv=2),
    ],
    ids=["RFE", "RFECV", "SelectFromModel", "Sequential"],
)
def test_wrappers_around_the_regressor(data, wrap):
    assert wrap(make("regressor")).fit(*data).get_feature_names_out().tolist() == ["x1", "x2"]


@pytest.mark.parametrize("kind", ["regressor", "brbvs"])
def test_permutation_importance(data, kind):
    found = permutation_importance(make(kind).fit(*data), *data, n_repeats=2, random_state=0).importances_mean
    assert found[:2].min() > 0.3 > 10 * found[2:].max()


def test_cross_val_predict_and_a_frame_for_y(data):
    X, y = data
    expected = make("regressor").fit(X[120:], y[120:]).predict(X[:120])
    np.testing.assert_allclose(cross_val_predict(make("regressor"), X, y, cv=2)[:120], expected)
    np.testing.assert_allclose(cross_val_predict(make("regressor"), X, pd.DataFrame(y), cv=2)[:120], expected)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["regressor", "stepwise", "link"])
def test_routed_sample_weight(data, kind):
    X, y = data
    weights = np.resize([1, 3, 0, 2], len(X))
    with sklearn.config_context(enable_metadata_routing=True):
        model = make(kind).set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = make_pipeline(StandardScaler().set_fit_request(sample_weight=False), model)
        if hasattr(pipeline, "set_score_request"):  # scikit-learn 1.6 asks the Pipeline as well
            pipeline.set_score_request(sample_weight=True)
        split = [(np.arange(120), np.arange(120, 240))]
        (score,) = cross_val_score(pipeline, X, y, cv=split, params={"sample_weight": weights})
    train, test = (np.repeat(rows, weights[rows]) for rows in split[0])
    assert score == pytest.approx(
        make(kind).fit(X.iloc[train], y[train]).score(X.iloc[test], y[test]), abs=1e-5
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("container", ["pandas", "numpy", "polars"])
def test_an_empty_selection_reaches_the_regressor(container, output):
    X, y = simulated(200, 3, "null")
    baselines = make("regressor", formula1="1", formula2="1").fit(X, y).score(X, y)
    if "polars" in (container, output):
        pl = pytest.importorskip("polars")
        if output == "polars" and not pl.DataFrame({"a": [1]}).drop("a").height:
            pytest.skip("this version of polars forgets the rows of a frame without columns")
    X = (
        {"pandas": X, "numpy": X.to_numpy()}[container]
        if container != "polars"
        else pl.DataFrame(X.to_dict("list"))
    )
    pipeline = make_pipeline(make("stepwise"), make("regressor")).set_output(transform=output).fit(X, y)
    assert pipeline[0].get_feature_names_out().tolist() == []
    assert pipeline.score(X, y) == pytest.approx(baselines)
    assert pipeline[0].score(X, y) == pytest.approx(baselines)
    assert pipeline.predict(X).shape == (200, 2)
    assert not np.asarray(pipeline[0].inverse_transform(pipeline[0].transform(X))).any()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_sparse_input(data, kind):
    X, y = data[0].to_numpy() * (np.abs(data[0].to_numpy()) > 0.5), data[1]
    expected = make(kind).fit(X, y).predict(X)
    for container in (sparse.csr_matrix, sparse.coo_array):
        np.testing.assert_allclose(make(kind).fit(container(X), y).predict(container(X)), expected)


def test_cross_validated_likelihood_picks_clayton():
    search = GridSearchCV(
        make("regressor", margins=("PH", "PO")), {"copula": ["N", "G0", "C0"]}, cv=3, refit=False
    )
    assert search.fit(*simulated(600, 3)).best_params_ == {"copula": "C0"}


@pytest.fixture
def rankings(monkeypatch):
    calls, rank = [], brbvs.rank_marginally
    monkeypatch.setattr(brbvs, "rank_marginally", lambda *arguments: calls.append(1) or rank(*arguments))
    return calls


@pytest.mark.slow
def test_memory_ranks_once_a_fold_in_a_search_over_tau(data, tmp_path, rankings):
    def scores(memory):
        search = GridSearchCV(
            make("brbvs", n_rep=2, memory=memory), {"tau": [0.2, 0.5, 1]}, cv=KFold(2), refit=False
        )
        return search.fit(*data).cv_results_["mean_test_score"]

    cached = scores(tmp_path)
    assert len(rankings) == 2
    np.testing.assert_array_equal(cached, scores(None))


@pytest.mark.slow
def test_memory_never_answers_for_other_data_or_settings(data, tmp_path, rankings):
    X, y = data
    base = {"n_rep": 1, "memory": str(tmp_path), "refit": False}
    changes = [
        {},
        {"random_state": 1},
        {"n_rep": 2},
        {"m": 100},
        {"kmax": 3},
        {"metric": "Abs"},
        {"copula": "PL"},
        {"margins": "PO"},
        {"baseline": "linear"},
        {"screen": False},
        {"shared": True},
        {"adjust": ["x4"]},
        {"adjust": {"margin1": "x4"}},
        {"feature_groups": {"noise": ["x3", "x4"]}},
        {"estimator": make("regressor", n_basis=4)},
    ]
    for change in changes:
        make("brbvs", **base | change).fit(X, y)
    make("brbvs", **base).fit(X.assign(x3=X["x3"].to_numpy()[::-1]), y)
    make("brbvs", **base, adjust=["x4"]).fit(X.assign(x4=X["x4"] ** 2), y)
    make("brbvs", **base).fit(X, y[::-1])
    make("brbvs", **base).fit(X, pd.DataFrame(y).assign(entry1=y["lower1"] / 10, entry2=0.0))
    assert len(rankings) == len(changes) + 4
    assert make("brbvs", **base).fit(X.add_prefix("new_"), y).selected_["margin1"][0] == "new_x1"
    assert len(rankings) == len(changes) + 4


def test_memory_needs_a_seed(data, tmp_path):
    with pytest.raises(ValueError, match="whole-number random_state"):
        make("brbvs", memory=tmp_path, random_state=None).fit(*data)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("kind", "n_features"),
    [
        ("regressor", 3),
        ("brbvs", 3),
        pytest.param("brbvs", 500, marks=pytest.mark.slow),
        ("stepwise", 3),
        ("stepwise", 35),
    ],
)
def test_automatic_links_and_copula(kind, n_features):
    X, y = simulated(400, n_features, seed=1)
    copula = "auto" if kind == "regressor" or n_features == 500 else ["PL", "C0", "G0"]
    # Among 500 the paper's rule misses x1, and without x1 the refit is right to prefer Frank's copula.
    search = {"strategy": "conditional", "tau": None} if n_features == 500 else {}
    chosen = make(kind, margins="auto", copula=copula, **search).fit(X, y)
    assert chosen.margins_[0] == "PH" and chosen.copula_ in ("C0", "J180")
    assert (final_model(chosen).copula_, final_model(chosen).margins_) == (chosen.copula_, chosen.margins_)
    assert (chosen.margins, chosen.copula) == ("auto", copula)
    given = make(kind, margins=chosen.margins_, copula=chosen.copula_, **search).fit(X, y)
    np.testing.assert_allclose(chosen.predict(X), given.predict(X), rtol=1e-6)


@pytest.mark.slow
def test_auto_makes_the_choice_of_the_link_selector():
    X, y = simulated(200, 3)
    selector = make("link", links=("PH", "PO", "probit"), copula="auto").fit(X, y)
    assert len(selector.copula_results_) == 23
    best = selector.copula_results_.nsmallest(3, "aic")["copula"].tolist()
    model = make("regressor", margins="AUTO", copula=best[::-1]).fit(X, y)
    assert (model.margins_, model.copula_) == (selector.margins_, selector.copula_)
