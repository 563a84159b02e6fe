"""Scores and figures where death competes with both margins, against the same rows without censoring."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from sklearn_brbvs import BivariateSurv, metrics, plotting
from sklearn_brbvs.datasets import make_twins
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.metrics import get_scorer
from sklearn_brbvs.nonparametric import concordance_curve, cumulative_incidence_curve
from tests.assumptions.studies import death_times, event_times, regressor, study

BOTH_KINDS = pytest.mark.parametrize("own", [False, True], ids=["one death", "own deaths"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def cohort(n, own, seed=0, common=True, entry=0.0):
    """X, y, and the uncensored times (2, n): those of the events, inf if death came first, and of the deaths."""
    X, times, _ = event_times(n, seed=seed)
    rng, deaths = np.random.default_rng(seed + 1), death_times(X, own, seed, 0.4) / 2
    ends = rng.uniform(0, 1.6, (1 if common else 2, n))
    seen, start = np.minimum(np.minimum(times, deaths), ends), rng.uniform(-entry, 2 * entry, n).clip(0)
    rows = (seen > start).all(axis=0)
    (first, second), events, died = seen[:, rows], (seen == times)[:, rows], (seen == deaths)[:, rows]
    more = {"competing1": died[0], "competing2": died[1]}
    more |= {"entry1": start[rows], "entry2": start[rows]} if entry else {}
    y = BivariateSurv.from_events(first, events[0], second, events[1], **more)
    return X[rows], y, np.where(times <= deaths, times, np.inf)[:, rows], deaths[:, rows]


def as_censoring(y):
    return BivariateSurv.from_bounds(*(y[name] for name in ("lower1", "upper1", "lower2", "upper2")))


@cache
def fitted(own):
    X, y, *_ = cohort(1500, own)
    return regressor().fit(X, y), X, y


@pytest.mark.slow
@BOTH_KINDS
@pytest.mark.parametrize("common", [True, False], ids=["common censoring", "separate censoring"])
def test_scores_match_those_without_censoring(own, common):
    X, y, times, deaths = cohort(60_000, own, common=common)
    guess = 0.95 - 0.3 * X["arm"].to_numpy()
    for margin, free in enumerate(times > 1, 1):
        truth = np.mean((free - guess) ** 2)
        assert metrics.brier_score(y, guess, 1, margin=margin) == pytest.approx(truth, abs=0.004)
        assert abs(metrics.brier_score(as_censoring(y), guess, 1, margin=margin) - truth) > 0.05
        auc = metrics.time_dependent_auc(y, X["arm"], 1, margin=margin)
        assert auc == pytest.approx(0.5 + (X["arm"][~free].mean() - X["arm"][free].mean()) / 2, abs=0.01)
    for pair in ([1, 1], [0.4, 1.1]):
        neither = (times > np.c_[pair]).all(axis=0)
        assert metrics.joint_brier_score(y, guess, *pair) == pytest.approx(
            np.mean((neither - guess) ** 2), abs=0.004
        )
    waiting = (times[1] <= 0.3) & (np.minimum(times[0], deaths[0]) > 0.3)
    truth = np.mean(((times[0] > 1) - guess)[waiting] ** 2)
    assert metrics.conditional_brier_score(y, guess, 1, margin=1, landmark=0.3) == pytest.approx(
        truth, abs=0.015
    )


@BOTH_KINDS
def test_the_weights_give_aalen_johansens_estimates(own):
    """The Brier score of a sure survival is the risk. Rounding makes ties, and some rows have weight 0."""
    _, y, *_ = cohort(400, own)
    bounds = (np.ceil(y[name] * 20) / 20 for name in ("lower1", "upper1", "lower2", "upper2"))
    y = BivariateSurv.from_bounds(*bounds, competing1=y["competing1"], competing2=y["competing2"])
    sure, weights = np.ones(400), {"sample_weight": np.arange(400) % 3}
    risk = cumulative_incidence_curve(y, margin=2, times=0.82, **weights)["incidence"].item()
    assert metrics.brier_score(y, sure, 0.82, margin=2, **weights) == pytest.approx(risk)
    assert metrics.calibration_table(y, sure, 0.82, margin=2, **weights)["observed"].item() == pytest.approx(
        1 - risk
    )
    repeated = np.repeat(y, weights["sample_weight"])
    joint = metrics.joint_brier_score(repeated, np.ones(len(repeated)), 0.82, 0.82)
    assert metrics.joint_brier_score(y, sure, 0.82, 0.82, **weights) == pytest.approx(joint)
    # Every pair's weight is passed on, so a sure event has the complementary score.
    assert metrics.joint_brier_score(y, 0 * sure, 0.82, 0.82, **weights) == pytest.approx(1 - joint)


def test_the_dead_outlast_every_event():
    y = BivariateSurv.from_events([1, 2, 3, 4], [0, 1, 1, 0], competing1=[1, 0, 0, 0])
    # Each event is compared with those after it and with the dead: 2 beats 3 and 4, and 3 beats 4, but neither beats 1.
    assert metrics.concordance_index(y, [9, 3, 2, 1]) == pytest.approx(3 / 5)


@BOTH_KINDS
def test_scorers_judge_the_incidence(own):
    model, X, y = fitted(own)
    X, y, times = X[:300], y[:300], [0.5, 0.8]
    risks = [model.predict_cumulative_incidence(X, times, margin=margin) for margin in (1, 2)]
    neither = 1 - sum(risks) + model.predict_joint_incidence(X, times)
    last = model.predict_cumulative_incidence(X, y["upper2"][np.isfinite(y["upper2"])].max(), margin=2)
    for scorer, expected in [
        (get_scorer("brier", margin=2, times=times), -metrics.brier_score(y, 1 - risks[1], times, margin=2)),
        (
            get_scorer("ibs", margin=2, times=times),
            -metrics.integrated_brier_score(y, 1 - risks[1], times, margin=2),
        ),
        (get_scorer("auc", margin=2, times=times), metrics.time_dependent_auc(y, risks[1], times, margin=2)),
        (get_scorer("joint_brier", times=times), -metrics.joint_brier_score(y, neither, times, times)),
        (get_scorer("concordance", margin=2), metrics.concordance_index(y, last[:, 0], margin=2)),
    ]:
        assert scorer(model, X, y) == pytest.approx(np.mean(expected))
    assert -0.3 < get_scorer("joint_brier")(model, X, y) < 0
    with pytest.raises(ValueError, match="one and the same time"):
        get_scorer("joint_brier", times1=0.5, times2=0.8)(model, X, y)
    with pytest.raises(ValueError, match="past the joint follow-up"):
        metrics.joint_brier_score(as_one_row_lost(y), np.ones(300), 9, 9)


def as_one_row_lost(y):
    """With a row that is lost after all the others have ended."""
    y = y.copy()
    y[0] = tuple({"lower": 5, "upper": np.inf}.get(name[:-1], 0) for name in y.dtype.names)
    return y


@BOTH_KINDS
def test_the_conditional_scorer_predicts_the_simulated_incidence(own):
    """Against a subject who has the event, the score is the square of the predicted chance of none."""
    model, X, _ = fitted(own)
    subject = pd.DataFrame({"arm": [1.0], "z": 0.5})
    X, times, _ = event_times(60_000, seed=3)
    # Every simulated subject is made that one.
    times *= np.exp(0.5 * (X["arm"] - 1) - 0.4 * (X["z"] - 0.5)).to_numpy()
    deaths = death_times(X.assign(z=0.5), own, 3, 0.4) / 2
    waiting = (times[1] <= np.minimum(deaths[1], 0.3)) & (np.minimum(times[0], deaths[0]) > 0.3)
    truth = np.mean(times[0, waiting] <= np.minimum(deaths[0, waiting], 1))
    y = BivariateSurv.from_events([0.6], [1], [0.1], [1], competing1=[0], competing2=[0])
    score = get_scorer("conditional_brier", margin=1, times=1, landmark=0.3)(model, subject, y)
    assert 1 - np.sqrt(-score) == pytest.approx(truth, abs=0.05)
    net = model.predict_conditional_survival(subject, 1, margin=1, given=(0, 0.3), survived=0.3).item()
    assert 1 - net > truth + 0.2


def test_likelihoods_are_those_of_the_cause_specific_hazards():
    _, X, y = fitted(False)
    X, y = X[:300], y[:300]
    found = []
    for target in (y, as_censoring(y)):
        small, large, other = regressor(formula1="z"), regressor(), regressor("F")
        small, large, other = (model.fit(X, target) for model in (small, large, other))
        tests = (
            metrics.likelihood_ratio_test(small, large),
            metrics.vuong_test(large, other, X, y, correction="AIC"),
        )
        found.append([large.score(X, y), *tests[0], *tests[1]])
    assert found[0] == pytest.approx(found[1], rel=1e-4)


@pytest.mark.parametrize(
    "judge",
    [
        get_scorer("brier"),
        plotting.KaplanMeierDisplay.from_estimator,
        plotting.ConcordanceDisplay.from_estimator,
        lambda *given: plotting.CalibrationDisplay.from_estimator(*given, 0.5),
    ],
)
def test_a_model_and_outcomes_must_agree_about_death(judge):
    model, X, y = fitted(False)
    with pytest.raises(ValueError, match="does not say who died"):
        judge(model, X, as_censoring(y))
    with pytest.raises(ValueError, match="fitted without such deaths"):
        judge(regressor().fit(X[:200], as_censoring(y)[:200]), X, y)


def test_a_margin_of_death_is_read_from_the_outcomes():
    X, y = study(terminal=True)
    with pytest.warns(InferenceWarning, match="margin 2 looks like death, but the fit found none"):
        get_scorer("brier")(regressor().fit(*study()), X, y)
    assert plotting.KaplanMeierDisplay.from_outcomes(y).methods == {1: "Aalen-Johansen", 2: "Kaplan-Meier"}
    assert plotting.KaplanMeierDisplay.from_outcomes(y, terminal=None).methods[1] == "Kaplan-Meier"
    assert plotting.CalibrationDisplay.from_predictions(y, np.ones(300), 1, margin=1).terminal == 2
    with pytest.raises(ValueError, match="margin 2 is death"):
        metrics.conditional_brier_score(y, np.ones(300), 1, margin=1, landmark=0.5)


@BOTH_KINDS
def test_figures_draw_the_incidence(own):
    model, X, y = fitted(own)
    truth = np.mean(cohort(1500, own)[2][1] <= 1)
    curves = plotting.KaplanMeierDisplay.from_estimator(model, X, y, margin=2, times=1)
    alone = plotting.CumulativeIncidenceDisplay.from_estimator(model, X, y, 1, margin=2)
    for line in (*curves.ax_.lines, *alone.ax_.lines):
        assert line.get_ydata()[-1] == pytest.approx(truth, abs=0.025)
    display = plotting.CalibrationDisplay.from_estimator(model, X, y, 1, margin=2, n_groups=1)
    assert display.table[["predicted", "observed"]].to_numpy() == pytest.approx(truth, abs=0.025)
    assert display.ax_.get_xlabel() == "Predicted incidence"


@pytest.mark.slow_after_first
@BOTH_KINDS
def test_the_models_incidence_allows_for_those_kept_out(own):
    X, y, *_ = cohort(3000, own, entry=0.3)
    display = plotting.KaplanMeierDisplay.from_estimator(fitted(own)[0], X, y, margin=1, times=1)
    truth = fitted(own)[0].predict_cumulative_incidence(event_times(3000)[0], 1, margin=1).mean()
    assert display.methods == {1: None}
    assert display.modelled[1]["incidence"].iloc[-1] == pytest.approx(truth, abs=0.012)


def test_figures_say_what_is_net_and_what_is_cause_specific():
    model, X, _ = fitted(False)
    for display in (plotting.SurvivalCurveDisplay, plotting.JointSurvivalDisplay):
        assert (
            "net of death"
            in display.from_estimator(
                model, X[: 1 + (display is plotting.SurvivalCurveDisplay)], 1
            ).ax_.get_title()
        )
    label = plotting.CoefficientDisplay.from_estimator(model, ratios=True).ax_.get_xlabel()
    assert label.startswith("Cause-specific hazard ratio")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("dying", [True, False])
def test_the_concordance_figure(dying):
    X, y = (part[:400] for part in fitted(False)[1:]) if dying else study(n=400)
    model = fitted(False)[0] if dying else regressor().fit(X, y)
    display = plotting.ConcordanceDisplay.from_estimator(model, X, y, by="arm", times=1)
    observed, modelled = (line.get_ydata()[-1] for line in display.ax_.lines[2:])
    rows = (X["arm"] == 1).to_numpy()
    expected = concordance_curve(y[rows], times=1).iloc[0]
    assert observed == pytest.approx(expected["casewise"])
    risks = [model.predict_cumulative_incidence(X[rows], 1, margin=margin) for margin in (1, 2)]
    assert modelled == pytest.approx(model.predict_joint_incidence(X[rows], 1).mean() / np.mean(risks))
    band = display.ax_.collections[1].get_paths()[0].vertices
    limits = expected[["casewise_lower", "casewise_upper"]].tolist()
    assert np.unique(band[band[:, 0] == 1, 1])[[0, -1]] == pytest.approx(limits, abs=0.03)


def test_the_concordance_figure_warns_if_the_pairs_enter_late():
    model, X, y = fitted(False)
    late = (y["lower1"] > 0.2) & (y["lower2"] > 0.2)
    columns = pd.DataFrame(y[late][:200]).assign(entry=0.2)
    with pytest.warns(InferenceWarning, match="before the first of their group enters"):
        plotting.ConcordanceDisplay.from_estimator(
            model, X[late][:200], BivariateSurv.from_frame(columns), level=None
        )


def test_the_incidence_of_start_stop_rows():
    X, y, times, _ = cohort(1000, True)
    time, event, later = y["lower1"], np.isfinite(y["upper1"]), y["lower1"] > 0.2
    ids = np.r_[np.arange(1000), np.flatnonzero(later)]
    first = np.arange(len(ids)) < 1000
    last = ~first | ~later[ids]
    rows = BivariateSurv.from_events(
        np.where(last, time[ids], 0.2),
        event[ids] & last,
        entry1=0.2 * ~first,
        competing1=y["competing1"][ids] * last,
    )
    X = X.iloc[ids].reset_index(drop=True)
    model = regressor("auto").fit(X, rows, cluster=ids)
    for line in plotting.CumulativeIncidenceDisplay.from_estimator(model, X, rows, 1, cluster=ids).ax_.lines:
        assert line.get_ydata()[-1] == pytest.approx(np.mean(times[0] <= 1), abs=0.03)


def test_members_without_an_order_share_one_incidence():
    pairs = BivariateSurv.from_clusters(
        make_twins(500, random_state=0), event="status", event_code=2, competing_code=1
    )
    model = regressor(formula1="1", formula2="1", shared="all").fit(pairs.X, pairs.y)
    display = plotting.CumulativeIncidenceDisplay.from_estimator(model, pairs.X, pairs.y, 85)
    observed, modelled = (line.get_ydata()[-1] for line in display.ax_.lines)
    assert observed == pytest.approx(cumulative_incidence_curve(pairs.y, times=85)["incidence"].item())
    risks = [model.predict_cumulative_incidence(pairs.X, 85, margin=margin) for margin in (1, 2)]
    assert modelled == pytest.approx(np.mean(risks))


def test_the_joint_score_when_only_frail_pairs_die():
    """A twin whose partner has died is then at a higher risk than the others who might stand in for them."""
    rng = np.random.default_rng(0)
    times, deaths = rng.exponential(np.where(np.arange(60_000) % 2, 0.5, 50), (2, 2, 60_000))
    seen = np.minimum(np.minimum(times, deaths), rng.uniform(0, 1.2, 60_000))
    events, died = seen == times, seen == deaths
    y = BivariateSurv.from_events(
        seen[0], events[0], seen[1], events[1], competing1=died[0], competing2=died[1]
    )
    truth = (times <= np.minimum(deaths, 1)).any(axis=0).mean()
    assert metrics.joint_brier_score(y, np.ones(60_000), 1, 1) == pytest.approx(truth, abs=0.005)


def test_no_concordance_is_observed_where_entry_selects_the_pairs():
    X, y, *_ = cohort(300, False, entry=0.3)
    with pytest.raises(ValueError, match="by a gap time or by entry"):
        concordance_curve(y, times=1)
    display = plotting.ConcordanceDisplay.from_estimator(fitted(False)[0], X, y, times=1)
    assert display.observed is None
    assert display.modelled["casewise"].notna().all()
