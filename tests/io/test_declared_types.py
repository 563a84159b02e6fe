"""Digits that are text, and R's clocks and spans. typed/make_times.R wrote times.rda, with R's own answers."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sklearn_brbvs.io import read_data

pytestmark = pytest.mark.filterwarnings("error::sklearn_brbvs.exceptions.BRBVSWarning")
CASES, TIMES = Path(__file__).parent / "cases", Path(__file__).parent / "typed/times.rda"


def test_the_files():
    assert read_data(CASES / "digits_as_text.dta")[0]["site"].tolist() == ["01", "02", "17"] * 2
    assert read_data(CASES / "clock_without_zone.rds", origin="start")[1]["lower1"][0] == pytest.approx(
        26 / 24
    )
    y = read_data(CASES / "seconds_and_days.rds")[1]
    assert (y["lower1"].tolist(), y["lower2"].tolist()) == ([5, 3, 8, 2, 9, 4.5], [4, 6, 7, 1, 9, 3.5])
    with pytest.raises(ValueError, match="'x' holds dates or durations"):
        read_data(CASES / "period.rds")


def test_numbers_stay_numbers(tmp_path, clean):
    numbers = {"visits": pd.array([1, None] * 80, dtype="Int64"), "grade": [Decimal("1.5"), Decimal(2)] * 80}
    clean.assign(**numbers).to_parquet(path := tmp_path / "a.parquet")
    np.testing.assert_array_equal(
        read_data(path, missing="keep")[0][list(numbers)][:2], [[1, 1.5], [np.nan, 2]]
    )
    clean.to_excel(path := tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["E2"].number_format = "000"
    book.save(path)
    assert read_data(path)[0]["age"].tolist() == clean["age"].tolist()


@pytest.mark.parametrize(
    "name",
    [
        *("midnights", "beside_dates", "from_midnight", "from_morning", "beside_a_zone"),
        *("periods", "durations", "intervals"),
    ],
)
def test_times_are_those_that_r_computes(name):
    origin = None if name in ("periods", "durations", "intervals") else "start"
    X, y = read_data(TIMES, object_name=name, origin=origin, keep=["days1", "days2"])
    np.testing.assert_allclose(np.column_stack([y["lower1"], y["lower2"]]), X, rtol=1e-9)


def test_seconds_beside_plain_numbers():
    with pytest.raises(ValueError, match="'time1' counts secs, but 'time2' has no unit"):
        read_data(TIMES, object_name="beside_numbers")
