"""Tests of a fitted model's assumptions, on the data of its fit, and the page that reports them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._common import EQUATIONS, listing, warn
from .._inference.chisquare import wald_p
from .._inference.copula_fit import CopulaResult, copula_fit
from .._inference.fitted import FittedModel
from .._inference.independence import IndependenceResult, margins_alone
from .._inference.proportionality import change_scores
from .._messages import Message, published
from .._model.fit import Fit
from .._model.model import Model
from .._present import tables
from .._present.model_summary import independence_text
from .._present.summary import Section, Summary, p_text
from . import assumptions
from .auditing import UNPAIRED

_LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fitted model together with its data."""

    fitted: FittedModel
    model: Model
    fit: Fit

    def proportionality(self) -> pd.DataFrame:
        scores, terms, rows = change_scores(self.model, self.fit), self.fitted.design.terms, []
        for equation in ("shared", *EQUATIONS[:2]):
            tested = [k for k, term in enumerate(terms) if term.equation == equation and k in scores.blocks]
            groups = [(terms[k].label, [k]) for k in tested] + [("GLOBAL", tested)] * bool(tested)
            for label, blocks in groups:
                chi2, df = scores.statistic(blocks)
                # With as many columns as clusters, chi-square is their number whatever the data are.
                rows.append((equation, label, chi2, df, wald_p(chi2, df) if 0 < df < self.fit.df else np.nan))
        return pd.DataFrame(rows, columns=["equation", "term", "chi2", "df", "p"]).astype(
            {"chi2": float, "df": int, "p": float}
        )

    def independence(self) -> IndependenceResult:
        if not self.model.outcomes.paired:
            return IndependenceResult(
                np.nan, np.nan, "test of independence, since no row observes both margins"
            )
        return assumptions.dependence_evidence(self.model, self.fit)

    def copula(self, n_boot: int, rng: np.random.Generator) -> CopulaResult:
        if self.fitted.unpaired:
            raise ValueError(UNPAIRED)
        if not self.fit.structure.joint:
            raise ValueError("Copula 'I' has no dependence to fit. To test it, use independence_test.")
        result = copula_fit(self.model, self.fit, n_boot, rng)
        if result.n_boot < 0.9 * n_boot:
            warn(
                f"Only {result.n_boot} of {n_boot} bootstrap fits converged, so the copula's test is in doubt.",
                ConvergenceWarning,
            )
        return result

    def shifts(self) -> pd.DataFrame:
        model = replace(self.model, two_stage=False)
        joint = (
            self.fit
            if self.fit.first_stage is None
            else model.fit(self.fit.parameters, self.fit.smoothing, True)
        )
        return assumptions.margin_shifts(self.fitted, model, joint, margins_alone(self.model, self.fit))


@dataclass(frozen=True, repr=False, eq=False)
class Check(Summary):
    """What `check` found. It prints as a page, and holds each test's numbers."""

    proportionality: pd.DataFrame
    independence: IndependenceResult
    copula: CopulaResult | None
    margins: pd.DataFrame | None


def check(evidence: Evidence, n_boot: int, rng: np.random.Generator) -> Check:
    dependent, fitted = evidence.fit.structure.joint, evidence.fitted
    changes, independence = evidence.proportionality(), evidence.independence()
    copula, shifts = (evidence.copula(n_boot, rng), evidence.shifts()) if dependent else (None, None)
    sections: list[Section] = [
        (
            "",
            "A small p speaks against an assumption. A large one does not prove it, least of all in a small study.",
        )
    ]
    sections += _on_proportionality(changes)
    sections.append(("Are the two times dependent?", _on_independence(evidence, independence)))
    if copula is not None and shifts is not None:
        sections += [("Does the copula fit?", _on_copula(evidence, copula)), *_on_shifts(evidence, shifts)]
    if fitted.incidence is not None:
        doubts = [message for message, _ in assumptions.incidence_findings(fitted.incidence)]
        if not dependent and independence.p < _LEVEL:
            doubts.append(assumptions.INCIDENCE_UNDER_INDEPENDENCE)
        verdict = (
            "No. " + published(doubts[0])
            if doubts
            else "It is within 2.5 standard errors of the Aalen-Johansen estimate, which rules out only a large bias."
        )
        sections += [
            ("Does the cumulative incidence match the data?", verdict),
            ("", tables.incidence_table(fitted)),
        ]
    return Check(
        "Checks of the model",
        sections,
        changes,
        independence,
        copula,
        shifts,
        margin_names=fitted.margins.names,
    )


