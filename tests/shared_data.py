"""Access to ../shared, which holds data the project may not copy and R's answers."""

import json
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        reason = f"../shared/{name} is absent"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def reference(name):
    """The cases of one file of ../shared/reference, by id."""
    lines = shared_file(f"reference/{name}.jsonl").read_text().splitlines()
    return {case["id"]: case for case in map(json.loads, lines)}
