"""Imports run down the layers of docs/architecture.md, and never up."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_brbvs

PACKAGE = Path(sklearn_brbvs.__file__).parent
LAYERS = [
    {"__main__", "__init__", "_cli", "_report", "plotting", "metrics", "model_selection"},
    {"_estimators", "_results", "_selection"},
    {"_parallel", "io", "datasets"},
    {"_inference"},
    {"_model"},
    {"_design"},
    {"copulas", "_data"},
    {"_checks", "_common", "_files", "_plain", "_threads", "exceptions"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
BARRED = {"_model": {"pandas", "sklearn"}}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted({path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")})
)
def test_imports(part):
    paths = [PACKAGE / part] if part.endswith(".py") else (PACKAGE / part).rglob("*.py")
    part = part.removesuffix(".py")
    for path in paths:
        for name in imports(path):
            pieces = name.split(".")
            assert not {pieces[0], ".".join(pieces[:2])} & BARRED.get(part, set()), (
                f"{path.name} imports {name}"
            )
            if pieces[0] == "sklearn_brbvs":
                assert DEPTH.get(pieces[1], len(LAYERS)) >= DEPTH[part], f"{path.name} imports {name}"
            if pieces[0] == "sklearn":
                # Despite its name, _safe_indexing is in scikit-learn's public reference.
                assert not any(piece.startswith("_") for piece in set(pieces) - {"_safe_indexing"}), (
                    f"{path.name} imports {name}"
                )
