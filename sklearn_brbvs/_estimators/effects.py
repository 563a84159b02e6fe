"""The regressor's tables of predictions: for each subject, and averaged over subjects."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import finite_times, one_of
from .._common import Array, warn
from .._data.arms import linked_rows
from .._data.matching import check_order
from .._data.table import Table
from .._inference.contrasts import QUANTITIES, Arm, compare
from .._inference.curves import is_past
from .._inference.freedom import LEAST_DF, critical_values, t_test
from .._messages import value_error
from ..exceptions import InferenceWarning
from .predictions import Predictions


class Effects(Predictions):
    def contrast(
        self,
        X_a: Any,
        X_b: Any,
        *,
        quantity: str = "survival",
        times: Any = None,
        margin: Any = 1,
        level: float = 0.95,
        sample_weight: Any = None,
        cluster: Any = None,
    ) -> pd.DataFrame:
        """The mean prediction over the rows of `X_a`, that over the rows of `X_b`, and b less a.

        For a standardised effect, pass the same subjects twice, with the treatment set to each of its values. The
        interval counts the uncertainty of the estimates and the sampling of the subjects. Rows with the same label in
        both frames, or without labels at the same position, are taken to be the same subject.

        Parameters
        ----------
        X_a, X_b : array or frame
        quantity : str, default="survival"
            ``"survival"``, ``"restricted_mean"`` (up to each time), ``"joint_survival"`` (of both margins),
            ``"cumulative_incidence"`` (with `terminal`), ``"kendall_tau"``, or ``"concordance"``: a subject's chance
            of this margin's event by then, given the other margin's by then. If death ends a margin's follow-up, its
            survival and restricted mean are net ones, as if nobody died, and the table says so in a further column,
            ``net``.
        times : float or array, optional
            By default a quarter, a half and three quarters of the follow-up. Kendall's tau takes none. Unless
            `extrapolate` is set, a mean is NaN at a time past the follow-up of any of its rows.
        margin : {1, 2} or a pair, default=1
            A pair gives each frame its own. So ``contrast(X, X, margin=(2, 1))`` is margin 1 less margin 2.
        level : float, default=0.95
        sample_weight, cluster : array, or a pair of arrays, optional
            As in the fit. One array serves both frames if they have the same rows in the same order.

        Returns
        -------
        DataFrame
            ``time, a, b, difference, lower, upper, p, se``, with a row for each time.

        Examples
        --------
        >>> from sklearn_brbvs import CopulaSurvivalRegressor
        >>> from sklearn_brbvs.datasets import load_retinopathy
        >>> X, y = load_retinopathy(return_X_y=True)
        >>> model = CopulaSurvivalRegressor("C0", formula1="type", formula2="type").fit(X, y)
        >>> print(f"{model.contrast(X, X, margin=(2, 1), times=48)['difference'][0]:.1f}")
        0.2
        """
        fitted, quantity = self._fitted, one_of("quantity", quantity, QUANTITIES)
        margins = self._contrasted_margins(quantity, margin)
        if quantity in ("joint_survival", "concordance", "kendall_tau"):
            self._require_dependence()
        first, of_first = self._read(X_a)
        second, of_second = (first, of_first) if X_b is X_a else self._read(X_b)
        for side, rows in enumerate((first, second)):
            # A pair holds one for each frame.
            own = {
                name: value[side] if isinstance(value, tuple | list) and len(value) == 2 else value
                for name, value in (("sample_weight", sample_weight), ("cluster", cluster))
            }
            check_order(rows, self.audit, **own)
        weight_type = self._later_weight_type
        if weight_type == "sampling" and sample_weight is None and max(first.n_rows, second.n_rows) > 1:
            warn(
                "The model has sampling weights, but these means count every row once. Pass sample_weight, with ones "
                "if that is what you want.",
                InferenceWarning,
            )
        cluster = self._subjects_of(first, second, cluster)
        weights, units, counts = linked_rows(
            (first, second), sample_weight, cluster, weight_type, fitted.design.inputs
        )
        arms = (
            Arm(of_first, margins[0], weights[0], units[0]),
            Arm(of_second, margins[1], weights[1], units[1]),
        )
        ends = np.array([self._follow_up_of_mean(arm, quantity) for arm in arms])
        points = self._contrast_times(quantity, times, ends.min())
        a, b, se, df = np.array(
            [compare(fitted.predictive, quantity, arms, time, counts) for time in points]
        ).T
        # Where the model makes the two means equal, rounding alone is left to test.
        equal = (se <= 1e-12 * np.abs(a)) & ((df >= LEAST_DF) | (a == b))
        half = critical_values(level, np.where(equal, np.inf, df)) * np.where(equal | (se > 0), se, 1)
        se = np.where(~equal & (df < LEAST_DF), np.nan, se)
        limits, p = (
            {"lower": b - a - half, "upper": b - a + half},
            t_test((b - a) / np.where(equal, np.nan, se), df),
        )
        table = pd.DataFrame(
            {"time": points, "a": a, "b": b, "difference": b - a, **limits, "p": p, "se": se}
        )
        self._warn_if_past(points, ends.min())
        if not self._extrapolates:
            for name, end in zip("ab", ends, strict=True):
                table.loc[is_past(points, end), [name, "difference", "lower", "upper", "p", "se"]] = np.nan
        is_net = quantity in ("survival", "restricted_mean") and any(map(fitted.is_net, margins))
        return table.assign(net=True) if is_net else table

    def _subjects_of(self, first: Table, second: Table, cluster: Any) -> Any:
        """The labels by which a mean's rows are grouped, where the fit's rows were no whole subjects."""
        margins, several = self._state.margins, max(first.n_rows, second.n_rows) > 1
        each = cluster if isinstance(cluster, tuple) else (cluster,)
        if margins.episodes and several and any(c is None or pd.Index(c).has_duplicates for c in each):
            raise value_error(
                "The model was fitted to start-stop rows, and a mean over those is no mean over subjects. Give each "
                "subject one row, whose covariates are then held fixed, and pass the subjects as <cluster>."
            )
        if margins.unordered and cluster is None and first.index is not None and second.index is not None:
            return first.index, second.index
        return cluster

    def _contrasted_margins(self, quantity: str, margin: Any) -> list[int]:
        pair = list(margin) if isinstance(margin, tuple | list | np.ndarray) else [margin] * 2
        if len(pair) != 2:
            raise value_error("<margin> must be 1, 2 or a pair with one for each frame; got {!r}.", margin)
        margins, death = list(map(self._state.margins.index, pair)), self._state.margins.death
        if quantity == "cumulative_incidence":
            other = 1 - self._death_for_incidence()
            if margins not in ([0, 0], [other] * 2):  # the first is the default
                raise value_error(
                    "The cumulative incidence is that of margin {}, the event before death. For death itself, use "
                    "quantity='survival'.",
                    other + 1,
                )
            return [other] * 2
        if quantity == "concordance" and death is not None:
            raise value_error(
                "Concordance compares one event in two members of a pair, so it does not go with <terminal>."
            )
        return margins

    def _contrast_times(self, quantity: str, times: Any, end: float) -> Array:
        if quantity == "kendall_tau":
            if times is not None:
                raise value_error("Kendall's tau does not depend on time, so leave <times> out.")
            return np.array([np.nan])
        if times is None:
            return end * np.array([0.25, 0.5, 0.75])
        points = finite_times("times", times)
        if quantity == "concordance" and not points.all():
            raise value_error("Concordance needs <times> above 0, since nobody has had an event at 0.")
        return points

    def _follow_up_of_mean(self, arm: Arm, quantity: str) -> float:
        ends = self._follow_up_of(arm.covariates)[:, arm.weights > 0]
        return float((ends[arm.margin] if quantity in ("survival", "restricted_mean") else ends).min())

    def predict_table(self, X: Any, times: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """A row for each subject, with the predictions that `brbvs predict` prints.

        Each prediction has its own column, followed by ``_lower`` and ``_upper`` for its limits.

        ====================== ===========================================================================
        ``survival1_at_5``     the chance of no event in margin 1 by time 5, and likewise for margin 2
        ``event_free_at_5``    the chance of neither event by then
        ``median1``            margin 1's median time, and likewise for margin 2
        ====================== ===========================================================================

        ``follow_up1`` is the end of the fit's follow-up, in the subject's own stratum if there are strata.
        ``median1_extrapolated`` is true where the median is not reached by then. Unless `extrapolate` is set, such a
        median is ``inf``, and a chance at a later time is NaN. With `terminal`, the margin that is not death has
        ``incidence1_at_5``, its chance of coming by then and before death, in place of its survival and its median.
        """
        death, (table, rows), columns = self._fitted.margins.death, self._read(X), {}
        ends, quiet = self._follow_up_of(rows), self._quietly()
        points = np.empty(0) if times is None else pd.unique(finite_times("times", times))
        self._warn_if_past(points, ends.min())
        options: dict[str, Any] = {"return_interval": True, "level": level}

        def add(name: str, estimate: Any, column: int) -> None:
            for ending, values in zip(("", "_lower", "_upper"), estimate, strict=True):
                columns[name + ending] = values[:, column]

        curves = {}
        for margin in self._state.margins if len(points) else ():
            if death == 1 - margin:
                curves[f"incidence{margin + 1}"] = quiet.predict_cumulative_incidence(
                    table, points, **options
                )
            else:
                curves[f"survival{margin + 1}"] = quiet.predict_survival_function(
                    table, points, margin=margin + 1, **options
                )
        if self._state.unpaired:
            curves["event_free"] = np.full((3, table.n_rows, len(points)), np.nan)
        elif len(points) and not self._state.margins.single:
            curves["event_free"] = quiet.predict_event_free_survival(table, points, **options)
        for name, curve in curves.items():
            for column, time in enumerate(points):
                add(f"{name}_at_{time:.12g}", curve, column)
        medians = self.predict_quantile(table, 0.5, **options)
        for margin in self._state.margins if death is None else (death,):
            add(f"median{margin + 1}", medians, margin)
            columns[f"median{margin + 1}_extrapolated"] = medians[0][:, margin] > ends[margin]
            columns[f"follow_up{margin + 1}"] = ends[margin]
        return pd.DataFrame(columns, index=table.index)
