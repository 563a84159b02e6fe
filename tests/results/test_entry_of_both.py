"""One margin's curve, when a pair enters only if both its members are event-free."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs._cli import main
from sklearn_brbvs._messages import message_of, published
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve, survival_curve
from sklearn_brbvs.plotting import KaplanMeierDisplay, ResidualDisplay

pytestmark = pytest.mark.filterwarnings("error::sklearn_brbvs.exceptions.InferenceWarning")

RNG, N = np.random.default_rng(0), 8000
X = pd.DataFrame({"x": RNG.integers(2, size=N)})
# Exponential margins under Clayton's copula at theta = 2.
TIMES = np.log1p(RNG.exponential(size=(2, N)) / RNG.gamma(0.5, size=N)) / 2 / np.exp(X["x"].to_numpy() - 0.5)
ENTRY = RNG.uniform(0, 1, N) * (RNG.random(N) < 0.9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def entered(entry1, entry2, times=TIMES, events=True):
    rows = (times[0] > entry1) & (times[1] > entry2)
    first, second, entry1, entry2, event1 = (
        v[rows] for v in np.broadcast_arrays(*times, entry1, entry2, events)
    )
    return X[rows], BivariateSurv.from_events(first, event1, second, second > 0, entry1=entry1, entry2=entry2)


@pytest.mark.parametrize("own", [ENTRY, 0.0])
def test_the_biased_curve_is_refused_unless_asked_for(own):
    y = entered(own, ENTRY)[1]
    for curve in (survival_curve, KaplanMeierDisplay.from_outcomes):
        with pytest.raises(
            ValueError, match=r"free of margin 2's event.*predict_survival_function.*audit='warn'"
        ):
            curve(y, margin=1)
    with pytest.warns(InferenceWarning, match="biases its curve"):
        curve = survival_curve(y, margin=1, times=1, audit="warn")
    assert curve["lower"].item() > (TIMES[0] > 1).mean()


def test_entry_in_its_own_margin_alone_and_a_common_landmark_leave_the_curve_right():
    for entries, described in (((ENTRY, 0.0), TIMES[0]), ((0.3, 0.3), TIMES[0, TIMES.min(axis=0) > 0.3])):
        curve = survival_curve(entered(*entries)[1], margin=1, times=1)
        assert curve["survival"].item() == pytest.approx((described > 1).mean(), abs=0.015)
    y = entered(ENTRY, np.where(np.arange(N) < 50, ENTRY, 0))[1]
    assert len(survival_curve(y, margin=1, times=1, sample_weight=1 * (y["entry2"] == 0))) == 1


def test_one_outcome_in_both_margins_has_its_curve():
    curve = survival_curve(entered(ENTRY, ENTRY, TIMES[[0, 0]])[1], margin=1, times=1)
    assert curve["survival"].item() == pytest.approx((TIMES[0] > 1).mean(), abs=0.015)


def test_with_death_the_incidence_is_right_but_survival_is_selected_by_relapse():
    first, relapsed = TIMES.min(axis=0), TIMES[0] < TIMES[1]
    y = entered(ENTRY, ENTRY, np.array([first, TIMES[1]]), relapsed)[1]
    incidence = cumulative_incidence_curve(y, terminal=2, times=1)["incidence"].item()
    assert incidence == pytest.approx((relapsed & (first <= 1)).mean(), abs=0.02)
    assert KaplanMeierDisplay.from_outcomes(y, terminal=2, margin=1).methods == {1: "Aalen-Johansen"}
    with pytest.warns(InferenceWarning, match="is a net one"):
        survival_curve(y, margin=1, times=1)
    with pytest.raises(ValueError, match="free of margin 1's event"):
        survival_curve(y, margin=2)


@pytest.mark.slow
def test_the_figures_of_a_model_allow_for_those_who_were_kept_out():
    features, y = entered(ENTRY / 4, 2 * ENTRY)
    model = CopulaSurvivalRegressor("C0", n_basis=5).fit(features, y)
    display = KaplanMeierDisplay.from_estimator(model, features, y, times=2)
    assert display.methods == {1: None, 2: None} and display.ax_.get_ylabel() == "Probability of no event"
    for margin, curve in display.modelled.items():
        true = (TIMES[margin - 1, :, None] > curve["time"].to_numpy()).mean(axis=0)
        assert_allclose(curve["survival"], true, atol=0.02)
    with pytest.warns(InferenceWarning, match="biases its curve"):
        both = KaplanMeierDisplay.from_estimator(model, features, y, margin=1, times=[0, 1], audit="warn")
    observed = both.observed[1].set_index("time")["survival"][1]
    assert both.modelled[1]["survival"].iloc[-1] == pytest.approx(observed, abs=0.02)
    band = ResidualDisplay.from_estimator(model, features, y, margin=2, level=0.999).bands[2]
    assert band["residual"].between(band["lower"], band["upper"]).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("command", "n_curves"), [("fit", 1), ("scan", 0)])
def test_the_report_says_why_it_has_no_observed_curve(command, n_curves, tmp_path):
    features, y = entered(ENTRY, ENTRY)
    data, page = tmp_path / "pairs.csv", tmp_path / "report.html"
    pd.DataFrame(y).assign(x=features["x"].to_numpy())[:300].to_csv(data, index=False)
    assert main([command, str(data), "--copula", "C0", "--report", str(page)]) == 0
    text = page.read_text("utf-8")
    assert "So there is none for" in text and text.count("curves over time") == n_curves


def test_a_groups_label_stays_out_of_what_is_stored():
    y = BivariateSurv.from_events([1, 3, 4], [1, 1, 0], [5, 5, 5], [0, 0, 0], entry1=[0, 2, 2])
    with pytest.warns(InferenceWarning, match="Smith") as caught:
        survival_curve(y, margin=1, by=["Smith"] * 3, cluster=[7] * 3)
    assert ["Smith" in published(message_of(warning.message)) for warning in caught] == [False, False]
