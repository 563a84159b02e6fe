"""Released names, parameters and flags stay. New ones may come beside them."""

from functools import cache

import pytest
from released import commands, fixtures, interface, others

import sklearn_brbvs
from sklearn_brbvs import copulas

NAMES, INSTANCES, FLAGS = map(fixtures.read, ("names.json", "instances.json", "flags.json"))
instances = cache(interface.instances)


def assert_accepts_old_calls(recorded, found, where):
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(found)}
    for place, (name, kind, default) in enumerate(recorded):
        assert name in now, f"{where} has lost {name}"
        new_place, new_kind, new_default = now.pop(name)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), f"{where}: {name} has become {new_kind}"
        assert kind == "KEYWORD_ONLY" or new_place == place, f"{where}: {name} has moved"
        assert default in (None, new_default), f"{where}: the default of {name} has changed"
    for name, (_, kind, default) in now.items():
        assert default is not None or kind.startswith("VAR_"), f"{where}: the new {name} needs a default"


def assert_described_as_before(recorded, found):
    for part in ("bases", "members"):
        assert set(recorded.get(part, ())) - set(found.get(part, ())) == set(), f"{part} are gone"
    for name, signature in recorded["signatures"].items():
        assert_accepts_old_calls(signature, found["signatures"][name], name)
    for name, columns in recorded.get("columns", {}).items():
        assert [column for column in found["columns"][name] if column in columns] == columns


@pytest.mark.parametrize("name", NAMES)
def test_public_name(name):
    assert_described_as_before(NAMES[name], interface.describe(interface.public_names()[name]))


@pytest.mark.parametrize("name", INSTANCES)
def test_instance(name):
    assert_described_as_before(INSTANCES[name], interface.describe_instance(instances()[name]))


def test_the_package_lists_its_modules():
    assert {*interface.MODULES, "__version__"} <= set(dir(sklearn_brbvs))


def test_copula_codes():
    assert [code for code in copulas.available_copulas() if code in others.CODES[:23]] == others.CODES[:23]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    found = commands.flags()[command]
    for flag, recorded in FLAGS[command].items():
        assert flag in found, f"{flag} is gone"
        now = found.pop(flag)
        if now["choices"] is not None:
            assert recorded["choices"] and set(recorded["choices"]) <= set(now["choices"]), flag
        # A second --genotypes used to replace the first in silence.
        for part in ("nargs", "type") if flag == "--genotypes" else ("nargs", "type", "accumulates"):
            assert now[part] == recorded[part], f"{flag}: {part} has changed"
        assert now["required"] <= recorded["required"], f"{flag} has become required"
        assert recorded["default"] in (None, now["default"]), f"{flag}: the default has changed"
    assert not [flag for flag, now in found.items() if now["required"]]
