"""The selectors' parameters and results."""

import numpy as np
import pandas as pd
import pytest
from estimators.helpers import (
    QUICK,
    SELECTORS,
    assert_same_outputs,
    make,
    outputs,
    run,
    silent,
    simulated,
    strong_pair,
    times_for,
    warns_once,
)
from sklearn.exceptions import ConvergenceWarning

from sklearn_brbvs import CopulaSurvivalRegressor
from sklearn_brbvs._search.stepwise import best_move
from sklearn_brbvs.exceptions import SelectionWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_brbvs.exceptions.SelectionWarning")
selectors = pytest.mark.parametrize("kind", SELECTORS)
searches = pytest.mark.parametrize("kind", ["brbvs", "stepwise"])
X, Y = strong_pair(200, 5)


def assert_formulas_give_the_refit(selector, X, y, **options):
    model = CopulaSurvivalRegressor(
        selector.copula_, selector.margins_, **selector.formulas_, **QUICK, **options
    )
    plain, reported = model.fit(X, y).coef_table(), selector.estimator_.coef_table()
    pd.testing.assert_frame_equal(plain[["equation", "term"]], reported[["equation", "term"]])
    assert selector.estimator_.aic_ == pytest.approx(model.aic_)
    # A selection moves a pick's estimate, and its limit nearer to 0. The other limit is the plain fit's.
    far = [np.where(plain["coef"] > 0, table["upper"], table["lower"]) for table in (plain, reported)]
    np.testing.assert_allclose(*far, rtol=1e-6)
    return model


@pytest.mark.slow_after_first
@selectors
@pytest.mark.parametrize("named", [True, False])
def test_a_selector_predicts_as_the_model_of_its_formulas(kind, named):
    features = X.iloc[:, ::-1] if named else X.to_numpy()[:, ::-1]
    with silent():
        selector = run(kind, features, Y)
        model = assert_formulas_give_the_refit(selector, features, Y)
        own = outputs(selector.estimator_, selector._kept_frame(features)[:4], Y[:4])
        assert_same_outputs(outputs(selector, features[:4], Y[:4]), own, 1e-9)
        if (
            kind == "brbvs"
        ):  # its picks are so strong that the selection only widens their intervals, by about 1%
            np.testing.assert_allclose(selector.predict(features), model.predict(features))
            assert_same_outputs(own, outputs(model, features[:4], Y[:4]), 0.02)


def test_each_equation_has_its_own_set():
    selector = run("brbvs", X, Y, adjust=["x5"])
    assert selector.selected_ == {"margin1": ["x1"], "margin2": ["x2"], "dependence": []}
    assert selector.formulas_ == {"formula1": "x5 + x1", "formula2": "x5 + x2", "formula_dependence": "1"}
    assert selector.get_support().tolist() == [True, True, False, False, True]
    assert selector.get_support(True, equation="margin2").tolist() == [1, 4]
    assert not selector.get_support(equation="dependence").any()
    with pytest.raises(ValueError, match="equation"):
        selector.get_support(equation="margin3")
    zeroed = X.assign(x3=0, x4=0)
    pd.testing.assert_frame_equal(selector.inverse_transform(selector.transform(X)), zeroed)
    np.testing.assert_array_equal(selector.inverse_transform(selector.transform(X).to_numpy()), zeroed)

    assert selector.path_.columns.tolist() == ["equation", "k", "features", "probability", "ratio"]
    assert selector.frequencies_.index.tolist() == ["x1", "x2", "x3", "x4"]
    assert selector.frequencies_.idxmax().to_dict() == {"margin1": "x1", "margin2": "x2"}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["brbvs", "stepwise", "scores", "scan"])
def test_adjusting_takes_a_bystander_away(kind):
    rng = np.random.default_rng(1)
    frame = X.assign(bystander=X["x1"] + 0.3 * rng.normal(size=len(X)))
    y = times_for(1.2 * X["x1"] + X["x3"], 1.2 * X["x1"] + X["x3"])
    results = [
        run(kind, frame, y, adjust=adjust)
        for adjust in (["x1"], [0], "x1", {"margin1": "x1", "margin2": "x1"})
    ]
    for result in results:
        if kind in SELECTORS:
            assert result.selected_["margin1"] == ["x3"]
            assert result.get_feature_names_out().tolist() == ["x1", "x3"]
        else:
            pd.testing.assert_frame_equal(result, results[0])
            assert "x1" not in result.index and result.iloc[:, 0]["bystander"] < 10 < result.iloc[:, 0]["x3"]


