"""Figures of a single outcome, and of start-stop rows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from sklearn_brbvs import (
    BivariateSurv,
    BRBVSSelector,
    CopulaSurvivalRegressor,
    StepwiseCopulaSelector,
    association_scan,
    plotting,
)
from sklearn_brbvs.datasets import load_retinopathy


@pytest.fixture(scope="module")
def single(data):
    X, pair = data
    y = BivariateSurv.from_bounds(pair["lower1"], pair["upper1"])
    return CopulaSurvivalRegressor(formula1="x1 + tv(x2, k=2) + s(x4)").fit(X, y), X, y


def assert_of_one_outcome(display):
    display.figure_.canvas.draw()
    words = " ".join(text.get_text() for text in display.figure_.findobj(Text)).lower()
    assert len(display.axes_) == 1 and display.ax_.has_data() and "margin" not in words


DRAWN = {
    "outcomes": lambda model, X, y: plotting.KaplanMeierDisplay.from_outcomes(y),
    "observed": lambda model, X, y: plotting.KaplanMeierDisplay.from_estimator(model, X, y, by=X["x1"] > 0),
    "coefficients": lambda model, X, y: plotting.CoefficientDisplay.from_estimator(model, ratios=True),
    "smooth": lambda model, X, y: plotting.SmoothEffectDisplay.from_estimator(model),
    "changing": lambda model, X, y: plotting.TimeVaryingEffectDisplay.from_estimator(model),
    "subject": lambda model, X, y: plotting.SurvivalCurveDisplay.from_estimator(model, X[:1], 3),
    "calibration": lambda model, X, y: plotting.CalibrationDisplay.from_estimator(model, X, y, 1),
    "predictions": lambda model, X, y: plotting.CalibrationDisplay.from_predictions(
        y, X["x1"].rank(pct=True), 1
    ),
    "residuals": lambda model, X, y: plotting.ResidualDisplay.from_estimator(model, X, y),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", DRAWN)
def test_one_panel_and_no_word_of_margins(single, name):
    assert_of_one_outcome(DRAWN[name](*single))


def of_searches(X, y):
    selector = BRBVSSelector(strategy="conditional", n_rep=3, random_state=0, refit=False).fit(X, y)
    scan = association_scan(X, y).assign(chromosome=1, position=range(1000, 13_000, 1000))
    return [
        plotting.InclusionDisplay.from_estimator(selector),
        plotting.SelectionFrequencyDisplay.from_estimator(selector),
        plotting.SelectionPathDisplay.from_estimator(selector),
        plotting.StepwisePathDisplay.from_estimator(StepwiseCopulaSelector().fit(X[["x1", "x2", "x3"]], y)),
        plotting.ManhattanDisplay.from_results(scan),
        plotting.QQDisplay.from_results(scan, margin=1),
        plotting.RegionDisplay.from_results(scan, X=X, selector=selector.credible_sets_),
    ]


@pytest.mark.slow
def test_selections_and_scans(single):
    for display in of_searches(*single[1:]):
        assert_of_one_outcome(display)


def test_figures_of_a_pair_are_refused(single):
    model, X, y = single
    for draw in (
        lambda: plotting.JointSurvivalDisplay.from_estimator(model, X[:1], 2),
        lambda: plotting.CopulaDensityDisplay.from_estimator(model, X),
        lambda: plotting.ConcordanceDisplay.from_estimator(model, X, y),
        lambda: plotting.SurvivalCurveDisplay.from_estimator(model, X[:1], 2, given=(0, 1)),
        lambda: plotting.ResidualDisplay.from_estimator(model, X, y, margin=2),
    ):
        with pytest.raises(ValueError, match="only one outcome"):
            draw()
    with pytest.raises(ValueError, match="competing death"):
        plotting.CumulativeIncidenceDisplay.from_estimator(model, X, y)


def test_figures_of_y_alone_take_its_names():
    X, y = load_retinopathy(return_X_y=True)
    curves = plotting.KaplanMeierDisplay.from_outcomes(y, by=X["type"])
    assert [ax.get_title() for ax in curves.axes_] == ["treated", "untreated"]
    risks = plotting.CalibrationDisplay.from_predictions(y, X["age"] / 100, 24, margin=2)
    assert risks.ax_.get_title() == "untreated, by time 24"


def switching(n=3000):
    """The hazard is 1 until a switch at a uniform time in (0, 1), and 4 from then on. Follow-up ends at 1."""
    rng = np.random.default_rng(0)
    switch, hazard = rng.uniform(size=n), rng.exponential(size=n)
    time = np.where(hazard < switch, hazard, switch + (hazard - switch) / 4)
    before = pd.DataFrame({"start": 0.0, "stop": np.minimum(time, switch), "event": time < switch, "on": 0})
    after = pd.DataFrame({"start": switch, "stop": time.clip(max=1), "event": time < 1, "on": 1})
    rows = pd.concat([before, after[time > switch]])
    y = BivariateSurv.from_events(
        rows["stop"].to_numpy(), rows["event"].to_numpy(), entry1=rows["start"].to_numpy()
    )
    return rows[["on"]].reset_index(drop=True), y, rows.index.to_numpy()


def test_start_stop_rows_give_the_true_curve_and_straight_residuals():
    X, y, subject = switching()
    model = CopulaSurvivalRegressor().fit(X, y, cluster=subject)
    display = plotting.KaplanMeierDisplay.from_estimator(model, X, y, cluster=subject, level=None)
    for curve in (display.observed[1], display.modelled[1]):
        t = curve["time"]
        truth = (1 - t) * np.exp(-t) + (np.exp(-t) - np.exp(-4 * t)) / 3
        np.testing.assert_allclose(curve["survival"], truth, atol=0.02)
    curve = plotting.ResidualDisplay.from_estimator(model, X, y, level=None).curves[1].query("residual < 2")
    np.testing.assert_allclose(curve["cumulative_hazard"], curve["residual"], atol=0.08)


def test_late_entrants_count_from_their_entry():
    rng = np.random.default_rng(0)
    x, entry = rng.integers(2, size=4000), rng.uniform(-1, 1, 4000).clip(0)
    time = rng.exponential(1 / (1 + 2 * x))
    X, y = (
        x[time > entry, None],
        BivariateSurv.from_bounds(*[time[time > entry]] * 2, entry1=entry[time > entry]),
    )
    model = CopulaSurvivalRegressor().fit(X, y)
    curve = plotting.KaplanMeierDisplay.from_estimator(model, X, y, level=None).modelled[1]
    np.testing.assert_allclose(
        curve["survival"], (np.exp(-curve["time"]) + np.exp(-3 * curve["time"])) / 2, atol=0.025
    )
