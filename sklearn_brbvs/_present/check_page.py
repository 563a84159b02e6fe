"""The page of `check`: each question with its verdict, and the numbers behind it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._diagnostics import checks
from .._diagnostics.kinds import Finding, Kind
from .._inference.copula_fit import CopulaResult, copula_fit
from .._inference.independence import IndependenceResult
from .._messages import published
from .catalogue import UNPAIRED
from .summary import Section, Summary
from .tables import incidence_table
from .wording import report, worded

_CAUTION = (
    "A small p speaks against an assumption. A large one does not prove it, least of all in a small study."
)


@dataclass(frozen=True, repr=False, eq=False)
class Check(Summary):
    """What `check` found. It prints as a page, and holds each test's numbers."""

    proportionality: pd.DataFrame
    independence: IndependenceResult | None
    copula: CopulaResult | None
    margins: pd.DataFrame | None
    failed: tuple[str, ...] = ()  # the questions whose verdicts speak against the model


def check(evidence: checks.Evidence, n_boot: int, rng: np.random.Generator) -> Check:
    fitted, fit, margins = evidence.fitted, evidence.fit, evidence.fitted.margins
    sections: list[Section] = [("", _CAUTION)]
    failed = []

    def answer(question: str, verdict: Finding, table: pd.DataFrame | None = None, opening: str = "") -> None:
        sections.append((question, opening + published(worded(verdict, margins))))
        if table is not None and len(table):
            sections.append(("", table))
        if verdict.kind in checks.FAILURES:
            failed.append(question)

    changes, independence, copula, shifts = evidence.proportionality(), None, None, None
    answer("Are the effects constant in time?", checks.on_proportionality(changes), changes)
    if not margins.single:
        independence = evidence.independence()
        answer("Are the two times dependent?", checks.on_independence(independence, fit))
    if fit.structure.joint:
        copula, shifts = copula_result(evidence, n_boot, rng), evidence.shifts()
        answer("Does the copula fit?", checks.on_copula(copula, fit))
        if len(shifts):
            answer("Does the copula move the margins?", checks.on_shifts(shifts, evidence), shifts)
    if fitted.incidence is not None:
        verdict = checks.on_incidence(fitted, independence)
        opening = "No. " if verdict.kind in checks.FAILURES else ""
        answer("Does the cumulative incidence match the data?", verdict, incidence_table(fitted), opening)
    return Check(
        "Checks of the model", sections, changes, independence, copula, shifts, tuple(failed), about=margins
    )


def copula_result(evidence: checks.Evidence, n_boot: int, rng: np.random.Generator) -> CopulaResult:
    if evidence.fitted.margins.single:
        raise ValueError("The model has one outcome, so there is no copula to test.")
    if evidence.fitted.unpaired:
        raise ValueError(UNPAIRED)
    if not evidence.fit.structure.joint:
        raise ValueError("Copula 'I' has no dependence to fit. To test it, use independence_test.")
    result = copula_fit(evidence.model, evidence.fit, n_boot, rng)
    if result.n_boot < 0.9 * n_boot:
        report([Finding(Kind.FEW_BOOTSTRAP_FITS, count=result.n_boot, total=n_boot)], evidence.fitted.margins)
    return result
