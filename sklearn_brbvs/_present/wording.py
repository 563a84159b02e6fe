"""From findings to messages and warnings.

A template is that of a `Message`, with two additions. ``{name:form}`` is a figure, in one of the forms below or in a
format of Python's. ``[name?text]`` is kept only if that figure is true, and ``[!name?text]`` only if it is false. The
figure ``pair``, for two margins, is always there.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._common import EQUATIONS, listing, rows_at_fault, warn
from .._data.margins import Margins
from .._diagnostics.kinds import Finding, Kind
from .._inference.independence import IndependenceResult
from .._messages import Message, private, published
from ..exceptions import BRBVSWarning
from .catalogue import TEMPLATES
from .labels import place, sentence
from .summary import p_text

_CLAUSE = re.compile(r"\[(!?)(\w+)\?([^]]*)]")
_FIGURE = re.compile(r"\{(\w+):?([^}]*)}")
_ENTRIES = {kind: (category, text) for category, texts in TEMPLATES.items() for kind, text in texts.items()}


def report(found: Iterable[Finding], margins: Margins) -> list[str]:
    """Warn of each finding, and give the messages as they may be stored, for a summary to repeat."""
    notes: list[str] = []
    for finding in found:
        message = worded(finding, margins)
        warn(message, _ENTRIES[finding.kind][0] or BRBVSWarning)
        notes.append(published(message))
    return notes


def worded(finding: Finding, margins: Margins) -> Message:
    if finding.kind is Kind.AUDIT:  # the readers run the audit too, so it has its words already
        return finding.figures["suspicion"]
    figures, forms = finding.figures | {"pair": not margins.single}, _forms(margins)
    template = _CLAUSE.sub(
        lambda clause: clause[3] if bool(figures[clause[2]]) != bool(clause[1]) else "",
        _ENTRIES[finding.kind][1],
    )
    values = [
        forms[form](figures[name]) if form in forms else format(figures[name], form)
        for name, form in _FIGURE.findall(template)
    ]
    if _FIGURE.match(template):
        values[0] = sentence(values[0])
    return Message(_FIGURE.sub("{}", template), *values)


def independence_text(test: IndependenceResult) -> str:
    if np.isnan(test.p):
        return f"There is no result from the {test.method}."
    return f"Chi-square {test.statistic:.2f}, {p_text(test.p)}, by the {test.method}."


def _forms(margins: Margins) -> dict[str, Callable[[Any], str]]:
    def called(equation: str) -> str:
        """As in the tables, whose rows the user will look for."""
        keys = dict(zip(EQUATIONS, margins.names or (), strict=False))
        return "the outcome" if margins.single else keys.get(equation, equation)

    def within(equation: str | None, text: str) -> str:
        return text if equation is None or margins.single else f"{text} in {called(equation)}"

    return {
        "list": listing,
        "count": lambda items: f"{len(items):,}",
        "p": p_text,
        "test": independence_text,
        "margin": lambda margin: place(EQUATIONS[margin], margins),
        "number": lambda margin: str(margin + 1),
        "rows": lambda mask: private(": " + rows_at_fault(mask)),
        "time": lambda time: private(f"time {time:.6g}", "one of the times compared"),
        "equations": lambda equations: " and ".join(map(called, equations)),
        "terms": lambda terms: listing((within(*term) for term in terms), 10),
        "shifts": lambda moved: listing(
            (f"{within(e, term)} by {abs(size):.1f}" for e, term, size in moved), 3
        ),
        "dropped": lambda columns: "; ".join(f"{listing(columns[e], 20)} from {called(e)}" for e in columns),
        "copies": lambda copies: "; ".join(
            f"{name!r} stands for {listing(copies[name], 20)}" for name in copies
        ),
        "groups": lambda groups: "; ".join(within(e, f"({listing(names, 4)})") for e, names in groups),
        "significant": lambda missed: " and ".join(
            f"{n!r} is clearly significant for {called(e)}" for e, n in missed
        ),
        "moves": lambda moves: listing(
            f"step {m.step}: {m.action} {m.feature} ({m.equation})" for m in moves
        ),
    }
