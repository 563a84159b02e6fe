"""A paragraph for a paper's methods, true to the settings of one analysis."""

from collections.abc import Iterator, Mapping, Sequence
from string import ascii_lowercase
from typing import Any

from .. import BRBVSSelector, LinkSelector, StepwiseCopulaSelector, __version__
from .._common import EQUATIONS
from .._data.margins import Margins
from .._data.target import as_target, bounds, censoring_kinds
from .._estimators.unwrap import fitted_model
from .._inference.fitted import FittedModel
from ..copulas._registry import CODES, get_family
from .analysis import Analysis
from .effects import covariate_terms
from .words import Names, count, joined, place

_LINKS = {"PH": "proportional hazards", "PO": "proportional odds", "probit": "a probit link"}
_FAMILIES = {
    "amh": "Ali-Mikhail-Haq",
    "fgm": "Farlie-Gumbel-Morgenstern",
    "student": "Student t",
    "independence": "independence",
}
_CENSORING = {"U": "exact", "R": "right-censored", "L": "left-censored", "I": "interval-censored"}
_METRICS = {
    "fim": "their squared coefficient times its information",
    "abs": "their absolute standardised coefficient",
    "ce": "copula entropy",
}


def copula_words(code: str) -> str:
    name = get_family(code, 3).name
    family, angle = name.rstrip("0123456789"), name.lstrip(ascii_lowercase)
    return f"the {_FAMILIES.get(family, family.title())} copula{f' rotated by {angle} degrees' * bool(angle)}"


def link_words(links: Sequence[str], names: Names) -> str:
    if links[0] == links[1]:
        return f"{_LINKS[links[0]]} in both margins"
    return joined(f"{_LINKS[link]} in {place(e, names)}" for link, e in zip(links, EQUATIONS, strict=False))


def methods(analysis: Analysis) -> str:
    said = [*_model(analysis), *_choices(analysis), *_data(analysis), *_search(analysis)]
    if analysis.model is not None:
        state = fitted_model(analysis.model)
        said += [*_terms(state), *_estimation(analysis, state), *_errors(analysis, state)]
    if analysis.contrast is not None:
        said.append(
            "Survival was standardised by averaging each margin's predictions over all subjects, and the interval of "
            "the difference allows for the estimates and for the sampling of the subjects."
        )
    return " ".join([*said, f"The analysis used sklearn-brbvs {__version__}."])


def _model(analysis: Analysis) -> Iterator[str]:
    result, names, given = analysis.result, analysis.margin_names, analysis.parameters
    code, links = (
        (result.attrs["copula"], result.attrs["margins"])
        if analysis.is_scan
        else (result.copula_, result.margins_)
    )
    df = given.get("df", 3) if analysis.model is None else analysis.model.df
    called = ", {!r} and {!r},".format(*names) if names else ""
    yield (
        f"The two event times{called} were "
        f"modelled by copula regression (Marra and Radice, 2020), with {link_words(links, names)}, under "
        f"{copula_words(code)}{f' with {df:g} degrees of freedom' * (code == 'T')}."
    )
    scale = "log time" if given.get("baseline", "log").strip().lower() == "log" else "time"
    shared = (
        given.get("shared") if analysis.model is None else fitted_model(analysis.model).design.shared_baseline
    )
    whose = "The margins shared one baseline" if shared else "Each margin had its own baseline"
    yield f"{whose}, a monotone penalised B-spline in {scale}."


def _choices(analysis: Analysis) -> Iterator[str]:
    given = analysis.parameters

    def listed(name: str) -> list[str]:
        value = given.get(name, ())
        return [word.strip().lower() for word in ([value] if isinstance(value, str) else value)]

    criterion, links, chosen = "AIC", listed("margins"), []
    if isinstance(analysis.result, LinkSelector):
        criterion = given["criterion"].upper()
        if len(tried := analysis.result.results_["link"].unique()) > 1:
            chosen.append(f"each margin's link among {joined(tried)}")
    elif "auto" in links:
        whose = (
            "each margin's link"
            if set(links) == {"auto"}
            else f"the link of {place(EQUATIONS[links.index('auto')], analysis.margin_names)}"
        )
        chosen.append(f"{whose} among PH, PO and probit")
    if listed("copula") == ["auto"]:
        chosen.append(f"the copula among {len(CODES)} families and rotations")
    elif len(listed("copula")) > 1:
        chosen.append(f"the copula among {joined(given['copula'])}")
    if chosen:
        before = ", before any candidate feature was added" * ("adjust" in given)
        yield f"{criterion} was used to choose {', and then '.join(chosen)}{before}."


