"""The regressor's predictions."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import between, flag, margin_index, per_row, time_points
from .._common import DEPENDENCE, Array, Where, rows_at_fault
from .._data.audit import enforce
from .._data.audit.ranges import outside_ranges
from .._data.outcomes import Outcomes, outcomes_of
from .._data.sample import read_weight_type
from .._data.table import Table
from .._diagnostics.findings import rising_survival
from .._inference import curves, joint
from .._inference.curves import Estimate
from .._inference.fitted import FittedModel
from .._inference.predictor import risk
from .._inference.time_varying import damped
from .._messages import value_error
from .._model.data import Covariates
from .._model.fit import Fit
from .._present.catalogue import UNPAIRED
from .._present.tables import risk_offsets
from .._present.wording import report
from .follow_up import WithinFollowUp

Prediction = Any  # an array, or with `return_interval` a tuple of three


def unpacked(estimate: Estimate) -> Prediction:
    return estimate if len(estimate) > 1 else estimate[0]


class Predictions(WithinFollowUp):
    """With ``return_interval=True`` a method gives ``(estimate, lower, upper)``, pointwise at `level`.

    With a single outcome, `margin` may be left out, and a result with a column for each margin has one column.
    Unless `extrapolate` is set, a result that needs a time past the follow-up is NaN. Each row has the follow-up of its
    own stratum, and a joint result ends with the earlier margin's.
    """

    weight_type: str
    weight_type_: str | None

    @property
    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        return self._state

    @property
    def _later_weight_type(self) -> str:
        """Sampling weights stay so, even in rows where they happen to be whole."""
        return "sampling" if self.weight_type_ == "sampling" else read_weight_type(self.weight_type)

    def _table(self, X: Any) -> Table:
        return self._fitted.schema.check(X, type(self).__name__, self._state.inputs)

    def _read(self, X: Any, equation: int = DEPENDENCE) -> tuple[Fit, Covariates]:
        """The fit that answers for an equation, and X as it reads it."""
        return self._read_for(self._fitted.owner(equation), self._audited(self._table(X)))

    def _read_for(self, part: FittedModel, table: Table) -> tuple[Fit, Covariates]:
        return part.predictive, self._rising(part.predictive, part.covariates(table))

    def _audited(self, table: Table, rows: Array | None = None, where: Where = rows_at_fault) -> Table:
        """The table, once its values are known to be like those of the fit."""
        if not table.audited:
            enforce(outside_ranges(table, self._state.ranges, rows, where), self.audit)
        return replace(table, audited=True)

    def _require_dependence(self) -> None:
        self._require_pair()
        if self._state.unpaired:
            raise value_error(
                "{} This result needs one. To assume independence, fit with <copula='I'>.", UNPAIRED
            )

    def _rising(self, fit: Fit, covariates: Covariates) -> Covariates:
        covariates, falling = damped(fit, covariates)
        report(rising_survival(falling), self._state.margins)
        return covariates

    def _outcomes(self, target: Array) -> Outcomes:
        """Of rows to score or to check, whose margins are taken to be the fit's."""
        outcomes, margins = outcomes_of(target), self._fitted.margins
        if outcomes.margins.count != margins.count:
            fitted, given = (
                ("one outcome", "a pair") if margins.single else ("a pair of times", "one outcome")
            )
            raise ValueError(f"The model was fitted to {fitted}, but y holds {given}.")
        return replace(
            outcomes,
            margins=replace(
                margins,
                competing=outcomes.margins.competing and (margins.competing or outcomes.margins.competing),
            ),
        )

    def _by_margin(self, X: Any, predict: Callable[[Fit, Covariates, int], Estimate]) -> Estimate:
        table = self._audited(self._table(X))
        read = cache(lambda part: self._read_for(part, table))
        found = (predict(*read(self._state.owner(margin)), margin) for margin in self._state.margins)
        return tuple(map(np.column_stack, zip(*found, strict=True)))

    def _require_pair(self) -> None:
        if self._fitted.margins.single:
            raise ValueError("This is about a pair of times, but the model was fitted to one outcome.")

    def _critical_value(self, return_interval: bool, level: float) -> float | None:
        z = self._fitted.critical_value(level)
        return z if flag("return_interval", return_interval) else None

    def predict(self, X: Any) -> Array:
        """Each margin's median time: shape (n, 2).

        A median that is not reached within ``follow_up_`` is ``inf``, unless `extrapolate` is set. To rank subjects,
        use :meth:`predict_risk`. Where death can prevent the event, the median is a net one, as if nobody died.

        scikit-learn's ``partial_dependence`` averages these medians, with ``target=0`` for margin 1. For a risk in
        their place, fit a subclass whose `predict` returns ``self.predict_cumulative_incidence(X, 5, margin=1)``.
        """
        return self.predict_quantile(X, 0.5)

    def predict_risk(self, X: Any) -> Array:
        """The covariates' part of each margin's predictor, higher for an earlier event: shape (n, 2).

        It leaves out the baseline, so it does not compare rows of different strata. An effect in ``tv()`` counts
        by its mean over the times of the events.
        """
        return self._by_margin(
            X, lambda fit, rows, v: (risk(fit, rows, v) + risk_offsets(self._state.owner(v))[v],)
        )[0]

    def predict_survival_function(
        self,
        X: Any,
        times: Any,
        *,
        margin: int | None = None,
        return_interval: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """P(T > t) in `margin` 1 or 2: shape (n, len(times)).

        Where death can prevent the event, this is net survival, as if nobody died. One minus it is then no risk:
        see :meth:`predict_cumulative_incidence`.
        """
        hazards = self._curve(
            curves.cumulative_hazard, X, times, margin, self._critical_value(return_interval, level)
        )
        return unpacked(tuple(np.exp(-hazard) for hazard in (hazards[0], *hazards[:0:-1])))

    def predict_cumulative_hazard_function(
        self,
        X: Any,
        times: Any,
        *,
        margin: int | None = None,
        return_interval: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """-log P(T > t) in `margin` 1 or 2: shape (n, len(times))."""
        return unpacked(
            self._curve(
                curves.cumulative_hazard, X, times, margin, self._critical_value(return_interval, level)
            )
        )

    def predict_hazard_function(
        self,
        X: Any,
        times: Any,
        *,
        margin: int | None = None,
        return_interval: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """The hazard in `margin` 1 or 2: shape (n, len(times))."""
        return unpacked(
            self._curve(curves.hazard, X, times, margin, self._critical_value(return_interval, level))
        )

    def _curve(
        self, curve: Callable[..., Estimate], X: Any, times: Any, margin: int | None, z: float | None
    ) -> Estimate:
        index = self._fitted.margins.index(margin)
        (fit, covariates), points = self._read(X, index), time_points("times", times)
        found = curve(fit, covariates, index, points, z)
        return self._within(found, points, self._follow_up_of(covariates)[[index], :, None])

    def predict_quantile(
        self, X: Any, q: float, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """The time by which each margin's event has happened with probability `q`: shape (n, 2).

        Unless `extrapolate` is set, an estimate or a limit that is not reached within the follow-up is ``inf``. The
        lower limit may be reached when the estimate is not.
        """
        z, log_survival = self._critical_value(return_interval, level), np.log1p(-between("q", q, 0, 1))

        def predict(fit: Fit, rows: Covariates, margin: int) -> Estimate:
            ends = self._predictable_until(rows)[margin]
            return curves.quantile(fit, rows, margin, np.full(len(rows), log_survival), z, ends)

        return unpacked(self._by_margin(X, predict))

    def predict_restricted_mean(
        self, X: Any, horizon: float, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """Each margin's mean event-free time up to `horizon`: shape (n, 2). It is net, as the survival is."""
        z, horizon = self._critical_value(return_interval, level), between("horizon", horizon, 0)
        *found, ends = self._by_margin(
            X,
            lambda fit, rows, v: (
                *curves.restricted_mean(fit, rows, v, horizon, z),
                self._follow_up_of(rows)[v],
            ),
        )
        return unpacked(self._within(tuple(found), horizon, ends[None]))

    def predict_joint_survival(
        self, X: Any, times1: Any, times2: Any, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """P(T1 > t1, T2 > t2), with the times taken in pairs: shape (n, len(times1)). It is net, as if nobody died."""
        self._require_dependence()
        covariates = self._read(X)[1]
        first, second = time_points("times1", times1), time_points("times2", times2)
        if len(first) != len(second) and 1 not in (len(first), len(second)):
            raise ValueError(
                f"times1 and times2 are taken in pairs, but have {len(first)} and {len(second)} values."
            )
        pairs = np.array(np.broadcast_arrays(first, second))
        lower = np.broadcast_to(pairs[:, None], (2, len(covariates), pairs.shape[1]))
        upper, z = np.broadcast_to(np.inf, lower.shape), self._critical_value(return_interval, level)
        found = joint.probability(self._state.predictive, covariates, lower, upper, None, z)
        return self._within_both(found, lower, covariates)

    def _within_both(self, estimate: Estimate, times: Array, covariates: Covariates) -> Prediction:
        return unpacked(self._within(estimate, times, self._follow_up_of(covariates)[:, :, None]))

    def predict_conditional_survival(
        self,
        X: Any,
        times: Any,
        *,
        margin: int,
        given: tuple[Any, Any],
        survived: Any = 0,
        return_interval: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """One margin's survival curve, given what is known of the other: shape (n, len(times)).

        A death that competes with both margins is left out, so the curve is then a net one.
        Unless `extrapolate` is set, a row is NaN if `survived` or a finite bound in `given` is past the follow-up.

        Parameters
        ----------
        X : array or frame
        times : array of shape (n_times,)
            Counted from the same origin as the fit's, not from `survived`.
        margin : {1, 2}
            The margin to predict.
        given : (lower, upper)
            Bounds on the other margin's time, each a number or one for each row: ``(2, 3)`` for an event
            between 2 and 3, ``(2, 2)`` for one at 2, ``(2, np.inf)`` for none by 2.
        survived : float or array of shape (n,), default=0
            The time until which this margin is known to be event-free.
        return_interval : bool, default=False
        level : float, default=0.95
        """
        self._require_pair()
        covariates, predicted, points = self._read(X)[1], margin_index(margin), time_points("times", times)
        if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
            raise ValueError(
                f"given must be a pair (lower, upper) of bounds on the other margin; got {given!r}."
            )
        lower, upper = np.zeros((2, len(covariates))), np.full((2, len(covariates)), np.inf)
        lower[predicted] = per_row("survived", survived, len(covariates))
        for limit, bound, missing in zip((lower, upper), given, (0, np.inf), strict=True):
            values = per_row("each bound in given", bound, len(covariates))
            limit[1 - predicted] = np.where(np.isnan(values), missing, values)
        bad = np.asarray(~((lower >= 0) & np.isfinite(lower) & (lower <= upper) & (upper > 0)).all(axis=0))
        if bad.any():
            raise ValueError(
                f"given or survived is impossible in {rows_at_fault(bad)}: survived and the lower bound must be "
                "finite and not negative, and the upper bound positive and not below the lower."
            )
        if (lower[1 - predicted] > 0).any() or np.isfinite(upper).any():
            self._require_dependence()
        later = np.repeat(lower[:, :, None], len(points), axis=2)
        later[predicted] = np.maximum(later[predicted], points)
        limits, z = (
            np.broadcast_to(upper[:, :, None], later.shape),
            self._critical_value(return_interval, level),
        )
        found = joint.probability(
            self._state.predictive, covariates, later, limits, Outcomes.of(lower, upper), z
        )
        return self._within_both(found, np.where(np.isinf(limits), later, limits), covariates)

    def predict_theta(self, X: Any, *, return_interval: bool = False, level: float = 0.95) -> Prediction:
        """The copula's parameter: shape (n,)."""
        return self._dependence(X, return_interval, level, False)

    def predict_kendall_tau(
        self, X: Any, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """Kendall's tau between the two times, given the covariates: shape (n,)."""
        return self._dependence(X, return_interval, level, True)

    def _dependence(self, X: Any, return_interval: bool, level: float, tau: bool) -> Prediction:
        self._require_pair()
        fit, wanted = self._fitted.predictive, self._critical_value(return_interval, level) and level
        found = curves.theta_and_tau(fit, curves.dependence(fit, self._read(X)[1], wanted), tau)
        return unpacked(tuple(values * np.nan for values in found) if self._state.unpaired else found)
