"""The margins' names, a treatment's effect, and tests of whole terms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._scan.files import write_scan
from sklearn_brbvs.datasets import load_retinopathy
from sklearn_brbvs.io import read_data

FIT = "fit eyes.csv --margin trt --copula C0 --formula1 risk --formula2 risk --drop w"


@pytest.fixture
def eyes(tmp_path, monkeypatch):
    """The trial as a long file, in which the treated eye has trt 1 and so is margin 2."""
    monkeypatch.chdir(tmp_path)
    X, y = load_retinopathy(return_X_y=True)
    ids = np.arange(len(X))
    common = {"id": ids, "centre": ids // 4, "w": 1 + ids % 3, "band": np.array(["a", "b", "c"])[ids % 3]}
    rows = [
        pd.DataFrame(
            common
            | {
                "trt": 2 - v,
                "lower": y[f"lower{v}"],
                "upper": y[f"upper{v}"],
                "risk": X[f"risk{v}"].to_numpy(),
            }
        )
        for v in (1, 2)
    ]
    pd.concat(rows).to_csv("eyes.csv", index=False)
    return read_data("eyes.csv", margin="trt")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("flags", "treated"), [("", 2), ("--levels 1 0", 1)])
def test_the_effect_is_treated_less_untreated_in_either_order(brbvs, eyes, flags, treated):
    line = f"{FIT} --treated trt=1 --times 48 {flags}"
    found, text = brbvs(f"{line} --json").json, brbvs(line).out
    (row,) = found["contrast"]
    # R's Cox model gives a hazard ratio of 0.46, and a standardised difference of 0.234.
    assert found["treatment"]["estimate"] == pytest.approx(0.46, abs=0.02)
    assert row["difference"] == pytest.approx(0.234, abs=0.02) and row["margin_b"] == treated
    opening = " ".join(text.split("Data:")[0].split())
    assert f"'trt = 1', against 'trt = 0' is {found['treatment']['estimate']:.3f} (95% CI" in opening
    assert (
        "Events come later" in opening
        and f"48 {row['b']:.4f} {row['a']:.4f} {row['difference']:.4f}" in opening
    )


def test_the_contrast_takes_weights_and_clusters(brbvs, eyes):
    X, y = eyes
    sample = {"sample_weight": X["w"], "cluster": X["centre"]}
    model = CopulaSurvivalRegressor("C0", formula1="risk", formula2="risk").fit(X, y, **sample)
    expected = model.contrast(X, X, margin=(1, 2), times=[12, 48], **sample)
    found = brbvs(FIT.replace("--drop", "--weights") + " --cluster centre --id id --times 12 48 --json").json
    np.testing.assert_allclose(pd.DataFrame(found["contrast"])[list(expected)], expected, rtol=1e-6)
    assert "treatment" not in found


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--treated 1", "could mean margin 1"),
        ("--treated 1 --margin-names control laser", "could mean margin 1"),
        ("--treated both", "--treated must be the margin"),
        ("--terminal 3", "must be auto, 1, 2 or no"),
        ("--margin-names a a", "--margin-names must be two different names"),
    ],
)
def test_bad_flags(brbvs, eyes, flags, message):
    assert message in brbvs(f"{FIT} {flags}").refusal


@pytest.mark.parametrize("word", ["laser", "trt=1", "2"])
def test_the_treated_margin_by_any_of_its_names(brbvs, eyes, word):
    found = brbvs(f"{FIT} --margin-names control laser --treated {word} --json").json
    assert (found["treatment"]["equation"], found["treatment"]["term"]) == ("margin2", "laser vs control")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "command", ["describe", "links --links PH", "stepwise", "scan", "select --kmax 2 --n-rep 2"]
)
def test_every_command_names_the_margins(brbvs, eyes, command):
    name, *flags = command.split()
    run = brbvs(f"{name} eyes.csv --margin trt --keep risk band --margin-names control laser", *flags)
    assert "Margin 1 is 'control', and margin 2 is 'laser'." in run.out


def test_a_scan_takes_its_names_from_a_long_file(brbvs, eyes):
    assert brbvs("scan eyes.csv --margin trt --json").json["margin_names"] == ["trt = 0", "trt = 1"]


def test_whole_terms_are_shown_where_a_term_has_several_columns(brbvs, eyes):
    assert "whole terms" not in brbvs(FIT).out and len(brbvs(f"{FIT} --json").json["terms"]) == 2
    line = f"{FIT} --formula1 band --robust"
    model = CopulaSurvivalRegressor("C0", formula1="band", formula2="risk").fit(*eyes)
    chi2 = model.term_table(robust=True)["chi2"][0]
    assert brbvs(f"{line} --json").json["terms"][0]["chi2"] == pytest.approx(chi2)
    assert f"{chi2:.2f}" in brbvs(line).out.split("Tests of whole terms")[1].splitlines()[3]


def test_summary_statistics_take_any_spelling_of_a_chromosome(tmp_path):
    names = ["01", "chr02", "23", "chrX", "24", "25", "26", "chrM"]
    columns = "position coef se frequency p info n estimate few_carriers id"
    texts = {"chromosome": names, "counted_allele": "A", "other_allele": "G"}
    part = pd.DataFrame(texts | dict.fromkeys(columns.split(), 1))
    write_scan(path := Path(tmp_path, "s.tsv"), "gwas-ssf", True, lambda: [part])
    assert pd.read_csv(path, sep="\t")["chromosome"].tolist() == [1, 2, 23, 23, 24, 23, 25, 25]
