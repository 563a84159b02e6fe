"""`brbvs predict`, against the library's numbers and against a formula."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs import CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector
from sklearn_brbvs.datasets import load_retinopathy, load_rotterdam

NEW = pd.DataFrame(
    {
        "type": ["adult", "juvenile"],
        "risk_1": [9, 12],
        "risk_2": [11, 7],
        "site": ["02", "01"],
        "grade": [3, 1],
    },
    index=pd.Index(["007", "=B2"], name="id"),
)
HEADER = "id,trt,risk,type,site,grade\n"
LONG = (
    HEADER + "007,no,11,adult,02,3\n007,yes,9,adult,02,3\n=B2,yes,12,juvenile,01,1\n=B2,no,7,juvenile,01,1\n"
)


@pytest.fixture(scope="module")
def eyes():
    X, y = load_retinopathy(return_X_y=True)
    rng = np.random.default_rng(0)
    X = X.rename(columns={"risk1": "risk_1", "risk2": "risk_2"})
    return X.assign(site=rng.choice(["01", "02", "x"], len(X)), grade=rng.integers(1, 4, len(X))), y


@pytest.fixture(scope="module")
def fitted(eyes):
    terms = "type + risk + site + C(grade)"
    names = ("trt = yes", "trt = no")
    return CopulaSurvivalRegressor("C0", formula1=terms, formula2=terms, margin_names=names).fit(*eyes)


@pytest.fixture
def model(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted.save("m.json")
    NEW.to_csv("wide.csv")
    Path("long.csv").write_text(LONG)
    return fitted


def predicted(run):
    table = pd.DataFrame(run.json["predictions"])
    return table.set_index(table.columns[0])


def assert_same(found, expected):
    assert list(found) == list(expected)
    found, expected = (
        table.astype(float).replace(np.inf, np.nan) for table in (found, expected)
    )  # as in JSON
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("file", ["wide.csv", "long.csv", "long.csv --margin trt --levels yes no"])
def test_either_layout_gives_the_librarys_table(brbvs, model, file):
    found = predicted(brbvs(f"predict m.json {file} --times 12 48 --level 0.9 --json"))
    assert_same(found, model.predict_table(NEW, [12, 48], level=0.9))
    assert list(found.index) == ["007", "=B2"]


def test_neither_event_follows_claytons_formula(brbvs, model):
    found, theta = predicted(brbvs("predict m.json long.csv --times 30 --json")), model.predict_theta(NEW)
    both = (found["survival1_at_30"] ** -theta + found["survival2_at_30"] ** -theta - 1) ** (-1 / theta)
    np.testing.assert_allclose(found["event_free_at_30"], both)


@pytest.mark.parametrize("name", ["one.csv", "one.xlsx", "one.parquet"])
def test_one_subject_among_other_columns(brbvs, model, name):
    one = NEW[:1].assign(risk_2=9)
    frame = pd.DataFrame({"Grade": 3, "note": ["?", None], "trt": ["no", "yes"], "futime": -1, "id": "p"})
    frame = frame.assign(site="02", risk=9, type="adult")
    getattr(frame, f"to_{Path(name).suffix[1:].replace('xlsx', 'excel')}")(name, index=False)
    run = brbvs(f"predict m.json {name} --times 12 --time futime --json")
    assert_same(predicted(run), model.predict_table(one, [12]))
    assert "ignores --time" in run.err


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        ("", "", "--levels no yes", "gives the other order"),
        ("trt", "arm", "--margin arm", "Set --levels to the values for margins 1 and 2"),
        ("trt", "arm", "", "set --margin"),
        ("007,no", "007,maybe", "", "'maybe' in line 2"),
        ("007,no", "007,yes", "", "several rows for one value of 'trt', in lines 2, 3"),
        ("juvenile", "child", "", "'child', in lines 4, 5"),
        ("01,1", "01,4", "", "4, in lines 4, 5"),
        (",12,", ",,", "", "'risk_1' are missing: 'id' '=B2', in lines 4, 5"),
        (",12,", ",-9,", "--na-values -9", "'risk_1' are missing"),
        (",12,", ",high,", "", "'high' in place of a number in line 4"),
        ("007,no,11,adult,02,3\n", "", "", "one row lacks the other margin's values"),
        ("9,adult", "9,juvenile", "", "'type' differs between a subject's rows, in lines 2, 3"),
        ("risk", "score", "", "needs the columns 'risk'"),
        ("", "", "--out m.json", "it is the saved model"),
        ("", "", "--out long.csv", "it is the data file"),
        ("", "", "--out p.xlsx", "name it .tsv or .csv"),
        ("", "", "--level 95", "--level must be between 0 and 1"),
        ("", "", "--times -1", "--times must be"),
        ("", "", "--genotypes g.bed", "which allele it counted"),
    ],
)
def test_bad_input_gets_one_message(brbvs, model, old, new, flags, message):
    Path("long.csv").write_text(LONG.replace(old, new))
    assert message in brbvs(f"predict m.json long.csv {flags}").refusal


def test_a_similar_name_is_not_taken_for_a_margins_column(brbvs, model):
    NEW.rename(columns={"risk_1": "risk1", "risk_2": "risk2"}).to_csv("wide.csv")
    assert "needs the columns 'risk_1', 'risk_2'" in brbvs("predict m.json wide.csv").refusal


def test_dropped_subjects_are_named(brbvs, model):
    Path("long.csv").write_text(LONG.replace(",11,", ",NA,"))
    run = brbvs("predict m.json long.csv --missing drop --json")
    assert_same(predicted(run), model.predict_table(NEW[1:]))
    assert run.json["dropped"] == ["007"] and "'007', in lines 2, 3" in run.err


def test_a_late_median_is_marked_everywhere(brbvs, model):
    table, run = model.predict_table(NEW, [12]), brbvs("predict m.json wide.csv --times 12 --out p.csv")
    assert table["median1_extrapolated"].iloc[0]
    medians = run.out.split("Median time")[1]
    assert (
        medians.splitlines()[3].split()[:3] == ["007", ">", "75"] and "end of the fit's follow-up" in medians
    )
    assert table["median1"].iloc[0] == np.inf and "inf" not in medians and "not reached" in medians
    assert (
        "{:.1%} ({:.1%} to {:.1%})".format(*table.iloc[0, :3]) in run.out and "trt = yes: no event" in run.out
    )
    written = pd.read_csv("p.csv", index_col=0, dtype={"id": str})
    assert_same(written, table)
    assert written["median1"].iloc[0] == np.inf
    assert list(written.index) == ["007", "'=B2"] and "extrapolated" not in run.err


def test_a_time_past_the_follow_up_is_predicted_only_on_request(brbvs, model):
    command = "predict m.json wide.csv --times 12 100"
    run = brbvs(f"{command} --out p.csv")
    assert run.out.count("past follow-up") == 6 and "nan" not in (run.out + run.err).lower()
    assert run.err.count("warning") == 1 and "ends at 75" in run.err and "--extrapolate" in run.err
    assert pd.read_csv("p.csv").filter(like="_at_100").isna().all(axis=None)
    first = brbvs(f"{command} --json").json["predictions"][0]
    assert first["survival1_at_100"] is first["median1"] is None and first["median1_extrapolated"] is True

    asked, run = CopulaSurvivalRegressor.load("m.json"), brbvs(f"{command} --extrapolate --out p.csv")
    asked.set_params(extrapolate=True).save("m.json")
    assert f"{asked.predict(NEW)[0, 0]:.0f}*" in run.out and "marks as extrapolated" in run.err
    assert pd.read_csv("p.csv").notna().all(axis=None)
    assert "past follow-up" not in brbvs(command).out
    assert "past follow-up" in brbvs(f"{command} --no-extrapolate").out


def test_many_subjects_without_identifiers(brbvs, model):
    pd.concat([NEW] * 600).to_csv("many.tsv", sep="\t", index=False)
    run = brbvs("predict m.json many.tsv --times 12 --out p.tsv")
    assert "1,200 subjects" in run.out and "first 50" in run.out and run.out.count("\n") < 130
    assert pd.read_csv("p.tsv", sep="\t")["line"].tolist() == list(range(2, 1202))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_saved_selectors_and_a_model_without_terms(brbvs, model, eyes):
    X, y = eyes[0][["age", "risk_1", "risk_2"]], eyes[1]
    for estimator in (
        StepwiseCopulaSelector("C0", max_steps=1),
        LinkSelector(["PH"], copula="C0", formula1="risk_1", formula2="1"),
        CopulaSurvivalRegressor("C0", formula1="1", formula2="1"),
    ):
        estimator.fit(X, y).save("s.json")
        X[:3].iloc[:, ::-1].to_csv("new.csv", index=False)
        assert_same(
            predicted(brbvs("predict s.json new.csv --times 9 --json")), estimator.predict_table(X[:3], 9)
        )
    StepwiseCopulaSelector("C0", refit=False).fit(X, y).save("s.json")
    assert "without a model" in brbvs("predict s.json new.csv").refusal
    assert "not a saved model" in brbvs("predict new.csv s.json").refusal


def test_true_and_false_as_a_spreadsheet_writes_them(brbvs, model, eyes):
    X = pd.DataFrame({"adult": eyes[0]["type"] == "adult"})
    fitted = CopulaSurvivalRegressor("C0").fit(X, eyes[1])
    fitted.save("b.json")
    Path("new.csv").write_text("adult\nFALSE\ntrue\n")
    expected = fitted.predict_table(pd.DataFrame({"adult": [False, True]}), 9)
    assert_same(predicted(brbvs("predict b.json new.csv --times 9 --json")), expected)


def test_a_decimal_comma_in_a_lone_column_is_not_a_row_name(brbvs, model, eyes):
    fitted = CopulaSurvivalRegressor("C0").fit(eyes[0][["age"]], eyes[1])
    fitted.save("a.json")
    Path("new.csv").write_text("age\n41,5\n12,25\n")
    assert "needs the columns 'age'" in brbvs("predict a.json new.csv").refusal
    expected = fitted.predict_table(pd.DataFrame({"age": [41.5, 12.25]}))
    assert_same(predicted(brbvs("predict a.json new.csv --sep ; --json")), expected)


def test_with_death_the_risk_is_the_incidence(brbvs, model):
    X, y = load_rotterdam(return_X_y=True)
    fitted = CopulaSurvivalRegressor("C0", formula1="age", formula2="age", terminal=2, n_basis=4, smoothing=5)
    with warnings.catch_warnings(action="ignore"):
        fitted.fit(X[::6], y[::6]).save("d.json")
    Path("new.csv").write_text("age\n50\n")
    time = fitted.follow_up_[0] / 4
    text = brbvs(f"predict d.json new.csv --times {time}").out
    risk = fitted.predict_cumulative_incidence(pd.DataFrame({"age": [50]}), [time]).item()
    assert "event before death" in text and f"2  {risk:.1%} (" in text
