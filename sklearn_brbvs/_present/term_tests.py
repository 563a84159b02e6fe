"""One test for each whole term."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import EQUATIONS, Array
from .._inference.chisquare import wald, wald_p
from .._inference.fitted import FittedModel
from .tables import located_terms


def term_table(fitted: FittedModel, robust: bool) -> pd.DataFrame:
    fit, structure, rows = fitted.under(robust), fitted.fit.structure, []
    covariance = fitted.covariance(robust)
    # The tests of the baselines come first, and then those of the smooths.
    smooth_tests = iter(fitted.smooth_tests[len(structure.distinct_baselines()) :])
    for number, (term, where) in enumerate(located_terms(fitted)):
        if term.penalty is not None:
            test = next(smooth_tests)
            rows.append((term.equation, term.label, test.chi2, test.ref_df, test.p))
            continue
        spans = [
            span
            for v, span in zip(structure.varying, structure.varying_slices, strict=True)
            if v.block == number
        ]
        at, label = np.r_[(where, *spans)], f"tv({term.label})" if spans else term.label
        estimate, spread = _unsmoothed(fitted, spans, robust) if spans else (fit.parameters, covariance)
        chi2 = wald(estimate[at], spread[np.ix_(at, at)])
        rows.append((term.equation, label, chi2, len(at), wald_p(chi2, len(at), fit.df_of_term(where.start))))
    rows.sort(key=lambda row: ("shared", *EQUATIONS).index(row[0]))
    table = pd.DataFrame(rows, columns=["equation", "term", "chi2", "df", "p"])
    table = table.astype(dict.fromkeys(["chi2", "df", "p"], float))
    return table.assign(chi2=table["chi2"].where(table["p"].notna()))


def _unsmoothed(fitted: FittedModel, spans: list[slice], robust: bool) -> tuple[Array, Array]:
    """One Newton step to the estimates without these parameters' penalties, and their covariance.

    A test at the chosen smoothing would count the data twice, and reject twice as often as it should.
    """
    fit = fitted.fit
    kept = [penalty.parameters not in spans for penalty in fit.structure.penalties]
    free = replace(fit, smoothing=fit.smoothing * kept)
    estimate = fit.parameters + free.bread @ (fit.penalty - free.penalty) @ fit.parameters
    return estimate, replace(fitted, fit=free).covariance(robust)
