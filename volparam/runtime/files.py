"""Atomic writing and locking, with failures put in the user's terms."""

import errno
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from volparam.errors import InputError, printable


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a refusal by the file system into an error that names `path`."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "make room for it" if is_full else "choose another output path"
        raise InputError(
            f"{printable(path)}: cannot be written ({error.strerror or error}); {remedy}"
        ) from None


@contextmanager
def scratch_file(name: str, data: bytes) -> Iterator[Path]:
    """A temporary file with this `data`, for a library that reads only from disk."""
    with ExitStack() as stack:
        try:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), name)
            path.write_bytes(data)
        except OSError as error:
            raise InputError(
                f"a temporary file could not be written ({error.strerror or error}); "
                "make room for it, or set TMPDIR to another folder"
            ) from None
        yield path


def _temporary(folder: Path) -> Path:
    return folder / f".volparam-{secrets.token_hex(6)}.tmp"


def ensure_folder(folder: Path) -> None:
    """Make the folder and try a write in it, so that no solve is wasted on a bad path."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        probe = _temporary(folder)
        probe.touch()
        probe.unlink()


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe, a device or an open file such as /dev/stdout, which is never replaced."""
    if path.is_symlink() and path.absolute().parts[1] in ("dev", "proc"):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def write_atomic(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever happens meanwhile."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with writing(path):
        if is_stream(path):
            path.write_bytes(data)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = _temporary(path.parent)
        try:
            with temporary.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def _lock(folder: Path, shared: bool) -> int:
    """A descriptor that holds the lock while it is open. Raises BlockingIOError if another has it."""
    if sys.platform == "win32":
        try:  # Windows deletes this file when its last handle closes, however the process ends
            name = f".volparam-{secrets.token_hex(6)}.tmp" if shared else ".volparam-lock"
            return os.open(folder / name, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            raise BlockingIOError from None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except OSError:
        pass  # a file system without locks is no reason to refuse the work
    return descriptor


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Keep other runs out of the folder. The system holds the lock, so a killed run leaves none."""
    ensure_folder(folder)
    with writing(folder):
        try:
            descriptor = _lock(folder, shared)
        except BlockingIOError:
            raise InputError(
                f"{printable(folder)}: another run is writing to this folder; wait for it, or choose another"
            ) from None
    try:
        yield
    finally:
        os.close(descriptor)
