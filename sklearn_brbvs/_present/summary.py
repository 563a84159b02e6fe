"""Summaries that print as text, and as HTML in a notebook."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from .._common import EQUATIONS

Section = tuple[str, str | pd.DataFrame]

_P_VALUES = ("p", "p1", "p2", "q", "adjusted_p")


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A titled list of sections, each a heading with a text or a table."""

    title: str
    sections: Sequence[Section]
    margin_names: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{'=' * len(self.title)}"]
        for heading, name, body in self._named_sections():
            text = _table_text(body) if isinstance(body, pd.DataFrame) else _wrapped(body)
            parts.append(f"\n{heading}{name}\n{'-' * len(heading)}\n{text}" if heading else text)
        return "\n".join(parts)

    def _named_sections(self) -> Iterator[tuple[str, str, str | pd.DataFrame]]:
        """Each heading, what follows it if it is a margin's, and the body."""
        names = self.margin_names
        if names is not None:
            yield "", "", f"Margin 1 is {names[0]!r}, and margin 2 is {names[1]!r}."
        for heading, body in self.sections:
            margin = re.match(r"Margin ([12])\b", heading)
            if names is not None and isinstance(body, pd.DataFrame) and "equation" in body:
                named = dict(zip(EQUATIONS, names, strict=False))
                column = [named.get(equation, "") for equation in body["equation"]]
                body = body.assign(name=column) if any(column) else body
            yield heading, f": {names[int(margin[1]) - 1]}" if names and margin else "", body

    def worded(self, wording: Callable[[str], str]) -> "Summary":
        """With its texts in the command's words."""
        sections = [(h, wording(body) if isinstance(body, str) else body) for h, body in self.sections]
        return Summary(self.title, sections, margin_names=self.margin_names)

    def _repr_html_(self) -> str:
        parts = [f"<h3>{escape(self.title)}</h3>"]
        for heading, name, body in self._named_sections():
            parts.append(f"<h4>{escape(heading + name)}</h4>" if heading else "")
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
