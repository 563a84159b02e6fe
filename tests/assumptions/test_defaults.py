"""What the regressor does when nothing is set, against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from assumptions.studies import event_times, gap_times, study
from estimators.helpers import caught, silent, simulated, strong_pair, warns_once
from sklearn.model_selection import cross_validate

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics, nonparametric, pool
from sklearn_brbvs._cli import main
from sklearn_brbvs.copulas import get_copula
from sklearn_brbvs.exceptions import BoundaryWarning, DataWarning
from sklearn_brbvs.io import read_data


def default(**options):
    return CopulaSurvivalRegressor(n_basis=5, smoothing=50.0, **options)


def twins(n, seed):
    """The group changes the dependence, and neither margin."""
    rng, clayton = np.random.default_rng(seed), get_copula("C0")
    group = np.arange(n) % 2
    times = -np.log(clayton.sample(n, clayton.theta_from_tau(np.where(group, 0.7, 0.2)), rng)).T
    seen = np.minimum(times, 1.5)
    return pd.DataFrame({"group": group}), BivariateSurv.from_events(
        seen[0], seen[0] < 1.5, seen[1], seen[1] < 1.5
    )


def covers(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).all()


@pytest.mark.parametrize(
    ("copula", "tau", "alike"),
    [
        ("C0", 0.7, {"C0", "J180"}),
        ("G0", 0.6, {"G0", "GAL0"}),
        ("F", 0.7, {"F"}),
        ("C90", -0.5, {"C90", "J270"}),
    ],
)
def test_the_copula_is_found_and_its_interval_covers_tau(copula, tau, alike):
    with silent():
        model = default().fit(*study(n=1000, copula=copula, tau=tau))
    assert model.copula_ in alike and model.method_ == "two-stage"
    assert covers(model.tau_table(), tau) and "chosen from the data" in str(model.summary())


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["auto", "joint"])
def test_independent_times_get_a_copula_of_both_signs_in_silence(method):
    for seed in range(6):
        with silent():
            model = default(method=method).fit(*study(n=150, tau=0, seed=seed))
        assert model.copula_ in {"N", "T", "F", "PL", "AMH", "FGM"}


def test_the_choice_widens_the_interval_of_tau_and_leaves_the_margins_alone(tmp_path):
    X, y = study(n=150, tau=0.4, seed=0)
    chosen = default().fit(X, y)
    named = default(copula=chosen.copula_).fit(X, y)
    pd.testing.assert_frame_equal(chosen.ratio_table(), named.ratio_table())
    wide, narrow = (model.tau_table().eval("upper - lower").item() for model in (chosen, named))
    assert 1.02 * narrow < wide < 1.5 * narrow
    chosen.save(tmp_path / "model.json")
    assert str(CopulaSurvivalRegressor.load(tmp_path / "model.json").summary()) == str(chosen.summary())


def test_the_interval_allows_for_a_very_strong_dependence_that_two_stages_blur():
    X, y = strong_pair(200, 2, seed=3, theta=38.0)
    terms = {"formula1": "x1", "formula2": "x2"}
    assert covers(default(**terms).fit(X, y).tau_table(), 0.95)
    assert not covers(default(copula="C0", **terms).fit(X, y).tau_table(), 0.95)


def test_a_named_copula_at_independence_draws_only_the_warning_of_its_boundary():
    with caught() as found:
        CopulaSurvivalRegressor("C0", shared="all").fit(*simulated(240, 6, seed=1))
    assert [warning.category for warning in found if "dependence" in str(warning.message)] == [
        BoundaryWarning
    ]


def test_twins_whose_dependence_differs_by_group_show_no_group_effect():
    X, y = twins(12_000, 0)
    assert covers(default().fit(X, y).ratio_table(), 1)
    assert not covers(default(copula="N", method="joint").fit(X, y).ratio_table(), 1)


def two_groups(taus, seed, n=300):
    """Clayton's copula in each group, turned where tau is negative."""
    rng, group = np.random.default_rng(seed), np.repeat([0, 1], n)
    clayton, tau = get_copula("C0"), np.array(taus)[group]
    survival = clayton.sample(2 * n, clayton.theta_from_tau(np.abs(tau)), rng).T
    times, end = (
        -np.log([survival[0], np.where(tau < 0, 1 - survival[1], survival[1])]),
        rng.uniform(0, 3, 2 * n),
    )
    y = BivariateSurv.from_events(*(part for t in times for part in (np.minimum(t, end), t <= end)))
    return pd.DataFrame({"group": np.array(["a", "b"])[group]}), y


