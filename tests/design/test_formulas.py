"""Formulas, against formulaic's own model matrices."""

import json
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_brbvs._data.schema import Schema
from sklearn_brbvs._data.table import read_table
from sklearn_brbvs._design.atoms import quote
from sklearn_brbvs._design.build import build_design
from sklearn_brbvs._design.storage import read_design, write_design


def make_frame(n=200, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(1, 5, size=n),
            "g": pd.Categorical(rng.choice(list("abc"), n), categories=list("cab")),
            "h": pd.Categorical(rng.choice(["no", "yes"], n)),
            "k": rng.integers(0, 3, n),
        }
    )


def design_of(frame, formula, **options):
    return build_design(read_table(frame), (formula, "1", "1"), **options)


def names(design):
    return [column for term in design.terms_of(0) for column in term.columns]


def raw(design, frame):
    terms = design.terms_of(0)
    center, scale = (np.concatenate([getattr(term, part) for term in terms]) for part in ("center", "scale"))
    return design.matrices(read_table(frame))[0] * scale + center


FORMULAS = [
    ".",
    ". - x",
    "x:z + g + x",
    "g*h",
    "g:h",
    "h + g:h",
    "g:x",
    "x + g:x",
    "g/x",
    "x %in% g",
    "g*h*x",
    "g:h:C(k)",
    "g:h + h:C(k)",
    "(x + z + g)**2",
    "(x + z + g)^3 - x:z",
    "(g + h):(x + z)",
    "1 + x + -z + x",
    "np.log(z) + I(x**2) + {x*z} + exp(-x/2)",
    "I(x > 0) + I((z > 2) & (x < 1)) + I(g == 'a')",
    "np.where(x > 0, z, 0) + np.maximum(x, 0) + np.clip(z, 2, 3) + np.sin(np.pi*z)",
    "C(k) + C(x > 0)",
    "C(g, contr.treatment('b')) + C(k, Treatment(reference=2))",
    "C(g, contr.sum)*h",
    "C(g, contr.helmert) + C(k, contr.poly)",
    "C(g, contr.diff(backward=False)) + C(k, contr.SAS)",
    "C(k, levels=[2, 0, 1])",
    "C(k, {'up': [-1, 0, 1], 'bent': [1, -2, 1]})",
    "center(x) + scale(z) + I(center(x)**2)",
    "scale(x, ddof=0) + scale(np.log(z), center=False) + standardize(k)",
    "poly(x, 3) + poly(z, 2, raw=True)",
    "poly(x, 2):g",
    "bs(x, df=6, extrapolation='extend') + bs(z, knots=[2, 3], degree=2, extrapolation='clip')",
    "cr(x, df=4, constraints='center') + cc(z, df=3, constraints='center')",
    "cs(z, knots=[2, 4], constraints='center')",
    "Q('x') + `z`",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_are_formulaics_in_the_fit_on_new_rows_and_after_saving(formula, exact_knots):
    frame, new = make_frame(), make_frame(40, seed=1)
    expected = model_matrix(formula, frame, context={})
    design = design_of(frame, formula)
    assert design.dropped == ()
    if "Q(" not in formula:
        assert names(design) == list(expected.columns[1:])
    assert_allclose(raw(design, frame), expected.to_numpy(float)[:, 1:], atol=1e-10)
    loaded = read_design(json.loads(json.dumps(write_design(design), allow_nan=False)))
    assert_array_equal(raw(loaded, new), raw(design, new))
    assert_allclose(
        raw(loaded, new), expected.model_spec.get_model_matrix(new).to_numpy(float)[:, 1:], atol=1e-9
    )
    assert_allclose(raw(loaded, new[:1]), raw(loaded, new)[:1], atol=1e-12)


@pytest.mark.parametrize("formula", [*FORMULAS, "s(x) + s(z, k=5) + strata(g)"])
def test_whole_weights_give_the_design_of_repeated_rows(formula):
    frame = make_frame(400)
    counts = np.random.default_rng(2).integers(0, 4, len(frame))
    kept = np.flatnonzero(counts)
    weighted = design_of(frame, formula, rows=kept, weights=counts[kept])
    repeated = design_of(frame.loc[frame.index.repeat(counts)], formula)
    assert names(weighted) == names(repeated)
    assert_allclose(raw(weighted, frame), raw(repeated, frame), atol=1e-8)
    matrix = weighted.matrices(read_table(frame), kept)[0]
    assert_allclose(np.average(matrix, axis=0, weights=counts[kept]), 0, atol=1e-10)
    assert_allclose(np.average(matrix**2, axis=0, weights=counts[kept]), 1)


AWKWARD = [
    "my col",
    "my-col",
    "it's",
    'a "b"',
    "back`tick",
    "slash\\",
    "\\`",
    "âge",
    "ﬁ",
    "class",
    "None",
    "s",
]
AWKWARD += [
    "C",
    "I",
    "np",
    ".",
    "1",
    "0",
    "a:b",
    "s(x)",
    "1/0",
    "{x}",
    "",
    " ",
    "a\nb",
    "Sev.Score",
    "x²",
    "k",
]
AWKWARD += ["e\u0301", "_brbvs_column_0_ ", "_brbvs_column_1_", "Intercept", "end"]


@pytest.mark.parametrize("template", ["{}", "scale({})", "s({}, k=3)", "np.exp({})", "{{{}.clip(-9, 9)}}"])
def test_any_name_can_be_quoted(template):
    values = np.random.default_rng(0).normal(size=(200, len(AWKWARD))) + np.arange(len(AWKWARD)) / 9
    table = read_table(pd.DataFrame(values, columns=AWKWARD))
    formula = " + ".join(template.format(quote(name)) for name in AWKWARD)
    design = build_design(table, (formula, ".", "1"))
    assert [term.inputs for term in design.terms_of(0)] == [(name,) for name in AWKWARD]
    plain = read_table(values)
    formula = " + ".join(template.format(name) for name in plain.names)
    assert_allclose(design.matrices(table)[0], build_design(plain, (formula, "1", "1")).matrices(plain)[0])
    assert "Intercept" not in [term.label for term in design.terms]


def test_labels_keep_names_as_text():
    frame = make_frame().rename(columns={"x": "my col", "z": "Sev.Score", "g": "{g}"})
    design = design_of(frame, "`my col` + np.log(Sev.Score) + scale(`my col`):Sev.Score + `{g}`")
    assert names(design) == [
        "my col",
        "np.log(`Sev.Score`)",
        "{g}[T.a]",
        "{g}[T.b]",
        "scale(`my col`):Sev.Score",
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x - 1", "has an intercept"),
        ("0 + x", "has an intercept"),
        ("t ~ x", "not a column"),
        ("z ~ x", "right-hand side"),
        ("x + ", "ends too early"),
        ("(x + z", "ends too early"),
        ("log(x", "never closed"),
        ("x z", "operator such as"),
        ("x | z", "out of place"),
        ("2:x", "out of place"),
        ("x + x**2", r"I\(x\*\*2\)"),
        ("I(x^2)", r"x\*\*2"),
        ("xx", "'xx' is not a column.*Did you mean 'x'"),
        ("np.log(zz)", "'zz' is not a column"),
        ("spline(x)", "not a known function"),
        ("I(x +)", "not a valid expression"),
        ("np.log(x)", r"'np.log\(x\)' gives NaN or inf in rows 1, 4"),
        ("I(1/k)", "NaN or inf"),
        ("I(np.log(x) > 0)", "NaN or inf"),
        ("bs(np.log(x), df=4)", "NaN or inf"),
        ("np.log(g)", "no arithmetic"),
        ("I(g == 1)", "compares text with numbers"),
        ("I(x - x.mean())", "depends on the other rows"),
        ("I(x > np.median(x))", "depends on the other rows"),
        ("x.rank()", "depends on the other rows"),
        ("pd.qcut(x, 3)", "Cannot compute the term"),
        ("C(k, levels=[0, 1])", "have 2, which levels does not list"),
        ("C(g, contr.treatment('q'))", "Cannot compute the term"),
        ("poly(k, 3)", "distinct values"),
        ("bs(x, df=100000)", "df must be"),
        ("s(g)", "numeric column"),
        ("s(x, z)", r"must read s\(name\)"),
        ("s(x, k=2)", "k from 3"),
        ("s(x) + s(x, k=5)", "different k"),
        ("s(x):g", "interaction"),
        ("I(s(x) * 2)", "cannot be used inside"),
        (None, "must be a string"),
    ],
)
def test_bad_formulas_name_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        design_of(make_frame(), formula)


