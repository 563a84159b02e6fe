"""Standard output and standard error: one line a message, in the command's words, on any terminal."""

import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from .._messages import in_flags, message_of

# A name from a file must not be able to steer the terminal.
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"}

# The library quotes users' own text, which must stay as it is.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_PHRASES = {
    "Left out of X": "Left out of the features",
    "leaked into X": "leaked into the features",
    "is not a column of X": "is not among the features",
    "Every column of X": "Every feature",
    "sample_weight": "--weights",
    "screen=False": "--no-screen",
    "robust=True": "--robust",
    "BRBVSSelector": "brbvs select",
    "See rounds_.": "See its rounds.",
    "n_samples = ": "",
    "adjust['margin1']=": "--adjust1 ",
    "adjust['margin2']=": "--adjust2 ",
    "adjust['dependence']=": "--adjust-dependence ",
}
# A parameter's name is known for one by its backticks, its value, its underscore or the words around it.
_PARAMETER = (
    r"`(?P<ticked>\w+)`"
    r"""|\b(?P<set>\w+)=(?:'(?P<word>\w+)'|(?=[\d'"]))"""
    r"|(?P<bare>^\w+(?=,? (?:must|names|needs|unless) )|(?<![\w/.-])[a-z]+_[a-z]+(?![\w/-]|\.\w)"
    r"|(?:(?<=larger )|(?<=smaller )|(?<=Give )|(?<=raise ))(?:m|kmax|checkpoint)\b"
    r"|(?:(?<= in )|(?<=repeat ))adjust\b)"
)
_WORDS = re.compile(f"{_QUOTED}|(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})|{_PARAMETER}")


def _by_pattern(message: str, flags: Mapping[str, str]) -> str:
    """Flags in place of the parameters that a message names without marking them."""

    def reworded(match: re.Match[str]) -> str:
        if match["phrase"]:
            return _PHRASES[match["phrase"]]
        flag = flags.get(match["ticked"] or match["set"] or match["bare"])
        if flag is None:
            return match[0]
        return f"{flag} {match['word'] or ''}" if match["set"] else flag

    return _WORDS.sub(reworded, message)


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
    """Only the result goes to standard output. `warnings` holds the lines that were shown as warnings."""

    def __init__(self, flags: Mapping[str, str]) -> None:
        self.flags, self._stdout = flags, sys.stdout
        self.warnings: list[str] = []

    def result(self, text: str) -> None:
        write(self._stdout, f"{text}\n")

    def note(self, message: str) -> None:
        write(sys.stderr, f"brbvs: {message}\n")

    def error(self, error: Exception) -> None:
        if isinstance(error, OSError) and error.filename is not None:
            self.note(f"error: {error.filename}: {error.strerror}.")
        else:
            self.note(f"error: {self._line(error)}")

    def worded(self, text: str) -> str:
        return _by_pattern(in_flags(text, self.flags), self.flags)

    def _line(self, error: Exception) -> str:
        return re.sub(r"\s*\n\s*", " ", self.worded(message_of(error))).strip()

    def _warn(self, message: Any, *_: Any, **__: Any) -> None:
        if (line := self._line(message)) not in self.warnings:
            self.warnings.append(line)
            self.note(f"warning: {line}")

    @contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Show each warning as it comes, so that a long run can be stopped early."""
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = self._warn
            yield
