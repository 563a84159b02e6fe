"""The command on untidy files, and outputs that fail alone."""

import errno
import os
import stat
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs import CopulaSurvivalRegressor

CASES = Path(__file__).parents[1] / "io/cases"
QUICK = "--copula F --n-basis 4 --smoothing 5"
FIT = f"fit study.csv {QUICK} --formula1 x1 --formula2 x3"
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


@pytest.fixture
def cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in CASES.iterdir():
        Path(path.name).write_bytes(path.read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "links --links PH"])
@pytest.mark.parametrize(
    ("line", "formula"),
    [
        ("gaps_in_unused_column.csv --missing drop", "age+dose+count"),
        ("gaps_in_unused_column.csv", ".-unused"),
        ("gaps_in_unused_column.csv --keep age --keep dose count", "."),
        ("unused_columns.rds", "age+dose+count"),
        ("repeated_labels.dta --report r.html", "age+dose+count"),
        ("dates.xpt --origin enrolled", "."),
    ],
)
def test_the_same_fit(brbvs, cases, command, line, formula):
    name, _, flags = command.partition(" ")
    found = [
        brbvs(f"{name} {file} {flags} {QUICK} --json --formula1={formula_} --formula2={formula_}").json
        for file, formula_ in ((line, formula), ("clean.csv", "."))
    ]
    assert found[0]["warnings"] == []
    assert found[0]["data"]["n_subjects"] == 160
    first, second = (result.get("model", result) for result in found)
    assert first["aic"] == pytest.approx(second["aic"])


def test_gaps_count_where_they_are_read(brbvs, cases):
    assert "'unused' are missing" in brbvs("fit gaps_in_unused_column.csv --formula1 age").refusal
    line = f"fit gaps_in_unused_column.csv {QUICK} --formula1 age --formula2 np.abs(unused) --missing drop --json"
    assert brbvs(line).json["data"]["n_subjects"] == 128


def test_an_unused_column_of_a_long_file(brbvs, cases):
    frame = pd.read_csv("long_with_typos.csv")
    frame.assign(grade=np.arange(320) % 7, note=[None, 1, 2, 3] * 80).to_csv("long.csv", index=False)
    result = brbvs(f"fit long.csv {QUICK} --formula1 grade_1 --formula2 grade --missing drop --json").json
    assert (result["data"]["n_subjects"], result["warnings"]) == (160, [])
    assert "became the margin" in brbvs("fit long.csv --formula1 margin --formula2 1").refusal


@pytest.mark.slow
def test_a_finding_comes_once_with_its_lines(brbvs, cases):
    run = brbvs(f"fit missing_code.csv {QUICK} --audit warn --json --report r.html")
    (warning,) = run.json["warnings"]
    assert (
        "'dose' has 999 in lines 9, 69, 129" in run.err
        and "in 3 lines" in warning
        and "--na-values" in warning
    )
    page = Path("r.html").read_text()
    assert page.count("codes for missing") == 1 and "has 999" not in page
    result = brbvs(f"fit missing_code.csv {QUICK} --json --na-values dose=999 --missing drop").json
    assert result["data"]["n_subjects"] == 157


def test_describe(brbvs, cases):
    result = brbvs("describe missing_code.csv --drop count --json").json
    columns = {column["column"]: (column["role"], column["type"]) for column in result["columns"]}
    assert (columns["dose"], columns["count"], columns["event2"]) == (
        ("feature", "number"),
        ("left out", ""),
        ("event2", "code"),
    )
    counts = pd.read_csv("clean.csv").value_counts(["event1", "event2"])
    assert result["censoring"][1] == {"margin1": "exact", "margin2": "right", "n_subjects": counts[1, 0]}
    assert len(result["findings"]) == 1
    assert "Nothing looks wrong." in brbvs("describe clean.csv").out


@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("gaps_in_unused_column.csv", "'unused' are missing"),
        ("unused_columns.rds", "'outcome' cannot be read"),
        ("repeated_subjects.csv", "'patient_id' seems to identify subjects"),
        ("long_with_typos.csv", "typing errors"),
    ],
)
def test_describe_lists_what_would_stop_a_fit(brbvs, cases, name, finding):
    run = brbvs(f"describe {name}")
    assert (run.status, run.err) == (0, "")
    assert finding in " ".join(run.out.partition("Findings")[2].split())


def test_families_and_people(brbvs, genotyped):
    expected = brbvs("scan pheno.csv --id IID --genotypes g --json").json["top"]
    frame = pd.read_csv("pheno.csv", dtype={"IID": str})
    number = frame["IID"].astype(int)
    frame.assign(IID=number % 2, **{"#FID": number // 2}).to_csv(
        "pheno.csv", index=False, float_format="%.17g"
    )
    Path("g.fam").write_text("".join(f"{k // 2} {k % 2} 0 0 1 -9\n" for k in range(292)))
    found = brbvs("scan pheno.csv --id IID --genotypes g --json").json["top"]
    assert [row["chi2"] for row in found] == pytest.approx([row["chi2"] for row in expected])


@pytest.mark.slow
def test_a_model_that_cannot_be_saved(brbvs, study):
    run = brbvs(
        f"fit study.csv {QUICK} --formula1 I(x1.clip(0,1)) --formula2 1 --save m.json --report r.html"
    )
    assert run.status == 2 and "AIC" in run.out and Path("r.html").exists()
    early, late = run.err.splitlines()[:2]
    assert "--save will fail" in early and "m.json was not written" in late


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk(brbvs, study):
    run = brbvs("scan study.csv --out /dev/full --report r.html")
    assert run.status == 2 and "/dev/full: No space left" in run.err
    assert "Features tested" in run.out and Path("r.html").exists()


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left on device"), ValueError("closed file")]
)
def test_a_failing_standard_output(brbvs, study, monkeypatch, error):
    class Failing:
        encoding = "utf-8"

        def write(self, text):
            raise error

        def fileno(self):
            raise OSError

    monkeypatch.setattr(sys, "stdout", Failing())
    run = brbvs(f"{FIT} --save m.json")
    assert run.status == 2 and "standard output" in run.err
    assert CopulaSurvivalRegressor.load("m.json").n_features_in_ == 6


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_are_written_through_and_modes_kept(brbvs, study, link):
    Path("real.json").touch(0o600)
    link("real.json", "m.json")
    assert brbvs(f"{FIT} --save m.json").status == 0
    model = CopulaSurvivalRegressor.load("real.json")
    Path("real.json").write_text("")
    model.save("m.json")
    assert os.path.samefile("m.json", "real.json") and Path("real.json").stat().st_size
    assert stat.S_IMODE(os.stat("real.json").st_mode) == 0o600


@posix
def test_a_pipe_is_written_into(brbvs, study):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    assert brbvs("scan study.csv --out pipe").status == 0
    reader.join(30)
    assert received[0].startswith("feature\t") and Path("pipe").is_fifo()


def test_a_finding_that_only_the_fit_makes_is_shown(brbvs, cases):
    line = f"fit repeated_subjects.csv {QUICK} --categorical patient_id --formula1 age --formula2 age"
    assert "320 rows hold 160 subjects" in brbvs(line).err


def test_weights_beside_keep_and_codes_with_an_equals_sign(brbvs, cases):
    result = brbvs(f"fit clean.csv {QUICK} --keep dose --weights age --na-values <=5 --json").json
    assert result["n_observations"] == pd.read_csv("clean.csv")["age"].sum()
