import warnings

import pytest

from sklearn_brbvs._inference import sandwich


@pytest.fixture(autouse=True)
def quietly_in_a_new_folder(tmp_path, monkeypatch):
    """Cases write their files where they run. A fit's warnings are compared through its summary."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


@pytest.fixture(autouse=True)
def as_released(exact_knots, monkeypatch):
    """The release had exact knots and the plain sandwich. tests/assumptions/test_leverage.py tests today's."""
    monkeypatch.setattr(sandwich, "leverages", lambda *_: ())
    monkeypatch.setattr(sandwich.FreedomTally, "result", lambda *_: None)