@pytest.mark.parametrize("metric", ["FIM", "Abs"])
def test_null_features_score_alike_whether_or_not_they_follow_adjust(metric):
    noise = np.random.default_rng(1).normal(size=(200, 40))
    frame = np.column_stack([X["x1"], X[["x1"]].to_numpy() + 0.2 * noise[:, :20], noise[:, 20:]])
    scores = run(
        "scores", frame, times_for(X["x1"], X["x1"], theta=1.0), adjust=[0], metric=metric
    ).to_numpy()
    assert scores[:20].mean() < 2.5 * scores[20:].mean()


@pytest.mark.slow_after_first
@searches
@pytest.mark.parametrize(
    ("adjust", "first", "second"),
    [
        ({"margin1": "s(x3, k=5) + strata(site)", "dependence": "x4"}, ["x3", "site"], []),
        ({"margin1": ". - x1 - x2 - sev_1 - sev_2 - site"}, ["x3", "x4"], []),
        (
            {"margin1": "s(sev, k=4) + {x3**2}:C(site)", "margin2": "np.exp(sev)"},
            ["x3", "site", "sev_1"],
            ["sev_2"],
        ),
        ({"margin2": "sev"}, [], ["sev_2"]),
    ],
)
def test_adjust_as_formulas(kind, adjust, first, second):
    frame = X.drop(columns="x5").assign(
        site=np.resize(["a", "b"], 200), sev_1=X["x5"], sev_2=X["x5"].to_numpy()[::-1]
    )
    selector = run(kind, frame, Y, adjust=adjust)
    for equation, held in (("margin1", first), ("margin2", second)):
        support = frame.columns[selector.get_support(equation=equation)]
        assert set(support) == {*held, *selector.selected_[equation]}
    assert_formulas_give_the_refit(selector, frame, Y)
    pairs = zip(selector.formulas_, selector.selected_.items(), strict=True)
    by_hand = {name: " + ".join([adjust.get(equation, "1"), *picks]) for name, (equation, picks) in pairs}
    assert run("regressor", frame, Y, **by_hand).aic_ == pytest.approx(selector.estimator_.aic_)
    np.testing.assert_allclose(
        selector.estimator_.predict(selector.transform(frame)), selector.predict(frame)
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", ["brbvs", "stepwise", "scores", "scan"])
def test_a_group_of_dummies_is_a_factor(kind):
    grade = np.resize([1, 2, 3], 200)
    y = times_for(2.0 * (grade == 2), 2.0 * (grade == 2))
    factor = run(kind, X.assign(grade=grade), y, categorical_features=["grade"])
    dummies = X.assign(two=1.0 * (grade == 2), three=1.0 * (grade == 3))
    group = run(kind, dummies, y, feature_groups={"grade": ["two", 6]})
    if kind not in SELECTORS:
        return pd.testing.assert_frame_equal(group, factor, rtol=1e-6)
    assert group.selected_ == factor.selected_ and group.selected_["margin1"] == ["grade"]
    assert group.get_feature_names_out().tolist() == ["two", "three"]
    assert group.estimator_.aic_ == pytest.approx(factor.estimator_.aic_)
    assert_formulas_give_the_refit(factor, X.assign(grade=grade), y, categorical_features=["grade"])


@pytest.fixture(scope="module")
def eyes():
    rng = np.random.default_rng(0)
    frame = X.assign(sev_1=rng.normal(size=200), kind_1=rng.choice(["a", "b", "c"], 200))
    frame = frame.assign(sev_2=rng.normal(size=200), kind_2=rng.choice(["b", "c"], 200))
    return frame, times_for(*(frame[f"sev_{v}"] + 2 * (frame[f"kind_{v}"] == "c") for v in (1, 2)))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strategy": "conditional"},
        {"adjust": ["sev"]},
        {"adjust": ["sev_2"]},
        {"adjust": {"margin1": "sev", "margin2": "sev"}},
    ],
    ids=str,
)
def test_shared_effects_with_split_columns_and_factors(eyes, options):
    selector = run("brbvs", *eyes, shared=True, **options)
    assert selector.selected_["margin1"] == selector.selected_["margin2"]
    assert set(selector.selected_["margin1"]) == ({"kind"} if "adjust" in options else {"kind", "sev"})
    assert set(eyes[0].columns[selector.get_support(equation="margin2")]) == {"sev_2", "kind_2"}
    assert set(selector.estimator_.coef_["shared"].index) == {"sev", "kind[T.b]", "kind[T.c]"}
    assert_formulas_give_the_refit(selector, *eyes, shared="all")


