"""--fdr and --effects, and the credible sets in each kind of output."""

import pandas as pd
import pytest
from selection.real_cases import with_twin

from sklearn_brbvs import BRBVSSelector


@pytest.mark.slow
def test_text_json_report_and_saved_selector_agree(brbvs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = with_twin(0.9995)
    X = X.rename(columns={"x2": "<b>twin"})
    pd.concat([pd.DataFrame(y), X], axis=1).to_csv("study.csv", index=False)
    line = (
        "select study.csv --copula C0 --strategy conditional --fdr 0.05 --effects smooth --n-rep 2 --seed 0"
    )
    settings = {"strategy": "conditional", "fdr": 0.05, "effects": "smooth", "n_rep": 2, "random_state": 0}
    BRBVSSelector("C0", "PH", **settings).fit(X, y).save("selector.json")
    selector, content = BRBVSSelector.load("selector.json"), brbvs(f"{line} --json").json

    assert [row["features"] for row in content["credible_sets"]] == selector.credible_sets_[
        "features"
    ].tolist()
    assert sorted(content["credible_sets"][0]["features"]) == ["<b>twin", "x1"]
    assert content["evidence"][0]["alternatives"] == selector.evidence_["alternatives"][0]
    found = pd.DataFrame(content["inclusion"]).set_index("feature")
    assert found.to_numpy() == pytest.approx(selector.inclusion_.loc[found.index].to_numpy(), abs=1e-6)

    text, page = (
        brbvs(f"{line} --no-refit --report page.html").out,
        (tmp_path / "page.html").read_text("utf-8"),
    )
    assert "fdr 0.05" in text and "below fdr" in text and "Credible sets" in text
    assert "Credible sets" in page and "Inclusion probabilities" in page and "<b>twin" not in page


def test_fdr_is_refused_under_the_papers_rule(brbvs, study):
    refusal = brbvs("select study.csv --strategy marginal --fdr 0.1").refusal
    assert "--fdr does not go with --strategy marginal" in refusal
