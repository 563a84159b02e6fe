"""X as analysts really bring it."""

import pickle
import subprocess
import sys
import tracemalloc
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from estimators.helpers import (
    ESTIMATORS,
    EVERYTHING,
    SELECTORS,
    assert_same,
    caught,
    final_model,
    make,
    numbers,
    run,
    silent,
    strong_pair,
    times_for,
    warns_once,
)
from sklearn.base import clone

from sklearn_brbvs.exceptions import DataWarning, InferenceWarning, SeparationWarning

everything = pytest.mark.parametrize("kind", EVERYTHING)
estimators = pytest.mark.parametrize("kind", ESTIMATORS)
X, Y = strong_pair(200, 4)
SITE = np.resize(["a", "b", "c"], len(X))


@cache
def ordinary(kind, **options):
    return run(kind, X, Y, **options)


@pytest.mark.slow_after_first
@everything
def test_shifted_and_scaled_covariates(kind):
    with silent():
        changed = X.assign(x1=X["x1"] + 20_000, x2=X["x2"] * 1e8, x3=X["x3"] * 1e-8)
        assert_same(run(kind, changed, Y), ordinary(kind))


@pytest.mark.parametrize("kind", ["regressor", "link"])
def test_redundant_columns_are_dropped_and_named(kind):
    dummies = pd.get_dummies(SITE, dtype=float)
    redundant = pd.concat([X.assign(one=1.0, again=X["x1"], total=X["x1"] + X["x2"]), dummies], axis=1)
    with warns_once(DataWarning, "'one', 'again', 'total', 'c' from margin1"):
        result = run(kind, redundant, Y)
    assert_same(result, run(kind, pd.concat([X, dummies[["a", "b"]]], axis=1), Y))


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("kind", ["brbvs", "stepwise"])
def test_a_redundant_adjustment_is_named_once(kind, refit):
    with warns_once(DataWarning, "Dropped", "'one'"):
        run(kind, X.assign(one=1), Y, adjust=["one"], refit=refit)


def test_a_constant_comes_last():
    padded = X.assign(one=1.0, word="same")[["one", "word", *X]]
    for metric in ("FIM", "Abs", "CE"):
        scores = run("scores", padded, Y, metric=metric)
        assert (scores.loc[["one", "word"]] <= scores.min()).all(axis=None)
        with caught():
            selector = run("brbvs", padded, Y, metric=metric, n_rep=2, refit=False)
        assert not {"one", "word"} & set(selector.path_["features"].sum())
    assert run("stepwise", padded, Y).get_feature_names_out().tolist() == ["x1", "x2"]
    with warns_once(DataWarning, "constant", "'one'", "'word'"):
        assert run("scan", padded, Y)["p"].isna().tolist() == [True] * 2 + [False] * 4


@pytest.mark.parametrize(
    "options", [{}, {"strategy": "conditional"}, {"direction": "forward"}, {"direction": "backward"}], ids=str
)
def test_copies_of_a_strong_feature(options):
    copied = X.assign(twice=2 * X["x1"], flipped=5 - X["x1"])
    with warns_once(DataWarning, "'x1' stands for 'twice', 'flipped'"):
        selector = run("stepwise" if "direction" in options else "brbvs", copied, Y, **options)
    assert selector.get_support()[[0, 4, 5]].tolist() == [True, False, False]
    assert selector.duplicates_ == {"x1": ["twice", "flipped"]}
    assert "'flipped'" in str(selector.summary())


def test_an_allele_missing_from_a_subsample_comes_last_there():
    rare = X[["x1", "x2", "x3"]].assign(allele=np.arange(len(X)) == np.argmin(Y["upper1"]))
    with caught():
        selector = run("brbvs", rare, Y, m=50, n_rep=2, refit=False)
    # It is in one subsample of every four, so the other three put the same set before it.
    top_three = selector.path_[selector.path_["k"] == 3]
    assert (top_three["probability"] >= 0.75).all() and "allele" not in top_three["features"].sum()
    with warns_once(InferenceWarning, "too few carriers", "'allele'"):
        run("scan", rare, Y, test="score")
    assert run("scan", rare, Y)["few_carriers"]["allele"]


