"""One analysis as HTML. All text passes through `escape` or through `Summary`, which escapes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .. import BRBVSSelector, CopulaSurvivalRegressor, LinkSelector, StepwiseCopulaSelector
from .._data.target import as_target, bounds, censoring_table
from .._data.target.normal_form import KIND_NAMES
from .._messages import is_repeat
from .._results.summary import Section, Summary
from ..plotting._style import TITLES
from . import figures

_TITLES = {
    BRBVSSelector: "Variable selection",
    StepwiseCopulaSelector: "Stepwise variable selection",
    LinkSelector: "Choice of links and copula",
    CopulaSurvivalRegressor: "Model fit",
    pd.DataFrame: "Association scan",
}
_TOP_FEATURES = 20
_CAUTION = (
    "This model was chosen on the same data. Its standard errors, intervals and p-values ignore that "
    "choice, so they overstate the evidence."
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """One result, with the data and settings that gave it."""

    result: Any  # a fitted selector or regressor, or the frame from `association_scan`
    X: Any
    y: Any
    settings: Mapping[str, object] = field(default_factory=dict)  # "robust" asks for sandwich standard errors
    warnings: Sequence[str] = ()  # all that reading and fitting warned of
    source: str = ""  # where the data came from, such as a file's name
    sample: Mapping[str, Any] = field(default_factory=dict)  # the fit's sample_weight and cluster
    check: Summary | None = None


def title_of(analysis: Analysis) -> str:
    return _TITLES[type(analysis.result)]


def analysis_html(analysis: Analysis, gallery: figures.Gallery, wording: Callable[[str], str]) -> str:
    result, X, y = analysis.result, analysis.X, as_target(analysis.y)
    robust = bool(analysis.settings.get("robust"))
    if isinstance(result, pd.DataFrame):
        summaries, body = [], _scan_summary(result)._repr_html_() + figures.of_scan(gallery, result, X)
    elif isinstance(result, CopulaSurvivalRegressor):
        summaries = [result.summary(robust)]
        body = _tables(summaries[0]) + figures.of_model(gallery, result, X, y, robust, analysis.sample)
    else:
        summaries = [result.summary()]
        body = _tables(summaries[0]) + figures.of_selection(gallery, result)
        if hasattr(result, "estimator_"):
            summaries.append(result.estimator_.summary(robust))
            refit = Summary("Refitted model", [("", _CAUTION), *summaries[1].sections])
            body += _tables(refit) + figures.of_model(gallery, result, X, y, robust, analysis.sample)
    if analysis.check is not None:
        body += analysis.check.worded(wording)._repr_html_()
    data, settings = _data_summary(analysis, y)._repr_html_(), _settings_summary(analysis)._repr_html_()
    outcome = "<br>".join(map(escape, _outcome(result)))
    return (
        f'<p class="outcome">{outcome}</p>\n{_warnings(analysis.warnings, summaries, wording)}\n'
        f'<div class="columns">{data}{settings}</div>\n{body}'
    )


def _outcome(result: Any) -> list[str]:
    """The result in a few lines."""
    if isinstance(result, pd.DataFrame):
        n_tests = int(result["p"].notna().sum())
        strict, loose = int((result["p"] < 0.05 / max(n_tests, 1)).sum()), int((result["q"] < 0.05).sum())
        return [
            f"Features tested: {n_tests:,}",
            f"Significant at 5% after Bonferroni's correction: {strict:,}",
            f"Significant at a false discovery rate of 5%: {loose:,}",
        ]
    if isinstance(result, LinkSelector | CopulaSurvivalRegressor):
        return [f"Copula {result.copula_}, with margins {result.margins_[0]} and {result.margins_[1]}."]
    # The marginal strategy does not look at the dependence, which is not the same as finding nothing.
    searched = result.frequencies_.columns if isinstance(result, BRBVSSelector) else result.selected_
    return [f"{TITLES[e]}: {', '.join(result.selected_[e]) or 'no feature selected'}" for e in searched]


def _tables(summary: Summary) -> str:
    """A summary without the sections that the page shows elsewhere."""
    kept = [section for section in summary.sections if section[0] not in ("Warnings", "Refitted model")]
    return Summary(summary.title, kept)._repr_html_()


def _warnings(given: Sequence[str], summaries: Sequence[Summary], wording: Callable[[str], str]) -> str:
    messages = list(dict.fromkeys(map(str, given)))
    for heading, text in (section for summary in summaries for section in summary.sections):
        if heading == "Warnings":
            lines = [line for line in wording(text).split("\n") if not is_repeat(line, given)]
            messages += [line for line in lines if not any(line in known for known in messages)]
    if not messages:
        return '<p class="note">There were no warnings.</p>'
    items = "".join(f"<li>{escape(message)}</li>" for message in messages)
    return f'<div class="warnings"><h3>Warnings</h3><ul>{items}</ul></div>'


def _data_summary(analysis: Analysis, y: Any) -> Summary:
    source = f"Source: {analysis.source}\n" if analysis.source else ""
    size = f"Subjects: {len(y):,}. Columns besides the times: {np.shape(analysis.X)[1]:,}."
    margins = [bounds(y, margin) for margin in (1, 2)]
    events = [int(np.isfinite(upper).sum()) for _, upper, _ in margins]
    text = f"{source}{size}\nEvents: {events[0]:,} in margin 1 and {events[1]:,} in margin 2."
    if n_late := int(((margins[0][2] > 0) | (margins[1][2] > 0)).sum()):
        text += f"\nSubjects with delayed entry: {n_late:,}."
    counts = censoring_table(y).rename(index=KIND_NAMES, columns=KIND_NAMES).rename_axis("").reset_index()
    return Summary("Data", [("", text), ("Subjects by censoring: margin 1 down, margin 2 across", counts)])


def _settings_summary(analysis: Analysis) -> Summary:
    def text(value: object) -> str:
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    rows = {str(name): text(value) for name, value in analysis.settings.items()}
    rows["seed"] = str(getattr(analysis.result, "seed_", "none needed"))
    return Summary("Settings", [("", pd.DataFrame(rows.items(), columns=["setting", "value"]))])


def _scan_summary(results: pd.DataFrame) -> Summary:
    about, untested = results.attrs, int(results["p"].isna().sum())
    text = (
        f"Copula {about['copula']}; margins {about['margins'][0]} and {about['margins'][1]}; "
        f"genomic inflation factor {about['inflation']:.3f}\n"
        f"Features with no test: {untested:,}. With too few carriers to trust their tests: "
        f"{int(results['few_carriers'].sum()):,}.\nA positive coefficient means an earlier event."
    )
    top = results.dropna(subset="p").nlargest(_TOP_FEATURES, "neg_log10_p").drop(columns="neg_log10_p")
    top["few_carriers"] = np.where(top["few_carriers"], "yes", "no")
    sections: list[Section] = [("", text), (f"The {len(top)} smallest p-values", top.reset_index())]
    return Summary("Tests", sections)
