"""Labels of terms, subjects and margins, and the forest plot that shows them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from sklearn_brbvs import (
    BRBVSSelector,
    CopulaSurvivalRegressor,
    StepwiseCopulaSelector,
    association_scan,
    plotting,
)
from sklearn_brbvs._estimators.unwrap import fitted_model
from sklearn_brbvs._present.labels import readable_table, term_labels
from sklearn_brbvs.datasets import load_retinopathy

X, y = load_retinopathy(return_X_y=True)
X = X.assign(
    grade=np.arange(len(X)) % 3 + 1, twin=X["type"], **{"a:b [c]": np.where(X["age"] > 20, "T.x]", "p:q")}
)
TIMES = "\N{MULTIPLICATION SIGN}"


def fit(formula, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return CopulaSurvivalRegressor("C0", formula1=formula, formula2="1", **options).fit(X, y)


def readable(model):
    return readable_table(model.ratio_table(), term_labels(fitted_model(model)))


@pytest.mark.parametrize(
    "formula, term, levels",
    [
        ("type", "type", ["adult (reference)", "juvenile"]),
        ("C(grade)", "grade", ["1 (reference)", "2", "3"]),
        ("C(grade, contr.treatment(2))", "grade", ["2 (reference)", "1", "3"]),
        ("C(grade, levels=[3, 1, 2])", "grade", ["3 (reference)", "1", "2"]),
        ("`a:b [c]`", "a:b [c]", ["T.x] (reference)", "p:q"]),
        ("type * age", f"type {TIMES} age", [f"(juvenile vs adult) {TIMES} age"]),
        ("type + type:age", f"type {TIMES} age", ["age, within adult", "age, within juvenile"]),
        (
            "laser + type:laser",
            f"type {TIMES} laser",
            [f"juvenile vs adult, within {v}" for v in ("argon", "xenon")],
        ),
        ("type * age", "type (at age = 0)", ["adult (reference)", "juvenile"]),
        ("type * age", "age (at type = adult)", [""]),
        ("log(age)", "log of age", [""]),
    ],
)
def test_terms_are_put_plainly(formula, term, levels):
    table = readable(fit(formula))
    assert list(table["level"][table["term"] == term]) == levels


@pytest.mark.parametrize(
    "formula",
    [
        "C(grade, contr.sum)",
        "C(grade, contr.poly)",
        "C(grade, contr.helmert)",
        "C(grade, [[0, 0], [1, 0], [1, 1]])",
        "C(grade, levels=[0, 1, 2, 3])",
        "I(1.0 * (grade == 2)) + C(grade)",
        "poly(age, 2)",
        "type:laser",
    ],
)
def test_other_codings_keep_their_names(formula):
    model = fit(formula)
    table = readable(model)
    names = model.ratio_table()["term"].replace("I(1.0 * (grade == 2))", f"1 {TIMES} (grade = 2)")
    assert list(table["term"]) == list(names) and not table["is_reference"].any()


def test_a_levels_ratio_is_that_of_its_predictions_against_the_reference():
    model = fit("C(grade, contr.treatment(2))")
    hazards = model.predict_cumulative_hazard_function(X[:3].assign(grade=[2, 1, 3]), [30], margin=1)[:, 0]
    assert_allclose(readable(model)["ratio"], hazards / hazards[0])


def test_a_forest_has_headings_references_and_numbers():
    model = fit("type + risk1")
    ax = plotting.CoefficientDisplay.from_estimator(model, ratios=True).ax_
    labels = [label.get_text().strip() for label in ax.get_yticklabels()]
    assert labels == ["type", "adult (reference)", "juvenile", "risk1"]
    rows = model.ratio_table()[["ratio", "lower", "upper"]].to_numpy()
    texts = ["{:.2f} ({:.2f} to {:.2f})".format(*row) for row in rows]
    assert [(text.xy[1], text.get_text()) for text in ax.texts] == list(enumerate(["Reference", *texts], 1))
    assert_allclose(ax.lines[0].get_xydata(), np.column_stack([rows[:, 0], [2, 3]]))
    assert_allclose(ax.lines[1].get_xydata(), [[1, 1]])
    treated = CopulaSurvivalRegressor("C0", treated=1).fit(X[["type"]], y)
    titles = [ax.get_title() for ax in plotting.CoefficientDisplay.from_estimator(treated).axes_]
    assert titles == ["Both margins", "Treatment"]


@pytest.mark.parametrize("ratio", [True, False])
def test_a_runaway_row_is_clipped_and_keeps_its_numbers(ratio):
    values = np.array([[2, 1.5, 3], [1e-3, 1e-8, 1e8], [1.004, 1.001, 1.007]])
    table = pd.DataFrame(values if ratio else np.log(values), columns=["estimate", "lower", "upper"])
    table = table.assign(equation="margin1", term=["a", "b", "c"])
    ax = plotting.CoefficientDisplay(table, {"margin1": "Effect"}, ("margin1",) * ratio).plot().ax_
    low, high = ax.get_xlim() if ratio else np.exp(ax.get_xlim())
    assert 0.5 < low < 1 and 3 < high < 5
    assert [(line.get_marker(), list(line.get_ydata())) for line in ax.lines[:3]] == [
        ("s", [0, 2]),
        ("<", [1]),
        (">", [1]),
    ]
    if ratio:
        texts = [text.get_text().replace("\N{MINUS SIGN}", "-") for text in ax.texts]
        assert texts[1:] == ["0.001 (1e-08 to 1e+08)", "1.0040 (1.0010 to 1.0070)"]


def test_subjects_are_named_by_their_index_or_their_differences():
    model, rows = fit("type + age"), X[:2].assign(type=["adult", "juvenile"], age=30)

    def legend(rows):
        ax = plotting.SurvivalCurveDisplay.from_estimator(model, rows, 60).ax_
        return [text.get_text() for text in ax.get_legend().get_texts()]

    assert legend(rows) == ["type = adult", "type = juvenile"]
    assert legend(rows.set_axis(pd.Index([1234567, 9], name="id"))) == ["id = 1234567", "id = 9"]
    assert legend(rows.set_axis(["Ann", "Bo"])) == ["Ann", "Bo"]
    assert legend(rows.assign(type="adult")) == ["Row 0", "Row 1"]


@pytest.mark.slow
def test_every_figure_names_the_margins_in_plain_text(data):
    names = (r"$\frac{$", "{other}")
    model = fit("s(age) + tv(type, k=2)", margin_names=names)
    features, target = data[0].iloc[:, :4], data[1]
    options = {
        "copula": "C0",
        "margins": ("PH", "PO"),
        "estimator": CopulaSurvivalRegressor(margin_names=names),
    }
    selector = BRBVSSelector(strategy="conditional", kmax=3, n_rep=3, random_state=0, **options).fit(
        features, target
    )
    stepwise = StepwiseCopulaSelector(scope="separate", **options).fit(features[["x1"]], target)
    scan = association_scan(features, target, copula="C0").assign(chromosome=1, position=range(1, 5))
    scan.attrs["margin_names"] = names
    displays = [
        *(
            getattr(plotting, f"{k}Display").from_estimator(model)
            for k in ("Coefficient", "SmoothEffect", "TimeVaryingEffect")
        ),
        *(
            getattr(plotting, f"{k}Display").from_estimator(model, X[:1], 60)
            for k in ("SurvivalCurve", "JointSurvival")
        ),
        *(
            getattr(plotting, f"{k}Display").from_estimator(selector)
            for k in ("Inclusion", "SelectionFrequency", "SelectionPath")
        ),
        *(
            getattr(plotting, f"{k}Display").from_results(scan, margin=1)
            for k in ("Manhattan", "QQ", "Region")
        ),
        plotting.CopulaDensityDisplay.from_estimator(model, X),
        plotting.ResidualDisplay.from_estimator(model, X, y),
        plotting.StepwisePathDisplay.from_estimator(stepwise),
    ]
    for display in displays:
        display.figure_.canvas.draw()
        text = " ".join(text.get_text() for text in display.figure_.findobj(Text))
        assert names[0] in text and "margin" not in text.lower(), type(display)
