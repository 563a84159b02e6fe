"""The constructors that users call, and the check that every `fit` and `score` makes."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._common import Array, rows_at_fault
from ..._messages import value_error
from ..containers import foreign_frame, to_pandas
from ..outcomes import outcomes_of
from .clusters import pairs_within
from .columns import adam_roles, find
from .competing import with_order
from .events import StatusCodes
from .given import as_target, from_arguments, from_rows, from_table


class BivariateSurv:
    """Constructors of the target ``y``: a pair of censored event times for each subject.

    The target is a one-dimensional structured array with the float fields ``lower1``, ``upper1``,
    ``lower2`` and ``upper2``, and ``entry1`` and ``entry2`` under delayed entry. An exact time has equal
    bounds, a left-censored one has lower bound 0, a right-censored one has upper bound ``inf``, and an
    unobserved margin is ``(0, inf)``. Columns are matched by position, whatever their index.

    Where death competes with the events, ``competing1`` and ``competing2`` follow. They are 1 where death ended that
    margin's follow-up before its event, and else 0.

    Leave the second margin out for a single outcome. A target that comes from a long table or from clusters also
    knows its margins' names, and whether they have an order. Every target knows whether it holds gap times. It keeps
    all that when it is sliced or pickled.

    Times that differ only by round-off, as when they come from subtracting ages, are treated as tied. Whole numbers
    are never merged.
    """

    @staticmethod
    def from_bounds(
        lower1: ArrayLike,
        upper1: ArrayLike,
        lower2: ArrayLike | None = None,
        upper2: ArrayLike | None = None,
        *,
        entry1: ArrayLike | None = None,
        entry2: ArrayLike | None = None,
        competing1: ArrayLike | None = None,
        competing2: ArrayLike | None = None,
        gap_times: int | bool | None = None,
    ) -> Array:
        """Build the target from the bounds between which each event happened.

        Parameters
        ----------
        lower1, upper1, lower2, upper2 : array-like of shape (n_samples,)
            Each margin's bounds. A missing lower bound is 0, and a missing upper one is ``inf``.
        entry1, entry2 : array-like of shape (n_samples,), optional
            The times from which the margins were observed, with 0 where entry was not delayed.
        competing1, competing2 : array-like of shape (n_samples,), optional
            Whether death ended that margin's follow-up: 1/0, booleans or yes/no. A pair needs both or neither. A
            death after the event is ignored, so both may be the same. All event times must then be exact.
        gap_times : {1, 2, False}, optional
            The margin that starts at the other's event, as the time from a first infection to a second does, or False
            if neither does. By default it is read from the outcomes. They cannot always show it, so state it.

        Returns
        -------
        y : structured array of shape (n_samples,)

        Examples
        --------
        >>> from sklearn_brbvs import BivariateSurv
        >>> BivariateSurv.from_bounds([1, None], [2, 3], [4, 5], [4, None]).tolist()
        [(1.0, 2.0, 4.0, 4.0), (0.0, 3.0, 5.0, inf)]
        """
        optional = {"entry1": entry1, "entry2": entry2, "competing1": competing1, "competing2": competing2}
        y = from_arguments(
            StatusCodes(), lower1=lower1, upper1=upper1, lower2=lower2, upper2=upper2, **optional
        )
        return with_order(y, gap_times)

    @staticmethod
    def from_events(
        time1: ArrayLike,
        event1: ArrayLike,
        time2: ArrayLike | None = None,
        event2: ArrayLike | None = None,
        *,
        entry1: ArrayLike | None = None,
        entry2: ArrayLike | None = None,
        competing1: ArrayLike | None = None,
        competing2: ArrayLike | None = None,
        event_code: Any = None,
        competing_code: Any = None,
        gap_times: int | bool | None = None,
    ) -> Array:
        """Build the target from exact and right-censored times.

        Parameters
        ----------
        time1, time2 : array-like of shape (n_samples,)
            The time of the event, or the end of follow-up.
        event1, event2 : array-like of shape (n_samples,)
            Whether the event was seen: 1/0, booleans or yes/no. Where both the time and the event are
            missing, the margin is unobserved.
        entry1, entry2, competing1, competing2 : optional
            As in :meth:`from_bounds`.
        event_code : str or number, optional
            The code that means an event, if not 1, true or yes. A Series named like ``censored`` or ``CNSR``
            needs it, since ``1 - frame["CNSR"]`` has the same name as ``frame["CNSR"]``.
        competing_code : str, number or list of them, optional
            The codes of `event1` and `event2` that mean death, in place of `competing1` and `competing2`. Beside
            these and the event's, there may be one more code, for censored times.
        gap_times : optional
            As in :meth:`from_bounds`.

        Returns
        -------
        y : structured array of shape (n_samples,)

        Examples
        --------
        >>> from sklearn_brbvs import BivariateSurv
        >>> BivariateSurv.from_events([2, 3], [1, 0], [4, 5], ["no", "yes"]).tolist()
        [(2.0, 2.0, 4.0, inf), (3.0, inf, 5.0, 5.0)]
        """
        optional = {"entry1": entry1, "entry2": entry2, "competing1": competing1, "competing2": competing2}
        codes = StatusCodes(event_code, competing_code)
        y = from_arguments(codes, time1=time1, event1=event1, time2=time2, event2=event2, **optional)
        return with_order(y, gap_times)

    @staticmethod
    def margin(y: Any, margin: int | None = None) -> Array:
        """One margin of exact and right-censored times, as scikit-survival takes it.

        A competing death counts as a censored time, as it does for a cause-specific hazard.

        Parameters
        ----------
        y : target
        margin : {1, 2}
            It may be left out for a single outcome.

        Returns
        -------
        structured array of shape (n_samples,)
            With the boolean field ``event`` and the float field ``time``.

        Examples
        --------
        >>> from sklearn_brbvs import BivariateSurv
        >>> BivariateSurv.margin(BivariateSurv.from_events([2, 3], [1, 0], [4, 5], [0, 1]), 2).tolist()
        [(False, 4.0), (True, 5.0)]
        """
        outcomes = outcomes_of(as_target(y))
        at = outcomes.margins.index(margin)
        lower, upper, entry = outcomes.lower[at], outcomes.upper[at], outcomes.entry[at]
        for unfit, what in (
            ((lower < upper) & np.isfinite(upper), "a left- or interval-censored time"),
            ((lower == 0) & np.isinf(upper), "an unobserved margin"),
            (entry > 0, "delayed entry"),
        ):
            if unfit.any():
                raise ValueError(f"scikit-survival's array cannot hold {what}, as in {rows_at_fault(unfit)}.")
        return np.array(
            list(zip(np.isfinite(upper), lower, strict=True)), dtype=[("event", bool), ("time", float)]
        )

    @staticmethod
    def from_frame(
        frame: Any, *, event_code: Any = None, competing_code: Any = None, gap_times: int | bool | None = None
    ) -> Array:
        """Build the target from a frame with one row a subject.

        Parameters
        ----------
        frame : pandas or polars DataFrame, or pyarrow Table
            Holds one of these sets of columns, whose names ignore case, spaces and underscores.

            - ``lower1, upper1, lower2, upper2``, as in :meth:`from_bounds`.
            - ``time1, event1, time2, event2`` (or ``status1, status2``), as in :meth:`from_events`.
            - The R layout: ``t11, t12, t21, t22`` with ``cens1, cens2`` or the two-letter ``cens``.
              ``U`` is exact at ``t11``, ``R`` after it, ``L`` before it, and ``I`` between ``t11`` and
              ``t12``. GJRM's 1 and 0 stand for ``U`` and ``R``.
            - A single outcome: ``time, event`` or ``lower, upper``, with or without the 1, or ADaM's ``AVAL`` and
              ``CNSR`` for one endpoint.

            ``entry1`` and ``entry2``, or ``entry`` for both, give delayed entry. Likewise ``competing1`` and
            ``competing2``, or ``competing``, mark the deaths that ended follow-up. Other columns are ignored.
        event_code, competing_code : optional
            As in :meth:`from_events`.
        gap_times : optional
            As in :meth:`from_bounds`.

        Returns
        -------
        y : structured array of shape (n_samples,)

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_brbvs import BivariateSurv
        >>> frame = pd.DataFrame({"t11": [1], "t12": [2], "t21": [3], "t22": [None], "cens": ["IL"]})
        >>> BivariateSurv.from_frame(frame).tolist()
        [(1.0, 2.0, 0.0, 3.0)]
        """
        return with_order(from_table(_as_frame(frame), StatusCodes(event_code, competing_code)), gap_times)

    @staticmethod
    def from_long(
        frame: Any,
        id: Hashable = "id",
        margin: Hashable = "ind",
        lower: Hashable = "Left",
        upper: Hashable = "Right",
        *,
        time: Hashable | None = None,
        event: Hashable | None = None,
        entry: Hashable | None = None,
        competing: Hashable | None = None,
        levels: Sequence[Any] | None = None,
        varying: Sequence[Hashable] | None = None,
        drop: Sequence[Hashable] | None = None,
        event_code: Any = None,
        competing_code: Any = None,
        gap_times: int | bool | None = None,
    ) -> tuple[pd.DataFrame, Array]:
        """Build the features and the target from a frame with one row for each subject and margin.

        A column that only repeats the censoring is left out, with a warning. A subject with one row has an
        unobserved margin, whose `varying` values are copied from that row, with a warning.

        Parameters
        ----------
        frame : pandas or polars DataFrame, or pyarrow Table
        id, margin : str
            The columns that name the subject, and that tell its two rows apart.
        lower, upper : str
            The columns of bounds, as in :meth:`from_bounds`.
        time, event : str, optional
            The columns of times and events, as in :meth:`from_events`, in place of `lower` and `upper`.
            CopulaCenR's ``obs_time`` and ``status`` are found without them. So are ADaM's ``AVAL`` and
            ``CNSR``, with ``USUBJID`` as `id` and ``PARAMCD`` as `margin`.
        entry : str, optional
            The column of entry times. By default it is the one named ``entry``, if there is one.
        competing : str, optional
            The column that marks death, as `competing1` does in :meth:`from_bounds`. It may be the subject's, on both
            rows. By default it is the one named ``competing``, if there is one.
        levels : pair, optional
            The values of `margin` that stand for margin 1 and margin 2. Sorted by default.
        varying : list of str, optional
            The columns that become ``name_1`` and ``name_2``. By default, those that differ within a subject.
        drop : list of str, optional
            Columns to leave out.
        event_code, competing_code : optional
            As in :meth:`from_events`. ADaM's ``CNSR`` needs none: there 0 is an event.
        gap_times : optional
            As in :meth:`from_bounds`.

        Returns
        -------
        X : pandas DataFrame
            Indexed by `id`, in the order in which the subjects first appear.
        y : structured array of shape (n_subjects,)

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_brbvs import BivariateSurv
        >>> frame = pd.DataFrame(
        ...     {"id": [7, 7], "ind": [1, 2], "Left": [1, 3], "Right": [2, None], "age": 70, "grade": [4, 6]}
        ... )
        >>> X, y = BivariateSurv.from_long(frame)
        >>> list(X.columns), y.tolist()
        (['age', 'grade_1', 'grade_2'], [(1.0, 2.0, 3.0, inf)])
        """
        frame = _as_pandas(frame)
        wanted = {"id": id, "margin": margin}
        by_default = time is None and event is None and (lower, upper) == ("Left", "Right")
        if by_default and find(frame.columns, "Left") is None:
            if find(frame.columns, "obs_time") is not None:
                time, event = "obs_time", "status"
            elif adam := adam_roles(frame.columns):
                time, event = adam["time"], adam["event"]
        if time is None and event is None:
            wanted |= {"lower": lower, "upper": upper}
        elif time is None or event is None or (lower, upper) != ("Left", "Right"):
            raise value_error("Give either `lower` and `upper`, or `time` and `event`.")
        else:
            wanted |= {"time": time, "event": event}
        optional, codes = {"entry": entry, "competing": competing}, StatusCodes(event_code, competing_code)
        X, y, _ = from_rows(frame, wanted, optional, levels, varying, drop, codes)
        return X, with_order(y, gap_times)

    @staticmethod
    def from_clusters(
        frame: Any,
        id: Hashable = "id",
        time: Hashable = "time",
        event: Hashable = "event",
        *,
        lower: Hashable | None = None,
        upper: Hashable | None = None,
        entry: Hashable | None = None,
        competing: Hashable | None = None,
        varying: Sequence[Hashable] | None = None,
        drop: Sequence[Hashable] | None = None,
        event_code: Any = None,
        competing_code: Any = None,
        audit: str = "raise",
        gap_times: int | bool | None = None,
    ) -> Any:
        """Build weighted pairs from a frame with any number of rows for each cluster, such as a litter or a mouth.

        A cluster of k gives all its pairs, each of weight ``1 / (k - 1)``, so that every member counts once. Above
        21 members, each is paired with 20 others. A cluster of one gives a row whose margin 2 is unobserved.
        Fit the pairs with ``shared="all"`` and an unrotated copula, and pass on the weights and the clusters.

        Parameters
        ----------
        frame : pandas or polars DataFrame, or pyarrow Table
        id : str
            The column that names the cluster.
        time, event : str
            The columns of times and events, as in :meth:`from_events`.
        lower, upper : str, optional
            The columns of bounds, as in :meth:`from_bounds`, in place of `time` and `event`.
        entry, competing, varying, drop, event_code, competing_code : optional
            As in :meth:`from_long`.
        audit : {"raise", "warn"}, default="raise"
            Start-stop rows are episodes of one outcome and not members, so they are refused. ``"warn"`` pairs them.
        gap_times : False, optional
            The members of a cluster have no order, so neither can start at the other's event.

        Returns
        -------
        Bunch
            With ``X``, ``y``, ``sample_weight`` and ``cluster``, each with a row for every pair.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_brbvs import BivariateSurv
        >>> litter = pd.DataFrame({"id": 1, "time": [5, 7, 9], "event": [1, 0, 1], "treated": [1, 0, 0]})
        >>> pairs = BivariateSurv.from_clusters(litter)
        >>> list(pairs.X.columns), pairs.sample_weight.tolist()
        (['treated_1', 'treated_2'], [0.5, 0.5, 0.5])
        """
        from sklearn.utils import Bunch

        wanted = {"id": id, "time": time, "event": event}
        if lower is not None or upper is not None:
            if lower is None or upper is None or (time, event) != ("time", "event"):
                raise value_error("Give either `lower` and `upper`, or `time` and `event`.")
            wanted = {"id": id, "lower": lower, "upper": upper}
        optional, codes = {"entry": entry, "competing": competing}, StatusCodes(event_code, competing_code)
        X, y, ids = from_rows(_as_pandas(frame), wanted, optional, None, varying, drop, codes, audit)
        weights = pairs_within(ids).weights
        return Bunch(X=X, y=with_order(y, gap_times), sample_weight=weights, cluster=X.index.to_numpy())


def _as_frame(frame: Any) -> Any:
    if foreign_frame(frame, "`frame`") is None and not hasattr(frame, "columns"):
        raise ValueError(f"`frame` must be a pandas or polars DataFrame, not {type(frame).__name__}.")
    return frame


def _as_pandas(frame: Any) -> pd.DataFrame:
    return frame if (foreign := foreign_frame(_as_frame(frame))) is None else to_pandas(foreign)
