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
QUICK = {"copulas", "data", "formulas", "from-r", "scale"}
CASES = [
    pytest.param(page, marks=[] if page.stem in QUICK else pytest.mark.slow) for page in EXAMPLES["pages"]()
]


def numbers(text):
    """Each with the value of its last digit. Libraries differ in how they lay tables out, and name their types."""
    found = map(Decimal, re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text))
    return [(float(number), 10.0 ** number.as_tuple().exponent) for number in found]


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
            assert same, f"Run python docs/examples.py {page.name}, which now prints:\n{printed}"


@pytest.mark.slow
def test_docstring_examples():
    names = [found.name for found in pkgutil.walk_packages(sklearn_brbvs.__path__, "sklearn_brbvs.")]
    results = [
        doctest.testmod(importlib.import_module(name)) for name in names if not name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0
