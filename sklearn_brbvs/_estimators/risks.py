"""The regressor's predictions that allow for death."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._checks import check_seed, time_points
from .._common import MARGINS, Array
from .._data.table import Table
from .._diagnostics.kinds import Finding, Kind
from .._inference import curves
from .._inference.mortality import ByRows, Hazards, Subjects, alive_and_free, incidence, with_limits
from .._inference.time_varying import damped
from .._present.wording import report
from .predictions import Prediction, Predictions, unpacked


class Risks(Predictions):
    """The intervals include the doubt about death."""

    def predict_cumulative_incidence(
        self,
        X: Any,
        times: Any,
        *,
        margin: int | None = None,
        return_interval: bool = False,
        level: float = 0.95,
    ) -> Prediction:
        """The chance of the event in `margin` 1 or 2 by each time, before death: shape (n, len(times)).

        With `terminal`, the margin is by default the one that is not death. Where `y` knows of no deaths, this is one
        minus the survival.
        """
        index = self._fitted.margins.with_incidence(margin)
        self._doubt_incidence(index)
        return self._chance(incidence, X, (index,), times, return_interval, level)

    def predict_joint_incidence(
        self, X: Any, times: Any, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """The chance of both events by each time, each before death: shape (n, len(times)).

        Divided by the other margin's cumulative incidence, it is the casewise concordance.
        """
        self._require_side_by_side("The chance of both events")
        return self._chance(incidence, X, MARGINS, times, return_interval, level)

    def predict_event_free_survival(
        self, X: Any, times: Any, *, return_interval: bool = False, level: float = 0.95
    ) -> Prediction:
        """The chance of being alive without either event at each time: shape (n, len(times)).

        Of gap times, it is the first's survival.
        """
        return self._chance(alive_and_free, X, self._first_events(), times, return_interval, level)

    def _first_events(self) -> tuple[int, ...]:
        """The margins whose events can come first, apart from death."""
        margins = self._fitted.margins
        later = margins.gap if margins.death is None else margins.death
        if later is None and not margins.single:
            self._require_dependence()
        return tuple(margin for margin in margins if margin != later)

    def _require_side_by_side(self, what: str) -> None:
        self._require_dependence()
        self._state.margins.require_side_by_side(what)

    def _doubt_incidence(self, margin: int) -> None:
        fitted, test = self._state, self._state.independence
        if fitted.margins.cut_short(margin) and fitted.dying is None:
            self._require_dependence()
            if not fitted.fit.structure.joint and test is not None and test.p < 1e-3:
                report([Finding(Kind.INCIDENCE_WITHOUT_COPULA)], fitted.margins)

    def _with_death(
        self, tables: Sequence[Table], margins: tuple[int, ...]
    ) -> tuple[Hazards, list[Subjects]]:
        """What gives these margins' chances, and each table as it reads it. Without margins, the copula's own fit."""
        part, hazards = self._state.hazards(margins)
        death = self._state.dying.fitted if self._state.dying and hazards.death else None

        @cache
        def read(place: int) -> Subjects:
            of_death = None if death is None else damped(death.predictive, death.covariates(tables[place]))[0]
            return Subjects(self._read_for(part, tables[place])[1], of_death)

        return hazards, [read(0 if table is tables[0] else place) for place, table in enumerate(tables)]

    def _ends_of(self, hazards: Hazards, subjects: Subjects, margins: tuple[int, ...]) -> Array:
        """(the margins read, rows): their follow-up."""
        return self._follow_up_of(subjects.events)[list(margins if hazards.terminal is None else MARGINS)]

    def _chance(
        self,
        chance: Callable[..., ByRows],
        X: Any,
        margins: tuple[int, ...],
        times: Any,
        interval: bool,
        level: float,
    ) -> Prediction:
        points, z = time_points("times", times), self._critical_value(interval, level)
        hazards, (subjects,) = self._with_death([self._audited(self._table(X))], margins)
        found = chance(hazards, subjects, margins, points, z is not None)
        estimate = with_limits(found, (len(subjects.events), len(points)), hazards, z, chance is incidence)
        return unpacked(self._within(estimate, points, self._ends_of(hazards, subjects, margins)[:, :, None]))

    def sample(self, X: Any, random_state: Any = None) -> Array:
        """Draw a pair of uncensored event times for each row: shape (n, 2).

        An event that would come after death never happens, and its time is ``inf``. With `terminal`, the draws are
        from the copula of net times.
        """
        if not self._fitted.margins.single:
            self._require_dependence()
        table, dying = self._audited(self._table(X)), self._state.dying
        check_seed(random_state)
        rng = (
            random_state
            if isinstance(random_state, np.random.RandomState)
            else np.random.default_rng(random_state)
        )
        times = curves.draw(*self._read(table), rng.random((2, table.n_rows)))
        if (death := self._state.margins.death) is not None:
            times[1 - death, times[1 - death] > times[death]] = np.inf
        elif dying is not None and dying.fitted is not None:
            fit = dying.fitted.predictive
            deaths = curves.draw(
                fit, damped(fit, dying.fitted.covariates(table))[0], rng.random((2, table.n_rows))
            )
            for margin, end in enumerate(dying.ends):
                if end is not None:
                    times[margin, times[margin] > deaths[end]] = np.inf
        return times.T
