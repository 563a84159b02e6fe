"""What Manhattan and QQ plots draw, against the scan's frame."""

import io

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


def test_inflation_is_the_scans_or_else_of_the_rows_drawn_and_the_band_is_beta(results):
    display = QQDisplay.from_results(results)
    assert display.inflation == pytest.approx(results.attrs["inflation"])
    part = results.iloc[3:]
    inherited = QQDisplay.from_results(part)
    assert inherited.inflation == results.attrs["inflation"]
    assert inherited.ax_.get_title().endswith(
        f"in the scan,\n{inherited.inflation_drawn:.2f} in the dots drawn"
    )
    part.attrs = {}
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


def ticks(display):
    return [label.get_text() for label in display.ax_.get_xticklabels()]


@pytest.mark.parametrize("read_back", [False, True])
@pytest.mark.parametrize(
    "given, ordered",
    [
        (["MT", "XY", "Y", "X", "10", "2"], ["2", "10", "X", "Y", "XY", "MT"]),
        (["chrM", "chrY", "chrX", "chr22", "chr10", "chr9"], ["9", "10", "22", "X", "Y", "M"]),
        ([25, 23, 11, 10, 2, 1], ["1", "2", "10", "11", "23", "25"]),
    ],
)
def test_the_tables_own_positions_are_used(given, ordered, read_back):
    names = pd.Index(["age", *"abcdefghijkl"], name="feature")
    table = scan_of(np.arange(13.0), names, names == "l")
    table["chromosome"] = pd.Categorical([None, *np.repeat(given, 2)])
    table["position"] = pd.array([None, *[900, 100] * 6], dtype="Int64")
    display = ManhattanDisplay.from_results(pd.read_csv(io.StringIO(table.to_csv())) if read_back else table)
    x = display.points["x"]
    assert list(x.sort_values().index) == [*"lkjihgfedcba", "age"] and x["k"] - x["l"] == 800
    assert ticks(display)[:6] == ordered
    assert_allclose(dots(display.ax_, "x"), [[x["l"], 12]])
    assert display.ax_.texts[0].get_text() == "k"


def test_spellings_of_a_chromosome_are_one_and_markers_come_first():
    table = scan_of([1, 2, 3, 4, 5]).assign(chromosome=[1, "X", "1", 1.0, "chr1"], position=[1, 5, 2, 3, 4])
    assert list(ManhattanDisplay.from_results(table).points["chromosome"]) == ["1", "X", "1", "1", "1"]
    assert ticks(ManhattanDisplay.from_results(table, table.assign(chromosome=7))) == ["7"]
    unplaced = ManhattanDisplay.from_results(table.assign(chromosome=None, position=np.nan))
    assert list(unplaced.points["x"]) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("column", ["p_value", "neg_log_10_p_value"])
def test_a_gwas_ssf_table(column):
    values = np.array([1.0, 2, 3, 4, np.nan])
    table = pd.DataFrame(
        {
            "chromosome": [25, 24, 23, 22, 1],
            "base_pair_location": [10, 20, 123_456_789, 40, 50],
            column: 10**-values if column == "p_value" else values,
            "rsid": ["rs1", None, None, "rs4", "rs5"],
            "variant_id": ["v1", "v2", None, "v4", "v5"],
        }
    )
    points = ManhattanDisplay.from_results(table).points.sort_values("x")
    assert list(points.index) == ["rs4", "X:123456789", "v2", "rs1"]
    assert list(points["chromosome"]) == ["22", "X", "Y", "MT"]
    assert_allclose(points["neg_log10_p"], [4, 3, 2, 1])
    one = stats.chi2(1)
    assert QQDisplay.from_results(table).inflation == pytest.approx(one.isf(10**-2.5) / one.median())


def test_a_p_value_that_underflowed_is_drawn_highest():
    assert_allclose(
        ManhattanDisplay.from_results(pd.DataFrame({"p_value": [0, 1]})).points["neg_log10_p"],
        [323.3, 0],
        1e-4,
    )


def test_inflation_leaves_out_few_carriers():
    table = scan_of(-np.log10([0.4, 0.5, 0.625, 1e-9, 1e-8]), few=[False, None, False, True, True])
    display = QQDisplay.from_results(table)
    assert display.inflation == pytest.approx(1) and len(dots(display.ax_, "x")) == 2
    assert QQDisplay.from_results(table.iloc[3:]).inflation is None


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
        ({"results": pd.DataFrame({"p_value": [0.1, 7.0]})}, "from 0 to 1, but has 7.0"),
        ({"results": scan_of([1, np.inf])}, "finite values"),
        ({"results": scan_of([1], few="maybe")}, "True or False"),
        ({"results": scan_of([1]).assign(chromosome=1, position="far")}, "'position' must hold numbers"),
        ({"threshold": 7.3}, "threshold must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            ManhattanDisplay.from_results(**{"results": results} | options)


def test_the_flanks_of_a_wide_peak_are_not_named():
    position = np.arange(1000)
    height = 20 * np.exp(-(((position - 300) / 30) ** 2)) + 10 * np.exp(-(((position - 700) / 30) ** 2))
    table = scan_of(height, [f"rs{n}" for n in position]).assign(chromosome=1, position=position + 1)
    assert [text.get_text() for text in ManhattanDisplay.from_results(table).ax_.texts] == ["rs300", "rs700"]
