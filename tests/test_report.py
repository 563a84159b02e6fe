"""The HTML report, read back with a parser."""

import base64
from functools import partial
from html.parser import HTMLParser
from io import BytesIO

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import sparse

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    __version__,
    association_scan,
    plotting,
)
from sklearn_brbvs._report import Analysis, figures, write_report
from sklearn_brbvs.datasets import load_retinopathy, make_bivariate_survival
from sklearn_brbvs.exceptions import SelectionWarning
from sklearn_brbvs.io import read_plink

TAGS = set(
    "html head meta title style body header nav main section footer div p br b a ol ul li h1 h2 h3 h4 "  # noqa: SIM905
    "table tr th td figure figcaption img small pre details summary".split()
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.text, self._cell = [], [], "", False
        self.feed(path.read_text("utf-8"))
        self.images = [attributes for tag, attributes in self.tags if tag == "img"]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self._cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._cell = False

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self.rows[-1][-1] += data


@pytest.fixture
def report(tmp_path):
    def written(*analyses):
        write_report(tmp_path / "report.html", *analyses)
        page = Page(tmp_path / "report.html")
        assert {tag for tag, _ in page.tags} <= TAGS
        assert "could not be drawn" not in page.text
        return page

    return written


@pytest.fixture
def unpainted(monkeypatch):
    """Figures are drawn but not laid out and painted, which takes most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)


@pytest.fixture(scope="module")
def data():
    return make_bivariate_survival("A", 250, 6, random_state=0, return_X_y=True)


@pytest.mark.slow
def test_a_fit_with_its_data_settings_and_figures(report):
    X, y = load_retinopathy(return_X_y=True)
    model = CopulaSurvivalRegressor("C0", formula1="type + s(age)", formula2="type").fit(X, y)
    figures_before, settings_before = pyplot.get_fignums(), dict(matplotlib.rcParams)
    page = report(Analysis(model, X, y, settings={"margins": ("PH", "PH")}, source="eyes\udcff.csv"))
    assert (pyplot.get_fignums(), dict(matplotlib.rcParams)) == (figures_before, settings_before)
    counts = pd.crosstab(np.isinf(y["upper1"]), np.isinf(y["upper2"])).astype(str).to_numpy()
    expected = [["exact", *counts[0]], ["right", *counts[1]], ["margins", "PH, PH"], ["seed", "none needed"]]
    for row in [*expected, ["sklearn-brbvs", __version__], ["numpy", np.__version__]]:
        assert row in page.rows
    for row in model.coef_table().itertuples():
        term = row.term.replace("[T.juvenile]", ": juvenile vs adult")
        assert [term, f"{row.coef:.4f}", f"{row.se:.4f}"] in [cells[:3] for cells in page.rows]
    assert "197 subjects, with 54 events in {!r} and 101 in {!r}".format(*model.margin_names_) in page.text
    assert "no warnings" in page.text and "chosen on the same data" not in page.text
    # The data's curves, one smooth, and two each of effects, survival, dependence, calibration and residuals.
    assert len(page.images) == 12 and page.text.count("Figure ") == 7
    for image in page.images:
        kind, content = image["src"].split(",")
        assert kind == "data:image/png;base64" and len(image["alt"]) > 20
        assert pyplot.imread(BytesIO(base64.b64decode(content)))[..., :3].std() > 0.05


@pytest.mark.slow
def test_names_stay_text(report, data, unpainted):
    names = ["<script>alert(1)</script>", r'"><i id="x"> $\frac{$', "_年齢 &amp;"]
    level, (X, y) = "</td><u>level", data
    X = X.rename(columns=dict(zip(X.columns, names, strict=False)))
    X[names[1]] = np.where(X[names[1]] > 0, level, "'a'")
    selector = BRBVSSelector(kmax=5, n_rep=3, strategy="conditional", random_state=3).fit(X, y)
    assert set(selector.get_feature_names_out()) >= set(names)
    texts = {"source": "<s>file", "warnings": [UserWarning("<q>warning")]}
    page = report(Analysis(selector, X, y, settings={"<kbd>": "<var>"}, **texts))
    for text in [*names, level, "<s>file", "<q>warning", "selected on the same data"]:
        assert text in page.text
    assert ["<kbd>", "<var>"] in page.rows and ["seed", "3"] in page.rows
    allowed = {
        "lang",
        "charset",
        "name",
        "content",
        "http-equiv",
        "id",
        "class",
        "style",
        "alt",
        "width",
        "height",
        "src",
    }
    assert {name for _, attributes in page.tags for name in attributes} <= allowed


def test_an_empty_selection_keeps_its_warnings_once(report, data, unpainted):
    X, y = data
    with pytest.warns(SelectionWarning) as caught:
        selector = BRBVSSelector(kmax=1, n_rep=3, random_state=0).fit(X, y)
    message = str(caught[0].message)
    del selector.estimator_  # as with refit=False
    page = report(Analysis(selector, X, y, warnings=[caught[0].message] * 2))
    assert page.text.count(message) == 1 and len(page.images) == 5
    assert "For margin 1, no feature was selected" in page.text and "For the dependence" not in page.text


@pytest.mark.slow
def test_several_analyses_share_a_page(report, data, unpainted):
    X, y = data[0].iloc[:, :2].to_numpy(), data[1]
    stepwise = StepwiseCopulaSelector("C0", refit=False).fit(X, y)
    links = LinkSelector(("PH", "PO"), copula="C0", refit=False).fit(X, y)
    shared = CopulaSurvivalRegressor("F", shared="all").fit(sparse.coo_matrix(X), y)
    page = report(Analysis(stepwise, X, y), Analysis(links, X, y), Analysis(shared, sparse.coo_matrix(X), y))
    cells = {cell for row in page.rows for cell in row}
    assert {f"{value:.2f}" for value in [*stepwise.steps_["criterion"], *links.results_["aic"]]} <= cells
    targets = [f"#{attributes['id']}" for tag, attributes in page.tags if tag == "section"]
    assert [attributes["href"] for tag, attributes in page.tags if tag == "a"] == targets and len(
        targets
    ) == 3
    assert all(page.text.count(f"Figure {number}.") == 1 for number in range(1, 6))


@pytest.mark.slow
def test_a_scan_and_a_fit_of_plink_genotypes(report, tmp_path, monkeypatch, unpainted):
    from bed_reader import to_bed

    options = {"features": "genotype", "allele_frequency": (0.2, 0.5), "random_state": 0, "return_X_y": True}
    calls, y = make_bivariate_survival("A", 250, 30, **options)
    properties = {"sid": list(calls), "chromosome": ["2"] * 15 + ["1"] * 15, "bp_position": np.arange(30)}
    to_bed(tmp_path / "study.bed", calls.to_numpy(dtype="float32", copy=True), properties)
    X, drawn, plot = read_plink(tmp_path / "study.bed"), [], plotting.ManhattanDisplay.plot
    monkeypatch.setattr(
        plotting.ManhattanDisplay, "plot", lambda self, ax: drawn.append(self) or plot(self, ax)
    )
    results = association_scan(X, y)
    model = CopulaSurvivalRegressor("C0", formula1="x2", formula2="x3").fit(X, y)
    page = report(Analysis(results, X, y), Analysis(model, X, y))
    start = next(number for number, row in enumerate(page.rows) if row[0] == "feature") + 1
    assert [row[0] for row in page.rows[start : start + 20]] == list(results["p"].nsmallest(20).index)
    assert f"tested, {(results['p'] < 0.05 / 30).sum()} passed Bonferroni" in page.text
    assert drawn[0].points["x"].idxmin() == "x16"


def test_a_missing_glyph_is_told_in_the_caption(data, recwarn):
    results = association_scan(data[0].rename(columns={"x1": "年齢"}), data[1])
    draw = partial(plotting.ManhattanDisplay.from_results, results)
    html = figures.Gallery().figure("A", "B", {"C": draw})
    assert "font lacks some characters" in html and not [w for w in recwarn if w.category is UserWarning]


def test_a_figure_that_fails_says_so():
    html = figures.Gallery().figure(
        "A", "B", {"C": lambda ax: plotting.CopulaDensityDisplay.from_copula("N", 1, ax=ax)}
    )
    assert "could not be drawn. theta of the gaussian copula" in html


def test_a_failure_leaves_the_old_report(tmp_path, data):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(AttributeError, match="has no attribute"):
        write_report(path, Analysis(CopulaSurvivalRegressor(), *data))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_robust_errors_reach_the_tables(tmp_path, unpainted):
    X, y = load_retinopathy(return_X_y=True)
    model = CopulaSurvivalRegressor("C0", formula1="risk1", formula2="1", method="joint").fit(X, y)
    write_report(tmp_path / "robust.html", Analysis(model, X, y, {"robust": True}))
    (row,) = [row for row in Page(tmp_path / "robust.html").rows if row[0] == "risk1"]
    robust, plain = (f"{model.coef_table(robust)['se'][0]:.4f}" for robust in (True, False))
    assert row[2] == robust != plain
