"""The examples in the manual, the README and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shutil
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from shared_data import shared_file

import sklearn_brbvs

ROOT = Path(__file__).resolve().parents[1]

EXAMPLES = runpy.run_path(str(ROOT / "docs" / "examples.py"))
QUICK = {"README", "copulas", "data", "formulas", "from-r", "scale"}
CASES = [
    pytest.param(page, marks=[] if page.stem in QUICK else pytest.mark.slow) for page in EXAMPLES["pages"]()
]


def numbers(text):
    """Each with the value of its last digit. Libraries differ in how they lay tables out, and name their types."""
    found = map(Decimal, re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text))
    return [(float(number), 10.0 ** number.as_tuple().exponent) for number in found]


def answers(text):
    """The features that are named, and the verdicts. Features whose evidence is nearly equal may change places."""
    return sorted(re.findall(r"\b(?:x\d+|rs\d+|True|False|inf)\b|\w+\?", text))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path))
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("page", CASES, ids=lambda page: page.name)
def test_a_pages_examples(page, tmp_path):
    if "fetch_areds(" in page.read_text(encoding="utf-8"):
        (tmp_path / "sklearn_brbvs").mkdir()
        shutil.copy(shared_file("data/AREDS.rda"), tmp_path / "sklearn_brbvs")
    if "from sksurv" in page.read_text(encoding="utf-8"):
        pytest.importorskip("sksurv")
    for example, printed in EXAMPLES["run"](page):
        if example["output"] is not None:
            shown, found = numbers(example["output"]), numbers(printed)
            same = len(shown) == len(found) and all(
                abs(a - b) <= 0.02 * abs(a) + 1.5 * digit * (digit < 1) + 1e-5
                for (a, digit), (b, _) in zip(shown, found, strict=True)
            )
            same &= answers(example["output"]) == answers(printed)
            assert same, f"Run python docs/examples.py {page.name}, which now prints:\n{printed}"


def linked_files(page):
    targets = re.findall(r"\]\((?!\w+://)([^)#\s]+)", page.read_text(encoding="utf-8"))
    return {(page.parent / target).resolve() for target in targets}


def test_links_lead_to_files_and_every_page_and_image_has_one():
    """Sphinx checks the anchors, but does not read the README."""
    readme, pages = ROOT / "README.md", set((ROOT / "docs").glob("*.md"))
    linked = set().union(*map(linked_files, [readme, *pages, *(ROOT / "benchmarks").glob("*.md")]))
    assert not {path for path in linked if not path.exists()}
    assert not set((ROOT / "docs" / "images").iterdir()) - linked
    assert {page.name for page in pages - linked_files(readme)} == {"api.md", "index.md"}


@pytest.mark.slow
def test_docstring_examples():
    names = [found.name for found in pkgutil.walk_packages(sklearn_brbvs.__path__, "sklearn_brbvs.")]
    results = [
        doctest.testmod(importlib.import_module(name)) for name in names if not name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0
