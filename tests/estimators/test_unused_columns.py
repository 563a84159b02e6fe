"""A column that no formula reads costs no subject, no error and no demand at prediction."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from estimators.helpers import assert_same_outputs, outputs, run, silent, strong_pair

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.metrics import get_scorer, unwrap

X, Y = strong_pair(250)
FORMULAS = {"formula1": "x1", "formula2": "x2"}
UNTIDY = X.assign(
    gaps=np.where(X["x3"] > 1, np.nan, 1.0),
    seen=pd.Timestamp("2020-01-01"),
    note=[f"remark {k}" for k in range(250)],
    mixed=[1, "a"] * 125,
    coded=np.where(X["x4"] > 2, 999, X["x5"]),
)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["regressor", "link"])
def test_in_the_fit(kind, tmp_path):
    expected = outputs(run(kind, X[["x1", "x2"]], Y, **FORMULAS), X[["x1", "x2"]], Y)
    with silent():
        model = run(kind, UNTIDY, Y, categorical_features=["gaps"], **FORMULAS)
    model.save(tmp_path / "model.json")
    for new in (UNTIDY, X[["x1", "x2"]], X.assign(x3=np.nan, extra="new")):
        assert_same_outputs(outputs(model, new, Y), expected)
        inner, columns = unwrap(type(model).load(tmp_path / "model.json"), new)
        np.testing.assert_allclose(inner.predict(columns), expected["predict"])
        assert get_scorer("concordance")(model, new, Y) > 0.6
    for name, message in [("gaps", "NaN"), ("seen", "dates"), ("note", "250 levels"), ("mixed", "mixes")]:
        with pytest.raises(ValueError, match=f"{message}.*'{name}'|'{name}'.*{message}"):
            run(kind, UNTIDY, Y, formula1=f"x1 + {name}", formula2="1")


@pytest.mark.parametrize("kind", ["brbvs", "stepwise"])
def test_features_that_were_not_selected(kind):
    selector = run(kind, X, Y)
    assert list(selector.get_feature_names_out()) == ["x1", "x2"]
    for new in (X[["x1", "x2"]], X.assign(x4=np.nan), UNTIDY):
        np.testing.assert_array_equal(selector.predict(new), selector.predict(X))
    assert selector.transform(X.assign(x4=np.nan)).equals(X[["x1", "x2"]])


def test_the_columns_that_are_read_are_still_demanded():
    model = run("regressor", X, Y, **FORMULAS)
    for new, message in [(X[["x1", "x3"]], "missing:\n- x2"), (X[["x2", "x1"]], "same order")]:
        with pytest.raises(ValueError, match=message):
            model.predict(new)
    with pytest.raises(ValueError, match="unseen at fit time"):
        run("regressor", X, Y).predict(X.assign(extra=1))


def test_an_arrow_table_keeps_its_names():
    model = run("regressor", pyarrow.Table.from_pandas(UNTIDY.drop(columns="mixed")), Y, **FORMULAS)
    assert list(model.coef_["margin2"].index) == ["x2"]
    np.testing.assert_array_equal(model.predict(pyarrow.table(dict(X[["x1", "x2"]]))), model.predict(X))


def test_a_formula_that_uses_the_margin():
    times = np.concatenate([Y["lower1"], Y["lower2"]])
    long = pd.DataFrame({"id": [*range(250)] * 2, "trt": np.repeat([0, 1], 250), "time": times, "event": 1})
    data = BivariateSurv.from_long(long, margin="trt", time="time", event="event")
    with pytest.raises(ValueError, match=r"'trt' is not a column of X: it became the margin.*in treated"):
        run("regressor", *data, formula1="trt")
    assert len(run("regressor", *data, shared="baseline", formula2="I(1)").coef_["margin2"]) == 1
