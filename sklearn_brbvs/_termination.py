"""Let SIGTERM, which ends a job under a batch scheduler, run the same clean-up as Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(KeyboardInterrupt):
    """The process was sent SIGTERM."""


class _Handler:
    received = False

    def __call__(self, *_: object) -> None:
        if not self.received:  # a second signal must not cut the clean-up short
            self.received = True
            raise Terminated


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
    handler = _Handler()
    try:
        signal.signal(signal.SIGTERM, handler)
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is handler:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if handler.received:
            if then_die:
                signal.raise_signal(signal.SIGTERM)
            raise Terminated  # also in place of the error of a worker that got the same signal


_forking = threading.local()


def _hold_back() -> None:
    """Python forgets a signal that a handler catches just after a fork. A pool would wait for that worker for ever."""
    if isinstance(signal.getsignal(signal.SIGTERM), _Handler):
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])


def _let_through() -> None:
    if (mask := vars(_forking).pop("mask", None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _begin_fork() -> None:
    """It has nothing of its own to clean up."""
    if isinstance(signal.getsignal(signal.SIGTERM), _Handler):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _let_through()


if hasattr(os, "register_at_fork"):  # Windows does not fork
    os.register_at_fork(before=_hold_back, after_in_parent=_let_through, after_in_child=_begin_fork)