def _on_proportionality(changes: pd.DataFrame) -> list[Section]:
    heading, terms = "Are the effects constant in time?", changes[changes["term"] != "GLOBAL"]
    if terms.empty:
        return [
            (
                heading,
                "There is nothing to test: no margin has a constant effect and events at several times.",
            )
        ]
    failing = terms[terms["p"] * len(terms) < _LEVEL].sort_values("p")
    overall = changes[changes["term"] == "GLOBAL"]
    if len(failing):
        named = listing((f"{row.term} in {row.equation}" for row in failing.itertuples()), 6)
        verdict = (
            f"No. These change with time, even allowing for the number of tests: {named}. Their coefficients are only "
            "averages. Write tv(name) for such a term, or strata(name) for a factor whose effect you do not need, or "
            "try another link."
        )
    elif (overall["p"] * len(overall) < _LEVEL).any():
        verdict = "Perhaps not. No one term stands out, but together they change with time. Try another link."
    else:
        verdict = "The data show no change with time in any term, allowing for the number of tests."
    return [(heading, verdict), ("", changes)]


def _on_independence(evidence: Evidence, test: IndependenceResult) -> str:
    if np.isnan(test.p):
        return independence_text(test)
    modelled = evidence.fit.structure.joint
    if test.p < _LEVEL:
        remedy = Message(" Copula 'I' ignores this. Choose a copula, or at least set <covariance='robust'>.")
        if evidence.fit.meat is not None:
            remedy = Message(" The robust errors allow for this, but joint predictions need a copula.")
        return f"Yes, given the covariates. {independence_text(test)}" + ("" if modelled else remedy)
    hint = " Copula 'I' would do for these data. If this family has one sign only, try 'N' first, which has both."
    return f"The data show no dependence, given the covariates. {independence_text(test)}" + hint * modelled


def _on_copula(evidence: Evidence, test: CopulaResult) -> str:
    code, found = evidence.fit.structure.family.code, f"from {test.n_boot} bootstrap fits"
    if np.isnan(test.p):
        return "The test failed, since the bootstrap fits did not converge. Try another copula."
    numbers = f"The information matrix test gives {p_text(test.p)}, {found}."
    if 1 / (test.n_boot + 1) > _LEVEL:
        return f"So few bootstrap fits can reject no copula. {numbers} Use at least 19."
    if test.p > _LEVEL:
        return f"The data do not speak against copula {code}. {numbers}"
    remedy = Message("Compare the families with <copula='auto'>. ")
    if evidence.fit.first_stage is None:
        remedy += Message("With <method='two-stage'>, the margins do not rest on the copula.")
    else:
        remedy += "What the first stage fitted does not rest on it, but tau and joint predictions do."
    return f"No. {numbers} A wrong link or a missing term can cause this too. " + remedy


def _on_shifts(evidence: Evidence, shifts: pd.DataFrame) -> list[Section]:
    heading, staged = "Does the copula move the margins?", evidence.fit.first_stage is not None
    if shifts.empty:
        return []
    if moved := assumptions.moved_by_copula(shifts, 0.5, _LEVEL):
        verdict: str = (
            f"Yes. The joint fit is far from each margin's fit alone, in standard errors: {moved}. "
        )
        verdict += (
            "This model has two stages, so it reports the fit alone."
            if staged
            else Message("Use <method='two-stage'>.")
        )
    else:
        verdict = (
            f"Not beyond chance. The largest shift is {shifts['shift'].abs().max():.2f} standard errors."
        )
    if evidence.model.margins.death is not None:
        verdict += " Only death can be fitted alone; the other margin always rests on the copula."
    if assumptions.alone_is_biased(evidence.model):
        verdict += (
            " But entry is delayed, which biases a margin alone, so a shift need not be the copula's fault."
        )
    return [(heading, verdict), ("", shifts)]
