"""Deaths that end a margin's follow-up, in the constructors."""

import pickle
from math import inf

import numpy as np
import pandas as pd
import pytest

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs._data.target import as_target
from sklearn_brbvs.datasets import make_twins
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.model_selection import CensoringStratifiedKFold

pytestmark = pytest.mark.filterwarnings("error")

# Death ends both; it follows margin 1's event; nobody dies; margin 2 is unobserved.
TIME1, TIME2 = [5, 2, 7, 4], [5, 6, 3, None]
EVENT1, EVENT2, DIED = [0, 1, 0, 0], [0, 0, 1, None], [1, 1, 0, 1]
STATUS1, STATUS2 = [1, 2, 0, 1], [1, 1, 2, None]
EXPECTED = [(5, inf, 5, inf, 1, 1), (2, 2, 6, inf, 0, 1), (7, inf, 3, 3, 0, 0), (4, inf, 0, inf, 1, 0)]
WIDE = pd.DataFrame({"time1": TIME1, "event1": EVENT1, "time2": TIME2, "event2": EVENT2})
LONG = pd.DataFrame(
    {
        "id": [1, 2, 3, 4] * 2,
        "ind": [1] * 4 + [2] * 4,
        "time": TIME1 + TIME2,
        "event": EVENT1 + EVENT2,
        "died": DIED * 2,
        "age": [50, 60, 70, 80] * 2,
    }
)[:-1]


def coded(words, **codes):
    first, second = ([None if code is None else words[code] for code in s] for s in (STATUS1, STATUS2))
    return BivariateSurv.from_events(TIME1, first, TIME2, second, **codes)


@pytest.mark.parametrize("died", [DIED, np.array(DIED) == 1, ["yes", "Yes", "no", "Y"]])
def test_a_death_counts_only_where_it_ended_the_follow_up(died):
    y = BivariateSurv.from_events(TIME1, EVENT1, TIME2, EVENT2, competing1=died, competing2=died)
    assert y.dtype.names == ("lower1", "upper1", "lower2", "upper2", "competing1", "competing2")
    assert y.tolist() == EXPECTED
    bounds = [TIME1, [None, 2, None, None], TIME2, [None, None, 3, None]]
    assert BivariateSurv.from_bounds(*bounds, competing1=died, competing2=died).tolist() == EXPECTED


@pytest.mark.parametrize(
    ("words", "codes"),
    [
        ([0, 1, 2], {"event_code": 2, "competing_code": 1}),
        ([0, 1, 2], {"event_code": "2", "competing_code": [1.0]}),
        ([0, 2, 1], {"competing_code": 2}),
        ([1, 0, 2], {"event_code": 2, "competing_code": 0}),
        (["no", "dead", "yes"], {"competing_code": "dead"}),
        (["censored", "Death", "cancer"], {"event_code": "cancer", "competing_code": "death"}),
    ],
)
def test_codes_of_a_status(words, codes):
    assert coded(words, **codes).tolist() == EXPECTED


def test_one_outcome_with_several_causes_of_death():
    y = BivariateSurv.from_events([1, 2, 3, 4], [0, 1, 2, 3], competing_code=(2, 3))
    assert y.dtype.names == ("lower1", "upper1", "competing1")
    assert y.tolist() == [(1, inf, 0), (2, 2, 0), (3, inf, 1), (4, inf, 1)]
    assert BivariateSurv.margin(y)["event"].tolist() == [False, True, False, False]
    adam = pd.DataFrame({"AVAL": [1, 2, 3, 4], "CNSR": [1, 0, 2, 3]})
    assert BivariateSurv.from_frame(adam, competing_code=[2, 3]).tolist() == y.tolist()
    flagged = pd.DataFrame({"time": [1, 2, 3, 4], "event": [0, 1, 0, 0], "Competing": [0, None, 1, 1]})
    assert BivariateSurv.from_frame(flagged).tolist() == y.tolist()


@pytest.mark.parametrize(
    ("status", "codes", "message"),
    [
        ([0, 1, 2, 2], {}, "codes '0', '1', '2'.*`event_code`.*`competing_code`"),
        ([0, 1, 2, 2], {"event_code": 2}, "codes are '0', '1', '2'.*`competing_code`"),
        ([0, 1, 2, 2], {"competing_code": 1}, "Set `event_code`"),
        ([0, 1, 2, 2], {"competing_code": 0}, "Set `event_code`"),
        ([0, 1, 1, 0], {"competing_code": 1}, "Set `event_code`"),
        (pd.Series([0, 1, 2, 2], name="censored"), {"competing_code": 2}, "Set `event_code`"),
        ([0, 1, 2, 2], {"event_code": 2, "competing_code": [1, "2"]}, "both name 2"),
        ([0, 1, 2, 2], {"event_code": 2, "competing_code": [1, 9]}, "'9', which no row has.*'0', '1', '2'"),
        ([0, 1, 2, 3], {"event_code": 2, "competing_code": 1}, "at most one other.*'0', '1', '2', '3'"),
        ([0, 1, 2, 2], {"competing_code": []}, "is empty"),
        ([0, 1, 2, 2], {"competing_code": 2, "competing1": [0, 0, 1, 1]}, "given twice"),
        ([0, 1, 0, 0], {"competing1": [0, 0, 1, 2]}, "unknown one in row 3"),
        ([0, 1, 0, 0], {"competing1": [0, None, None, 1]}, "is missing in row 2 "),
        ([0, 1, 0, 0], {"competing1": [0, 1]}, "one length"),
    ],
)
def test_doubtful_codes_are_refused(status, codes, message):
    with pytest.raises(ValueError, match=message):
        BivariateSurv.from_events([1, 2, 3, 4], status, **codes)


