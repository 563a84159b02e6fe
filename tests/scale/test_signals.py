"""A run that is ended from outside leaves no process and no temporary file behind."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from scale.support import answer, assert_same, genotypes, program, wait_until

from sklearn_brbvs._files import write_atomically

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def terminate(process):
    process.terminate()


def terminate_all(process):
    """As a batch scheduler does. The group holds only the program and what it started."""
    os.killpg(process.pid, signal.SIGTERM)


def kill(process):
    process.kill()


@contextmanager
def halted(call, folder, n_busy=1):
    """The program at its halt. Once it has ended, its descendants and its temporary files must go."""
    with program(f"stalling.{call}", folder) as process:
        wait_until(lambda: len(list(folder.glob("busy-*"))) >= n_busy or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        descendants = psutil.Process(process.pid).children(recursive=True)
        assert {int(path.name[5:]) for path in folder.glob("busy-*")} <= {
            each.pid for each in [process, *descendants]
        }
        yield process
        wait_until(lambda: not any(map(is_alive, descendants)))
        assert not files(folder / "temporary") and not list(folder.rglob("*.part"))
        assert not list(Path("/dev/shm").glob(f"*[-_]{process.pid}[-_]*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "end", "status"),
    [
        ("fit()", kill, -9),
        pytest.param("fit()", terminate, -15, marks=pytest.mark.slow),
        pytest.param("fit_with_a_handler()", terminate, 7, marks=pytest.mark.slow),
        pytest.param("fit_in_a_thread()", terminate_all, -15, marks=pytest.mark.slow),
    ],
)
def test_a_fit_that_is_ended_can_be_resumed(tmp_path, call, end, status):
    with halted(call, tmp_path) as process:
        wait_until(lambda: list(tmp_path.glob("checkpoint/*.npz")))
        assert files(tmp_path / "temporary")
        end(process)
        assert process.wait(120) == status
    resumed = answer("marginal", *genotypes(), n_rep=10, checkpoint=tmp_path / "checkpoint")
    assert_same(resumed, answer("marginal", *genotypes(), n_rep=10), exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "end", "status"),
    [
        ("command()", terminate_all, 143),
        pytest.param("command()", terminate, 143, marks=pytest.mark.slow),
        pytest.param("command()", kill, -9, marks=pytest.mark.slow),
        pytest.param("scan()", terminate_all, -15, marks=pytest.mark.slow),
    ],
)
def test_a_scan_of_a_vcf_that_is_ended_leaves_nothing(tmp_path, call, end, status):
    with halted(call, tmp_path, 2) as process:
        assert list(tmp_path.glob("temporary/*/*")) and list(tmp_path.glob("temporary/*.genotypes"))
        end(process)
        assert process.wait(120) == status
        if end is not kill:  # a scheduler may kill what is left of a job as soon as its first process ends
            assert not list(tmp_path.glob("temporary/*/*"))
        errors = process.communicate(timeout=120)[1]
    assert "Traceback" not in errors and not (tmp_path / "rows.tsv").exists()
    if status == 143:
        assert errors.endswith("Interrupted. Run the same command again to resume.\n")


@pytest.mark.slow
@pytest.mark.parametrize(("unnamed", "end", "status"), [(False, terminate, -15), (True, kill, -9)])
def test_no_file_is_left_half_written(tmp_path, unnamed, end, status):
    if unnamed:
        try:
            os.close(os.open(tmp_path, os.O_TMPFILE | os.O_RDWR))
        except (AttributeError, OSError):
            pytest.skip("this file system has no files without a name")
    with halted(f"writing({unnamed})", tmp_path) as process:
        assert len(list(tmp_path.glob(".*.part"))) == (0 if unnamed else 1)
        end(process)
        assert process.wait(120) == status
    assert [path.name for path in files(tmp_path)] == [f"busy-{process.pid}"]


def test_a_file_is_written_where_links_are_refused(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    write_atomically(tmp_path / "rows.tsv", iter([b"a\nb", b"c\n"]))
    assert [(path.name, path.read_bytes()) for path in files(tmp_path)] == [("rows.tsv", b"a\nbc\n")]


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_the_handler_is_as_it_was_after_a_run(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        answer("scan", *genotypes())
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_that_is_ended_at_once_does_end():
    script = """
import os, signal, time
from sklearn_brbvs._termination import unwinding_on_sigterm
with unwinding_on_sigterm():
    for _ in range(200):
        if not (child := os.fork()):
            time.sleep(2)
            os._exit(0)
        os.kill(child, signal.SIGTERM)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
