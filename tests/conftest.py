import os

import pytest

# Test processes run side by side; threads within each would only fight for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the marks
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_after_first") and not item.get_closest_marker("slow"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


@pytest.fixture
def exact_knots(monkeypatch):
    """For a comparison with others' splines, whose knots are not rounded."""
    for module in ("_design.learned", "_design.smooth", "_model.baseline"):
        monkeypatch.setattr(f"sklearn_brbvs.{module}.rounded_knots", lambda knots, *_: knots)
