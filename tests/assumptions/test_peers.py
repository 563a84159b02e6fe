"""Against survival 3.5-3 and mets 1.3.2."""

import numpy as np
import pandas as pd
import pytest
from assumptions.peers import clustered, peer, rotterdam
from estimators.helpers import warns_once

from sklearn_brbvs import metrics
from sklearn_brbvs.copulas import available_copulas
from sklearn_brbvs.exceptions import InferenceWarning
from sklearn_brbvs.nonparametric import cumulative_incidence_curve


def assert_near_cox(model, equation, recorded, errors):
    ours, cox = model.coef_table().set_index("equation").loc[equation], pd.DataFrame(recorded)
    assert ours["term"].tolist() == cox["term"].tolist()
    assert np.abs((ours["coef"].to_numpy() - cox["coef"]) / cox["se"]).max() < 0.2
    if errors:
        np.testing.assert_allclose(ours["se"], cox["se"], rtol=0.1)


@pytest.mark.parametrize(
    "copula",
    [
        c if c in ("C0", "PL") else pytest.param(c, marks=pytest.mark.slow)
        for c in ("I", *available_copulas()[:23])
    ],
)
def test_death_in_two_stages_is_coxs_under_every_family(copula):
    assert_near_cox(
        rotterdam(copula, method="two-stage")[0], "margin2", peer("rotterdam")["cox_death"], errors=False
    )


@pytest.mark.parametrize("name", ["retinopathy_long", "rats"])
def test_clusters(name):
    (model, X, y, sample), recorded = clustered(name), peer(name)
    assert_near_cox(model, "shared", recorded["cox_clustered"], errors=True)
    log_theta = model.coef_table().iloc[-1]
    assert abs(log_theta["coef"] - recorded["mets_log_theta"]) < 0.3 * recorded["mets_log_theta_se"]
    # mets has the plain sandwich, and ours becomes that where no cluster has any leverage.
    plain = 4 * clustered(name, copies=16)[0].coef_table()["se"].iloc[-1]
    assert plain == pytest.approx(recorded["mets_log_theta_se"], rel=0.1)
    assert plain < log_theta["se"] < 1.2 * plain
    assert metrics.proportionality_test(model, X, y, **sample)["p"].min() > 0.05


def test_proportionality_on_rotterdam():
    model, X, y = rotterdam(method="two-stage")
    found = metrics.proportionality_test(model, X, y).query("equation == 'margin2'").set_index("term")
    recorded = pd.DataFrame(peer("rotterdam")["zph_death"]).set_index("term")
    assert found.index[found["p"] < 0.001].tolist() == ["log_nodes", "log_pgr", "GLOBAL"]
    assert found["df"].tolist() == recorded["df"].tolist()
    np.testing.assert_allclose(np.sqrt(found["chi2"]), np.sqrt(recorded["chi2"]), atol=0.3)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("copula", "method"), [("C0", "joint"), ("C0", "two-stage"), ("I", "joint")])
def test_a_changing_effect_lowers_the_aic(copula, method):
    constant, changing = (
        rotterdam(copula, (more, more), method=method)[0] for more in ("", " + tv(log_pgr)")
    )
    assert changing.aic_ < constant.aic_ - 50


def test_aalen_johansen_and_the_models_incidence():
    (model, X, y), recorded = rotterdam(method="joint"), peer("rotterdam")
    curve = cumulative_incidence_curve(y, terminal=2, times=recorded["times"])
    np.testing.assert_allclose(curve["incidence"], recorded["relapse_incidence"], atol=1e-6)
    np.testing.assert_allclose(curve["se"], recorded["relapse_incidence_se"], atol=1e-6)
    assert 0.495 < model.predict_cumulative_incidence(X, 3650).mean() < 0.515
    with warns_once(InferenceWarning, "Aalen-Johansen"):
        model.fit(X, y)
    with warns_once(InferenceWarning, "moves coefficients", "log_nodes in death"):
        model.fit(X, y)
