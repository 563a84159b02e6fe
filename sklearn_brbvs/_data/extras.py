"""Packages that only some file formats need."""

from importlib import import_module
from typing import Any


def optional_package(name: str, extra: str) -> Any:
    try:
        return import_module(name.replace("-", "_"))
    except ImportError as error:
        raise ImportError(
            f"Reading these data needs the package {name}, which comes with the `{extra}` extra of "
            f"sklearn-brbvs. Run: pip install {name}"
        ) from error
