"""Atomic writing, with failures put in the user's terms."""

import itertools
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from volparam.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a refusal by the file system into an error that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); choose another output path"
        ) from None


def _temporary(folder: Path) -> Path:
    return folder / f".volparam-{secrets.token_hex(6)}.tmp"


def ensure_folder(folder: Path) -> None:
    """Make the folder and try a write in it, so that no solve is wasted on a bad path."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        probe = _temporary(folder)
        probe.touch()
        probe.unlink()


def write_atomic(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever happens meanwhile."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with writing(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            path.write_bytes(data)  # a pipe or device must not be replaced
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


def refuse_overwriting(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    for source, target in itertools.product(inputs, outputs):
        if os.path.exists(source) and os.path.exists(target) and source.samefile(target):
            raise InputError(f"{source}: is the input and would be overwritten; choose another output path")
