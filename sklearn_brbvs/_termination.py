"""Let SIGTERM, which ends a job under a batch scheduler, run the same clean-up as Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    """The process was sent SIGTERM."""


@contextmanager
def unwinding_on_sigterm(then_die: bool = True) -> Iterator[None]:
    """Within this, SIGTERM raises `Terminated`. At its end the signal takes its usual course, if `then_die`.

    Nothing changes where the program has a handler of its own, or off the main thread, which cannot set one.
    """
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    ):
        yield
        return
    owner, received = os.getpid(), False

    def handle(*_: object) -> None:
        nonlocal received
        if os.getpid() != owner:  # a fork, which has nothing of its own to clean up
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)
        elif not received:  # a second signal must not cut the clean-up short
            received = True
            raise Terminated

    try:
        signal.signal(signal.SIGTERM, handle)
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            if then_die:
                signal.raise_signal(signal.SIGTERM)
            raise Terminated  # also in place of the error of a worker that got the same signal
