"""Standard output and standard error: one line a message, in the command's words, on any terminal."""

import os
import re
import sys
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from .._messages import Mistake, Suspicion, in_flags, message_of, private, published, refusal
from ..exceptions import BRBVSWarning

# A name from a file must not be able to steer the terminal.
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"}

# Parameters that the command sets through a flag of another name.
_SET_BY = {
    "sample_weight": "weights",
    "adjust['margin1']": "adjust1",
    "adjust['margin2']": "adjust2",
    "adjust['dependence']": "adjust_dependence",
    "formula1": "adjust1",
    "formula2": "adjust2",
    "formula_dependence": "adjust_dependence",
}


def write(stream: TextIO | None, text: str) -> None:
    """Escape what the stream cannot show. A reader that has left, as `head` does, is no error."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.translate(_CONTROLS).encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # Python flushes the stream again at exit, which would fail aloud.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


class Console:
    """Only the result goes to standard output.

    `shown` holds each warning's line, and `warnings` each warning without rows, identifiers or values, for files.
    """

    def __init__(self, flags: Mapping[str, str]) -> None:
        self.flags = {**flags, **{name: flags[key] for name, key in _SET_BY.items() if key in flags}}
        self._stdout = sys.stdout
        self.shown: list[str] = []
        self.warnings: list[Warning] = []
        self._suspected: set[Hashable] = set()
        self.echoes = True  # unless the result itself lists the warnings
        self.audited = False  # by the reader, whose findings a fit would repeat without line numbers
        self.foretells = False  # whether a mistake is worded as the refusal that a fit would give

    def result(self, text: str) -> None:
        try:
            write(self._stdout, f"{text}\n")
        except (OSError, ValueError) as error:
            raise OSError(
                getattr(error, "errno", 0), getattr(error, "strerror", error), "standard output"
            ) from error

    def note(self, message: str) -> None:
        with suppress(OSError, ValueError):  # a lost message must not cost the results
            write(sys.stderr, f"brbvs: {message}\n")

    def error(self, error: Exception) -> None:
        if isinstance(error, OSError) and error.filename is not None:
            self.note(f"error: {error.filename}: {error.strerror}.")
        else:
            self.note(f"error: {self._line(message_of(error))}")

    def worded(self, text: str) -> str:
        return in_flags(text, self.flags)

    def _line(self, text: str) -> str:
        return re.sub(r"\s*\n\s*", " ", self.worded(text)).strip()

    def _warn(self, message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        from sklearn.exceptions import ConvergenceWarning  # not at the top, so that help is quick

        text = message_of(message)
        if isinstance(text, Suspicion):
            if self.audited and text.kind in self._suspected:
                return
            if not self.audited:
                self._suspected.add(text.kind)
        if isinstance(text, Mistake) and self.foretells:
            text = "A fit would stop here. " + refusal(text)
        elif not issubclass(category, BRBVSWarning) and not category.__module__.startswith("sklearn."):
            # Another library may quote anything.
            text = private(
                text, f"Another library gave a {category.__name__}, which was shown on the screen."
            )
        kind = ConvergenceWarning if issubclass(category, ConvergenceWarning) else UserWarning
        self.warnings.append(kind(self._line(published(text))))
        if (line := self._line(text)) not in self.shown:
            self.shown.append(line)
            if self.echoes:
                self.note(f"warning: {line}")

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Show each warning as it comes, so that a long run can be stopped early."""
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = self._warn
            yield
