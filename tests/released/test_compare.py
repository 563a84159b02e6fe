"""The comparison lets additions pass, and nothing else."""

import pytest
from released import fixtures
from released.compare import differences

RECORDED = {"a": 1.0, "p": 1e-30, "picks": ["x1", "x2"], "text": ["term coef", "x1  0.1234"]}


@pytest.mark.parametrize(
    "change",
    [
        {"new": 1},
        {"a": 1.001},
        {"text": ["term coef new", "x1  0.1235 7", "more"]},
    ],
)
def test_allowed(change):
    assert not list(differences(RECORDED, RECORDED | change))


@pytest.mark.parametrize(
    "found",
    [
        RECORDED | {"a": 1.005},
        RECORDED | {"a": None},
        RECORDED | {"p": 2e-30},
        RECORDED | {"picks": ["x2", "x1"]},
        RECORDED | {"picks": ["x1", "x2", "x3"]},
        RECORDED | {"text": ["term coef", "x1  0.1239"]},
        RECORDED | {"text": ["x1  0.1234", "term coef"]},
        dict(reversed(RECORDED.items())),
        dict(list(RECORDED.items())[1:]),
    ],
)
def test_refused(found):
    assert list(differences(RECORDED, found))


def test_a_fixture_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(fixtures, "FOLDER", tmp_path)
    fixtures.write_new("a.json", lambda: 1)
    fixtures.write_new("a.json", lambda: 2)
    assert fixtures.read("a.json") == 1
