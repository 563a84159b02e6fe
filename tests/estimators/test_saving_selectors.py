"""The selectors' save and load."""

import hashlib
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from estimators.helpers import caught, make, run
from estimators.stored_cases import SELECTORS, X, Y, assert_same_selector, fitted
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_brbvs import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector

SAVED = Path(__file__).parent / "saved"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", SELECTORS)
def test_round_trip(name, tmp_path):
    selector = fitted(name)
    selector.save(tmp_path / "selector.json")
    loaded = type(selector).load(tmp_path / "selector.json")
    assert_same_selector(loaded, selector)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "selector.json").read_bytes()


@pytest.mark.parametrize(
    ("cls", "name"),
    [(BRBVSSelector, "conditional"), (StepwiseCopulaSelector, "stepwise"), (LinkSelector, "link")],
)
def test_files_of_version_1_still_answer_as_recorded(cls, name):
    """They are never written again: a new format gets new ones beside them."""
    selector = cls.load(SAVED / f"selector1_{name}.json")
    recorded = json.loads((SAVED / "answers1.json").read_text())[name]
    assert selector.selected_ == recorded["selected"]
    np.testing.assert_allclose(selector.predict(X[:3]), recorded["predict"], rtol=1e-6)
    with caught():
        assert clone(selector).fit(X, Y).selected_ == recorded["selected"]


def test_generators_and_folders_are_stored_so_that_the_run_repeats(tmp_path):
    selector = run(
        "brbvs", X[["x1", "x2", "x3"]], Y, random_state=np.random.default_rng(0), checkpoint=tmp_path / "run"
    )
    selector.set_params(memory=joblib.Memory(tmp_path / "cache", verbose=0)).save(tmp_path / "selector.json")
    loaded = BRBVSSelector.load(tmp_path / "selector.json")
    assert (loaded.random_state, loaded.checkpoint, loaded.memory) == (selector.seed_, None, None)
    for stored in (pickle.dumps(selector), *(path.read_bytes() for path in tmp_path.glob("*.json"))):
        assert tmp_path.name.encode() not in stored
    # The workers of a grid search get their selectors as pickles.
    assert pickle.loads(pickle.dumps(clone(selector))).checkpoint == selector.checkpoint == tmp_path / "run"
    assert clone(loaded).fit(X[["x1", "x2", "x3"]], Y).path_.equals(selector.path_)


class Strict(StepwiseCopulaSelector):
    def __init__(self, remark=""):
        super().__init__("C0", criterion="BIC")
        self.remark = remark


def test_a_subclass_with_other_parameters(tmp_path):
    selector = Strict("mine").fit(X[["x1", "x2"]], Y)
    selector.save(tmp_path / "selector.json")
    loaded = Strict.load(tmp_path / "selector.json")
    assert (type(loaded), loaded.remark, loaded.criterion) == (Strict, "mine", "BIC")
    assert loaded.selected_ == selector.selected_


def test_the_wrong_load_names_the_right_one(tmp_path):
    selector = fitted("link")
    selector.save(tmp_path / "selector.json")
    selector.estimator_.save(tmp_path / "model.json")
    with pytest.raises(ValueError, match="saved by LinkSelector, not by BRBVSSelector"):
        BRBVSSelector.load(tmp_path / "selector.json")
    with pytest.raises(ValueError, match=r"It is a model: use CopulaSurvivalRegressor\.load"):
        LinkSelector.load(tmp_path / "model.json")
    with pytest.raises(ValueError, match="It is a selector"):
        CopulaSurvivalRegressor.load(tmp_path / "selector.json")


def test_what_cannot_be_saved_says_why_and_writes_nothing(tmp_path):
    with pytest.raises(NotFittedError):
        make("brbvs").save(tmp_path / "selector.json")
    selector = run("link", X, Y, formula1="x1.clip(0, 1)", formula2="x2")
    with pytest.raises(ValueError, match=r"x1\.clip.*cannot be saved"):
        selector.save(tmp_path / "selector.json")
    selector = fitted("stepwise")
    selector.steps_["when"] = np.datetime64("2020-01-01")
    with pytest.raises(ValueError, match="cannot be saved: steps_"):
        selector.save(tmp_path / "selector.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("state", "columns"), [[0, 99], [], []]),
        (("state", "columns"), [[2], [], []]),
        (("state", "columns"), [[0, 1]]),
        (("state", "schema"), None),
        (("state", "attributes", "selected_"), {}),
        (("state", "attributes", "transform"), 1),
        (("state", "tables"), {}),
        (("settings", "unknown"), 1),
        (("refit",), "text"),
        (("refit",), None),
    ],
)
def test_parts_that_do_not_fit_together_are_noticed(place, value, tmp_path):
    document = json.loads((SAVED / "selector1_conditional.json").read_text())
    holder = content = document["selector"]
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    for checksum in (
        document["sha256"],
        hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest(),
    ):
        (tmp_path / "selector.json").write_text(json.dumps(document | {"sha256": checksum}))
        with pytest.raises(ValueError, match=r"selector\.json is damaged"):
            BRBVSSelector.load(tmp_path / "selector.json")
