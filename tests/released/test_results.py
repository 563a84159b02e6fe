"""The same input gives the release's results."""

import pytest
from released import fixtures
from released.cases import CASES
from released.compare import assert_kept
from released.corrections import corrected

NAMES = [name.split(".")[0] for name in fixtures.names("results")]
MARKS = {"command_demo": pytest.mark.slow}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in NAMES])
def test_results(name):
    case = CASES[name]
    found = case.read(case.built())
    assert_kept(corrected(name, fixtures.result(name), found), found)


def test_every_case_is_recorded():
    assert {f"{name}.json.gz" for name in CASES} == set(fixtures.names("results"))
