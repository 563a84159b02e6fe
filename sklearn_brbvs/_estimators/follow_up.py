"""The end of follow-up, past which a regressor predicts only if it is told to extrapolate."""

from typing import Self

import numpy as np

from .._checks import flag
from .._common import Array
from .._diagnostics.kinds import Finding, Kind
from .._inference.curves import Estimate, is_past
from .._inference.fitted import FittedModel
from .._model.data import Covariates
from .._present.wording import report
from .base import Estimator


class WithinFollowUp(Estimator):
    _state: FittedModel
    extrapolate: bool
    _quiet = False

    @property
    def _extrapolates(self) -> bool:
        return flag("extrapolate", self.extrapolate)

    def _quietly(self, extrapolate: bool = False) -> Self:
        """A twin that does not warn of the follow-up. It shares the fit, and leaves this model as it is."""
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | {"_quiet": True, "extrapolate": self._extrapolates or extrapolate}
        return twin

    def _follow_up_of(self, rows: Covariates) -> Array:
        """(margins, rows): until when the fit followed each row's stratum."""
        return np.array([self._state.follow_up_in_strata(v)[rows.strata[v]] for v in self._state.margins])

    def _predictable_until(self, rows: Covariates) -> Array:
        return self._follow_up_of(rows) + (np.inf if self._extrapolates else 0)

    def _warn_if_past(self, times: Array | float, ends: Array | float) -> None:
        if (past := is_past(times, ends)).any() and not self._quiet:
            end = float(np.broadcast_to(ends, past.shape)[past].min())
            figures = {"stratum": end not in self._state.follow_up, "extrapolated": self._extrapolates}
            report([Finding(Kind.PAST_FOLLOW_UP, end=end, **figures)], self._state.margins)

    def _within(self, estimate: Estimate, times: Array | float, ends: Array) -> Estimate:
        """NaN where a time is past its end. Together they broadcast to (the margins read, *the estimate's shape)."""
        if self._extrapolates:
            return estimate
        self._warn_if_past(times, ends)
        unseen = is_past(times, ends).any(axis=0)
        return tuple(np.where(unseen, np.nan, values) for values in estimate)
