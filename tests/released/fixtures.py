"""The recorded files. They stand for what users have, so none is ever written twice."""

import gzip
import json
from pathlib import Path

FOLDER = Path(__file__).absolute().parent / "fixtures"


def names(folder):
    return sorted(path.name for path in (FOLDER / folder).iterdir())


def read_bytes(name):
    content = (FOLDER / name).read_bytes()
    return gzip.decompress(content) if name.endswith(".gz") else content


def read(name):
    return json.loads(read_bytes(name))


def result(case):
    return read(f"results/{case}.json.gz")


def write_new(name, make):
    """Write the bytes, or else the JSON, that `make()` gives, unless the file exists."""
    path = FOLDER / name
    if path.exists():
        print(f"Refused to overwrite {name}")
        return
    content = make()
    if not isinstance(content, bytes):
        content = (json.dumps(content, indent=None if name.endswith(".gz") else 1) + "\n").encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)
    print(f"Wrote {name}")
