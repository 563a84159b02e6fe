"""What an analysis found, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import BRBVSSelector, LinkSelector, StepwiseCopulaSelector
from .._common import EQUATIONS, MARGINS
from .._estimators.unwrap import fitted_model
from .._inference.fitted import FittedModel
from .._present.catalogue import UNPAIRED
from .._present.labels import place
from .._present.tables import tau_table
from . import death, effects, risks, treatment
from .analysis import Analysis
from .methods import model_words
from .words import count, joined, p_words, with_interval


def caution(analysis: Analysis) -> list[str]:
    """What a reader must know of how the model was chosen or shrunk."""
    state = fitted_model(analysis.model)
    if state.shrunk is not None:
        return [
            f"The model shrinks {count(len(state.shrunk.means), 'coefficient')}, which serve prediction and are not "
            "tested. Judge its predictions on held-out subjects, since it has learnt much about these."
        ]
    if state.selection is not None:
        return [
            "The features were selected on the same data, and the estimates, intervals and p-values allow for that."
        ]
    if analysis.model is analysis.result:
        return []
    return ["The model was chosen on the same data, and its intervals and p-values ignore that choice."]


def findings(analysis: Analysis) -> Iterator[str]:
    model, result = analysis.model, analysis.result
    if model is not None and not model.convergence_.converged:
        yield "The fit did not converge, so none of its estimates is stated here, and those below must not be reported."
        model = None
    if analysis.check and analysis.check.failed:
        questions = joined(f'"{question}"' for question in analysis.check.failed)
        yield f"Read the checks before you report this model. It fails under {questions}"
    # Pairs from clusters have weights of their own, which the user did not give.
    weighted = (
        "weights" in analysis.settings if analysis.margins.unordered else "sample_weight" in analysis.sample
    )
    yield _size(analysis) + (" These counts ignore the weights." if weighted else "")
    yield from _deaths(analysis)
    if analysis.is_scan:
        yield from _scan(result)
    elif isinstance(result, LinkSelector):
        yield f"The best fit by {result.criterion.upper()} has {model_words(analysis)}."
    elif isinstance(result, BRBVSSelector | StepwiseCopulaSelector):
        yield from _selection(analysis)
    yield from death.effect_sentences(analysis)
    if model is None:
        return
    yield from caution(analysis)
    if said := treatment.sentences(analysis):
        yield " ".join(said)
    yield from risks.sentences(analysis)
    yield from effects.sentences(model, analysis.robust)
    state = fitted_model(model)
    if not state.margins.single:
        yield _dependence(state, analysis.robust)


def _size(analysis: Analysis) -> str:
    margins, n_rows, n_clusters = analysis.margins, len(analysis.outcomes), analysis.n_clusters or 0
    first, second = analysis.outcomes.events.sum(axis=1).tolist()
    if margins.pairs_in_clusters is not None and margins.pairs_in_clusters[1] <= 2:
        outcomes = analysis.outcomes
        members = int((outcomes.events | (outcomes.lower > 0)).sum())
        deaths = sum(int(outcomes.died_first(v).sum()) for v in MARGINS)
        return (
            f"The analysis has {count(members, 'member')} of {count(n_rows, 'pair')}, with "
            + count(first + second, "event")
            + (f" and {count(deaths, 'death')} before the event." if margins.competing else ".")
        )
    if margins.unordered:
        return (
            f"The analysis has {count(n_rows, 'pair')}, formed within {count(n_clusters, 'cluster')}. A member may "
            "be in several pairs."
        )
    who, events = count(n_rows, "subject"), count(first, "event")
    if margins.episodes:
        who = f"{count(n_clusters, 'subject')} in {n_rows:,} start-stop rows"
    elif n_clusters:
        who += f" in {count(n_clusters, 'cluster')}"
    if not margins.single:
        events += f" in {analysis.place(0)} and {second:,} in {analysis.place(1)}"
    return f"The analysis has {who}, with {events}."


def _deaths(analysis: Analysis) -> Iterator[str]:
    margins = analysis.margins
    first, second = (int(analysis.outcomes.died_first(v).sum()) for v in MARGINS)
    if margins.death is not None:
        yield (
            f"The event in {analysis.place(margins.death)} is death, and "
            f"{count(death.deaths_without_event(analysis.outcomes), 'subject')} died with no event seen in "
            f"{analysis.place(1 - margins.death)}."
        )
    elif margins.competing and margins.single:
        yield f"Death came before the event in {count(first, 'subject')}."
    elif margins.competing and not margins.unordered:
        one, other = map(analysis.place, MARGINS)
        yield f"Death came before the event {count(first, 'time')} in {one} and {count(second, 'time')} in {other}."


def _scan(results: pd.DataFrame) -> Iterator[str]:
    n_tests = int(results["p"].notna().sum())
    strict, loose = int((results["p"] < 0.05 / max(n_tests, 1)).sum()), int((results["q"] < 0.05).sum())
    yield (
        f"Of {count(n_tests, 'feature')} tested, {strict:,} passed Bonferroni's correction at 5%, and {loose:,} passed "
        "at a false discovery rate of 5%."
    )
    if len(top := results[results["q"] < 0.05].nlargest(5, "neg_log10_p")):
        named = (
            f"{name} (p = {row.p:.2g}{', but with few carriers' if row.few_carriers else ''})"
            for name, row in top.iterrows()
        )
        yield f"The evidence is strongest for {joined(named)}."
    caveat = ", which means little with so few features" if n_tests < 1000 else ""
    yield f"The genomic inflation factor is {results.attrs['inflation']:.3f}{caveat}."


def _selection(analysis: Analysis) -> Iterator[str]:
    selector = analysis.result
    # The marginal strategy does not look at the dependence, which is not the same as finding nothing.
    searched = list(
        selector.frequencies_.columns if isinstance(selector, BRBVSSelector) else selector.selected_
    )
    if analysis.shares:
        searched = ["shared", *(equation for equation in searched if equation not in EQUATIONS[:2])]
    for equation in searched:
        chosen = selector.selected_["margin1" if equation == "shared" else equation]
        verb = "were" if len(chosen) > 1 else "was"
        yield f"For {place(equation, analysis.margins)}, {joined(chosen) or 'no feature'} {verb} selected."
    if selector.selected_for_death_:
        yield f"The risks also allow for {joined(selector.selected_for_death_, 20)}, on which death depends."
    if wanted := analysis.parameters.get("n_features_to_select"):
        passed = joined(selector.evidence_["feature"].unique(), 20) or "no feature"
        yield f"The number of features was set to {wanted}. Only {passed} passed the bound on errors."
    sets = getattr(selector, "credible_sets_", None)
    if sets is not None and (n_wide := int((sets["features"].map(len) > 1).sum())):
        yield (
            f"For {n_wide} of {count(len(sets), 'signal')}, the data cannot tell the true feature from those "
            "correlated with it. Report the credible sets with the selection."
        )


def _dependence(state: FittedModel, robust: bool) -> str:
    if state.unpaired:
        return UNPAIRED
    if not state.fit.structure.joint:
        return "The model takes the two times to be independent, given the covariates."
    tau, test = tau_table(state, robust).iloc[0], state.independence
    learnt = "what the model has learnt of " if state.shrunk else ""
    verb = "is on average" if state.design.layout[2] else "is"
    times = (
        "net times (those of a world without death)"
        if any(map(state.margins.faces_death, MARGINS))
        else "times"
    )
    said = (
        f"Given {learnt}the covariates, Kendall's tau between the two {times} {verb} "
        f"{with_interval(tau['estimate'], tau['lower'], tau['upper'])}."
    )
    if state.margins.death is not None:
        said += " It rests on the copula, which the data can test only in part."
    if test is None or np.isnan(test.p):
        return said
    if test.p >= 0.05:
        return f"{said} The data do not show a dependence (test of independence, {p_words(test.p)})."
    partner = "an early" if tau["estimate"] > 0 else "a late"
    return (
        f"{said} An early event in one margin goes with {partner} one in the other (test of "
        f"independence, {p_words(test.p)})."
    )
