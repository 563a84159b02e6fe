"""save and load."""

import builtins
import hashlib
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import assert_same_outputs, caught, make, outputs, run, strong_pair
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.datasets import load_retinopathy

HERE = Path(__file__).parent
X, Y = strong_pair(200, 5)
X = X.rename(columns={"x4": "sev_1", "x5": "sev_2"}).assign(
    site=np.resize(["é", "b"], 200), grade=np.resize([1, 2, 3], 200), **{"my `flag`": np.arange(200) % 5 < 2}
)
MODELS = {
    "smooths": {
        "formula1": "s(x1) + strata(site)",
        "formula2": "x2 * grade",
        "formula_dependence": "s(x3, k=4)",
        "smoothing": "auto",
        "categorical_features": np.array(["grade"]),
    },
    "shared": {
        "formula1": "s(sev) + site + x1",
        "formula2": "s(sev) + site",
        "shared": ("s(sev)", "site", "baseline"),
    },
    "transforms": {
        "formula1": "poly(x1, 2) + np.log(grade) + I(x3 > 0) + C(grade):x3",
        "formula2": "bs(x2, df=4) + scale(x1) + cr(x3, df=3) + center(sev)",
        "baseline": "linear",
    },
    "student": {
        "copula": "T",
        "df": np.float32(5.5),
        "margins": ["probit", "PO"],
        "formula1": "x1",
        "formula2": "x2",
    },
    "switching": {"copula": "C0C90", "formula_dependence": "x3"},
    "chosen": {"copula": ["G0", "PL"], "margins": "auto", "n_basis": np.int64(4)},
    "empty": {"formula1": "1", "formula2": "1"},
}


def assert_same_model(loaded, model, X, y):
    assert_same_outputs(outputs(loaded, X, y), outputs(model, X, y))
    for table in ("coef_table", "ratio_table", "summary"):
        assert str(getattr(loaded, table)(True)) == str(getattr(model, table)(True))
    for table in ("coef_table", "smooth_table"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(model, table)(), rtol=1e-12)
    assert vars(loaded).keys() == vars(model).keys()
    for name in ("copula_", "margins_", "aic_", "bic_", "edf_", "n_iter_", "convergence_", "n_features_in_"):
        assert getattr(loaded, name) == getattr(model, name)
    np.testing.assert_equal(loaded.get_params(), model.get_params())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", MODELS)
def test_round_trip(name, tmp_path):
    with caught():
        model = make("regressor", **MODELS[name]).fit(X, Y, sample_weight=np.resize([1, 2, 0, 0.5, 1], 200))
    model.save(tmp_path / "model.json")
    loaded = CopulaSurvivalRegressor.load(str(tmp_path / "model.json"))
    assert_same_model(loaded, model, X[:6], Y[:6])
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    with pytest.raises(ValueError, match="same order"):
        loaded.predict(X[X.columns[::-1]])


@pytest.mark.slow
def test_unnamed_columns_and_a_selectors_refit(tmp_path):
    array = X.iloc[:, :4].to_numpy()
    refit = run("stepwise", X, Y, adjust=["site"]).estimator_
    for model, features in ((run("regressor", array, Y), array), (refit, X[refit.feature_names_in_])):
        model.save(tmp_path / "model.json")
        loaded = CopulaSurvivalRegressor.load(tmp_path / "model.json")
        assert_same_model(loaded, model, features[:6], Y[:6])
        assert clone(loaded).fit(features, Y).aic_ == pytest.approx(model.aic_)


def test_a_file_of_version_1_still_predicts_as_recorded():
    """The two files are never written again: a new format gets new ones beside them."""
    model = CopulaSurvivalRegressor.load(HERE / "saved" / "version1.json")
    recorded = json.loads((HERE / "saved" / "version1_predictions.json").read_text())
    X, y = load_retinopathy(return_X_y=True)
    found = outputs(model, X[:4], y[:4]) | {
        "coef_table": model.coef_table(robust=True)[["coef", "se"]].to_numpy()
    }
    assert_same_outputs(
        found, {name: np.array(values, dtype=float) for name, values in recorded.items()}, 1e-5
    )


