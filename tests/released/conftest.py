import warnings

import pytest

from sklearn_brbvs._design import learned, smooth
from sklearn_brbvs._model import baseline


@pytest.fixture(autouse=True)
def quietly_in_a_new_folder(tmp_path, monkeypatch):
    """Cases write their files where they run. A fit's warnings are compared through its summary."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


@pytest.fixture(autouse=True)
def with_exact_knots(monkeypatch):
    """The release did not round its knots. tests/estimators/test_privacy.py shows how little that moves a fit."""
    for module in (baseline, learned, smooth):
        monkeypatch.setattr(module, "rounded_knots", lambda knots, values: knots)
