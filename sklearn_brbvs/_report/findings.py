"""What an analysis found, in plain sentences."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import BRBVSSelector, LinkSelector, StepwiseCopulaSelector
from .._common import EQUATIONS
from .._data.margins import Margins
from .._data.target import as_target
from .._diagnostics.auditing import UNPAIRED
from .._estimators.unwrap import fitted_model
from .._messages import is_repeat, published
from . import effects, treatment
from .analysis import Analysis
from .methods import copula_words, link_words
from .words import count, joined, p_words, place, with_interval

IGNORES_SELECTION = (
    "The model was chosen on the same data. Its standard errors, intervals and p-values ignore that "
    "choice, so they overstate the evidence."
)


def warnings_of(analysis: Analysis, wording: Callable[[str], str]) -> list[str]:
    """Each once, with any on convergence first."""
    given = list(map(published, analysis.warnings))
    messages = list(dict.fromkeys(map(str, given)))
    sections = [] if analysis.is_scan else analysis.result.summary().sections
    for text in (text for heading, text in sections if heading == "Warnings"):
        for line in wording(text).split("\n"):
            line = line.removeprefix("Refit: ")
            if not is_repeat(line, given) and not any(line in known for known in messages):
                messages.append(line)
    return sorted(messages, key=lambda message: "fit did not converge" not in message)


def findings(analysis: Analysis) -> Iterator[str]:
    model = analysis.model
    if model is not None and not model.convergence_.converged:
        yield "The fit did not converge, so none of its estimates is stated here, and those below must not be reported."
        model = None
    yield from _failed_checks(analysis)
    yield _size(analysis)
    if analysis.is_scan:
        yield from _scan(analysis.result)
    elif isinstance(analysis.result, LinkSelector):
        result = analysis.result
        yield (
            f"The best fit by {result.criterion.upper()} has {link_words(result.margins_, analysis.margin_names)}, "
            f"under {copula_words(str(result.copula_))}."
        )
    elif isinstance(analysis.result, BRBVSSelector | StepwiseCopulaSelector):
        yield from _selection(analysis)
    if model is None:
        return
    if model is not analysis.result:
        yield IGNORES_SELECTION
    if said := treatment.sentences(analysis):
        yield " ".join(said)
    yield from treatment.contrast_sentences(analysis)
    yield from effects.sentences(model, analysis.robust)
    yield from _death(model)
    yield _dependence(model, analysis.robust)


def _failed_checks(analysis: Analysis) -> Iterator[str]:
    doubts = [
        heading
        for heading, verdict in (analysis.check.sections if analysis.check else ())
        if isinstance(verdict, str)
        and verdict.startswith("Yes." if "move" in heading else ("No.", "Perhaps not."))
    ]
    if doubts:
        yield "Read the checks before you report this model. It fails under " + joined(
            f'"{h}"' for h in doubts
        )


def _size(analysis: Analysis) -> str:
    y, names = as_target(analysis.y), analysis.margin_names
    first, second = (int(np.isfinite(y[upper]).sum()) for upper in ("upper1", "upper2"))
    clusters = count(len(set(analysis.sample.get("cluster", ()))), "cluster")
    if Margins.of(as_target(analysis.y)).unordered:
        return f"The analysis has {count(len(y), 'pair')}, formed within {clusters}. A member may be in several pairs."
    return (
        f"The analysis has {count(len(y), 'subject')}{f' in {clusters}' * ('cluster' in analysis.sample)}, with "
        f"{count(first, 'event')} in {place('margin1', names)} and {second:,} in {place('margin2', names)}."
    ) + " These counts ignore the weights." * ("sample_weight" in analysis.sample)


def _scan(results: pd.DataFrame) -> Iterator[str]:
    n_tests = int(results["p"].notna().sum())
    strict, loose = int((results["p"] < 0.05 / max(n_tests, 1)).sum()), int((results["q"] < 0.05).sum())
    yield (
        f"Of {count(n_tests, 'feature')} tested, {strict:,} passed Bonferroni's correction at 5%, and {loose:,} passed "
        "at a false discovery rate of 5%."
    )
    if len(top := results[results["q"] < 0.05].nlargest(5, "neg_log10_p")):
        named = (
            f"{name} (p = {row.p:.2g}{', but with too few carriers to trust' * bool(row.few_carriers)})"
            for name, row in top.iterrows()
        )
        yield f"The evidence is strongest for {joined(named)}."
    caveat = ", which means little with so few features" * (n_tests < 1000)
    yield f"The genomic inflation factor is {results.attrs['inflation']:.3f}{caveat}."


def _selection(analysis: Analysis) -> Iterator[str]:
    selector, names = analysis.result, analysis.margin_names
    # The marginal strategy does not look at the dependence, which is not the same as finding nothing.
    searched = list(
        selector.frequencies_.columns if isinstance(selector, BRBVSSelector) else selector.selected_
    )
    if getattr(selector, "shared", False):
        searched = ["shared", *(equation for equation in searched if equation not in EQUATIONS[:2])]
    for equation in searched:
        chosen = selector.selected_["margin1" if equation == "shared" else equation]
        verb = "were" if len(chosen) > 1 else "was"
        yield f"For {place(equation, names)}, {joined(chosen) or 'no feature'} {verb} selected."
    sets = getattr(selector, "credible_sets_", None)
    if sets is not None and (n_wide := int((sets["features"].map(len) > 1).sum())):
        yield (
            f"For {n_wide} of {count(len(sets), 'signal')}, the data cannot tell the true feature from those "
            "correlated with it. Report the credible sets with the selection."
        )


def _death(model: Any) -> Iterator[str]:
    state = fitted_model(model)
    if state.margins.death is None:
        return
    other = place(EQUATIONS[1 - state.margins.death], state.margins.names)
    if state.is_net(1 - state.margins.death):
        yield (
            f"The effects in {other} are net: they describe a world without death, rest on the copula, and are not "
            "cause-specific. For a patient's risk, use the cumulative incidence."
        )


def _dependence(model: Any, robust: bool) -> str:
    state = fitted_model(model)
    if state.unpaired:
        return UNPAIRED
    if not state.fit.structure.joint:
        return "The model takes the two times to be independent, given the covariates."
    tau, test = model.tau_table(robust).iloc[0], state.independence
    said = (
        f"Given the covariates, Kendall's tau between the two times is{' on average' * bool(state.design.layout[2])} "
        f"{with_interval(tau['estimate'], tau['lower'], tau['upper'])}."
    )
    if test is None or np.isnan(test.p):
        return said
    if test.p >= 0.05:
        return f"{said} The data do not show a dependence (test of independence, {p_words(test.p)})."
    partner = "an early" if tau["estimate"] > 0 else "a late"
    return (
        f"{said} An early event in one margin goes with {partner} one in the other (test of "
        f"independence, {p_words(test.p)})."
    )
