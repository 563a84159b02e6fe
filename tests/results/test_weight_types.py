"""What weights are read as: whole numbers are counts, and any others are sampling weights."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import ESTIMATORS, assert_same, final_model, make, run
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, StepwiseCopulaSelector, metrics
from sklearn_brbvs._cli import main
from sklearn_brbvs.nonparametric import cumulative_incidence_curve, survival_curve
from sklearn_brbvs.plotting import CalibrationDisplay, KaplanMeierDisplay

FILE = Path(__file__).parent / "cases/curve_fractional_weights.csv"
SAVED = Path(__file__).parents[1] / "estimators/saved"
FRAME = pd.read_csv(FILE)
X, Y, W = FRAME[["age", "trt"]], BivariateSurv.from_frame(FRAME), FRAME["w"].to_numpy()


@pytest.fixture(scope="module")
def model():
    return CopulaSurvivalRegressor("C0", method="two-stage").fit(X, Y, W)


def test_curves_and_tables_have_the_errors_of_rs_survfit():
    curve = survival_curve(Y, margin=1, times=[365, 1826], sample_weight=W)
    assert_allclose(curve[["survival", "se"]], [[0.8990217493, 0.0234164714], [0.5218818818, 0.0468400107]])
    table = metrics.calibration_table(Y, np.full(200, 0.5), 1826, margin=1, sample_weight=W)
    assert_allclose(table[["lower", "upper"]], curve[["lower", "upper"]][1:])
    undying = BivariateSurv.from_events(FRAME["time1"], FRAME["event1"], FRAME["time1"], np.zeros(200))
    incidence = cumulative_incidence_curve(undying, terminal=2, times=1826, sample_weight=W)
    assert incidence["se"].item() == pytest.approx(0.0468400107)
    assert survival_curve(Y, margin=1, times=1461, sample_weight=W)["se"].round(4).item() == 0.0435
    counted = survival_curve(Y, margin=1, times=1826, sample_weight=W, weight_type="frequency")
    assert counted["se"].item() < 0.01


def test_a_fit_has_the_errors_of_rs_coxph(model):
    assert_allclose(model.coef_table()["se"][:4], [0.01256, 0.2616, 0.01174, 0.2422], rtol=0.1)


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::UserWarning", "error:The weights are not whole")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_every_estimator_chooses_and_says_so(kind, tmp_path):
    small, large = (make(kind).fit(X, Y, sample_weight=scale * W) for scale in (1e-9, 1))
    assert_same(small, large)
    large.save(tmp_path / "saved.json")
    for one in (large, type(large).load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(large))):
        assert one.weight_type_ == final_model(one).weight_type_ == "sampling"
        assert "read as sampling weights" in str(one.summary())
    counted = make(kind).fit(X, Y, sample_weight=np.ceil(W / 30))
    assert counted.weight_type_ == "frequency" and "read as frequency weights" in str(counted.summary())
    assert final_model(counted).n_observations_ == np.ceil(W / 30).sum()
    assert counted.fit(X, Y).weight_type_ is None and "read as" not in str(counted.summary())


@pytest.mark.parametrize("kind", ["scores", "scan"])
def test_the_functions_choose_too(kind):
    assert_same(
        run(kind, X, Y, sample_weight=W), run(kind, X, Y, sample_weight=W / 7, weight_type="sampling")
    )


def test_rows_whose_weights_happen_to_be_whole_follow_the_fit(model):
    def widths(weights):
        table = model.contrast(X.assign(trt=0), X.assign(trt=1), times=730, sample_weight=weights)
        curves = KaplanMeierDisplay.from_estimator(model, X, Y, sample_weight=weights)
        groups = CalibrationDisplay.from_estimator(model, X, Y, 730, sample_weight=weights).table
        pyplot.close("all")
        assert curves.weighted
        return np.concatenate([t["upper"] - t["lower"] for t in (table, curves.observed[1], groups)])

    assert_allclose(widths(W.round()), widths(W.round() / 7), atol=1e-9)


def test_a_model_without_weights_reads_those_of_a_contrast_by_themselves():
    plain = make("regressor").fit(X, Y)
    small, large = (
        plain.contrast(X.assign(trt=0), X.assign(trt=1), times=730, sample_weight=scale * W)
        for scale in (1e-3, 1)
    )
    pd.testing.assert_frame_equal(small, large)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("sizes", [[2], [3], [1, 2, 4, 7, 25]])
@pytest.mark.parametrize("copies", [1, 3])
def test_pairs_from_clusters_count_members_whatever_the_sizes(sizes, copies):
    ids = np.repeat(np.arange(200), np.resize(sizes, 200))[:200]
    pairs = BivariateSurv.from_clusters(X.assign(id=ids, time=FRAME["time1"], event=FRAME["event1"]))
    sample = {"sample_weight": copies * pairs.sample_weight, "cluster": pairs.cluster}
    fitted = make("regressor", copula="F", shared="all").fit(pairs.X, pairs.y, **sample)
    assert fitted.weight_type_ == "frequency"
    curves = [survival_curve(pairs.y, margin=margin, times=0, **sample) for margin in (1, 2)]
    assert sum(curve["at_risk"].item() for curve in curves) == pytest.approx(200 * copies)
    sample["sample_weight"] *= W[pairs.cluster]
    assert fitted.fit(pairs.X, pairs.y, **sample).weight_type_ == "sampling"


def test_heavy_weights_do_not_sharpen_the_limit_of_a_curve_without_events():
    y, heavy = BivariateSurv.from_events(*[np.ones(40), np.zeros(40)] * 2), np.arange(40) < 10
    curve = survival_curve(y, margin=1, times=1, by=heavy, sample_weight=np.where(heavy, 50.5, 1))
    assert curve["lower"][1] == pytest.approx(stats.binomtest(10, 10).proportion_ci().low)


def test_stored_models_keep_counting():
    assert CopulaSurvivalRegressor.load(SAVED / "version1.json").weight_type == "frequency"
    selector = StepwiseCopulaSelector.load(SAVED / "selector1_stepwise.json")
    assert selector.estimator.weight_type == selector.estimator_.weight_type == "frequency"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "scan"])
def test_the_command_and_its_report_say_what_the_weights_were(command, tmp_path, capsys):
    assert (
        main([command, str(FILE), "--copula", "F", "--weights", "w", "--report", str(tmp_path / "r.html")])
        == 0
    )
    assert "read as sampling weights" in capsys.readouterr().out
    assert "weighted by w, as sampling weights" in (tmp_path / "r.html").read_text(encoding="utf-8")
