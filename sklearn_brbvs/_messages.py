"""Messages that know which parameters they mention, and which of their words must not be stored or reported."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from string import Formatter
from typing import Any, NamedTuple, Self

_MARKUP = re.compile(r"(<[^<>]*>|`[^`]*`)")


class _Part(NamedTuple):
    text: str
    parameter: str = ""
    value: str = ""
    command_text: str | None = None
    public_text: str | None = None  # if it differs from the text
    rows: Any = None  # the mask, if the text names rows of X


class Message(str):
    """A string in Python's wording, made from a template that marks what the command words otherwise.

    ============================ ========================== ==========================
    In the template              Python                     The command
    ============================ ========================== ==========================
    ``<n_rep>``                  ``n_rep``                  ``--n-rep``
    ```drop```                   the same                   ``--drop``
    ``<strategy='conditional'>`` ``strategy='conditional'`` ``--strategy conditional``
    ``<X|the features>``         ``X``                      ``the features``
    ============================ ========================== ==========================

    The template is always a literal. Its ``{}`` take `values` in turn, which are never searched for markup.
    Mentions and `private` parts outlive ``+``, `join` and being a value, but not an f-string or a pickle.
    """

    _parts: tuple[_Part, ...]

    def __new__(cls, template: str, *values: Any) -> Self:
        remaining, parts = list(values), []
        for position, piece in enumerate(_MARKUP.split(template)):
            parts += [_mention(piece, remaining)] if position % 2 else _filled(piece, remaining)
        return cls._of(parts)

    @classmethod
    def _of(cls, parts: list[_Part]) -> Self:
        message = str.__new__(cls, "".join(part.text for part in parts))
        message._parts = tuple(parts)
        return message

    def __add__(self, other: str) -> "Message":
        return Message("{}{}", self, other)

    def __radd__(self, other: str) -> "Message":
        return Message("{}{}", other, self)

    def join(self, texts: Iterable[str]) -> "Message":
        return self._of([part for text in texts for part in self._parts + _parts(text)][len(self._parts) :])

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


class Suspicion(Message):
    """A finding of the data's audit, which both the readers and the fits run.

    Its `kind` tells that both have found the same. Each template is a kind of its own, unless one is given.
    """

    kind: Hashable

    def __new__(cls, template: str, *values: Any, kind: Hashable = None) -> Self:
        suspicion = super().__new__(cls, template, *values)
        suspicion.kind = kind or template
        return suspicion


class Mistake(Suspicion):
    """A finding that makes the result wrong, unless the data are as they were meant to be."""


def refusal(mistake: Mistake) -> Message:
    return Message("{} If the data are right as they stand, set <audit='warn'>.", mistake)


def private(text: str, instead: str = "") -> Message:
    """Words for the screen alone, such as rows, identifiers and the values of cells. `published` has `instead`."""
    return Message._of(
        [*(part._replace(public_text="") for part in _parts(text)), _Part("", public_text=instead)]
    )


def published(text: str) -> Message:
    """The wording that may be stored or reported."""
    return Message._of(
        [part if part.public_text is None else _Part(part.public_text) for part in _parts(text)]
    )


def naming_rows(text: str, mask: Any) -> Message:
    """`text` as the name of the rows in `mask`, which `relocated` can replace."""
    return Message._of([part._replace(rows=mask) if part.text else part for part in _parts(text)])


def relocated(text: str, where: Callable[[Any], str]) -> Message:
    """With its rows named in another way, such as by the lines of a file."""
    return Message._of(
        [part if part.rows is None else part._replace(text=str(where(part.rows))) for part in _parts(text)]
    )


def _parts(text: str) -> tuple[_Part, ...]:
    return text._parts if isinstance(text, Message) else (_Part(text),)


def _filled(template: str, values: list[Any]) -> list[_Part]:
    parts = []
    for literal, field, spec, conversion in Formatter().parse(template):
        parts.append(_Part(literal))
        if field is not None:
            value = Formatter().convert_field(values.pop(0), conversion)
            parts += _parts(value if isinstance(value, Message) else format(value, spec or ""))
    return parts


def _mention(markup: str, values: list[Any]) -> _Part:
    python, bar, command = markup.strip("<>").partition("|")
    text = "".join(part.text for part in _filled(python, values))
    name, _, value = text.strip("`").partition("=")
    return _Part(text, command_text=command) if bar else _Part(text, name, value)


def mention(parameter: str) -> Message:
    """A parameter's name as a message, unless it is one already."""
    return parameter if isinstance(parameter, Message) else Message("<{}>", parameter)


def value_error(template: str, *values: Any) -> ValueError:
    return ValueError(Message(template, *values))


def message_of(error: BaseException | str) -> str:
    """``str(error)`` with its mentions. A warning is an exception too."""
    if isinstance(error, str):
        return error
    return error.args[0] if error.args and isinstance(error.args[0], Message) else str(error)


def in_flags(text: str, flags: Mapping[str, str]) -> str:
    """`text` in the command's wording. A parameter that has no flag keeps Python's."""

    def worded(part: _Part) -> str:
        if part.parameter not in flags:
            return part.text if part.command_text is None else part.command_text
        if part.value in ("", "True", "False"):
            return flags[part.parameter]
        word = part.value.strip("'")
        return f"{flags[part.parameter]} {word if word.isidentifier() else part.value}"

    return "".join(map(worded, _parts(text)))