def test_faults_at_prediction_name_the_rows_of_x():
    frame = make_frame()
    design = design_of(frame, "np.log(z) + C(k)")
    with pytest.raises(ValueError, match=r"np.log\(z\).* row 7 "):
        design.matrices(read_table(frame.assign(z=frame.z.mask(frame.index == 7, -1))), np.array([5, 7]))
    with pytest.raises(ValueError, match=r"unseen in the fit: 9, in row 7 "):
        design.matrices(read_table(frame.assign(k=frame.k.mask(frame.index == 7, 9))), np.array([5, 7]))


def test_a_level_outside_the_kept_rows_is_unseen():
    frame = make_frame()
    design = design_of(frame, "g", rows=np.flatnonzero(frame.g != "c"))
    assert (names(design), design.dropped) == (["g[T.b]"], ())
    with pytest.raises(ValueError, match="unseen in the fit: 'c'"):
        design.matrices(read_table(frame))


def test_an_unseen_level_matters_only_in_a_column_that_is_read():
    frame = make_frame()
    new = Schema.of(read_table(frame), frame).check(frame.assign(g="other"), "Model", list(frame))
    design = design_of(frame, "x + h")
    assert_array_equal(design.matrices(new)[0], design.matrices(read_table(frame))[0])


def test_bs_continues_as_a_straight_line(exact_knots):
    frame = make_frame()
    design = design_of(frame, "bs(z, df=5)")
    assert_allclose(raw(design, frame), model_matrix("bs(z, df=5)", frame).to_numpy()[:, 1:], atol=1e-12)
    for end, outward in ((frame.z.max(), 1), (frame.z.min(), -1)):
        z = end + outward * np.array([-1e-6, 0, 1, 50])
        slopes = np.diff(raw(design, pd.DataFrame({"z": z})), axis=0) / np.diff(z)[:, None]
        assert_allclose(slopes[1:], slopes[[0, 0]], atol=1e-4)
    with pytest.raises(ValueError, match="outside the spline's range"):
        raw(design_of(frame, "bs(z, df=5, extrapolation='raise')"), pd.DataFrame({"z": [9.0]}))


