"""When the regressor shrinks, and what a shrunken model shows, stores and refuses."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import assert_same_outputs, outputs, silent, warns_once
from scipy import sparse
from shrinkage.wide import NEW, N, P, X, Y, features, fit

from sklearn_brbvs import BivariateSurv, BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, metrics, pool
from sklearn_brbvs._cli import main
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.plotting import CoefficientDisplay

MIXED, MIXED_NEW = (3 + rows.iloc[:, :60].assign(site=0) for rows in (X, NEW))
MIXED["site"], MIXED_NEW["site"] = np.resize(list("abc"), N), np.resize(list("cba"), len(NEW))


@pytest.fixture(scope="module")
def model():
    return fit(MIXED, Y, unshrunk=["x1"])


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("width", "options", "shrinks"),
    [
        (21, {}, True),
        (20, {}, False),
        (21, {"unshrunk": ["x0"]}, False),
        (25, {"formula1": ". - x3"}, False),
        (25, {"formula_dependence": "x0"}, True),
        (25, {"shrinkage": False}, False),
        (25, {"sample": {"sample_weight": np.full(N, 3)}}, False),
        (3, {"shrinkage": True}, True),
    ],
)
def test_only_many_columns_with_few_events_are_shrunk_unasked(width, options, shrinks):
    found = fit(X.iloc[:, :width], Y, **options)
    assert found.coef_table()["p"].isna().any() == shrinks
    assert ("No coefficient was shrunk" in str(found.summary())) != shrinks


def test_the_tables_agree_with_the_predictions(model):
    table = model.coef_table().query("equation == 'margin2'").set_index("term")
    columns = pd.get_dummies(MIXED_NEW, prefix_sep="[T.").rename(columns=lambda c: c + "]" * ("[" in c))
    np.testing.assert_allclose(
        columns[table.index].astype(float) @ table["coef"], model.predict_risk(MIXED_NEW)[:, 1]
    )
    assert table["p"].dropna().index.tolist() == ["x1"] and len(table) == 62
    np.testing.assert_allclose(
        model.ratio_table().query("equation == 'margin2'")["ratio"], np.exp(table["coef"])
    )
    assert MIXED.columns[model.feature_importances_.argmax()] == "x0"
    assert "the 10 most influential of 61" in str(model.summary())
    assert len(CoefficientDisplay.from_estimator(model).table) == 22


def test_it_is_stored_like_any_other(model, tmp_path):
    model.save(tmp_path / "model.json")
    for again in (CopulaSurvivalRegressor.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert_same_outputs(outputs(again, MIXED[:3], Y[:3]), outputs(model, MIXED[:3], Y[:3]), 1e-12)
        assert str(again.summary()) == str(model.summary())

    def lengths(value):
        inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        return {len(inside)}.union(*map(lengths, inside))

    assert N not in lengths(json.loads((tmp_path / "model.json").read_text()))


def test_checks_use_predictions_that_leave_each_row_out(model):
    assert model.log_likelihood_ < model.log_likelihood_samples(MIXED, Y).sum() - 5
    assert model.check(MIXED, Y, n_boot=1).proportionality["term"].tolist() == ["x1", "GLOBAL"] * 2
    with pytest.raises(ValueError, match="rows that the model was fitted to"):
        model.check(MIXED[::-1].reset_index(drop=True), Y, n_boot=1)


def test_tests_that_do_not_hold_are_refused(model):
    empty = fit(MIXED, Y, formula1="1", formula2="1")
    with pytest.raises(ValueError, match="does not hold for a shrunken"):
        metrics.likelihood_ratio_test(empty, model)
    with pytest.raises(ValueError, match="held-out rows"):
        metrics.vuong_test(model, empty, MIXED, Y)
    assert metrics.vuong_test(model, empty, MIXED[:150], Y[:150]).statistic > 3


def test_pooling_tests_only_what_is_not_shrunk(model):
    other = fit(MIXED.assign(x0=MIXED["x0"].mask(MIXED.index < 9, 3)), Y, unshrunk=["x1"])
    pooled = pool([model, other])
    np.testing.assert_allclose(pooled["coef"], (model.coef_table()["coef"] + other.coef_table()["coef"]) / 2)
    assert pooled.dropna()["term"].tolist() == ["x1", "x1", "Intercept"]


def test_new_rows_are_audited(model):
    with silent():
        model.predict_risk(MIXED_NEW)
    with pytest.raises(ValueError, match=r"codes for missing.*'x7'"):
        model.predict_risk(MIXED_NEW.assign(x7=999.0))
    with warns_once(DataWarning, "far outside", "'x7'"):
        model.predict_risk(MIXED_NEW.assign(x7=1234.5))


def test_constant_columns_are_dropped_and_copies_share_their_effect():
    with warns_once(DataWarning, "flat"):
        found = fit(X.iloc[:, :30].assign(flat=1.0, copy=X["x0"]), Y).coef_["margin1"]
    assert "flat" not in found and found["copy"] == pytest.approx(found["x0"]) == pytest.approx(0.35, abs=0.1)


def test_settings_that_cannot_be_honoured():
    with pytest.raises(ValueError, match="unshrunk names 'age'"):
        fit(X, Y, unshrunk=["age"])
    with pytest.raises(ValueError, match="shrinks nothing"):
        fit(X.iloc[:, :3], Y, unshrunk=["x0"], shrinkage=False)
    with pytest.raises(ValueError, match="shrinkage"):
        fit(X, Y, shrinkage="ridge")
    for selector, setting in ((LinkSelector, {"shrinkage": True}), (BRBVSSelector, {"unshrunk": ["x0"]})):
        with pytest.raises(ValueError, match="shrinks nothing but its picks"):
            selector(estimator=CopulaSurvivalRegressor(**setting)).fit(X.iloc[:, :3], Y)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_too_much_is_refused_before_it_is_read():
    def work():
        with pytest.raises(ValueError, match="too many to shrink"):
            fit(sparse.csc_array((N, 600_000)), Y)

    assert peak_bytes(work) < 30e6


@pytest.mark.slow
def test_memory_does_not_grow_with_the_square_of_the_features():
    wide = features(40, 0, 50 * P).to_numpy()
    assert (
        peak_bytes(lambda: fit(wide, BivariateSurv.margin(Y[:40], 1), copula="auto"))
        < 0.1 * 8 * (50 * P) ** 2
    )


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    data, saved, page = (str(tmp_path / name) for name in ("data.csv", "model.json", "report.html"))
    MIXED.join(pd.DataFrame(Y)).to_csv(data, index=False)
    flags = ["--copula", "C0", "--n-basis", "5", "--unshrunk", "x1"]
    assert not main(["fit", data, *flags, "--json", "--save", saved, "--report", page])
    assert json.loads(capsys.readouterr().out)["shrunk"]
    expected = fit(MIXED, Y, unshrunk=["x1"]).predict_risk(MIXED)
    np.testing.assert_allclose(CopulaSurvivalRegressor.load(saved).predict_risk(MIXED), expected, atol=1e-6)
    text = (tmp_path / "report.html").read_text()
    assert (
        "shrinks 122 coefficients" in text and "Calibration" not in text and "could not be drawn" not in text
    )
