"""association_scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._checks import flag
from .._common import Array, listing, warn
from .._data.outcomes import matched
from .._data.table import read_table
from .._data.target import as_target
from .._inference.chisquare import log_tail
from .._results.findings import report
from .._selection.scan import ESTIMATES, scan
from .._selection.study import open_study
from .._selection.survey import FEW_CARRIERS
from ..exceptions import DataWarning, InferenceWarning
from .settings import Settings

_FEW_EVENTS = 10
_TOLERABLE_INFLATION = 1.05


def association_scan(
    X: Any,
    y: Any,
    *,
    copula: str = "C0",
    margins: str | Sequence[str] = ("PH", "PO"),
    adjust: Sequence[str | int] | Mapping[str, str] | None = None,
    shared: bool = False,
    n_jobs: int | None = None,
    robust: bool = False,
    baseline: str = "log",
    feature_groups: Mapping[str, Sequence[str | int]] | None = None,
    categorical_features: Sequence[str | int] | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Test every feature, given `adjust`, by score tests from one fit without them.

    The parameters are those of :class:`BRBVSSelector`. With `shared`, the test is of one effect common to
    both margins, which must then have the same link. With `robust`, tests and standard errors are rescaled by a
    sandwich, which removes the inflation that a wrong copula or link, or an omitted covariate, causes.

    Returns
    -------
    DataFrame
        A row for each feature, with these columns.

        - ``chi2, df, p, neg_log10_p, q``: the joint test and its Benjamini-Hochberg q-value. ``p`` and ``q`` stop
          at 2e-308, and ``neg_log10_p`` goes on. All are NaN for a feature that is constant or repeats `adjust`.
        - ``coef1, se1, p1, coef2, se2, p2``, or ``coef, se`` when shared: each margin's effect for one unit of
          the feature, allowing for its effect in the other. A feature of several columns has no ``coef``.
        - ``estimate``: ``"one-step"``; ``"exact"`` where any p is below 0.001; ``"penalised"`` under
          separation; ``"failed"``; or ``"none"``.
        - ``test``: ``"score"``, or ``"likelihood ratio"`` where an exact fit shows the score statistic to be
          off by over 20%, as for very strong effects. ``p1`` and ``p2`` are then Wald tests.
        - ``few_carriers``: under 20 carriers, or under 10 events expected among them. Do not trust the test.

        ``attrs["inflation"]`` is the genomic inflation factor, and ``attrs`` also has ``copula`` and ``margins``.

    Examples
    --------
    >>> from sklearn_brbvs import association_scan
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=50, random_state=0, return_X_y=True)
    >>> results = association_scan(X, y, adjust=["x1", "x2"])
    >>> results.index[results["q"] < 0.01].tolist()
    ['x3']
    """
    settings, shared = Settings.read(copula, margins, baseline), flag("shared", shared)
    table = read_table(X, categorical_features)
    target = matched(table, y, as_target(y))
    with open_study(
        settings,
        table,
        target,
        adjust=adjust,
        groups=feature_groups,
        shared=shared,
        n_jobs=n_jobs,
        verbose=verbose,
    ) as study:
        tests = scan(study.runner, study.model, study.fit, shared, flag("robust", robust))

    df, tested = tests["df"], np.isfinite(tests["chi2"])
    log_p = np.where(tested, log_tail(tests["chi2"], df), np.nan)
    columns = {
        "chi2": tests["chi2"],
        "p": _floored(log_p),
        "neg_log10_p": 0 - log_p / np.log(10),
        "q": _floored(_log_q(log_p)),
    }
    for row, suffix in enumerate([""] if shared else ["1", "2"]):
        columns |= {f"coef{suffix}": tests["coef"][row], f"se{suffix}": tests["se"][row]}
        if not shared:
            own_df = tests["own_df"][row]
            columns[f"p{suffix}"] = _floored(
                np.where(own_df, log_tail(tests["own_chi2"][row], own_df), np.nan)
            )
    rates, carriers = study.model.times.events.mean(axis=1), study.survey.carriers
    few = tested & (
        (carriers < FEW_CARRIERS) | (carriers * (rates.sum() if shared else rates.min()) < _FEW_EVENTS)
    )
    columns |= {
        "df": df,
        "estimate": pd.Categorical.from_codes(tests["estimate"], ESTIMATES),
        "test": pd.Categorical.from_codes(
            tests["likelihood_ratio"].astype(int), ["score", "likelihood ratio"]
        ),
        "few_carriers": few,
    }
    results = study.candidates.frame(columns)
    structure = study.model.structure
    results.attrs = {
        "inflation": _inflation(log_p[tested], df[tested]),
        "copula": structure.family.code,
        "margins": tuple(link.name for link in structure.links),
    }

    def named(mask: Array) -> str:
        return listing(study.candidates.names(np.flatnonzero(mask)[:3])) + ", ..." * bool(mask.sum() > 3)

    report(study.findings())
    if (idle := df == 0).any():
        warn(
            f"{idle.sum():,} features are constant or repeat adjust, and have no test: {named(idle)}.",
            DataWarning,
        )
    if (failed := tests["estimate"] == ESTIMATES.index("failed")).any():
        warn(
            f"{failed.sum():,} exact fits did not converge, and have no estimates: {named(failed)}.",
            ConvergenceWarning,
        )
    if few.any():
        message = f"{few.sum():,} features have too few carriers to trust their tests: {named(few)}."
        warn(f"{message} They are marked in the column 'few_carriers'.", InferenceWarning)
    # The median of n null statistics has a relative standard error of at most 2.4 / sqrt(n).
    inflation, n_tests = results.attrs["inflation"], max(tested.sum(), 1)
    if n_tests >= 1000 and inflation > max(_TOLERABLE_INFLATION, 1 + 3 * 2.4 / np.sqrt(n_tests)):
        remedy = "" if robust else " For a wrong copula or link, or an omitted covariate, use robust=True."
        warn(
            f"The genomic inflation factor is {inflation:.2f}, so p-values are too small unless very many features "
            f"matter.{remedy} For population structure, put principal components in adjust.",
            InferenceWarning,
        )
    return results


def _floored(log_p: Array) -> Array:
    return np.maximum(np.exp(log_p), np.finfo(float).tiny)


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
    return float(special.chdtri(usual, _floored(np.median(log_p))) / special.chdtri(usual, 0.5))
