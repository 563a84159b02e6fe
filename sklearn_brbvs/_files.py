"""Write a file so that a reader finds the old one or the new one, never a part."""

import os
import stat
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ._termination import unwinding_on_sigterm


def temporary_folder() -> str:
    """Where copies of the data go that other processes must be able to open."""
    return os.path.abspath(os.environ.get("JOBLIB_TEMP_FOLDER") or tempfile.gettempdir())


def write_atomically(path: Path, content: bytes | Iterable[bytes]) -> None:
    """A link is followed, and a file keeps its mode. What cannot be replaced, such as a pipe, is written into."""
    target, parts = Path(os.path.realpath(path)), [content] if isinstance(content, bytes) else content
    try:
        if is_stream(path):
            with open(path, "ab") as stream:
                stream.writelines(parts)
        elif not target.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
        elif target.is_file() and (target.stat().st_nlink > 1 or not os.access(target.parent, os.W_OK)):
            with open(target, "wb") as file:
                file.writelines(parts)
        else:
            with unwinding_on_sigterm():
                _replace(target, parts)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device, or a name for a stream that is open already."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def _replace(path: Path, parts: Iterable[bytes]) -> None:
    old = path.stat() if path.is_file() else None
    # A checkpoint knows its drafts by their names, and a name can be too long to add to.
    name = path.name if len(os.fsencode(path.name)) < 200 else ""
    draft = path.with_name(f".{name}.{uuid.uuid4().hex}.part")
    try:
        # A private file's content is never open to others, not even as a draft.
        _write_draft(draft, parts, 0o600 if old else 0o666)
        if old:
            # Only its owner may give a file away, and Windows has none.
            with suppress(OSError, AttributeError):
                os.chown(draft, old.st_uid, old.st_gid)
            os.chmod(draft, stat.S_IMODE(old.st_mode))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _write_draft(draft: Path, parts: Iterable[bytes], mode: int) -> None:
    """On most of Linux's file systems it has no name until it is whole, so that not even a kill leaves a part."""
    try:
        handle = os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, mode)  # type: ignore[attr-defined]
    except (OSError, AttributeError):
        return _write_named(draft, parts, mode)
    with open(handle, "r+b") as file:
        _fill(file, parts)
        try:  # without src_dir_fd, Python would link the entry in /proc, and not the file
            os.link(f"/proc/self/fd/{handle}", draft, src_dir_fd=handle)
        except OSError:
            file.seek(0)
            _write_named(draft, file, mode)


def _write_named(draft: Path, parts: Iterable[bytes], mode: int) -> None:
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        _fill(file, parts)


def _fill(file: BinaryIO, parts: Iterable[bytes]) -> None:
    file.writelines(parts)
    file.flush()
    os.fsync(file.fileno())