@pytest.mark.slow_after_first
@pytest.mark.parametrize("taus", [(0.6, -0.2), (0.6, 1e-4), (-0.6, 0.2), (0.7, 0.2)])
def test_the_chosen_copula_can_express_the_tau_of_every_group(taus):
    X, y = two_groups(taus, 0, n=1000)
    with silent():
        model = default(formula_dependence="group").fit(X, y)
    groups = model.tau_table()[1:]
    assert covers(groups, np.array(taus)) and (groups["upper"] - groups["lower"] < 0.3).all()
    assert model.coef_table()["p"].iloc[-1] < 1e-4
    assert (model.copula_ in {"C0", "J180"}) == (min(taus) > 0.1)


@pytest.mark.parametrize("crossing", [False, True])
def test_a_slope_in_the_dependence_rules_a_family_out_only_if_many_rows_pass_its_edge(crossing):
    rng, clayton = np.random.default_rng(0), get_copula("C0")
    x = rng.normal(size=600)
    tau = np.tanh(0.3 + 0.35 * x) if crossing else 1 / (1 + 2 * np.exp(-0.4 - 0.7 * x))
    first, second = clayton.sample(600, clayton.theta_from_tau(np.abs(tau)), rng).T
    times = -np.log([first, np.where(tau < 0, 1 - second, second)])
    y = BivariateSurv.from_events(times[0], times[0] > 0, times[1], times[1] > 0)
    model = default(formula_dependence="x").fit(pd.DataFrame({"x": x}), y)
    assert (model.copula_ in {"C0", "J180"}) != crossing


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_group_at_the_boundary_leaves_the_interval_of_the_other():
    for seed in range(6):
        X, y = two_groups((0.6, 1e-4), seed)
        staged, joint = (
            default(copula="C0", formula_dependence="group", method=method).fit(X, y).tau_table().iloc[1]
            for method in ("two-stage", "joint")
        )
        for limit in ("lower", "upper"):
            assert staged[limit] == pytest.approx(joint[limit], abs=0.03)


def test_gap_times_are_read_and_give_the_true_survival():
    X, y = gap_times(3000)
    with silent():
        model = default().fit(X, y)
    apart = default().fit(*gap_times(3000, gap_times=False))
    subject = pd.DataFrame({"arm": [0.0], "z": [0.0]})
    right, wrong = (one.predict_survival_function(subject, 1, margin=2).item() for one in (model, apart))
    assert right == pytest.approx(np.exp(-1), abs=0.04) and wrong < np.exp(-1) - 0.1
    assert "gap times" in str(model.summary()) and "gap times" not in str(apart.summary())
    pd.testing.assert_series_equal(model.coef_["margin1"], apart.coef_["margin1"], atol=1e-6)
    with pytest.raises(ValueError, match="starts at the other's event"):
        nonparametric.survival_curve(y, margin=2)


def reads_gaps(X, y):
    return "gap times" in str(default(copula="F").fit(X, y).summary())


def test_gap_times_are_read_in_either_order_from_any_container_and_kept_in_folds():
    X, y = gap_times(200)
    swapped = pd.DataFrame(y).set_axis(["lower2", "upper2", "lower1", "upper1"], axis=1)
    assert "margin 1 starts at the event in margin 2" in str(default(copula="F").fit(X, swapped).summary())
    started = np.isfinite(y["upper1"])
    assert reads_gaps(X[started], y[started]) and not reads_gaps(X[started], pd.DataFrame(y[started]))
    folds = cross_validate(default(copula="F"), X, y, cv=2, return_estimator=True)
    assert all("gap times" in str(model.summary()) for model in folds["estimator"])


