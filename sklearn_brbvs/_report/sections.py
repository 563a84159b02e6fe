"""One analysis as HTML. All text passes through `escape` or through `Summary`, which escapes it."""

from collections.abc import Callable, Iterable, Iterator
from html import escape

import pandas as pd

from .. import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector
from .._present.summary import Section, Summary
from . import figures, tables, treatment
from .analysis import Analysis
from .findings import IGNORES_SELECTION, findings, warnings_of
from .methods import methods

_TITLES = {
    BRBVSSelector: "Variable selection",
    StepwiseCopulaSelector: "Stepwise variable selection",
    LinkSelector: "Choice of links and copula",
    CopulaSurvivalRegressor: "Model fit",
    pd.DataFrame: "Association scan",
}


def title_of(analysis: Analysis) -> str:
    return _TITLES[type(analysis.result)]


def analysis_html(analysis: Analysis, gallery: figures.Gallery, wording: Callable[[str], str]) -> str:
    return "\n".join(_parts(analysis, gallery, wording))


def _parts(analysis: Analysis, gallery: figures.Gallery, wording: Callable[[str], str]) -> Iterator[str]:
    result = analysis.result

    def section(title: str, sections: Iterable[Section]) -> str:
        return Summary(title, list(tables.for_the_page(sections, analysis, wording)))._repr_html_()

    yield "<h3>Findings</h3>"
    if warnings := warnings_of(analysis, wording):
        yield f'<div class="warnings"><h4>Warnings</h4>{_list(warnings)}</div>'
    yield f'<div class="findings">{_list(findings(analysis))}</div>'
    if not warnings:
        yield '<p class="note">There were no warnings.</p>'

    yield section("The data", tables.data_sections(analysis))
    yield figures.of_data(gallery, analysis)
    if analysis.is_scan:
        yield section("The tests", tables.scan_sections(analysis))
        yield figures.of_scan(gallery, result, analysis.X)
    elif result is not analysis.model:
        yield section("The search", result.summary().sections)
        yield figures.of_selection(gallery, result)
    if analysis.model is not None:
        opening, *rest = tables.model_tables(analysis.model, analysis.robust).sections
        caution = [("", IGNORES_SELECTION)] * (result is not analysis.model)
        yield section("The model", [*caution, opening, *treatment.contrast_sections(analysis), *rest])
        yield figures.of_model(gallery, analysis)
        untested = [
            ("", "These figures compare the model with its data. For tests of its assumptions, add --check.")
        ]
        yield section("Checks of the model", analysis.check.sections if analysis.check else untested)
        yield figures.of_checks(gallery, analysis)
    yield f'<h3>Methods</h3><p class="methods">{escape(methods(analysis))}</p>'
    settings = Summary("Settings", [("", tables.settings_table(analysis))])._repr_html_()
    yield f"<details><summary>Show every setting</summary>{settings}</details>"


def _list(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"
