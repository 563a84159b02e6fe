"""The regressor's methods that need the outcomes again, and its effects over time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import bootstrap_draws, flag, generator, time_points
from .._common import EQUATIONS, Array, listing
from .._data.death import cause_specific
from .._data.margins import Margins
from .._data.sample import Sample
from .._diagnostics.checks import Evidence
from .._inference.fitted import FittedModel
from .._inference.residuals import cox_snell
from .._inference.sandwich import assessed
from .._inference.time_varying import log_ratio
from .._messages import value_error
from .._model.build import covariates_of
from .._model.data import Covariates
from .._model.fit import Fit
from .._model.model import Model
from .._model.time_varying import TimeVarying
from .._present import tables
from .._present.check_page import Check, check
from .._shrinkage.fit import shrink
from .._shrinkage.terms import features_of
from .._threads import single_threaded
from .effects import Effects


class Diagnostics(Effects):
    max_iter: int
    smoothing: str | float

    def check(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        cluster: Any = None,
        n_boot: int = 200,
        random_state: Any = 0,
    ) -> Check:
        """Test the model's assumptions, and say in plain sentences what fails and what to do about it.

        Parameters
        ----------
        X, y, sample_weight, cluster
            Those of the fit.
        n_boot, random_state
            As in :func:`~sklearn_brbvs.metrics.copula_test`.

        Returns
        -------
        page
            It prints as text, and as HTML in a notebook. Its attributes ``proportionality``, ``independence`` and
            ``copula`` are the results of the three tests in :mod:`sklearn_brbvs.metrics`. ``margins`` is a frame of
            each coefficient in the ``joint`` fit and in its margin's fit ``alone``, the latter's ``se``, the ``shift``
            in such errors, and its ``p``. The last two attributes are None under copula ``"I"``, and for a
            single outcome ``independence`` is too. ``failed`` lists the questions that the model fails.
        """
        n_boot, rng = bootstrap_draws(n_boot, 1), generator(random_state)
        with single_threaded():
            return check(self._evidence(X, y, sample_weight, cluster), n_boot, rng)

    def residuals(self, X: Any, y: Any) -> Array:
        """Cox-Snell residuals: the fitted cumulative hazard at each bound, as a target with the same censoring.

        If the model is right, each margin's are a censored sample of the unit exponential distribution.
        Under delayed entry they are left-truncated, and each margin's are given the other's entry. Those of a net
        time before death, or of a gap time, are given what is known of the other, which makes their censoring
        independent.
        """
        table = self._audited(self._table(X))
        target = self._read_target(table, y)
        residuals, outcomes = (
            replace(Margins.of(target), death=None).attached_to(target.copy()),
            self._outcomes(target),
        )
        for margin in outcomes.margins:
            seen = outcomes if self._state.owner(margin) is self._state else cause_specific(outcomes)
            fit, covariates = self._read(table, margin)
            for bound, hazards in cox_snell(fit, seen, covariates).items():
                if f"{bound}{margin + 1}" in (target.dtype.names or ()):
                    residuals[f"{bound}{margin + 1}"] = hazards[margin]
        return residuals

    def _with_rows(
        self, X: Any, y: Any, sample_weight: Any, cluster: Any, part: FittedModel | None = None
    ) -> Model:
        """Of the whole model, or else of its cause-specific `part`."""
        fitted, table = part or self._fitted, self._table(X)
        fit, target = fitted.fit, self._read_target(table, y, sample_weight, cluster)
        sample = Sample.read(table.n_rows, sample_weight, cluster, self._later_weight_type)
        outcomes = self._outcomes(target).take(sample.rows)
        model = Model(
            fit.structure,
            outcomes if part is None else cause_specific(outcomes),
            covariates_of(fitted.design, table, sample.rows),
            sample.weights,
            self.max_iter,
            clusters=sample.clusters,
            two_stage=fit.first_stage is not None,
        )
        if fitted.shrunk is None:
            return model
        # Each row's prediction from the others is about one patient, so it is not kept, but found again.
        features = features_of(fitted.design, table, sample.rows, fitted.margins.count)[0]
        smoothing = None if isinstance(self.smoothing, str) else self.smoothing
        with single_threaded():
            return model.offset_by(
                shrink(replace(model, smoothing=smoothing), features, fitted.copula_chosen).left_out
            )

    def _evidence(self, X: Any, y: Any, sample_weight: Any, cluster: Any) -> Evidence:
        model, fitted, fit = self._with_rows(X, y, sample_weight, cluster), self._state, self._state.fit
        value = model.row_weights @ model.likelihood.row_values(fit.parameters)
        if not np.isclose(value, fit.log_likelihood, rtol=1e-7, atol=1e-6):
            raise value_error(
                "This needs the rows that the model was fitted to, with the same <sample_weight>, and these are others."
            )
        if fit.n_clusters is not None and not _has_same_clusters(model, fit):
            raise value_error(
                "The model was fitted with {} clusters. Pass the same <cluster> here.", fit.n_clusters
            )
        if not fitted.worst_convergence.converged:
            raise ValueError(
                "The fit did not converge, so its assumptions cannot be tested. Try a simpler model."
            )

        def with_clusters(part: FittedModel, model: Model) -> Evidence:
            again = fit.n_clusters is None and cluster is not None
            return Evidence(part, model, assessed(model, part.fit) if again else part.fit)

        part = fitted.cause_specific
        alone = with_clusters(part, self._with_rows(X, y, sample_weight, cluster, part)) if part else None
        return replace(with_clusters(fitted, model), cause_specific=alone)

    def effect_over_time(
        self,
        name: str,
        times: Any,
        *,
        margin: int | None = None,
        hazard_ratio: bool = False,
        level: float = 0.95,
    ) -> tuple[Array, Array, Array]:
        """The effect of a term in ``tv()`` at each time: ``(estimate, lower, upper)``, pointwise at `level`.

        Parameters
        ----------
        name : str
            A column, as :meth:`coef_table` names it. A factor of two levels may go by its own name.
        times : array of shape (n_times,)
            Before the first event and after the last, the coefficient is taken to stay as it is. The data
            say nothing of the hazard ratio there. Past the follow-up the result is NaN, unless `extrapolate` is set.
        margin : {1, 2}
        hazard_ratio : bool, default=False
            By default the result is the coefficient of one unit. Under ``PH`` that is the log of a ratio of
            *cumulative* hazards. True gives the ratio of the hazards themselves: of 1 against 0 for a 0/1 column or
            a level, and otherwise for a small step at the column's mean, scaled to one unit. The other terms are at
            their means.
        level : float, default=0.95
        """
        index = self._fitted.margins.index(margin)
        fitted = self._state.owner(index)
        structure, change = fitted.predictive.structure, self._varying_column(name, index)
        block, column, points = change.block, change.column, time_points("times", times)
        if flag("hazard_ratio", hazard_ratio) and structure.terms.n_strata[index] > 1:
            raise ValueError("With strata, the hazard ratio differs by stratum. Use predict_hazard_function.")
        center, scale = fitted.design.terms[block].center[column], fitted.design.terms[block].scale[column]
        ends = (
            np.array([0.0, 1.0])
            if np.isclose(scale**2, center * (1 - center))
            else center + 1e-3 * scale * np.array([-1, 1])
        )
        matrices = [
            np.zeros((2, len(structure.term_parameters(equation)))) for equation in range(len(EQUATIONS))
        ]
        at = structure.term_parameters(index).tolist().index(structure.block_slices[block].start)
        if ends[1] - ends[0] == 1:  # against the reference level
            term = fitted.design.terms[block]
            matrices[index][:, at : at + len(term.columns)] = -term.center / term.scale
        matrices[index][:, at + column] = (ends - center) / scale
        pair = Covariates(tuple(matrices), (np.zeros(2, dtype=np.intp),) * 2)
        pair = self._rising(fitted.predictive, pair) if hazard_ratio else pair
        found = log_ratio(fitted.predictive, pair, index, points, fitted.critical_value(level), hazard_ratio)
        # A shared coefficient is seen in either margin, but a hazard ratio needs this margin's baseline too.
        end = max(fitted.follow_up[v] for v in ([index] if hazard_ratio else change.margins))
        found = self._within(found, points, np.array([[end]]))
        estimate, lower, upper = (
            np.exp(v / np.ptp(ends)) if hazard_ratio else v / np.ptp(ends) for v in found
        )
        return estimate, lower, upper

    def _varying_column(self, name: str, margin: int) -> TimeVarying:
        known = {
            column: change
            for _, column, change in tables.time_varying_columns(self._state.owner(margin))
            if margin in change.margins
        }
        wanted, terms = str(name), self._state.owner(margin).design.terms
        wanted = wanted[3:-1] if wanted not in known and wanted.startswith("tv(") else wanted
        found = [
            change
            for column, change in known.items()
            if wanted in (column, terms[change.block].label)
            or {wanted, f"{wanted}_{margin + 1}"} & set(terms[change.block].inputs)
        ]
        found = [known[wanted]] if wanted in known else found
        if len(found) != 1:
            choices = f"Choose from {listing(known, 20)}." if known else "Write tv(name) in its formula."
            raise ValueError(
                f"{name!r} names no one effect that changes with time in margin {margin + 1}. {choices}"
            )
        return found[0]


def _has_same_clusters(model: Model, fit: Fit) -> bool:
    """A fit keeps no labels, but other clusters give another sandwich. An older file's is not today's."""
    if model.clusters is None:
        return False
    again = assessed(model, fit)
    return again.n_clusters == fit.n_clusters and (
        fit.freedom is None or bool(np.isclose(again.complexity, fit.complexity, rtol=1e-6))
    )
