"""A paragraph for a paper's methods, true to the settings of one analysis."""

from collections.abc import Iterator, Mapping
from string import ascii_lowercase
from typing import Any

from .. import BRBVSSelector, LinkSelector, StepwiseCopulaSelector, __version__
from .._common import DEPENDENCE, EQUATIONS
from .._data.table import open_table
from .._data.target.normal_form import kinds_of
from .._design.formula import parse
from .._estimators.unwrap import fitted_model, search_settings
from .._inference.fitted import FittedModel
from .._present.expressions import atom_words, variable_words
from .._present.labels import TIMES, first_stage_words, whole_term_labels
from ..copulas._registry import CODES, get_family
from . import death, risks
from .analysis import Analysis
from .effects import covariate_terms
from .words import count, joined, within

_LINKS = {"PH": "proportional hazards", "PO": "proportional odds", "probit": "a probit link"}
_FAMILIES = {"amh": "Ali-Mikhail-Haq", "fgm": "Farlie-Gumbel-Morgenstern", "student": "Student t"}
_SCOPES = {"together": ", for all equations together", "separate": ", for each equation separately"}
_CENSORING = {"U": "exact", "R": "right-censored", "L": "left-censored", "I": "interval-censored"}
_METRICS = {
    "fim": "their squared coefficient times its information",
    "abs": "their absolute standardised coefficient",
    "ce": "copula entropy",
}


def model_words(analysis: Analysis) -> str:
    """The links, and the copula if there is one."""
    code, links = analysis.learnt("copula"), analysis.learnt("margins")
    if code is None:
        return _LINKS[links[0]]
    if links[0] == links[1]:
        said = f"{_LINKS[links[0]]} in both margins"
    else:
        said = joined(f"{_LINKS[link]} in {analysis.place(margin)}" for margin, link in enumerate(links))
    if code == "I" and death.is_cause_specific(analysis):
        return said
    name = get_family(code, 3).name
    family, angle = name.rstrip("0123456789"), name.lstrip(ascii_lowercase)
    said += f", under the {_FAMILIES.get(family, family if code == 'I' else family.title())} copula"
    if code == "T":
        df = analysis.parameters.get("df", 3) if analysis.model is None else analysis.model.df
        return f"{said} with {df:g} degrees of freedom"
    return f"{said} rotated by {angle} degrees" if angle else said


def methods(analysis: Analysis) -> str:
    said = [*_model(analysis), *_choices(analysis), *_data(analysis), *_search(analysis)]
    if analysis.model is not None:
        state = fitted_model(analysis.model)
        said += [*_terms(analysis, state), *_estimation(analysis, state), *_errors(analysis, state)]
    said += risks.methods(analysis)
    return " ".join([*said, f"The analysis used sklearn-brbvs {__version__}."])


def _model(analysis: Analysis) -> Iterator[str]:
    margins, given = analysis.margins, analysis.parameters
    called = f", {joined(map(repr, margins.names))}," if margins.names else ""
    if margins.single:
        yield f"The event time{called} was modelled by flexible parametric regression, with {model_words(analysis)}."
        whose = "The model had a smooth baseline"
    else:
        plain = analysis.learnt("copula") == "I" and death.is_cause_specific(analysis)
        kind = "flexible parametric regression" if plain else "copula regression (Marra and Radice, 2020)"
        yield f"The two event times{called} were modelled by {kind}, with {model_words(analysis)}."
        shared = fitted_model(analysis.model).design.shared_baseline if analysis.model else analysis.shares
        whose = "The margins shared one baseline" if shared else "Each margin had its own baseline"
    scale = "log time" if given.get("baseline", "log").strip().lower() == "log" else "time"
    yield f"{whose}, a monotone penalised B-spline in {scale}."


def _choices(analysis: Analysis) -> Iterator[str]:
    given = analysis.parameters

    def listed(name: str) -> list[str]:
        value = given.get(name, ())
        return [word.strip().lower() for word in ([value] if isinstance(value, str) else value)]

    criterion, links, chosen = "AIC", listed("margins"), []
    whose = "the link" if analysis.margins.single else "each margin's link"
    if isinstance(analysis.result, LinkSelector):
        criterion = given["criterion"].upper()
        if len(tried := analysis.result.results_["link"].unique()) > 1:
            chosen.append(f"{whose} among {joined(tried)}")
    elif "auto" in links:
        if set(links) != {"auto"}:
            whose = f"the link of {analysis.place(links.index('auto'))}"
        chosen.append(f"{whose} among PH, PO and probit")
    if len(listed("copula")) > 1:
        chosen.append(f"the copula among {joined(given['copula'])}")
    if chosen:
        before = ", before any candidate feature was added" if "adjust" in given else ""
        yield f"{criterion} was used to choose {', and then '.join(chosen)}{before}."
    if listed("copula") == ["auto"] and analysis.learnt("copula") not in (None, "I"):
        yield f"The copula was the one that fitted best, among {len(CODES)} families and rotations."


