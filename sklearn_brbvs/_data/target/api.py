"""The constructors that users call, and the check that every `fit` and `score` makes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._common import Array, rows_at_fault
from ..._messages import value_error
from ..audit.identifiers import may_identify_subjects, repeats
from ..containers import foreign_frame, to_pandas
from ..margins import Margins
from .clusters import are_episodes, pairs_within
from .columns import Column, adam_roles, as_names, describes_outcome, find, plain, require
from .events import says_censored
from .long import long_to_wide
from .normal_form import bounds, without_round_off
from .wide import (
    OF_SECOND,
    as_single,
    has_layout,
    match_roles,
    refuse_second_margin,
    roles_of_rows,
    target_columns,
    wide_target,
)

_DEFAULT_NAMES = {"id": "id", "margin": "ind", "time": "time", "event": "event"}


class BivariateSurv:
    """Constructors of the target ``y``: a pair of censored event times for each subject.

    The target is a one-dimensional structured array with the float fields ``lower1``, ``upper1``,
    ``lower2`` and ``upper2``, and ``entry1`` and ``entry2`` under delayed entry. An exact time has equal
    bounds, a left-censored one has lower bound 0, a right-censored one has upper bound ``inf``, and an
    unobserved margin is ``(0, inf)``. Columns are matched by position, whatever their index.

    Leave the second margin out for a single outcome. A target that comes from a long table or from clusters also
    knows its margins' names, and whether they have an order. It keeps that when it is sliced or pickled.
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
    ) -> Array:
        """Build the target from the bounds between which each event happened.

        Parameters
        ----------
        lower1, upper1, lower2, upper2 : array-like of shape (n_samples,)
            Each margin's bounds. A missing lower bound is 0, and a missing upper one is ``inf``.
        entry1, entry2 : array-like of shape (n_samples,), optional
            The times from which the margins were observed, with 0 where entry was not delayed.

        Returns
        -------
        y : structured array of shape (n_samples,)

        Examples
        --------
        >>> from sklearn_brbvs import BivariateSurv
        >>> BivariateSurv.from_bounds([1, None], [2, 3], [4, 5], [4, None]).tolist()
        [(1.0, 2.0, 4.0, 4.0), (0.0, 3.0, 5.0, inf)]
        """
        return _from_arguments(entry1, entry2, lower1=lower1, upper1=upper1, lower2=lower2, upper2=upper2)

    @staticmethod
    def from_events(
        time1: ArrayLike,
        event1: ArrayLike,
        time2: ArrayLike | None = None,
        event2: ArrayLike | None = None,
        *,
        entry1: ArrayLike | None = None,
        entry2: ArrayLike | None = None,
        event_code: Any = None,
    ) -> Array:
        """Build the target from exact and right-censored times.

        Parameters
        ----------
        time1, time2 : array-like of shape (n_samples,)
            The time of the event, or the end of follow-up.
        event1, event2 : array-like of shape (n_samples,)
            Whether the event was seen: 1/0, booleans or yes/no. Where both the time and the event are
            missing, the margin is unobserved.
        entry1, entry2 : optional
            As in :meth:`from_bounds`.
        event_code : str or number, optional
            The code that means an event, if not 1, true or yes. A Series named like ``censored`` or ``CNSR``
            needs it, since ``1 - frame["CNSR"]`` has the same name as ``frame["CNSR"]``.

        Returns
        -------
        y : structured array of shape (n_samples,)

        Examples
        --------
        >>> from sklearn_brbvs import BivariateSurv
        >>> BivariateSurv.from_events([2, 3], [1, 0], [4, 5], ["no", "yes"]).tolist()
        [(2.0, 2.0, 4.0, inf), (3.0, inf, 5.0, 5.0)]
        """
        return _from_arguments(
            entry1, entry2, event_code, time1=time1, event1=event1, time2=time2, event2=event2
        )

    @staticmethod
    def margin(y: Any, margin: int | None = None) -> Array:
        """One margin of exact and right-censored times, as scikit-survival takes it.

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
        target = as_target(y)
        lower, upper, entry = bounds(target, Margins.of(target).index(margin) + 1)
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
    def from_frame(frame: Any, *, event_code: Any = None) -> Array:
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

            ``entry1`` and ``entry2``, or ``entry`` for both, give delayed entry. Other columns are ignored.
        event_code : str or number, optional
            As in :meth:`from_events`.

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
        if (foreign := _foreign(frame)) is None:
            return _from_named(frame.__getitem__, frame.columns, event_code)
        return _from_named(lambda name: to_pandas(foreign[:, [name]])[name], foreign.columns, event_code)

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
        levels: Sequence[Any] | None = None,
        varying: Sequence[Hashable] | None = None,
        drop: Sequence[Hashable] | None = None,
        event_code: Any = None,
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
        levels : pair, optional
            The values of `margin` that stand for margin 1 and margin 2. Sorted by default.
        varying : list of str, optional
            The columns that become ``name_1`` and ``name_2``. By default, those that differ within a subject.
        drop : list of str, optional
            Columns to leave out.
        event_code : str or number, optional
            As in :meth:`from_events`. ADaM's ``CNSR`` needs none: there 0 is an event.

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
        return _from_rows(frame, wanted, entry, levels, varying, drop, event_code)[:2]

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
        varying: Sequence[Hashable] | None = None,
        drop: Sequence[Hashable] | None = None,
        event_code: Any = None,
        audit: str = "raise",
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
        entry, varying, drop, event_code : optional
            As in :meth:`from_long`.
        audit : {"raise", "warn"}, default="raise"
            Start-stop rows are episodes of one outcome and not members, so they are refused. ``"warn"`` pairs them.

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
        X, y, ids = _from_rows(_as_pandas(frame), wanted, entry, None, varying, drop, event_code, audit)
        weights = pairs_within(ids).weights
        return Bunch(X=X, y=y, sample_weight=weights, cluster=X.index.to_numpy())


def _as_pandas(frame: Any) -> pd.DataFrame:
    return frame if (foreign := _foreign(frame)) is None else to_pandas(foreign)


def _from_rows(
    frame: pd.DataFrame,
    wanted: dict[str, Hashable],
    entry: Hashable | None,
    levels: Sequence[Any] | None,
    varying: Any,
    drop: Any,
    event_code: Any,
    audit: str = "raise",
) -> tuple[pd.DataFrame, Array, Column]:
    """X, y and the rows' identifiers, from a long frame and the names `wanted` for each role."""
    for role, name in adam_roles(frame.columns).items():
        if wanted.get(role) == _DEFAULT_NAMES[role] and find(frame.columns, wanted[role]) is None:
            wanted = wanted | {role: name}
    wanted = wanted if entry is None else wanted | {"entry": entry}
    roles = {role: require(frame.columns, name, role) for role, name in wanted.items()}
    varying = None if varying is None else as_names(varying)
    dropped = [require(frame.columns, name, "drop") for name in as_names(drop)]
    dropped += [n for n in frame if describes_outcome(n, roles) and find(varying or (), n) is None]
    left_out = frame[[name for name in dropped if name not in roles.values()]]
    frame = frame.drop(columns=left_out.columns)
    if entry is None and (found := find(frame.columns.drop(list(roles.values())), "entry")):
        roles["entry"] = found
    X, y = long_to_wide(
        frame,
        roles,
        levels,
        varying,
        event_code=event_code,
        audit=audit,
        left_out=dict(left_out.items()),
    )
    return X, y, Column(roles["id"], frame[roles["id"]])