@pytest.fixture(scope="module")
def model():
    return run("regressor", X, Y, formula1="np.exp(x3) + s(x1, k=4) + strata(site)", formula2="x2 + site")


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.mark.parametrize("term", ["x1.clip(0, 1)", "{[abs(v) for v in x1]}"])
def test_a_transform_that_is_code_is_refused_and_the_old_file_stays(term, saved):
    before = saved.read_bytes()
    with caught():
        model = run("regressor", X, Y, formula1=term, formula2="1")
    with pytest.raises(ValueError, match="cannot be saved"):
        model.save(saved)
    assert saved.read_bytes() == before


def test_writing_is_atomic(model, saved, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    saved.write_text("the old model")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        model.save(saved)
    assert saved.read_text() == "the old model" and list(saved.parent.iterdir()) == [saved]


def test_nothing_to_save_or_load(model, tmp_path):
    with pytest.raises(NotFittedError):
        CopulaSurvivalRegressor().save(tmp_path / "model.json")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        model.save(tmp_path / "absent" / "model.json")
    with pytest.raises(FileNotFoundError):
        CopulaSurvivalRegressor.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: b"", "damaged"),
        (lambda text: text.replace(b'"PH"', b'"PO"'), "changed since it was saved"),
        (lambda text: text.replace(b'"version": 4', b'"version": 5', 1), "newer.*Upgrade"),
        (lambda text: text.replace(b'"version": 4', b'"version": "one"', 1), "damaged"),
        (lambda text: pickle.dumps({"a": 1}), "not a saved model"),
        (lambda text: b'{"weights": [1, 2]}', "not a model saved by"),
        (lambda text: b"[1, 2]", "not a model saved by"),
        (lambda text: b"[" * 100_000, "damaged"),
    ],
)
def test_damaged_foreign_and_newer_files(saved, change, message):
    saved.write_bytes(change(saved.read_bytes()))
    with pytest.raises(ValueError, match=message) as error:
        CopulaSurvivalRegressor.load(saved)
    assert "model.json" in str(error.value)


def rewrite(path, document):
    """As an editor who also mends the checksum."""
    checksum = hashlib.sha256(json.dumps(document["model"], sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(document | {"sha256": checksum}))


def test_loading_and_predicting_evaluate_nothing(model, saved, monkeypatch):
    document, marker = json.loads(saved.read_text()), saved.with_name("marker")
    code = f"open({str(marker)!r}, 'w')"
    document["model"]["settings"]["formula1"] = code
    rewrite(saved, document)
    expected = model.predict(X)
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        found = CopulaSurvivalRegressor.load(saved).predict(X)
    np.testing.assert_allclose(found, expected)

    for tree in (["python", code], ["call", "load", ["constant", str(marker)]]):
        document["model"]["design"]["terms"][0]["products"][0][0]["variable"]["tree"] = tree
        rewrite(saved, document)
        with pytest.raises(ValueError, match="damaged"):
            CopulaSurvivalRegressor.load(saved)
    assert not marker.exists()


def test_any_part_that_is_lost_or_of_the_wrong_kind_is_noticed(saved):
    text = saved.read_text()
    parts = [(name,) for name in json.loads(text)["model"] if name not in ("tuples", "notes")]
    parts += [
        ("fit", "parameters"),
        ("fit", "information"),
        ("baselines", 0),
        ("baselines", 0, 1),
        ("smooth_tests", 0),
    ]
    for *parents, last in parts:
        for value in (None, "text", [[1.0]]):
            document = json.loads(text)
            holder = document["model"]
            for parent in parents:
                holder = holder[parent]
            holder[last] = value
            rewrite(saved, document)
            with pytest.raises(ValueError, match="damaged"):
                CopulaSurvivalRegressor.load(saved)
