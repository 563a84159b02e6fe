"""Every kind of X gives the same table, and later input is held to the fit's columns."""

import json
import pickle
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_brbvs._data.pairs import refuse_ambiguous_pairs, split_pairs, stems
from sklearn_brbvs._data.schema import Schema
from sklearn_brbvs._data.table import read_table, restore_columns, take_columns
from sklearn_brbvs._plain import to_plain

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).integers(0, 3, size=(12, 5))
CONTAINERS = {
    "array": lambda a: a.astype(float),
    "int8": lambda a: np.asfortranarray(a, dtype="int8"),
    "object": lambda a: a.astype(object),
    "list": lambda a: a.tolist(),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "coo": sparse.coo_array,
    "lil": sparse.lil_matrix,
    "pandas": pd.DataFrame,
    "mixed": lambda a: pd.DataFrame(a).astype({0: "float32", 1: "Int8", 2: object, 4: "float32"}),
    "arrow": lambda a: pd.DataFrame(a).astype("double[pyarrow]"),
    "sparse frame": lambda a: pd.DataFrame(a).astype(pd.SparseDtype(float, 0)),
    "decimal": lambda a: [[Decimal(cell) for cell in row] for row in a.tolist()],
    "polars": lambda a: pl.DataFrame(a).cast({"column_1": pl.Float32, "column_3": pl.Decimal(5, 1)}),
    "table": lambda a: pa.table({f"c{j}": a[:, j].astype("f" if j == 1 else "b") for j in range(5)}),
    "chunks": lambda a: pa.concat_tables([CONTAINERS["table"](part) for part in (a[:5], a[5:])]),
    "batch": lambda a: CONTAINERS["table"](a).to_batches()[0],
}
NAMED = ("polars", "table", "chunks", "batch")


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_agree(kind):
    X = CONTAINERS[kind](VALUES)
    table = read_table(X)
    assert (table.n_rows, table.n_columns, table.levels, table.has_names) == (12, 5, {}, kind in NAMED)
    source = pickle.loads(pickle.dumps(table.source))
    for columns in (
        slice(None),
        slice(1, 4),
        slice(3, 99),
        slice(2, 2),
        np.array([4, 0, 0, 2]),
        np.arange(0),
    ):
        assert_array_equal(source.read(columns), VALUES[:, columns])
    assert_array_equal(read_table(take_columns(X, [3, 1])).frame(), VALUES[:, [3, 1]])
    assert take_columns(X, []).shape == (12, 0)
    factors = read_table(CONTAINERS[kind](VALUES * 2), [3])
    assert json.dumps(factors.levels) == '{"3": [0, 2, 4]}'
    assert_array_equal(factors.source.read(slice(2, 4)), VALUES[:, 2:4] * [2, 1])


def test_factors_and_their_order():
    frame = pd.DataFrame(
        {
            "text": ["b", "a", "b"],
            "string": pd.array(["b", "a", "b"], dtype="string"),
            "arrow": pd.array(["b", "a", "b"], dtype="string[pyarrow]"),
            "flag": [True, False, True],
            "nullable": pd.array([True, False, True]),
            "grade": pd.Categorical(["high", "low", "high"], categories=["low", "unused", "high"]),
            "dose": pd.Categorical([2.0, 0.5, 2.0]),
            "always": True,
            "never": False,
        },
        index=["r", "r", "q"],
    )
    before = frame.copy()
    table = read_table(frame)
    text, flag = ("a", "b"), (False, True)
    assert repr([*table.levels.values()]) == repr(
        [text, text, text, flag, flag, ("low", "high"), (0.5, 2), (True,), (False,)]
    )
    assert_array_equal(table.source.read(slice(None)).T, [[1, 0, 1]] * 7 + [[0, 0, 0]] * 2)
    assert list(table.index) == ["r", "r", "q"]
    assert list(table.frame([5]).grade) == ["high", "low", "high"]
    assert list(table.frame([5], rows=np.array([0, 2])).grade.cat.categories) == ["high"]
    pd.testing.assert_frame_equal(take_columns(frame, [6, 5]), before[["dose", "grade"]])
    pd.testing.assert_frame_equal(frame, before)


