import os

import pytest

# Test processes run side by side; threads within each would only fight for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def exact_knots(monkeypatch):
    """For a comparison with others' splines, whose knots are not rounded."""
    for module in ("_design.learned", "_design.smooth", "_model.baseline"):
        monkeypatch.setattr(f"sklearn_brbvs.{module}.rounded_knots", lambda knots, *_: knots)
