"""Start-stop rows are no clusters, and clusters with delayed entry are no start-stop rows."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import warns_once
from shared_data import shared_file

from sklearn_brbvs import BivariateSurv
from sklearn_brbvs.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
STARTS = [{"time": "stop", "entry": "start"}, {"time": "stop"}, {"time": "stop", "drop": ["start"]}]


def episodes(kind):
    rng, rows = np.random.default_rng(0), []
    for subject in range(60):
        for _ in range(2 if kind == "two eyes" else 1):
            count = rng.integers(1, 5)
            steps = {"yearly": np.ones(count), "next day": rng.integers(2, 99, count)}.get(
                kind, rng.random(count)
            )
            stops = np.cumsum(steps)
            starts = stops - steps + (kind == "next day")
            if kind == "with gaps":
                starts += steps / 2 * (rng.random(count) < 0.1)
            events = [kind == "recurrent"] * (count - 1) + [rng.random() < 0.5]
            rows += zip([subject] * count, starts, stops, events, strict=True)
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("options", [*STARTS, {"lower": "start", "upper": "stop"}])
def test_the_heart_transplants(options):
    heart = pd.read_csv(shared_file("data/heart.csv"))
    with pytest.raises(ValueError, match=r"start-stop rows.* rows 3, 5, .*'start'.*episodes of one outcome"):
        BivariateSurv.from_clusters(heart, **options)


@pytest.mark.parametrize("options", STARTS)
@pytest.mark.parametrize("kind", ["plain", "yearly", "next day", "recurrent", "with gaps", "two eyes"])
def test_episodes_are_refused(kind, options):
    with pytest.raises(ValueError, match="start-stop rows"):
        BivariateSurv.from_clusters(episodes(kind), **options)


def test_the_way_through():
    with warns_once(DataWarning, "start-stop rows"):
        pairs = BivariateSurv.from_clusters(episodes("plain"), **STARTS[0], audit="warn")
    assert len(set(pairs.cluster)) == 60


@pytest.mark.parametrize(("n", "size"), [(3, 2), (300, 2), (100, 5), (30, 28), (3, 200)])
@pytest.mark.parametrize("kind", ["siblings", "coarse", "visits", "generations", "intervals"])
def test_members_who_meet_by_chance(kind, n, size):
    rng, ids, rows = np.random.default_rng(n), np.repeat(np.arange(n), size), n * size
    wait, visit = rng.geometric(0.5, rows), rng.uniform(0.5, 1.5, n)[ids]
    entry = {
        "siblings": rng.integers(40, 70, n)[ids] + rng.integers(0, 4, rows),
        "coarse": rng.integers(0, 2, rows),
        "visits": 1 * (rng.random(rows) < 0.1),
        "generations": 3 * (np.arange(rows) % size),
        "intervals": rng.integers(0, 4, n)[ids] + rng.integers(0, 2, rows),
    }[kind]
    frame, options = pd.DataFrame({"id": ids, "entry": entry, "time": entry + wait, "event": wait < 4}), {}
    if kind == "visits":
        frame[["entry", "time"]] = frame[["entry", "time"]].mul(visit, axis=0)
    if kind == "intervals":
        frame = pd.DataFrame({"id": ids, "from": entry * visit, "to": (entry + 1) * visit})
        options = {"lower": "from", "upper": "to"}
    assert len(set(BivariateSurv.from_clusters(frame, **options).cluster)) == n