def _data(analysis: Analysis) -> Iterator[str]:
    y, given, names = as_target(analysis.y), analysis.parameters, analysis.margin_names
    kinds = {kind for margin in (1, 2) for kind in censoring_kinds(y, margin)}
    seen = joined(word for kind, word in _CENSORING.items() if kind in kinds)
    terminal = given.get("terminal")
    yield (
        f"The likelihood took {seen} times as such, and assumed that "
        f"censoring{' other than by death' * bool(terminal)} "
        "was independent of both times, given the covariates."
    )
    if any((bounds(y, margin)[2] > 0).any() for margin in (1, 2)):
        yield "It was conditional on being free of both events at entry."
    if terminal:
        death, other = place(EQUATIONS[terminal - 1], names), place(EQUATIONS[2 - terminal], names)
        yield f"The event in {death} was terminal, and ended the follow-up of {other} (Fine, Jiang and Chappell, 2001)."
    if given.get("missing") == "drop":
        yield "Any subject who lacked a value that the analysis needed was left out."
    if Margins.of(as_target(analysis.y)).unordered:
        yield "The members of each cluster were paired, in a pairwise likelihood in which each member counted once."
    if "weights" in given:
        yield (f"Subjects were weighted by {given['weights']}, as {analysis.weight_type} weights.")


def _search(analysis: Analysis) -> Iterator[str]:
    result, given = analysis.result, analysis.parameters
    if analysis.is_scan:
        yield from _scan(analysis)
    elif isinstance(result, BRBVSSelector):
        yield from _ranking(result, given)
    elif isinstance(result, StepwiseCopulaSelector):
        direction = given["direction"].lower().replace("both", "forward and backward")
        scope = (
            "all equations together" if given["scope"].lower() == "together" else "each equation separately"
        )
        limit = f", in at most {count(given['max_steps'], 'step')}" if given["max_steps"] else ""
        yield (
            f"Features were selected by {direction} stepwise search on {given['criterion'].upper()}, for "
            f"{scope}{limit}."
        )
    if isinstance(adjust := given.get("adjust"), Mapping):
        parts = (
            f"{terms} in {place(e, analysis.margin_names)}" for e, terms in adjust.items() if terms != "1"
        )
        yield f"Every fit was adjusted for {'; '.join(parts) or 'nothing'}."
    elif adjust:
        yield f"Every fit was adjusted for {joined(map(str, adjust), 50)}."
    if analysis.model is not None and analysis.model is not result:
        yield "The chosen model was then fitted to the same data, so its intervals and p-values ignore the choice."


def _ranking(selector: BRBVSSelector, given: Mapping[str, Any]) -> Iterator[str]:
    subsamples = f"{count(selector.n_subsamples_, 'random subsample')} (seed {selector.seed_})"
    conditional = given["strategy"].strip().lower() == "conditional"
    if conditional and given["fdr"] is not None:
        yield (
            "Features were selected by a search that adds, drops and swaps them, each given the others, at a false "
            f"discovery rate of {given['fdr']:g} by Benjamini and Hochberg's rule. Their stability was "
            f"measured on {subsamples}."
        )
    else:
        yield (
            "Features were selected by the ranking-based method of Petti, Niglio and Restaino, after Baranowski, Chen "
            "and Fryzlewicz (2020). They were ranked one at a time, by "
            f"{_METRICS[given['metric'].strip().lower()]}, on "
            f"{subsamples}, with kmax = {given['kmax']} and tau = {given['tau']:g}."
        )
        if conditional:
            yield (
                "From that selection, a search added, dropped and swapped features, each given the others, under a "
                f"Bonferroni bound of {given['alpha']:g} on the chance of any false pick."
            )
    if conditional:
        yield "The 95% credible sets follow Wang, Sarkar, Carbonetto and Stephens (2020)."
    if given["shared"]:
        yield "Each feature had one effect for both margins."
    if given["effects"].strip().lower() == "smooth":
        yield "A numeric feature could act through a curve."


