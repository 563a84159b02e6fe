"""The page around the analyses."""

import os
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from importlib import metadata, resources
from pathlib import Path

import pandas as pd

from .. import __version__
from .._files import write_atomically
from .._present.summary import Summary
from .analysis import Analysis
from .figures import Gallery
from .sections import analysis_html, title_of

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "formulaic", "matplotlib")
# The browser then runs no script and makes no request, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    path: str | os.PathLike[str],
    *analyses: Analysis,
    wording: Callable[[str], str] = str,
    command: str = "",
    files: Mapping[str, str] | None = None,
) -> None:
    """Write one self-contained page with a section for each analysis.

    `wording` rewords the warnings. `command` repeats the run, and `files` has each input's SHA-256 by its name.
    """
    labels, gallery, titles, sections = _labels(analyses), Gallery(), [], ""
    for n, (label, analysis) in enumerate(zip(labels, analyses, strict=True), 1):
        titles.append(escape(title_of(analysis) + f": {label}" * bool(label)))
        body = analysis_html(analysis, gallery, wording)
        if len(analyses) > 1:
            body = _with_labelled_headings(body, label)
        sections += f'<section id="analysis-{n}"><h2>{titles[-1]}</h2>\n{body}</section>\n'
    links = "".join(f'<li><a href="#analysis-{n}">{title}</a></li>' for n, title in enumerate(titles, 1))
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{"; ".join(titles)}</title>
<style>
{resources.files(__package__).joinpath("style.css").read_text("utf-8")}</style>
</head>
<body>
<header>
<h1>Analysis of paired event times</h1>
<p>Made by sklearn-brbvs {__version__} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC</p>
{f"<nav><ol>{links}</ol></nav>" if len(analyses) > 1 else ""}
</header>
<main>
{sections}
</main>
<footer>{_repetition(command, files or {})}</footer>
</body>
</html>
"""
    # A file's name may hold bytes that are not text.
    write_atomically(Path(path), page.encode("utf-8", "backslashreplace"))


def _labels(analyses: Sequence[Analysis]) -> list[str]:
    sources = [analysis.source for analysis in analyses]
    distinct = len(sources) == 1 or (all(sources) and len(set(sources)) == len(sources))
    return sources if distinct else [f"analysis {n}" for n in range(1, len(sources) + 1)]


def _with_labelled_headings(html: str, label: str) -> str:
    """So that a heading says which of a page's analyses it belongs to."""
    return re.sub("</h[34]>", lambda end: f" <small>({escape(label)})</small>{end[0]}", html)


def _repetition(command: str, files: Mapping[str, str]) -> str:
    html = "<h2>Repeating the run</h2>"
    if command:
        html += f"<p>This command made the report.</p><pre>{escape(command)}</pre>"
    for name, digest in files.items():
        html += f"<p>The data file {escape(name)} had this SHA-256 checksum.</p><pre>{digest}</pre>"
    rows = [("sklearn-brbvs", __version__), ("Python", platform.python_version())]
    rows += [(name, metadata.version(name)) for name in _LIBRARIES]
    return (
        html + Summary("Versions", [("", pd.DataFrame(rows, columns=["software", "version"]))])._repr_html_()
    )