def test_factors_in_polars_and_in_lists():
    text = ["b", "a", "b"]
    frame = pl.DataFrame({"text": text, "category": text, "enum": text, "flag": [True, False, True]})
    frame = frame.cast({"category": pl.Categorical, "enum": pl.Enum(["c", "b", "a"])})
    assert read_table(frame).levels == {0: ("a", "b"), 1: ("a", "b"), 2: ("b", "a"), 3: (False, True)}
    assert take_columns(frame, [2]).schema == frame.select("enum").schema
    assert read_table([[1.5, "b"], [2, "a"]]).levels == {1: ("a", "b")}
    assert read_table(np.array([[0.1], [2]], dtype="float32"), [0]).levels == {0: (0.1, 2)}


def test_an_arrow_table_reads_as_its_pandas_frame():
    grades = [pa.DictionaryArray.from_arrays(*part) for part in (([2, 0], ["z", "u", "a"]), ([0], ["m"]))]
    X = pa.table(
        {
            "grade": pa.chunked_array(grades),
            "dose": pa.array([5, 2, 5]).dictionary_encode(),
            "text": ["b", "a", "b"],
            "flag": [True, False, True],
            "price": [Decimal("1.5"), Decimal("2.5"), Decimal("0.5")],
        }
    )
    table = read_table(X)
    assert table.levels == {0: ("z", "a", "m"), 1: (5, 2), 2: ("a", "b"), 3: (False, True)}
    pd.testing.assert_frame_equal(table.frame(), read_table(X.to_pandas()).frame())
    assert take_columns(X, [3, 0]).equals(X.select([3, 0]))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_removed_columns_come_back_as_zeros(make):
    X = make({"x0": ["u", "v"], "x1": [1.5, 2.5]})
    restored = restore_columns(X, ["a", "b", "c"], [0, 2])
    assert type(restored) is type(X)
    assert read_table(restored).frame().to_dict("list") == {"a": ["u", "v"], "b": [0, 0], "c": [1.5, 2.5]}


def with_value(value):
    array = VALUES.astype(float)
    array[7, 3] = value
    return array


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (with_value(np.nan), "NaN or inf.* 'x3': see row 7 "),
        (np.asfortranarray(with_value(np.inf)), "NaN or inf.* 'x3': see row 7 "),
        (sparse.csr_array(with_value(-np.inf)), "NaN or inf.* 'x3': see row 7 "),
        (np.ma.masked_equal(with_value(9), 9), "NaN or inf.* 'x3': see row 7 "),
        (pd.DataFrame({"a": ["u", None], "b": 1, "c": pd.array([1, None])}), "NaN.* 'a', 'c': see row 1 "),
        (pd.DataFrame({"a": pd.Categorical(["u", None]), "b": pd.array([True, None])}), "NaN.* 'a', 'b'"),
        (pl.DataFrame({"a": [1, None], "b": ["u", None], "c": [True, None]}), "NaN.* 'a', 'b', 'c'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "duplicate column names: 'a'"),
        (pd.DataFrame({"seen": pd.to_datetime(["2020-01-01"])}), "'seen' of X holds dates"),
        (pd.DataFrame({"seen": pd.to_datetime(["2020-01-01"], utc=True)}), "'seen' of X holds dates"),
        (pd.DataFrame({"wait": pd.to_timedelta([1], unit="D")}), "'wait' of X holds dates"),
        (pl.DataFrame({"seen": [1]}).cast(pl.Date), "'seen' of X holds dates"),
        (pa.table({"a": [1, None], "b": ["u", None], "c": [True, None]}), "NaN.* 'a', 'b', 'c'"),
        (pa.table({"a": pa.array(["u", None]).dictionary_encode(), "b": [None] * 2}), "NaN.* 'a', 'b'"),
        (pl.DataFrame({"a": ["u", None]}).cast(pl.Enum(["u"])), "NaN.* 'a': see row 1 "),
        (pa.table({"seen": pa.array([1], pa.timestamp("s"))}), "'seen' of X holds dates"),
        (pl.LazyFrame({"a": [1]}), r"X is a lazy frame.*collect\(\)"),
        (VALUES + 1j, "Complex data not supported"),
        (pd.DataFrame(VALUES + 1j), "Complex data not supported"),
        (VALUES[0], "Reshape your data"),
        (pd.Series([1, 2]), "Reshape your data"),
        (VALUES[:0], "no rows"),
        ([[1, 2], [3]], "differ in length"),
        (pd.DataFrame({"age": [61, 70, "unknown"]}), "'age'.* mixes numbers and text: 'unknown' in row 2 "),
        (pd.DataFrame({"id": [f"p{i}" for i in range(201)]}), "'id' has 201 levels"),
        (pd.DataFrame({"id": pd.Categorical(range(201))}), "'id' has 201 levels"),
    ],
)
def test_bad_x(X, message):
    with pytest.raises(ValueError, match=message):
        read_table(X)


