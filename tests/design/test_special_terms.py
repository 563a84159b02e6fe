"""Smooths, strata, shared terms, and designs read from damaged data."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline

from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._design.build import build_design
from sklearn_brbvs._design.storage import read_design, write_design

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
N = 150
FRAME = pd.DataFrame(
    {
        "age": rng.normal(70, 5, N),
        "size_1": rng.gamma(2, size=N),
        "size_2": rng.gamma(4, size=N),
        "grade_1": rng.choice(list("bc"), N),
        "grade_2": rng.choice(list("abc"), N),
        "centre": rng.choice(list("AB"), N),
    }
)
TABLE = read_table(FRAME)


def build(first, second=None, frame=FRAME, dependence="1", **options):
    return build_design(read_table(frame), (first, second or first, dependence), **options)


def labels(design, equation):
    return [term.label for term in design.terms_of(equation)]


def smooth_of(x, formula="s(x0)"):
    design = build(formula, "1", np.asarray(x, dtype=float)[:, None])
    return design, design.terms[0]


def assert_just_holds(ends, values):
    margins = np.array([values.min() - ends[0], ends[1] - values.max()]) / values.std()
    assert (margins > 0).all() and (margins < 0.04).all()


def test_the_penalty_is_the_integrated_squared_second_derivative():
    design, term = smooth_of(FRAME.size_1)
    assert_just_holds(design.smooth_range(term), FRAME.size_1)
    grid = np.linspace(*design.smooth_range(term), 20_001)
    second = np.diff(design.smooth_basis(term, grid), 2, axis=0)
    integral = second.T @ second
    scaled = integral / integral[1, 1] / np.sqrt(np.outer(term.penalty.clip(1), term.penalty.clip(1)))
    assert_allclose(scaled, np.diag([0] + [1] * 8), atol=2e-3)
    basis = design.smooth_basis(term, FRAME.size_1)
    assert_allclose(basis.T @ basis / N, np.eye(9), atol=1e-10)
    assert_allclose(basis.mean(axis=0), 0, atol=1e-12)
    assert_allclose(basis[:, 0], (FRAME.size_1 - FRAME.size_1.mean()) / FRAME.size_1.std(ddof=0))


def test_with_a_knot_at_every_value_it_is_the_smoothing_spline(exact_knots):
    x = np.array([0, 0.5, 2, 2.2, 3, 5, 5.5, 8])
    y = np.sin(x)
    design, term = smooth_of(x)
    basis, grid = design.smooth_basis(term, x), np.linspace(0, 8, 4001)
    unit = np.sum(np.diff(design.smooth_basis(term, grid)[:, 1], 2) ** 2) / (grid[1] - grid[0]) ** 3
    coefficients = np.linalg.solve(basis.T @ basis + 0.7 * unit * np.diag(term.penalty), basis.T @ y)
    assert_allclose(y.mean() + basis @ coefficients, make_smoothing_spline(x, y, lam=0.7)(x), atol=1e-5)


def test_a_smooth_continues_as_a_straight_line():
    design, term = smooth_of(FRAME.age)
    for end, outward in zip(design.smooth_range(term), (-1, 1), strict=True):
        x = end + outward * np.array([-1e-4, 0, 1, 1e6])
        slopes = np.diff(design.smooth_basis(term, x), axis=0) / np.diff(x)[:, None]
        assert_allclose(slopes[1:], slopes[[0, 0]], atol=1e-6)


@pytest.mark.parametrize(("shift", "factor"), [(20_000, 1), (0, 1e8), (0, 1e-8)])
def test_a_smooth_does_not_depend_on_units(shift, factor):
    (plain, one), (moved, other) = smooth_of(FRAME.age), smooth_of(FRAME.age * factor + shift)
    assert_allclose(other.penalty, one.penalty, rtol=1e-7)
    assert_allclose(
        moved.smooth_basis(other, FRAME.age * factor + shift), plain.smooth_basis(one, FRAME.age), atol=1e-7
    )


def test_smooths_of_awkward_values():
    assert len(smooth_of([0, 0.3, 0.1 + 0.2, 1, 2, 2])[1].columns) == 3
    assert len(smooth_of(FRAME.age, "s(x0, k=4)")[1].columns) == 3
    binary = smooth_of([0, 1, 1, 0])[1]
    assert (binary.columns, binary.penalty) == (("s(x0)",), None)
    assert build("s(x0)", "1", np.ones((5, 1))).dropped == (("margin1", "s(x0)"),)
    for x in (np.exp(3 * np.random.default_rng(1).normal(size=500)), np.r_[FRAME.age, 1e7]):
        design, term = smooth_of(x)
        assert_allclose(np.cov(design.smooth_basis(term, x).T, ddof=0), np.eye(9), atol=1e-3)
        assert (np.diff(term.penalty) > 0).all()


def test_a_smooth_stays_whole():
    design = build(". + s(age)", "age + s(np.log(age)) + s(size_1) + size_1:centre", dependence="s(age)")
    assert labels(design, 0) == ["size_1", "size_2", "grade_1", "grade_2", "centre", "s(age)"]
    assert design.terms_of(1)[-1].columns == ("size_1:centre[T.B]",)
    assert (design.dropped, design.terms[-1].equation) == ((), "dependence")
    twins = build("months + s(age) + s(days)", "1", FRAME.assign(months=FRAME.age * 12, days=FRAME.age * 365))
    assert twins.dropped == (("margin1", "months"), ("margin1", "s(days)"))


def test_strata():
    frame = FRAME.assign(altitude=np.where(FRAME.centre == "A", 10, 800))
    design = build(
        "centre*age + altitude + strata(centre)", "strata(centre, grade_1) + strata(age > 70)", frame
    )
    assert [term.columns for term in design.terms] == [("age",), ("centre[T.B]:age",)]
    assert design.dropped == (("margin1", "altitude"),)
    first, second = design.strata(TABLE)
    assert design.strata_labels[0] == ("centre=A", "centre=B")
    assert_array_equal(first, FRAME.centre == "B")
    expected = [f"centre={r.centre}, grade_1={r.grade_1}, age > 70={r.age > 70}" for r in FRAME.itertuples()]
    assert [design.strata_labels[1][code] for code in second] == expected
    assert set(design.inputs) == {"age", "centre", "grade_1"}


def test_unseen_strata():
    design = build(
        "strata(centre, grade_1)", rows=np.flatnonzero((FRAME.centre == "A") | (FRAME.grade_1 == "b"))
    )
    with pytest.raises(ValueError, match="strata unseen in the fit: 'centre=B, grade_1=c'"):
        design.strata(TABLE)
    with pytest.raises(ValueError, match="levels unseen in the fit: 'Z'"):
        design.strata(read_table(FRAME.assign(centre="Z")))


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        (".", ".", "all"),
        (".", ".", ["baseline", "centre", "age", "size", "grade"]),
        ("age + size + grade + centre", None, "all"),
        ("age + size_1 + grade_1 + centre", "age + size_2 + grade_2 + centre", "all"),
    ],
)
def test_a_fully_shared_design_is_that_of_the_long_table(first, second, shared):
    long = pd.wide_to_long(FRAME.reset_index(), ["size", "grade"], "index", "eye", sep="_").sort_index(
        level="eye"
    )
    stacked = build("age + size + grade + centre", "1", long)
    design = build(first, second, shared=shared)
    assert design.shared_baseline
    assert [(t.equation, t.columns) for t in design.terms] == [("shared", t.columns) for t in stacked.terms]
    assert design.terms[1].inputs == ("size_1", "size_2")
    assert_allclose(np.vstack(design.matrices(TABLE)[:2]), stacked.matrices(read_table(long))[0], atol=1e-12)


RICH = "s(size) + age*grade + bs(size, df=4):centre + C(grade, contr.sum):poly(age, 2) + strata(centre)"


def test_swapping_the_margins_mirrors_the_design_exactly():
    swapped = FRAME.rename(columns=lambda name: name.translate(str.maketrans("12", "21")))
    weights = np.random.default_rng(1).uniform(0.1, 2, N)
    one, other = (build(RICH, frame=frame, shared="all", weights=weights) for frame in (FRAME, swapped))
    assert one.dropped == other.dropped
    assert_array_equal(one.matrices(TABLE)[:2], other.matrices(read_table(swapped))[1::-1])
    assert_array_equal(one.terms[0].penalty, other.terms[0].penalty)
    assert_just_holds(one.smooth_range(one.terms[0]), pd.concat([FRAME.size_1, FRAME.size_2]))


def test_partial_sharing():
    design = build("age + size + centre", "centre + size + grade_2", dependence="age", shared=["size"])
    assert [term.equation for term in design.terms] == [
        "shared",
        *["margin1"] * 2,
        *["margin2"] * 2,
        "dependence",
    ]
    assert (labels(design, 0), labels(design, 1)) == (
        ["age", "size", "centre"],
        ["centre", "size", "grade_2"],
    )
    assert not design.shared_baseline
    assert_allclose(design.terms[1].center, FRAME.age.mean())
    assert labels(build(".", shared=["size"]), 1) == ["age", "size", "grade_1", "grade_2", "centre"]
    assert build("age:size", "size:age", shared=["size:age"]).terms[0].label == "age:size"
    assert build("s(age, k=5)", shared=["s(age)"]).terms[0].equation == "shared"


def test_the_other_margins_column_can_be_shared_too():
    design = build("size_1 + size_2", shared="all")
    assert (labels(design, 0), labels(design, 1)) == (["size", "size_other"], ["size_other", "size"])
    assert_array_equal(*design.matrices(TABLE)[:2])
    same = build("size_1", shared=["size_1"])
    assert same.terms[0].inputs == ("size_1",)


def test_under_a_shared_baseline_unshared_terms_are_not_centred():
    frame = FRAME.assign(one=1.0)
    design = build("age + one", "age + one", frame, dependence="age", shared=["baseline"])
    assert design.dropped == (("margin2", "one"),)
    first, _, third = design.matrices(read_table(frame))
    assert_allclose(first * [term.scale[0] for term in design.terms_of(0)], frame[["age", "one"]])
    assert_allclose(third.mean(), 0, atol=1e-12)


def test_a_split_column_that_only_tells_the_margins_apart():
    frame = FRAME.assign(treated_1=1, treated_2=0)
    assert build("treated", frame=frame, shared="all").dropped == ()
    assert build("treated", frame=frame, shared=["treated"]).dropped == (("shared", "treated"),)


def test_shared_strata_of_a_split_column():
    design = build("strata(grade)", shared=["baseline"])
    assert design.strata_labels == (("grade=a", "grade=b", "grade=c"),) * 2
    assert_array_equal(np.array(list("abc"))[np.array(design.strata(TABLE))].T, FRAME[["grade_1", "grade_2"]])


@pytest.mark.parametrize(
    ("formulas", "shared", "message"),
    [
        (("age", "centre", "1"), ["age"], "'age' is not a term of formula2"),
        (("age", "age + centre", "1"), "all", "'centre' is not a term of formula1"),
        (("s(age)", "s(age)", "1"), ["age"], "'age' is not a term of formula1"),
        (("age", "age", "1"), ["agee"], "shared='agee'.*Did you mean 'age'"),
        (("age", "age", "1"), ["1"], "not one term"),
        (("age", "age", "1"), True, "shared must be"),
        (("s(age)", "s(age, k=4)", "1"), "all", "same k"),
        (("strata(centre)", "1", "1"), ["baseline"], "same strata"),
        (("strata(centre)",) * 2 + ("1",), ["strata(centre)"], "by listing 'baseline'"),
        (("age + age:centre", "age:centre", "1"), ["age:centre"], "coded differently"),
        (("mixed", "mixed", "1"), "all", "only one of them is a factor"),
        (("1", "1", "size"), "all", "differs by margin"),
        (("1", "1", "strata(centre)"), None, "only the margins"),
        (("strata(id)", "1", "1"), None, "300 levels"),
    ],
)
def test_bad_requests(formulas, shared, message):
    frame = pd.concat([FRAME, FRAME]).assign(mixed_1="a", mixed_2=1.0, id=range(300))
    with pytest.raises(ValueError, match=message):
        build_design(read_table(frame), formulas, shared=shared)


def places(data, path=()):
    yield path
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(min(len(data), 4)):
            yield from places(data[key], (*path, key))


def test_saved_designs_load_and_damaged_ones_give_value_errors():
    design = build(RICH, dependence="np.log(age) + cr(size_1, df=3, constraints='center')", shared="all")
    saved = json.loads(json.dumps(write_design(design), allow_nan=False))
    loaded = read_design(saved)
    assert write_design(loaded) == saved
    assert_array_equal(np.hstack(loaded.matrices(TABLE)), np.hstack(design.matrices(TABLE)))
    assert_array_equal(loaded.strata(TABLE), design.strata(TABLE))
    shape = np.hstack(design.matrices(TABLE)).shape
    junk = [None, -1, 10**30, float("nan"), "text", [], [[]], {}, True, ["column", 9]]
    random, paths, refused = np.random.default_rng(0), list(places(saved))[1:], 0
    for choice in random.permutation(len(paths))[:400]:
        holder = damaged = copy.deepcopy(saved)
        for key in paths[choice][:-1]:
            holder = holder[key]
        holder[paths[choice][-1]] = junk[random.integers(len(junk))]
        try:
            accepted = read_design(damaged)
            matrices, _ = accepted.matrices(TABLE), accepted.strata(TABLE)
        except ValueError:
            refused += 1
        else:
            # Some junk is valid where it lands, as text is for a label or -1 for a contrast.
            assert np.hstack(matrices).shape == shape
    assert refused > 200


@pytest.mark.parametrize(
    "tree", [["python", "1 + 1"], ["call", "load", ["constant", "file"]], ["learn", "center"]]
)
def test_code_in_a_saved_design_is_refused(tree):
    saved = write_design(build("np.log(age)"))
    saved["terms"][0]["products"][0][0]["variable"]["tree"] = tree
    with pytest.raises(ValueError, match="damaged: unknown"):
        read_design(saved)


@pytest.mark.parametrize(
    "formula",
    [
        "age.clip(65, 75) + strata(centre.str.lower())",
        "np.minimum(age, 1e999)",
        "np.column_stack([age, age**2]):centre",
        "pd.cut(age, [0, 70, 200])",
        f"I(np.round(age) in {list(range(70, 2100))})",
    ],
    ids=["python", "infinite", "matrix", "factor", "long list"],
)
def test_a_design_that_cannot_be_saved_is_kept_exactly_when_trusted(formula):
    design = build(f"{formula} + s(size) + grade", shared="all")
    with pytest.raises(ValueError, match="cannot be saved"):
        write_design(design)
    state = json.loads(json.dumps(write_design(design, trusted=True)))
    with pytest.raises(ValueError, match="damaged"):
        read_design(state)
    loaded = read_design(state, trusted=True)
    assert repr(loaded.terms[0].recipe) == repr(design.terms[0].recipe)
    assert write_design(loaded, trusted=True) == state
    assert_array_equal(np.hstack(loaded.matrices(TABLE)), np.hstack(design.matrices(TABLE)))
    assert_array_equal(loaded.strata(TABLE), design.strata(TABLE))


def test_queries_on_a_design():
    design = build("age + strata(centre)", "size", dependence="grade_1")
    assert [design.inputs_of(equation) for equation in range(3)] == [
        ["age", "centre"],
        ["size_2"],
        ["grade_1"],
    ]
    assert [build("age", shared=shared).shares for shared in (None, ["age"], ["baseline"])] == [
        False,
        True,
        True,
    ]
