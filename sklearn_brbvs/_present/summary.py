"""Summaries that print as text, and as HTML in a notebook."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._data.margins import Margins
from .labels import TITLES

Section = tuple[str, str | pd.DataFrame]

_P_VALUES = ("p", "p1", "p2", "q", "adjusted_p")


class _Warnings(NamedTuple):
    heading: str
    body: str


def warning_sections(notes: Sequence[str]) -> list[Section]:
    return [_Warnings("Warnings", "\n".join(notes))] if notes else []


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A titled list of sections, each a heading with a text or a table."""

    title: str
    sections: Sequence[Section]
    about: Margins = field(default=Margins(), kw_only=True)

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        if self.about.names and self.about.single:
            parts.append(_wrapped(f"The outcome is {self.about.names[0]!r}."))
        elif self.about.names:
            parts.append(_wrapped("Margin 1 is {!r}, and margin 2 is {!r}.".format(*self.about.names)))
        for heading, body in self._shown(keep_keys=True):
            text = _table_text(body) if isinstance(body, pd.DataFrame) else _wrapped(body)
            parts.append(f"\n{heading}\n{'-' * len(heading)}\n{text}" if heading else text)
        return "\n".join(parts)

    def _shown(self, keep_keys: bool) -> Iterator[Section]:
        """The margins' names go beside keys such as "margin1", which a programmer needs, or in their place."""
        for heading, body in self.sections:
            if isinstance(body, pd.DataFrame) and "equation" in body:
                named = dict(zip(EQUATIONS, self.about.names or (), strict=False))
                if self.about.single:
                    body = body.drop(columns="equation")
                elif not keep_keys:
                    titles = {equation: title.lower() for equation, title in TITLES.items()} | named
                    body = body.assign(equation=[titles.get(e, e) for e in body["equation"]])
                elif body["equation"].isin(named).any():
                    body = body.assign(name=[named.get(equation, "") for equation in body["equation"]])
            yield heading, body

    def worded(self, wording: Callable[[str], str]) -> "Summary":
        """In the command's words, and without the warnings, which the command gives by themselves."""
        kept = (section for section in self.sections if not isinstance(section, _Warnings))
        sections = [(heading, wording(body) if isinstance(body, str) else body) for heading, body in kept]
        return Summary(self.title, sections, about=self.about)

    def _repr_html_(self) -> str:
        parts = [f"<h3>{escape(self.title)}</h3>"]
        for heading, body in self._shown(keep_keys=False):
            parts.append(f"<h4>{escape(heading)}</h4>" if heading else "")
            if isinstance(body, str):
                parts.append("<p>" + escape(body).replace("\n", "<br>") + "</p>")
                continue
            cells = [
                [
                    f'<{tag} style="text-align:{"right" if right else "left"}">{escape(text)}</{tag}>'
                    for text, tag in zip(column, ["th"] + ["td"] * len(body), strict=True)
                ]
                for column, right in _columns(body)
            ]
            rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
            parts.append(f'<div style="overflow-x:auto"><table>{rows}</table></div>')
        return f'<div class="brbvs-summary">{"".join(parts)}</div>'


def _wrapped(text: str) -> str:
    return "\n".join(
        fill(line, 110, break_long_words=False, break_on_hyphens=False) for line in text.split("\n")
    )


def p_text(p: float) -> str:
    return f"p = {_cell('p', p)}".replace("= <", "< ")


def _cell(name: str, value: object) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(str, value)) or "(none)"
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    if name in _P_VALUES:
        return f"{value:.4f}" if value >= 1e-3 else f"{value:.1e}" if value > 1e-300 else "<1e-300"
    if name == "df":
        return f"{value:.1f}"
    if name in ("z", "chi2", "edf", "ref_df", "log_likelihood", "aic", "bic", "criterion"):
        return f"{value:.2f}"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def _columns(table: pd.DataFrame) -> list[tuple[list[str], bool]]:
    """Each column's heading and cells as text, and whether it is aligned right."""
    return [
        ([str(name), *(_cell(str(name), value) for value in values.tolist())], values.dtype.kind in "fiu")
        for name, values in table.items()
    ]


def _table_text(table: pd.DataFrame) -> str:
    padded = [
        [(text.rjust if right else text.ljust)(max(map(len, column))) for text in column]
        for column, right in _columns(table)
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
