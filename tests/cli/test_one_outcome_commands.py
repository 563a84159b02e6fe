"""Every command and its report on a single outcome, and on start-stop rows."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

OF_PAIRS = re.compile(r"copula|\bdependence|kendall|margin ?2|\bboth\b|\bpair|each margin|two times", re.I)
EPISODES = "episodes.csv --cluster id --entry start --time stop"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """240 subjects with a hazard ratio of e for a, whole and with the longer follow-ups cut in two."""
    monkeypatch.chdir(tmp_path)
    # The figures are drawn, but not painted.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(240, 3)), columns=["a", "b", "c"])
    time = rng.exponential(size=240) * np.exp(-frame["a"])
    frame = frame.assign(time=np.minimum(time, 2), event=(time < 2).astype(int))
    frame.to_csv("one.csv", index=False)
    whole = frame.rename(columns={"time": "stop"}).assign(id=frame.index, start=0.0)
    long = whole["stop"] > 0.5
    parts = [whole[~long], whole[long].assign(stop=0.5, event=0), whole[long].assign(start=0.5)]
    pd.concat(parts).to_csv("episodes.csv", index=False)
    return frame


def report_text():
    page = Path("r.html").read_text(encoding="utf-8").split("</style>")[1]
    assert "could not be drawn" not in page
    return html.unescape(re.sub('src="[^"]*"', "", page))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "line",
    [
        "fit one.csv --check --margins auto --margin-names relapse",
        "select one.csv --n-rep 2 --seed 0 --strategy conditional --fdr 0.1 --adjust1 b",
        "stepwise one.csv --adjust b --no-refit",
        "links one.csv --links PH PO --no-refit",
        "scan one.csv --n-basis 5 --test saddlepoint",
    ],
)
def test_nothing_speaks_of_a_pair(brbvs, line):
    run = brbvs(f"{line} --report r.html")
    assert run.status == 0, run.err
    said = run.out + run.err + report_text() + json.dumps(brbvs(f"{line} --json").json)
    assert OF_PAIRS.findall(said) == []


def test_the_estimate_and_the_predictions_are_the_simulations(brbvs, files):
    a = brbvs("fit one.csv --formula1 a --save m.json --json").json["coefficients"][0]
    assert a["lower"] < 1 < a["upper"] and a["se"] < 0.12
    assert OF_PAIRS.findall(brbvs("predict m.json one.csv --times 1").out) == []
    rows = pd.DataFrame(brbvs("predict m.json one.csv --times 1 --json").json["predictions"])
    np.testing.assert_allclose(rows["survival1_at_1"], np.exp(-np.exp(files["a"])), atol=0.08)


@pytest.mark.parametrize(
    "flags",
    ["fit --copula F", "select --shared", "scan --treated 1", "stepwise --adjust2 b"],
)
def test_a_flag_for_pairs_is_refused(brbvs, flags):
    assert "one outcome" in brbvs(flags.replace(" ", " one.csv ", 1)).refusal


def test_start_stop_rows_are_not_counted_or_drawn_as_subjects(brbvs, files):
    n_rows, n_events = 240 + (files["time"] > 0.5).sum(), files["event"].sum()
    facts = brbvs(f"fit {EPISODES} --check --report r.html --json").json["data"]
    assert (facts["n_subjects"], facts["n_start_stop_rows"], facts["n_events"]) == (240, n_rows, [n_events])
    page = report_text()
    assert f"240 subjects in {n_rows} start-stop rows, with {n_events} events" in page
    assert "over 240 subjects" in page and f"{n_rows} subjects" not in page and "delayed entry" not in page
    assert re.findall(r"Figure \d\. (.*?)\.", page) == ["Observed curves", "Effects", "Cox-Snell residuals"]
    assert "means over" not in page
