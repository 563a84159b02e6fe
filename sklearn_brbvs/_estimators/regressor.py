"""CopulaSurvivalRegressor."""

import os
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any, Self

import numpy as np
import pandas as pd

from .._common import Array
from .._data.death import check_death
from .._data.sample import read_clusters, read_weights
from .._data.table import Table, open_table
from .._design.formula import Formula, Parsed
from .._inference.fitted import FittedModel
from .._model.inputs import Inputs
from .._model.likelihood import Likelihood
from .._model.specification import Specification
from .._model.structure import Structure
from .._present import tables
from .._present.model_summary import model_summary
from .._present.summary import Summary
from .._search.after_selection import Search
from .._shrinkage.terms import unshrunk_columns
from .._storage import pickling, saved_file
from .._storage.migrations import completed
from .._storage.model_state import fit_to_publish, read_model, write_model
from .._threads import single_threaded
from .base import changed_settings
from .diagnostics import Diagnostics
from .fitting import fit_inputs


class CopulaSurvivalRegressor(Diagnostics):
    """Copula regression for a pair of censored event times.

    The model is ``P(T1 > t1, T2 > t2 | x) = C(S1(t1 | x), S2(t2 | x); theta(x))``, where each margin is a
    link applied to an increasing spline of time plus covariate terms. It is fitted by penalised maximum
    likelihood. A positive coefficient in a margin means an earlier event.

    `y` may also hold a single outcome. There is then only ``margin1`` and no copula, and the parameters that concern
    a pair are refused.

    Parameters
    ----------
    copula : str or list of str, default="auto"
        A code or name from :mod:`sklearn_brbvs.copulas`, or a list to choose from by AIC. ``"auto"`` takes the plain
        family that fits best, among those that can express all the dependence that the data allow. ``"I"`` is
        independence.
    margins : str or (str, str), default="PH"
        Each margin's link: ``"PH"``, ``"PO"``, ``"probit"``, or ``"auto"`` to choose by AIC. GJRM's names
        ``"-cloglog"``, ``"-logit"`` and ``"-probit"`` work too.
    formula1, formula2 : str, default="."
        Each margin's terms: a formulaic right-hand side, with ``s(name)`` for a smooth effect, ``tv(name)`` for one
        that changes with time, and ``strata(name)`` for a baseline in each level.
        ``"."`` is every column and ``"1"`` is none. ``tv(name, k=2)`` is a straight line in the baseline's time scale,
        and the default, ``k=5``, is a curve that is penalised towards that line.
    formula_dependence : str, default="1"
        The terms of the dependence.
    shared : list of str or "all", optional
        The terms, and ``"baseline"``, whose coefficients are common to both margins. Columns ``name_1`` and
        ``name_2`` are then the one term ``name``. The margins must have the same link.
    baseline : {"log", "linear"}, default="log"
        The baselines' time scale. ``"linear"`` matches ``s(t)`` in R's GJRM, and ``"log"`` is its
        ``s(log(t))``.
    n_basis : int, default=10
        B-splines in each baseline. Fewer are used if there are fewer distinct times.
    df : float, default=3
        Degrees of freedom of the Student copula; above 2.
    smoothing : "auto" or float, default="auto"
        A number fixes the penalty's strength for every baseline and smooth. From about 1e7 they are straight
        lines, which under ``baseline="log"`` gives Weibull, log-logistic or log-normal margins.
    categorical_features : list of str or int, optional
        Numeric columns to read as factors. String, boolean and categorical columns always are.
    reference_levels : dict, optional
        Factors' reference levels, as in ``{"arm": "placebo"}``; by default the first. A numeric column here is a
        factor, and ``"arm"`` also stands for ``arm_1`` and ``arm_2``.
    max_iter : int, default=500
        The most Newton iterations for one value of the smoothing.
    method : {"auto", "joint", "two-stage"}, default="auto"
        ``"two-stage"`` fits the margins without the copula, so that a wrong copula cannot bias them, and then the
        dependence. With gap times only the earlier margin is fitted first, and with `terminal` only death.
        ``"joint"`` fits everything together, as R's GJRM does. ``"auto"`` takes two stages wherever they are valid,
        which they are not under delayed entry. With `terminal`, it gives the other margin cause-specific effects, and
        the other two give net ones. It fits jointly if a margin that rests on the copula shares effects with the other,
        and under ``covariance="model"``.
    covariance : {"auto", "model", "robust"}, default="auto"
        ``"robust"`` uses the sandwich in every table, test and interval. ``"auto"`` does so under two stages,
        clusters or sampling weights, where ``"model"`` is an error.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        ``"frequency"`` weights count subjects. ``"sampling"`` is for survey and inverse-probability weights, and no
        result depends on their scale. ``"auto"`` takes whole numbers, and the pair weights of ``from_clusters``, as
        frequencies, and any others as sampling weights.
    terminal : {"auto", 1, 2, None}, default="auto"
        The margin that is death, and so ends the follow-up of the other. By default it is read from the outcomes. None
        says that neither is. A death that competes with both margins is part of `y`.
    margin_names : (str, str), optional
        What summaries, figures and reports call the margins, such as ``("left eye", "right eye")``. Data from a long
        table bring names of their own. The tables' column ``equation`` always says ``margin1`` and ``margin2``.
    treated : {1, 2} or str, optional
        The margin, by number or by name, that got a treatment which the other did not. The margins then share their
        baseline, and all their terms unless `shared` names some. One more coefficient is the treatment's effect.
    audit : {"raise", "warn"}, default="raise"
        What to do about data that would make the result wrong, such as a code of 999 or subjects who repeat, in the
        fit and in predictions. ``"warn"`` goes on with the data as they stand.
    extrapolate : bool, default=False
        Whether to predict past the end of follow-up. By default such a prediction is NaN, and a quantile that is not
        reached is ``inf``. It is read when predicting, so ``set_params`` changes it without a refit. Scores, residuals
        and `sample` never depend on it.
    shrinkage : "auto" or bool, default="auto"
        True shrinks the margins' straight effects, by a prior that learns how sparse and how large they are. There
        may then be more features than rows. ``"auto"`` does so if the margins' formulas are the default, there are
        over 20 columns, and a margin has under ten events for each coefficient. An effect is shrunk on the scale of its
        column's standard deviation, and a level towards the reference. Smooths, strata, ``tv()`` and the dependence
        never are. A shrunken model has no likelihood-ratio test, and Vuong's test needs held-out rows.
    unshrunk : list of str or int, optional
        Columns whose effects are never shrunk, such as a treatment's.

    Attributes
    ----------
    coef_ : dict of Series
        The coefficients of ``"margin1"``, ``"margin2"`` and ``"dependence"``, and of ``"shared"`` if any are.
    feature_importances_ : ndarray of shape (n_features,)
        For each column, the Wald statistic of all the terms that read it. `RFE` and `SelectFromModel` use it.
    covariance_ : DataFrame
        The covariance of the coefficients, in the order of :meth:`coef_table`. Shrunken ones are left out. Between
        cause-specific effects and the dependence it is not estimated, and is 0.
    copula_ : str
    margins_ : (str, str)
        The copula's code and the links, as given or as chosen. A single outcome has None and one link.
    method_ : {"joint", "two-stage"}
        The method that was used.
    terminal_ : {1, 2} or None
        The margin that is death.
    margin_names_ : (str, str) or None
    weight_type_ : {"frequency", "sampling"} or None
        What the weights were read as. It is None without weights.
    follow_up_ : (float, float)
        The last time at which each margin was observed, rounded up by at most 2%. Under a shared baseline it is the
        later of the two. A stratum's own follow-up may end sooner.
    log_likelihood_, edf_, aic_, bic_ : float
        The log-likelihood without the penalty, the effective degrees of freedom, and the criteria. Under two stages,
        clusters or sampling weights, the criteria charge ``trace(J H^-1)`` in place of the edf.
    n_observations_ : float
        The number of rows, or the sum of their frequency weights.
    convergence_ : object
        With ``converged``, ``max_gradient``, ``positive_definite``, ``eigenvalue_range``, ``n_iter``,
        ``probability_range`` and ``density_range``.
    n_iter_, n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X had column names.

    Examples
    --------
    >>> from sklearn_brbvs import CopulaSurvivalRegressor
    >>> from sklearn_brbvs.datasets import load_retinopathy
    >>> X, y = load_retinopathy(return_X_y=True)
    >>> model = CopulaSurvivalRegressor("C0", formula1="type + risk1", formula2="type + risk2").fit(X, y)
    >>> print(f"{model.predict_kendall_tau(X)[0]:.1f}")
    0.3
    """

    def __init__(
        self,
        copula: str | Sequence[str] = "auto",
        margins: str | Sequence[str] = "PH",
        *,
        formula1: str = ".",
        formula2: str = ".",
        formula_dependence: str = "1",
        shared: str | Sequence[str] | None = None,
        baseline: str = "log",
        n_basis: int = 10,
        df: float = 3,
        smoothing: str | float = "auto",
        categorical_features: Sequence[str | int] | None = None,
        reference_levels: Mapping[str, Any] | None = None,
        max_iter: int = 500,
        method: str = "auto",
        covariance: str = "auto",
        weight_type: str = "auto",
        terminal: int | str | None = "auto",
        margin_names: Sequence[str] | None = None,
        treated: int | str | None = None,
        audit: str = "raise",
        extrapolate: bool = False,
        shrinkage: str | bool = "auto",
        unshrunk: Sequence[str | int] | None = None,
    ) -> None:
        self.copula = copula
        self.margins = margins
        self.formula1 = formula1
        self.formula2 = formula2
        self.formula_dependence = formula_dependence
        self.shared = shared
        self.baseline = baseline
        self.n_basis = n_basis
        self.df = df
        self.smoothing = smoothing
        self.categorical_features = categorical_features
        self.reference_levels = reference_levels
        self.max_iter = max_iter
        self.method = method
        self.covariance = covariance
        self.weight_type = weight_type
        self.terminal = terminal
        self.margin_names = margin_names
        self.treated = treated
        self.audit = audit
        self.extrapolate = extrapolate
        self.shrinkage = shrinkage
        self.unshrunk = unshrunk

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or frame of shape (n, n_features)
        y : target
            From :class:`BivariateSurv`, or a frame that its ``from_frame`` reads, or (n, 4) bounds, or
            scikit-survival's array.
        sample_weight : array of shape (n,), optional
            Counts of subjects or sampling weights: see `weight_type`.
        cluster : array of shape (n,), optional
            A label for each row. Rows with the same label, such as those of a family, may be correlated.
        """
        with self._fitting():
            settings = self._settings()
            specification = Specification.read(settings, changed_settings(CopulaSurvivalRegressor, settings))
            table = open_table(X, self.categorical_features, self.reference_levels)
            inputs = self._inputs(specification, table, y, sample_weight, cluster)
            return self._fit(inputs, specification.formulas, unshrunk_columns(inputs))

    def _settings(self) -> dict[str, Any]:
        """Not `get_params`, which in a subclass may list others."""
        return {name: getattr(self, name) for name in signature(CopulaSurvivalRegressor).parameters}

    def _fit(
        self,
        inputs: Inputs,
        formulas: Sequence[Formula],
        unshrunk: set[str] | None,
        search: Search | None = None,
        of_death: Sequence[Parsed] = (),
    ) -> Self:
        with single_threaded():
            self._adopt(fit_inputs(inputs, formulas, unshrunk, search, of_death))
        return self

    def _adopt(self, fitted: FittedModel) -> None:
        self._state, fit = fitted, fitted.fit
        self._record_columns(fitted.schema)
        self.copula_, self.margins_ = codes_of(fit.structure)
        self.log_likelihood_, self.edf_, self.aic_, self.bic_ = fit.log_likelihood, fit.edf, fit.aic, fit.bic
        self.n_observations_, self.margin_names_ = fit.n_observations, fitted.margins.names
        self.weight_type_ = fitted.weight_type
        self.convergence_, self.n_iter_ = fitted.worst_convergence, fit.n_iter
        self.covariance_ = tables.covariance_table(fitted)
        self.feature_importances_ = tables.importances(fitted)
        self.coef_ = tables.Coefficients(tables.by_equation(fitted), self.feature_importances_)

    @property
    def method_(self) -> str:
        return "joint" if self._fitted.fit.first_stage is None else "two-stage"

    @property
    def terminal_(self) -> int | None:
        return self._fitted.margins.terminal

    @property
    def follow_up_(self) -> tuple[float, ...]:
        return self._fitted.follow_up

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, cluster: Any = None) -> float:
        """The mean log-likelihood of the rows. Higher is better. `cluster` does not change a mean."""
        table = self._table(X)
        read_clusters(cluster, table.n_rows)
        rows, weights = read_weights(sample_weight, table.n_rows)
        target = self._read_target(table, y, sample_weight, cluster)
        return float(
            np.average(self._log_likelihoods(self._audited(table, rows), target, rows), weights=weights)
        )

    def log_likelihood_samples(self, X: Any, y: Any) -> Array:
        """Each row's log-likelihood: shape (n,)."""
        return self._log_likelihoods(self._audited(self._table(X)), y, None)

    def _log_likelihoods(self, table: Table, y: Any, rows: Array | None, as_fitted: bool = False) -> Array:
        """`as_fitted` leaves picks unshrunk, and changes with time as they are, even where survival would rise."""
        target, fitted = self._read_target(table, y), self._state
        fit = fitted.fit if as_fitted and fitted.shrunk is None else fitted.predictive
        times = self._outcomes(target).take(rows)
        check_death(times, times.margins.death, rows)
        covariates = fitted.covariates(table, rows)
        likelihood = Likelihood.build(
            fit.structure, times, covariates if as_fitted else self._rising(fit, covariates)
        )
        return likelihood.row_values(fit.parameters)

    def coef_table(self, robust: bool = False, level: float = 0.95) -> pd.DataFrame:
        """The parametric terms: columns ``equation, term, coef, se, z, p, lower, upper``.

        `robust` gives sandwich standard errors. Under them, a coefficient that rests on one or two rows or clusters
        cannot be tested: its ``se``, ``z`` and ``p`` are NaN, and its limits infinite. A margin's intercept is part of
        its baseline and is left out. A shrunken coefficient has its posterior mean, error and limits, and no test.
        """
        return tables.every_coefficient(self._fitted, robust, level)

    def ratio_table(self, robust: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Hazard ratios of ``PH`` margins and odds ratios of ``PO`` margins, for one unit of each term.

        The columns are ``equation, term, measure, ratio, lower, upper, p``. A term in ``tv()`` has no one
        hazard ratio, and its ``measure`` says what it has in its place.
        """
        return tables.ratio_table(self._fitted, self.coef_table(robust, level))

    def smooth_table(self) -> pd.DataFrame:
        """Baselines, smooths and ``tv()``, each tested against a constant: ``equation, term, edf, ref_df, chi2, p``."""
        return tables.smooth_table(self._fitted)

    def term_table(self, robust: bool = False) -> pd.DataFrame:
        """One Wald test for each whole term, given the others: ``equation, term, chi2, df, p``.

        A factor is tested with all its levels, a smooth as in :meth:`smooth_table`, and a term in ``tv()`` with its
        change over time. Beside an interaction, a main effect is tested at the other column's reference level or 0.
        """
        return tables.term_table(self._fitted, robust)

    def tau_table(self, robust: bool = False) -> pd.DataFrame:
        """The mean of Kendall's tau, with a 95% interval for that mean: ``rows, n, estimate, lower, upper``.

        It is taken over all rows of the fit, and over each level of the factors in the dependence. Report this
        interval. The means of the rows' own limits, which the summary may show too, are too wide for the mean.
        """
        self._require_pair()
        return tables.tau_table(self._fitted, robust)

    def smooth_effect(
        self, term: str, equation: str, values: Any = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """A smooth's centred curve: columns ``value, effect, lower, upper``.

        `term` and `equation` are as in :meth:`smooth_table`. `values` default to 200 across the data's range.
        """
        return tables.smooth_curve(self._fitted, term, equation, values, self._fitted.critical_value(level))

    def summary(self, robust: bool = False) -> Summary:
        """All estimates, the criteria and the convergence report. Prints as text, and as HTML in a notebook."""
        return model_summary(self._fitted, robust)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model as a versioned JSON file, which holds no code and no rows of the data.

        Thousands of shrunken coefficients can still show whether a person whose features are known was in the study.
        """
        saved_file.write(path, "model", self._content())

    def _content(self) -> dict[str, Any]:
        settings = self.get_params()
        tuples = [name for name, value in settings.items() if isinstance(value, tuple)]
        return {"settings": settings, "tuples": tuples, **write_model(fit_to_publish(self._fitted))}

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that :meth:`save` wrote.

        Loading and predicting run nothing from the file. Fitting the loaded model again evaluates its
        formulas, as any fit does: read them first if the file came from a stranger.
        """
        content = saved_file.read(path, "model", "CopulaSurvivalRegressor")
        with saved_file.restoring(path):
            return cls._from_content(content)

    @classmethod
    def _from_content(cls, content: Any) -> Self:
        settings = {
            name: tuple(v) if name in content["tuples"] else v for name, v in content["settings"].items()
        }
        model = cls().set_params(**completed(signature(CopulaSurvivalRegressor).parameters, settings))
        model._adopt(read_model(content))
        # A file whose parts do not fit together must fail now, and not in the middle of a report.
        model.summary(robust=True)
        return model

    @classmethod
    def _restore(cls, kind: str, version: int, content: Any) -> Any:
        return pickling.restore(kind, version, content)


pickling.register(CopulaSurvivalRegressor._restore)


def codes_of(structure: Structure) -> tuple[str | None, tuple[str, ...]]:
    """The copula's code and the links' names. A single outcome has no copula, and one link."""
    links = tuple(
        link.name for link, baselines in zip(structure.links, structure.baselines, strict=True) if baselines
    )
    return structure.family.code if len(links) == 2 else None, links
