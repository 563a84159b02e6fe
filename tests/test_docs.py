"""The examples in the manual, the README and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from shared_data import shared_file

import sklearn_brbvs

ROOT = Path(__file__).resolve().parents[1]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if examples(page)]
LONG = {
    "README",
    "areds",
    "checking",
    "choosing",
    "death",
    "figures",
    "first-analysis",
    "genetics",
    "scikit-learn",
}
CASES = [pytest.param(page, marks=pytest.mark.slow if page.stem in LONG else []) for page in PAGES]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("page", CASES, ids=lambda page: page.name)
def test_a_pages_examples(page, tmp_path):
    code = "\n".join(examples(page))
    if "fetch_areds(" in code:
        (tmp_path / "sklearn_brbvs").mkdir()
        shutil.copy(shared_file("data/AREDS.rda"), tmp_path / "sklearn_brbvs")
    exec(compile(code, page.name, "exec"), {"__name__": "example"})


@pytest.mark.slow
def test_docstring_examples():
    names = [found.name for found in pkgutil.walk_packages(sklearn_brbvs.__path__, "sklearn_brbvs.")]
    results = [
        doctest.testmod(importlib.import_module(name)) for name in names if not name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0
