"""What users bring from R and from scikit-learn."""

import json
import threading

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import SELECTORS, make, run, strong_pair
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.io import read_data

X, Y = strong_pair()
FLAGS = X.assign(z=(X["x2"] > 0) * 1, u=np.arange(200) % 2 + 1, v=np.arange(200) % 3)


@pytest.mark.parametrize(
    "term", ["I(z & x1 > 0)", "I(u == 1 & v == 2)", "I(x1 > 0 | z)", "C(x1 > 0 & z)", "I(~z == 1)"]
)
def test_comparisons_beside_logic_need_brackets(term):
    with pytest.raises(ValueError, match="put brackets around each comparison"):
        run("regressor", FLAGS, Y, formula1=term)


@pytest.mark.parametrize(
    "term", ["I(z & (x1 > 0))", "I((z == 1) & (x1 > 0))", "I(z and x1 > 0)", "I((z & (x1 > 0)) == 1)"]
)
def test_with_brackets(term):
    by_hand = FLAGS.assign(both=FLAGS["z"] * (X["x1"] > 0))
    fits = [run("regressor", by_hand, Y, formula1=formula, formula2="1") for formula in (term, "both")]
    assert fits[0].aic_ == pytest.approx(fits[1].aic_)


@pytest.mark.parametrize(("theirs", "ours"), [("-cloglog", "PH"), ("-logit", "PO"), ("-probit", "probit")])
def test_gjrms_links(theirs, ours):
    assert run("regressor", X, Y, margins=theirs).margins_ == (ours, ours)


def test_copulacenrs_right_censored_layout(tmp_path):
    frame = pd.DataFrame(
        {"id": [1, 1, 2, 2], "ind": [1, 2] * 2, "obs_time": [3, 4, 5, 6], "status": [1, 0, 0, 1]}
    )
    frame.to_csv(tmp_path / "a.csv", index=False)
    for _, y in (BivariateSurv.from_long(frame), read_data(tmp_path / "a.csv")):
        assert y.tolist() == [(3, 3, 4, np.inf), (5, np.inf, 6, 6)]


def test_gjrms_zero_and_one_do_not_mix_with_other_codes():
    with pytest.raises(ValueError, match="unknown status code"):
        BivariateSurv.from_frame(pd.DataFrame({"t11": 1, "t21": 1, "cens1": [1, 2], "cens2": [0, 1]}))


@pytest.mark.slow
@pytest.mark.parametrize("kind", SELECTORS)
def test_the_estimators_settings_in_a_grid(kind):
    pipeline = make_pipeline(make(kind, estimator=None))
    search = GridSearchCV(
        pipeline, {f"{pipeline.steps[0][0]}__estimator__n_basis": [4]}, cv=2, error_score="raise"
    )
    assert search.fit(X, Y).best_estimator_[0].estimator_.n_basis == 4
    assert pipeline[0].estimator is None


@pytest.mark.parametrize("n_rep", [10**9, 1e9])
def test_a_limit_on_shuffles(n_rep):
    with pytest.raises(ValueError, match="n_rep must be at most 1,000,000"):
        run("brbvs", X, Y, n_rep=n_rep)


@pytest.mark.parametrize("start", [b"time1,event1\n", b'{"cells": [', b"\x80\x04"])
def test_a_large_file_that_is_no_model_is_not_read(tmp_path, start):
    with open(path := tmp_path / "large", "wb") as file:
        file.write(start)
        file.truncate(200 * 2**30)  # a hole, which takes no room
    with pytest.raises(ValueError, match="is not a model saved by"):
        CopulaSurvivalRegressor.load(path)


def test_a_large_model_loads_however_its_json_is_laid_out(tmp_path):
    wide = pd.concat([X, pd.DataFrame(np.zeros((200, 9000))).add_prefix("unused")], axis=1)
    run("regressor", wide, Y, formula1="x1", formula2="x2").save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    for content in (path.read_text(), json.dumps(dict(reversed(document.items())), indent=2)):
        path.write_text(content)
        assert path.stat().st_size > 2**16
        assert CopulaSurvivalRegressor.load(path).n_features_in_ == 9005


def test_blas_gets_its_threads_back_after_fits_on_several_threads():
    def counts():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before = counts()
        threads = [threading.Thread(target=run, args=("regressor", X, Y)) for _ in range(4)]
        for action in (threading.Thread.start, threading.Thread.join):
            for thread in threads:
                action(thread)
        assert counts() == before != []
