"""Findings are records, and nothing depends on the words that they get."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklearn_brbvs
from sklearn_brbvs import BivariateSurv, CopulaSurvivalRegressor
from sklearn_brbvs._diagnostics.kinds import Kind
from sklearn_brbvs._present import wording
from sklearn_brbvs._present.catalogue import TEMPLATES
from sklearn_brbvs._report import Analysis
from sklearn_brbvs._report.findings import findings
from sklearn_brbvs.exceptions import SeparationWarning

PACKAGE = Path(sklearn_brbvs.__file__).parent
SEARCHES = {
    "startswith",
    "endswith",
    "split",
    "partition",
    "find",
    "match",
    "fullmatch",
    "search",
    "findall",
    "sub",
}
TEXTS = {kind.name: text for texts in TEMPLATES.values() for kind, text in texts.items()}
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


@pytest.mark.slow
def test_every_kind_is_found_somewhere_and_has_one_template():
    source = " ".join(ast.unparse(tree) for path, tree in TREES.items() if path.name != "catalogue.py")
    assert set(re.findall(r"Kind\.(\w+)", source)) >= set(TEXTS) == {kind.name for kind in Kind}
    assert sum(map(len, TEMPLATES.values())) == len(Kind)


def test_every_finding_brings_the_figures_of_its_template():
    """Many findings are rare, and a missing figure would turn their warning into a crash."""
    n_checked = 0
    for call in (node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Call)):
        given = {keyword.arg for keyword in call.keywords}
        if ast.unparse(call.func) == "Finding" and None not in given:
            for name in re.findall(r"Kind\.(\w+)", ast.unparse(call.args[0])):
                needed = {a or b for a, b in re.findall(r"\{(\w+)|\[!?(\w+)\?", TEXTS[name])}
                assert needed <= given | {"pair"}, name
                n_checked += 1
    assert n_checked > 50


def test_no_code_searches_a_message():
    """Only argparse's and matplotlib's own messages are read, since they come in no other form."""
    prose = re.compile(
        r"(message_of|published|worded|wording)\(.*|str\((error|warning)\)|message|verdict|heading|note"
    )
    for path, tree in TREES.items():
        if path.relative_to(PACKAGE).parts[0] not in (
            "_cli",
            "_report",
            "_present",
            "_estimators",
            "_messages.py",
        ):
            continue
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            if (path.name, function.name) in (("parser.py", "error"), ("figures.py", "_note")):
                continue
            for node in ast.walk(function):
                read = []
                if isinstance(node, ast.Compare):
                    read = [node.left, *node.comparators]
                elif isinstance(node, ast.Subscript):
                    read = [node.value]
                elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in SEARCHES:
                    read = [node.func.value, *node.args]
                assert not any(prose.fullmatch(ast.unparse(text)) for text in read), (
                    f"{path.name}:{node.lineno}"
                )


@pytest.mark.parametrize(("power", "fails"), [(0.4, True), (1.0, False)])
def test_the_report_knows_a_failed_check_whatever_its_words(monkeypatch, power, fails):
    rng = np.random.default_rng(1)
    X, times = pd.DataFrame({"arm": rng.integers(0, 2, 400)}), rng.exponential(size=400)
    y = BivariateSurv.from_events(np.where(X["arm"], times**power, times), np.ones(400))
    monkeypatch.setitem(wording._ENTRIES, Kind.EFFECTS_CHANGE, (None, "Yes. Reworded."))
    monkeypatch.setitem(wording._ENTRIES, Kind.EFFECTS_CONSTANT, (None, "No. Reworded."))
    model = CopulaSurvivalRegressor().fit(X, y)
    page = model.check(X, y)
    assert "Reworded" in str(page)
    assert ("Are the effects constant" in " ".join(findings(Analysis(model, X, y, check=page)))) == fails


@pytest.mark.parametrize(
    ("n_margins", "names", "term"),
    [(2, None, "'z in margin1'"), (2, ("left", "right"), "'z in left'"), (1, None, "'z'")],
)
def test_a_warning_calls_the_margins_as_the_user_does(n_margins, names, term):
    rng = np.random.default_rng(0)
    X, times = pd.DataFrame({"z": np.arange(200) % 2}), rng.exponential(size=(2, 200))
    y = BivariateSurv.from_events(
        *[times[0], (X["z"] == 0) & (times[0] < 2), times[1], np.ones(200)][: 2 * n_margins]
    )
    with pytest.warns(SeparationWarning, match=f"coefficients of {term} "):
        CopulaSurvivalRegressor("I", margin_names=names).fit(X, y)
