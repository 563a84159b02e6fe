"""A scan's results as a frame, and what a user must be told about them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._common import Array, listing
from .._inference.chisquare import log_tail, p_value
from .._messages import Message
from .._parallel.workers import Results
from .._selection.scan import ESTIMATES
from .._selection.study import Study
from .._selection.survey import FEW_CARRIERS
from ..exceptions import DataWarning, InferenceWarning
from .findings import Finding

_FEW_EVENTS = 10
_TOLERABLE_INFLATION = 1.05


def scan_table(study: Study, tests: Results) -> pd.DataFrame:
    df, tested = tests["df"], np.isfinite(tests["chi2"])
    log_p = np.where(tested, log_tail(tests["chi2"], df), np.nan)
    columns = {
        "chi2": tests["chi2"],
        "p": p_value(log_p),
        "neg_log10_p": 0 - log_p / np.log(10),
        "q": p_value(_log_q(log_p)),
    }
    for row, suffix in enumerate([""] if study.shared else ["1", "2"]):
        columns |= {f"coef{suffix}": tests["coef"][row], f"se{suffix}": tests["se"][row]}
        if not study.shared:
            chi2, degrees = tests["margin_chi2"][row], tests["margin_df"][row]
            columns[f"p{suffix}"] = p_value(np.where(degrees, log_tail(chi2, degrees), np.nan))
    rates, carriers = study.model.times.events.mean(axis=1), study.survey.carriers
    events = carriers * (rates.sum() if study.shared else rates.min())
    columns |= {
        "df": df,
        "estimate": pd.Categorical.from_codes(tests["estimate"], ESTIMATES),
        "test": pd.Categorical.from_codes(
            tests["likelihood_ratio"].astype(int), ["score", "likelihood ratio"]
        ),
        "few_carriers": tested & ((carriers < FEW_CARRIERS) | (events < _FEW_EVENTS)),
    }
    table, structure = study.candidates.frame(columns), study.model.structure
    table.attrs = {
        "inflation": _inflation(log_p[tested], df[tested]),
        "copula": structure.family.code,
        "margins": tuple(link.name for link in structure.links),
    }
    return table


def scan_findings(table: pd.DataFrame, robust: bool) -> Iterator[Finding]:
    def named(mask: pd.Series) -> str:
        return listing(table.index[mask][:3]) + ", ..." * bool(mask.sum() > 3)

    if (idle := table["df"] == 0).any():
        message = Message("{:,} features are constant or repeat <adjust>, and have no test: ", idle.sum())
        yield message + f"{named(idle)}.", DataWarning
    if (failed := table["estimate"] == "failed").any():
        found = f"{failed.sum():,} exact fits did not converge, and have no estimates: {named(failed)}."
        yield found, ConvergenceWarning
    if (few := table["few_carriers"]).any():
        found = f"{few.sum():,} features have too few carriers to trust their tests: {named(few)}."
        yield f"{found} They are marked in the column 'few_carriers'.", InferenceWarning
    # The median of n null statistics has a relative standard error of at most 2.4 / sqrt(n).
    inflation, n_tests = table.attrs["inflation"], np.isfinite(table["chi2"]).sum()
    if n_tests >= 1000 and inflation > max(_TOLERABLE_INFLATION, 1 + 3 * 2.4 / np.sqrt(n_tests)):
        remedy = Message(" For a wrong copula or link, or an omitted covariate, use <robust=True>.")
        message = Message(
            "The genomic inflation factor is {:.2f}, so p-values are too small unless very many features "
            "matter.{} For population structure, put principal components in <adjust>.",
            inflation,
            "" if robust else remedy,
        )
        yield message, InferenceWarning


def _log_q(log_p: Array) -> Array:
    """Benjamini and Hochberg's adjustment, over the features that have a test."""
    order = np.argsort(log_p)[: np.isfinite(log_p).sum()]
    scaled = log_p[order] + np.log(len(order) / np.arange(1, len(order) + 1))
    log_q = np.full_like(log_p, np.nan)
    log_q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return log_q


def _inflation(log_p: Array, df: Array) -> float:
    """The median statistic over its null median, on the scale of the commonest degrees of freedom."""
    if not len(df):
        return np.nan
    usual = np.bincount(df).argmax()
    return float(special.chdtri(usual, p_value(np.median(log_p))) / special.chdtri(usual, 0.5))
