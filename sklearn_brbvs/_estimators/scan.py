"""association_scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._checks import flag
from .._data.outcomes import matched
from .._data.sample import Sample
from .._data.table import read_table
from .._data.target import as_target
from .._results.findings import report
from .._results.scan_table import scan_findings, scan_table
from .._results.selection_findings import null_model_findings, opening_findings
from .._selection.scan import scan
from .._selection.study import open_study
from .parameters import read_options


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
    sample_weight: Any = None,
    cluster: Any = None,
    weight_type: str = "frequency",
    terminal: int | None = None,
) -> pd.DataFrame:
    """Test every feature, given `adjust`, by score tests from one fit without them.

    The parameters are those of :class:`BRBVSSelector`, of its `fit`, and the regressor's `weight_type`.
    With `shared`, the test is of one effect common to
    both margins, which must then have the same link. With `robust`, tests and standard errors are rescaled by a
    sandwich, which removes the inflation that a wrong copula or link, or an omitted covariate, causes.
    With clusters or sampling weights, each feature has a sandwich of its own, and every test is a score test.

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
    options, shared = (
        read_options(copula, margins, baseline, weight_type=weight_type, terminal=terminal),
        flag("shared", shared),
    )
    table = read_table(X, categorical_features)
    target = matched(table, y, as_target(y))
    sample = Sample.read(table.n_rows, sample_weight, cluster, options.sampling_weights)
    with open_study(
        options, table, target, adjust, feature_groups, n_jobs, verbose, shared=shared, sample=sample
    ) as study:
        report(opening_findings(study, table, sample.rows))
        results = scan_table(
            study, scan(study.runner, study.model, study.fit, shared, flag("robust", robust))
        )
    report([*null_model_findings(study), *scan_findings(results, robust or sample.clusters is not None)])
    return results
