"""feature_scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common import EQUATIONS
from .._data.table import read_table
from .._diagnostics.selection_findings import null_model_findings, opening_findings, score_findings
from .._inference.score_test import version
from .._model.inputs import Inputs
from .._present.wording import report
from .._search.ranking.leaders import score_on_all_rows
from .._search.ranking.measures import read_metric
from .._search.study import open_study
from .regressor import CopulaSurvivalRegressor
from .settings import specify


def feature_scores(
    X: Any,
    y: Any,
    *,
    copula: str = "auto",
    margins: str | Sequence[str] = "PH",
    metric: str = "FIM",
    adjust: Sequence[str | int] | Mapping[str, str] | None = None,
    baseline: str = "log",
    n_jobs: int | None = None,
    feature_groups: Mapping[str, Sequence[str | int]] | None = None,
    categorical_features: Sequence[str | int] | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "auto",
    terminal: int | str | None = "auto",
    audit: str = "raise",
    n_basis: int = 10,
    estimator: CopulaSurvivalRegressor | None = None,
) -> pd.DataFrame:
    """Every feature's exact score on all rows, from a joint fit with that feature alone in both margins.

    A factor or a group gets the score of a single column whose evidence is as rare under chance.

    The parameters are those of :class:`BRBVSSelector`, of its `fit`, and the regressor's `weight_type` and `n_basis`.
    No model is refitted and no variance is needed, so `estimator` cannot ask for two stages or the sandwich.

    Returns
    -------
    DataFrame
        Features by ``margin1, margin2``, or by ``margin1`` for a single outcome. Shared effects score alike in both.
        A feature that is constant, or repeats `adjust`, has the lowest score; one whose fit failed has NaN.

    Examples
    --------
    >>> from sklearn_brbvs import feature_scores
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=10, random_state=0, return_X_y=True)
    >>> sorted(feature_scores(X, y)["margin1"].nlargest(2).index)
    ['x1', 'x2']
    """
    specification = specify(feature_scores, locals())
    table = read_table(
        X, specification.settings["categorical_features"], specification.settings["reference_levels"]
    )
    inputs = Inputs.read(specification, table, y, sample_weight, cluster)
    metric = read_metric(metric, inputs.margins)
    with open_study(inputs, adjust, feature_groups, n_jobs) as study:
        report(opening_findings(inputs, study), inputs.margins)
        results = score_on_all_rows(study.runner, study.model, study.fit, metric)
    scores, failed, separated = results["scores"], results["failed"] > 0, results["separated"] > 0
    # An estimate of mutual information can be negative.
    scores[np.isinf(scores)] = scores[np.isfinite(scores)].min(initial=0)
    scores = np.where(failed, np.nan, np.sqrt(scores) if metric == "Abs" else scores)
    report([*null_model_findings(study), *score_findings(study, failed, separated)], inputs.margins)
    by_margin = {EQUATIONS[v]: version(scores, v) for v in inputs.margins}
    return study.candidates.frame(by_margin)
