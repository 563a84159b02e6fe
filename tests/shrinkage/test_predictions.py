"""A shrunken model's predictions, against simulated truth."""

import numpy as np
import pytest
from estimators.helpers import silent
from scipy import sparse
from shrinkage.wide import (
    EFFECTS,
    ENDS,
    NEW,
    RISKS,
    TIMES,
    N,
    P,
    X,
    Y,
    agreement,
    censored,
    features,
    fit,
    outcomes,
)

from sklearn_brbvs import BivariateSurv


def at_visits():
    lower = np.floor(np.minimum(TIMES, ENDS) * 2) / 2
    upper = np.where(np.floor(ENDS * 2) / 2 > TIMES, lower + 0.5, np.inf)
    return BivariateSurv.from_bounds(lower[:, 0], upper[:, 0], lower[:, 1], upper[:, 1])


CASES = {
    "default": (Y, {"copula": "auto"}),
    "one outcome": (BivariateSurv.margin(Y, 1), {"copula": "auto"}),
    "other links": (Y, {"margins": ("PO", "probit")}),
    "links chosen": (Y, {"margins": "auto"}),
    "joint": (Y, {"method": "joint"}),
    "visits": (at_visits(), {}),
    "gap times": (
        censored(TIMES, np.column_stack([2 * ENDS[:, 0], (2 * ENDS[:, 0] - TIMES[:, 0]).clip(0)])),
        {},
    ),
    "death": (censored(TIMES, np.column_stack([np.minimum(TIMES, ENDS)[:, 1], ENDS[:, 1]])), {"terminal": 2}),
    "sampling weights": (Y, {"sample": {"sample_weight": np.linspace(0.5, 2, N)}}),
    "one term shared": (Y, {"shared": ["x0"]}),
    "written out": (Y, {"shrinkage": True, "formula1": ". + s(x0) + x1:x5", "formula2": ". - x7 + tv(x2)"}),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", CASES)
def test_more_features_than_rows_give_calibrated_predictions(case):
    y, options = CASES[case]
    with silent():
        model = fit(X, y, **options)
    correlations, slopes = agreement(model, NEW, RISKS)
    # The three large effects alone would give 0.97.
    assert (correlations > 0.88).all() and ((slopes > 0.65) & (slopes < 1.6)).all()


def test_delayed_entry():
    entry = np.linspace(0, 0.1, N)
    seen = (np.minimum(TIMES, ENDS) > entry[:, None]).all(axis=1)
    y = censored(TIMES[seen], ENDS[seen], entry1=entry[seen], entry2=entry[seen])
    assert (agreement(fit(X[seen], y), NEW, RISKS)[0] > 0.88).all()


def test_the_intervals_of_curves_cover_each_subjects_own():
    covered, true = [], np.exp(-0.7 * np.exp(RISKS[:, :1]))
    for seed in range(4):
        rows = features(N, 10 + seed)
        model = fit(rows, BivariateSurv.margin(outcomes(rows @ EFFECTS, seed), 1), copula="auto")
        _, lower, upper = model.predict_survival_function(NEW, 0.7, return_interval=True)
        covered.append(((lower < true) & (true < upper)).mean())
        assert (upper - lower).mean() < 0.5
    assert np.mean(covered) > 0.88


def test_one_margin_informs_the_other():
    """Margin 2 has few events, and the same ten effects as margin 1."""
    effects = np.pad(np.resize([0.3, -0.3], 10), (0, P - 10))[:, None].repeat(2, axis=1)
    rows, true = features(400, 4), NEW.to_numpy() @ effects
    times = -np.log(np.random.default_rng(5).random((400, 2))) / np.exp(rows.to_numpy() @ effects)
    y = censored(times, np.array([5, 0.15]) * np.ones((400, 1)))
    together = agreement(fit(rows, y, copula="I"), NEW, true)[0][1]
    alone = agreement(fit(rows, BivariateSurv.margin(y, 2), copula="I"), NEW, true)[0][0]
    assert together > 0.8 > 0.6 > alone


def test_dependent_noise_is_not_taken_for_shared_effects():
    model = fit(X, outcomes(np.zeros((N, 2)), 6))
    assert model.predict_risk(NEW).std(axis=0).max() < 0.15
    assert abs(model.tau_table()["estimate"][0] - 0.5) < 0.1


def test_huge_effects_are_not_cut_short():
    effects = np.pad(np.full((3, 2), 1.5), ((0, P - 3), (0, 0)))
    correlations, slopes = agreement(fit(X, outcomes(X @ effects, 7)), NEW, NEW @ effects)
    assert (correlations > 0.99).all() and (np.abs(slopes - 1) < 0.15).all()


def test_rare_markers_with_few_events_do_not_run_away():
    for seed in range(3):
        markers = (np.random.default_rng(seed).random((400, 200)) < 0.015) * 1.0
        times = np.random.default_rng(seed + 9).exponential(size=400) / np.exp(
            2.5 * markers[:, :3].sum(axis=1)
        )
        y = BivariateSurv.from_events(times.clip(max=0.15), times < 0.15)
        model = fit(markers[:, markers.any(axis=0)], y, copula="auto")
        assert model.convergence_.converged and model.coef_["margin1"].abs().max() < 4


def test_two_long_survivors_make_no_large_effect():
    markers = (np.random.default_rng(0).random((N, 100)) < 0.03) * 1.0
    times = np.random.default_rng(1).exponential(size=N)
    markers[:, 0] = times >= np.sort(times)[-2]
    model = fit(markers[:, markers.any(axis=0)], BivariateSurv.from_events(times, times > 0), copula="auto")
    assert model.coef_["margin1"].abs().max() < 1


@pytest.mark.slow
def test_copies_of_a_subject_do_not_predict_each_other():
    counts = np.resize([1, 3, 2], N)
    rows = np.repeat(np.arange(N), counts)
    repeated, weighted = fit(X.iloc[rows], Y[rows]), fit(X, Y, {"sample_weight": counts})
    np.testing.assert_allclose(repeated.predict_risk(NEW), weighted.predict_risk(NEW), atol=1e-6)
    for model in (repeated, fit(X.iloc[rows], Y[rows], {"cluster": rows})):
        correlations, slopes = agreement(model, NEW, RISKS)
        assert (correlations > 0.88).all() and (slopes > 0.8).all()


def test_families_resemblance_is_not_taken_for_effects():
    family = np.arange(N) // 5
    rows = (3 * X.to_numpy()[family] + features(N, 8).to_numpy()) / 10**0.5
    y = outcomes(np.random.default_rng(9).normal(size=(N, 1))[family].repeat(2, axis=1), 10)
    known, ignored = (fit(rows, y, {"cluster": c}).predict_risk(NEW.to_numpy()).std() for c in (family, None))
    assert known < 0.6 * ignored


def test_splitting_the_follow_up_changes_little():
    whole = BivariateSurv.margin(Y, 1)
    ends, events = whole[whole.dtype.names[1]], whole[whole.dtype.names[0]]
    subject = np.repeat(np.arange(N), np.ceil(ends / 0.08).astype(int))
    start = 0.08 * (np.arange(len(subject)) - np.searchsorted(subject, subject))
    stop = np.minimum(start + 0.08, ends[subject])
    split = BivariateSurv.from_events(
        stop.round(9), events[subject] & (stop == ends[subject]), entry1=start.round(9)
    )
    fits = fit(X, whole, copula="auto"), fit(X.iloc[subject], split, {"cluster": subject}, copula="auto")
    np.testing.assert_allclose(*(model.coef_["margin1"] for model in fits), atol=0.04)


def test_shared_effects_of_split_columns():
    split = features(N, 11, 120).set_axis([f"g{k // 2}_{k % 2 + 1}" for k in range(120)], axis=1)
    y = outcomes(0.8 * split[["g0_1", "g0_2"]].to_numpy(), 12)
    model = fit(split, y, shared="all", unshrunk=["g1", "g2_1"])
    table = model.coef_table().set_index("term")
    assert len(model.coef_["shared"]) == 60 and abs(table["coef"]["g0"] - 0.8) < 0.15
    assert table["p"].dropna().index.tolist() == ["g1", "g2", "Intercept"]


def test_an_unshrunk_effect_allows_for_confounding_by_the_shrunken():
    errors = []
    for seed in range(6):
        rng, rows = np.random.default_rng(seed), features(300, 20 + seed, 60)
        hidden = rows.to_numpy() @ rng.normal(0, 0.1, 60)
        rows["treated"] = (hidden + rng.normal(0, 0.6, 300) > 0) * 1.0
        y = BivariateSurv.margin(outcomes(np.column_stack([hidden] * 2), seed), 1)
        found = fit(rows, y, copula="auto", unshrunk="treated").coef_table().iloc[0]
        errors.append(found["coef"] / found["se"])
    # Without the features it would be 7 standard errors.
    assert found["term"] == "treated" and np.sqrt(np.mean(np.square(errors))) < 1.7


def test_a_randomised_treatment_keeps_its_precision():
    rows = X.assign(treated=np.arange(N) % 2)
    errors = [
        fit(x, Y, **o).coef_table().set_index("term")["se"]["treated"].max()
        for x, o in ((rows, {"unshrunk": "treated"}), (rows[["treated"]], {}))
    ]
    assert errors[0] < 1.3 * errors[1]


def test_units_order_and_container_do_not_matter():
    expected = fit(X, Y).predict_risk(NEW)
    scales, order = np.geomspace(1e-4, 1e4, P), np.random.default_rng(0).permutation(P)
    changed = fit(sparse.csr_array((X * scales).to_numpy()[::-1, order]), Y[::-1])
    np.testing.assert_allclose(changed.predict_risk((NEW * scales).to_numpy()[:, order]), expected, atol=1e-5)