def _data(analysis: Analysis) -> Iterator[str]:
    outcomes, margins, given = analysis.outcomes, analysis.margins, analysis.parameters
    kinds = {kind for margin in margins for kind in kinds_of(outcomes.lower[margin], outcomes.upper[margin])}
    seen = joined(word for kind, word in _CENSORING.items() if kind in kinds)
    censoring = "censoring other than by death" if any(map(margins.faces_death, margins)) else "censoring"
    yield (
        f"The likelihood took {seen} times as such, and assumed that {censoring} was independent of "
        f"{'the event time' if margins.single else 'both times'}, given the covariates."
    )
    if margins.episodes:
        yield (
            "Each subject's follow-up was split into start-stop rows, in which the covariates were constant. A row "
            "contributed from its start to its stop."
        )
    elif outcomes.entry.any():
        yield f"It was conditional on being free of {'the event' if margins.single else 'both events'} at entry."
    yield from death.methods(analysis)
    if margins.gap is not None:
        later, earlier = analysis.place(margins.gap), analysis.place(1 - margins.gap)
        yield f"The time in {later} was a gap time, counted from the event in {earlier}."
    if given.get("missing") == "drop":
        yield "Any subject who lacked a value that the analysis needed was left out."
    if margins.unordered:
        yield "The members of each cluster were paired, in a pairwise likelihood in which each member counted once."
    if "weights" in given:
        yield f"Subjects were weighted by {given['weights']}, as {analysis.learnt('weight_type')} weights."


def _search(analysis: Analysis) -> Iterator[str]:
    result, given = analysis.result, analysis.parameters
    if analysis.is_scan:
        yield from _scan(analysis)
    elif isinstance(result, BRBVSSelector):
        yield from _ranking(result, given | search_settings(result))
    elif isinstance(result, StepwiseCopulaSelector):
        direction = given["direction"].lower().replace("both", "forward and backward")
        scope = "" if analysis.margins.single else _SCOPES[given["scope"].strip().lower()]
        limit = f", in at most {count(given['max_steps'], 'step')}" if given["max_steps"] else ""
        yield f"Features were selected by {direction} stepwise search on {given['criterion'].upper()}{scope}{limit}."
    if isinstance(result, BRBVSSelector | StepwiseCopulaSelector) and analysis.shares:
        yield "Each feature had one effect for both margins."
    if isinstance(adjust := given.get("adjust"), Mapping):
        parts = (
            _formula_words(analysis, e, terms) + within(e, analysis.margins)
            for e, terms in adjust.items()
            if terms != "1"
        )
        yield f"Every fit was adjusted for {'; '.join(parts) or 'nothing'}."
    elif adjust:
        yield f"Every fit was adjusted for {joined(map(str, adjust), 50)}."
    if analysis.model is not None and fitted_model(analysis.model).selection is not None:
        yield (
            "The selected effects were refitted to the same data, with intervals and p-values that allow for the "
            "selection (Andrews, Kitagawa and McCloskey, 2024)."
        )
        if given.get("shrinkage") is not False:
            yield "Their estimates were shrunk by a prior that was estimated from all the candidates' tests."
    elif analysis.model is not None and analysis.model is not result:
        yield "The chosen model was then fitted to the same data, so its intervals and p-values ignore the choice."


def _formula_words(analysis: Analysis, equation: str, formula: str) -> str:
    place = EQUATIONS.index(equation)
    terms = parse(open_table(analysis.X), formula, "adjust", place if place < DEPENDENCE else None, wide=True)
    return joined((TIMES.join(map(atom_words, term)) for term in terms), 50)


def _ranking(selector: BRBVSSelector, given: Mapping[str, Any]) -> Iterator[str]:
    subsamples = f"{count(selector.n_subsamples_, 'random subsample')} (seed {selector.seed_})"
    conditional = selector.strategy_ == "conditional"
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
    if wanted := given["n_features_to_select"]:
        yield f"The {count(wanted, 'likeliest feature')} were kept, whether or not they passed that bound."
    if conditional:
        yield "The 95% credible sets follow Wang, Sarkar, Carbonetto and Stephens (2020)."
    if given["effects"].strip().lower() == "smooth":
        yield "A numeric feature could act through a curve."


