"""The tables of a model, of a scan, of the data and of the settings."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._data.margins import Margins
from .._data.target import as_target, bounds, censoring_table
from .._data.target.normal_form import KIND_NAMES
from .._estimators.unwrap import fitted_model
from .._present.labels import TermLabel, term_labels
from .._present.summary import Section, Summary
from .analysis import Analysis
from .words import count, margin_words, place

_TOP_FEATURES = 20
# A table of coefficients shows its equation only in the first words of its heading.
_EQUATION_OF = {
    "Shared by": "shared",
    "Margin 1": "margin1",
    "Margin 2": "margin2",
    "Dependence": "dependence",
}


def model_tables(model: Any, robust: bool) -> Summary:
    """The model's summary, with a test of each whole term if some term has several columns."""
    summary, design = model.summary(robust), fitted_model(model).design
    if not design.varying and all(len(term.columns) == 1 for term in design.terms):
        return summary
    sections, terms = list(summary.sections), model.term_table(robust)
    at = next(n for n, (heading, _) in enumerate(sections) if heading.startswith("Smooth terms"))
    sections.insert(at, ("Tests of whole terms", terms.assign(df=[f"{df:.3g}" for df in terms["df"]])))
    return replace(summary, sections=sections)


def for_the_page(
    sections: Iterable[Section], analysis: Analysis, wording: Callable[[str], str]
) -> Iterator[Section]:
    """With the margins' names, no heading twice, and none of what the findings say already."""
    names, seen = analysis.margin_names, set()
    named = dict(zip(EQUATIONS, margin_words(names), strict=False)) | {"shared": "both margins"}
    labels = {} if analysis.model is None else term_labels(fitted_model(analysis.model))
    for heading, body in sections:
        equation = _EQUATION_OF.get(" ".join(heading.split()[:2]))
        if equation and isinstance(body, pd.DataFrame) and "term" in body:
            body = body.assign(
                term=[_readable(labels.get((equation, term))) or term for term in body["term"]]
            )
        if heading in ("Warnings", "Refitted model"):
            continue
        if isinstance(body, str):
            body = wording(body)
        elif "equation" in body:
            body = body.assign(equation=[named.get(equation, equation) for equation in body["equation"]])
        if names and (margin := re.match(r"Margin ([12])\b", heading)):
            heading += f": {names[int(margin[1]) - 1]}"
        yield "" if heading in seen else heading, body
        seen.add(heading)


def _readable(label: TermLabel | None) -> str | None:
    if label is None:
        return None
    variable, level, reference = label
    return variable + f": {level}" * bool(level) + f" vs {reference}" * (reference is not None)


def data_sections(analysis: Analysis) -> list[Section]:
    y, names, origin = as_target(analysis.y), analysis.margin_names, Margins.of(as_target(analysis.y))
    text = f"The data come from {analysis.source}. " * bool(analysis.source)
    text += f"There are {count(np.shape(analysis.X)[1], 'column')} besides the times."
    if names:
        text += f" Margin 1 is {place('margin1', names)}, and margin 2 is {place('margin2', names)}."
    if origin.names and origin.names != names and " = " in origin.names[0]:
        text += " In the file, their rows have {} and {}.".format(*origin.names)
    if n_late := int(((bounds(y, 1)[2] > 0) | (bounds(y, 2)[2] > 0)).sum()):
        text += f" Subjects with delayed entry: {n_late:,}."
    counts = censoring_table(y).rename(index=KIND_NAMES, columns=KIND_NAMES).rename_axis("").reset_index()
    return [("", text), ("Subjects by censoring: {} down, {} across".format(*margin_words(names)), counts)]


def settings_table(analysis: Analysis) -> pd.DataFrame:
    def text(value: object) -> str:
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    rows = {str(name): text(value) for name, value in analysis.settings.items() if value is not None}
    rows.pop("random_state", None)
    rows["seed"] = (
        "none needed" if analysis.is_scan else str(getattr(analysis.result, "seed_", "none needed"))
    )
    return pd.DataFrame(rows.items(), columns=["setting", "value"])


def scan_sections(analysis: Analysis) -> list[Section]:
    results, names = analysis.result, analysis.margin_names
    text = (
        f"Features with no test: {int(results['p'].isna().sum()):,}. With too few carriers to trust their tests: "
        f"{int(results['few_carriers'].sum()):,}. A positive coefficient means an earlier event."
    )
    if "coef1" in results:
        text += (
            f" The columns that end in 1 are for {place('margin1', names)}, and those in 2 for "
            f"{place('margin2', names)}."
        )
    top = results.dropna(subset="p").nlargest(_TOP_FEATURES, "neg_log10_p").drop(columns="neg_log10_p")
    top["few_carriers"] = np.where(top["few_carriers"], "yes", "no")
    return [("", text), (f"The {len(top)} smallest p-values", top.reset_index())]
