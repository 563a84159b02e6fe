"""What a report records so that its run can be repeated."""

import hashlib
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .._files import is_stream
from .flags import Options


def command_line(words: Sequence[str], options: Options, seed: int | None) -> str:
    """As it was typed, quoted for this system's shell, and with the seed if one was drawn."""
    drawn = ["--seed", str(seed)] if seed is not None and "random_state" not in options else []
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["brbvs", *words, *drawn])


def fingerprints(options: Options) -> dict[str, str]:
    """The data file's SHA-256, by its name. A pipe has none, since it can be read only once."""
    if "file" not in options or is_stream(path := Path(options["file"]).expanduser()):
        return {}
    with open(path, "rb") as file:
        return {path.name: hashlib.file_digest(file, "sha256").hexdigest()}
