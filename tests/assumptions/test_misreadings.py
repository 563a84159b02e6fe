"""Results that would be misread, and mistakes that must not pass in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import event_times, regressor, study
from estimators.helpers import caught, silent, warns_once

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics
from sklearn_brbvs.exceptions import InferenceWarning

X, Y = study()


def litters(sizes, events=None):
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    time = rng.exponential(size=len(litter)) / rng.gamma(2, size=len(sizes))[litter]
    event = np.ones(len(litter), dtype=bool) if events is None else events
    frame = pd.DataFrame({"litter": litter, "time": time, "event": event, "z": rng.normal(size=len(litter))})
    return BivariateSurv.from_clusters(frame, id="litter", time="time", event="event")


def test_a_changing_effect_is_not_called_a_hazard_ratio():
    model = regressor(formula1="tv(arm) + z").fit(*study(shape=1.6))
    measures = model.ratio_table().set_index(["equation", "term"])["measure"]
    assert measures["margin1"].to_dict() == {"arm": "mean cumulative hazard ratio", "z": "hazard ratio"}
    shown = dict(model.summary().sections)["Margin 1 (PH)"].set_index("term")["hazard ratio"]
    assert shown.isna().to_dict() == {"arm": True, "z": False}
    assert model.effect_over_time("arm", [], margin=1)[0].shape == (0,)


def test_two_stages_without_a_copula_have_robust_errors():
    staged, robust = (
        regressor("I", shared="all", **o) for o in ({"method": "two-stage"}, {"covariance": "robust"})
    )
    pd.testing.assert_frame_equal(staged.fit(X, Y).coef_table(), robust.fit(X, Y).coef_table())
    assert "at least set" not in str(robust.check(X, Y))


@pytest.mark.parametrize("left_out", ["cluster", "sample_weight"])
def test_pairs_from_clusters_need_both_weights_and_clusters(left_out):
    pairs = litters([1, 5] * 30)
    given = {"sample_weight": pairs.sample_weight, "cluster": pairs.cluster}
    model = regressor(shared="all", weight_type="sampling")
    with silent():
        model.fit(pairs.X, pairs.y, **given)
    with warns_once(InferenceWarning, "Pass both"):
        model.fit(pairs.X, pairs.y, **given | {left_out: None})


def test_the_dependence_of_unordered_pairs_treats_both_alike():
    pairs = litters([2] * 150)
    with warns_once(InferenceWarning, "order of the file", "I(z_1 + z_2)"):
        regressor(shared="all", formula_dependence="z_1").fit(pairs.X, pairs.y)
    with silent():
        regressor(shared="all", formula_dependence="I(z_1 + z_2)").fit(pairs.X, pairs.y)


def test_events_of_first_listed_members_alone_reach_both_margins():
    y = litters([2] * 40, np.tile([True, False], 40)).y
    assert [np.isfinite(y[name]).sum() for name in ("upper1", "upper2")] == [20, 20]


def test_incidence_under_independence_is_doubted_only_under_dependence():
    for tau in (0.5, 0):
        features, y = study(terminal=True, tau=tau)
        with caught():
            model = regressor("I", method="joint").fit(features, y)
        with warns_once(InferenceWarning, "is biased") if tau else silent():
            model.predict_cumulative_incidence(features[:2], [1.0])
        assert ("is biased" in str(model.check(features, y))) == bool(tau)


def test_an_old_model_says_why_it_has_no_table_of_tau():
    saved = sorted((Path(__file__).parents[1] / "estimators" / "saved").glob("version1*.json"))
    with caught(), pytest.raises(ValueError, match="Fit it again"):
        CopulaSurvivalRegressor.load(saved[0]).tau_table()


def test_too_few_bootstrap_fits_clear_no_copula():
    assert "can reject no copula" in str(regressor("G0").fit(X, Y).check(X, Y, n_boot=3))


def test_other_clusters_of_the_same_number_are_refused():
    model = regressor().fit(X, Y, cluster=np.arange(300) // 6)
    with pytest.raises(ValueError, match="Pass the same cluster"):
        metrics.independence_test(model, X, Y, cluster=np.arange(300) % 50)


def test_a_row_past_death_is_refused_by_every_score_unless_it_has_no_weight():
    features, y = study(terminal=True)
    with caught():
        model = regressor(terminal=2).fit(features, y)
    y[0], weights = (5, 5, 1, 1), np.arange(300) > 0
    for name in ("brier", "concordance", "log_likelihood"):
        assert np.isfinite(metrics.get_scorer(name)(model, features, y, sample_weight=weights))
        with pytest.raises(ValueError, match="after it"):
            metrics.get_scorer(name)(model, features, y)


def test_vuong_knows_the_rows_of_a_fit_whose_changes_are_scaled_down():
    features, times, end = event_times(shape=2.5)
    features["w"] = features["arm"].mask(features.index == np.argmin(end), -6)
    y = BivariateSurv.from_events(
        np.minimum(times[0], end), times[0] < end, np.minimum(times[1], end), times[1] < end
    )
    with pytest.warns(InferenceWarning, match="survival would rise"):
        first, second = (regressor(c, formula1="tv(w)", formula2="z").fit(features, y) for c in ("C0", "G0"))
        assert metrics.vuong_test(first, second, features, y, correction="AIC").statistic > 0
