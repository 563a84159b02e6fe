"""The summary of a fitted model."""

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, EQUATIONS, MARGINS
from .._data.sample import WEIGHT_MEANINGS
from .._diagnostics.auditing import UNPAIRED
from .._inference.fitted import FittedModel
from .._inference.independence import IndependenceResult
from .._messages import Message
from .._model.build import treatment_label
from . import tables
from .summary import Section, Summary, p_text


def model_summary(fitted: FittedModel, robust: bool) -> Summary:
    fit, robust = fitted.fit, fitted.is_robust(robust)
    family, links = fit.structure.family, fit.structure.links
    header = (
        f"Copula {family.code} ({family.name}); margins {links[0].name} and {links[1].name}; "
        f"baseline in {fit.structure.baselines[0][0].scale} time\n"
        f"n = {fit.n_observations:.10g}; log-likelihood {fit.log_likelihood:.2f}; total edf {fit.edf:.2f}; "
        f"AIC {fit.aic:.2f}; BIC {fit.bic:.2f}\n"
        f"{'Robust (sandwich)' if robust else 'Model-based'} standard errors, 95% intervals. "
        "A positive coefficient in a margin means an earlier event."
    )
    sections: list[Section] = [("", "\n".join([header, *_assumptions(fitted)]))]
    coefficients, ratios = tables.coefficient_table(fitted, robust), tables.ratio_table(fitted, robust)
    if robust and fit.freedom is not None:
        coefficients.insert(5, "df", tables.coefficient_df(fitted, robust))
    headings = (
        "Shared by both margins",
        f"Margin 1 ({links[0].name})",
        f"Margin 2 ({links[1].name})",
        "Dependence",
    )
    for equation, heading in zip(("shared", *EQUATIONS), headings, strict=True):
        rows = coefficients[coefficients["equation"] == equation].drop(columns="equation")
        ratio = ratios[ratios["equation"] == equation]
        if not (changing := tables.is_changing(fitted, ratio)).all():
            rows = rows.drop(columns=["lower", "upper"])
            for name, column in (
                (ratio["measure"][~changing].iloc[0], "ratio"),
                ("ratio lower", "lower"),
                ("ratio upper", "upper"),
            ):
                rows[name] = ratio[column].mask(changing).to_numpy()
        if equation == "dependence":
            # The intercept's 0 is no independence in most families, nor in any once there are terms.
            rows.loc[rows.index[:1], ["z", "p"]] = np.nan
        if len(rows):
            sections.append((heading, rows))
    sections.append(
        (
            f"Smooth terms ({'model-based' if fit.meat is None else 'robust'} tests)",
            tables.smooth_table(fitted),
        )
    )
    sections += _dependence(fitted, robust) if fit.structure.joint else []
    sections += [("Dependence", UNPAIRED)] * fitted.unpaired
    if fitted.incidence is not None:
        sections.append(
            ("Cumulative incidence before death (mean over rows)", tables.incidence_table(fitted))
        )
    sections.append(("Convergence", str(fitted.convergence)))
    if fitted.notes:
        sections.append(("Warnings", Message("\n").join(fitted.notes)))
    return Summary("Copula survival regression", sections, margin_names=fitted.margins.names)


def _assumptions(fitted: FittedModel) -> list[str]:
    """How the fit differs from one of independent rows by the joint likelihood, a sentence a line."""
    fit, lines = fitted.fit, []
    if fit.first_stage is not None:
        first = "the margins" if fitted.margins.death is None else "death"
        lines.append(f"Fitted in two stages: first {first} without the copula, and then the rest.")
    if fitted.weight_type is not None:
        lines.append(WEIGHT_MEANINGS[fitted.weight_type])
    if fit.n_clusters is not None:
        lines.append(
            f"Errors rest on {fit.n_clusters:,} independent units, and tests and intervals on the t distribution."
        )
    if fit.composite:
        lines.append(f"AIC and BIC are composite ones, and charge for {fit.complexity:.2f} parameters.")
    for margin in filter(fitted.is_net, MARGINS):
        lines.append(
            f"Margin {2 - margin} is death. Margin {margin + 1}'s effects and survival are net: those of a "
            "world without "
            "death. They rest on the copula, and are not cause-specific. For a risk, use the cumulative incidence."
        )
    if fitted.treated is not None:
        apart = sum(term.equation in EQUATIONS[:DEPENDENCE] for term in fitted.design.terms) > 1
        lines.append(
            f"The term {treatment_label(fitted.treated, fitted.margins.names)!r} is the effect of the treatment"
            + (
                ", where the terms that the margins do not share are 0 or at their reference level."
                if apart
                else "."
            )
        )
    if fit.structure.varying:
        lines.append(
            "The coefficient of a term in tv() is its mean over the times of the events. It is no log hazard ratio, "
            "and can even have the other sign, so report the effect over time."
        )
    return lines


def independence_text(test: IndependenceResult) -> str:
    if np.isnan(test.p):
        return f"There is no result from the {test.method}."
    return f"Chi-square {test.statistic:.2f}, {p_text(test.p)}, by the {test.method}."


def _dependence(fitted: FittedModel, robust: bool) -> list[Section]:
    strength = pd.DataFrame(fitted.dependence[int(robust)], columns=["estimate", "lower", "upper"])
    strength.insert(0, "measure", ["theta", "Kendall's tau"])
    sections: list[Section] = [("Strength of dependence (means over rows)", strength)]
    if fitted.design.terms_of(DEPENDENCE) and fitted.mean_taus is not None:
        taus = tables.tau_table(fitted, robust)
        sections += [
            (
                "",
                "These limits are means of each row's limits, as the method's authors print them. Report the "
                "next ones.",
            ),
            (
                "Mean Kendall's tau, with an interval for the mean",
                taus.assign(n=[f"{n:.6g}" for n in taus["n"]]),
            ),
        ]
    if fitted.independence is not None:
        sections.append(("Test of independence", independence_text(fitted.independence)))
    return sections + [("The copula moves the margins", remark) for remark in fitted.remarks]
