"""Files and pickles of each format version give the answers that they gave when they were written."""

import pickle

import pytest
from estimators.helpers import READS_STORED_PICKLES, final_model, strong_pair
from estimators.stored import CASES, PICKLED, SAVED, answers, recorded
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_brbvs import BRBVSSelector

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.InferenceWarning")


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("version", "name"), CASES)
def test_stored_files_open_whole(version, name, tmp_path):
    fresh = CASES[version, name]()
    old = [type(fresh).load(SAVED / f"version{version}_{name}.json")]
    if (version, name) in PICKLED and READS_STORED_PICKLES:
        old.append(pickle.loads((SAVED / f"pickle{version}_{name}.pkl").read_bytes()))
    old[0].save(tmp_path / "again.json")
    for one in (*old, type(fresh).load(tmp_path / "again.json")):
        assert_allclose(answers(version, one), recorded(version)[name], rtol=1e-7)
        assert str(one.summary())
        assert one.margin_names_ == fresh.margin_names_
        assert one.audit == final_model(one).audit == ("warn" if version < 4 else "raise")
        assert final_model(one).weight_type != "auto" or version >= 4

    fresh.save(tmp_path / "new.json")
    for one in (type(fresh).load(tmp_path / "new.json"), pickle.loads(pickle.dumps(fresh))):
        assert_allclose(answers(version, one), answers(version, fresh), rtol=1e-10)
        assert str(final_model(one).summary()) == str(final_model(fresh).summary())
        assert str(one.summary()) == str(fresh.summary())


def test_an_old_selector_keeps_the_two_stages_of_its_estimator():
    """Commit 4828e4c wrote the file. The copula of its estimator was N, which the selector ignored."""
    old = BRBVSSelector.load(SAVED / "version3_two_stage_selector.json")
    new = clone(old).fit(*strong_pair())
    assert new.selected_ == old.selected_
    assert (new.estimator_.copula_, new.estimator_.method_) == ("F", "two-stage")
    found, expected = new.estimator_.coef_table(), old.estimator_.coef_table()
    assert ((found["coef"] - expected["coef"]).abs() < 0.01 * expected["se"]).all()
