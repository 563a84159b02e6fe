"""The audit in the command: what stops a run, the way through, and what reaches a file."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shared_data import shared_file

CASES = Path(__file__).parents[1] / "io/cases"
QUICK = "--copula C0 --margins PH --n-basis 4 --smoothing 5"
WAY_THROUGH = "If the data are right as they stand, set --audit warn."
MISTAKES = {
    "missing_code.csv": "'dose' has 999",
    "repeated_subjects.csv": "repeats '500'",
    "dates_as_numbers.csv": "such as 20130521",
    "placeholder_dates.csv --margin eye --origin start": "'9999-12-31'",
    "censored_without_date.csv --margin eye --origin start --missing drop": ": lines ",
    "heart.csv --cluster id --time stop --keep age start": "the same 'id' ('",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_stops_a_fit_or_is_told_on_the_screen_alone(brbvs, line):
    if line.startswith("heart"):
        shutil.copy(shared_file("data/heart.csv"), ".")
    words, refusal = MISTAKES[line], brbvs(f"fit {line}").refusal
    assert words in refusal and refusal.endswith(f"{WAY_THROUGH}\n")
    finding = refusal.partition(".csv: ")[2].strip()
    assert f"A fit would stop here. {finding}" in brbvs(f"describe {line} --json").json["findings"]
    lenient = brbvs(f"describe {line} --audit warn --json").json["findings"]
    assert finding.removesuffix(f" {WAY_THROUGH}") in lenient

    run = brbvs(f"fit {line} {QUICK} --audit warn --save model.json --json")
    assert words in run.err and run.err.count(finding[:45]) == 1
    for stored in (" ".join(run.json["warnings"]), Path("model.json").read_text()):
        assert words not in stored and not re.search(r"(line|row)s? \d", stored)
    assert sum(warning.startswith(finding[:12]) for warning in run.json["warnings"]) == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("command", ["links --links PH", "select --n-rep 2", "stepwise", "scan"])
def test_every_command_audits(brbvs, command):
    name, _, flags = command.partition(" ")
    for file in ("missing_code.csv", "repeated_subjects.csv"):
        assert MISTAKES[file] in brbvs(f"{name} {file} {flags}").refusal
    run = brbvs(f"{name} missing_code.csv {flags} --copula I --audit warn")
    assert run.status == 0 and run.err.count("codes for missing") == 1


def test_the_right_remedies_need_no_way_through(brbvs):
    frame = pd.read_csv("clean.csv").assign(site=np.resize([1, 2, 3, 99], 160))
    frame.to_csv("sites.csv", index=False)
    for line in (
        "repeated_subjects.csv --cluster patient_id",
        "missing_code.csv --formula1 age --formula2 age",
        "sites.csv --formula1 C(site) --formula2 strata(site)",
        "sites.csv --categorical site",
    ):
        assert brbvs(f"fit {line} {QUICK} --json").json["warnings"] == []
    assert "'site' has 99" in brbvs("fit sites.csv --formula1 C(site) --formula2 site").refusal


def test_codes_at_prediction(brbvs):
    predict = "predict model.json predict_codes.csv --times 365"
    assert brbvs(f"fit predict_training.csv {QUICK} --save model.json").status == 0
    assert re.search(f"'age' has .*999 in lines? 3.*--na-values.*{WAY_THROUGH}", brbvs(predict).refusal)
    assert brbvs(f"{predict} --audit warn").err.count("codes for missing") == 1
    assert brbvs(f"fit predict_training.csv {QUICK} --save model.json --audit warn").status == 0
    assert brbvs(predict).status == 0 and brbvs(f"{predict} --audit raise").refusal


@pytest.mark.slow
def test_no_row_observes_both_margins(brbvs):
    frame = pd.read_csv("clean.csv").astype(float)
    frame.loc[::2, ["time1", "event1"]] = frame.loc[1::2, ["time2", "event2"]] = np.nan
    frame.to_csv("apart.csv", index=False)
    result = brbvs(f"fit apart.csv {QUICK} --json --check --report r.html --save model.json").json
    assert [warning[:28] for warning in result["warnings"]] == ["No row observes both margins"]
    assert {*result["theta"].values(), *result["kendall_tau"].values(), result["independence"]} == {None}
    page = Path("r.html").read_text()
    assert "no estimate of it" in page and "Kendall" not in page and "could not be drawn" not in page
    assert "neither event" not in brbvs("predict model.json apart.csv --times 365").out


def test_a_level_for_every_row(brbvs):
    pd.read_csv("clean.csv").assign(note=range(160)).to_csv("a.csv", index=False)
    assert "160 levels for 160 subjects" in brbvs("fit a.csv --categorical note").refusal