def test_names_that_sharing_would_misread_are_refused(eyes):
    frame, y = eyes
    with pytest.raises(ValueError, match="'sev' split by margin"):
        run("brbvs", frame, y, shared=True, feature_groups={"dummies": ["sev_1", "sev_2"]})
    with pytest.raises(ValueError, match="Rename 'sev'"):
        run("brbvs", frame.rename(columns={"x1": "sev"}), y, shared=True)
    with pytest.raises(ValueError, match="one link"):
        run("brbvs", frame, y, shared=True, margins=("PH", "PO"))


def test_the_intersection_goes_into_the_dependence():
    frame, y = X, times_for(X["x1"] + X["x2"], X["x1"] + X["x3"])
    selector = run("brbvs", frame, y, dependence="intersection")
    assert selector.selected_["dependence"] == [] and selector.formulas_["formula_dependence"] == "x1"
    assert selector.get_support(True, equation="dependence").tolist() == [0]
    assert_formulas_give_the_refit(selector, frame, y)


def test_the_conditional_strategy_shows_its_evidence():
    selector = run("brbvs", X, Y, strategy="conditional", alpha=0.01)
    assert selector.evidence_[["equation", "feature"]].to_numpy().tolist() == [
        ["margin1", "x1"],
        ["margin2", "x2"],
    ]
    assert (selector.evidence_["adjusted_p"] < 0.01).all() and selector.rounds_["round"].min() == 0
    assert "alpha 0.01" in str(selector.summary())
    assert not run("brbvs", X, Y, strategy="conditional", alpha=1e-200).get_support().any()


@pytest.mark.parametrize(
    ("m", "count", "size"), [(None, 2, 100), (0.29, 3, 58), (60.9, 3, 60), (101, 1, 101)]
)
def test_the_size_of_a_subsample(m, count, size):
    assert f"{2 * count} subsamples of {size} rows" in str(
        run("brbvs", X, Y, m=m, n_rep=2, refit=False).summary()
    )


def test_kmax_is_lowered_to_the_features_and_warns_when_it_binds():
    assert run("brbvs", X, Y, kmax=50, refit=False).path_["k"].max() == 5
    with warns_once(SelectionWarning, "kmax - 1 = 1", "raise kmax"):
        run("brbvs", X, Y, kmax=2, refit=False)
    with warns_once(SelectionWarning, "'x1' is clearly significant", "fdr=0.1"):
        run("brbvs", X[["x1"]], Y, refit=False)


@pytest.mark.parametrize("seed", [None, np.random.RandomState(0), np.random.default_rng(0)])
def test_the_recorded_seed_repeats_a_run(seed):
    first = run("brbvs", X, Y, random_state=seed, refit=False)
    pd.testing.assert_frame_equal(
        run("brbvs", X, Y, random_state=first.seed_, screen=False, refit=False).path_, first.path_
    )


@searches
def test_progress_goes_to_standard_error(kind, capsys):
    run(kind, X, Y, refit=False)
    assert capsys.readouterr() == ("", "")
    run(kind, X, Y, refit=False, verbose=1)
    shown = capsys.readouterr()
    assert shown.err and not shown.out


@selectors
def test_estimator_supplies_the_other_settings(kind):
    source = CopulaSurvivalRegressor(n_basis=4, df=7, smoothing=3.0)
    refit = run(kind, X[["x1", "x2", "x3"]], Y, estimator=source, baseline="linear").estimator_
    assert (refit.n_basis, refit.df, refit.smoothing, refit.baseline) == (4, 7, 3.0, "linear")
    assert not hasattr(source, "coef_")


@selectors
def test_without_the_refit(kind):
    selector = run(kind, X, Y, refit=False)
    assert not any(hasattr(selector, name) for name in ("estimator_", "predict", "score", "predict_theta"))
    assert selector.formulas_ == run(kind, X, Y).formulas_
    assert "x1" in selector.transform(X) and "estimator_" not in str(selector.summary())


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("direction", "scope", "criterion"),
    [
        ("forward", "together", "AIC"),
        ("forward", "separate", "BIC"),
        ("backward", "together", "BIC"),
        ("backward", "separate", "BIC"),
        ("both", "separate", "AIC"),
    ],
)
def test_stepwise_ends_at_the_criterion_of_its_refit(direction, scope, criterion):
    options = {"direction": direction, "scope": scope, "criterion": criterion, "method": "joint"}
    selector = run("stepwise", X[["x1", "x2", "x3"]], Y, **options)
    steps = selector.steps_
    assert steps.columns.tolist() == ["step", "action", "feature", "equation", "criterion"]
    assert steps["action"][0] == "start" and (np.diff(steps["criterion"]) < 0).all()
    assert steps["criterion"].iloc[-1] == pytest.approx(
        getattr(selector.estimator_, f"{criterion.lower()}_"), abs=1e-3
    )
    if criterion == "BIC":
        expected = [["x1"], ["x2"], []] if scope == "separate" else [["x1", "x2"]] * 3
        assert list(map(sorted, selector.selected_.values())) == expected


