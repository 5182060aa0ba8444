"""Compressed files. The limit on size holds for what they unpack to."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from volparam import limits
from volparam.errors import InputError
from volparam.formats.names import STEP_SUFFIXES
from volparam.formats.text import cause_of
from volparam.runtime.wording import counted

_GZIP, _ZIP = b"\x1f\x8b", b"PK"


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        raise InputError(f"cannot be unpacked ({cause_of(error)}); export it again") from None


def _check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"unpacks to more than the limit of {limits.FILE_BYTES >> 20} MB; export the one solid alone"
        )


def check_archive(data: bytes) -> None:
    """Refuse a zip archive that is too large. No entry unpacks to more than its listed size."""
    with _unpacking():
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
    _check_size(size)


def unpacked_step(data: bytes) -> bytes:
    """The STEP file that `data` is, or that it holds by gzip or zip."""
    if data.startswith(_GZIP):
        with _unpacking():
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        _check_size(len(data))
    elif data.startswith(_ZIP):
        check_archive(data)
        archive = zipfile.ZipFile(io.BytesIO(data))
        # macOS adds a hidden twin of each file.
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        names = [name for name in names if name.lower().endswith((*STEP_SUFFIXES, ".p21"))] or names
        if len(names) != 1:
            raise InputError(f"is an archive of {counted(len(names), 'file')}; unpack it, and give one")
        with _unpacking():
            data = archive.read(names[0])
    return data