@pytest.mark.parametrize("role", ["competing1", "competing2"])
def test_a_pair_needs_both_flags(role):
    with pytest.raises(ValueError, match="both competing1 and competing2"):
        BivariateSurv.from_events(TIME1, EVENT1, TIME2, EVENT2, **{role: DIED})
    with pytest.raises(ValueError, match="both competing1 and competing2"):
        BivariateSurv.from_frame(WIDE.assign(**{role: DIED}))


def test_a_death_without_follow_up_counts_for_nothing():
    y = BivariateSurv.from_events([0, 3, 2, 4], [0] * 4, entry1=[0, 3, 3, 3], competing1=[1] * 4)
    assert y.dtype.names[2:] == ("entry1", "competing1")
    assert y["competing1"].tolist() == [0, 0, 0, 1]


def test_wide_and_long_frames():
    assert BivariateSurv.from_frame(WIDE.assign(competing=DIED)).tolist() == EXPECTED
    assert BivariateSurv.from_frame(WIDE.assign(competing_1=DIED, competing_2=DIED)).tolist() == EXPECTED
    status = LONG.drop(columns="died").assign(event=(STATUS1 + STATUS2)[:-1])
    for frame, options in (
        (LONG, {"competing": "died"}),
        (LONG.rename(columns={"died": "competing"}), {}),
        (status, {"event_code": 2, "competing_code": 1}),
    ):
        X, y = BivariateSurv.from_long(frame, time="time", event="event", **options)
        assert (list(X), y.tolist()) == (["age"], EXPECTED)
        pairs = BivariateSurv.from_clusters(frame, drop="ind", **options)
        assert (list(pairs.X), pairs.y.tolist()) == (["age"], EXPECTED)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("competing1", {}, "no feature"),
        ("alive", {"competing": "alive"}, "did not die"),
        ("died", {"competing": "event"}, "both the events and the deaths"),
    ],
)
def test_doubtful_columns_are_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        BivariateSurv.from_long(LONG.rename(columns={"died": name}), time="time", event="event", **options)


def test_the_deaths_outlast_checking_slicing_and_folds():
    y = BivariateSurv.from_frame(WIDE.assign(competing=DIED))
    for form in (y, pd.DataFrame(y), pickle.loads(pickle.dumps(y))):
        assert as_target(form).tolist() == EXPECTED
    assert as_target(y[2:3]).tolist() == EXPECTED[2:3]
    assert len(list(CensoringStratifiedKFold(2).split(None, y))) == 2


def test_the_flags_are_no_times_to_be_rounded():
    times = np.array([1 + 1e-13] * 5 + [1 + 2e-13, 2, 2, 2 + 1e-13, 3])
    died = [0] * 8 + [1, 1]
    y = as_target(BivariateSurv.from_events(times, [0] * 10, entry1=[0] * 8 + [2, 0], competing1=died))
    assert y["lower1"].tolist() == [1 + 1e-13] * 6 + [2, 2, 2, 3]
    assert y["competing1"].tolist() == [0] * 9 + [1]


@pytest.mark.parametrize("lower", [0, 1])
def test_visits_do_not_go_with_deaths(lower):
    with pytest.raises(ValueError, match=r"row 1 .*between two visits hides an event.*net ones"):
        BivariateSurv.from_bounds(
            [3, 2], [None, 2], [3, lower], [None, 2], competing1=[1, 0], competing2=[1, 0]
        )


def test_gap_times_do_not_go_with_deaths():
    frame = WIDE.assign(competing=DIED)
    assert BivariateSurv.from_frame(frame, gap_times=False).tolist() == EXPECTED
    for later in (1, 2):
        with pytest.raises(ValueError, match="gap_times does not go with competing deaths"):
            BivariateSurv.from_frame(frame, gap_times=later)
    first, died = np.arange(60) % 2, np.arange(60) % 3 == 0
    second = np.where(first, 1, np.nan)
    with pytest.raises(ValueError, match="Margin 2 seems to be a gap time"):
        BivariateSurv.from_events(
            np.arange(1, 61), first, 5 * second, second, competing1=died, competing2=died
        )


@pytest.mark.parametrize("copy", ["status", "death", "death at any time", "causes"])
def test_a_column_that_repeats_the_deaths_is_left_out(copy):
    twins = make_twins(150, random_state=0)
    status, coin = twins["status"], np.arange(300) % 2
    twins["extra"] = {
        "status": status,
        "death": status == 1,
        "death at any time": (status == 1) | ((status == 2) & (coin == 1)),
        "causes": status + 2 * coin * (status == 1),
    }[copy]
    with pytest.warns(DataWarning, match="repeats the censoring of the target: 'extra'"):
        pairs = BivariateSurv.from_clusters(twins, event="status", event_code=2, competing_code=1)
    assert list(pairs.X) == ["zygosity", "country"]
