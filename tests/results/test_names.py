"""The margins' names, the effect of a treatment given to one margin, and the stored formats that hold them."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import make
from estimators.stored import EYES, SAVED
from numpy.testing import assert_allclose

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor

X, Y = EYES
UNNAMED = pd.DataFrame(Y)


def long_table(levels):
    rows = [
        pd.DataFrame(
            {
                "id": X.index,
                "side": level,
                "risk": X[f"risk{v}"],
                "lower": Y[f"lower{v}"],
                "upper": Y[f"upper{v}"],
            }
        )
        for v, level in enumerate(levels, 1)
    ]
    return BivariateSurv.from_long(
        pd.concat(rows), id="id", margin="side", lower="lower", upper="upper", levels=levels
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["regressor", "brbvs", "stepwise", "link"])
@pytest.mark.parametrize("given", [None, ("<left>", "right")])
def test_every_summary_names_the_margins(kind, given):
    options = (
        {"margin_names": given}
        if kind == "regressor"
        else {"estimator": CopulaSurvivalRegressor(margin_names=given)}
    )
    fitted, names = make(kind, **options).fit(*long_table(["l", "r"])), given or ("side = l", "side = r")
    for one in (fitted, getattr(fitted, "estimator_", fitted)):
        assert one.margin_names_ == names
        assert "Margin 1 is {!r}, and margin 2 is {!r}.".format(*names) in str(one.summary())
        assert "<left>" not in one.summary()._repr_html_()


def test_a_margins_table_and_the_checks_carry_its_name():
    model = make("regressor").fit(X, Y)
    assert "Margin 2 (PH): untreated\n" in str(model.summary())
    assert "Margin 1 is 'treated'" in str(model.check(X, Y, n_boot=2))
    assert "Margin 1 is" not in str(make("regressor").fit(X, UNNAMED).summary())


@pytest.mark.parametrize("names", ["ab", ("a", "a"), ("a",), ("a", " "), (1, 2), {"a", "b"}])
def test_bad_names_are_refused(names):
    with pytest.raises(ValueError, match="margin_names must be two different names"):
        make("regressor", margin_names=names).fit(X, Y)


def test_the_treatment_is_a_constant_in_one_margin_beside_a_shared_baseline():
    by_hand = make("regressor", formula1="type + I(1)", formula2="type", shared=["baseline", "type"]).fit(
        X, Y
    )
    expected = by_hand.coef_["margin1"].item()
    assert np.exp(expected) == pytest.approx(0.46, abs=0.02)  # Cox's ratio
    for treated, term, sign in [
        (1, "treated vs untreated", 1),
        ("Treated", "treated vs untreated", 1),
        ("margin2", "untreated vs treated", -1),
    ]:
        model = make("regressor", formula1="type", formula2="type", treated=treated).fit(X, Y)
        assert model.coef_table().set_index("term")["coef"][term] == pytest.approx(sign * expected, abs=1e-3)
    assert (
        "margin 1 vs margin 2" in make("regressor", treated=1).fit(X, UNNAMED).ratio_table()["term"].tolist()
    )


def test_the_summary_says_for_whom_the_effect_holds_if_other_terms_differ_by_margin():
    model = make("regressor", formula1="type + age", formula2="type + age", shared=["age"], treated=1).fit(
        X, Y
    )
    assert "where the terms that the margins do not share are 0" in " ".join(str(model.summary()).split())


def test_a_value_that_could_mean_either_margin_is_refused():
    data = long_table([0, 1])
    with pytest.raises(ValueError, match="could mean margin 1, which is 'side = 0', or margin 2"):
        make("regressor", treated=1).fit(*data)
    for treated, margin in ((0, "margin1"), ("side=1", "margin2"), (2, "margin2")):
        assert len(make("regressor", treated=treated).fit(*data).coef_[margin]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treated": "laser"}, "one of the names 'treated', 'untreated'"),
        ({"treated": True}, "must be the margin"),
        ({"treated": 1, "formula1": "I(1)", "formula2": "1", "shared": "baseline"}, "take I\\(1\\) out"),
    ],
)
def test_a_bad_treatment_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make("regressor", **options).fit(X, Y)


def test_an_older_file_takes_its_follow_up_from_the_last_knots():
    model = CopulaSurvivalRegressor.load(SAVED / "version2_independence.json")
    knots = [np.exp(some[0].knots[-1]) for some in model._state.fit.structure.baselines]
    assert_allclose(model.follow_up_, knots)
    assert model.margin_names_ is None
