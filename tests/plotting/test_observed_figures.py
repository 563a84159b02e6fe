"""Observed curves, numbers at risk and calibration, against SciPy, plain counts and simulated truth."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs.datasets import load_retinopathy
from sklearn_brbvs.plotting import CalibrationDisplay, CumulativeIncidenceDisplay, KaplanMeierDisplay


@pytest.fixture(scope="module")
def trial():
    X, y = load_retinopathy(return_X_y=True)
    return CopulaSurvivalRegressor("C0", formula1="type + risk1", formula2="type + risk2").fit(X, y), X, y


def illness(n=1500, late=False):
    """Relapse and death, independent given x, with no censoring. Also the times of everyone, entered or not."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, n)
    relapse, death = rng.exponential(np.exp(-2 * x)), rng.exponential(1.5, n)
    entry = rng.uniform(0, 0.6, n) * (rng.random(n) < 0.8) * late
    first = np.minimum(relapse, death)
    y = BivariateSurv.from_events(
        *(v[first > entry] for v in (first, relapse < death, death, np.ones(n))),
        **dict.fromkeys(["entry1", "entry2"], entry[first > entry]),
    )
    X = pd.DataFrame({"x": x[first > entry]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return CopulaSurvivalRegressor("F", terminal=2).fit(X, y), X, y, relapse, death


def kaplan_meier(y, margin):
    return stats.ecdf(
        stats.CensoredData.right_censored(y[f"lower{margin}"], np.isinf(y[f"upper{margin}"]))
    ).sf


def counts(ax):
    cells = [int(text.get_text().replace(",", "")) for text in ax.texts if text.xycoords[0] == "data"]
    return np.reshape(cells, (-1, len(ax.get_xticks())))


def test_groups_have_their_steps_bands_counts_and_mean_prediction(trial):
    model, X, y = trial
    display = KaplanMeierDisplay.from_estimator(model, X, y, by="type", level=0.9, times=[0, 24, 48])
    assert [ax.get_title() for ax in display.axes_] == ["treated", "untreated"]
    for margin, ax in enumerate(display.axes_, 1):
        for number, name in enumerate(["adult", "juvenile"]):
            rows = (X["type"] == name).to_numpy()
            expected = kaplan_meier(y[rows], margin)
            times, drawn = ax.lines[2 * number].get_data()
            assert ax.lines[2 * number].get_drawstyle() == "steps-post" and times[-1] == 48
            assert_allclose(drawn, expected.evaluate(times))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                lowest = expected.confidence_interval(0.9, method="log-log").low.evaluate(48)
            assert_allclose(ax.collections[number].get_paths()[0].vertices[:, 1].min(), lowest)
            times, drawn = ax.lines[2 * number + 1].get_data()
            assert_allclose(
                drawn, model.predict_survival_function(X[rows], times, margin=margin).mean(axis=0)
            )
            assert list(counts(ax)[number]) == [(y[f"lower{margin}"][rows] >= t).sum() for t in (0, 24, 48)]
            assert ax.get_legend().get_texts()[number].get_text() == f"type = {name}"


def test_the_margins_share_a_users_panel_and_counts_stand_under_their_ticks(trial):
    y, given = trial[2], pyplot.figure(layout="constrained").add_subplot()
    display = KaplanMeierDisplay.from_outcomes(y, margin_names=("_a", r"$\frac{$"), ax=given)
    display.figure_.canvas.draw()
    assert display.figure_.axes == [given]
    for margin, line in enumerate(given.lines, 1):
        assert_allclose(line.get_ydata(), kaplan_meier(y, margin).evaluate(line.get_xdata()))
    cells = [text.get_window_extent() for text in given.texts if text.xycoords[0] == "data"]
    ticks = [given.transData.transform((tick, 0))[0] for tick in given.get_xticks()]
    assert_allclose([cell.intervalx.mean() for cell in cells], 2 * ticks, atol=1)
    assert all(0 < cell.y0 < cell.y1 < given.xaxis.label.get_window_extent().y0 for cell in cells)


def test_turnbull_slopes_across_an_interval_and_steps_at_an_exact_time():
    bounds = [1, 4, 6, 6], [3, 4, np.inf, np.inf]
    ax = KaplanMeierDisplay.from_outcomes(
        BivariateSurv.from_bounds(*bounds, *bounds), margin=1, level=None
    ).ax_
    assert ax.lines[0].get_drawstyle() == "default" and not ax.collections
    drawn = np.interp([1, 2, 3, 3.99, 4, 6], *ax.lines[0].get_data())
    assert_allclose(drawn, [1, 0.875, 0.75, 0.75, 0.5, 0.5], atol=1e-5)


def test_weights_are_repeated_rows_and_a_group_without_weight_is_left_out(trial):
    model, X, y = trial
    weights, by = np.arange(len(y)) % 3, np.where(np.arange(len(y)) % 3, X["type"], "nobody")
    rows = np.repeat(np.arange(len(y)), weights)
    weighted = KaplanMeierDisplay.from_estimator(model, X, y, by=by, margin=1, sample_weight=weights).ax_
    repeated = KaplanMeierDisplay.from_estimator(model, X.iloc[rows], y[rows], by=by[rows], margin=1).ax_
    assert_allclose(counts(weighted), counts(repeated))
    for lines in zip(weighted.lines, repeated.lines, strict=True):
        assert_allclose(*(line.get_xydata()[-1] for line in lines))


def test_death_makes_the_other_margin_an_incidence():
    model, X, y, relapse, death = illness()
    both = KaplanMeierDisplay.from_estimator(model, X, y)
    for ax in (both.ax_, CumulativeIncidenceDisplay.from_estimator(model, X, y).ax_):
        times, drawn = ax.lines[0].get_data()
        assert_allclose(drawn, [((relapse <= t) & (relapse < death)).mean() for t in times], atol=1e-12)
        times, drawn = ax.lines[1].get_data()
        assert_allclose(drawn, model.predict_cumulative_incidence(X, times).mean(axis=0))
        assert list(counts(ax)[0]) == [(np.minimum(relapse, death) >= t).sum() for t in ax.get_xticks()]
    assert both.methods == {1: "Aalen-Johansen", 2: "Kaplan-Meier"} and len(both.axes_) == 2
    assert len(counts(CumulativeIncidenceDisplay.from_estimator(model, X, y, by="x").ax_)) == 2
    table = CalibrationDisplay.from_estimator(model, X, y, 1, margin=1).table
    had = (relapse <= 1) & (relapse < death)
    assert_allclose(table["observed"], pd.Series(had).groupby(X["x"]).mean())
    assert_allclose(table["predicted"], table["observed"], atol=0.03)


@pytest.mark.slow
def test_under_delayed_entry_the_model_gives_the_curve_of_those_who_never_entered_too():
    model, X, y, relapse, death = illness(3000, late=True)
    incidence, survival = KaplanMeierDisplay.from_estimator(model, X, y, times=1.5).axes_
    times, drawn = incidence.lines[1].get_data()
    truth = np.array([((relapse <= t) & (relapse < death)).mean() for t in times])
    assert np.abs(drawn - truth).max() < 0.03
    assert np.abs(model.predict_cumulative_incidence(X, times).mean(axis=0) - truth).max() > 0.07
    ((times, drawn),) = (line.get_data() for line in survival.lines)
    assert_allclose(drawn, np.exp(-times / 1.5), atol=0.03)


def test_a_curve_spans_only_its_own_groups_follow_up():
    ends, entry = [52, 55, 60, 70, 75], [50, 50, 51, 65, 66]
    y = BivariateSurv.from_events(ends, [1, 1, 0, 1, 0], ends, [0] * 5, entry1=entry, entry2=entry)
    ax = KaplanMeierDisplay.from_outcomes(y, margin=1, by=list("aaabb")).ax_
    assert [tuple(line.get_xdata()[[0, -1]]) for line in ax.lines] == [(50, 60), (65, 75)]
    assert [band.get_paths()[0].vertices[:, 0].min() for band in ax.collections] == [52, 70]
    assert ax.get_xlim()[0] == 50 and "first entry" in ax.get_ylabel()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"by": "age"}, "at most 7 curves"),
        ({"by": "kind"}, "not a column of X"),
        ({"by": [1, 2]}, "each of the 197 rows"),
        ({"by": [None] + ["a"] * 196}, "by is missing"),
        ({"terminal": 2}, "not fitted with terminal=2"),
        ({"times": 0}, "reach past 0"),
        ({"margin_names": "ab"}, "two different names"),
    ],
)
def test_impossible_figures_are_refused(trial, options, message):
    with pytest.raises(ValueError, match=message):
        KaplanMeierDisplay.from_estimator(*trial, **options)
    assert not pyplot.get_fignums()


def test_calibration_draws_risks(trial):
    model, X, y = trial
    survival = np.where(X["risk2"] > 9, 0.4, 0.7)
    ax = CalibrationDisplay.from_predictions(y, survival, 36, margin=2, n_groups=2).ax_
    observed = [1 - kaplan_meier(y[survival == value], 2).evaluate(36) for value in (0.7, 0.4)]
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([[0.3, 0.6], observed]))
    lower, upper = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert (lower < observed).all() and (observed < upper).all() and ax.get_xlim() == ax.get_ylim()
    titles = [ax.get_title() for ax in CalibrationDisplay.from_estimator(model, X, y, [12, 36]).axes_]
    assert titles == [f"{eye}, by time {time}" for eye in ("treated", "untreated") for time in (12, 36)]
