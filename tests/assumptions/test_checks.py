"""The tests of independence and of the copula, the summary, `check`, the figures and the command."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from assumptions.studies import regressor, study
from estimators.helpers import caught, run
from scipy import stats

from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor, metrics, plotting
from sklearn_brbvs._cli import main

X, Y = study("mixed", tau=0.1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("copula", "tested", "share"),
    [("N", "N", 1), ("PL", "PL", 1), ("C0", "C0", 0.5), ("T", "N", 1), ("I", "N", 1)],
)
def test_independence_is_a_likelihood_ratio(copula, tested, share):
    def fit(copula, **options):
        return regressor(copula, n_basis=2, method="joint", **options).fit(X, Y)

    ratio = 2 * (fit(tested).log_likelihood_ - fit("I").log_likelihood_)
    for model in (fit(copula), fit(copula, formula_dependence="1" if copula == "I" else "z")):
        result = metrics.independence_test(model, X, Y)
        assert (result.statistic, result.p) == pytest.approx(
            (ratio, share * stats.chi2.sf(ratio, 1)), rel=1e-4
        )


def test_the_robust_test_is_near_it_and_knows_the_sign():
    plain, robust = (
        metrics.independence_test(regressor("N", covariance=c).fit(X, Y), X, Y) for c in ("model", "robust")
    )
    assert robust.statistic == pytest.approx(plain.statistic, rel=0.25)
    with caught():
        assert metrics.independence_test(regressor("C90", method="two-stage").fit(X, Y), X, Y).p == 1


@pytest.mark.parametrize(("method", "n_cells"), [("joint", 5), ("auto", 6)])  # a t interval shows its freedom
def test_the_summary_tests_independence_and_not_the_intercept(method, n_cells):
    model = regressor(method=method).fit(X, Y)
    text = str(model.summary())
    assert f"Chi-square {metrics.independence_test(model, X, Y).statistic:.2f}" in text
    assert len(next(line for line in text.splitlines() if line.startswith("Intercept")).split()) == n_cells


def test_the_mean_tau_has_an_interval_of_its_own():
    X, y = study(n=600)
    frame = X.assign(twin=np.resize(["MZ", "DZ"], len(X)))
    model = regressor(formula_dependence="twin + z + arm").fit(frame, y)
    table, (taus, lower, upper) = (
        model.tau_table().set_index("rows"),
        model.predict_kendall_tau(frame, return_interval=True),
    )
    assert list(table.index) == ["all", "twin=DZ", "twin=MZ", "arm=0", "arm=1"]
    assert table["estimate"]["twin=MZ"] == pytest.approx(taus[::2].mean())
    design = np.column_stack([np.ones(len(X)), frame["twin"] == "MZ", X["z"], X["arm"]])
    covariance = model.covariance_.loc["dependence", "dependence"]
    draws = np.random.default_rng(0).multivariate_normal(model.coef_["dependence"], covariance, 4000)
    means = (1 / (1 + 2 * np.exp(-draws @ design.T))).mean(axis=1)
    np.testing.assert_allclose(
        table.loc["all", ["lower", "upper"]], np.quantile(means, [0.025, 0.975]), atol=0.003
    )
    assert table["upper"]["all"] - table["lower"]["all"] < 0.7 * (upper - lower).mean()
    constant = regressor().fit(X, y)
    np.testing.assert_allclose(
        constant.tau_table().iloc[0, 2:].tolist(),
        np.ravel(constant.predict_kendall_tau(X[:1], return_interval=True)),
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"censoring": "interval"}, {"terminal": True}])
def test_the_copula_test_tells_clayton_from_gumbel(options):
    X, y = study(n=1000, copula="G0", **options)
    found = []
    for copula in ("C0", "G0"):
        with caught():
            model = regressor(copula, terminal=2 if "terminal" in options else None).fit(X, y)
        found.append(metrics.copula_test(model, X, y, n_boot=19, random_state=0))
    assert found[0].p == 0.05 < found[1].p and found[1].n_boot == 19


def test_the_bootstrap_respects_entry():
    X, y = study(n=900)
    entry = np.random.default_rng(0).uniform(0, 0.3, 900)
    seen = np.minimum(y["lower1"], y["lower2"]) > entry
    y = BivariateSurv.from_bounds(
        *(y[name][seen] for name in y.dtype.names), entry1=entry[seen], entry2=entry[seen]
    )
    result = metrics.copula_test(regressor().fit(X[seen], y), X[seen], y, n_boot=19, random_state=0)
    assert result.n_boot == 19 and result.p > 0.05


def test_check_names_each_remedy():
    X, y = study(n=1500, copula="G0", tau=0.7, shape=1.5)
    page = regressor(method="joint").fit(X, y).check(X, y, n_boot=19)
    text = " ".join(str(page).split())
    for words in (
        "'arm in margin1'",
        "tv(name)",
        "Yes, given the covariates",
        "copula='auto'",
        "Use method='two-stage'",
    ):
        assert words in text
    alone = regressor("I", method="joint").fit(X, y)
    np.testing.assert_allclose(page.margins["alone"], alone.coef_table()["coef"], rtol=1e-4)
    assert "Copula 'I' ignores this" in " ".join(str(alone.check(X, y)).split())


def test_check_passes_a_right_model_also_through_a_selector():
    X, y = study(n=500)
    text = " ".join(str(run("stepwise", X, y).check(X, y, n_boot=19)).split())
    assert "no change with time" in text and "do not speak against" in text and "Not beyond chance" in text


def test_the_tests_need_the_data_of_the_fit():
    labels = np.arange(len(X)) // 2
    with pytest.raises(ValueError, match="rows that the model was fitted to"):
        regressor().fit(X, Y).check(X[1:], Y[1:])
    with pytest.raises(ValueError, match="150 clusters"):
        metrics.proportionality_test(regressor().fit(X, Y, cluster=labels), X, Y)


def test_figures_draw_the_models_numbers():
    X, y = study(terminal=True, n=400)
    with caught():
        model = regressor(formula2="tv(arm, k=2) + z", terminal=2).fit(X, y)
    display = plotting.TimeVaryingEffectDisplay.from_estimator(model, "arm", hazard_ratio=True)
    times, ratios = display.ax_.lines[0].get_data()
    np.testing.assert_allclose(ratios, model.effect_over_time("arm", times, margin=2, hazard_ratio=True)[0])
    times, mean = plotting.CumulativeIncidenceDisplay.from_estimator(model, X, y).ax_.lines[1].get_data()
    np.testing.assert_allclose(mean, model.predict_cumulative_incidence(X, times).mean(axis=0))
    assert "net of death" in plotting.SurvivalCurveDisplay.from_estimator(model, X[:2], 1).ax_.get_title()
    plt.close("all")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(frame, line):
        frame.to_csv("a.csv", index=False)
        name, *flags = line.split()
        status, (out, err) = main([name, "a.csv", *flags, "--json"]), capsys.readouterr()
        return json.loads(out) if status == 0 else err

    return call


@pytest.mark.slow
def test_the_command_with_death_weights_and_clusters(command):
    X, y = study(terminal=True)
    frame = pd.concat([pd.DataFrame(y), X], axis=1).assign(
        w=np.linspace(1, 3, 300), patient_id=np.arange(300) // 2
    )
    flags = "--copula C0 --terminal 2 --weights w --weight-type sampling --cluster patient_id"
    result = command(
        frame,
        f"fit {flags} --method two-stage --n-basis 5 --smoothing 5 --formula2 tv(z,k=2) --check --report r.html",
    )
    model = regressor(terminal=2, weight_type="sampling", method="two-stage", formula2="tv(z, k=2)")
    with caught():
        model.fit(X, y, frame["w"], cluster=frame["patient_id"])
    assert [row["se"] for row in result["coefficients"]] == pytest.approx(model.coef_table()["se"].tolist())
    assert (
        result["robust"] and result["data"]["n_clusters"] == 150 and result["check"]["copula"]["n_boot"] > 180
    )
    report = Path("r.html").read_text()
    assert all(
        words in report
        for words in ("shows its cumulative incidence", "Effects over time", "Does the copula fit?")
    )
    assert "could not be drawn" not in report
    for name in ("scan", "select --n-rep 2", "stepwise", "links --links PH"):
        assert command(frame, f"{name} {flags}")["settings"]["terminal"] == 2


@pytest.mark.slow
def test_the_command_pairs_a_long_file_only_under_cluster(command):
    X, y = study()
    frame = X.assign(litter=np.arange(300) // 3, time=y["lower1"], event=np.isfinite(y["upper1"]) * 1)
    assert "--cluster" in command(frame, "fit --id litter")
    assert "--cluster" in command(frame, "fit --id litter --margin arm")
    result, pairs = (
        command(frame, "fit --cluster litter --report r.html"),
        BivariateSurv.from_clusters(frame, "litter"),
    )
    model = CopulaSurvivalRegressor(shared="all").fit(
        pairs.X, pairs.y, pairs.sample_weight, cluster=pairs.cluster
    )
    assert (result["aic"], result["warnings"]) == (pytest.approx(model.aic_), [])
    eyes = frame.assign(id=np.arange(300) // 2, eye=np.arange(300) % 2, litter=np.arange(300) // 6)
    assert (
        command(eyes, "fit --margin eye --cluster litter --copula I --report r.html")["data"]["n_clusters"]
        == 50
    )
    assert "one cluster" in command(eyes.assign(litter=frame["litter"]), "fit --margin eye --cluster litter")
