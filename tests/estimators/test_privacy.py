"""Whatever is saved, pickled or reported is fit to publish."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import ESTIMATORS, final_model, make, strong_pair

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, association_scan
from sklearn_brbvs._cli import main
from sklearn_brbvs.datasets import load_retinopathy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N, MARK = 180, "SECRET"
SAVED = Path(__file__).parent / "saved"


def marked(name, values):
    return [f"{MARK}-{name}-{value}" for value in values]


def patients():
    """One weight is a gross outlier, so that a warning names its row."""
    X, y = strong_pair(N, 3)
    rng = np.random.default_rng(0)
    X = X.assign(age=rng.uniform(40, 90, N), weight=np.append(rng.normal(70, 5, N - 1), 71234.56789))
    X["postcode"] = marked("postcode", np.arange(N) % 7)
    return (
        X.set_axis(pd.Index(marked("row", range(N)), name="patient")),
        y,
        marked("family", np.arange(N) // 2),
    )


X, Y, FAMILY = patients()
IDENTIFIED = X.assign(record=marked("record", range(N)), name=pd.Categorical(marked("name", range(N))))
TERMS = {
    "formula1": "x1 + s(age) + weight + tv(x2) + tv(x3, k=2)",
    "formula2": "x2 + bs(age, df=5) + cr(x3, df=3)",
}


def contents(folder):
    for path in (path for path in folder.rglob("*") if path.is_file()):
        yield path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                yield from map(archive.read, archive.namelist())


def assert_no_marks(folder):
    found = list(contents(folder))
    assert found
    for encoding in ("utf-8", "utf-32-le"):
        assert not [content for content in found if MARK.encode(encoding) in content]
    assert not [content for content in found if b"71234.5" in content]


def fitted(kind, folder):
    options = {
        "regressor": TERMS,
        "link": TERMS,
        "brbvs": {
            "checkpoint": folder / "checkpoint",
            "memory": folder / "memory",
            "strategy": "conditional",
        },
        "stepwise": {},
    }[kind]
    data = IDENTIFIED if kind in ("regressor", "link") else X
    return make(kind, **options).fit(data, Y, cluster=pd.Series(FAMILY, index=X.index)), data


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_nothing_stored_holds_an_identifier(kind, tmp_path):
    with pytest.warns(UserWarning, match=f"{MARK}-row-{N - 1}|row {N - 1}"):
        estimator, data = fitted(kind, tmp_path)
    estimator.save(tmp_path / "saved.json")
    (tmp_path / "pickled").write_bytes(pickle.dumps(estimator))
    (tmp_path / "summary").write_text(
        f"{estimator.summary()}{final_model(estimator).summary()._repr_html_()}"
    )
    assert_no_marks(tmp_path)
    loaded = type(estimator).load(tmp_path / "saved.json")
    np.testing.assert_allclose(loaded.predict(data[:5]), estimator.predict(data[:5]))


def test_a_scans_checkpoint_holds_no_identifier(tmp_path):
    association_scan(X, Y, cluster=FAMILY, checkpoint=tmp_path)
    assert_no_marks(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "links", "select", "stepwise"])
def test_nothing_that_the_command_writes_holds_an_identifier(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    by_formula = command in ("fit", "links")
    frame = (IDENTIFIED if by_formula else X).assign(
        family=FAMILY, **{name: Y[name] for name in Y.dtype.names}
    )
    frame.to_csv("study.csv")
    Path("out").mkdir()
    line = f"{command} study.csv --id patient --cluster family --copula C0"
    line += " --save out/saved.json --report out/report.html"
    more = ["--formula1", "x1 + weight", "--formula2", "x2"] if by_formula else []
    more += ["--n-rep", "4", "--checkpoint", "out/checkpoint"] * (command == "select")
    assert main(line.split() + more) == 0
    assert_no_marks(tmp_path / "out")


@pytest.mark.parametrize("options", [{"baseline": "linear"}, {"formula2": "strata(postcode)"}])
def test_no_stored_number_is_a_patients_value(options, tmp_path):
    make("regressor", **TERMS | options).fit(X, Y).save(tmp_path / "saved.json")
    assert_no_exact_values(
        tmp_path / "saved.json", np.r_[X["age"], X["weight"], X["x3"], Y["lower1"], Y["lower2"]]
    )


def test_whole_years_and_days_are_rounded_too(tmp_path):
    years = np.append(np.arange(N - 1) % 50 + 43, 103)
    days = np.ceil(Y["lower1"] / Y["lower1"].max() * 764)
    model = CopulaSurvivalRegressor().fit(
        pd.DataFrame({"age": years}), BivariateSurv.from_events(days, days < 700)
    )
    model.save(tmp_path / "saved.json")
    assert model.follow_up_ == (770,)
    assert_no_exact_values(tmp_path / "saved.json", np.array([43, 103, 764]))


def test_the_times_of_the_check_of_incidence_are_rounded(tmp_path):
    y = Y.copy()
    y["upper1"][y["lower1"] > y["lower2"]] = np.inf
    y["lower1"] = np.minimum(y["lower1"], y["lower2"])
    make("regressor", formula1="x1", formula2="x2", terminal=2).fit(X, y).save(tmp_path / "saved.json")
    assert_no_exact_values(tmp_path / "saved.json", np.r_[y["lower1"], y["lower2"]])


def assert_no_exact_values(path, values):
    stored = np.array(re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", path.read_text()), dtype=float)
    for numbers in (stored, np.exp(stored.clip(max=50))):
        assert not np.isclose(numbers[:, None], values, rtol=1e-11, atol=0).any()


def test_rounding_the_knots_hardly_moves_a_fit(request):
    X, y = load_retinopathy(return_X_y=True)
    model = CopulaSurvivalRegressor("C0", formula1="type + s(age)", formula2="type + risk2")
    rounded = model.fit(X, y).coef_table()
    request.getfixturevalue("exact_knots")
    exact = model.fit(X, y).coef_table()
    assert 0 < ((rounded["coef"] - exact["coef"]) / exact["se"]).abs().max() < 0.01


@pytest.mark.parametrize("kind", ["regressor", "link"])
def test_saving_an_old_file_again_cleans_it(kind, tmp_path):
    path, folder = SAVED / f"version3_identified_{kind}.json", tmp_path
    assert json.loads(path.read_text())["version"] == 3 and path.read_text().count(MARK) > 2 * N
    old = type(make(kind)).load(path)
    old.save(folder / "clean.json")
    (folder / "pickled").write_bytes(pickle.dumps(old))
    assert_no_marks(folder)
    np.testing.assert_array_equal(type(old).load(folder / "clean.json").predict(X), old.predict(X))
