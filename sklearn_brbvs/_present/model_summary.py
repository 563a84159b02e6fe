"""The summary of a fitted model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, EQUATIONS, IN_TABLES
from .._data.sample import WEIGHT_MEANINGS
from .._inference.fitted import FittedModel
from .._model.build import treatment_label
from . import tables
from .catalogue import UNPAIRED
from .labels import TITLES, first_stage_words, place, readable_term, sentence, term_labels
from .summary import Section, Summary, warning_sections
from .wording import independence_text


def model_summary(
    fitted: FittedModel, robust: bool, whole_terms: bool = False, readable: bool = False
) -> Summary:
    """`whole_terms` adds their tests if some term has several columns, and `readable` puts terms in plain words."""
    fit, design, robust = fitted.fit, fitted.design, fitted.is_robust(robust)
    sections: list[Section] = [
        ("", "\n".join([*_header(fitted, robust), *_shrinkage(fitted), *_assumptions(fitted)]))
    ]
    sections += [*_coefficients(fitted, robust, readable), *_largest_shrunk(fitted, readable)]
    if whole_terms and (design.time_varying or any(len(term.columns) != 1 for term in design.terms)):
        terms = tables.term_table(fitted, robust)
        sections.append(("Tests of whole terms", terms.assign(df=[f"{df:.3g}" for df in terms["df"]])))
    tests = "model-based" if fit.meat is None else "robust"
    sections.append((f"Smooth terms ({tests} tests)", tables.smooth_table(fitted)))
    if fit.structure.joint:
        sections += _dependence(fitted, robust)
    if fitted.unpaired:
        sections.append(("Dependence", UNPAIRED))
    if fitted.incidence is not None:
        over = "rows and margins" if fitted.margins.competing and not fitted.margins.single else "rows"
        sections.append(
            (f"Cumulative incidence before death (mean over {over})", tables.incidence_table(fitted))
        )
    sections.append(("Convergence", str(fitted.worst_convergence)))
    title = "Survival regression" if fitted.margins.single else "Copula survival regression"
    return Summary(title, sections + warning_sections(fitted.notes), about=fitted.margins)


def _header(fitted: FittedModel, robust: bool) -> Iterator[str]:
    fit, single = fitted.fit, fitted.margins.single
    family, (first, second) = fit.structure.family, fit.structure.links
    model = f"Copula {family.code} ({family.name}); margins {first.name} and {second.name}"
    yield f"{f'Link {first.name}' if single else model}; baseline in {fit.structure.baselines[0][0].scale} time"
    yield (
        f"n = {fit.n_observations:.10g}{' start-stop rows' if fitted.margins.episodes else ''}; log-likelihood "
        f"{fit.log_likelihood:.2f}; total edf {fit.edf:.2f}; AIC {fit.aic:.2f}; BIC {fit.bic:.2f}"
    )
    yield (
        f"{'Robust (sandwich)' if robust else 'Model-based'} standard errors, 95% intervals. "
        f"A positive coefficient{'' if single else ' in a margin'} means an earlier event."
    )


def _coefficients(fitted: FittedModel, robust: bool, readable: bool) -> Iterator[Section]:
    coefficients = tables.coefficient_table(fitted, robust)
    ratios = tables.ratio_table(fitted, coefficients)
    if robust and fitted.fit.freedom is not None:
        coefficients.insert(5, "df", tables.freedom_table(fitted, robust)["df"])
    for equation in coefficients["equation"].unique():
        rows = coefficients[coefficients["equation"] == equation].drop(columns="equation")
        ratio = ratios[ratios["equation"] == equation]
        if not (changing := tables.is_changing(fitted, ratio)).all():
            rows = rows.drop(columns=["lower", "upper"])
            columns = [ratio["measure"][~changing].iloc[0], "ratio lower", "ratio upper"]
            rows[columns] = np.where(changing[:, None], np.nan, ratio[["ratio", "lower", "upper"]])
        if fitted.selection is not None:  # a pick's p does not follow from its z
            rows = rows.drop(columns=["z", "df"], errors="ignore")
        if equation == "dependence":
            # The intercept's 0 is no independence in most families, nor in any once there are terms.
            rows.loc[rows.index[:1], rows.columns.intersection(["z", "p"])] = np.nan
        if readable:
            labels = term_labels(fitted)
            rows["term"] = [
                readable_term(*labels.get((equation, term), (term, "", None))) for term in rows["term"]
            ]
        yield _heading(fitted, equation, readable), rows


def _largest_shrunk(fitted: FittedModel, readable: bool) -> Iterator[Section]:
    if fitted.shrunk is None:
        return
    table = tables.shrunk_table(fitted, most=tables.MOST_SHRUNK)
    for equation in sorted(set(table["equation"]), key=IN_TABLES.index):
        rows = table.loc[table["equation"] == equation, ["term", "coef", "se", "lower", "upper"]]
        count = sum(len(term.columns) for term in fitted.design.shrunk if term.equation == equation)
        yield (
            f"{_heading(fitted, equation, readable)}, shrunk: the {len(rows)} most influential of {count:,}",
            rows,
        )


def _shrinkage(fitted: FittedModel) -> Iterator[str]:
    if fitted.selection is not None:
        moved = not np.array_equal(fitted.selection.parameters, fitted.fit.parameters)
        yield (
            "The features were selected on these data. Their intervals, errors and p-values allow for that, and their "
            f"estimates are {'shrunk' if moved else 'not shrunk'}. The criteria are those of the plain fit."
        )
    elif fitted.shrunk is not None:
        yield (
            f"{len(fitted.shrunk.means):,} coefficients were shrunk, by a prior that was learnt from the data. They "
            "are for prediction, and have posterior limits and no tests."
        )
        yield "The log-likelihood and the other terms rest on predictions that leave out their own subject."
        if fitted.fit.structure.joint:
            yield "Effects on both margins that the model has not learnt count as dependence."
        if fitted.shrunk.merged:
            yield "The shrinkage took equal rows for one subject, and their number or frequency for a sampling weight."
    elif fitted.design.terms:
        yield "No coefficient was shrunk."


def _heading(fitted: FittedModel, equation: str, readable: bool) -> str:
    if equation not in EQUATIONS[:DEPENDENCE]:
        return "Shared by both margins" if equation == "shared" else "Dependence"
    margin, names = EQUATIONS.index(equation), fitted.margins.names
    title = "Coefficients" if fitted.margins.single else TITLES[equation]
    link = fitted.fit.structure.links[margin].name
    if names and readable and not fitted.margins.single:
        return f"{names[margin]} ({link})"
    return f"{title} ({link})" + (f": {names[margin]}" if names else "")


def _assumptions(fitted: FittedModel) -> Iterator[str]:
    """How the fit differs from one of independent rows by the joint likelihood, a sentence a line."""
    fit, margins = fitted.fit, fitted.margins
    if fitted.cause_specific is not None:
        yield "The margins were fitted without the copula" + (
            "."
            if fitted.owner(0) is fitted.owner(1)
            else ", apart from death, since entry needs both to be event-free."
        )
    elif fit.first_stage is not None:
        yield f"Fitted in two stages: first {first_stage_words(margins)} without the copula, and then the rest."
    elif fit.structure.joint:
        reason = ", since entry needs both to be event-free" if fitted.delayed else ""
        yield f"Fitted jointly{reason}, so both margins rest on the copula."
    if margins.gap is not None and fit.structure.joint:
        yield (
            f"These are gap times: {place(EQUATIONS[margins.gap], margins)} starts at the event in "
            f"{place(EQUATIONS[1 - margins.gap], margins)}, so its estimates rest on the copula."
        )
    if fitted.copula_chosen:
        allowed = (
            ", and the intervals allow for others that fit nearly as well" if fitted.doubts_copula else ""
        )
        yield f"The copula was chosen from the data{allowed}."
    if (
        fitted.weight_type is not None and not margins.unordered
    ):  # pairs from clusters bring weights of their own
        yield WEIGHT_MEANINGS[fitted.weight_type]
    if fit.n_clusters is not None:
        units = "subjects" if margins.episodes else "independent units"
        yield f"Errors rest on {fit.n_clusters:,} {units}, and tests and intervals on the t distribution."
    if fit.composite:
        yield f"AIC and BIC are composite ones, and charge for {fit.complexity:.2f} parameters."
    yield from death_sentences(fitted)
    if fitted.treated is not None:
        apart = sum(term.equation in EQUATIONS[:DEPENDENCE] for term in fitted.design.terms) > 1
        ending = (
            ", where the terms that the margins do not share are 0 or at their reference level"
            if apart
            else ""
        )
        yield f"The term {treatment_label(fitted.treated, margins.names)!r} is the effect of the treatment{ending}."
    if fit.structure.time_varying:
        yield (
            "The coefficient of a term that changes with time is its mean over the times of the events. It is no log "
            "hazard ratio, and can even have the other sign, so report the effect over time."
        )


def death_sentences(fitted: FittedModel) -> Iterator[str]:
    margins = fitted.margins
    if margins.competing:
        ending = "the follow-up" if margins.single else "both margins"
        yield (
            f"{'Each member has their own death' if margins.competing == 'own' else f'One death ends {ending}'}. The "
            "effects are cause-specific, and risks allow for death. Survival curves and medians are net: those of a "
            "world without death."
        )
        if not margins.single:
            yield "The dependence and joint risks take death to be independent of the events, given the covariates."
    if margins.death is None:
        return
    death, illness = (place(EQUATIONS[v], margins) for v in (margins.death, 1 - margins.death))
    if fitted.is_net(1 - margins.death):
        yield (
            f"{sentence(death)} is death. The effects and survival of {illness} are net: those of a world without "
            "death. They rest on the copula, and are not cause-specific. For a risk, use the cumulative incidence."
        )
        return
    yield (
        f"{sentence(death)} is death. The effects on {illness} are cause-specific, as a Cox model's are. For its "
        "risk, use the cumulative incidence, since its survival curve is a net one."
    )
    if fitted.cause_specific is not None:
        yield "The likelihood and the dependence are those of net times, which only the copula lets us see."
        if fitted.dying is None:
            yield "A death between two visits may hide an event, so the cumulative incidence rests on the copula too."


def _dependence(fitted: FittedModel, robust: bool) -> list[Section]:
    strength = pd.DataFrame(fitted.dependence[int(robust)], columns=["estimate", "lower", "upper"])
    strength.insert(0, "measure", ["theta", "Kendall's tau"])
    sections: list[Section] = [("Strength of dependence (means over rows)", strength)]
    if fitted.design.terms_of(DEPENDENCE) and fitted.mean_taus is not None:
        taus = tables.tau_table(fitted, robust)
        caution = "These limits are means of each row's limits, as the method's authors print them."
        taus = taus.assign(n=[f"{n:.6g}" for n in taus["n"]])
        sections += [
            ("", f"{caution} Report the next ones."),
            ("Mean Kendall's tau, with an interval for the mean", taus),
        ]
    if fitted.independence is not None:
        sections.append(("Test of independence", independence_text(fitted.independence)))
    return sections + [("The copula moves the margins", remark) for remark in fitted.remarks]