@pytest.mark.parametrize(("shift", "factor"), [(0, 1), (20_000, 1), (0, 1e8), (0, 1e-200), (0, 1e200)])
def test_redundant_columns_are_dropped_later_ones_first(shift, factor):
    frame = make_frame()
    x = frame.x * factor + shift
    wide = frame[["z"]].assign(
        x=x, flat=0.1, copy=-x, total=frame.x + frame.z, one="a", near=frame.x + frame.k / 1e3
    )
    wide = pd.concat([wide, pd.get_dummies(frame.g, dtype=float)], axis=1)
    design = design_of(wide, ".")
    assert design.dropped == tuple(("margin1", name) for name in ("flat", "copy", "total", "one", "b"))
    assert names(design) == ["z", "x", "near", "c", "a"]
    assert_allclose(
        design.matrices(read_table(wide))[0][:, 1], (frame.x - frame.x.mean()) / frame.x.std(ddof=0)
    )


def test_empty_cells_float32_sums_and_more_columns_than_rows():
    frame = make_frame()
    frame = frame[(frame.g != "b") | (frame.h != "yes")]
    assert design_of(frame, "g*h").dropped == (("margin1", "g[T.b]:h[T.yes]"),)
    single = frame[["x", "z"]].astype("float32")
    assert design_of(single.assign(total=single.x + single.z), ".").dropped == (("margin1", "total"),)
    assert names(design_of(np.random.default_rng(0).normal(size=(4, 6)), ".")) == ["x0", "x1", "x2"]


def test_no_terms_and_no_columns():
    table = read_table(np.empty((5, 0)))
    design = build_design(table, (".", "1", ""))
    assert [matrix.shape for matrix in design.matrices(table)] == [(5, 0)] * 3
    assert (design.terms, design.inputs, design.strata_labels) == ((), (), (("",), ("",)))
    assert_array_equal(design.strata(table), np.zeros((2, 5)))


@pytest.mark.parametrize(
    ("width", "formula"), [(1_000_000, "."), (2001, "."), (300, ".**3"), (2, "C(x0):C(x1)")]
)
def test_a_model_too_large_is_refused_before_memory_is_taken(width, formula):
    table = read_table(np.broadcast_to(np.arange(100_000)[:, None] % 150, (100_000, width)))
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit is 2,000"):
        build_design(table, (formula, "1", "1"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.slow
def test_other_python_fits_and_pickles_but_is_not_saved(tmp_path):
    frame = make_frame()
    design = design_of(frame, "scale(x.clip(-1, 1)) + pd.cut(z, [0, 2, 3, 10]) + s(x) + strata(h)")
    assert names(design)[1:3] == ["pd.cut(z, [0, 2, 3, 10])[T.(2, 3]]", "pd.cut(z, [0, 2, 3, 10])[T.(3, 10]]"]
    assert_allclose(raw(design, frame)[:, 2], frame.z > 3, atol=1e-12)
    with pytest.raises(ValueError, match=r"x.clip\(-1, 1\).* cannot be saved"):
        write_design(design)
    table = read_table(frame)
    (tmp_path / "design").write_bytes(pickle.dumps((design, table, design.matrices(table)[0])))
    code = "import pickle, sys; d, t, m = pickle.load(open(sys.argv[1], 'rb'))\n"
    code += "print((d.matrices(t)[0] == m).all())"
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "design"], capture_output=True, text=True)
    assert run.stdout.strip() == "True", run.stderr


def test_random_formulas_are_coded_as_formulaic_codes_them():
    rng, frame = np.random.default_rng(0), make_frame(300)
    for _ in range(40):
        products = [
            rng.choice(["x", "z", "g", "h", "C(k)"], rng.integers(1, 4), replace=False) for _ in range(3)
        ]
        formula = " + ".join(rng.choice([":", ":", "*", "/"]).join(product) for product in products)
        expected, design = model_matrix(formula, frame, context={}), design_of(frame, formula)
        assert names(design) == list(expected.columns[1:]), formula
        assert_allclose(raw(design, frame), expected.to_numpy(float)[:, 1:], atol=1e-10)