@pytest.mark.parametrize("decimals", [9, 1])
def test_gap_times_show_in_a_common_limit_when_no_first_time_is_censored(decimals):
    X, times, _ = event_times(400)
    times = 10 * times[:, times[0] < 2] + 0.1
    left = 21 - times[0]
    first, second = np.round([times[0], np.minimum(times[1], left)], decimals)
    y = BivariateSurv.from_events(first, first > 0, second, times[1] <= left)
    assert reads_gaps(X[: len(y)], y)


def test_a_doubtful_sign_of_gap_times_is_fitted_safely_and_asks():
    X, y = gap_times(300)
    bounds = pd.DataFrame(y)
    bounds.loc[np.flatnonzero(np.isinf(y["upper1"]))[::10], "lower2"] = 0.5
    with warns_once(DataWarning, "gap_times=2", "gap_times=False"):
        assert reads_gaps(X, BivariateSurv.from_frame(bounds))
    with silent():
        assert reads_gaps(X, BivariateSurv.from_frame(bounds, gap_times=2))
        assert not reads_gaps(X, BivariateSurv.from_frame(bounds, gap_times=False))


def in_days(y, stand_in):
    first, second = np.ceil(365 * y["lower1"]), np.ceil(365 * y["lower2"])
    return first, np.isfinite(y["upper1"]), np.where(second > 0, second, stand_in), np.isfinite(y["upper2"])


@pytest.mark.parametrize("stand_in", [0.001, 1, 15])
def test_gap_times_are_read_through_a_stand_in_that_true_times_precede(stand_in):
    X, y = gap_times(400)
    first, started, second, ended = in_days(y, stand_in)
    second[np.flatnonzero(ended)[:2]] = second[np.flatnonzero(started & ~ended)[:2]] = [0.0005, 1]
    with silent():
        assert reads_gaps(X, BivariateSurv.from_events(first, started, second, ended))


@pytest.mark.parametrize("ends", [(1, 1), (0.1, 0.1), (2, 0.1), (2, 0.05)])
def test_a_common_end_of_follow_up_is_no_stand_in(ends):
    X, times, _ = event_times(600)
    parts = (part for t, end in zip(times, ends, strict=True) for part in (np.minimum(t, end), t <= end))
    assert not reads_gaps(X, BivariateSurv.from_events(*parts))


def test_stated_gap_times_that_the_outcomes_contradict_are_refused_with_the_likely_value():
    with pytest.raises(ValueError, match="reverse order: use gap_times=2"):
        gap_times(100, gap_times=1)
    with pytest.raises(ValueError, match="reverse order: use gap_times=2"):
        BivariateSurv.from_events(*in_days(gap_times(300)[1], 1), gap_times=1)
    for margin in (1, 2):
        with pytest.raises(ValueError, match="same origin, use gap_times=False"):
            BivariateSurv.from_frame(pd.DataFrame(study(n=100)[1]), gap_times=margin)


def test_margins_that_are_missing_at_random_are_no_gap_times_in_any_subset():
    X, y = study(n=300)
    bounds = pd.DataFrame(y)
    bounds.loc[::3, ["lower2", "upper2"]] = 0, np.inf
    y = BivariateSurv.from_frame(bounds)
    by_chance = np.isinf(y["upper1"]) == (y["lower2"] == 0)
    with silent():
        assert not reads_gaps(X, y) and not reads_gaps(X[by_chance], y[by_chance])


def test_a_file_and_the_command_take_gap_times(tmp_path, capsys):
    X, y = study(n=100)
    both = np.isfinite(y["upper1"]) & np.isfinite(y["upper2"])
    X.join(pd.DataFrame(y))[both].to_csv(path := tmp_path / "pairs.csv", index=False)
    assert reads_gaps(*read_data(path, gap_times=2)) and not reads_gaps(*read_data(path))
    assert main(["fit", str(path), "--gap-times", "1", "--copula", "F"]) == 0
    assert "margin 1 starts at the event in margin 2" in capsys.readouterr().out


