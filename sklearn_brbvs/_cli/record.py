"""What a report records so that its run can be repeated."""

import hashlib
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .._files import is_stream
from .flags import PATH_KEYS, Options


def command_line(words: Sequence[str], options: Options, seed: int | None) -> str:
    """As it was typed but for the folders, quoted for this system's shell, and with the seed if one was drawn."""
    drawn = ["--seed", str(seed)] if seed is not None and "random_state" not in options else []
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    paths = {path for key in PATH_KEYS for path in _listed(options.get(key, []))}

    def short(word: str) -> str:
        flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
        return flag + sign + Path(value).name if value in paths else word

    return join(["brbvs", *map(short, words), *drawn])


def without_folders(settings: Options) -> Options:
    """A full path may name a person or a project."""
    return settings | {key: Path(settings[key]).name for key in PATH_KEYS if settings.get(key)}


def _listed(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


def fingerprints(options: Options) -> dict[str, str]:
    """The data file's SHA-256, by its name. A pipe has none, since it can be read only once."""
    if "file" not in options or is_stream(path := Path(options["file"]).expanduser()):
        return {}
    with open(path, "rb") as file:
        return {path.name: hashlib.file_digest(file, "sha256").hexdigest()}
