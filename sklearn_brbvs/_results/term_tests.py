"""One test for each whole term."""

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._inference.chisquare import wald, wald_p
from .fitted import FittedModel
from .tables import located_terms


def term_table(fitted: FittedModel, robust: bool) -> pd.DataFrame:
    fit, structure, rows = fitted.fit, fitted.fit.structure, []
    covariance = fitted.covariance(robust)
    # The tests of the baselines come first, then those of the smooths, and then those of the changes with time.
    tests = iter(fitted.smooth_tests[len(structure.distinct_baselines()) :])
    smooths = {term: next(tests) for term in fitted.design.terms if term.penalty is not None}
    changes = list(zip(structure.varying, structure.varying_slices, tests, strict=True))
    for number, (term, where) in enumerate(located_terms(fitted)):
        if term in smooths:
            rows.append(
                (term.equation, term.label, smooths[term].chi2, smooths[term].ref_df, smooths[term].p)
            )
            continue
        chi2, df = wald(fit.parameters[where], covariance[where, where]), float(len(term.columns))
        own = [(span, test) for change, span, test in changes if change.block == number]
        if own:
            at, df = np.r_[(where, *(span for span, _ in own))], df + sum(test.ref_df for _, test in own)
            whole = covariance + fit.bread @ fit.penalty @ fit.bread.T * fitted.is_robust(robust)
            chi2 = wald(fit.parameters[at], whole[np.ix_(at, at)])
        rows.append(
            (term.equation, f"tv({term.label})" if own else term.label, chi2, df, wald_p(chi2, df, fit.df))
        )
    rows.sort(key=lambda row: ("shared", *EQUATIONS).index(row[0]))
    table = pd.DataFrame(rows, columns=["equation", "term", "chi2", "df", "p"])
    return table.astype(dict.fromkeys(["chi2", "df", "p"], float))
