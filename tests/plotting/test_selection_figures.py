"""What the selection figures draw, against the selectors' tables; and where any display draws."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from selection.real_cases import with_twin
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, StepwiseCopulaSelector
from sklearn_brbvs.plotting import (
    CoefficientDisplay,
    InclusionDisplay,
    SelectionFrequencyDisplay,
    SelectionPathDisplay,
    StepwisePathDisplay,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def select(X, y, **options):
    return BRBVSSelector(kmax=5, n_rep=4, random_state=0, **options).fit(X, y)


@pytest.fixture(scope="module")
def selector(data):
    return select(*data)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options, panels",
    [
        ({}, {"Margin 1": "margin1", "Margin 2": "margin2"}),
        (
            {"strategy": "conditional"},
            {"Margin 1": "margin1", "Margin 2": "margin2", "Dependence": "dependence"},
        ),
        ({"shared": True, "margins": "PH"}, {"Both margins": "margin2"}),
    ],
)
def test_bars_and_paths_are_the_selectors(data, options, panels):
    selector = select(*data, refit=False, **options)
    bars, paths = (
        d.from_estimator(selector).axes_ for d in (SelectionFrequencyDisplay, SelectionPathDisplay)
    )
    for (title, equation), ax, path_ax in zip(panels.items(), bars, paths, strict=True):
        selected, shares = selector.selected_[equation], selector.frequencies_[equation]
        drawn = dict(zip(names(ax), ax.patches, strict=False))
        assert ax.get_title() == path_ax.get_title() == f"{title}: {len(selected) or 'none'} selected"
        assert {name: bar.get_width() for name, bar in drawn.items()} == shares[shares > 0].to_dict()
        assert {n for n, bar in drawn.items() if to_hex(bar.get_facecolor()) != "#ffffff"} == set(selected)
        path = selector.path_[selector.path_["equation"] == equation]
        line, filled, cut = path_ax.lines
        assert_allclose(line.get_xydata(), path[["k", "probability"]])
        assert filled.get_xdata().max() == len(selected) == cut.get_xdata()[0] - 0.5


def test_selected_features_are_always_named_and_the_rest_accounted_for():
    shares = pd.DataFrame({"margin1": [0.9, 0.6, 0.3, 0.001, 0.0]}, index=list("abcde"))
    ax = SelectionFrequencyDisplay(shares, {"margin1": ["d"]}, max_features=2).plot().ax_
    assert names(ax) == ["a", "d", "3 others"]
    assert [text.get_text() for text in ax.texts] == ["0.90", "<0.01", "each at most 0.60"]


def test_names_stay_text_and_long_ones_stay_distinct_and_inside_the_figure():
    long = ["W" * 40 + side + "M" * 40 for side in ("left", "right")]
    shares = pd.DataFrame({"margin1": [1, 0.8, 0.6, 0.4, 0.2]}, index=[r"$\frac{$", "_a", "b\nc\x00", *long])
    display = SelectionFrequencyDisplay(shares, {"margin1": long}).plot()
    display.figure_.canvas.draw()  # as mathtext, the first name raises here
    labels = names(display.ax_)
    assert labels[:3] == [r"$\frac{$", "_a", "b c "]
    assert "left" in labels[3] and "right" in labels[4] and max(map(len, labels)) <= 32
    assert display.ax_.get_tightbbox().x0 >= 0
    assert display.ax_.bbox.width / display.figure_.dpi > 2


@pytest.mark.parametrize("direction, sign", [("forward", "+"), ("backward", "\N{MINUS SIGN}")])
def test_stepwise_path(data, direction, sign):
    X, y = data
    selector = StepwiseCopulaSelector("C0", ("PH", "PO"), direction=direction, criterion="bic", refit=False)
    steps = selector.fit(X[["x1", "x2", "x6"]], y).steps_
    ax = StepwisePathDisplay.from_estimator(selector).ax_
    assert len(steps) > 1
    assert_allclose(ax.lines[0].get_xdata(), steps["criterion"])
    assert names(ax) == ["Start", *(f"{sign} {name}" for name in steps["feature"][1:])]
    assert ax.get_xlabel().startswith("BIC")
    assert StepwisePathDisplay(steps[:1], "BIC").plot().ax_.get_title() == "No move lowers the BIC"


def test_each_figure_finds_its_own_step_of_a_pipeline(data):
    steps = StandardScaler(), BRBVSSelector(kmax=5, n_rep=3, random_state=0), CopulaSurvivalRegressor("F")
    pipeline = make_pipeline(*steps).fit(*data)
    for wrapped in (pipeline, FrozenEstimator(pipeline[1])):
        assert SelectionFrequencyDisplay.from_estimator(wrapped).frequencies.equals(pipeline[1].frequencies_)
    drawn = CoefficientDisplay.from_estimator(pipeline, equation="margin1").table["estimate"]
    assert_allclose(drawn, pipeline[-1].coef_["margin1"])


def test_wrong_estimators_and_equations_are_named(data, selector, model):
    with pytest.raises(NotFittedError):
        SelectionPathDisplay.from_estimator(BRBVSSelector())
    with pytest.raises(ValueError, match="needs a fitted BRBVSSelector"):
        SelectionPathDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="refit=True"):
        CoefficientDisplay.from_estimator(select(*data, refit=False))
    with pytest.raises(ValueError, match="one of 'margin1', 'margin2'; got 'dependence'"):
        SelectionPathDisplay.from_estimator(selector, equation="dependence")


def test_panels_go_where_they_are_told(selector):
    figure, axes = pyplot.subplots(2, 2)
    display = SelectionPathDisplay.from_estimator(selector, ax=axes[0])
    assert list(display.axes_) == list(axes[0]) and display.ax_ is axes[0, 0] and display.figure_ is figure
    assert SelectionPathDisplay.from_estimator(selector, equation="margin2", ax=axes[1, 0]).ax_ is axes[1, 0]
    cell = axes[1, 1].get_position()
    halves = [ax.get_position() for ax in display.plot(axes[1, 1]).axes_]
    assert_allclose([halves[0].x0, halves[1].x1, halves[0].y0], [cell.x0, cell.x1, cell.y0])
    assert len(pyplot.get_fignums()) == 1
    other = pyplot.figure()
    assert display.plot(other.subfigures(1, 2)[0]).figure_ is other
    with pytest.raises(ValueError, match="each of the 2 panels"):
        display.plot(np.ravel(axes)[:3])


@pytest.mark.slow
def test_matplotlib_is_imported_late():
    code = "import sys, sklearn_brbvs.plotting, sklearn_brbvs._report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_step_in_both_margins_alone_is_named():
    steps = pd.DataFrame(
        {
            "action": ["start", "add", "add"],
            "feature": ["", "age", "dose"],
            "equation": ["", "margin1 and margin2", "dependence"],
            "criterion": [30.0, 20.0, 10.0],
        }
    )
    ax = StepwisePathDisplay(steps).plot().ax_
    assert names(ax) == ["Start", "+ age (margin 1 and margin 2)", "+ dose (dependence)"]


@pytest.mark.slow
def test_inclusion_shows_each_set_and_names_the_picks(selector):
    X, y = with_twin(0.9995)
    conditional = select(X.rename(columns={"x3": "$a$"}), y, strategy="conditional", margins="PH")
    display = InclusionDisplay.from_estimator(make_pipeline(conditional))
    titles = ["Margin 1: 1 credible set", "Margin 2: 1 credible set", "Dependence: no credible sets"]
    assert [ax.get_title() for ax in display.axes_] == titles
    drawn = sorted(display.ax_.collections[1].get_offsets().tolist())
    assert_allclose(drawn, np.column_stack([[1, 2], conditional.inclusion_["margin1"][:2]]))
    assert [(text.get_text(), text.get_parse_math()) for text in display.axes_[1].texts] == [("$a$", False)]
    with pytest.raises(ValueError, match="strategy='conditional'"):
        InclusionDisplay.from_estimator(selector)
