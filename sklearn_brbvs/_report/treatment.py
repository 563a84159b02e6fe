"""How a fit's two margins differ: by the effect of a treatment, and in their mean survival."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._common import EQUATIONS
from .._estimators.unwrap import fitted_model
from .._model.build import treatment_label
from .._present.summary import Section
from .analysis import Analysis
from .effects import estimates
from .words import margin_words, p_words, with_interval


def effect(analysis: Analysis) -> dict[str, Any] | None:
    """The treatment's row of `estimates`, if the model has one."""
    if analysis.model is None or (state := fitted_model(analysis.model)).treated is None:
        return None
    rows = estimates(analysis.model, analysis.robust)
    label = treatment_label(state.treated, state.margins.names)
    found = rows[(rows["equation"] == EQUATIONS[state.treated]) & (rows["term"] == label)]
    return found.iloc[0].to_dict() if len(found) else None


def _compared(analysis: Analysis) -> tuple[int, int]:
    """The margins, from 0, of which the first is subtracted."""
    return (1, 0) if fitted_model(analysis.model).treated == 0 else (0, 1)


def contrast(analysis: Analysis, times: Sequence[float]) -> pd.DataFrame:
    """Treated less untreated, or else margin 2 less margin 1."""
    a, b = _compared(analysis)
    table = analysis.model.contrast(
        analysis.X, analysis.X, times=times, margin=(a + 1, b + 1), **analysis.sample
    )
    return table.assign(margin_a=a + 1, margin_b=b + 1)


def sentences(analysis: Analysis) -> list[str]:
    if (found := effect(analysis)) is None:
        return []
    state = fitted_model(analysis.model)
    if not state.convergence.converged:
        return [
            "The fit did not converge, so it gives no estimate of the treatment's effect that can be trusted."
        ]
    untreated, treated = map(analysis.place, _compared(analysis))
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


def contrast_sentences(analysis: Analysis) -> list[str]:
    if analysis.contrast is None:
        return []
    a, b = map(analysis.place, _compared(analysis))
    end = min(analysis.model.follow_up_)
    return [
        f"Time {row.time:g} is past the follow-up, so the margins cannot be compared then."
        if pd.isna(row.difference)
        else f"At time {row.time:g}{', which is past the follow-up' if row.time > end else ''}, the "
        f"chance of no event is {row.b:.1%} for {b} and {row.a:.1%} for {a}: a difference of "
        f"{100 * row.difference:.1f} percentage points (95% CI {100 * row.lower:.1f} to {100 * row.upper:.1f}"
        f"{'' if pd.isna(row.p) else f'; {p_words(row.p)}'})."
        for row in analysis.contrast.itertuples()
    ]


def contrast_sections(analysis: Analysis) -> list[Section]:
    if analysis.contrast is None:
        return []
    a, b = (margin_words(analysis.margins)[margin] for margin in _compared(analysis))
    unseen = analysis.contrast["difference"].isna()
    table = analysis.contrast.loc[~unseen, ["time", "b", "a", "difference", "lower", "upper", "p"]]
    table = table.assign(time=[f"{time:g}" for time in table["time"]]).rename(columns={"a": a, "b": b})
    note = (
        f"Each margin's chance of no event is a mean over all subjects, with that margin's own covariates. The "
        f"difference is {b} less {a}, with a 95% interval."
    )
    if analysis.robust and not fitted_model(analysis.model).is_robust(False):
        note += " It is model-based: for a robust one, use --covariance robust."
    times = ", ".join(f"{time:g}" for time in analysis.contrast["time"][unseen])
    left_out = f" Times past the follow-up are left out: {times}." if times else ""
    if table.empty:
        return [("Standardised survival", left_out.strip())]
    return [("Standardised survival", table), ("", note + left_out)]