def as_target(y: Any) -> Array:
    """A new, checked target from a structured array, a frame or an (n, 4) array of bounds."""
    return without_round_off(_as_given(y))


def _as_given(y: Any) -> Array:
    how = (
        "Build y with BivariateSurv.from_bounds or from_events, or pass a frame that "
        "BivariateSurv.from_frame reads, or an (n, 4) array of lower1, upper1, lower2, upper2."
    )
    if y is None:
        raise ValueError(f"This estimator requires y to be passed, but the target y is None. {how}")
    if foreign_frame(y, "y") is not None or hasattr(y, "columns"):
        return BivariateSurv.from_frame(y)
    try:
        array = y if isinstance(y, np.ndarray) else np.asarray(y)
    except ValueError as error:
        raise ValueError(f"The rows of y differ in length. {how}") from error
    if names := array.dtype.names:
        if [array.dtype[name].kind for name in names] in (["b", "f"], ["b", "i"], ["b", "u"]):
            return BivariateSurv.from_events(array[names[1]], array[names[0]])  # scikit-survival's
        target = _from_named(array.__getitem__, names)
        known = Margins.of(array)
        return known.attached_to(target) if known.count == len(known.names or range(known.count)) else target
    if array.ndim != 2 or array.shape[1] != 4:
        raise ValueError(f"y must hold a pair of censored times a row, but has shape {array.shape}. {how}")
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    return BivariateSurv.from_bounds(*array.T)


