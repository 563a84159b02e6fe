"""Tests of a fitted model's assumptions, on the data of its fit, and their verdicts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._common import DEPENDENCE, EQUATIONS, by_equations
from .._inference.chisquare import wald_p
from .._inference.copula_fit import CopulaResult
from .._inference.fitted import FittedModel
from .._inference.independence import IndependenceResult, margins_alone
from .._inference.proportionality import change_scores
from .._model.fit import Fit
from .._model.model import Model
from . import assumptions
from .kinds import Finding, Kind

_LEVEL = 0.05
# The verdicts that speak against the model.
FAILURES = {
    Kind.EFFECTS_CHANGE,
    Kind.EFFECTS_CHANGE_TOGETHER,
    Kind.COPULA_MISFITS,
    Kind.MARGINS_SHIFT,
    Kind.INCIDENCE_MISFIT,
    Kind.INCIDENCE_WITHOUT_COPULA,
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fitted model together with its data."""

    fitted: FittedModel
    model: Model
    fit: Fit
    cause_specific: "Evidence | None" = None

    def proportionality(self) -> pd.DataFrame:
        if self.cause_specific is None:
            return self._changes()
        tables = [
            (self if part is self.fitted else self.cause_specific)._changes().query(f"equation in {names}")
            for part, names in self.fitted.owners()
            if names != [EQUATIONS[DEPENDENCE]]
        ]
        return by_equations(tables)

    def _changes(self) -> pd.DataFrame:
        scores, terms, rows = change_scores(self.model, self.fit), self.fitted.design.terms, []
        for equation in ("shared", *EQUATIONS[:2]):
            tested = [k for k, term in enumerate(terms) if term.equation == equation and k in scores.blocks]
            if not tested:
                continue
            for label, blocks in [*((terms[k].label, [k]) for k in tested), ("GLOBAL", tested)]:
                chi2, df = scores.statistic(blocks)
                # With as many columns as clusters, chi-square is their number whatever the data are.
                rows.append((equation, label, chi2, df, wald_p(chi2, df) if 0 < df < self.fit.df else np.nan))
        return pd.DataFrame(rows, columns=["equation", "term", "chi2", "df", "p"]).astype(
            {"chi2": float, "df": int, "p": float}
        )

    def independence(self) -> IndependenceResult:
        if self.model.margins.single:
            raise ValueError("The model has one outcome, so there is no independence to test.")
        if not self.model.outcomes.paired:
            return IndependenceResult(
                np.nan, np.nan, "test of independence, since no row observes both margins"
            )
        return assumptions.dependence_evidence(self.model, self.fit, self.fitted.copula_chosen)

    def shifts(self) -> pd.DataFrame:
        model, joint = replace(self.model, two_stage=False), self.fit
        if self.fit.first_stage is not None:
            joint = model.fit(self.fit.parameters, self.fit.smoothing, True)
        return assumptions.margin_shifts(self.fitted, model, joint, margins_alone(self.model, self.fit))


def on_proportionality(changes: pd.DataFrame) -> Finding:
    terms, overall = changes[changes["term"] != "GLOBAL"], changes[changes["term"] == "GLOBAL"]
    if terms.empty:
        return Finding(Kind.NO_EFFECT_TO_TEST)
    if len(failing := terms[terms["p"] * len(terms) < _LEVEL].sort_values("p")):
        return Finding(Kind.EFFECTS_CHANGE, terms=failing[["equation", "term"]].to_numpy().tolist())
    together = (overall["p"] * len(overall) < _LEVEL).any()
    return Finding(Kind.EFFECTS_CHANGE_TOGETHER if together else Kind.EFFECTS_CONSTANT)


def on_independence(test: IndependenceResult, fit: Fit) -> Finding:
    if np.isnan(test.p):
        return Finding(Kind.DEPENDENCE_UNTESTED, test=test)
    if test.p >= _LEVEL:
        return Finding(Kind.INDEPENDENT, test=test, modelled=fit.structure.joint)
    unmodelled, robust = not fit.structure.joint, fit.meat is not None
    return Finding(Kind.DEPENDENT, test=test, ignored=unmodelled and not robust, robust=unmodelled and robust)


def on_copula(test: CopulaResult, fit: Fit) -> Finding:
    if np.isnan(test.p):
        return Finding(Kind.COPULA_UNTESTED)
    if 1 / (test.n_boot + 1) > _LEVEL:
        return Finding(Kind.COPULA_TEST_TOO_SMALL, p=test.p, n_boot=test.n_boot)
    if test.p > _LEVEL:
        return Finding(Kind.COPULA_FITS, p=test.p, n_boot=test.n_boot, copula=fit.structure.family.code)
    return Finding(Kind.COPULA_MISFITS, p=test.p, n_boot=test.n_boot, staged=fit.first_stage is not None)


def on_shifts(shifts: pd.DataFrame, evidence: Evidence) -> Finding:
    model = evidence.model
    caveats = {
        "one": any(map(model.margins.censored_by_other, model.margins)) and evidence.cause_specific is None,
        "delayed": not model.margins_alone,
    }
    if moved := assumptions.moved_by_copula(shifts, 0.5, _LEVEL):
        return Finding(Kind.MARGINS_HELD if model.two_stage else Kind.MARGINS_SHIFT, moved=moved, **caveats)
    return Finding(Kind.MARGINS_STAY, largest=shifts["shift"].abs().max(), **caveats)


def on_incidence(fitted: FittedModel, test: IndependenceResult | None) -> Finding:
    ignored = fitted.dying is None and not fitted.fit.structure.joint and test is not None and test.p < _LEVEL
    otherwise = Finding(Kind.INCIDENCE_WITHOUT_COPULA if ignored else Kind.INCIDENCE_MATCHES)
    return next(assumptions.incidence_findings(fitted.incidence), otherwise)
