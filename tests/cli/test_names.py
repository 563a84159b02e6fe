"""Margins, terms and markers keep their meaning from the file to the report and to the predictions."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.pages import part, prose
from numpy.testing import assert_allclose

from sklearn_brbvs import CopulaSurvivalRegressor

QUICK = "--copula C0 --n-basis 5 --smoothing 5"


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "command", ["fit --formula x1 --times 1", "stepwise --max-steps 1", "scan", "select --n-rep 1 --seed 0"]
)
def test_named_margins_are_never_numbered(reported, study, command):
    name, _, flags = command.partition(" ")
    _, page = reported(f"{name} study.csv {flags} {QUICK} --keep x1 x2 x3 --margin-names left right")
    assert re.findall(".{0,40}[Mm]argin ?[12].{0,20}", prose(page)) == []


def test_no_formula_text_reaches_the_report(reported, study):
    frame = pd.read_csv("study.csv")
    frame.assign(grade=frame.index % 3, site=frame.index % 2).to_csv("study.csv", index=False)
    terms = "C(grade,contr.treatment(2))*I(x4**2)+np.log(x2+9)+s(x3)+tv(x1)+poly(x5,2)+strata(site)"
    _, page = reported(
        f"fit study.csv {QUICK} --formula1 {terms} --formula2 C(grade,contr.sum) --formula-dependence C(site)"
    )
    # A column of a basis or of other contrasts has no plainer name, and keeps its own in the tables.
    text = prose(re.sub(r">(C\(grade, contr.sum\)|poly\(x5, 2\))\[.*?\]</td>", "></td>", page))
    assert re.findall(r".{0,30}(?:\b(?:C|I|s|tv|poly|log|strata)\(|contr\.|\[[TS]\.|\*\*).{0,20}", text) == []
    assert "x4 squared, log of (x2 + 9), a curve in x3" in part(page, "methods")


def test_reference_levels_name_the_ratios(reported, study):
    frame = pd.read_csv("study.csv")
    frame.assign(arm=np.where(frame["x2"] > 0, "drug", "placebo")).to_csv("study.csv", index=False)
    for line in ("fit study.csv --formula arm", "stepwise study.csv --keep arm"):
        _, page = reported(f"{line} {QUICK} --reference-levels ARM=placebo")
        assert "In margin 1, events come earlier when arm is drug than when it is placebo" in part(
            page, "findings"
        )


def test_the_files_own_levels_serve_after_margin_names(brbvs, study):
    X, y = study
    sides = [
        pd.DataFrame(
            {"id": X.index, "eye": eye, "lower": y[f"lower{v}"], "upper": y[f"upper{v}"], "x2": X["x2"]}
        )
        for v, eye in ((1, "OS"), (2, "OD"))
    ]
    pd.concat(sides).to_csv("long.csv", index=False)
    pd.DataFrame({"id": 1, "eye": ["OD", "OS"], "x2": [1.0, -1.0]}).to_csv("new.csv", index=False)
    fit = f"fit long.csv --margin eye --levels OS OD --varying x2 --formula x2 --margin-names left right {QUICK}"
    assert "'OS' are called 'left'" in brbvs(f"{fit} --save m.json").out
    expected = CopulaSurvivalRegressor.load("m.json").predict_table(
        pd.DataFrame({"x2_1": [-1.0], "x2_2": [1.0]}), 1
    )
    line = "predict m.json new.csv --margin eye --times 1 --json"
    for flags in ("", "--levels OS OD"):
        assert_allclose(
            pd.DataFrame(brbvs(f"{line} {flags}").json["predictions"])["survival1_at_1"],
            expected["survival1_at_1"],
        )
    assert "--levels" in brbvs(f"{line} --levels OD OS").refusal


def test_predictions_count_the_alleles_of_the_fit(brbvs, genotyped):
    X, _ = genotyped
    assert (
        brbvs(f"fit pheno.csv --id IID --genotypes g.bed --formula age+x1+x5 {QUICK} --save m.json").status
        == 0
    )
    expected = CopulaSurvivalRegressor.load("m.json").predict_table(X, 1)["survival1_at_1"]
    line = "predict m.json pheno.csv --id IID --genotypes g.bed --times 1 --json"

    def predicted():
        return pd.DataFrame(brbvs(line).json["predictions"])["survival1_at_1"]

    assert_allclose(predicted(), expected, rtol=1e-5)
    # The same genotypes with the alleles in the other order: the two kinds of homozygote change places.
    bim, bed = Path("g.bim").read_text(), np.frombuffer(Path("g.bed").read_bytes()[3:], np.uint8)
    alike = ~(bed ^ (bed >> 1)) & 0b01010101
    Path("g.bed").write_bytes(b"\x6c\x1b\x01" + (bed ^ (alike * 3)).tobytes())
    Path("g.bim").write_text(bim.replace("A\t-", "-\tA"))
    assert_allclose(predicted(), expected, rtol=1e-5)
    Path("g.bim").write_text(bim.replace("A\t-", "C\tG"))
    assert "error: 'x1' has the alleles C and G" in brbvs(line).err
    Path("g.bim").write_text(bim.replace("x5", "rs5"))
    assert "needs the markers 'x5'" in brbvs(line).err


def test_the_help_of_fit_leads_with_ten_flags(brbvs):
    leading = re.search("most needed:\n(.*?)\n\n", text := brbvs("fit --help").out, re.S)[1]
    flags = re.findall(r"^  (--\S+)", text, re.M)
    assert re.findall(r"^  (--\S+)", leading, re.M) == flags[:10] and flags[0] == "--formula"
