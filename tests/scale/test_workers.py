"""Workers on one machine: the same answer, one copy of the data, one thread each."""

import os
import pickle

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scale import support
from scale.support import STRATEGIES, answer, as_features, assert_same, expected, genotypes, selector
from sklearn.model_selection import GridSearchCV

from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._parallel.runner import Runner
from sklearn_brbvs._parallel.workers import Payload


@pytest.mark.slow
@pytest.mark.parametrize("method", [pytest.param(m, marks=pytest.mark.slow) for m in STRATEGIES] + ["scan"])
def test_the_answer_does_not_depend_on_the_workers(method, monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._search.features._FEATURES_IN_A_TASK", 12)
    X, y = genotypes()
    alone = answer(method, X, y, n_jobs=1)
    for backend in ("threading", "loky"):
        with parallel_config(backend=backend):
            assert_same(answer(method, X, y, n_jobs=2), alone, exact=True)


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.slow
def test_nested_in_a_parallel_grid_search():
    def scores(n_jobs):
        search = GridSearchCV(
            selector(copula="C0", n_rep=6, refit=True, n_jobs=n_jobs),
            {"kmax": [1, 4]},
            cv=2,
            n_jobs=n_jobs,
            refit=False,
            error_score="raise",
        )
        return search.fit(*genotypes()).cv_results_["mean_test_score"]

    assert_array_equal(scores(2), scores(None))


@pytest.mark.parametrize("store", [support.memory_mapped, support.write_plink])
@pytest.mark.slow
def test_workers_read_files_by_their_paths(store, tmp_path):
    X, y = genotypes()
    assert_same(answer("marginal", store(tmp_path, X), y, n_jobs=2), expected("marginal"))
    X = genotypes(4000, 100)[0]
    (tmp_path / "larger").mkdir()
    assert len(pickle.dumps(read_table(store(tmp_path / "larger", X)).source)) < X.size / 8


@pytest.mark.slow
def test_one_copy_serves_every_stage_and_is_removed(tmp_path):
    X = genotypes(1500, 1000)[0]
    with parallel_config(temp_folder=str(tmp_path)), Runner(as_features(DenseSource(X)), 2) as running:
        seen = [part for _ in range(3) for part in running.map("", support.mapped_file, None, [()] * 4)]
        (file,) = tmp_path.glob("*/*")
        assert {(part["file"].item(), part["inode"].item()) for part in seen} == {
            (str(file), file.stat().st_ino)
        }
        assert X.size < file.stat().st_size < 1.1 * X.size
    support.wait_until(lambda: not list(tmp_path.glob("*/*")))


@pytest.mark.slow
def test_the_files_of_past_stages_do_not_pile_up(tmp_path):
    X = genotypes(3000, 1000)[0]
    with parallel_config(temp_folder=str(tmp_path)), Runner(as_features(DenseSource(X)), 2) as running:
        for stage in range(8):
            parts = running.map("", support.common_sum, np.full(X.size // 2, stage, np.int8), [()] * 2)
            assert [part["sum"] for part in parts] == [stage * X.size // 2] * 2
        support.wait_until(lambda: len(list(tmp_path.glob("*/*"))) <= 3)


@pytest.mark.slow
def test_a_fit_leaves_no_copy_of_the_data(tmp_path):
    X, y = genotypes(300, 500)
    with parallel_config(temp_folder=tmp_path / "made"):
        selector(n_jobs=2).fit(X.astype(float), y)
    assert (tmp_path / "made").exists()
    support.wait_until(lambda: not list(tmp_path.glob("made/*/*")))


@pytest.mark.slow
@pytest.mark.parametrize("order", "CF")
def test_workers_see_the_changes_to_a_copy_on_write_map(tmp_path, order):
    np.save(tmp_path / "X.npy", np.zeros((1500, 1000), np.int8, order))
    X = np.load(tmp_path / "X.npy", mmap_mode="c")
    X[:, 1] = 1
    with Runner(as_features(DenseSource(X)), 2) as running:
        parts = running.map("", support.column_sum, None, [(0,), (1,)])
    assert [part["sum"].item() for part in parts] == [0, 1500]


@pytest.mark.parametrize("view", [np.s_[:], np.s_[:, 1:], np.s_[::-2, ::3]])
@pytest.mark.parametrize("order", "CF")
def test_a_payload_keeps_values_and_order_without_a_copy(view, order):
    X = np.random.default_rng(0).random((300, 200)).copy(order)[view]
    payload = Payload.of({"X": X, "again": X})
    (array,) = payload.arrays
    assert np.shares_memory(array, X)
    opened = pickle.loads(pickle.dumps(payload)).value["X"]
    assert_array_equal(opened, X)
    assert opened.flags[order] and opened.flags.aligned


@pytest.mark.slow
def test_workers_keep_to_one_thread_and_light_imports():
    features = as_features(DenseSource(np.ones((4, 4))))
    # Other settings make joblib start fresh workers.
    with parallel_config(backend="loky", inner_max_num_threads=2), Runner(features, 2) as running:
        for part in running.map("", support.environment, None, [()] * 2):
            assert set(part["threads"]) == {1}
            assert not {"pandas", "sklearn", "formulaic", "dask"} & set(part["modules"])


@pytest.mark.slow
def test_n_jobs_comes_from_joblib_unless_given():
    def pids(n_jobs):
        with parallel_config(n_jobs=2), Runner(as_features(DenseSource(np.eye(4))), n_jobs) as running:
            return {int(part["pid"]) for part in running.map("", support.column_sum, None, [(0,), (1,)])}

    assert pids(1) == {os.getpid()}
    assert os.getpid() not in pids(None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_backend_without_generators():
    X = np.arange(40).reshape(4, 10)
    with parallel_config(backend="multiprocessing"), Runner(as_features(DenseSource(X)), 2) as running:
        parts = running.map("", support.column_sum, None, [(column,) for column in range(10)])
    assert_array_equal(np.concatenate([part["sum"] for part in parts]), X.sum(axis=0))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_need_no_shared_data(n_jobs):
    with Runner(None, n_jobs) as running:
        parts = running.map("", support.product, 3, [(4,), (5,)])
    assert parts == [{"data": None, "product": 12}, {"data": None, "product": 15}]


@pytest.mark.slow
def test_a_failed_task_raises_and_leaves_no_files(tmp_path):
    with (
        pytest.raises(ZeroDivisionError, match="from a task"),
        parallel_config(temp_folder=tmp_path / "made"),
        Runner(as_features(DenseSource(np.eye(400))), 2) as running,
    ):
        running.map("", support.failing, None, [()] * 2)
    assert (tmp_path / "made").exists() and not list(tmp_path.glob("made/*/*"))


def test_a_worker_refuses_a_file_that_is_not_the_mapped_one(tmp_path):
    X = genotypes()[0]
    sent = pickle.dumps(DenseSource(support.memory_mapped(tmp_path, X)))
    for other in (X[::-1], X[:5]):
        np.save(tmp_path / "X.npy", other)
        with pytest.raises(ValueError, match="other values"):
            pickle.loads(sent)
    (tmp_path / "X.npy").unlink()
    with pytest.raises(FileNotFoundError, match="every worker needs it"):
        pickle.loads(sent)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_bad_n_jobs(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        selector(n_jobs=n_jobs).fit(*genotypes())


def test_a_temporary_folder_that_takes_no_file(tmp_path):
    (tmp_path / "file").touch()
    with (
        pytest.raises(OSError, match="JOBLIB_TEMP_FOLDER"),
        parallel_config(temp_folder=str(tmp_path / "file")),
        Runner(as_features(DenseSource(np.eye(400))), 2) as running,
    ):
        running.map("", support.column_sum, None, [(0,), (1,)])


@pytest.mark.slow
def test_the_users_initializer_still_runs(tmp_path):
    with (
        parallel_config(backend="loky", initializer=support.note_process, initargs=(tmp_path,)),
        Runner(as_features(DenseSource(np.eye(4))), 2) as running,
    ):
        for part in running.map("", support.column_sum, None, [(0,), (1,)]):
            assert (tmp_path / f"worker-{part['pid']}").exists()
