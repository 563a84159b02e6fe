"""The report's sentences: its findings, its methods, and how to repeat it."""

import hashlib
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.pages import part

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._report import Analysis, figures, write_report
from sklearn_brbvs._report.findings import findings
from sklearn_brbvs._report.words import with_interval
from sklearn_brbvs.datasets import load_rotterdam


@pytest.fixture
def page(brbvs, study, monkeypatch):
    """Runs a command, and gives its report without the figures."""
    monkeypatch.setattr(figures, "_image", lambda alt, draw: "")
    frame = pd.read_csv("study.csv")
    band = pd.qcut(frame["x2"], 3, labels=["low", "mid", "high"])
    frame.assign(band=band, centre=frame.index // 4, w=1 + frame.index % 3).to_csv("more.csv", index=False)

    def run(line, *more):
        assert (done := brbvs(f"{line} --report r.html", *more)).status == 0, done.err
        return Path("r.html").read_text(encoding="utf-8")

    return run


def headings(page):
    return re.findall("<h[234]>(.*?)</h", page)


def test_the_findings_give_the_librarys_ratios_and_their_direction(page, study):
    found = page("fit study.csv --copula C0 --margins PH PO --formula1 x1+x2+x5 --formula2 x3 --robust")
    model = CopulaSurvivalRegressor("C0", ("PH", "PO"), formula1="x1+x2+x5", formula2="x3").fit(*study)
    said, ratios = part(found, "findings"), model.ratio_table(robust=True).set_index("term")
    # The simulation's own signs.
    for name, when, measure in (
        ("x1", "later", "hazard"),
        ("x2", "earlier", "hazard"),
        ("x3", "later", "odds"),
    ):
        numbers = re.search(
            rf"{when} with higher values of {name}: .*? {measure} ratio is (\S+) .95% CI (\S+) to (\S+);",
            said,
        )
        expected = ratios.loc[name, ["ratio", "lower", "upper"]].astype(float)
        np.testing.assert_allclose(list(map(float, numbers.groups())), expected, rtol=5e-3)
    assert "0.05 or more: x5 in margin 1" in said
    assert f"{model.tau_table(True)['lower'][0]:.3f} to" in said
    order = ["Findings", "The data", "The model", "Checks of the model", "Methods", "Repeating the run"]
    assert [heading for heading in headings(found) if heading in order] == order


def test_levels_are_told_against_their_reference(page):
    found = page("fit more.csv --copula C0 --formula1 band --formula2 1")
    assert re.search(
        r"Against level high, the hazard ratio is 0\.\d+ .*? for level low", part(found, "findings")
    )
    assert "band: low vs high" in found


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "terms", ["x1*x2", "x2+I(x2**2)", "s(x2)", "tv(x2)", "bs(x2,df=4)", "C(band,contr.sum)"]
)
def test_no_one_ratio_for_a_term_that_has_none(page, terms):
    said = part(page(f"fit more.csv --copula C0 --formula1 {terms} --formula2 1"), "findings")
    assert "ratio is" not in said and "no clear effect" not in said and re.search("x2|band", said)


def test_a_fit_that_did_not_converge_says_so_first_and_states_no_estimate(page):
    found = page("fit study.csv --copula C0 --max-iter 1 --treated 1 --times 1")
    assert part(found, "warnings").split()[:6] == ["Warnings", "The", "fit", "did", "not", "converge"]
    assert found.index('class="warnings"') < found.index('class="findings"')
    assert "95% CI" not in part(found, "findings")


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("link", "measure"), [("PH", "hazard ratio"), ("probit", "probit coefficient")])
@pytest.mark.parametrize(("method", "kind"), [("auto", "cause-specific"), ("two-stage", "net")])
def test_only_net_effects_are_called_net(link, measure, method, kind):
    X, y = (values[::6] for values in load_rotterdam(return_X_y=True))
    terms = {"formula1": "log_nodes", "formula2": "log_nodes"}
    model = CopulaSurvivalRegressor("G0", link, method=method, n_basis=4, **terms).fit(X, y)
    relapse, death = (text for text in findings(Analysis(model, X, y)) if "log_nodes" in text)
    assert f"the {kind} {measure} is" in relapse and f"the {measure} is" in death


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("line", "said", "unsaid"),
    [
        ("fit study.csv", ["two stages", "sandwich", "log time"], ["model-based"]),
        (
            "fit study.csv --copula N --method joint",
            ["Gaussian copula", "together", "model-based", "log time"],
            ["AIC", "sandwich"],
        ),
        ("fit study.csv --copula C180 F --margins auto PO", ["link of margin 1", "among C180 and F"], []),
        ("fit study.csv --copula T --df 5 --smoothing 2", ["5 degrees", "fixed at 2"], ["Fellner"]),
        ("fit study.csv --method two-stage --baseline linear", ["two stages", "sandwich"], ["log time"]),
        ("fit more.csv --drop band --weights w --cluster centre", ["w, as frequency", "60 clusters"], []),
        (
            "fit more.csv --keep x1 --weights w --weight-type sampling",
            ["sampling", "240 subjects"],
            ["cluster"],
        ),
        ("links study.csv --links PH PO --criterion BIC", ["BIC was used", "among PH and PO", "ignore"], []),
        (
            "stepwise study.csv --keep x1 x2 --adjust x1 --no-refit",
            ["forward", "adjusted for x1"],
            ["errors"],
        ),
        ("select study.csv --n-rep 2 --kmax 4 --seed 3", ["Petti", "4 random subsamples (seed 3)"], ["Wang"]),
        (
            "scan study.csv --shared --test score --robust",
            ["common to both", "sandwich", "shared one baseline"],
            [],
        ),
    ],
)
def test_the_methods_follow_the_settings(page, line, said, unsaid):
    methods = part(page(line), "methods")
    assert [text for text in said if text not in methods] == []
    assert [text for text in unsaid if text in methods] == []


@pytest.mark.slow
def test_the_printed_command_repeats_the_run(page, brbvs):
    found = page("select study.csv --n-rep 2 --kmax 4", "--margin-names", "<b>it's", "a $b")
    command, digest = map(html.unescape, re.findall("<pre>(.*?)</pre>", found))
    assert digest == hashlib.sha256(Path("study.csv").read_bytes()).hexdigest()
    assert "--seed" in command and str(Path.cwd()) not in found and "<b>it" not in found
    assert brbvs("", *shlex.split(command)[1:]).status == 0
    assert Path("r.html").read_text(encoding="utf-8").split("<main>")[1] == found.split("<main>")[1]


@pytest.mark.slow
def test_no_two_sections_share_a_title(page, study):
    model = CopulaSurvivalRegressor("C0").fit(*study)
    write_report("two.html", Analysis(model, *study, source="a"), Analysis(model, *study, source="a"))
    for found in (page("stepwise study.csv --keep x1 x2"), Path("two.html").read_text(encoding="utf-8")):
        assert len(set(headings(found))) == len(headings(found)) > 10


def test_rounding_never_hides_the_side_of_a_ratio():
    assert with_interval(1.14, 1.017, 1.268) == "1.14 (95% CI 1.02 to 1.27)"
    assert with_interval(1.0031, 1.0002, 1.006) == "1.0031 (95% CI 1.0002 to 1.0060)"
