"""Packages that only some file formats need."""

import re
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from typing import Any


def optional_package(name: str, extra: str) -> Any:
    _refuse_old(name)
    try:
        return import_module(name.replace("-", "_"))
    except ImportError as error:
        raise ImportError(
            f"Reading these data needs the package {name}, which comes with the `{extra}` extra of "
            f"sklearn-brbvs. Run: pip install {name}"
        ) from error


@cache
def _refuse_old(name: str) -> None:
    """pip heeds an extra's floor only if the extra is asked for, and some old versions give wrong data."""
    with suppress(metadata.PackageNotFoundError):
        installed, declared = metadata.version(name), "\n".join(metadata.requires("sklearn-brbvs") or ())
        for floor in re.findall(rf"^{name}>=([\d.]+)", declared, re.MULTILINE):
            if _numbers(installed) < _numbers(floor):
                raise ImportError(
                    f"Reading these data needs {name} {floor} or later, but {installed} is installed. "
                    f"Run: pip install --upgrade {name}"
                )


def _numbers(version: str) -> list[int]:
    return [*map(int, re.findall(r"\d+", version)), 0, 0][:3]
