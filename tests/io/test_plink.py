"""PLINK input, on files whose bytes are written here from the format's definition."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import train_test_split

from sklearn_brbvs._data.schema import Schema
from sklearn_brbvs._data.table import read_table, take_columns
from sklearn_brbvs._design.build import build_design
from sklearn_brbvs.exceptions import DataWarning
from sklearn_brbvs.io import read_data, read_plink

pytestmark = pytest.mark.filterwarnings("error")


def write_plink(folder, calls, samples=None, markers=None):
    """`calls` counts the first allele, with -1 for a missing call."""
    n, p = calls.shape
    bits = np.zeros((p, -(-n // 4) * 4), dtype=np.uint8)
    bits[:, :n] = np.array([0b11, 0b10, 0b00, 0b01])[calls.T]
    packed = (bits.reshape(p, -1, 4) << np.array([0, 2, 4, 6])).sum(axis=2).astype(np.uint8)
    (folder / "study.v1.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    samples = samples or [f"id{i}" for i in range(n)]
    markers = markers or [f"rs{j}" for j in range(p)]
    (folder / "study.v1.fam").write_text("".join(f"fam {name} 0 0 1 -9\n" for name in samples))
    (folder / "study.v1.bim").write_text(
        "".join(f"X\t{m}\t0\t{100 + j}\tA\tG\n" for j, m in enumerate(markers))
    )
    return folder / "study.v1.bed"


@pytest.fixture
def calls():
    return np.random.default_rng(0).integers(0, 3, size=(31, 6))


def test_genotypes_and_marker_table(tmp_path, calls):
    X = read_plink(write_plink(tmp_path, calls).with_suffix(""))
    assert (X.shape, list(X.index[:2]), list(X.columns[:2])) == ((31, 6), ["id0", "id1"], ["rs0", "rs1"])
    source = read_table(X).source
    assert source.read(slice(None)).dtype == np.int8
    assert_array_equal(source.read(slice(None)), calls)
    assert_array_equal(source.read(np.array([4, 0, 4])), calls[:, [4, 0, 4]])
    copies = calls[:, 2].sum() / 2  # of males, on X
    assert list(X.markers.loc["rs2"]) == ["rs2", "X", 102, "A", "G", copies / 31, 0, 31, copies, 0, 1]
    assert "31 samples" in repr(X)


def test_rows_follow_the_covariates_and_the_unmatched_are_reported(tmp_path, calls):
    order = [30, 2, 77, 11, 5, 88]
    covariates = pd.DataFrame({"age": order, "sex": list("fmfmff")}, index=[f"id{i}" for i in order])
    with pytest.warns(DataWarning, match=r"2 of the rows.*'id77', 'id88'.*27 of the samples.*'id0'"):
        X = read_plink(write_plink(tmp_path, calls), covariates)
    kept = np.array(order)[X.matched]
    assert list(kept) == [30, 2, 11, 5]
    assert (X.without_genotypes, len(X.without_covariates)) == (("id77", "id88"), 27)
    assert_allclose(X.markers.frequency, calls[kept].mean(axis=0) / 2)
    table = read_table(X)
    assert table.levels == {1: ("f", "m")}
    assert_array_equal(table.source.read(slice(None)), np.column_stack([kept, [0, 1, 1, 0], calls[kept]]))
    expected = covariates[X.matched].assign(rs3=calls[kept, 3].astype("int8"))[["rs3", "sex"]]
    pd.testing.assert_frame_equal(take_columns(X, [5, 1]), expected, check_column_type=False)
    assert take_columns(X, []).shape == (4, 0)
    assert list(X.to_frame(["rs1"])) == ["rs1"]


def test_missing_calls_take_the_mean_and_rare_markers_are_filtered(tmp_path):
    calls = np.array(
        [[2, -1, 0, 2, -1], [-1, -1, 0, 2, 1], [1, -1, 0, 2, 1], [0, -1, 0, 1, 0], [0, -1, 0, 2, 0]]
    )
    path = write_plink(tmp_path, calls)
    with pytest.warns(DataWarning, match="7 missing calls, in 3 of 5 markers.*'rs1': 5 of 5"):
        X = read_plink(path)
    block = read_table(X).source.read(slice(None))
    assert block.dtype == np.float32
    assert_array_equal(block, np.where(calls < 0, [0.75, 0, 0, 0, 0.5], calls))
    assert_allclose(X.markers.frequency, [0.375, np.nan, 0, 0.9, 0.25])
    with (
        pytest.warns(DataWarning, match="missing calls"),
        pytest.warns(DataWarning, match="2 of 5 markers with"),
    ):
        common = read_plink(path, min_maf=0.1)
    assert (list(common.columns), common.n_filtered) == (["rs0", "rs3", "rs4"], 2)
    assert_array_equal(common.to_frame(), block[:, [0, 3, 4]])


def test_scikit_learn_splits_it_and_a_design_replays_on_it(tmp_path, calls):
    covariates = pd.DataFrame({"row": np.arange(31)}, index=[f"id{i}" for i in range(31)])
    X = read_plink(write_plink(tmp_path, calls), covariates)
    train, test, _, rows = train_test_split(X, np.arange(31), random_state=0)
    assert_array_equal(test.to_frame(), np.column_stack([rows, calls[rows]]))
    assert_array_equal(X[np.arange(31) > 3][:2].to_frame(["rs0"]).rs0, calls[4:6, 0])
    table = read_table(train, ["rs1"])
    design, schema = build_design(table, ("row + rs1", "rs2", "1")), Schema.of(table, [])
    lazy, loaded = (
        design.matrices(schema.check(new, "Model", design.inputs))[0] for new in (test, test.to_frame())
    )
    assert_array_equal(lazy, loaded)
    with pytest.raises(TypeError, match="to_frame"):
        np.asarray(X)
    with pytest.raises(TypeError, match="by row only"):
        X[:, 1]


def test_the_source_is_pickled_by_path(tmp_path, monkeypatch):
    calls = np.random.default_rng(0).integers(0, 3, size=(1000, 1000))
    write_plink(tmp_path, calls)
    monkeypatch.chdir(tmp_path)
    stored = pickle.dumps(read_table(read_plink("study.v1.bed")).source)
    monkeypatch.chdir(tmp_path.parent)
    assert len(stored) < calls.size / 20
    assert_array_equal(pickle.loads(stored).read(slice(990, None)), calls[:, 990:])


def test_pickles_of_today_and_of_the_earlier_form(tmp_path, calls):
    calls[3, 1] = -1
    path = write_plink(tmp_path, calls)
    path.with_suffix(".bim").write_text(path.with_suffix(".bim").read_text().replace("X", "1"))
    with pytest.warns(DataWarning, match="1 missing calls"):
        X = read_plink(path)[[7, 3, 20]]
    earlier = type(X).__new__(type(X))
    source = (str(path), 31, 6, np.array([7, 3, 20]), np.arange(6), None)
    earlier.__setstate__(vars(X) | {"markers": X.markers.iloc[:, :7], "_source": source})
    truth = np.where(calls < 0, np.delete(calls[:, 1], 3).mean(), calls)[[7, 3, 20]]
    for opened in (pickle.loads(pickle.dumps(X)), earlier):
        assert_allclose(opened.to_frame(), truth, rtol=1e-6)
        pd.testing.assert_frame_equal(opened.markers, X.markers)


def test_names_are_made_unique_and_identifiers_stay_text(tmp_path, calls):
    path = write_plink(tmp_path, calls[:3], ["7", "007", "NA"], ["rs1", ".", "rs1", "rs1#2", "age", "NA"])
    with pytest.warns(DataWarning, match="Renamed 2 of the markers"):
        X = read_plink(path, pd.DataFrame({"age": [1, 2, 3]}, index=["NA", "7", "007"]))
    assert list(X.columns) == ["age", "rs1", "X:101", "rs1#3", "rs1#2", "age#2", "NA"]
    assert_array_equal(X.to_frame().iloc[:, 1:], calls[[2, 0, 1]])
    with pytest.warns(DataWarning, match="'007', 'NA'"), pytest.warns(DataWarning, match="Renamed 1"):
        assert_array_equal(
            read_plink(path, pd.DataFrame(index=pd.Index([7.0], name="id"))).to_frame(), calls[:1]
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": pd.DataFrame({"a": [1, 2]})}, "row numbers"),
        ({"covariates": pd.DataFrame(index=["id1", "id1"])}, "repeated in covariates: 'id1'"),
        ({"covariates": pd.DataFrame(index=["id1", None])}, "missing identifiers"),
        ({"covariates": pd.DataFrame(index=["other"])}, "No identifier.*'other'.*'id0'"),
        ({"covariates": pd.DataFrame([[1]], index=["id1"])}, "names that are strings"),
        ({"covariates": np.ones((31, 1))}, "must be a pandas DataFrame"),
        ({"min_maf": 5}, "min_maf must be"),
    ],
)
def test_bad_arguments(tmp_path, calls, options, message):
    with pytest.raises(ValueError, match=message):
        read_plink(write_plink(tmp_path, calls), **options)


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda data: data[:-1], "cut short"),
        (".bed", lambda data: b"chr1" + data[4:], "not a PLINK 1 .bed"),
        (".bim", lambda data: b"", "not a .bim"),
        (".bim", lambda data: data[:-3], "six fields|the 6 fields"),
        (".bim", lambda data: b"chr id cm pos a1 a2\n" + data, "not a .bim"),
        (".fam", lambda data: data.replace(b"id7 ", b"id8 "), "repeated in study.v1.fam: 'id8'"),
        (".fam", lambda data: data.replace(b" -9", b""), "six fields|the 6 fields"),
    ],
)
def test_damaged_files(tmp_path, calls, suffix, damage, message):
    path = write_plink(tmp_path, calls)
    path.with_suffix(suffix).write_bytes(damage(path.with_suffix(suffix).read_bytes()))
    with pytest.raises(ValueError, match=message):
        read_plink(path)


def test_a_missing_file_or_extra(tmp_path, calls, monkeypatch):
    path = write_plink(tmp_path, calls)
    path.with_suffix(".fam").unlink()
    with pytest.raises(FileNotFoundError, match=r"study\.v1\.fam"):
        read_plink(path)
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    write_plink(tmp_path, calls)
    with pytest.raises(ImportError, match="pip install bed-reader"):
        read_plink(path)


def test_min_maf_is_of_the_rarer_allele_whichever_is_counted(tmp_path):
    calls = np.array([[0] * 9 + [1], [2] * 9 + [1], [0, 2] * 5]).T
    with pytest.warns(DataWarning, match="2 of 3 markers"):
        assert list(read_plink(write_plink(tmp_path, calls), min_maf=0.1).columns) == ["rs2"]


def test_people_who_are_unique_only_within_a_family(tmp_path, calls):
    path = write_plink(tmp_path, calls)
    path.with_suffix(".fam").write_text("".join(f"f{k // 2} {k % 2} 0 0 1 -9\n" for k in range(31)))
    rows = "".join(f"f{k // 2} {k % 2} 1 2 3 4\n" for k in range(31)[::-1])
    (tmp_path / "pheno.txt").write_text("#FID IID lower1 upper1 lower2 upper2\n" + rows)
    for identifier in ("IID", ("#FID", "IID")):
        covariates, _ = read_data(tmp_path / "pheno.txt", id=identifier)
        assert_array_equal(read_plink(path, covariates).to_frame(), calls[::-1])
    with pytest.warns(DataWarning, match="'#FID', 'IID'"):
        assert read_data(tmp_path / "pheno.txt")[0].shape == (31, 0)
    with pytest.raises(ValueError, match="unique only within a family"):
        read_plink(path, pd.DataFrame(index=["0", "1"]))
