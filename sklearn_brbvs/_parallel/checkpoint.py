"""A folder of finished tasks, from which a killed run resumes.

In version 1, `checkpoint.json` has the `format`, the `version`, the release that it was `written_by`, the subsamples'
`seed`, and an `identity`: the settings that the results depend on, with SHA-256 digests of X, y and `adjust`.

Each task is a NumPy archive `STAGE-KEY.npz`. STAGE is `scanning`, `ranking`, `round-1` and so on. KEY starts a digest
of all that the task depends on, so one task's file is never taken for another's. An archive holds these arrays.

- Ranking and rounds: the `numbers` of the usable subsamples, and their `leaders` (-1 for none) and `scores`, by
  effect, subsample and rank. Ranking adds `failed`, `separated` and `n_refits`, and a round the statistics of its
  `picks`.
- Scanning: those of `ScanPlan.untested`.
- All: `_seconds`, for the forecast, and `_sha256`, a digest of the file's name and the other arrays.
"""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._common import Array, listing, warn
from .._files import write_atomically
from .._messages import Message, private, value_error
from .._plain import to_plain
from ..exceptions import BRBVSWarning
from .workers import Finished, Task

_FORMAT, _VERSION = "sklearn-brbvs checkpoint", 1
_MANIFEST = "checkpoint.json"
_DRAFT = re.compile(r"\.(checkpoint\.json|.+-[0-9a-f]{24}\.npz)\.[0-9a-f]{32}\.part")
_AFRESH = Message(" Give <checkpoint> a new or empty folder to start afresh.")


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    identity: dict[str, Any]
    seed: int
    revision: Any = None  # of the method. Tasks that were stored under another are done again

    @classmethod
    def open(cls, directory: Any, identity: dict[str, Any], seed: int, seed_given: bool) -> "Checkpoint":
        """Create the checkpoint, or check that it is this run's. Its seed stands unless one was given."""
        if not isinstance(directory, str | os.PathLike) or not os.fspath(directory):
            raise value_error("<checkpoint> must be the path of a folder, but it is {!r}.", directory)
        folder, identity = Path(directory).expanduser().absolute(), json.loads(_text(identity))
        try:
            if (folder / _MANIFEST).exists():
                seed = _stored_seed(folder, identity, seed if seed_given else None)
            else:
                _create(folder, identity, seed)
            for path in folder.iterdir():
                if _DRAFT.fullmatch(path.name):  # left by a run that was killed as it wrote
                    path.unlink(missing_ok=True)
        except OSError as error:
            raise ValueError(f"Cannot use {folder} as a checkpoint folder: {error}." + _AFRESH) from error
        return cls(folder, identity, seed)

    def name(self, label: str, given: Any, task: Task) -> str:
        """A task's file, named by all that its results depend on."""
        key = _text(
            [self.identity, self.seed, label, given, task, *([self.revision] if self.revision else [])]
        )
        stage = re.sub("[^a-z0-9]+", "-", label.lower())
        return f"{stage}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"

    def store(self, name: str, finished: Finished) -> None:
        arrays: dict[str, Any] = finished.results | {"_seconds": np.array(finished.seconds)}
        content = io.BytesIO()
        np.savez(content, **arrays, _sha256=_seal(name, arrays))
        write_atomically(self.folder / name, content.getvalue())

    def load(self, names: list[str]) -> Iterator[tuple[int, Finished]]:
        """The tasks that are stored and sound, with their places in `names`."""
        damaged = []
        for number, name in enumerate(names):
            if finished := self._read(name):
                yield number, finished
            elif (self.folder / name).exists():
                damaged.append(name)
        if damaged:
            place, files = private(f" in {self.folder}"), listing(damaged, 3)
            message = Message(
                "The checkpoint{} has damaged files, whose work is done again: {}.", place, files
            )
            warn(message, BRBVSWarning)

    def _read(self, name: str) -> Finished | None:
        try:
            with open(self.folder / name, "rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            if not np.array_equal(arrays.pop("_sha256"), _seal(name, arrays)):
                return None
            seconds = float(arrays.pop("_seconds"))
        except Exception:  # zipfile and NumPy fail on damage in a dozen ways
            return None
        return Finished(arrays, seconds)


def digest(values: Array) -> str:
    """For an identity, which holds no data."""
    return hashlib.sha256(values.tobytes()).hexdigest()


def _seal(name: str, arrays: dict[str, Array]) -> Array:
    seal = hashlib.sha256(name.encode())
    for key, array in sorted(arrays.items()):
        seal.update(_text([key, array.dtype.str, array.shape]).encode() + array.tobytes())
    return np.frombuffer(seal.digest(), dtype=np.uint8)


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=_recordable)


def _recordable(value: Any) -> Any:
    if isinstance(value, range | slice):
        return {type(value).__name__: [value.start, value.stop, value.step]}
    return to_plain(value)


def _create(folder: Path, identity: dict[str, Any], seed: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if others := sorted(path.name for path in folder.iterdir() if not path.name.startswith(".")):
        raise ValueError(
            f"{folder} is not a checkpoint: it holds {listing(others, 3)}, and no {_MANIFEST}." + _AFRESH
        )
    manifest = {"format": _FORMAT, "version": _VERSION, "written_by": __version__}
    manifest |= {"seed": int(seed), "identity": identity}
    write_atomically(folder / _MANIFEST, json.dumps(manifest, indent=2).encode() + b"\n")


def _stored_seed(folder: Path, identity: dict[str, Any], seed: int | None) -> int:
    manifest = _read_manifest(folder / _MANIFEST)
    then, now = manifest["identity"], identity
    if seed is not None:
        then, now = then | {"random_state": manifest["seed"]}, now | {"random_state": seed}
    if differing := [key for key in now | then if then.get(key) != now.get(key)]:
        changes = Message(", ").join(_change(key, then.get(key), now.get(key)) for key in differing)
        raise ValueError(
            f"The checkpoint in {folder} belongs to a run with other data or settings. This run differs in "
            + changes
            + ". Go back to those of the checkpoint, or give this run a folder of its own."
        )
    if manifest["written_by"] != __version__:
        warn(
            Message("The checkpoint{} was begun by ", private(f" in {folder}"))
            + f"sklearn-brbvs {manifest['written_by']}, and this is "
            f"{__version__}. The result may differ from that of either version alone.",
            BRBVSWarning,
        )
    return manifest["seed"]


def _change(key: str, then: Any, now: Any) -> str:
    is_digest = isinstance(then, str) and re.fullmatch("[0-9a-f]{64}", then)
    is_flag = isinstance(then, bool) or isinstance(now, bool)
    return Message("<{}>", key) + ("" if is_digest or is_flag else f" ({then!r} there, {now!r} here)")


def _read_manifest(path: Path) -> dict[str, Any]:
    unusable = ValueError(f"{path} is damaged, or is not a checkpoint of sklearn-brbvs." + _AFRESH)
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise unusable from error
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise unusable
    if isinstance(version := manifest.get("version"), int) and version > _VERSION:
        raise ValueError(
            f"The checkpoint in {path.parent} has format version {version}, and this sklearn-brbvs reads up "
            f"to {_VERSION}. Upgrade it to resume." + _AFRESH
        )
    fields = {"version": int, "written_by": str, "seed": int, "identity": dict}
    if not all(isinstance(manifest.get(field), kind) for field, kind in fields.items()):
        raise unusable
    return manifest
