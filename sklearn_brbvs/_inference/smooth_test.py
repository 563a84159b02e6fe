"""Wood's (2013) test of a smooth."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import Array
from .._model.fit import Fit
from .._model.model import Model
from .._model.predictors import SHIFTED
from .chisquare import wald_p


class SmoothTest(NamedTuple):
    edf: float
    ref_df: float
    chi2: float
    p: float


def smooth_tests(model: Model, fit: Fit) -> list[SmoothTest]:
    """For each distinct baseline then each smooth term and each change with time, the test that it is flat."""
    structure, weights = model.structure, model.row_weights
    spans = [slice(where.start + 1, where.stop) for *_, where in structure.distinct_baselines()]
    spans += [where for where, _ in structure.smooths]
    designs = model.likelihood.parts[0][1].designs
    tests = []
    for span in spans:
        pieces = []
        for matrix, parameters in (designs[predictor] for predictor in SHIFTED):
            columns = matrix[:, (parameters >= span.start) & (parameters < span.stop)]
            if columns.shape[1]:
                pieces.append(columns)
        columns = np.vstack(pieces)
        # Rows of another stratum, or unobserved in this margin, are all 0 and say nothing of the curve.
        weight = np.tile(weights, len(pieces)) * columns.any(axis=1)
        columns -= weight @ columns / max(weight.sum(), 1e-300)
        with np.errstate(all="ignore"):
            tests.append(_smooth_test(fit, span, (columns.T * weight) @ columns))
    return tests


def _smooth_test(fit: Fit, span: slice, gram: Array) -> SmoothTest:
    influence = fit.influence
    edf = float(np.trace(influence[span, span]))
    ref_df = 2 * edf - float(np.vdot(influence[span], influence[:, span].T))
    ref_df = float(np.clip(ref_df, 1, span.stop - span.start))

    values, slopes = (array[span] for array in fit.structure.coefficients(fit.parameters))
    spread, axes = np.linalg.eigh(gram)
    root = (axes * np.sqrt(np.maximum(spread, 0))).T
    covariance = root * slopes @ fit.covariance_within(span) @ (root * slopes).T
    if not np.isfinite(covariance).all():
        return SmoothTest(edf, ref_df, np.nan, np.nan)
    variances, directions = np.linalg.eigh(covariance)
    usable = variances > 1e-12 * variances[-1]
    if not usable.any():
        return SmoothTest(edf, ref_df, 0.0, 1.0)
    z = (directions.T @ root @ values)[usable][::-1] / np.sqrt(variances[usable][::-1])

    whole, part = divmod(min(ref_df, len(z)), 1)
    k = int(whole)
    if np.isfinite(residual_df := fit.df_of_term(span.start)) or part < 1e-6:
        k = min(k + (part >= 0.05), len(z))
        chi2 = float(z[:k] @ z[:k])
        p = wald_p(chi2, k, residual_df)
        return SmoothTest(edf, ref_df, np.nan if np.isnan(p) else chi2, p)
    # A fractional rank takes part of one more direction. Its sign is arbitrary, so both are averaged.
    chi2 = float(z[:k] @ z[:k] + part * z[k] ** 2)
    cross = 2 * np.sqrt(part * (1 - part) / 2) * z[k - 1] * z[k]
    larger = (part + 1 + np.sqrt(1 - part**2)) / 2
    tails = [mixture_tail(chi2 + sign * cross, k - 1, larger, part + 1 - larger) for sign in (1, -1)]
    return SmoothTest(edf, ref_df, chi2, float(np.mean(tails)))


@cache
def _quadrature() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(96)
    return (nodes + 1) / 2, weights / 2


def mixture_tail(statistic: float, df: int, a: float, b: float) -> float:
    """P(X + a Y + b Z > statistic), for chi-squares X with `df` degrees of freedom and Y, Z with one."""
    if statistic <= 0:
        return 1.0
    nodes, weights = _quadrature()
    # In polar coordinates a Y + b Z is an exponential variable whose mean depends on the angle.
    means = 2 * (b + (a - b) * np.sin(nodes * np.pi / 2) ** 2)
    if df == 0:
        return float(weights @ np.exp(-statistic / means))
    roots = nodes * np.sqrt(statistic)
    log_chi = (df - 1) * np.log(roots) - roots**2 / 2 - (df / 2 - 1) * np.log(2) - special.gammaln(df / 2)
    inside = weights @ np.exp(log_chi[:, None] - (statistic - roots**2)[:, None] / means) @ weights
    return float(min(special.chdtrc(df, statistic) + np.sqrt(statistic) * inside, 1.0))
