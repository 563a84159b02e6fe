"""Tests of a fitted model's assumptions."""

from typing import Any

import pandas as pd

from .._checks import bootstrap_draws, generator
from .._estimators.unwrap import evidence_of
from .._inference.copula_fit import CopulaResult
from .._inference.independence import IndependenceResult
from .._present.check_page import copula_result
from .._threads import single_threaded


def proportionality_test(
    model: Any, X: Any, y: Any, *, sample_weight: Any = None, cluster: Any = None
) -> pd.DataFrame:
    """Test whether each effect in the margins is constant in time, on the scale of its link.

    Under ``PH`` that means proportional hazards, and under ``PO`` proportional odds. It is the score test of the
    term times log time, for any censoring, and is robust if the model's covariance is. It is near R's ``cox.zph``
    on log time, but not equal to it. A smooth is tested by its straight part, and a term in ``tv()`` not at all.

    Parameters
    ----------
    model : fitted estimator
        A regressor, or anything that :func:`unwrap` takes.
    X, y, sample_weight, cluster
        Those of the fit.

    Returns
    -------
    DataFrame
        ``equation, term, chi2, df, p``, with a ``GLOBAL`` row for all the terms of each margin, and for shared ones.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> model = CopulaSurvivalRegressor("C0", formula1="type", formula2="type").fit(X, y)
    >>> proportionality_test(model, X, y)["term"].tolist()
    ['type', 'GLOBAL', 'type', 'GLOBAL']
    """
    with single_threaded():
        return evidence_of(model, X, y, sample_weight, cluster).proportionality()


def independence_test(
    model: Any, X: Any, y: Any, *, sample_weight: Any = None, cluster: Any = None
) -> IndependenceResult:
    """Test whether the two times are independent, given the covariates, against a constant dependence.

    It is a likelihood-ratio test in the model's family, and one-sided where that family has one sign only. Student's,
    the switching codes and ``"I"`` are tested in the Gaussian family. If the model's covariance is robust, it is a
    score test with the sandwich, for which families of one sign give way to the Gaussian too.

    The parameters are those of :func:`proportionality_test`.

    Returns
    -------
    IndependenceResult
        A named tuple of ``statistic, p, method``. The statistic is a chi-square value with one degree of freedom.
    """
    with single_threaded():
        return evidence_of(model, X, y, sample_weight, cluster).independence()


def copula_test(
    model: Any,
    X: Any,
    y: Any,
    *,
    n_boot: int = 200,
    random_state: Any = None,
    sample_weight: Any = None,
    cluster: Any = None,
) -> CopulaResult:
    """Test whether the copula fits, by comparing the information with the outer products of the rows' scores.

    The p-value comes from a parametric bootstrap. It draws new times from the model, observes them with the
    study's own censoring, visits, entry and deaths, and refits. A wrong link or a missing term can fail it too.

    Parameters
    ----------
    model, X, y, sample_weight, cluster
        As in :func:`proportionality_test`.
    n_boot : int, default=200
        The number of bootstrap fits, at most 100,000. The least possible p is ``1 / (n_boot + 1)``.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    CopulaResult
        A named tuple of ``statistic, p, n_boot``. The last counts the bootstrap fits that converged.
    """
    n_boot, rng = bootstrap_draws(n_boot, 1), generator(random_state)
    with single_threaded():
        return copula_result(evidence_of(model, X, y, sample_weight, cluster), n_boot, rng)
