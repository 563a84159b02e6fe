"""What `save` writes: one JSON document of plain data, with a format, a version and a checksum."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._files import write_atomically

# For each kind of file: its newest version, and what reads it. An older version only lacks keys.
_KINDS = {"model": (4, "CopulaSurvivalRegressor.load"), "selector": (4, "the load of its selector's class")}
_GLANCE = 1 << 16
# Another program may have put the keys in another order.
_OPENING = re.compile(r'\s*\{\s*("format"\s*:\s*"sklearn-brbvs |"(version|sha256|model|selector)")')


def write(path: str | os.PathLike[str], kind: str, content: Any) -> None:
    content = json.loads(json.dumps(content, default=_as_list))
    head = {"format": f"sklearn-brbvs {kind}", "version": _KINDS[kind][0], "sha256": _checksum(content)}
    write_atomically(Path(path), json.dumps(head | {kind: content}).encode())


def _as_list(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    raise ValueError(f"The model cannot be saved: its setting {value!r} is not plain data.")


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _document(path: str | os.PathLike[str]) -> Any:
    """The file as JSON, or None for a large file whose start shows that `write` did not make it."""
    with open(path, "rb") as file:
        start = file.read(_GLANCE)
        if len(start) == _GLANCE and not _OPENING.match(start.decode(json.detect_encoding(start), "ignore")):
            return None
        return json.loads(start + file.read())


def read(path: str | os.PathLike[str], kind: str, owner: str) -> Any:
    """The file's content, once its format, version and checksum are found to be right."""
    name, newest = os.fspath(path), _KINDS[kind][0]
    try:
        document = _document(path)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged, or is not a saved model: it cannot be read as JSON.") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"sklearn-brbvs {kind}":
        hints = [
            f" It is a {k}: use {load}." for k, (_, load) in _KINDS.items() if found == f"sklearn-brbvs {k}"
        ]
        raise ValueError(f"{name} is not a {kind} saved by {owner}.save.{''.join(hints)}")
    version, content = document.get("version"), document.get(kind)
    if isinstance(version, int) and version > newest:
        raise ValueError(
            f"{name} has format version {version}, newer than this release reads ({newest}). Upgrade sklearn-brbvs."
        )
    if version not in range(1, newest + 1) or document.get("sha256") != _checksum(content):
        raise ValueError(
            f"{name} is damaged: it has changed since it was saved. Restore it, or fit the model again."
        )
    return content


@contextmanager
def restoring(path: str | os.PathLike[str]) -> Iterator[None]:
    """Any failure to make sense of the content means that the file is damaged."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(path)} is damaged: {error!r}. Restore it, or fit the model again."
        ) from error


def tagged(value: Any) -> Any:
    """JSON has no tuples, and only text for keys. So they become ``{"tuple": items}`` and ``{"pairs": pairs}``."""
    if isinstance(value, list | tuple):
        items = list(map(tagged, value))
        return {"tuple": items} if isinstance(value, tuple) else items
    if not isinstance(value, Mapping):
        return value
    if all(isinstance(key, str) and key not in ("tuple", "pairs") for key in value):
        return {key: tagged(item) for key, item in value.items()}
    return {"pairs": [tagged(list(pair)) for pair in value.items()]}


def untagged(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(untagged, value))
    if not isinstance(value, dict):
        return value
    found = {key: untagged(item) for key, item in value.items()}
    return tuple(found["tuple"]) if "tuple" in found else dict(found.get("pairs", found))
