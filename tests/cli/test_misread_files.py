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


def test_start_stop_rows_are_known_by_a_column_that_is_left_out(brbvs):
    shutil.copy(shared_file("data/heart.csv"), ".")
    assert "start-stop rows" in brbvs("fit heart.csv --cluster id --time stop --keep age").refusal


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
