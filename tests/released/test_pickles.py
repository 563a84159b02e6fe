"""What the release pickled still opens, whole."""

import io
import pickle
from importlib.metadata import version

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from released import fixtures, interface, stored, studies, views
from released.cases import CASES
from released.compare import assert_kept
from released.plain import plain
from sklearn.base import clone

from sklearn_brbvs import CopulaSurvivalRegressor

RECORDED_WITH = fixtures.read("versions.json")
TOO_OLD = [
    f"{name} {RECORDED_WITH[name]}"
    for name in ("numpy", "pandas")
    if int(version(name).split(".")[0]) < int(RECORDED_WITH[name].split(".")[0])
]
pytestmark = pytest.mark.skipif(
    bool(TOO_OLD), reason=f"older major versions cannot read the pickles of {' and '.join(TOO_OLD)}"
)
FILES = {file: file.split(".")[0] for file in fixtures.names("pickles")}


def load(file):
    content = fixtures.read_bytes(f"pickles/{file}")
    return joblib.load(io.BytesIO(content)) if ".joblib" in file else pickle.loads(content)


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("file", [file for file, name in FILES.items() if name in stored.ESTIMATORS])
def test_estimator(file):
    case, recorded, model = CASES[FILES[file]], fixtures.result(FILES[file]), load(file)
    X, y = case.data()
    # To save time, the rest of the methods are called only where cached values could mislead them.
    view = views.estimator if file == f"{FILES[file]}.pkl.gz" else case.view
    found = plain(view(model, X, y))
    assert_kept({key: recorded[key] for key in recorded if key in found}, found)
    assert_kept(recorded["parameters"], plain(clone(model).get_params(deep=False)))

    rows, copy = views.some_rows(X), again(model)
    if hasattr(model, "transform"):
        assert_kept(recorded["transform"], plain(copy.transform(rows)))
    if recorded["predicts"]:
        assert_kept(recorded["main_predictions"]["predict"], plain(copy.predict(rows)))


@pytest.mark.parametrize("name", [name for name in stored.ESTIMATORS if name.startswith("fit_")])
def test_a_regressor_can_be_saved(name):
    model, (X, y) = load(f"{name}.pkl.gz"), CASES[name].data()
    if name == "fit_python":
        with pytest.raises(ValueError, match="cannot be saved"):
            model.save("model.json")
        return
    model.save("model.json")
    found = CopulaSurvivalRegressor.load("model.json").log_likelihood_samples(
        views.some_rows(X), y[views.ROWS]
    )
    assert_kept(fixtures.result(name)["main_predictions"]["log_likelihood_samples"], plain(found))


@pytest.mark.parametrize("name", stored.OTHERS)
def test_other_object(name):
    studies.write_plink()
    thing = load(f"{name}.pkl.gz")
    assert_kept(fixtures.result(name), CASES[name].read(thing))
    assert type(again(thing)) is type(thing)


def test_estimators_can_be_fitted_after_opening():
    X, y = studies.inputs(["x2"]), studies.target()
    fitted = [load(f"{name}.pkl.gz") for name in ("fit_empty", "stepwise_no_refit")]
    for model in [*load("unfitted.pkl.gz"), *fitted]:
        assert repr(model)
        assert model.fit(X, y).n_features_in_ == 1


def test_displays_can_be_drawn():
    for display in load("displays.pkl.gz"):
        assert display.plot(Figure()).ax_.has_data()


def test_a_summary_prints_as_html():
    for summary in load("parts.pkl.gz")[:2]:
        assert summary.title in summary._repr_html_()


def test_genotypes_can_be_scanned():
    studies.write_plink()
    case = CASES["scan_missing_calls"]
    results = case.make(load("plink.pkl.gz"), studies.target())
    np.testing.assert_allclose(results["chi2"], case.built()["chi2"])


def test_references_to_classes_and_functions():
    """A pickle names them by the module that defines them, as in a partial or in `make_scorer`."""
    now = interface.public_names()
    for name, thing in pickle.loads(fixtures.read_bytes("references.pkl.gz")).items():
        assert thing is now[name], name
