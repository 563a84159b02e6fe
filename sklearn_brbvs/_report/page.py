"""The page. All text passes through `escape` or through `Summary`, which escapes it."""

import os
import platform
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from html import escape
from importlib import metadata, resources
from itertools import chain
from pathlib import Path

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .. import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector, __version__
from .._estimators.unwrap import fitted_model
from .._files import write_atomically
from .._present.model_summary import model_summary
from .._present.summary import Section, Summary
from . import figures, risks, tables
from .analysis import Analysis
from .findings import caution, findings
from .methods import methods
from .rewording import named, reworded

_TITLES = {
    BRBVSSelector: "Variable selection",
    StepwiseCopulaSelector: "Stepwise variable selection",
    CopulaSurvivalRegressor: "Model fit",
    pd.DataFrame: "Association scan",
}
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

    `wording` turns parameters into flags. `command` repeats the run, and `files` has each input's SHA-256 by name.
    """
    labels, gallery, titles, sections = _labels(analyses), figures.Gallery(), [], ""
    for n, (label, analysis) in enumerate(zip(labels, analyses, strict=True), 1):
        titles.append(escape(": ".join(filter(None, [_title(analysis), label]))))
        body = "\n".join(_parts(analysis, gallery, wording))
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
<h1>Analysis of {"" if all(analysis.margins.single for analysis in analyses) else "paired "}event times</h1>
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


def _title(analysis: Analysis) -> str:
    if isinstance(analysis.result, LinkSelector):
        return "Choice of link" if analysis.margins.single else "Choice of links and copula"
    return _TITLES[type(analysis.result)]


def _parts(analysis: Analysis, gallery: figures.Gallery, wording: Callable[[str], str]) -> Iterator[str]:
    result, with_names = analysis.result, partial(named, margins=analysis.margins)

    def section(title: str, sections: Sequence[Section], *plates: Iterable[figures.Plate]) -> str:
        html = Summary(title, sections, about=analysis.margins).worded(wording)._repr_html_()
        return html + "".join(gallery.figure(*plate, with_names) for plate in chain(*plates))

    def said(sections: Sequence[Section]) -> list[Section]:
        return list(reworded(Summary("", sections).worded(wording).sections, analysis))

    yield "<h3>Findings</h3>"
    if warnings := sorted(analysis.warnings, key=lambda warning: not isinstance(warning, ConvergenceWarning)):
        texts = dict.fromkeys(with_names(str(warning)) for warning in warnings)
        yield f'<div class="warnings"><h4>Warnings</h4>{_list(texts)}</div>'
    yield f'<div class="findings">{_list(findings(analysis))}</div>'
    if not warnings:
        yield '<p class="note">There were no warnings.</p>'

    yield section("The data", tables.data_sections(analysis), figures.of_data(analysis))
    if analysis.is_scan:
        yield section("The tests", tables.scan_sections(analysis), figures.of_scan(analysis))
    elif result is not analysis.model:
        yield section("The search", said(result.summary().sections), figures.of_selection(analysis))
    if analysis.model is not None:
        state = fitted_model(analysis.model)
        opening, *rest = model_summary(state, analysis.robust, whole_terms=True, readable=True).sections
        # The summary itself says if it allows for a selection.
        cautions = [("", text) for text in caution(analysis) if state.selection is None]
        sections = [*cautions, opening, *rest]
        if analysis.tables:
            yield section(
                "Risks and comparisons", list(risks.sections(analysis)), figures.of_groups(analysis)
            )
        yield section(
            "The model", said(sections), figures.of_effects(analysis), figures.of_predictions(analysis)
        )
        untested = "" if state.shrunk else "These figures compare the model with its data. "
        untested += "For tests of its assumptions, add --check."
        checks = analysis.check.sections if analysis.check else [("", untested)]
        yield section("Checks of the model", said(checks), figures.of_checks(analysis))
    yield f'<h3>Methods</h3><p class="methods">{escape(methods(analysis))}</p>'
    settings = section("Settings", [("", tables.settings_table(analysis))])
    yield f"<details><summary>Show every setting</summary>{settings}</details>"


def _list(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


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
    versions = pd.DataFrame(rows, columns=["software", "version"])
    return html + Summary("Versions", [("", versions)])._repr_html_()