def test_both_directions_take_back_a_stand_in():
    y = times_for(X["x1"] + X["x2"], X["x1"] + X["x2"], theta=1.0)
    frame = X[["x1", "x2"]].assign(proxy=X["x1"] + X["x2"] + 0.9 * X["x3"])
    assert run("stepwise", frame, y).get_support().all()
    both = run("stepwise", frame, y, direction="both")
    assert both.steps_[["action", "feature"]].iloc[[1, -1]].to_numpy().tolist() == [
        ["add", "proxy"],
        ["remove", "proxy"],
    ]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_spike_in_the_dependence_is_no_reason_to_select():
    # With x4, theta can be all but infinite in a few rows, whose exact times the margins then line up.
    frame, y = strong_pair(200, 4, theta=1.0)
    y["lower1"][:20][np.isfinite(y["upper1"][:20])] = 0
    y["lower2"][20:30], y["upper2"][20:30] = 0, np.inf
    selector = run("stepwise", frame[["x1", "x2", "x4"]], y, refit=False)
    assert selector.get_feature_names_out().tolist() == ["x1", "x2"]


def test_a_stepwise_candidate_that_fails_is_reported(monkeypatch):
    exact, rough = best_move.exact_task, best_move.rough_task

    def failing_exactly(features, state, move):
        return {"value": np.array(np.nan)} if move.place == 0 else exact(features, state, move)

    def failing_roughly(features, state, moves):
        found = rough(features, state, moves)
        return found | {"values": np.where([move.place == 0 for move in moves], np.nan, found["values"])}

    monkeypatch.setattr(best_move, "exact_task", failing_exactly)
    monkeypatch.setattr(best_move, "rough_task", failing_roughly)
    with warns_once(ConvergenceWarning, "step 1: add x1"):
        selector = run("stepwise", X, Y)
    assert selector.selected_["margin1"] == ["x2"] and "add x1" in str(selector.summary())
    assert set(selector.candidates_[selector.candidates_["criterion"].isna()]["feature"]) == {"x1"}


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_the_link_selector_takes_the_best_of_its_tables(criterion):
    frame, y = simulated(300, 4)
    frame["site"] = np.resize(["a", "b"], 300)
    selector = run(
        "link",
        frame,
        y,
        copula=["G0", "C0"],
        criterion=criterion,
        formula1="x1 + x2 + strata(site)",
        formula2="x1 + x3",
    )
    measures = ["log_likelihood", "edf", "aic", "bic", "converged"]
    assert selector.results_.columns.tolist() == ["equation", "link", *measures]
    assert selector.copula_results_.columns.tolist() == ["copula", *measures]
    best = selector.results_.sort_values(criterion).groupby("equation")["link"].first()
    assert selector.margins_ == tuple(best) and selector.copula_ == "C0"
    assert selector.copula_results_["aic"].min() == pytest.approx(selector.estimator_.aic_, abs=1e-3)
    assert selector.selected_ == {"margin1": ["x1", "x2", "site"], "margin2": ["x1", "x3"], "dependence": []}
    pd.testing.assert_frame_equal(selector.transform(frame), frame)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *(("brbvs", {name: 0}) for name in ("kmax", "m", "tau", "n_rep", "alpha", "n_jobs", "checkpoint")),
        *(
            ("brbvs", {name: "other"})
            for name in ("metric", "strategy", "dependence", "screen", "shared", "random_state")
        ),
        *(
            ("stepwise", {name: "other"})
            for name in ("direction", "criterion", "scope", "verbose", "refit", "estimator")
        ),
        *(("link", {name: "other"}) for name in ("criterion", "n_jobs", "baseline")),
        ("link", {"links": []}),
        ("brbvs", {"m": 201}),
        ("brbvs", {"tau": 1.5}),
        ("brbvs", {"memory": 3}),
        ("brbvs", {"adjust": ["x9"]}),
        ("brbvs", {"adjust": [["x1"]]}),
        ("brbvs", {"adjust": list(X)}),
        ("brbvs", {"adjust": {"margin3": "x1"}}),
        ("brbvs", {"adjust": {"margin1": "x9"}}),
        ("brbvs", {"adjust": {"margin1": ["x1"]}}),
        ("stepwise", {"feature_groups": ["x1"]}),
        ("stepwise", {"feature_groups": {"a": []}}),
        ("stepwise", {"feature_groups": {"a": ["x1"], "b": ["x1", "x2"]}}),
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(kind, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make(kind, **options).fit(X, Y)
