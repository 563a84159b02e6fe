"""A model's clear effects in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._design.design import Term
from .._estimators.unwrap import fitted_model
from .._inference.fitted import FittedModel
from .._model.build import treatment_label
from .._present.labels import place, sentence, term_labels, term_words
from .words import count, joined, p_words, with_interval, within

_MOST_TOLD = 12


def estimates(model: Any, robust: bool) -> pd.DataFrame:
    """Each coefficient as it is best reported: as a ratio where its link has one."""
    state, keys = fitted_model(model), ["equation", "term"]
    table = model.coef_table(robust).merge(model.ratio_table(robust)[[*keys, "measure"]], how="left", on=keys)
    is_ratio = table["measure"].notna()
    probit = [f"{state.kind_of_effect(e)}probit coefficient" for e in table["equation"]]
    table["measure"] = np.where(is_ratio, table["measure"], probit)
    with np.errstate(over="ignore"):
        for name, source in (("estimate", "coef"), ("lower", "lower"), ("upper", "upper")):
            table[name] = np.where(is_ratio, np.exp(table[source]), table[source])
    return table[[*keys, "measure", "estimate", "lower", "upper", "p", "coef"]]


def sentences(model: Any, robust: bool) -> Iterator[str]:
    """One for each term whose test as a whole has p below 0.05, and then one that names the others."""
    state, rows = fitted_model(model), estimates(model, robust)
    p_values, terms = model.term_table(robust).set_index(["equation", "term"])["p"], covariate_terms(state)
    tests = {term: p_values[term.equation, label] for term, label in terms.items()}
    # Beside an interaction, a term's own test holds only where the other column is 0.
    entangled = [term for term in terms if any(_overlap(term, other) for other in terms)]
    clear = [term for term in terms if term not in entangled and tests[term] < 0.05]
    told = sorted(clear, key=tests.__getitem__)[:_MOST_TOLD]
    yield from (_told(state, term, tests[term], rows) for term in clear if term in told)
    if len(clear) > len(told):
        yield f"The tables have {count(len(clear) - len(told), 'more term')} with p below 0.05."
    if entangled:
        crossed = [term for term in entangled if len(term.recipe.products[0]) > 1][:_MOST_TOLD]
        yield (
            f"Some terms share a column, and must be read together in the tables: {_listed(state, entangled)}."
        ) + "".join(
            f" The interaction {term_words(term)}{within(term.equation, state.margins)} has {p_words(tests[term])}."
            for term in crossed
        )
    if unclear := [term for term in terms if term not in entangled and tests[term] >= 0.05]:
        yield f"These have no clear effect, as p is 0.05 or more: {_listed(state, unclear)}."


def covariate_terms(state: FittedModel) -> dict[Term, str]:
    """All but the treatment's, each as `term_table` calls it."""
    treatment = None if state.treated is None else treatment_label(state.treated, state.margins.names)
    changing = _changing(state)
    return {
        t: f"tv({t.label})" if t in changing else t.label for t in state.design.terms if t.label != treatment
    }


def _changing(state: FittedModel) -> set[Term]:
    return {state.design.terms[change.number] for change in state.design.time_varying}


def _overlap(term: Term, other: Term) -> bool:
    equations = {term.equation, other.equation}
    together = len(equations) == 1 or ("shared" in equations and "dependence" not in equations)
    return other is not term and together and not set(term.inputs).isdisjoint(other.inputs)


def _listed(state: FittedModel, terms: list[Term]) -> str:
    return "; ".join(
        f"{joined(names, 10)}{within(equation, state.margins)}"
        for equation in ("shared", *EQUATIONS)
        if (names := [term_words(term) for term in terms if term.equation == equation])
    )


def _told(state: FittedModel, term: Term, p: float, rows: pd.DataFrame) -> str:
    where, name = (
        "" if state.margins.single else f"in {place(term.equation, state.margins)}, ",
        term_words(term),
    )
    if term.equation == "dependence":
        return f"The strength of the dependence varies with {name} ({p_words(p)})."
    if reason := _without_one_ratio(state, term):
        effect = f"a {kind}effect" if (kind := state.kind_of_effect(term.equation)) else "an effect"
        return f"{sentence(where)}{name} has {effect} ({p_words(p)}). {reason}"
    own = rows[(rows["equation"] == term.equation) & rows["term"].isin(term.columns)]
    first, labels = own.iloc[0], term_labels(state)
    _, level, reference = labels[term.equation, first["term"]]
    if len(own) > 1:
        sizes = (
            f"{with_interval(row.estimate, row.lower, row.upper)} for level {labels[term.equation, row.term][1]}"
            for row in own.itertuples()
        )
        return sentence(
            f"{where}the levels of {name} differ ({p_words(p)}). Against level {reference}, the {first['measure']} "
            f"is {joined(sizes, 8)}. Above {int('ratio' in first['measure'])}, events come earlier."
        )
    opening = sentence(f"{where}events come {'earlier' if first['coef'] > 0 else 'later'}")
    size = f"the {first['measure']} is {with_interval(*first[['estimate', 'lower', 'upper', 'p']])}"
    if reference is None:
        return f"{opening} with higher values of {name}: for each unit, {size}."
    return f"{opening} when {name} is {level} than when it is {reference}: {size}."


def _without_one_ratio(state: FittedModel, term: Term) -> str:
    """Why the term's coefficients cannot be read one at a time, if they cannot."""
    if term in _changing(state):
        return "It may change with time, so no one ratio describes it: see the figure of effects over time."
    if term.penalty is not None:
        return "It is a curve: see the figure of smooth effects."
    label = term_labels(state).get((term.equation, term.columns[0]))
    if label is None or len(term.recipe.products[0]) > 1 or (label[1] and label[2] is None):
        return "It is no simple slope or comparison of levels: see the tables."
    return ""
