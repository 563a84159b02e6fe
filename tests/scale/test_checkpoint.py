"""Checkpoints: killed and interrupted runs, other runs' folders, damage, and the first format."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from scale import support
from scale.support import answer, as_features, assert_same, expected, genotypes, selector, tables, wait_until

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs._data.sources import DenseSource
from sklearn_brbvs._parallel import workers
from sklearn_brbvs._parallel.runner import Runner
from sklearn_brbvs._search.ranking.leaders import Subsamples
from sklearn_brbvs.exceptions import BRBVSWarning

FIXTURES = Path(__file__).parent / "fixtures"
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def computed(monkeypatch):
    """The groups of subsamples that this process works on."""
    groups, perform = [], workers.perform

    def noting(function, features, common, task):
        groups.extend(part for part in task if isinstance(part, range))
        return perform(function, features, common, task)

    monkeypatch.setattr(workers, "perform", noting)
    return groups


@posix
@pytest.mark.parametrize(("strategy", "n_stored"), [("marginal", 2), ("conditional", 4)])
@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_uninterrupted_answer(strategy, n_stored, tmp_path, computed):
    with support.program(f"support.run_until_stored({strategy!r}, {n_stored})", tmp_path) as process:
        wait_until(lambda: (tmp_path / "hanging").exists() or process.poll() is not None)
        process.kill()
        assert process.wait() == -signal.SIGKILL, process.stderr.read()
    resumed = selector(strategy, checkpoint=tmp_path / "checkpoint", random_state=None).fit(*genotypes())
    n_resumed = len(computed)
    assert_same(tables(resumed), answer(strategy, *genotypes(), random_state=resumed.seed_), exact=True)
    assert 0 < n_resumed == len(computed) - n_resumed - n_stored


@posix
@pytest.mark.parametrize("send", ["kill", "killpg"])  # as a notebook does, and as a terminal does
@pytest.mark.slow
def test_ctrl_c(send, tmp_path):
    psutil = pytest.importorskip("psutil")
    with support.program("support.run_until_interrupted()", tmp_path) as process:
        wait_until(
            lambda: len(list(tmp_path.glob("busy-*"))) == 2 and list(tmp_path.glob("checkpoint/*.npz"))
        )
        assert list(tmp_path.glob("temporary/*/*"))
        getattr(os, send)(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=120)  # the tasks would take 600 s
        assert not [path for path in tmp_path.glob("busy-*") if psutil.pid_exists(int(path.name[5:]))]
    assert (process.returncode, output) == (130, "Temporary files: []\n")
    assert "run again to resume" in errors and "Traceback" not in errors and "leaked" not in errors
    assert len(list(tmp_path.glob("checkpoint/*"))) == 2
    assert_same(answer("marginal", *genotypes(), checkpoint=tmp_path / "checkpoint"), expected("marginal"))


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
def test_version_1_still_resumes(tmp_path, computed, monkeypatch):
    # Never write this fixture again: it stands for the checkpoints that users have.
    monkeypatch.setattr(Subsamples, "groups", lambda _: [range(0, 4), range(4, 8), range(8, 12)])
    data = np.loadtxt(FIXTURES / "study.csv", delimiter=",", skiprows=1)
    X, y = data[:, 4:], BivariateSurv.from_events(*data[:, :4].T)
    folder = shutil.copytree(FIXTURES / "version-1", tmp_path / "checkpoint")
    with pytest.raises(ValueError, match=r"differs in .*margins \(\['PH', 'PO'\] there"):
        selector(n_rep=6, random_state=None, checkpoint=folder).fit(X, y)
    then = {"copula": "C0", "margins": ("PH", "PO"), "n_rep": 6}
    resumed = selector(**then, random_state=None, checkpoint=folder).fit(X, y)
    assert (resumed.seed_, computed) == (7, [range(4, 8)])
    assert_same(tables(resumed), answer("marginal", X, y, **then, random_state=7))


@pytest.mark.slow
def test_rounds_that_tested_a_factor_in_the_old_way_are_done_again(tmp_path, computed, monkeypatch):
    options = {"copula": "C0", "strategy": "conditional", "categorical_features": [0], "checkpoint": tmp_path}
    with monkeypatch.context() as patch:
        patch.setattr("sklearn_brbvs._estimators.brbvs.revision", lambda *_: None)
        selector(**options).fit(*genotypes())
    counts = [len(computed)]
    for _ in range(2):
        computed.clear()
        selector(**options).fit(*genotypes())
        counts.append(len(computed))
    assert counts[0] == counts[1] > counts[2]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "new" / "checkpoint"
    selector(copula="C0", checkpoint=folder).fit(*genotypes())
    return folder


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"kmax": 5}, r"kmax \(4 there, 5 here\)\."),
        ({"random_state": 1}, r"random_state \(0 there, 1 here\)\."),
        ({"copula": "F", "n_rep": 3}, r"copula \('C0' there, 'F' here\), n_rep"),
        ({"strategy": "conditional"}, ".*strategy"),
    ],
)
def test_other_settings_are_refused(change, named, finished):
    with pytest.raises(ValueError, match=f"differs in {named}"):
        selector(checkpoint=finished, **{"copula": "C0"} | change).fit(*genotypes())


def test_a_conditional_search_refuses_another_alpha_or_tau(tmp_path):
    options = {"strategy": "conditional", "n_rep": 1, "checkpoint": tmp_path}
    selector(**options).fit(*genotypes())
    for name in ("alpha", "tau"):
        with pytest.raises(ValueError, match=f"differs in {name}"):
            selector(**options, **{name: 0.3}).fit(*genotypes())


def test_other_data_is_refused(finished):
    X, y = genotypes()
    with pytest.raises(ValueError, match=r"differs in y\."):
        selector(copula="C0", checkpoint=finished).fit(X, y[::-1])
    X[17, 11] += 1
    with pytest.raises(ValueError, match=r"differs in X\."):
        selector(copula="C0", checkpoint=finished).fit(X, y)


def sums(folder, tasks=((0,), (1,)), label="Stage", **options):
    """The sums, and how many were computed."""
    calls = []

    def task(*args):
        calls.append(args)
        return support.column_sum(*args)

    with Runner(as_features(DenseSource(np.arange(6).reshape(2, 3)))) as runner:
        runner.resume(folder, {"kmax": 3}, 0, True)
        return [part["sum"].item() for part in runner.map(label, task, None, tasks, **options)], len(calls)


def test_results_are_known_by_stage_and_content(tmp_path):
    assert sums(tmp_path) == ([3, 5], 2)
    assert sums(tmp_path, [(2,), (1,), (0,)]) == ([7, 5, 3], 1)
    for options in ({"label": "Other"}, {"given": [1]}, {"keep": False}):
        assert sums(tmp_path, **options) == ([3, 5], 2)
    assert len(list(tmp_path.glob("*.npz"))) == 7


def altered(path, _):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"sum": arrays["sum"] + 1})


@pytest.mark.parametrize(
    "damage",
    [
        altered,
        lambda path, other: shutil.copy(other, path),
        lambda path, _: path.write_bytes(b""),
        lambda path, _: path.write_bytes(path.read_bytes()[:-30]),
        lambda path, _: np.savez(path, sum=np.array([None])),
    ],
)
def test_a_damaged_task_is_done_again(damage, tmp_path):
    sums(tmp_path)
    path, other = tmp_path.glob("*.npz")
    damage(path, other)
    with pytest.warns(BRBVSWarning, match=f"damaged.*{path.name}"):
        assert sums(tmp_path) == ([3, 5], 1)
    assert sums(tmp_path) == ([3, 5], 0)


def test_half_written_files_are_cleared(tmp_path):
    (tmp_path / f".checkpoint.json.{'0' * 32}.part").write_text("{")
    (tmp_path / f".stage-{'0' * 24}.npz.{'0' * 32}.part").write_text("PK")
    (tmp_path / ".notes.part").write_text("not ours")
    assert sums(tmp_path) == ([3, 5], 2)
    assert [path.name for path in tmp_path.glob(".*")] == [".notes.part"]


def test_folders_that_hold_something_else(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(ValueError, match=r"not a checkpoint: it holds 'thesis\.tex'"):
        sums(tmp_path)
    with pytest.raises(ValueError, match="Cannot use"):
        sums(tmp_path / "thesis.tex")
    with pytest.raises(ValueError, match="path of a folder"):
        sums(True)
    assert os.listdir(tmp_path) == ["thesis.tex"]
    for text in ("{", "[]", '{"epoch": 3}', '{"format": "sklearn-brbvs checkpoint", "version": 1}'):
        (tmp_path / "checkpoint.json").write_text(text)
        with pytest.raises(ValueError, match="damaged, or is not a checkpoint"):
            sums(tmp_path)


def test_other_versions(tmp_path):
    sums(tmp_path)
    path = tmp_path / "checkpoint.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"written_by": "0.0.1"}))
    with pytest.warns(BRBVSWarning, match=r"begun by sklearn-brbvs 0\.0\.1"):
        assert sums(tmp_path) == ([3, 5], 0)
    path.write_text(json.dumps(manifest | {"version": 2}))
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        sums(tmp_path)
