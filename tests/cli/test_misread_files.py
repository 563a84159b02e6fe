"""The command on files that are easily read the wrong way."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from shared_data import shared_file

CASES = Path(__file__).parents[1] / "io/cases"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))


def test_adam_needs_no_flags(brbvs):
    described = brbvs("describe cnsr_reasons.csv --json").json
    assert described["findings"] == []
    assert described["columns"][-1]["values"] == "0 (154), 1 (77), 2 (84), 3 (85); 0 is the event"
    assert sum(row["n_subjects"] for row in described["censoring"] if row["margin1"] == "exact") == 76
    assert brbvs("fit cnsr_flag.csv --copula C0 --save model.json").status == 0
    assert "S-1001" in brbvs("predict model.json cnsr_flag.csv --times 365").out


def test_another_name_asks(brbvs):
    pd.read_csv("cnsr_flag.csv").rename(columns={"CNSR": "censored"}).to_csv("a.csv", index=False)
    line = "describe a.csv --id USUBJID --margin PARAMCD --time AVAL --event censored"
    assert "Set --event-code" in brbvs(line).refusal
    same = brbvs(f"{line} --event-code 0 --json").json["censoring"]
    assert same == brbvs("describe cnsr_flag.csv --json").json["censoring"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("placeholder_dates.csv --margin eye --origin start", "'9999-12-31'"),
        ("censored_without_date.csv --margin eye --origin start --missing drop", "last follow-up"),
        ("heart.csv --cluster id --time stop --entry start", "start-stop rows"),
        ("heart.csv --cluster id --time stop --keep age", "start-stop rows"),
    ],
)
def test_a_fit_stops_and_describe_says_why(brbvs, line, words):
    if line.startswith("heart"):
        shutil.copy(shared_file("data/heart.csv"), ".")
    assert words in brbvs(f"fit {line}").refusal
    assert any(words in finding for finding in brbvs(f"describe {line} --json").json["findings"])


def test_a_model_meets_codes_in_either_type(brbvs):
    frame = pd.read_csv("clean.csv").assign(site=["01", "02"] * 80)
    frame.to_csv("a.csv", index=False)
    frame.to_stata("a.dta", write_index=False)
    shown = set()
    for fitted in ("a.csv --categorical site", "a.dta"):
        assert brbvs(f"fit {fitted} --copula C0 --save model.json").status == 0
        for new in ("a.csv", "a.dta"):
            assert brbvs(f"predict model.json {new} --times 500 --out new.csv").status == 0
            shown.add(tuple(pd.read_csv("new.csv").select_dtypes(float).round(4).sum()))
    assert len(shown) == 1
