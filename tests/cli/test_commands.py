"""Each command gives what the Python interface gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared_data import shared_file

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    LinkSelector,
    StepwiseCopulaSelector,
    association_scan,
)
from sklearn_brbvs.datasets import load_retinopathy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_rows(rows, expected):
    table = pd.DataFrame(rows)
    assert list(table.columns) == list(expected.columns)
    numeric = expected.select_dtypes("number").columns
    finite = expected[numeric].replace([np.inf, -np.inf], np.nan)  # JSON has null for both
    assert_allclose(table[numeric].astype(float), finite, rtol=1e-5, atol=1e-8)


@pytest.mark.slow
def test_areds_selection_finds_both_severities(brbvs):
    flags = "--copula PL --margins PO PO --kmax 3 --categorical rs2284665 --seed 0 --json"
    run = brbvs("select", str(shared_file("data/areds.csv")), *flags.split())
    for margin in ("margin1", "margin2"):
        assert sorted(run.json["selected"][margin]) == ["SevScale1E", "SevScale2E"]
    assert run.json["data"]["factors"] == ["rs2284665"]
    (warning,) = run.json["warnings"]
    assert warning.endswith("Use --fdr 0.1, or raise --kmax.")
    assert run.err == f"brbvs: warning: {warning}\n"


def test_areds_long_needs_no_layout_flags(brbvs):
    line = "scan --shared --copula C0 --margins PO --test score --adjust sevscalebl ENROLLAGE --json"
    run = brbvs(line, "--", str(shared_file("data/areds_long.csv")))
    (row,) = run.json["top"]
    assert (row["feature"], row["chi2"]) == ("rs2284665", pytest.approx(19.39, rel=0.05))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "parameters"),
    [
        ("--metric abs --m 80 --tau 0.7", {"metric": "Abs", "m": 80, "tau": 0.7}),
        ("--strategy conditional --alpha 0.1", {"strategy": "conditional", "alpha": 0.1}),
        ("--adjust X1 --adjust x6 --no-screen", {"adjust": ["x1", "x6"], "screen": False}),
        (
            "--group pair=x2,x4 --shared",
            {"feature_groups": {"pair": ["x2", "x4"]}, "shared": True},
        ),
        (
            "--adjust x6 --adjust2 s(x3) --n-basis 5",
            {
                "adjust": {"margin1": "x6", "margin2": "x6 + s(x3)"},
                "estimator": CopulaSurvivalRegressor(n_basis=5),
            },
        ),
    ],
)
def test_select(brbvs, study, flags, parameters):
    found = brbvs(f"select study.csv --kmax 4 --n-rep 3 --seed 5 --json {flags}").json
    expected = BRBVSSelector(kmax=4, n_rep=3, random_state=5, **parameters).fit(*study)
    assert found["selected"] == expected.selected_
    assert_rows(found["path"], expected.path_)
    assert_rows(found["model"]["coefficients"], expected.estimator_.coef_table())
    assert ("evidence" in found) == ("strategy" in parameters)


def test_an_unseeded_run_tells_how_to_repeat_it(brbvs, study):
    line = "select study.csv --kmax 5 --n-rep 2 --no-refit --json"
    first = brbvs(line).json
    assert brbvs(f"{line} --seed {first['seed']}").json["path"] == first["path"]
    assert "model" not in first


def test_select_as_text_with_progress_and_files(brbvs, study, monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._report.figures._image", lambda alt, draw: "")
    run = brbvs(
        "select study.csv --kmax 2 --n-rep 3 --seed 0 --drop x1 x4 --progress --save m.json --report r.html"
    )
    assert run.out.startswith("Data: 240 subjects") and "hazard ratio" in run.out
    assert "estimator_" not in run.out and "Finished" in run.err
    assert "x2" in CopulaSurvivalRegressor.load("m.json").coef_["margin1"]
    page = Path("r.html").read_text(encoding="utf-8")
    assert page.count("the largest that the rule can select") == 1 and "or raise --kmax." in page


@pytest.mark.slow
def test_checkpoint_resumes_and_refuses_other_settings(brbvs, study):
    line = "select study.csv --n-rep 2 --no-refit --checkpoint work --json"
    assert brbvs(line).json == brbvs(line).json
    assert "kmax" in brbvs(f"{line} --kmax 3").refusal


@pytest.mark.slow
def test_scheduler_gives_the_local_result(brbvs, study):
    distributed = pytest.importorskip("distributed")
    line = "select study.csv --kmax 4 --n-rep 20 --seed 0 --no-refit --json"
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        remote = brbvs(f"{line} --scheduler {cluster.scheduler_address}").json
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert remote["path"] == brbvs(line).json["path"]


def test_fit(brbvs, study):
    X, y = study
    weights = np.arange(len(y)) % 3
    pd.read_csv("study.csv").assign(Count=weights).to_csv("study.csv", index=False)
    flags = "--formula1 s(x1)+x2 --formula-dependence x3 --baseline linear --smoothing 10 --weights count"
    found = brbvs(f"fit study.csv --copula PL --margins PO probit {flags} --robust --save m.json --json").json
    expected = CopulaSurvivalRegressor(
        "PL", ("PO", "probit"), formula1="s(x1)+x2", formula_dependence="x3", baseline="linear", smoothing=10
    ).fit(X, y, sample_weight=weights)
    assert_rows(found["coefficients"], expected.coef_table(robust=True))
    assert_rows(found["ratios"], expected.ratio_table(robust=True))
    assert_rows(found["smooths"], expected.smooth_table())
    assert found["aic"] == pytest.approx(expected.aic_) and found["convergence"]["converged"]
    tau = np.average(expected.predict_kendall_tau(X), weights=weights)
    assert found["kendall_tau"]["estimate"] == pytest.approx(tau)
    assert_allclose(CopulaSurvivalRegressor.load("m.json").predict(X), expected.predict(X), rtol=1e-5)


@pytest.mark.parametrize(("terms", "shared"), [("", "all"), ("x1 baseline", ["x1", "baseline"])])
def test_fit_shares_everything_or_the_terms_listed(brbvs, study, terms, shared):
    found = brbvs(f"fit study.csv --copula C0 --shared {terms} --json").json
    assert_rows(found["coefficients"], CopulaSurvivalRegressor("C0", shared=shared).fit(*study).coef_table())


def test_links(brbvs, study):
    found = brbvs("links study.csv --links PH PO --copula F C0 --criterion bic --json").json
    expected = LinkSelector(("PH", "PO"), copula=["F", "C0"], criterion="BIC").fit(*study)
    assert (found["copula"], tuple(found["margins"])) == (expected.copula_, expected.margins_)
    assert_rows(found["results"], expected.results_)
    assert_rows(found["copula_results"], expected.copula_results_)


def test_stepwise(brbvs, study):
    X, y = study
    found = brbvs(
        "stepwise study.csv --copula C0 --direction backward --drop x5 x6 --criterion BIC --json"
    ).json
    expected = StepwiseCopulaSelector("C0", direction="backward", criterion="BIC").fit(X.iloc[:, :4], y)
    assert found["selected"] == expected.selected_
    assert_rows(found["steps"], expected.steps_)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("name", "separator"), [("o.tsv", "\t"), ("o.CSV", ","), ("o.csv.gz", ",")])
def test_scan_table_keeps_names_as_text(brbvs, study, name, separator):
    names = {"x2": "=1+1", "x3": "@a,b", "x4": "-é", "x5": "+1"}
    pd.read_csv("study.csv").rename(columns=names).assign(flat=1).to_csv("study.csv", index=False)
    run = brbvs(f"scan study.csv --adjust x1 --out {name} --top 2")
    table, expected = pd.read_csv(name, sep=separator), association_scan(*study, adjust=["x1"])
    assert table["feature"].tolist() == ["'=1+1", "'@a,b", "'-é", "'+1", "x6", "flat"]
    assert_allclose(table["chi2"], [*expected["chi2"], np.nan], rtol=1e-5)
    assert f"inflation factor {expected.attrs['inflation']:.3f}" in run.out
    assert [line.split()[0] for line in run.out.splitlines()[-2:]] == ["=1+1", "@a,b"]


@pytest.mark.parametrize(("flags", "link"), [("", "PH"), ("--margins PO", "PO")])
def test_shared_margins_have_one_link(brbvs, study, flags, link):
    run = brbvs(f"scan study.csv --copula C0 --shared {flags} --json")
    assert run.json["margins"] == [link, link] and not run.err


def test_genotypes_are_joined_by_identifier_and_covariates_adjusted_for(brbvs, genotyped):
    X, y = genotyped
    run = brbvs("scan pheno.csv --id iid --genotypes g.bed --min-maf 0.01 --out o.tsv --json")
    table = pd.read_csv("o.tsv", sep="\t", index_col="feature")
    expected = association_scan(X.drop(columns="x12"), y, adjust=["age", "sex"])
    assert table.index.tolist() == expected.index.tolist()
    assert_allclose(table["chi2"], expected["chi2"], rtol=1e-3)
    assert table.loc["x2"].iloc[:4].tolist() == [7, 100_000_001, "A", "-"]
    assert run.json["data"]["genotypes"] == {
        "n_markers": 11,
        "n_filtered": 1,
        "n_imputed_calls": 3,
        "n_without_genotypes": 8,
        "n_without_phenotypes": 5,
    }
    assert "Adjusting for 'age', 'sex'" in run.err and "X.matched" not in run.err
    assert "8 of the subjects in the data file" in run.err and "are not in the data file" in run.err


def test_covariates_outside_adjust_are_tested_and_named(brbvs, genotyped):
    run = brbvs("scan pheno.csv --id IID --genotypes g --adjust age x1 --top 20 --out o.tsv")
    assert "candidates like the markers: 'sex'" in run.err
    assert "few carriers" in run.out and "100000001" in run.out and "nan" not in run.out.lower()
    assert Path("o.tsv").read_text().splitlines()[1].startswith("sex\tNA\tNA")


@pytest.mark.slow
def test_select_and_fit_on_genotypes(brbvs, genotyped):
    X, y = genotyped
    found = brbvs("select pheno.csv --id IID --genotypes g.bed --kmax 4 --n-rep 3 --seed 0 --json").json
    expected = BRBVSSelector(kmax=4, n_rep=3, random_state=0, adjust=["age", "sex"]).fit(X, y)
    assert found["selected"] == expected.selected_
    found = brbvs(
        "fit pheno.csv --id IID --genotypes g.bed --copula C0 --formula1 x1+age --formula2 x3 --json"
    ).json
    expected = CopulaSurvivalRegressor("C0", formula1="x1+age", formula2="x3").fit(X, y)
    assert_rows(found["coefficients"], expected.coef_table())


def test_weights_stay_with_their_subjects_when_some_have_no_genotypes(brbvs, genotyped):
    X, y = genotyped
    found = brbvs(
        "fit pheno.csv --id IID --genotypes g --formula1 x1 --formula2 x3 --weights age --json"
    ).json
    expected = CopulaSurvivalRegressor(formula1="x1", formula2="x3").fit(X, y, sample_weight=X["age"])
    assert_rows(found["coefficients"], expected.coef_table())


def test_other_layouts_and_names_give_the_same_fit(brbvs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = load_retinopathy()
    frame, line = study.frame, "--copula C0 --formula1 age+risk_1 --formula2 age+risk_2 --json"
    X = study.data.rename(columns={"risk1": "risk_1", "risk2": "risk_2"})
    expected = CopulaSurvivalRegressor("C0", formula1="age+risk_1", formula2="age+risk_2").fit(
        X, study.target
    )
    eyes = [
        pd.DataFrame(
            {"months": frame[f"t{v}1"], "lost": 1 + (frame[f"cens{v}"] == "U"), "risk": frame[f"risk{v}"]}
        )
        for v in (1, 2)
    ]
    wide = pd.concat([eyes[0].add_suffix("_1"), eyes[1].add_suffix("_2"), frame["age"]], axis=1)
    pd.concat([wide, wide.head(2).assign(age=-9)]).to_csv("wide.csv", sep=";", decimal=",", index=False)
    roles = "time1=months_1 event1=lost_1 time2=months_2 event2=lost_2"
    run = brbvs(f"fit wide.csv --columns {roles} --event-code 2 --na-values -9 --missing drop {line}")
    assert_rows(run.json["coefficients"], expected.coef_table())
    assert "Dropped 2 of 199 subjects" in run.err

    long = pd.concat([eyes[0].assign(eye="treated"), eyes[1].assign(eye="control")]).join(frame["age"])
    long.to_csv("long.csv", index_label="person")
    flags = "--id person --margin eye --levels treated control --time months --event lost --event-code 2"
    assert_rows(brbvs(f"fit long.csv {flags} {line}").json["coefficients"], expected.coef_table())
    found = brbvs(f"scan long.csv {flags} --adjust risk --json").json
    expected = association_scan(
        X[["age", "risk_1", "risk_2"]], study.target, adjust={"margin1": "risk_1", "margin2": "risk_2"}
    )
    assert [row["chi2"] for row in found["top"]] == pytest.approx(expected["chi2"].tolist(), rel=1e-5)


@pytest.mark.slow
def test_demo(brbvs, tmp_path):
    run = brbvs("demo --report", str(tmp_path / "demo.html"))
    first, second = run.out.split("\n2. ")
    assert "brbvs select FILE\n" in first and "8 of the 8 true effects" in first
    rows = {line.split()[0]: line.split("  ") for line in second.splitlines()[4:8]}
    cells = {equation: [cell.strip() for cell in row[1:] if cell.strip()] for equation, row in rows.items()}
    assert cells["equation"] == ["truth", "marginal", "conditional"]
    assert cells["margin2"] == ["x1, x3", "x1, x2, x3", "x1, x3"]
    assert "n = 197" in run.out and "warning" not in run.err
    assert "juvenile" in (tmp_path / "demo.html").read_text(encoding="utf-8")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "line", ["select --n-rep 2 --kmax 4 --seed 0", "stepwise --copula C0", "links --copula C0 --links PH"]
)
def test_a_selection_estimates_the_treatment_as_a_fit_does(brbvs, study, line):
    command, flags = line.split(" ", 1)
    found = brbvs(f"{command} study.csv --keep x1 x2 x3 {flags} --treated 2 --json").json
    terms = "+".join(found["selected"]["margin1"])
    formulas = f"--formula1 {terms} --formula2 {terms} --formula-dependence"
    dependence = "+".join(found["selected"]["dependence"]) or "1"
    same = brbvs(f"fit study.csv --copula C0 --treated 2 --json {formulas} {dependence}").json
    assert found["treatment"]["coef"] == pytest.approx(same["treatment"]["coef"], abs=1e-3)
    assert found["selected"]["margin1"] == found["selected"]["margin2"] != []
    assert found["treatment"]["equation"] == "margin2"


def test_a_stepwise_search_shares_its_effects(brbvs, study):
    rows = brbvs("stepwise study.csv --keep x1 x2 --shared --json").json["model"]["coefficients"]
    assert {row["equation"] for row in rows} == {"shared", "dependence"}


def test_a_scan_takes_the_models_flags(brbvs, study):
    found = brbvs("scan study.csv --n-basis 4 --smoothing 2 --treated 1 --json").json
    estimator = CopulaSurvivalRegressor(smoothing=2, treated=1)
    expected = association_scan(*study, n_basis=4, estimator=estimator)["chi2"]
    assert {row["feature"]: row["chi2"] for row in found["top"]} == pytest.approx(expected.to_dict())
    assert found["settings"]["margins"] == "PH" and found["margins"] == ["PH", "PH"]


def test_no_output_holds_the_folder_of_a_checkpoint(brbvs, study, tmp_path):
    line = "select study.csv --n-rep 2 --kmax 4 --seed 0 --json --save m.json"
    run = brbvs(line, "--checkpoint", str(tmp_path / "work"), "--memory", str(tmp_path / "kept"))
    assert run.json["settings"]["checkpoint"] == "work"
    assert tmp_path.name not in run.out + (tmp_path / "m.json").read_text()
