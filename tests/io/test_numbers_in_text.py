"""Columns that pandas reads as numbers give what their text gives."""

import csv
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data

ODD_CELLS = [
    *(
        "",
        " ",
        "NA",
        "na",
        ".",
        "n/a",
        "-9",
        "inf",
        "1e400",
        "1_0",
        "0x1A",
        "1d3",
        "+3",
        " 4 ",
        "4\xa0",
        "007",
        "1.234",
    ),
    *(
        '"1,5"',
        '"7"',
        '"a\nb"',
        '"',
        "TRUE",
        "true",
        "#N/A",
        "<0.5",
        "total",
        "2020-01-02",
        "é",
        "1" * 25,
        "1;2",
        "1,2",
    ),
    *("time1", "\u22121", "None", "\r", "1e5", "-.5"),
]


def outcome(path, options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        try:
            X, y = read_data(path, **options)
        except ValueError as error:
            return str(error)
    return X.to_csv(), X.dtypes.astype(str).tolist(), y.tolist(), [str(warning.message) for warning in found]


def random_file(rng):
    n, sep = rng.integers(2, 25), rng.choice([",", ",", ";", "\t"])
    columns = {
        "id": [f"{k:03d}" for k in range(n)],
        "time1": rng.exponential(size=n),
        "event1": rng.integers(0, 2, n),
        "time2": rng.integers(1, 900, n),
        "event2": rng.integers(0, 2, n),
        "x": rng.normal(size=n).round(rng.choice([3, 17])),
        "flag": rng.random(n) < 0.5,
        "site": rng.choice(["a", "b"], n),
        "snp": rng.integers(0, 3, n),
    }
    names = rng.permutation(list(columns))
    rows = [list(names)] + [[str(columns[name][k]) for name in names] for k in range(n)]
    if sep == ";" and rng.random() < 0.5:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for _ in range(rng.integers(0, 3)):
        rows[rng.integers(1, n + 1)][rng.integers(len(names))] = rng.choice(ODD_CELLS)
    if rng.random() < 0.2:
        row = rows[rng.integers(n + 1)]
        rows.insert(
            rng.integers(n + 2),
            [[], row[:-1], [*row, ""], [*row, "1"], [""] * len(row), rows[0]][rng.integers(6)],
        )
    end = str(rng.choice(["\n", "\r\n"]))
    return end.join(map(sep.join, rows)) + end * int(rng.integers(0, 2)), str(sep)


@pytest.mark.slow
def test_a_text_file_reads_as_its_cells_in_a_workbook_do(tmp_path):
    """A workbook's cells of text never pass through pandas."""
    rng, n_read = np.random.default_rng(0), 0
    for _ in range(60):
        text, sep = random_file(rng)
        (tmp_path / "a.csv").write_bytes(text.encode())
        book = openpyxl.Workbook()
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=sep):
            book.active.append(cells)
        book.save(tmp_path / "a.xlsx")
        options = {"id": "id", "missing": "keep", "decimal": "."}
        found = outcome(tmp_path / "a.csv", options)
        if not isinstance(found, str):
            assert found[:3] == outcome(tmp_path / "a.xlsx", options)[:3], text
            n_read += 1
    assert n_read > 10


def test_a_label_that_windows_could_also_spell(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("time,event,age\n1,1,<65\n2,0,≥65\n".encode())
    assert read_data(path)[0]["age"].tolist() == ["<65", "≥65"]


@pytest.mark.parametrize("decimal", ".,")
def test_every_digit_is_kept(tmp_path, clean, decimal):
    values = np.random.default_rng(0).normal(size=(160, 20))
    frame = pd.concat([clean, pd.DataFrame(values).add_prefix("x")], axis=1)
    frame.to_csv(path := tmp_path / "a.csv", index=False, sep=";", decimal=decimal)
    assert (read_data(path)[0].iloc[:, 3:].to_numpy() == values).all()


def test_long_identifiers_and_codes_keep_their_digits(tmp_path, clean):
    large = 110101199003070000 + np.arange(160)
    clean.assign(site=large[:2].tolist() * 80, x=clean["dose"], patient_id=large).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    with pytest.warns(DataWarning, match="Left out.*'patient_id'"):
        assert read_data(path, categorical=["site"])[0]["site"].nunique() == 2


def test_columns_that_are_left_out_may_share_a_name(tmp_path, clean, assert_clean):
    pd.concat([clean, clean[["age", "age"]].add_prefix("old_")], axis=1).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    assert_clean(*read_data(path, drop=["old_age"]))


def test_a_measurement_named_like_a_patient(tmp_path, clean):
    clean.assign(PT=np.arange(160) % 50 + 60).to_csv(path := tmp_path / "a.csv", index=False)
    assert "PT" in read_data(path)[0]
