"""A library that is older than its extra allows is refused by name."""

import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from sklearn_brbvs._data import extras
from sklearn_brbvs.io import read_genotypes

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


@pytest.fixture
def install(monkeypatch):
    """Pretends that a version is installed, beside this checkout, whose own metadata may be out of date."""
    declared = [
        f'{need}; extra == "{extra}"'
        for extra, needs in PROJECT["optional-dependencies"].items()
        for need in needs
    ]
    monkeypatch.setattr(metadata, "requires", {PROJECT["name"]: declared}.get)
    monkeypatch.setattr(extras, "_refuse_old", extras._refuse_old.__wrapped__)
    return lambda version: monkeypatch.setattr(metadata, "version", lambda name: version)


@pytest.mark.parametrize(
    ("endings", "version", "message"),
    [
        ("bgen sample", "1.9.9", r"^Reading these data needs bgen 1\.10 or later, but 1\.9\.9 is installed"),
        (
            "pgen pvar psam",
            "0.91.0",
            r"^Reading .* but 0\.91\.0 is installed. Run: pip install --upgrade pgenlib",
        ),
    ],
)
def test_the_library_is_blamed_and_not_the_file(tmp_path, install, endings, version, message):
    for ending in endings.split():
        (tmp_path / f"a.{ending}").touch()
    install(version)
    with pytest.raises(ImportError, match=message):
        read_genotypes(tmp_path / f"a.{endings.split()[0]}", bgen_ref="first" if "bgen" in endings else None)


@pytest.mark.parametrize("version", ["1.10", "1.10.0", "1.10.3.post1", "1.11.0rc1", "2"])
def test_the_floor_and_later_versions_pass(install, version):
    bgen = pytest.importorskip("bgen")
    install(version)
    assert extras.optional_package("bgen", "bgen") is bgen
