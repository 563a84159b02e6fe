"""The page around the analyses."""

import os
import platform
from collections.abc import Callable
from datetime import UTC, datetime
from html import escape
from importlib import metadata, resources
from pathlib import Path

import pandas as pd

from .. import __version__
from .._files import write_atomically
from .._results.summary import Summary
from .figures import Gallery
from .sections import Analysis, analysis_html, title_of

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "formulaic", "matplotlib")
# The browser then runs no script and makes no request, whatever the page holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    path: str | os.PathLike[str], *analyses: Analysis, wording: Callable[[str], str] = str
) -> None:
    """Write one self-contained page with a section for each analysis. `wording` rewords the warnings."""
    titles, gallery = [escape(title_of(analysis)) for analysis in analyses], Gallery()
    sections = "\n".join(
        f'<section id="analysis-{n}"><h2>{title}</h2>\n{analysis_html(analysis, gallery, wording)}</section>'
        for n, (title, analysis) in enumerate(zip(titles, analyses, strict=True), 1)
    )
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
<footer>{_versions()._repr_html_()}</footer>
</body>
</html>
"""
    # A file's name may hold bytes that are not text.
    write_atomically(Path(path), page.encode("utf-8", "backslashreplace"))


def _versions() -> Summary:
    rows = [("sklearn-brbvs", __version__), ("Python", platform.python_version())]
    rows += [(name, metadata.version(name)) for name in _LIBRARIES]
    return Summary("Versions", [("", pd.DataFrame(rows, columns=["software", "version"]))])
