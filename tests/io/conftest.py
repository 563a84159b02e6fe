from pathlib import Path

import pandas as pd
import pytest

from sklearn_brbvs.io import read_data

HERE = Path(__file__).parent


@pytest.fixture
def clean():
    """The simulated study of which every file in cases/ is a version."""
    return pd.read_csv(HERE / "cases/clean.csv")


@pytest.fixture
def assert_clean():
    def check(X, y, n_rows=None):
        expected, target = read_data(HERE / "cases/clean.csv")
        pd.testing.assert_frame_equal(X.reset_index(drop=True), expected[:n_rows])
        assert y.tolist() == target[:n_rows].tolist()

    return check