def _scan(analysis: Analysis) -> Iterator[str]:
    given, tests = analysis.parameters, set(analysis.result["test"].dropna())
    sandwich = analysis.robust or "cluster" in analysis.sample or analysis.weight_type == "sampling"
    effect = "one effect common to both margins" if given.get("shared") else "an effect in either margin"
    if given.get("test", "").lower() == "saddlepoint":
        combined = (
            "" if given.get("shared") else ", with a Cauchy combination in the tail (Liu and Xie, 2020)"
        )
        yield f"Each feature was tested alone for {effect}, by a saddlepoint test{combined}."
        if "score" in tests:
            yield "A robust score test was used where that does not apply, as for a factor."
    else:
        yield f"Each feature was tested alone for {effect}, by a score test{' with a sandwich variance' * sandwich}."
    if "likelihood ratio" in tests:
        yield "The likelihood ratio replaced it where an exact fit showed it to be off by more than 20%."
    if "cluster" in analysis.sample:
        yield f"The tests allowed for correlation within {count(len(set(analysis.sample['cluster'])), 'cluster')}."
    yield "The q-values are Benjamini and Hochberg's."


def _terms(state: FittedModel) -> Iterator[str]:
    design, names = state.design, state.margins.names
    terms = covariate_terms(state)
    parts = [
        f"{joined(labels, 50)} in {place(equation, names)}{', with common coefficients' * (equation == 'shared')}"
        for equation in ("shared", *EQUATIONS)
        if (labels := [label for term, label in terms.items() if term.equation == equation])
    ]
    yield f"The terms were {'; and '.join(parts)}." if parts else "The model had no covariates."
    if state.treated is not None:
        yield (
            f"The treatment's effect was one coefficient, for {place(EQUATIONS[state.treated], names)} "
            "against the other margin."
        )
    if any(term.penalty is not None for term in design.terms):
        yield "A term in s() was a penalised spline, with the test of Wood (2013)."
    if design.varying:
        yield "A term in tv() had a coefficient that was a penalised spline in time."
    for equation, strata in zip(EQUATIONS, design.stratification, strict=False):
        if strata.variables:
            yield (
                f"The baseline of {place(equation, names)} was stratified by "
                f"{joined(v.label for v in strata.variables)}."
            )
    if state.margins.death is not None and state.is_net(1 - state.margins.death):
        yield f"Effects in {place(EQUATIONS[1 - state.margins.death], names)} are net effects, not cause-specific ones."


def _estimation(analysis: Analysis, state: FittedModel) -> Iterator[str]:
    if state.fit.first_stage is None:
        yield "All parameters were estimated together, by penalised maximum likelihood."
    else:
        first = "the margins" if state.margins.death is None else "the terminal margin"
        yield (
            f"Estimation was by penalised maximum likelihood in two stages: first {first} without the "
            "copula, and then the rest."
        )
    if isinstance(smoothing := analysis.model.smoothing, str):
        yield "The smoothing was chosen by the Fellner-Schall update (Wood and Fasiolo, 2017)."
    else:
        yield f"The smoothing parameters were fixed at {smoothing:g}."


def _errors(analysis: Analysis, state: FittedModel) -> Iterator[str]:
    if state.is_robust(False):
        units = ""
        if (n_units := state.fit.n_clusters) is not None:
            units = " over " + count(n_units, "cluster" if "cluster" in analysis.sample else "subject")
        stages = "" if state.fit.first_stage is None else ", which allow for both stages"
        yield f"Standard errors were robust (sandwich) ones{units}{stages}."
    elif analysis.robust:
        yield (
            "Standard errors were robust (sandwich) ones for the coefficients and Kendall's tau, and model-based for "
            "curves, smooth terms and differences in survival."
        )
    else:
        yield "Standard errors were model-based, from the penalised observed information."
    if state.is_robust(analysis.robust):
        yield (
            "The sandwich was corrected for leverage (Kauermann and Carroll, 2001), and the coefficients' tests and "
            "intervals used the t distribution with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002)."
        )
    yield "Intervals are at 95%, and the model's p-values are two-sided and not corrected for multiple testing."