def test_a_cell_of_another_type_is_the_type_error_that_scikit_learn_expects():
    with pytest.raises(TypeError, match=r"argument must be .* string.* number"):
        read_table(np.array([[1.0, {"foo": "bar"}]], dtype=object))


def test_positions():
    named, unnamed = read_table(pd.DataFrame(VALUES, columns=list("abcde"))), read_table(VALUES)
    assert named.positions(["c", np.int64(0), 2], "adjust") == [2, 0]
    assert named.positions(np.arange(5) > 2, "adjust") == [3, 4]
    assert unnamed.positions("x4", "adjust") == [4]
    for bad in (["x5"], ["x01"], [5], [-1], [1.0], [True], [None]):
        with pytest.raises(ValueError, match="adjust"):
            unnamed.positions(bad, "adjust")


def test_pairs():
    names = ["eye_2", "age", "eye_1", "only_1", "age_1", "age_2"]
    table = read_table(pd.DataFrame(np.ones((2, 6)), columns=names))
    assert split_pairs(table) == {"eye": (2, 0)}
    assert stems(names) == {"eye_1": "eye", "eye_2": "eye"}
    with pytest.raises(ValueError, match="'age', 'age_1' and 'age_2'"):
        refuse_ambiguous_pairs(table)
    refuse_ambiguous_pairs(table.take(range(5)))


def test_a_trusted_schema_keeps_levels_that_read_alike():
    schema = Schema.of(read_table(pd.DataFrame({"dose": pd.Categorical([np.inf, "inf"])})), ["dose"])
    assert Schema.from_dict(schema.to_dict(), trusted=True) == schema
    with pytest.raises(ValueError, match="distinct levels"):
        Schema.from_dict(schema.to_dict())


def test_plain_data():
    value = {
        "a": (np.int8(1), [np.eye(2, dtype=bool)[0], None]),
        "b": np.array([np.float32(2)], dtype=object),
    }
    assert repr(to_plain(value)) == "{'a': [1, [[True, False], None]], 'b': [2.0]}"
    with pytest.raises(TypeError, match="set is not plain"):
        json.dumps({1}, default=to_plain)


@pytest.mark.parametrize("order", "CF")
def test_a_memory_map_is_pickled_by_path(tmp_path, order):
    values = np.random.default_rng(0).integers(0, 3, size=(300, 400), dtype="int8")
    np.save(tmp_path / "X.npy", np.asarray(values, order=order))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for part in (np.s_[:, :], np.s_[5:200:2, ::-1], np.s_[:, 17:]):
        stored = pickle.dumps(pickle.loads(pickle.dumps(read_table(mapped[part]).source)))
        assert len(stored) < 1000
        assert_array_equal(pickle.loads(stored).read(slice(None)), values[part])
    changed = np.load(tmp_path / "X.npy", mmap_mode="c")
    changed[0, 0] = 9
    assert pickle.loads(pickle.dumps(read_table(changed).source)).read(slice(1))[0, 0] == 9


