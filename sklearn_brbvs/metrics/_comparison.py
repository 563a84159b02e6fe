"""Tests that compare two fitted models."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._checks import one_of
from .._common import warn
from .._data.sample import Sample
from .._estimators.link import LinkSelector
from .._estimators.regressor import CopulaSurvivalRegressor
from .._estimators.unwrap import fitted_model, layers, model_with_rows, unwrap, was_fitted_to, weight_type_of
from .._inference import adjusted_ratio, nesting
from .._inference.sandwich import first_stage_pull, outer_products
from .._messages import value_error
from ..exceptions import InferenceWarning
from ._outcomes import refuse_rows

# A change of smoothing can cost the larger model a little likelihood, but seldom more than this.
_SMOOTHING_SLACK = 1.0
# Row log-likelihoods whose differences have a smaller norm differ only by where the solver stopped.
_SAME_FIT = 1e-2


class LikelihoodRatioResult(NamedTuple):
    """Twice the gain in log-likelihood, its degrees of freedom, and the chi-square p-value."""

    statistic: float
    df: float
    p: float


class VuongResult(NamedTuple):
    """The z statistic, its two-sided p-value, and the corrected difference in total log-likelihood.

    The statistic and the difference are positive where the first model is the better.
    """

    statistic: float
    p: float
    difference: float


def likelihood_ratio_test(smaller: Any, larger: Any) -> LikelihoodRatioResult:
    """Test whether the terms that `larger` adds to `smaller` improve the fit.

    The degrees of freedom are the gain in effective degrees of freedom, in the form ``trace(2F - FF)`` that
    suits tests, where F is the influence matrix. They are never fewer than the unpenalised coefficients added,
    nor than 1: otherwise a baseline or smooth that happens to straighten would make a trifle significant.
    The p-value is only approximate if a smooth is added, and a warning says so.

    Under two stages, terms of the margins are judged by the likelihood without the copula, and the others by the second
    stage's. Then, and whenever the covariance is robust, the statistic and its degrees of freedom get Rao and Scott's
    adjustment. Cause-specific effects are judged without the copula too.

    Fits that are shrunk are refused. Each baseline has its own knots and smoothing, so a test of added strata, or of
    a shared baseline against separate ones, is approximate, and the larger model can have the lower likelihood.

    Parameters
    ----------
    smaller, larger : fitted estimators
        Regressors, or anything that :func:`unwrap` takes, fitted to the same rows with the same settings of copula,
        links and baseline. Fits that are evidently not nested, or not of the same data, are refused.

    Returns
    -------
    LikelihoodRatioResult
        A named tuple of ``statistic, df, p``.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import make_bivariate_survival
    >>> X, y = make_bivariate_survival("A", 200, 3, random_state=0, return_X_y=True)
    >>> smaller = CopulaSurvivalRegressor(formula1="x1").fit(X, y)
    >>> larger = CopulaSurvivalRegressor(formula1="x1 + x2").fit(X, y)
    >>> likelihood_ratio_test(smaller, larger).p < 0.001
    True
    """
    (*around_small, small), (*around_large, large) = layers(smaller), layers(larger)
    _refuse_shrunk("A likelihood-ratio test", small, large)
    if reason := _why_not_nested(small, large):
        raise ValueError(f"A likelihood-ratio test needs nested fits of the same data, but {reason}")
    _warn_unconverged(smaller=small, larger=large)
    fits = nesting.compared_parts(fitted_model(small), fitted_model(large))
    statistic, df = adjusted_ratio.ratio(*fits), nesting.added_df(*fits)

    doubts = []
    if terms := nesting.unmatched_terms(*fits):
        doubts.append(f"The larger model has {terms} only in another form: check that it is a special case.")
    if statistic < -2 * _SMOOTHING_SLACK:
        doubts.append(
            f"The larger model's log-likelihood is lower by {-statistic / 2:.3g}, so the statistic is taken as 0. "
            "It may be smoothed more heavily, have stopped at a local maximum, or not hold the smaller."
        )
    if isinstance(large.smoothing, str) and nesting.adds_smooth(*fits):
        doubts.append(
            "The added smooth's flexibility was chosen from these data, so the p-value can be too small by a "
            "factor of two or three. See smooth_table(), or add a fixed basis such as bs(x, df=4)."
        )
    if any(_selects(layer) for layer in (*around_small, *around_large)):
        doubts.append("Terms that were selected on these data look more significant than they are.")
    if doubts:
        warn(" ".join(doubts), InferenceWarning)
    statistic = max(statistic, 0.0)
    if any(fitted.fit.meat is not None for fitted in fits):
        return LikelihoodRatioResult(*adjusted_ratio.rao_scott(statistic, *fits))
    return LikelihoodRatioResult(statistic, df, float(special.chdtrc(df, statistic)))


def vuong_test(
    first: Any,
    second: Any,
    X: Any,
    y: Any,
    *,
    correction: str | None = None,
    sample_weight: Any = None,
    cluster: Any = None,
) -> VuongResult:
    """Test whether two models that are not nested, such as rival copulas, are equally close to the truth.

    The statistic is the sum of the rows' differences in log-likelihood over its standard error (Vuong, 1989).
    On the rows of a two-stage fit, that error allows for the margins' estimates (Chen and Fan, 2006).
    Models that give every row the same likelihood have statistic 0 and p-value 1.

    Parameters
    ----------
    first, second : fitted estimators
        Regressors, or anything that :func:`unwrap` takes.
    X, y
        The rows that both were fitted to, or held-out ones.
    correction : {None, "AIC", "BIC"}, default=None
        Charge each model for its effective degrees of freedom. Only for the rows of the fit.
    sample_weight : array of shape (n,), optional
        Of the first model's `weight_type`.
    cluster : array of shape (n,), optional
        The differences are summed within each cluster for the standard error.

    Returns
    -------
    VuongResult
        A named tuple of ``statistic, p, difference``. A positive statistic favours `first`; p is two-sided.
    """
    criterion = None if correction is None else one_of("correction", correction, ("AIC", "BIC"))
    (one, one_X), (other, other_X) = unwrap(first, X), unwrap(second, X)
    values = np.array([one.log_likelihood_samples(one_X, y), other.log_likelihood_samples(other_X, y)])
    sample = Sample.read(values.shape[1], sample_weight, cluster, weight_type_of(one))
    weights = sample.all_weights(values.shape[1])
    values[:, weights == 0] = 0
    fits = fitted_model(one).fit, fitted_model(other).fit
    refuse_rows(
        ~np.isfinite(values).all(axis=0),
        "A model's log-likelihood is not finite in {rows}. Look there for extreme times or covariates.",
    )
    n, differences = weights.sum(), values[0] - values[1]
    if n < 2 or np.count_nonzero(weights) < 2:
        raise ValueError("Vuong's test needs at least two rows, with weights that count subjects.")
    own = [
        model for model, inner in ((one, one_X), (other, other_X)) if was_fitted_to(model, inner, y, sample)
    ]
    _refuse_shrunk("On a model's own rows, Vuong's test", *own)
    in_sample = len(own) == 2
    episodes = fitted_model(one).margins.episodes
    if episodes and cluster is None:
        raise ValueError(
            "The models were fitted to start-stop rows. Pass cluster, which names their subjects."
        )
    if in_sample and sample.clusters is None and any(fit.n_clusters for fit in fits):
        raise ValueError("The models were fitted with clusters. Pass the same cluster here.")
    if criterion and not in_sample:
        raise ValueError(
            f"correction={criterion!r} is for the rows and weights that both models were fitted to, and these "
            "are others. Held-out rows need no correction: use correction=None."
        )
    _warn_unconverged(first=one, second=other)

    total = float(weights @ differences)
    price = {None: 0.0, "AIC": 1.0, "BIC": np.log(fits[0].n_clusters or n) / 2}[criterion]
    difference = float(total - price * (fits[0].complexity - fits[1].complexity))
    if np.sqrt(weights @ differences**2) < _SAME_FIT:
        return VuongResult(0.0, 1.0, difference)
    if in_sample and (_nested(one, other) or _nested(other, one)):
        warn(
            "The models are nested, so on their own rows Vuong's statistic is not normal. Use likelihood_ratio_test.",
            InferenceWarning,
        )
    units = n if sample.clusters is None else sample.clusters.max() + 1
    # A subject has one share of the total, however many episodes its follow-up is cut into.
    shares = np.ones(len(sample.of(weights)))
    if episodes and sample.clusters is not None:
        shares /= np.bincount(sample.clusters)[sample.clusters]
    centred = (sample.of(differences) - shares * total / (sample.of(weights) @ shares))[:, None]
    for sign, fit, pair in zip((1, -1), fits, ((one, one_X), (other, other_X)), strict=True):
        if in_sample and fit.first_stage is not None:
            model = model_with_rows(*pair, y, sample_weight, cluster)
            centred += sign * first_stage_pull(model, fit)[:, None]
    squares = outer_products(centred, sample.weights, sample.clusters).item()
    spread = np.sqrt(squares * units / max(units - 1, 1))
    if spread < 1e-9 * abs(total):
        raise ValueError("Every row has the same difference in log-likelihood, so it has no standard error.")
    statistic = float(difference / spread)
    return VuongResult(statistic, float(2 * special.ndtr(-abs(statistic))), difference)


def _refuse_shrunk(test: str, *models: CopulaSurvivalRegressor) -> None:
    if any(fitted_model(model).shrunk for model in models):
        raise value_error(
            "{} does not hold for a shrunken model. Use vuong_test on held-out rows, or fit with <shrinkage=False>.",
            test,
        )


def _why_not_nested(*pair: CopulaSurvivalRegressor) -> str | None:
    smoothing = ["auto" if isinstance(model.smoothing, str) else model.smoothing for model in pair]
    n_basis = [model.n_basis for model in pair]
    return nesting.why_not_nested(*map(fitted_model, pair), n_basis=n_basis, smoothing=smoothing)


def _nested(*pair: CopulaSurvivalRegressor) -> bool:
    return not _why_not_nested(*pair) and not nesting.unmatched_terms(*map(fitted_model, pair))


def _warn_unconverged(**models: CopulaSurvivalRegressor) -> None:
    if failed := " and the ".join(name for name, model in models.items() if not model.convergence_.converged):
        warn(f"The {failed} model did not converge, so the test is unreliable.", ConvergenceWarning)


def _selects(layer: Any) -> bool:
    steps = [step for _, step in getattr(layer, "steps", ())] or [layer]
    return any(hasattr(step, "get_support") and not isinstance(step, LinkSelector) for step in steps)