def _from_arguments(entry1: Any, entry2: Any, event_code: Any = None, **arguments: Any) -> Array:
    arguments |= {"entry1": entry1, "entry2": entry2}
    first, second = list(arguments)[2:4]
    if (arguments[first] is None) != (arguments[second] is None) or (
        arguments[first] is None and entry2 is not None
    ):
        raise ValueError(f"A second margin needs both {first} and {second}.")
    arguments = {role: v for role, v in arguments.items() if v is not None or role in list(arguments)[:2]}
    return wide_target({role: Column(_called(role, v), v) for role, v in arguments.items()}, event_code)


def _called(role: str, values: Any) -> str:
    """A Series keeps its name through arithmetic, so a name such as CNSR raises a doubt here and settles none."""
    name = getattr(values, "name", None)
    if not role.startswith("event") or not says_censored(name):
        return role
    # These columns hold codes, so booleans come from the user's own comparison, as in CNSR == 0.
    compared = plain(name) in ("cnsr", "cens1", "cens2") and str(values.dtype).lower().startswith("bool")
    return role if compared else f"{role} ({name})"


def _from_named(values: Callable[[Any], Any], names: Any, event_code: Any = None) -> Array:
    found, pair = ({}, ()) if has_layout(match_roles(names, {})) else roles_of_rows(names, {})
    if by_row := bool(pair) and set(pair) <= set(found):
        roles = as_single({role: found[role] for role in (*pair, "entry") if role in found})
    else:
        roles = target_columns(names)
    if OF_SECOND.isdisjoint(roles):
        refuse_second_margin(names, roles, "For a single outcome, pass only its columns.")
    y = wide_target({role: Column(name, values(name)) for role, name in roles.items()}, event_code)
    if by_row:
        _refuse_long(values, names, found.get("margin"), y)
    return y


def _refuse_long(values: Callable[[Any], Any], names: Any, margin: Hashable | None, y: Array) -> None:
    """A table with a row for each margin has the columns of a single outcome too."""
    signs = [f"{margin!r} has several values"] if margin and len(pd.unique(values(margin))) > 1 else []
    for name in (name for name in names if may_identify_subjects(str(name))):
        if repeats(str(name), np.asarray(values(name))).any() and not are_episodes(values(name), y):
            signs.append(f"{name!r} repeats")
    if signs:
        raise ValueError(
            f"The table seems to have several rows for a subject, since {signs[0]}. Read it with "
            "BivariateSurv.from_long or from_clusters. For a single outcome, pass only its columns, and give "
            "repeated subjects to the fit as `cluster`."
        )


def _foreign(frame: Any) -> Any:
    """A frame other than pandas' as narwhals reads it, or None for any other frame."""
    if (foreign := foreign_frame(frame, "`frame`")) is None and not hasattr(frame, "columns"):
        raise ValueError(f"`frame` must be a pandas or polars DataFrame, not {type(frame).__name__}.")
    return foreign
