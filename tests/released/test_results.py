"""The same input gives the release's results."""

import pytest
from released import fixtures
from released.cases import CASES
from released.compare import assert_kept

NAMES = [name.split(".")[0] for name in fixtures.names("results")]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "command_demo")) for name in NAMES]
)
def test_results(name):
    case = CASES[name]
    assert_kept(fixtures.result(name), case.read(case.built()))


def test_every_case_is_recorded():
    assert {f"{name}.json.gz" for name in CASES} == set(fixtures.names("results"))
