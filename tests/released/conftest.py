import warnings

import pytest


@pytest.fixture(autouse=True)
def quietly_in_a_new_folder(tmp_path, monkeypatch):
    """Cases write their files where they run. A fit's warnings are compared through its summary."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield
