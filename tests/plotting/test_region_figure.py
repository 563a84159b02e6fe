"""What the region plot draws, against the scan, the genotypes and the selector."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_brbvs import BRBVSSelector, association_scan
from sklearn_brbvs.io import read_plink
from sklearn_brbvs.plotting import RegionDisplay, _locus

ODD = r"$\frac{$"
NAMES = ["a", ODD, "lead", "rare", "flat", "untested", "far", "elsewhere", "age"]


@pytest.fixture
def table():
    columns = {
        "neg_log10_p": [2, 6, 9, 30, 1, np.nan, 3, 4, 50],
        "few_carriers": np.array(NAMES) == "rare",
        "chromosome": [*"1111111X", None],
        "position": [1000, 1200, 1500, 1600, 1700, 2000, 900_000, 1500, np.nan],
    }
    return pd.DataFrame(columns, index=pd.Index(NAMES, name="feature"))


@pytest.fixture
def calls():
    X = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (60, 9)).astype(float), columns=NAMES)
    X.loc[3:, ODD] = 2 - X["lead"]
    return X.assign(flat=1.0)


@pytest.fixture(scope="module")
def selector(data):
    return BRBVSSelector("C0", strategy="conditional", n_rep=1, random_state=0).fit(*data)


def keyed(ax):
    """Each label of the legend, with the points that are drawn in its look."""

    def look(line):
        return line.get_marker(), line.get_color(), line.get_markersize()

    legend, lines = ax.get_legend(), {look(line): line.get_xydata().tolist() for line in ax.lines}
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): lines[look(handle)] for text, handle in pairs}


@pytest.mark.parametrize(
    "region, window, names, lead, span",
    [
        (None, 250_000, NAMES[:6], "lead", (1000, 251_500)),
        ("chr1:1,000-1200", 1, NAMES[:2], ODD, (1000, 1200)),
        ("1:1550-1650", 1, ["rare"], "rare", (1550, 1650)),
        ("a", 500, NAMES[:3], "a", (1000, 1500)),
        ("chrx:1-2000", 1, ["elsewhere"], "elsewhere", (1, 2000)),
    ],
)
def test_the_region_and_its_lead(table, region, window, names, lead, span):
    for results in (table[::-1], table.reset_index()):
        display = RegionDisplay.from_results(results, region, window=window)
        assert (list(display.points.index), display.lead, display.span) == (names, lead, span)
        assert display.threshold == 0.05 / 8 and len(display.axes_) == 1
        drawn = [xy for line in display.ax_.lines[:-1] for xy in line.get_xydata().tolist()]
        assert sorted(drawn) == table.loc[names, ["position", "neg_log10_p"]].dropna().to_numpy().tolist()


def test_dots_darken_with_r_squared(table, calls, monkeypatch):
    monkeypatch.setattr(_locus, "_CELLS_IN_A_BLOCK", 120)
    calls.loc[:5, "a"] = calls.loc[50:, "lead"] = np.nan
    display = RegionDisplay.from_results(table, X=calls.drop(columns="untested"))
    assert_allclose(display.points["r2"], (calls.corr()["lead"] ** 2)[NAMES[:5]].reindex(NAMES[:6]))
    drawn = keyed(display.ax_)
    assert drawn["Lead: lead"] == [[1500, 9]] and drawn["Too few carriers"] == [[1600, 30]]
    assert drawn["r² 0.8 to 1"] == [[1200, 6]] and drawn["r² 0 to 0.2"] == [[1000, 2]]
    assert drawn["r² unknown"] == [[1700, 1]]
    steps = display.ax_.get_legend().legend_handles[1:6]
    assert np.diff([np.dot(to_rgb(dot.get_color()), [0.3, 0.59, 0.11]) for dot in steps]).min() > 0.1


def test_only_the_regions_genotypes_are_read(table, calls, tmp_path, monkeypatch):
    from bed_reader import to_bed

    places = table.iloc[:8]
    about = {
        "sid": NAMES[:8],
        "chromosome": list(places["chromosome"]),
        "bp_position": list(map(int, places["position"])),
    }
    to_bed(tmp_path / "study.bed", calls[NAMES[:8]].to_numpy(dtype="float32", copy=True), about)
    X, read = read_plink(tmp_path / "study.bed"), []
    to_frame = type(X).to_frame
    monkeypatch.setattr(type(X), "to_frame", lambda X, names: read.extend(names) or to_frame(X, names))
    display = RegionDisplay.from_results(table[["neg_log10_p", "few_carriers"]], X=X)
    assert set(read) == set(NAMES[:6])
    assert_allclose(display.points["r2"], (calls.corr()["lead"] ** 2)[NAMES[:6]])


@pytest.mark.slow
def test_sets_are_outlined_and_named_as_text(table):
    features = [["lead", ODD, "far"], ["elsewhere"], ["lead"]]
    sets = pd.DataFrame({"equation": ["margin1", "margin1", "margin2"], "features": features})
    display = RegionDisplay.from_results(table, ODD, selector=sets)
    display.figure_.canvas.draw()
    assert {label: xy for label, xy in keyed(display.ax_).items() if "set" in label} == {
        f"Margin 1, set 1 (1 not shown):\nlead, {ODD}, far": [[1200, 6], [1500, 9]],
        "Margin 2, set 1:\nlead": [[1500, 9]],
    }
    assert len({line.get_marker() for line in display.ax_.lines if line.get_mfc() == "none"}) == 2
    assert RegionDisplay.from_results(table, selector=sets, equation="margin2").sets == {
        "margin2": [["lead"]]
    }
    assert len(pickle.loads(pickle.dumps(display)).plot().axes_) == 1


def test_the_legend_of_many_sets_fits(table):
    sets = pd.DataFrame({"equation": "shared", "features": [[*NAMES, "x" * 80]] * 12})
    display = RegionDisplay.from_results(table, selector=sets, equation="margin1")
    display.figure_.canvas.draw()
    legend = display.ax_.get_legend()
    assert sum(text.get_text().endswith("more") for text in legend.get_texts()) == 12
    assert all(display.figure_.bbox.contains(*corner) for corner in legend.get_window_extent().corners())


def test_a_selector_adds_its_inclusion_probabilities(data, selector):
    results = association_scan(*data).assign(chromosome=2, position=np.arange(1, 13) * 1_000_000)
    display = RegionDisplay.from_results(results, "2:1-8000000", selector=make_pipeline(selector), margin=2)
    upper, lower = display.axes_
    assert_allclose(display.points["neg_log10_p"], -np.log10(results["p2"][:8]))
    for title, equation in (("Margin 1", "margin1"), ("Margin 2", "margin2")):
        expected = np.c_[results["position"], selector.inclusion_[equation]][:8]
        assert_allclose(keyed(lower)[title], expected[expected[:, 1] >= 0.01])
    sets = selector.credible_sets_
    assert display.sets["margin1"] == list(sets["features"][sets["equation"] == "margin1"])
    upper.set_xlim(1e6, 2e6)
    assert lower.get_xlim() == (1e6, 2e6) and lower.get_xlabel() == "Position on chromosome 2 (Mb)"
    assert list(RegionDisplay.from_results(results, selector=selector, equation="margin2").inclusion) == [
        "margin2"
    ]


def test_bad_input_is_named(table, calls, selector):
    for options, message in [
        ({"results": table[["neg_log10_p"]]}, "'chromosome' and 'position'"),
        ({"region": "rs0"}, "neither a marker"),
        ({"region": (1, 2, 3)}, "must be a marker's name"),
        ({"region": "1:2000-1000"}, "end after it starts"),
        ({"region": "chr5:1-9"}, "no chromosome 'chr5', only '1', 'X'"),
        ({"region": "1:1-9"}, "nothing to draw"),
        ({"region": "age"}, "both a position and a test"),
        ({"window": -1}, "window must be"),
        ({"threshold": 2}, "threshold must be"),
        ({"X": calls.to_numpy()}, "X must be a pandas DataFrame"),
        ({"X": calls.drop(columns="lead")}, "no column for the lead"),
        ({"X": calls.assign(a="AG")}, "dosages, but 'a'"),
        ({"X": calls[["lead", "a", "a"]]}, "'a' more than once"),
        ({"selector": pd.DataFrame({"equation": ["margin1"], "features": "a, b"})}, "a list of names"),
        ({"selector": selector}, "none of the region's markers"),
        ({"selector": selector, "equation": "third"}, "equation must be"),
        ({"equation": "margin1"}, "use margin"),
    ]:
        with pytest.raises(ValueError, match=message):
            RegionDisplay.from_results(**{"results": table} | options)
