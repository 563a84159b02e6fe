"""--terminal, --times, --by and --identical, against R's answers and counts by hand."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import death_times, event_times, study
from cli.pages import part, prose
from numpy.testing import assert_allclose
from scipy import stats
from shared_data import shared_file

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._report import figures
from sklearn_brbvs.datasets import make_twins

QUICK = "--copula C0 --n-basis 5 --smoothing 5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(X, y):
    pd.concat([pd.DataFrame(y), X], axis=1).to_csv("d.csv", index=False)


def uncensored_eyes(own, n=500):
    """Everyone is followed to the event or to death, so a risk is a share. Gives X and the times of the events."""
    X, times, _ = event_times(n)
    seen = np.minimum(times, death_times(X, own))
    columns = {"time": seen, "event": seen == times, "competing": seen < times}
    write(X, {f"{name}{v + 1}": values[v] * 1 for name, values in columns.items() for v in (0, 1)})
    return X, np.where(seen == times, times, np.inf)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("flags", "kind"),
    [("", "cause-specific"), ("--terminal 2 --method joint", "net"), ("--terminal no", None)],
)
def test_text_json_and_report_agree_on_the_kind_of_effect(brbvs, reported, flags, kind):
    write(*study(terminal=True))
    run, page = reported(f"fit d.csv {QUICK} {flags}")
    assert brbvs(f"fit d.csv {QUICK} {flags} --json").json["kind_of_effects"] == {
        "margin1": kind,
        "margin2": None,
    }
    for text in (run.out, prose(page)):
        assert set(re.findall("(cause-specific|net) hazard ratio", text)) == {kind} - {None}
    methods = part(page, "methods")
    assert ("effects are cause-specific" in methods) == (kind == "cause-specific")
    assert ("are net ones" in methods) == (kind == "net")
    assert ("death" in methods) == ("Both are net" in page) == (kind is not None)
    assert ("--terminal no" in run.out) == (not flags)


def test_a_death_after_the_last_visit_is_counted(brbvs):
    X, y = study("interval", terminal=True)
    write(X, y)
    expected = (np.isinf(y["upper1"]) & np.isfinite(y["upper2"])).sum()
    assert f"and {expected} died with no other event seen" in brbvs("describe d.csv").out
    found = brbvs(f"fit d.csv {QUICK} --by arm --times 0.5 --json").json
    assert [row["test"] for row in found["group_tests"]] == [None, "log-rank"]
    assert {row["margin"] for row in found["observed_risks"]} == {2}


def test_risks_and_tests_are_those_of_r(brbvs):
    cases = map(json.loads, shared_file("reference/death.jsonl").read_text().splitlines())
    case = next(case for case in cases if case["id"] == "mgus2")
    line = (
        f"fit {shared_file('data/mgus2.csv')} --copula C0 --formula age --by male --times 60 120 240 --json"
    )
    found = brbvs(line).json
    tests = [(row["test"], row["statistic"]) for row in found["group_tests"]]
    assert tests == [
        ("Gray", pytest.approx(case["gray"])),
        ("log-rank", pytest.approx(case["log_rank_death"])),
    ]
    risks, errors = pd.DataFrame(found["risks"]).query("margin == 1"), np.array(case["incidence_se"])
    assert (np.abs(risks["risk"] - case["incidence"]) < 0.6 * errors).all()
    assert_allclose((risks["upper"] - risks["lower"]) / 3.92, errors, rtol=0.2)
    # A model without the column must not show a difference of 0.
    assert "risk_differences" not in found and "contrast" not in found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "said"), [(False, "Death competed with both"), (True, "Each member's own death")]
)
def test_risks_by_arm_allow_for_death(reported, own, said):
    X, times = uncensored_eyes(own)
    flags = "--by arm --times 0.6 --reference-levels arm=1 --formula-dependence arm --save m.json --json"
    run, page = reported(f"fit d.csv {QUICK} {flags}")
    tables = {
        key: pd.DataFrame(run.json[key])
        for key in ("observed_risks", "risks", "risk_differences", "concordance")
    }
    had = pd.DataFrame((times <= 0.6).T).assign(both=lambda had: had.all(axis=1)).groupby(X["arm"]).mean()
    assert_allclose(tables["observed_risks"]["risk"], had.loc[[1, 0], [0, 1]].T.stack())
    observed = tables["concordance"].query("source == 'observed'")
    assert_allclose(observed["both"], had["both"])
    assert_allclose(observed["casewise"], had["both"] / had[[0, 1]].mean(axis=1))
    assert_allclose(
        tables["concordance"].query("source == 'model'")["casewise"], observed["casewise"], atol=0.1
    )

    model = CopulaSurvivalRegressor.load("m.json")
    means = [
        [model.predict_cumulative_incidence(X.assign(arm=arm), 0.6, margin=margin).mean() for arm in (1, 0)]
        for margin in (1, 2)
    ]
    assert_allclose(tables["risks"]["risk"], np.ravel(means), rtol=1e-4)
    assert_allclose(tables["risk_differences"]["difference"], np.diff(means).ravel(), rtol=1e-3)
    assert f"arm = 0 less arm = 1, is {100 * np.diff(means)[0, 0]:.1f} percentage" in part(page, "findings")
    assert said in part(page, "methods") and "Gray (1988)" in part(page, "methods")


def test_the_risk_of_both_events_allows_for_death(brbvs):
    _, times = uncensored_eyes(own=False)
    found = brbvs(f"fit d.csv {QUICK} --times 1 --json").json
    (both,), share = found["joint_risks"], (times <= 1).all(axis=0).mean()
    assert both["lower"] < share < both["upper"] < both["lower"] + 0.1
    assert found["contrast"][0]["a"] == pytest.approx((times[0] <= 1).mean(), abs=0.03)


def test_without_death_a_risk_is_one_minus_the_survival(brbvs):
    X, times, _ = event_times()
    write(X, {"time1": times[0], "event1": 1})
    found = brbvs("fit d.csv --formula arm --by arm --times 0.5 --json").json
    shares = pd.Series(times[0] <= 0.5).groupby(X["arm"]).mean()
    seen = pd.DataFrame(found["observed_risks"])
    assert_allclose(seen["risk"], shares)
    assert ((seen["lower"] < seen["risk"]) & (seen["risk"] < seen["upper"])).all()
    assert_allclose(pd.DataFrame(found["risks"])["risk"], shares, atol=0.08)
    expected = stats.logrank(*(times[0][X["arm"] == arm] for arm in (0, 1)))
    assert found["group_tests"][0]["p"] == pytest.approx(expected.pvalue)


def test_no_figure_passes_a_net_curve_for_a_risk(reported, monkeypatch):
    from matplotlib.figure import Figure

    labels = {}

    def draw_alone(alt, draw):
        if re.search("curve", alt):
            draw(ax=(figure := Figure()))
            labels[alt] = figure.axes[0].get_ylabel()
        return ""

    monkeypatch.setattr(figures, "_image", draw_alone)
    uncensored_eyes(own=False, n=200)
    _, page = reported(f"fit d.csv {QUICK} --by arm --margin-names left right")
    assert len(labels) == 6 and all("Cumulative incidence" in label for label in labels.values()), labels
    assert "could not be drawn" not in page and "overstates" not in page


@pytest.mark.slow
def test_the_command_of_the_twin_study(reported):
    manual = (Path(__file__).parents[2] / "docs" / "twins.md").read_text(encoding="utf-8")
    words = shlex.split(re.search(r"^brbvs (.*) --report", manual.replace("\\\n", ""), re.M)[1])
    make_twins(700, random_state=0).iloc[:-1].to_csv("twins.csv", index=False)
    run, page = reported(f"{' '.join(words)} {QUICK} --save m.json")
    X = pd.read_csv("twins.csv").drop_duplicates("id")[["zygosity", "country"]]
    groups = (X[X["zygosity"] == zygosity] for zygosity in ("MZ", "DZ"))
    genes = CopulaSurvivalRegressor.load("m.json").heritability(*groups, [90])["A"][0]
    assert 0.1 < genes == pytest.approx(float(re.search(r"90 +genes \(A\) +(\S+)", run.out)[1]), abs=2e-3)
    assert re.search(r"MZ +model +90 .*\nMZ +observed +90 ", run.out)
    said = part(page, "findings")
    assert "1,399 members of 700 pairs" in said and "weights" not in said
    assert re.search(r"with zygosity = MZ is \S+ by the model and \S+ \(95% CI .*?\) as observed", said)
    assert "for genes (A)" in said and "Casewise concordance by zygosity" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by z", "2 to 7 groups"),
        ("--by ward", "no column 'ward'"),
        ("--by arm --identical 1", "needs --times"),
        ("--by arm --identical MZ --times 1", "one of two levels"),
        ("--formula z --formula2 arm", "does not go with"),
        ("--formula ward", "In --formula ward"),
    ],
)
def test_bad_flags(brbvs, flags, message):
    write(*study())
    assert message in brbvs(f"fit d.csv {flags}").refusal
