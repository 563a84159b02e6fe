"""What Manhattan and QQ plots draw, against the scan's frame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, stats

from sklearn_brbvs import association_scan
from sklearn_brbvs.plotting import ManhattanDisplay, QQDisplay


def dots(ax, marker="o"):
    points = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])
    return points[np.argsort(points[:, 0])]


def scan_of(values, names=None, few=False):
    return pd.DataFrame({"neg_log10_p": values, "df": 2, "few_carriers": few}, index=names)


@pytest.fixture(scope="module")
def results(data):
    return association_scan(*data)


@pytest.mark.parametrize("margin, column", [(None, "p"), (1, "p1"), (2, "p2")])
def test_points_are_the_scans(results, margin, column):
    observed = -np.log10(results[column])
    ax = ManhattanDisplay.from_results(results, margin=margin).ax_
    assert_allclose(dots(ax), np.column_stack([np.arange(1, 13), observed]))
    assert_allclose(ax.lines[-1].get_ydata(), -np.log10(0.05 / 12))
    assert ax.texts[0].get_text() == observed.idxmax()
    expected = -np.log10(np.arange(12, 0, -1) / 13)
    ax = QQDisplay.from_results(results, margin=margin).ax_
    assert_allclose(dots(ax), np.column_stack([expected, np.sort(observed)]))


def test_inflation_is_of_the_rows_drawn_and_the_band_is_beta(results):
    display = QQDisplay.from_results(results)
    assert display.inflation == pytest.approx(results.attrs["inflation"])
    part = results.iloc[3:]
    assert QQDisplay.from_results(part).inflation == pytest.approx(
        part["chi2"].median() / stats.chi2(2).median()
    )
    assert QQDisplay.from_results(results, margin=2).inflation == pytest.approx(
        stats.chi2(1).isf(10 ** np.log10(results["p2"]).median()) / stats.chi2(1).median()
    )
    # The least of 12 uniform values is below x with probability 1 - (1 - x)^12.
    assert display.ax_.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        -np.log10(1 - 0.975 ** (1 / 12))
    )


def test_markers_are_matched_by_name_and_laid_along_the_genome():
    names = ["age", r"$\frac{$", "b", "c", "d", "e", "untested"]
    results = scan_of([1, 9, 2, 3, 20, 5, np.nan], names, [False] * 4 + [True, False, False])
    markers = pd.DataFrame(
        {"chromosome": ["X", "10", "2", "2", "2", "2"], "position": [5, 7, 900, 100, 300, 1]}, index=names[1:]
    )
    display = ManhattanDisplay.from_results(results, markers[::-1])
    display.figure_.canvas.draw()
    ax, x = display.ax_, display.points["x"]
    assert list(x.sort_values().index) == ["d", "e", "c", "b", r"$\frac{$", "age"]
    assert (x["c"] - x["d"], x["e"] - x["d"]) == (800, 200)
    assert [label.get_text() for label in ax.get_xticklabels()][:3] == ["2", "10", "X"]
    assert_allclose(dots(ax)[:, 1], [5, 3, 2, 9, 1])
    assert_allclose(dots(ax, "x"), [[x["d"], 20]])
    assert [text.get_text() for text in ax.texts] == [r"$\frac{$", "e", "c"]
    assert display.threshold == 0.05 / 6


def test_a_million_points_are_thinned_with_no_visible_loss():
    values = np.random.default_rng(0).exponential(1 / np.log(10), 1_000_000)
    values[[7, 500_000]] = 12, 11
    for kind, columns in ((ManhattanDisplay, ["x", "neg_log10_p"]), (QQDisplay, ["expected", "observed"])):
        display = kind.from_results(scan_of(values))
        drawn, everything = dots(display.ax_), display.points[columns].to_numpy()
        assert len(everything) == len(values) and len(drawn) < 200_000
        assert display.ax_.lines[0].get_rasterized()
        probes, span = (
            np.vstack([everything[::200], everything[everything[:, 1] > 4]]),
            np.ptp(everything, axis=0),
        )
        assert spatial.KDTree(drawn / span).query(probes / span)[0].max() < 0.0025


def test_bad_input_is_named(results):
    place = {"chromosome": 1, "position": [1, 2]}
    for options, message in [
        ({"results": results[["p"]]}, "association_scan"),
        ({"results": results.drop(columns="p1"), "margin": 1}, "shared scan"),
        ({"results": scan_of([np.nan])}, "nothing to draw"),
        ({"markers": results}, "'chromosome' and 'position'"),
        ({"markers": pd.DataFrame(place)}, "indexed by the features' names"),
        ({"markers": pd.DataFrame(place, index=["x1", "x1"])}, "'x1' more than once"),
        ({"threshold": 7.3}, "threshold must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            ManhattanDisplay.from_results(**{"results": results} | options)
