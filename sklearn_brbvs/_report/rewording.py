"""The estimators' summaries as a report shows them: margins by their names, and terms in words."""

import re
from collections.abc import Iterable, Iterator

import pandas as pd

from .._common import EQUATIONS
from .._data.margins import Margins
from .._estimators.unwrap import fitted_model
from .._present.labels import place, whole_term_labels
from .._present.summary import Section
from .analysis import Analysis


def named(text: str, margins: Margins) -> str:
    """Summaries and warnings count the margins, as Python's users need."""
    if not margins.names or margins.single:
        return text
    return re.sub(
        r"(?<![\w'])[Mm]argin ([12])(?![\w'])", lambda found: place(f"margin{found[1]}", margins), text
    )


def reworded(sections: Iterable[Section], analysis: Analysis) -> Iterator[Section]:
    margins = analysis.margins
    names = dict(zip(EQUATIONS, margins.names or (), strict=False))
    terms = {} if analysis.model is None else whole_term_labels(fitted_model(analysis.model))
    for heading, body in sections:
        if isinstance(body, pd.DataFrame):
            if "term" in body:
                body = body.assign(term=[terms.get(term, term) for term in body["term"]])
            if "rows" in body:
                body = body.assign(rows=[_group_words(str(group), terms) for group in body["rows"]])
            if "equation" in body and len(names) == 2:  # a stepwise move may be in several
                body = body.assign(equation=[_each_named(cell, names) for cell in body["equation"]])
            yield heading, body.rename(columns=names)
        else:
            yield heading, named(body, margins)


def _each_named(cell: object, names: dict[str, str]) -> object:
    if not isinstance(cell, str) or cell in names:
        return cell
    return re.sub(r"\bmargin[12]\b", lambda found: names[found[0]], cell)


def _group_words(group: str, terms: dict[str, str]) -> str:
    """Of the rows that have one level of a term."""
    term = max((term for term in terms if group.startswith(f"{term}=")), key=len, default="")
    return terms.get(term, "") + group.removeprefix(term)
