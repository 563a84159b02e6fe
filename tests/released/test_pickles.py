"""What commit 8d9b668 pickled still opens, whole, and gives the answers that it gave."""

import gzip
import inspect
import io
import json
import pickle
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from released import studies, views
from released.compare import assert_kept
from sklearn.base import clone

from sklearn_brbvs import CopulaSurvivalRegressor

FIXTURES = Path(__file__).absolute().parent / "fixtures"
TOO_OLD = [
    f"{name} {recorded}"
    for name, recorded in json.loads((FIXTURES / "versions.json").read_text()).items()
    if name in ("numpy", "pandas") and int(version(name).split(".")[0]) < int(recorded.split(".")[0])
]
pytestmark = [
    pytest.mark.skipif(bool(TOO_OLD), reason=f"older major versions cannot read the pickles of {TOO_OLD}"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
# The estimators whose X or y was not the plain one.
X_OF = {
    "fit_defaults": ["x1", "x2", "site"],
    "fit_chosen_array": "array",
    "fit_awkward_names": "awkward",
    "fit_sparse": "sparse",
    "rank_abs_array": "array",
    "rank_entropy_no_refit": "numeric",
    "rank_awkward_names": "awkward",
    "rank_plink": "plink",
    "rank_shared": ["x1", "x4", "x5", "sev_1", "sev_2", "site"],
    "stepwise_forward": ["x2", "x3", "arm"],
    "stepwise_no_refit": ["x2", "x5"],
    "links_no_refit": ["x1"],
}
Y_OF = {
    "fit_interval_factors": ("interval",),
    "fit_left_student": ("left",),
    "fit_mixed_rotated": ("mixed", "negative"),
    "fit_entry_weights": ("mixed", "positive", True),
    "fit_switching": ("right", "varying"),
    "fit_smooths_strata": ("right", "varying"),
    "fit_sparse": ("right", "negative"),
    "stepwise_no_refit": ("left",),
}
ESTIMATORS = sorted(
    path.name
    for path in (FIXTURES / "pickles").iterdir()
    if path.name.startswith(("fit_", "rank_", "stepwise_", "links_"))
)


@pytest.fixture(autouse=True)
def beside_the_genotypes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    studies.write_plink()


def load(file):
    content = gzip.decompress((FIXTURES / "pickles" / file).read_bytes())
    return joblib.load(io.BytesIO(content)) if ".joblib" in file else pickle.loads(content)


def answers(name):
    """Without what was printed, which is free to change."""

    def unworded(part):
        return {key: value for key, value in part.items() if key != "text" and not key.endswith("summary")}

    content = gzip.decompress((FIXTURES / "answers" / f"{name}.json.gz").read_bytes())
    return json.loads(content, object_hook=unworded)


def again(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("file", ESTIMATORS)
def test_estimator(file):
    name = file.split(".")[0]
    recorded, model = answers(name), load(file)
    recorded.pop("unwrapped", None)
    if inner := recorded["parameters"].get("estimator"):
        # A selector ignored these two then, and would obey them now.
        inner["parameters"] |= {"copula": "auto", "margins": "PH"}
    X = views.some_rows(studies.inputs(X_OF.get(name, "frame")))
    y = studies.target(*Y_OF.get(name, ()))[views.ROWS]
    assert_kept(recorded, views.estimator(again(model), X, y))
    assert_kept(recorded["parameters"], clone(model).get_params(deep=False))
    assert model.summary().sections
    if name == "fit_python":
        with pytest.raises(ValueError, match="cannot be saved"):
            model.save("model.json")
    elif name.startswith("fit_"):
        model.save("model.json")
        found = CopulaSurvivalRegressor.load("model.json").log_likelihood_samples(X, y)
        assert_kept(recorded["main_predictions"]["log_likelihood_samples"], found)


def _search(search):
    X, y = studies.inputs(["x1", "x2", "x3", "x5"]), studies.target()
    return {
        "best": search.best_params_,
        "scores": search.cv_results_["mean_test_score"],
        "folds": [test for _, test in search.cv.split(X, y)],
        "score": search.score(X, y),
        "predict": search.predict(X[:3]),
    }


def _copula(copula):
    u, v, theta = [0.2, 0.9], [0.6, 0.7], copula.theta_from_predictor([0.4, -0.3])
    methods = (copula.cdf, copula.logcdf, copula.pdf, copula.logpdf, copula.conditional_cdf)
    return {method.__name__: method(u, v, theta) for method in methods} | {
        "names": [copula.code, copula.name, repr(copula)],
        "theta": [theta, copula.theta_from_tau(copula.tau(theta))],
        "tau": copula.tau(theta),
        "sample": copula.sample(2, theta[0], 0),
    }


def _scorer(scorer):
    score = scorer(load("fit_shared_all.pkl.gz"), studies.inputs("frame"), studies.target())
    return [repr(scorer), score, scorer.get_metadata_routing().score.requests]


def _genotypes(data):
    names = ("shape", "columns", "without_genotypes", "without_covariates", "n_filtered")
    return {name: getattr(data, name) for name in names} | {
        "markers": data.markers.astype({"chromosome": str}),
        "repr": repr(data),
        "counts": [len(data), len(data.index), len(data.covariates), data.matched.sum()],
        "rows": data[[0, 5, 17]].to_frame(),
    }


def _display(display):
    assert display.plot(Figure()).ax_.has_data()
    found = {name: getattr(display, name) for name in inspect.signature(type(display)).parameters}
    if "density" in found:
        found |= {"grid": found["grid"][::20], "density": found["density"][::20, ::20]}
    return found


def _summary(summary):
    assert summary.title in summary._repr_html_()
    return {"title": summary.title, "headings": dict.fromkeys(heading for heading, _ in summary.sections)}


READERS = {
    "grid_search": _search,
    "pipeline": lambda pipeline: {
        method: getattr(pipeline, method)(studies.inputs(["x2", "x5"])[:3])
        for method in ("transform", "predict")
    },
    "unfitted": list,
    "copulas": lambda copulas: {copula.code: _copula(copula) for copula in copulas},
    "scorers": lambda scorers: list(map(_scorer, scorers)),
    "comparisons": lambda results: {type(result).__name__: result._asdict() for result in results},
    "parts": lambda parts: [
        *map(_summary, parts[:2]),
        views.coefficients(parts[2]),
        views.convergence(parts[3]),
    ],
    "targets": list,
    "files": lambda pairs: [{"shape": X.shape, "X": X[:4], "y": y[:4]} for X, y in pairs],
    "plink": _genotypes,
    "scan_table": lambda table: {"table": table, "attrs": table.attrs},
    "simulations": lambda bunches: [
        {**bunch, "baseline_survival": bunch.baseline_survival(np.array(views.TIMES))} for bunch in bunches
    ],
    "retinopathy": lambda bunch: {
        "keys": dict.fromkeys(bunch),
        "data": bunch.data[::40],
        "target": bunch.target[::40],
    },
    "warnings": lambda warnings: list(map(repr, warnings)),
    "displays": lambda displays: {type(display).__name__: _display(display) for display in displays},
}


@pytest.mark.parametrize("name", READERS)
def test_other_object(name):
    assert_kept(answers(name), READERS[name](again(load(f"{name}.pkl.gz"))))


def test_every_pickle_is_opened():
    assert len(list((FIXTURES / "pickles").iterdir())) == len(ESTIMATORS) + len(READERS)


def test_estimators_can_be_fitted_after_opening():
    X, y = studies.inputs(["x2"]), studies.target()
    for model in [*load("unfitted.pkl.gz"), load("fit_empty.pkl.gz"), load("stepwise_no_refit.pkl.gz")]:
        assert repr(model)
        assert model.fit(X, y).n_features_in_ == 1


def test_a_selector_with_an_estimator_is_refitted_as_it_was():
    old = load("links_frame.pkl.gz")
    new = clone(old).fit(studies.inputs("frame"), studies.target())
    assert old.estimator is not None and new.margins_ == old.margins_
    assert (new.estimator_.copula_, new.estimator_.method_) == (old.estimator_.copula_, "joint")
    found, expected = new.estimator_.coef_table(), old.estimator_.coef_table()
    assert ((found["coef"] - expected["coef"]).abs() < 0.01 * expected["se"]).all()


def test_references_to_classes_and_functions():
    """A pickle names them by the module that defines them, as in a partial or in `make_scorer`."""
    for name, thing in pickle.loads(gzip.decompress((FIXTURES / "references.pkl.gz").read_bytes())).items():
        module, _, attribute = name.rpartition(".")
        assert thing is getattr(import_module(module), attribute), name
