"""association_scan."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._checks import flag, one_of
from .._data.table import read_table
from .._diagnostics.selection_findings import null_model_findings, opening_findings
from .._files import is_stream
from .._genetics.frame import marker_facts
from .._messages import value_error
from .._model.inputs import Inputs
from .._present.wording import report
from .._scan.files import FORMATS, files_of, names_other_format, refuse_empty_summary, write_scan
from .._scan.run import plan_scan, scan_identity, scan_in_spans
from .._scan.table import ScanTable
from .._search.study import open_study
from .regressor import CopulaSurvivalRegressor
from .settings import specify

ROWS_RETURNED = 10_000


def association_scan(
    X: Any,
    y: Any,
    *,
    copula: str = "auto",
    margins: str | Sequence[str] = "PH",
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
    weight_type: str = "auto",
    terminal: int | str | None = "auto",
    test: str = "saddlepoint",
    out: str | os.PathLike[str] | None = None,
    format: str = "table",
    checkpoint: str | os.PathLike[str] | None = None,
    margin_names: Sequence[str] | None = None,
    audit: str = "raise",
    n_basis: int = 10,
    estimator: CopulaSurvivalRegressor | None = None,
) -> pd.DataFrame:
    """Test every feature, given `adjust`, from one fit without them.

    The parameters that are not listed are those of :class:`BRBVSSelector`, of its `fit`, and the regressor's
    `weight_type`, `margin_names` and `n_basis`.

    Parameters
    ----------
    shared : bool, default=False
        Test one effect common to both margins, which must then have the same link.
    test : {"saddlepoint", "score"}, default="saddlepoint"
        The saddlepoint test holds in the far tail, for rare markers, and under a wrong copula or link. Under it, a
        factor, a group, a feature that is split by margin, and one that goes with a covariate which only some
        equations have get the robust score test. The score test trusts the model and the normal distribution.
    robust : bool, default=False
        With ``test="score"``, give each feature a sandwich variance of its own, which allows for a wrong copula or
        link, or an omitted covariate. Clusters, sampling weights and the saddlepoint test imply it.
    out : path, optional
        Write the rows to this file without holding them in memory, and return only the strongest 10,000.
        The file is tab-separated, unless its name ends in ``.csv``. A further ``.gz`` compresses it.
    format : {"table", "gwas-ssf"}, default="table"
        Of `out`. GWAS-SSF, the GWAS Catalog's format, holds one effect. So for a pair without `shared`, `out` holds
        margin 1, and a second file beside it, whose name gains ``_margin2``, holds margin 2. X, Y and MT are written as
        23, 24 and 25. A marker is left out, with a warning, if it has no estimate, lies on any other contig, or has an
        allele that is not spelled in A, C, G and T. ``marker``, ``estimate`` and ``few_carriers`` follow the standard
        columns.
    checkpoint : path, optional
        A folder for finished work. A scan that was killed resumes from it.
    estimator : CopulaSurvivalRegressor, optional
        Supplies further settings, such as `smoothing` and `treated`, as it does to a selector. Its
        ``covariance="robust"`` means `robust`, and ``"model"`` needs ``test="score"``. A scan rests on the joint
        likelihood, so two stages are refused.

    Returns
    -------
    DataFrame
        A row for each feature, with these columns.

        - ``chi2, df, p, neg_log10_p, q``: the joint test and its Benjamini-Hochberg q-value. ``p`` and ``q`` stop
          at 2e-308, and ``neg_log10_p`` goes on. All are NaN for a feature that is constant or repeats `adjust`.
          Under the saddlepoint, ``chi2`` is the value that has this ``p`` on ``df`` degrees of freedom.
        - ``coef1, se1, p1, coef2, se2, p2``, or ``coef, se`` when shared: each margin's effect for one unit of
          the feature, allowing for its effect in the other. A feature of several columns has no ``coef``.
          A single outcome has only ``coef1, se1, p1``.
          ``coef / se`` gives back the p-value: exactly under the saddlepoint, and otherwise to a tenth in z.
        - ``estimate``: ``"one-step"``, within a tenth of a standard error of the exact fit; ``"approximate"``,
          where that is not sure; ``"exact"``; ``"penalised"`` under separation; ``"failed"``; or ``"none"``.
          The score test fits exactly where any p is below 0.001, and the saddlepoint test where any is below
          0.0001 and one step is not enough.
        - ``test``: ``"saddlepoint"``, ``"score"``, or ``"likelihood ratio"`` where an exact fit shows the score
          statistic to be off by over 20%, as for very strong effects.
        - ``few_carriers``: under 20 carriers after adjustment, or under 10 events expected among them. Do not
          trust the estimates, nor a score test.
        - For genotypes from a file, the columns of ``X.markers``, counted over the rows of the scan.

        ``attrs["inflation"]`` is the genomic inflation factor of the features with enough carriers. ``attrs`` also
        has ``copula``, ``margins`` and ``margin_names``, and with `out` the counts ``n_tested`` and
        ``n_significant`` (q below 0.05).

    Examples
    --------
    >>> from sklearn_brbvs import association_scan
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", n_features=50, random_state=0, return_X_y=True)
    >>> results = association_scan(X, y, adjust=["x1", "x2"])
    >>> results.index[results["q"] < 0.01].tolist()
    ['x3']
    """
    specification, robust = specify(association_scan, locals()), flag("robust", robust)
    saddlepoint = one_of("test", test, ("score", "saddlepoint")) == "saddlepoint"
    if specification.covariance == "model" and (robust or saddlepoint):
        raise value_error(
            "Only the plain score test takes its variance from the model. So with <covariance='model'>, set "
            "<test='score'> and leave <robust> out."
        )
    table, format = (
        read_table(
            X, specification.settings["categorical_features"], specification.settings["reference_levels"]
        ),
        one_of("format", format, FORMATS),
    )
    inputs = Inputs.read(specification, table, y, sample_weight, cluster)
    one_effect = specification.shares or inputs.margins.single
    markers = marker_facts(X, inputs.sample.rows)
    path, folder = _destination(out, format, one_effect, markers)
    with open_study(inputs, adjust, feature_groups, n_jobs, verbose, with_survey=False) as study:
        # The scan finds the features that leak, and one warning names them with the covariates that do.
        # A scan of files takes too long to wait for that.
        early, late = (study.leaks, []) if markers is not None else ([], study.leaks)
        report(opening_findings(inputs, replace(study, leaks=early)), inputs.margins)
        plan = plan_scan(study, robust or study.specification.covariance == "robust", saddlepoint)
        if checkpoint is not None:
            study.runner.resume(checkpoint, scan_identity(study, plan, markers is not None), 0, False)
        with closing(ScanTable(study, plan, markers, folder)) as results:
            scan_in_spans(study.runner, plan, results.add)
            report([*null_model_findings(study), *results.findings(late)], inputs.margins)
            if path is not None:
                write_scan(path, format, one_effect, results.parts)
            found = results.whole() if path is None else results.strongest(ROWS_RETURNED)
    found.attrs["margin_names"] = inputs.margins.names
    if inputs.sample.weight_type:
        found.attrs["weight_type"] = inputs.sample.weight_type
    return found


def _destination(
    out: Any, format: str, one_effect: bool, markers: pd.DataFrame | None
) -> tuple[Path | None, Path | None]:
    """The file, and a folder for the rows until then. What would fail at the end of a long scan fails here."""
    if format != "table" and (out is None or markers is None):
        raise value_error(
            "<format={!r}> needs <out>, and <genotypes from read_genotypes|--genotypes>.", format
        )
    if out is None:
        return None, None
    if not isinstance(out, str | os.PathLike) or (path := Path(out).expanduser()).is_dir():
        raise value_error("<out> must be the path of a file, but it is {!r}.", out)
    if names_other_format(path):
        raise value_error(
            "<out> is written as text, so name it .tsv or .csv, with .gz to compress it; got {!r}.", path.name
        )
    files_of(path, format, one_effect)
    if format != "table":
        refuse_empty_summary(markers)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    return path, Path(tempfile.gettempdir()) if is_stream(path) else path.parent
