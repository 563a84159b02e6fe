"""How a fit's two margins differ: by the effect of a treatment, and in their mean chances."""

from typing import Any

import pandas as pd

from .._common import EQUATIONS
from .._estimators.unwrap import fitted_model
from .._model.build import treatment_label
from .._present.summary import Section
from .analysis import Analysis
from .comparisons import compared_margins
from .effects import estimates
from .words import margin_words, percent, points, with_interval


def effect(analysis: Analysis) -> dict[str, Any] | None:
    """The treatment's row of `estimates`, if the model has one."""
    if analysis.model is None or (state := fitted_model(analysis.model)).treated is None:
        return None
    rows = estimates(analysis.model, analysis.robust)
    label = treatment_label(state.treated, state.margins.names)
    found = rows[(rows["equation"] == EQUATIONS[state.treated]) & (rows["term"] == label)]
    return found.iloc[0].to_dict() if len(found) else None


def sentences(analysis: Analysis) -> list[str]:
    if (found := effect(analysis)) is None:
        return []
    state = fitted_model(analysis.model)
    if not state.worst_convergence.converged:
        return [
            "The fit did not converge, so it gives no estimate of the treatment's effect that can be trusted."
        ]
    untreated, treated = map(analysis.place, compared_margins(analysis))
    verdict = f"Events come {'earlier' if found['coef'] > 0 else 'later'} with the treatment."
    said = [
        f"The {found['measure']} of the treated margin, {treated}, against {untreated} is "
        f"{with_interval(found['estimate'], found['lower'], found['upper'], found['p'])}.",
        verdict
        if found["p"] < 0.05
        else "The data do not show that the treatment changes the time to the event.",
    ]
    if sum(term.equation in EQUATIONS[:2] for term in state.design.terms) > 1:
        said.insert(
            1, "This holds where the terms that the margins do not share are 0 or at their reference level."
        )
    return said


def _quantity(analysis: Analysis) -> str:
    return "chance of the event before death" if analysis.margins.competing else "chance of no event"


def contrast_sentences(analysis: Analysis) -> list[str]:
    if "contrast" not in analysis.tables:
        return []
    a, b = map(analysis.place, compared_margins(analysis))
    end = min(analysis.model.follow_up_)
    return [
        f"Time {row.time:g} is past the follow-up, so the margins cannot be compared then."
        if pd.isna(row.difference)
        else f"At time {row.time:g}{', which is past the follow-up' if row.time > end else ''}, the "
        f"{_quantity(analysis)} is {percent(row.b, row.b_lower, row.b_upper)} for {b} and "
        f"{percent(row.a, row.a_lower, row.a_upper)} for {a}: a difference of "
        f"{points(row.difference, row.lower, row.upper, row.p)}."
        for row in analysis.tables["contrast"].itertuples()
    ]


def contrast_sections(analysis: Analysis) -> list[Section]:
    """The section of the risks follows, and says what holds for both."""
    if "contrast" not in analysis.tables:
        return []
    a, b = (margin_words(analysis.margins)[margin] for margin in compared_margins(analysis))
    table = analysis.tables["contrast"].dropna(subset="difference")[
        ["time", "b", "a", "difference", "lower", "upper", "p"]
    ]
    table = table.assign(time=[f"{time:g}" for time in table["time"]]).rename(columns={"a": a, "b": b})
    note = (
        f"Each margin's {_quantity(analysis)} is a mean over all subjects, with that margin's own covariates. The "
        f"difference is {b} less {a}, with a 95% interval."
    )
    heading = f"Standardised {'cumulative incidence' if analysis.margins.competing else 'survival'}"
    return [(heading, table), ("", note)] if len(table) else []
