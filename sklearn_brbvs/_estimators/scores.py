"""feature_scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._checks import one_of
from .._common import listing, warn
from .._data.outcomes import matched
from .._data.table import read_table
from .._data.target import as_target
from .._results.findings import report
from .._selection.measures import METRICS
from .._selection.ranking import score_on_all_rows
from .._selection.study import open_study
from ..exceptions import SeparationWarning
from .settings import Settings


def feature_scores(
    X: Any,
    y: Any,
    *,
    copula: str = "C0",
    margins: str | Sequence[str] = ("PH", "PO"),
    metric: str = "FIM",
    adjust: Sequence[str | int] | Mapping[str, str] | None = None,
    baseline: str = "log",
    n_jobs: int | None = None,
    feature_groups: Mapping[str, Sequence[str | int]] | None = None,
    categorical_features: Sequence[str | int] | None = None,
) -> pd.DataFrame:
    """Every feature's exact score on all rows, from a joint fit with that feature alone in both margins.

    The parameters are those of :class:`BRBVSSelector`.

    Returns
    -------
    DataFrame
        Features by ``margin1, margin2``. A feature that is constant, or repeats `adjust`, has the lowest score;
        one whose fit failed has NaN.

    Examples
    --------
    >>> from sklearn_brbvs import feature_scores
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=10, random_state=0, return_X_y=True)
    >>> sorted(feature_scores(X, y)["margin1"].nlargest(2).index)
    ['x1', 'x2']
    """
    settings, metric = Settings.read(copula, margins, baseline), one_of("metric", metric, METRICS)
    table = read_table(X, categorical_features)
    target = matched(table, y, as_target(y))
    with open_study(settings, table, target, adjust=adjust, groups=feature_groups, n_jobs=n_jobs) as study:
        results = score_on_all_rows(study.runner, study.model, study.fit, metric)
    scores, failed, separated = results["scores"], results["failed"] > 0, results["separated"] > 0
    # An estimate of mutual information can be negative.
    scores[np.isinf(scores)] = scores[np.isfinite(scores)].min(initial=0)
    scores = np.where(failed, np.nan, np.sqrt(scores) if metric == "Abs" else scores)
    report(study.findings())
    if failed.any():
        names = listing(study.candidates.names(np.flatnonzero(failed)))
        warn(f"{failed.sum()} fits did not converge, and their scores are NaN: {names}.", ConvergenceWarning)
    if separated.any():
        names = listing(study.candidates.names(np.flatnonzero(separated)))
        message = f"The data put no bound on the coefficient of {names} (separation), as when a level has no events."
        warn(f"{message} Those scores come from a fit with a weak prior.", SeparationWarning)
    return study.candidates.frame({"margin1": scores[0], "margin2": scores[1]})
