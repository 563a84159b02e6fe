"""A real Dask scheduler and two worker processes, on loopback."""

import os
import socket
import sys
from collections import Counter

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scale import support
from scale.support import METHODS, answer, as_features, assert_same, expected, genotypes, wait_until
from sklearn.model_selection import GridSearchCV

from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._parallel.checkpoint import Checkpoint
from sklearn_brbvs._parallel.cluster import connected
from sklearn_brbvs._parallel.runner import Runner

distributed = pytest.importorskip("distributed")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with connected(cluster.scheduler_address) as client:
        client.wait_for_workers(2, timeout=120)
        yield client
        wait_until(lambda: not [key for key in list(cluster.scheduler.tasks) if "brbvs" in str(key)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_cluster_gives_the_local_answer(method, cluster, monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._search.features._FEATURES_IN_A_TASK", 12)
    X, y = genotypes()
    local = answer(method, X, y)
    before = cluster.scheduler.n_tasks
    with distributed.Client(cluster), parallel_config(backend="dask"):  # and no n_jobs
        assert_same(answer(method, X, y), local, exact=True)
    assert cluster.scheduler.n_tasks >= before + (
        2 if method == "scan" else 4
    )  # two spans, of one stage or more


@pytest.mark.slow
def test_data_goes_to_each_worker_once(client, tmp_path, monkeypatch):
    X, tasks = genotypes(1000, 200)[0], [(column, 0.05) for column in range(8)]
    sent, scatter = Counter(), client.scatter

    def counted(data, workers, **options):
        (payload,) = data.values()
        sent[workers[0]] += sum(array.nbytes for array in payload.arrays)
        return scatter(data, workers=workers, **options)

    monkeypatch.setattr(client, "scatter", counted)
    with Runner(as_features(support.LoggedSource(X, tmp_path / "X"))) as running:
        stages = []
        for _ in range(3):
            stages.append(running.map("", support.column_sum, support.Logged(tmp_path / "common"), tasks))
            client.amm.run_once()  # Dask drops what it takes for spare copies
    for parts in stages:
        assert_array_equal(np.concatenate([part["sum"] for part in parts]), X[:, :8].sum(axis=0))
    assert sent == dict.fromkeys(client.nthreads(), X.nbytes)
    taking_part = Counter(pid for parts in stages for pid in {str(part["pid"]) for part in parts})
    assert set(taking_part) == set(map(str, client.run(os.getpid).values()))
    assert sorted((tmp_path / "X").read_text().split()) == sorted(taking_part)
    assert Counter((tmp_path / "common").read_text().split()) == taking_part


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.slow
def test_plink_and_an_open_choice_of_links(client, tmp_path):
    X, y = genotypes()
    X = support.write_plink(tmp_path, X)
    with parallel_config(backend="sequential"):
        local = answer("marginal", X, y, margins="auto")
    assert_same(answer("marginal", X, y, margins="auto"), local)


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.slow
def test_nested_in_a_grid_search_on_the_cluster(client):
    def scores():
        model = support.selector(copula="C0", n_rep=6, refit=True)
        search = GridSearchCV(model, {"kmax": [4]}, cv=2, refit=False, error_score="raise")
        return search.fit(*genotypes()).cv_results_["mean_test_score"]

    with parallel_config(backend="sequential"):
        local = scores()
    assert_array_equal(scores(), local)


@pytest.mark.slow
def test_errors_reach_the_user(client, tmp_path):
    with (
        pytest.raises(ZeroDivisionError, match="from a task"),
        Runner(as_features(DenseSource(np.eye(4)))) as running,
    ):
        running.map("", support.failing, None, [()] * 2)
    X = support.write_plink(tmp_path, genotypes()[0])
    (tmp_path / "study.bed").unlink()
    with (
        pytest.raises(FileNotFoundError, match="every worker needs it"),
        Runner(as_features(X._source)) as running,
    ):
        running.map("", support.column_sum, None, [(0,), (1,)])


@pytest.mark.slow
def test_an_interrupt_withdraws_the_tasks(client, cluster, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    monkeypatch.setattr(Checkpoint, "store", interrupt)
    before = executed()
    with pytest.raises(KeyboardInterrupt), Runner(as_features(DenseSource(np.eye(4)))) as running:
        running.resume(tmp_path, {}, 0, True)
        running.map("", support.column_sum, None, [(0, 0.2)] * 100)
    wait_until(lambda: not cluster.scheduler.tasks)
    assert 0 < executed() - before < 100


@pytest.mark.parametrize("n_killed", [1, 2])
@pytest.mark.slow
def test_workers_killed_midway(n_killed, client, tmp_path, monkeypatch):
    with parallel_config(backend="sequential"):
        local = expected("conditional")
    victims, store = list(client.run(os.getpid).values())[:n_killed], Checkpoint.store

    def store_and_kill(*args):
        store(*args)
        while victims:
            os.kill(victims.pop(), 9)

    monkeypatch.setattr(Checkpoint, "store", store_and_kill)
    X, y = genotypes()
    assert_same(answer("conditional", X.astype(float), y, checkpoint=tmp_path), local, exact=True)
    assert not victims


def test_tasks_run_on_a_cluster_of_threads():
    X = np.arange(8).reshape(2, 4)
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster,
        connected(cluster.scheduler_address),
        Runner(as_features(DenseSource(X))) as running,
    ):
        parts = running.map("", support.column_sum, None, [(3,), (0,)])
        assert any("brbvs-data" in str(key) for key in list(cluster.scheduler.tasks))
    assert [part["sum"].item() for part in parts] == [10, 4]


@pytest.mark.slow
def test_connections_that_fail(monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ValueError, match="No Dask scheduler answered"), connected(address, 0.3):
            pass
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as idle,
        pytest.raises(ValueError, match="has no workers"),
        connected(idle.scheduler_address, 1),
    ):
        pass
    for bad in ("", "nonsense://127.0.0.1"):
        with pytest.raises(ValueError, match="tcp://HOST:PORT"), connected(bad, 0.3):
            pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"dask\[distributed\]"), connected(address):
        pass
