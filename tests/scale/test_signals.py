"""A run that is ended from outside leaves no process and no temporary file behind."""

import os
import signal
from contextlib import contextmanager, suppress

import pytest
from scale.support import answer, assert_same, genotypes, program, wait_until

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def halted(call, folder, n_busy=1):
    """The program at its halt, with its descendants. Once it has ended, they and its temporary files must go."""
    with program(f"stalling.{call}", folder) as process:
        wait_until(lambda: len(list(folder.glob("busy-*"))) >= n_busy or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        descendants = psutil.Process(process.pid).children(recursive=True)
        yield process, descendants
        wait_until(lambda: not any(map(is_alive, descendants)))
        assert not files(folder / "temporary") and not list(folder.rglob("*.part"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "number", "status"),
    [
        ("fit()", "SIGTERM", -15),
        ("fit()", "SIGKILL", -9),
        ("fit_with_a_handler()", "SIGTERM", 7),
        ("fit_in_a_thread()", "SIGTERM", -15),
    ],
)
def test_a_fit_that_is_ended_can_be_resumed(tmp_path, call, number, status):
    with halted(call, tmp_path) as (process, descendants):
        wait_until(lambda: list(tmp_path.glob("checkpoint/*.npz")))
        assert files(tmp_path / "temporary") and len(descendants) >= 3
        process.send_signal(getattr(signal, number))
        assert process.wait(120) == status
    resumed = answer("marginal", *genotypes(), n_rep=10, checkpoint=tmp_path / "checkpoint")
    assert_same(resumed, answer("marginal", *genotypes(), n_rep=10), exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("everyone", [False, True])  # a batch scheduler signals every process of the job
@pytest.mark.parametrize(("call", "status"), [("scan_of_a_vcf()", -15), ("command()", 143)])
def test_a_scan_cleans_up_before_it_ends(tmp_path, call, status, everyone):
    with halted(call, tmp_path, 2) as (process, descendants):
        assert list(tmp_path.glob("temporary/*/*"))
        for each in [process, *descendants] if everyone else [process]:
            with suppress(psutil.NoSuchProcess):
                each.terminate()
        assert process.wait(120) == status
        assert not list(tmp_path.glob("temporary/*/*")) and not (tmp_path / "rows.tsv").exists()
        errors = process.communicate(timeout=120)[1]
    assert "Traceback" not in errors
    if call == "command()":
        assert errors.endswith("Interrupted. Run the same command again to resume.\n")


@pytest.mark.slow
def test_the_copy_of_a_vcf_goes_with_a_process_that_is_killed(tmp_path):
    with halted("scan_of_a_vcf()", tmp_path, 2) as (process, _):
        assert list(tmp_path.glob("temporary/*.genotypes"))
        process.kill()


@pytest.mark.parametrize(
    "what", ["model", *(pytest.param(w, marks=pytest.mark.slow) for w in ("rows", "checkpoint"))]
)
def test_no_file_is_left_half_written(tmp_path, what):
    with halted(f"writing({what!r})", tmp_path) as (process, _):
        assert list(tmp_path.rglob("*.part"))
        process.terminate()
        assert process.wait(120) == -signal.SIGTERM
    assert [path.name for path in files(tmp_path)] == [f"busy-{process.pid}"]


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_the_handler_is_as_it_was_after_a_run(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        answer("scan", *genotypes())
        assert signal.getsignal(signal.SIGTERM) == handler
    finally:
        signal.signal(signal.SIGTERM, before)
