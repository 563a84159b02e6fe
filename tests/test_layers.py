"""Imports run down the layers of docs/architecture.md and in no circle, and a layer's private state is its own."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_brbvs

PACKAGE = Path(sklearn_brbvs.__file__).parent
LAYERS = [
    {"__main__"},
    {"_cli"},
    {"_report"},
    {"plotting"},
    {"metrics", "model_selection", "nonparametric"},
    {"_estimators"},
    {"_scan", "_storage"},
    {"_present"},
    {"_diagnostics"},
    {"_search"},
    {"_parallel", "_inference", "datasets"},
    {"_shrinkage"},
    {"_model", "io"},
    {"_design", "_genetics", "copulas"},
    {"_data"},
    {"_checks", "_plain", "_rounding", "_threads", "_files"},
    {"_common", "_termination", "exceptions"},
    {"_messages"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
BARRED = {
    "_model": {"pandas", "sklearn"},
    "_inference": {"pandas"},
    "_shrinkage": {"pandas", "sklearn"},
    "_search": {"sklearn"},
}
# Despite their underscores, these are public in scikit-learn and in the standard library.
PUBLIC = {"_safe_indexing", "_replace", "_asdict", "_fields", "_getframe"}


def dotted(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


PATHS = {dotted(path): path for path in PACKAGE.rglob("*.py")}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items()}
PARTS = sorted({module.split(".")[1] for module in PATHS if "." in module})


def modules_of(part):
    return [module for module in TREES if module.split(".")[1:2] == [part]]


def imports(module):
    """Dotted names, those that functions import late included."""
    package = module if PATHS[module].name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def home(name):
    """The package's module that a dotted name is, or comes from."""
    if name.removeprefix("sklearn_brbvs.") in sklearn_brbvs.__all__:
        return getattr(sklearn_brbvs, name.rpartition(".")[2]).__module__
    return next((module for module in (name, name.rpartition(".")[0]) if module in TREES), None)


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in PUBLIC


@pytest.mark.parametrize("part", PARTS)
def test_imports_run_down(part):
    for module in modules_of(part):
        for name in imports(module):
            library, *pieces = name.split(".")
            assert library not in BARRED.get(part, ()), f"{module} imports {name}"
            assert library != "sklearn" or not any(map(is_private, pieces)), f"{module} imports {name}"
            if (source := home(name)) not in (None, "sklearn_brbvs"):
                other = source.split(".")[1]
                assert other == part or DEPTH[other] > DEPTH[part], f"{module} imports {name}"
                assert other == part or name == source or not is_private(pieces[-1]), (
                    f"{module} imports {name}"
                )


def test_no_import_circles():
    graph = {module: set(map(home, imports(module))) - {None, "sklearn_brbvs"} for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)  # raises on a circle


@cache
def defined(part):
    """The names of the attributes and methods that a part's code sets."""
    names = set()
    for node in (node for module in modules_of(part) for node in ast.walk(TREES[module])):
        if isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.FunctionDef):
            names.add(node.name)
    return names


@pytest.mark.parametrize("part", PARTS)
def test_no_part_reads_the_private_state_of_another(part):
    elsewhere = {name for other in PARTS if other != part for name in defined(other)} - defined(part)
    for module in modules_of(part):
        for node in ast.walk(TREES[module]):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                name = node.attr
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                name = str(getattr(node.args[1], "value", ""))
            else:
                continue
            assert not (is_private(name) and name in elsewhere), f"{module}:{node.lineno} reads {name}"
