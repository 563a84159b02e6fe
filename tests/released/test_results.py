"""The same input gives the release's results."""

import numpy as np
import pytest
from released import fixtures
from released.cases import CASES
from released.compare import assert_kept
from released.corrections import corrected

NAMES = [name.split(".")[0] for name in fixtures.names("results")]
ROUNDING = pytest.mark.xfail(
    np.__version__.startswith("1."),
    reason="under NumPy 1, rounding moves this fit's smoothing in the sixth digit",
)
MARKS = {"command_demo": pytest.mark.slow, "displays": ROUNDING, "fit_smooths_strata": ROUNDING}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in NAMES])
def test_results(name):
    case = CASES[name]
    found = case.read(case.built())
    assert_kept(corrected(name, fixtures.result(name), found), found)


def test_every_case_is_recorded():
    assert {f"{name}.json.gz" for name in CASES} == set(fixtures.names("results"))