@pytest.mark.parametrize("kind", ["array", "frame", "frame with a factor"])
def test_wide_x_is_not_copied(kind):
    X = values = np.ones((500, 50_000), dtype="float32")
    if kind != "array":
        X = pd.DataFrame(values, columns=[f"m{j}" for j in range(values.shape[1])], copy=False)
    if kind == "frame with a factor":
        X.insert(0, "sex", ["f", "m"] * 250)
    tracemalloc.start()
    table = read_table(X, [1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if kind == "frame with a factor" and pd.__version__ < "3":
        # Without copy-on-write, pandas copies whatever it takes from a frame of mixed dtypes.
        assert peak < 1.25 * values.nbytes
        return
    assert peak < values.nbytes / 4
    block = table.source.read(slice(5, 900))
    assert np.shares_memory(block, values)
    assert (block.flags.writeable, values.flags.writeable) == (False, True)


FIT = pd.DataFrame(
    {"age": [60.0, 70, 80], "grade": [1, 2, 3], "arm": pd.Categorical(list("ctc"), list("tc"))}
)


@pytest.fixture
def schema():
    fitted = Schema.of(read_table(FIT, ["grade"]), FIT)
    loaded = Schema.from_dict(json.loads(json.dumps(fitted.to_dict())))
    assert loaded == fitted
    return loaded


def test_new_data_is_coded_as_in_the_fit(schema):
    expected = read_table(FIT, ["grade"]).frame().iloc[[2, 1]].reset_index(drop=True)
    new = pd.DataFrame({"age": pd.Categorical([80, 70]), "grade": [3.0, 2.0], "arm": ["c", "t"]})
    for X in (new, new.assign(grade=["3", "2"]), read_table(new), schema.check(new, "Model", list(FIT))):
        table = schema.check(X, "Model", list(FIT))
        pd.testing.assert_frame_equal(table.frame(), expected)
        assert_array_equal(table.source.read(slice(None)), [[80, 2, 1], [70, 1, 0]])
    with pytest.warns(UserWarning, match="does not have valid feature names, but Model was fitted with"):
        pd.testing.assert_frame_equal(schema.check(new.to_numpy(), "Model", list(FIT)).frame(), expected)


def test_unseen_levels_are_refused_where_they_are_read(schema):
    table = schema.check(FIT.assign(grade=[1, 9, 2]), "Model", list(FIT))
    assert list(table.frame([0, 2])) == ["age", "arm"]
    assert list(table.frame(rows=np.array([0, 2])).grade) == [1, 2]
    with pytest.raises(ValueError, match=r"'grade' has levels unseen in the fit: 9, in row 1 "):
        table.frame([1])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (FIT[["arm", "age", "grade"]], "must be in the same order"),
        (FIT[["age", "arm"]], "yet now missing:\n- grade\n"),
        (FIT.assign(extra=1), "unseen at fit time:\n- extra\n"),
        (FIT.assign(age=list("abc")), "'age' held numbers in the fit"),
        (FIT.assign(age=np.nan), "NaN"),
    ],
)
def test_bad_x_at_prediction(schema, X, message):
    with pytest.raises(ValueError, match=message):
        schema.check(X, "Model", list(FIT))


def test_an_unnamed_fit():
    schema = Schema.of(read_table(VALUES), [])
    with pytest.raises(ValueError, match="X has 1 features, but Model is expecting 5 features as input"):
        schema.check(VALUES[:, :1], "Model", [])
    with pytest.warns(UserWarning, match="X has feature names, but Model was fitted without"):
        assert schema.check(pd.DataFrame(VALUES, columns=list("abcde")), "Model", []).name(1) == "x1"


@pytest.mark.parametrize(
    "change", [{"n_columns": "3"}, {"names": ["a"]}, {"levels": [[7, ["a"]]]}, {"levels": 1}]
)
def test_a_damaged_schema(schema, change):
    with pytest.raises(ValueError, match="damaged"):
        Schema.from_dict(schema.to_dict() | change)


def test_a_dask_frame_is_read_as_an_array():
    frame = pd.DataFrame({"a": [1.0, 2.0, 4.0], "b": [0.0, 1.0, 0.0]})
    table = read_table(pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2))
    assert table.frame().to_dict("list") == {"x0": [1, 2, 4], "x1": [0, 1, 0]}