@pytest.mark.parametrize("value", [0, 3, True, "2"])
def test_gap_times_must_be_a_margin(value):
    with pytest.raises(ValueError, match="gap_times"):
        gap_times(20, gap_times=value)


def test_delayed_entry_and_model_based_errors_get_a_joint_fit():
    X, y = study(n=300)
    seen = (y["lower1"] > 0.1) & (y["lower2"] > 0.1)
    late = BivariateSurv.from_frame(pd.DataFrame(y[seen]).assign(entry=0.1))
    with silent():
        model = default().fit(X[seen], late)
    assert model.method_ == "joint" and "entry needs both" in str(model.summary())
    assert default(covariance="model").fit(X, y).method_ == "joint"


@pytest.mark.slow_after_first
@pytest.mark.parametrize("data", [study, gap_times])
@pytest.mark.parametrize(
    ("added", "equations"),
    [
        ({"formula1": "z + w"}, ["margin1"]),
        ({"formula2": "z + w"}, ["margin2"]),
        ({"formula_dependence": "w"}, ["dependence"]),
        ({"formula1": "z + w", "formula_dependence": "w"}, ["margin1", "dependence"]),
    ],
)
def test_the_likelihood_ratio_of_two_stages_agrees_with_the_robust_wald_test(data, added, equations):
    X, y = data(n=1500)
    X = X.assign(w=np.random.default_rng(3).normal(size=len(X)) + 0.2 * X["arm"])
    terms = {"copula": "C0", "formula1": "z", "formula2": "z"}
    smaller, larger = default(**terms).fit(X, y), default(**terms | added).fit(X, y)
    wald = larger.coef_table().query("term == 'w' and equation in @equations")["z"] ** 2
    result = metrics.likelihood_ratio_test(smaller, larger)
    assert result.statistic == pytest.approx(wald.sum(), rel=0.2, abs=0.1)
    assert result.df == pytest.approx(len(wald), abs=0.25)


def test_the_ratio_for_a_shared_effect_allows_for_the_dependence():
    X, y = study(n=1500, tau=0.7)
    larger = default().fit(X, y)
    names = [("margin1", "arm"), ("margin2", "arm")]
    difference = larger.coef_["margin1"]["arm"] - larger.coef_["margin2"]["arm"]
    variance = [1, -1] @ larger.covariance_.loc[names, names].to_numpy() @ [1, -1]
    result = metrics.likelihood_ratio_test(default(shared=["arm"]).fit(X, y), larger)
    assert result.statistic == pytest.approx(difference**2 / variance, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The weights are not whole")
def test_vuongs_error_allows_for_the_first_stage_as_the_infinitesimal_jackknife_does():
    (X, y), blocks = study(n=300, tau=0.7), np.arange(300) % 6

    def fits(weights):
        options = {"formula1": "z", "formula2": "z", "weight_type": "frequency"}
        return [default(copula=code, **options).fit(X, y, sample_weight=weights) for code in ("G0", "N")]

    totals = []
    for block in range(6):
        first, second = fits(1 + 1e-3 * (blocks == block))
        totals.append(first.log_likelihood_ - second.log_likelihood_)
    result = metrics.vuong_test(*fits(None), X, y, cluster=blocks)
    assert result.difference / result.statistic == pytest.approx(
        np.sqrt(6) * np.std(totals, ddof=1) / 1e-3, rel=0.015
    )


@pytest.mark.filterwarnings("ignore:All the models have the same")
def test_fits_that_chose_different_copulas_are_pooled_on_one_scale():
    X, y = study(n=400, copula="F", tau=0.4)
    fits = [default(copula=[code, "C90"]).fit(X, y) for code in ("F", "F", "PL", "N")]
    table = pool(fits)
    frank = get_copula(table.attrs["copula"])
    tau = frank.tau(frank.theta_from_predictor(table.iloc[-1][["coef", "lower", "upper"]].to_numpy(float)))
    each = np.mean([fit.tau_table()[["estimate", "lower", "upper"]].to_numpy()[0] for fit in fits], axis=0)
    assert frank.code == "F"
    np.testing.assert_allclose(tau, each, atol=0.015)
