"""What the model's figures draw, against its tables, its predictions and closed forms."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs.datasets import make_bivariate_survival
from sklearn_brbvs.plotting import (
    CoefficientDisplay,
    CopulaDensityDisplay,
    JointSurvivalDisplay,
    ResidualDisplay,
    SmoothEffectDisplay,
    SurvivalCurveDisplay,
)


def limits(band):
    """The lower and upper edge of a filled band."""
    vertices = pd.DataFrame(band.get_paths()[0].vertices)
    return vertices.groupby(0)[1].agg(["min", "max"]).to_numpy().T


def forest(ax):
    return np.column_stack([ax.lines[0].get_xdata(), np.array(ax.collections[0].get_segments())[:, :, 0]])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_coefficients_and_ratios(model):
    table, ratios = model.coef_table(True, 0.9).query("term != 'Intercept'"), model.ratio_table(True, 0.9)
    axes = CoefficientDisplay.from_estimator(model, robust=True, level=0.9).axes_
    assert_allclose(np.vstack([forest(ax) for ax in axes]), table[["coef", "lower", "upper"]])
    assert [label.get_text() for ax in axes for label in ax.get_yticklabels()] == list(table["term"])
    axes = CoefficientDisplay.from_estimator(model, ratios=True, robust=True, level=0.9).axes_
    assert_allclose(np.vstack([forest(ax) for ax in axes[:2]]), ratios[["ratio", "lower", "upper"]])
    assert [(ax.get_xlabel(), ax.get_xscale(), ax.lines[-1].get_xdata()[0]) for ax in axes] == [
        ("Hazard ratio (robust 90% interval)", "log", 1),
        ("Odds ratio (robust 90% interval)", "log", 1),
        ("Effect on the predictor (robust 90% interval)", "linear", 0),
    ]
    for ax in axes:
        assert ax.get_xlim()[0] < forest(ax).min() and forest(ax).max() < ax.get_xlim()[1]


def test_shared_and_empty_models(data):
    shared = CopulaSurvivalRegressor("F", formula1="x1", formula2="x1", shared="all").fit(*data)
    (ax,) = CoefficientDisplay.from_estimator(shared).axes_
    assert ax.get_title() == "Both margins"
    assert_allclose(forest(ax)[:, 0], shared.coef_["shared"])
    with pytest.raises(ValueError, match="one of 'shared'"):
        CoefficientDisplay.from_estimator(shared, equation="margin1")
    empty = CopulaSurvivalRegressor("C0", formula1="1", formula2="1").fit(*data)
    for equation in (None, "margin1"):
        ax = CoefficientDisplay.from_estimator(empty, equation=equation, ratios=True).ax_
        assert ax.texts[0].get_text() == "No coefficients to show"
    with pytest.raises(ValueError, match="no smooth effect"):
        SmoothEffectDisplay.from_estimator(empty)


def test_an_unbounded_ratio_ends_in_arrows():
    table = pd.DataFrame(
        {"equation": ["margin1"], "term": "a", "estimate": 1e-9, "lower": 0.0, "upper": np.inf}
    )
    display = CoefficientDisplay(table, {"margin1": "Hazard ratio"}, ("margin1",)).plot()
    display.figure_.canvas.draw()
    drawn = {line.get_marker(): list(line.get_xdata()) for line in display.ax_.lines[:3]}
    assert drawn == {"s": [], "<": [1e-6], ">": [1e6]}


def test_smooth_effect(model):
    ax, curve = (
        SmoothEffectDisplay.from_estimator(model, level=0.8).ax_,
        model.smooth_effect("s(x4)", "margin1", level=0.8),
    )
    assert_allclose(ax.lines[0].get_xydata(), curve[["value", "effect"]])
    assert_allclose(limits(ax.collections[0]), curve[["lower", "upper"]].T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x4", "Log hazard ratio (80% band)")
    with pytest.raises(ValueError, match=r"s\(x4\) in margin1"):
        SmoothEffectDisplay.from_estimator(model, equation="margin2")


def test_survival_curves_with_bands_and_any_names(model, data):
    X, names = data[0][:2], ["_hidden", r"$\frac{$"]
    display = SurvivalCurveDisplay.from_estimator(model, X, [2, 0.5, 1], names=names, level=0.8)
    display.figure_.canvas.draw()
    for margin, ax in enumerate(display.axes_, 1):
        curves = model.predict_survival_function(
            X, [0.5, 1, 2], margin=margin, return_interval=True, level=0.8
        )
        assert_allclose([line.get_ydata() for line in ax.lines], curves[0])
        assert_allclose(np.stack([limits(band) for band in ax.collections], axis=1), curves[1:])
        assert legend(ax) == names
        assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_one_subject_has_both_margins_in_a_panel_and_pipelines_transform(data):
    X, y = 10 * data[0].iloc[:, :3] + 50, data[1]
    pipeline = make_pipeline(StandardScaler(), CopulaSurvivalRegressor("C0")).fit(X, y)
    (ax,) = SurvivalCurveDisplay.from_estimator(pipeline, X[:1], 3, level=None).axes_
    expected = pipeline[1].predict_survival_function(
        pipeline[0].transform(X[:1]), np.linspace(0, 3, 200), margin=2
    )
    assert_allclose(ax.lines[1].get_ydata(), expected[0])
    assert legend(ax) == ["Margin 1", "Margin 2"] and not ax.collections


def test_conditional_curves(model, data):
    X, options = data[0][:1], {"margin": 2, "given": (0.5, 1), "survived": 1}
    times, drawn = SurvivalCurveDisplay.from_estimator(model, X, 3, **options).ax_.lines[0].get_data()
    assert (times[0], times[-1]) == (1, 3)
    assert_allclose(drawn, model.predict_conditional_survival(X, times, **options)[0])
    times, drawn = (
        SurvivalCurveDisplay.from_estimator(model, X, 3, margin=1, survived=1).ax_.lines[0].get_data()
    )
    plain = model.predict_survival_function(X, times, margin=1)[0]
    assert_allclose(drawn, plain / plain[0], atol=1e-9)


@pytest.mark.parametrize(
    "n_rows, times, options, message",
    [
        (8, 3, {}, "at most 7 curves"),
        (2, 3, {"names": ["a"]}, "each of the 2 rows"),
        (1, 3, {"given": (1, 2)}, "margin=1 or margin=2"),
        (1, [1, np.inf], {}, "must be finite"),
        (1, 0, {}, "reach past 0"),
        (1, 3, {"margin": 0}, "margin must be 1 or 2"),
    ],
)
def test_impossible_curves_are_refused(model, data, n_rows, times, options, message):
    with pytest.raises(ValueError, match=message):
        SurvivalCurveDisplay.from_estimator(model, data[0][:n_rows], times, **options)
    assert not pyplot.get_fignums()


def test_joint_contours_lie_at_their_levels(model, data):
    X = data[0][:1]
    contours = JointSurvivalDisplay.from_estimator(model, X, 2, 1.2).ax_.collections[1]
    assert len(contours.levels) > 3
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert_allclose(model.predict_joint_survival(X, *path.vertices.T), level, atol=0.01)
    with pytest.raises(ValueError, match="one subject"):
        JointSurvivalDisplay.from_estimator(model, data[0], 2)


def test_densities_against_closed_forms():
    display = CopulaDensityDisplay.from_copula("N", tau=1 / 3)
    normal = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
    assert_allclose(
        display.density, normal.pdf(np.dstack(np.meshgrid(display.grid, display.grid))), rtol=1e-6
    )
    # A quarter turn is not symmetric, so this finds swapped axes.
    display = CopulaDensityDisplay.from_copula(
        "C90", -2, scale="uniform", kind="surface", ax=pyplot.subplot()
    )
    u, v = np.meshgrid(1 - display.grid, display.grid)
    assert_allclose(display.density, 3 * (u * v) ** -3 * (u**-2 + v**-2 - 1) ** -2.5)
    assert [ax.name for ax in display.figure_.axes] == ["3d"]
    with pytest.raises(ValueError, match="as theta or as tau"):
        CopulaDensityDisplay.from_copula("N", 0.5, tau=0.5)


def test_a_flat_density_draws_and_a_model_gives_its_median(model, data):
    levels = CopulaDensityDisplay.from_copula("FGM", 0, scale="uniform").ax_.collections[0].levels
    assert levels[0] < 1 < levels[-1]
    X = data[0][:101]
    title = CopulaDensityDisplay.from_estimator(model, X).ax_.get_title()
    theta, tau = np.median(model.predict_theta(X)), np.median(model.predict_kendall_tau(X))
    assert title == f"Clayton: median θ = {theta:.3g}, τ = {tau:.2f}"


def test_residuals_are_kaplan_meier(model, data):
    residuals = model.residuals(*data)
    for margin, ax in enumerate(ResidualDisplay.from_estimator(model, *data).axes_, 1):
        sample = stats.CensoredData.right_censored(
            residuals[f"lower{margin}"], np.isinf(residuals[f"upper{margin}"])
        )
        x, drawn = ax.lines[0].get_data()
        assert len(x) > 150
        assert_allclose(np.exp(-drawn), stats.ecdf(sample).sf.evaluate(x))


def test_interval_censored_residuals_tell_a_right_model_from_a_wrong_one():
    X, y = make_bivariate_survival("A", 400, 3, censoring="mixed", random_state=0, return_X_y=True)
    model = CopulaSurvivalRegressor("C0", ("PH", "PO")).fit(X, y)

    def distance(X):
        x, drawn = ResidualDisplay.from_estimator(model, X, y, margin=1).ax_.lines[0].get_data()
        return np.abs(np.exp(-x) - np.exp(-drawn)).max()

    assert distance(X) < 0.08 < 0.2 < distance(X.assign(x2=X["x2"] + 1))


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_residuals_band_is_greenwoods(model, data):
    residuals = model.residuals(*data)
    display = ResidualDisplay.from_estimator(model, *data, margin=1, level=0.9)
    sample = stats.CensoredData.right_censored(residuals["lower1"], np.isinf(residuals["upper1"]))
    expected, band = stats.ecdf(sample).sf.confidence_interval(0.9, method="log-log"), display.bands[1][1:]
    assert_allclose(np.exp(-band["upper"]), expected.low.evaluate(band["residual"]))
    assert_allclose(np.exp(-band["lower"]), expected.high.evaluate(band["residual"]))
    assert len(display.ax_.collections) == 1
    assert not ResidualDisplay.from_estimator(model, *data, level=None).ax_.collections
