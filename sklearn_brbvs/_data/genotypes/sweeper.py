"""Remove temporary files once this process has ended, even if it was killed and could not do so itself."""

import os
import subprocess
import sys
from functools import cache
from typing import Any

# Its input ends when this process does. A batch scheduler sends SIGTERM to every process of a job.
_PROGRAM = """
import contextlib, os, signal, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.write(1, b"ready")
for name in sys.stdin.buffer.read().split(b"\\0"):
    with contextlib.suppress(OSError):
        os.unlink(name)
"""


def remove_after_exit(path: str) -> None:
    _sweeper(os.getpid()).stdin.write(os.fsencode(path) + b"\0")


@cache
def _sweeper(owner: int) -> Any:
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    process = subprocess.Popen(
        [sys.executable, "-IS", "-c", _PROGRAM], bufsize=0, start_new_session=True, **pipes
    )
    with process.stdout as ready:  # type: ignore[union-attr]
        ready.read(5)
    return process
