"""Telling a file that is just as volparam wrote it from one that was edited, or is someone else's.

Results and reports carry a checksum. Other formats have no room for one, so their digests go into a hidden
list in their folder.
"""

import hashlib
import json
import os
from contextlib import suppress
from enum import Enum
from pathlib import Path

from volparam import limits
from volparam.runtime.checksum import checksum_holds
from volparam.version import VERSION

LEDGER_NAME = ".volparam-written"
# The list is cut down to each name's last entry once it is this long.
_LEDGER_BYTES = 1 << 20
_RESULT_START, _REPORT_START = b'{"volparam": {', b'{\n  "version": "'


class Provenance(Enum):
    NOBODY = "there is no file, or an empty one"
    VOLPARAM = "it is just as volparam wrote it"
    EDITED = "it has changed since volparam wrote it, or has no checksum"
    USER = "volparam did not write it"


def _entry(name: str, digest: str) -> bytes:
    return f"{digest} {json.dumps(name)}".encode()


def _entries(folder: Path) -> list[bytes]:
    with suppress(OSError):
        return (folder / LEDGER_NAME).read_bytes().splitlines() if (folder / LEDGER_NAME).is_file() else []
    return []


def record(path: Path, data: bytes) -> None:
    """Note that volparam writes `data` to `path`. A note that is lost only makes it keep a file."""
    if path.suffix == ".json" and checksum_holds(data):
        return
    entry, entries = _entry(path.name, hashlib.sha256(data).hexdigest()), _entries(path.parent)
    flags = (
        os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
    )
    # Whole lines are appended, so commands that run side by side need no lock.
    if sum(map(len, entries)) > _LEDGER_BYTES:
        flags, entries = flags | os.O_TRUNC, [*{line[64:]: line for line in entries}.values(), entry]
    else:
        entries = [] if entry in entries else [entry]
    with (
        suppress(OSError),
        open(os.open(path.parent / LEDGER_NAME, flags, 0o666), "ab", buffering=0) as ledger,
    ):
        ledger.write(b"".join(line + b"\n" for line in entries))


def is_of_this_release(path: Path) -> bool:
    """Whether this is a result that bears the present version."""
    start = _RESULT_START + f'"version": "{VERSION}"'.encode()
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(start)) == start
    return False


def provenance_of(path: Path) -> Provenance:
    if os.path.islink(path):
        return Provenance.EDITED
    try:
        with path.open("rb") as file:
            start = file.read(len(_REPORT_START) + 100)
            file.seek(0)
            is_report = start.startswith(_REPORT_START) and (b'"input"' in start or b'"verdict"' in start)
            data = file.read() if is_report or start.startswith(_RESULT_START) else b""
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return Provenance.NOBODY
    except OSError:
        return Provenance.USER
    if not start:
        return Provenance.NOBODY
    if data:
        return Provenance.VOLPARAM if checksum_holds(data) else Provenance.EDITED
    entries = _entries(path.parent)
    if _entry(path.name, digest) in entries:
        return Provenance.VOLPARAM
    known = any(line[64:] == _entry(path.name, "") for line in entries)
    return Provenance.EDITED if known or _mentions_volparam(path, start) else Provenance.USER


def _mentions_volparam(path: Path, start: bytes) -> bool:
    """Whether this looks like a result or report that was saved again in another layout, or cut short."""
    if path.suffix != ".json":
        return False
    if _RESULT_START.startswith(start) or _REPORT_START.startswith(start):
        return True
    with suppress(OSError), path.open("rb") as file:
        data = file.read(limits.FILE_BYTES)
        return b'"geometry_digest"' in data or b'"input_digest"' in data
    return False