def barren():
    censored = np.flatnonzero(np.isinf(Y["upper1"]))[:12]
    return X.assign(site=np.where(np.isin(np.arange(len(X)), censored), "quiet", SITE))


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_level_without_events_is_named(kind):
    with warns_once(SeparationWarning, "site=quiet in margin1"):
        result = run(kind, barren(), Y, **({"adjust": ["site"]} if kind in ("brbvs", "stepwise") else {}))
    table = final_model(result).coef_table().set_index(["equation", "term"])
    unbounded = ("margin1", "site[T.quiet]")
    assert np.isfinite(table["coef"]).all() and np.isnan(table["p"][unbounded])
    assert np.isfinite(table.drop(unbounded)[["se", "p"]]).all(axis=None)


@pytest.mark.parametrize("metric", ["FIM", "Abs"])
def test_a_level_without_events_does_not_top_a_ranking(metric):
    # The factor's evidence is within chance, so only its dummy needs a fit.
    features = barren().assign(dummy=lambda frame: 1.0 * (frame["site"] == "quiet"))
    with warns_once(SeparationWarning, "'dummy'"):
        assert run("scores", features, Y, metric=metric)["margin1"].idxmax() == "x1"
    with warns_once(SeparationWarning, "'dummy'"):
        assert run("brbvs", features, Y, metric=metric, refit=False).frequencies_.loc["x1", "margin1"] == 1


def test_no_covariates():
    with silent():
        models = [run("regressor", empty, Y) for empty in (X[[]], np.empty((len(X), 0)))]
        models.append(run("link", X[[]], Y, links=["PH"]).estimator_)
    expected = run("regressor", X, Y, formula1="1", formula2="1")
    for model in models:
        pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table())
        assert model.coef_table()["term"].tolist() == ["Intercept"] and "Kendall" in str(model.summary())


@everything
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_values_in_x(kind, value):
    holed = X.copy()
    holed.loc[5, ["x2", "x4"]] = value
    with pytest.raises(ValueError, match=r"'x2', 'x4'.*row 5.*Impute"):
        run(kind, holed, Y)


@estimators
def test_other_columns_at_prediction(kind):
    frame = X.assign(site=SITE)
    estimator = run(kind, frame, Y, **({"adjust": ["site"]} if kind in ("brbvs", "stepwise") else {}))
    for changed, message in [
        (frame.assign(site="new"), "'new'"),
        (frame.drop(columns="x1"), "missing:\n- x1"),
        (frame[frame.columns[::-1]], "same order"),
        (frame.assign(x1=np.nan), "'x1'"),
        (frame.assign(x1="high"), "'x1'"),
    ]:
        for call in (estimator.predict, estimator.predict_theta, lambda X: estimator.score(X, Y)):
            with pytest.raises(ValueError, match=message):
                call(changed)
    reordered = frame.assign(site=pd.Categorical(SITE, categories=["z", "c", "b", "a"]))
    np.testing.assert_allclose(estimator.predict(reordered[2:3]), estimator.predict(frame)[2:3])


@pytest.mark.slow_after_first
@everything
def test_rows_go_by_position(kind):
    index = [f"id{(7 * row) % 60}" for row in range(len(X))]
    with silent():
        expected = run(kind, X.set_axis(index), pd.DataFrame(Y, index=index))
    with warns_once(DataWarning, "same labels in another order"):
        result = run(kind, X.set_axis(X.index[::-1]), pd.DataFrame(Y), audit="warn")
    assert_same(result, expected, 1e-12)
    if kind in ESTIMATORS:
        with warns_once(DataWarning, "indexes of X and y differ"):
            result.score(X.set_axis(index), pd.DataFrame(Y))
    with pytest.raises(ValueError, match="200 rows and y has 199"):
        run(kind, X, Y[1:])


