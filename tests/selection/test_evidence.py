"""What the conditional strategy accepts as evidence, and the p-values that it reports."""

import numpy as np
import pytest
from estimators.helpers import run, strong_pair, times_for, warns_once
from scipy import stats

from sklearn_brbvs.exceptions import SelectionWarning, SeparationWarning

X = strong_pair(200, 4)[0]


def select(X, y, **options):
    return run("brbvs", X, y, **{"strategy": "conditional", "n_rep": 2, "refit": False} | options)


@pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SeparationWarning")
def test_a_strong_effect_in_a_few_rows_is_picked():
    # The robust score statistic of six carriers stays near 6, and the level asks for 10.
    carrier = 1.0 * (np.arange(200) < 6)
    frame, y = X.assign(rare=carrier), times_for(5 * carrier, 0 * carrier, theta=1.0)
    selector = select(frame, y)
    assert selector.selected_ == {"margin1": ["rare"], "margin2": [], "dependence": []}

    # The smaller of the likelihood ratio and the sandwich's statistic speaks for it, at the manual's discount.
    null, full = (run("regressor", frame, y, formula1=f, formula2="1", method="joint") for f in ("1", "rare"))
    statistic = min(2 * (full.log_likelihood_ - null.log_likelihood_), full.coef_table(True)["z"][0] ** 2)
    p = selector.evidence_["adjusted_p"][0] / (3 * frame.shape[1])
    assert stats.chi2.isf(p, 1) == pytest.approx(statistic / 2.5, rel=1e-3)


def test_a_feature_that_prevents_every_event_is_picked():
    carrier = 1.0 * (np.arange(200) < 40)
    y = times_for(-30 * carrier, 0 * carrier, theta=1.0)
    assert np.isinf(y["upper1"][:40]).all()
    with warns_once(SeparationWarning, "'immune'"):
        selector = select(X.assign(immune=carrier), y)
    assert selector.selected_ == {"margin1": ["immune"], "margin2": [], "dependence": []}


def test_a_p_value_is_adjusted_for_every_feature_in_every_equation():
    y = times_for(0.5 * X["x1"], 0 * X["x1"])
    rounds = select(X, y, alpha=1e-200).rounds_
    # The last pick to go is alone in its model.
    last = rounds[rounds["action"] == "drop"].iloc[-1]
    assert (last["equation"], last["feature"]) == ("margin1", "x1")
    wald = run("regressor", X, y, formula1="x1", formula2="1", method="joint").coef_table()["p"][0]
    assert last["adjusted_p"] == pytest.approx(3 * X.shape[1] * wald, rel=0.01, abs=0)


def test_evidence_does_not_depend_on_how_much_of_adjust_a_feature_holds():
    # Given x2, a model with x1 + 10 x2 is the model with x1. The effect is modest, so the robust score decides.
    y = times_for(0.2 * X["x1"] + X["x2"], X["x2"])
    plain, mixed = (select(X.assign(x1=X["x1"] + k * X["x2"]), y, adjust=["x2"]).evidence_ for k in (0, 10))
    assert plain["feature"].tolist() == mixed["feature"].tolist() == ["x1"]
    assert mixed["adjusted_p"][0] == pytest.approx(plain["adjusted_p"][0], rel=0.01, abs=0)


def test_the_most_significant_pick_comes_first():
    selector = select(X, times_for(0.3 * X["x1"] + 1.5 * X["x2"], 1.5 * X["x3"] + 0.3 * X["x4"]))
    assert selector.selected_ == {"margin1": ["x2", "x1"], "margin2": ["x3", "x4"], "dependence": []}


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("sklearn_brbvs._search.conditional.search._MAX_ROUNDS", 0)
    with warns_once(SelectionWarning, "still changing"):
        select(*strong_pair(200, 4))
