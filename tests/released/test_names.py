"""The names, parameters and flags that the manual of commit 4828e4c showed all exist."""

import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

from sklearn_brbvs._cli import main

DOCUMENTED = json.loads((Path(__file__).parent / "fixtures" / "documented.json").read_text())


def test_names_and_their_parameters():
    """Those before a * could be given by position, so they keep their order."""
    for name, written in DOCUMENTED["names"].items():
        thing = resolve_name(f"sklearn_brbvs.{name}")
        positional, _, by_keyword = written.partition("*")
        if written:
            found = [parameter for parameter in inspect.signature(thing).parameters if parameter != "self"]
            assert found[: len(positional.split())] == positional.split(), name
            assert set(by_keyword.split()) <= set(found), name


@pytest.mark.parametrize("command", DOCUMENTED["flags"])
def test_flags(command, capsys):
    assert main([command, "--help"]) == 0
    assert set(DOCUMENTED["flags"][command].split()) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))