@pytest.mark.slow_after_first
@everything
@pytest.mark.parametrize(
    "names",
    [["my col", 'it\'s "é"', "a`b\\", "my-col"], ["s", "C", "class", "np"], ["1/0", ".", "Intercept", "1"]],
)
def test_unusual_names(kind, names):
    options = {} if kind in ("regressor", "link") else {"adjust": [names[2]]}
    with silent():
        result = run(kind, X.set_axis(names, axis=1), Y, **options)
    plain = ordinary(kind, **dict.fromkeys(options, ("x3",)))
    np.testing.assert_allclose(numbers(result), numbers(plain))
    if kind in ("brbvs", "stepwise"):
        assert result.get_feature_names_out().tolist() == names[:3]


@pytest.mark.slow_after_first
@everything
def test_dtypes_and_read_only_data(kind):
    pytest.importorskip("pyarrow")
    plain = (
        X.astype("float32")
        .astype(float)
        .assign(count=np.resize([0, 1, 2, 5], len(X)), site=SITE, flag=X["x3"] > 0.2)
    )
    dtypes = {
        "x1": "Float64",
        "x2": "float32",
        "x3": object,
        "x4": "float64[pyarrow]",
        "count": "Int8",
        "site": "string",
        "flag": "boolean",
    }
    typed, y = plain.astype(dtypes), Y.copy()
    before = typed.copy(deep=True)
    y.flags.writeable = False
    with silent():
        result = run(kind, typed, y)
    assert_same(result, run(kind, plain, Y), 1e-8)
    pd.testing.assert_frame_equal(typed, before)
    if kind in SELECTORS:
        pd.testing.assert_frame_equal(result.transform(typed), typed[result.get_feature_names_out()])

    array, bounds = np.array(X), np.array(pd.DataFrame(Y))
    array.flags.writeable = bounds.flags.writeable = False
    assert_same(run(kind, array, bounds), ordinary(kind), 1e-8)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["brbvs", "conditional", "stepwise", "link", "scores", "scan"])
def test_any_workers_give_the_same_result(kind, backend):
    kind, options = ("brbvs", {"strategy": "conditional"}) if kind == "conditional" else (kind, {})
    expected = ordinary(kind, **options)
    with joblib.parallel_config(backend=backend):
        np.testing.assert_array_equal(numbers(run(kind, X, Y, n_jobs=2, **options)), numbers(expected))


@pytest.mark.slow
def test_pickles_load_in_a_new_process(tmp_path):
    smooth = {"formula1": "s(x1) + np.exp(x3)"}
    adjusted = {"adjust": {"margin1": "s(x3)"}}
    fitted = [
        run(kind, X, Y, **(smooth if kind in ("regressor", "link") else adjusted)) for kind in ESTIMATORS
    ]
    (tmp_path / "models").write_bytes(pickle.dumps((fitted, X)))
    script = (
        "import pickle, numpy; models, X = pickle.load(open('models', 'rb')); "
        "numpy.save('found', [model.predict(X) for model in models])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for estimator, found in zip(fitted, np.load(tmp_path / "found.npy"), strict=True):
        np.testing.assert_array_equal(found, estimator.predict(X))
        np.testing.assert_array_equal(found, clone(estimator).fit(X, Y).predict(X))


@everything
def test_an_identifier_as_a_factor(kind):
    many, y = strong_pair(300, 2)
    with pytest.raises(ValueError, match=r"'id'.*300"):
        run(kind, many.assign(id=[f"P{row}" for row in range(300)]), y)


@pytest.mark.parametrize("kind", ["regressor", "link", "brbvs"])
def test_a_huge_model_is_refused_before_memory_is_taken(kind):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame({name: rng.integers(100, size=2000) for name in "abc"})
    y = times_for(np.zeros(2000), np.zeros(2000))
    estimator = make(
        kind, **({"adjust": {"margin1": "C(a) * C(b)"}} if kind == "brbvs" else {"formula1": "C(a) * C(b)"})
    )
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is 2,000"):
            estimator.fit(wide, y)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