def _scan(analysis: Analysis) -> Iterator[str]:
    given, tests = analysis.parameters, set(analysis.result["test"].dropna())
    asked = analysis.robust or given.get("covariance") == "robust"
    sandwich = asked or "cluster" in analysis.sample or analysis.learnt("weight_type") == "sampling"
    tested = "Each feature was tested alone"
    if not analysis.margins.single:
        tested += (
            " for one effect common to both margins" if analysis.shares else " for an effect in either margin"
        )
    if "saddlepoint" in analysis.result["test"].astype("category").cat.categories:
        yield f"{tested}, by a saddlepoint test."
        if "score" in tests:
            yield "A robust score test was used where that does not apply, as for a factor."
    else:
        yield f"{tested}, by a score test{' with a sandwich variance' if sandwich else ''}."
    if "likelihood ratio" in tests:
        yield "The likelihood ratio replaced it where an exact fit showed it to be off by more than 20%."
    if analysis.n_clusters:
        yield f"The tests allowed for correlation within {count(analysis.n_clusters, _unit(analysis))}."
    yield "The q-values are Benjamini and Hochberg's."


def _terms(analysis: Analysis, state: FittedModel) -> Iterator[str]:
    design, margins, terms, words = (
        state.design,
        state.margins,
        covariate_terms(state),
        whole_term_labels(state),
    )
    parts = [
        f"{joined(labels, 50)}{within(equation, margins)}{', with common coefficients' if equation == 'shared' else ''}"
        for equation in ("shared", *EQUATIONS)
        if (labels := [words[label] for term, label in terms.items() if term.equation == equation])
    ]
    if state.shrunk is None:
        yield f"The terms were {'; and '.join(parts)}." if parts else "The model had no covariates."
    else:
        yield (
            f"{count(len(state.shrunk.means), 'coefficient')} had a prior that was estimated from the data: a normal "
            "effect on every standardised feature, plus a few large ones (after Cui and others, 2024). The other "
            "parameters were fitted given each subject's approximate leave-one-out prediction."
        )
        if parts:
            yield f"The terms that were not shrunk were {'; and '.join(parts)}."
    if state.treated is not None:
        treated = analysis.place(state.treated)
        yield f"The treatment's effect was one coefficient, for {treated} against the other margin."
    if any(term.penalty is not None for term in design.terms):
        yield "A curve was a penalised spline, with the test of Wood (2013)."
    if design.time_varying:
        yield "An effect that changes with time had a coefficient that was a penalised spline in time."
    for margin in margins:
        if labels := [variable_words(variable) for variable in design.stratification[margin].variables]:
            yield f"The baseline of {analysis.place(margin)} was stratified by {joined(labels)}."


def _estimation(analysis: Analysis, state: FittedModel) -> Iterator[str]:
    if state.cause_specific is not None:
        apart = (
            ""
            if state.owner(0) is state.owner(1)
            else ", apart from death, since entry needed both to be event-free"
        )
        yield f"Estimation was by penalised maximum likelihood, and the margins were fitted without the copula{apart}."
    elif state.fit.first_stage is None:
        yield "All parameters were estimated together, by penalised maximum likelihood."
    else:
        first = first_stage_words(state.margins)
        yield (
            f"Estimation was by penalised maximum likelihood in two stages: first {first} without the "
            "copula, and then the rest."
        )
    if isinstance(smoothing := analysis.model.smoothing, str):
        yield "The smoothing was chosen by the Fellner-Schall update (Wood and Fasiolo, 2017)."
    else:
        yield f"The smoothing parameters were fixed at {smoothing:g}."


def _unit(analysis: Analysis) -> str:
    return "cluster" if analysis.n_clusters and not analysis.margins.episodes else "subject"


def _errors(analysis: Analysis, state: FittedModel) -> Iterator[str]:
    if state.is_robust(False):
        units = ""
        if (n_units := state.fit.n_clusters) is not None:
            units = " over " + count(n_units, _unit(analysis))
        stages = "" if state.fit.first_stage is None else ", which allow for both stages"
        yield f"Standard errors were robust (sandwich) ones{units}{stages}."
    elif analysis.robust:
        yield (
            "Standard errors were robust (sandwich) ones for the coefficients and Kendall's tau, and model-based for "
            "curves, smooth terms and risks."
        )
    else:
        yield "Standard errors were model-based, from the penalised observed information."
    if state.is_robust(analysis.robust):
        yield (
            "The sandwich was corrected for leverage (Kauermann and Carroll, 2001), and the coefficients' tests and "
            "intervals used the t distribution with Satterthwaite's degrees of freedom (Bell and McCaffrey, 2002)."
        )
    if state.doubts_copula:
        yield "The variances allowed for the choice of the copula, by Akaike weights (Buckland and others, 1997)."
    uncorrected = " and not corrected for multiple testing" if state.selection is None else ""
    yield f"Intervals are at 95%, and the model's p-values are two-sided{uncorrected}."
