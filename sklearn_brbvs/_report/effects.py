"""A model's clear effects in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._design.design import Term
from .._estimators.unwrap import fitted_model
from .._model.build import treatment_label
from .._results.fitted import FittedModel
from .words import joined, p_words, place, with_interval

_MOST_TOLD = 12


def estimates(model: Any, robust: bool) -> pd.DataFrame:
    """Each coefficient as it is best reported: as a ratio where its link has one."""
    state, keys = fitted_model(model), ["equation", "term"]
    table = model.coef_table(robust).merge(model.ratio_table(robust)[[*keys, "measure"]], how="left", on=keys)
    is_ratio = table["measure"].notna()
    net = table["equation"].map({"margin1": state.is_net(0), "margin2": state.is_net(1)}).eq(True)
    net |= (table["equation"] == "shared") & (state.is_net(0) or state.is_net(1))
    table["measure"] = np.where(
        is_ratio, table["measure"], np.where(net, "net probit coefficient", "probit coefficient")
    )
    with np.errstate(over="ignore"):
        for name, source in (("estimate", "coef"), ("lower", "lower"), ("upper", "upper")):
            table[name] = np.where(is_ratio, np.exp(table[source]), table[source])
    return table[[*keys, "measure", "estimate", "lower", "upper", "p", "coef"]]


def sentences(model: Any, robust: bool) -> list[str]:
    """One for each term whose test as a whole has p below 0.05, and one that names the others."""
    state, rows = fitted_model(model), estimates(model, robust)
    treatment = None if state.treated is None else treatment_label(state.treated, state.margin_names)
    changing = {state.design.terms[change.number] for change in state.design.varying}
    p_values = model.term_table(robust).set_index(["equation", "term"])["p"]
    tests = {
        term: p_values[term.equation, f"tv({term.label})" if term in changing else term.label]
        for term in state.design.terms
        if term.label != treatment
    }
    clear = [term for term in tests if tests[term] < 0.05]
    told = sorted(clear, key=tests.__getitem__)[:_MOST_TOLD]
    said = [
        " ".join(_told(state, term, tests[term], rows, term in changing)) for term in clear if term in told
    ]
    if len(clear) > len(told):
        said.append(f"Another {len(clear) - len(told):,} terms have p below 0.05, and are in the tables.")
    unclear = [
        f"{joined(labels, 10)} in {place(equation, state.margin_names)}"
        for equation in ("shared", *EQUATIONS)
        if (labels := [term.label for term in tests if term.equation == equation and term not in clear])
    ]
    if unclear:
        said.append(f"No clear effect (p is 0.05 or more) was found for {'; or for '.join(unclear)}.")
    return said


def _told(state: FittedModel, term: Term, p: float, rows: pd.DataFrame, changing: bool) -> Iterator[str]:
    where = place(term.equation, state.margin_names)
    if term.equation == "dependence":
        yield f"The strength of the dependence varies with {term.label} ({p_words(p)})."
        return
    if reason := _without_one_ratio(state, term, changing):
        net = any(state.is_net(v) and term.equation in ("shared", EQUATIONS[v]) for v in (0, 1))
        yield f"In {where}, {term.label} has a{' net' if net else 'n'} effect ({p_words(p)}). {reason}"
        return
    own = rows[(rows["equation"] == term.equation) & rows["term"].isin(term.columns)]
    levels = term.recipe.products[0][0].levels
    if len(own) > 1:
        yield f"In {where}, the levels of {term.label} differ ({p_words(p)})."
        own = own[own["p"] < 0.05].head(_MOST_TOLD)
    for row in own.itertuples():
        when = "earlier" if row.coef > 0 else "later"
        size = f"{row.measure} {with_interval(row.estimate, row.lower, row.upper, row.p)}"
        opening = f"In {where}, events" if len(term.columns) == 1 else "Events"
        if levels is None:
            yield f"{opening} come {when} with a higher {term.label}: {size} for each unit."
        else:
            level, reference = _levels_compared(term, row.term)
            yield f"{opening} come {when} when {term.label} is {level} than when it is {reference}: {size}."


def _without_one_ratio(state: FittedModel, term: Term, changing: bool) -> str:
    """Why the term's coefficients cannot be read one at a time, if they cannot."""
    if changing:
        return "It may change with time, so no one ratio describes it: see the figure of effects over time."
    if term.penalty is not None:
        return "It is a curve: see the figure of smooth effects."
    (piece, *crossed), *others = term.recipe.products
    entangled = any(
        other is not term
        and other.equation != "dependence"
        and (other.equation == term.equation or "shared" in (other.equation, term.equation))
        and set(other.inputs) & set(term.inputs)
        for other in state.design.terms
    )
    if crossed or others or entangled:
        return "It is an interaction, or shares a column with another term, so read those together in the tables."
    if not (len(term.columns) == 1 if piece.levels is None else _has_reference(term)):
        return "Its columns must be read together, in the tables."
    return ""


def _has_reference(term: Term) -> bool:
    """Whether each level but one has a column of its own, and none was dropped."""
    coding = term.recipe.products[0][0].coding
    assert coding is not None
    kept = coding[:, list(term.recipe.keep)]
    return np.array_equal(kept[kept.any(axis=1)], np.eye(len(coding) - 1))


def _levels_compared(term: Term, column: str) -> tuple[Any, Any]:
    piece = term.recipe.products[0][0]
    assert piece.coding is not None and piece.levels is not None
    kept = piece.coding[:, list(term.recipe.keep)]
    return piece.levels[kept[:, term.columns.index(column)].argmax()], piece.levels[kept.any(axis=1).argmin()]
