"""A checksum that a JSON file carries of itself, which shows that nobody has edited it since."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress

CHECKSUM_KEY = "file_digest"
NO_CHECKSUM = "sha256:" + "0" * 64

_CHECKSUM = re.compile(f'"{CHECKSUM_KEY}": "(sha256:[0-9a-f]{{64}})"'.encode())


def digest_of(blobs: Sequence[bytes | memoryview]) -> str:
    digest = hashlib.sha256()
    for blob in blobs:
        digest.update(blob)
    return "sha256:" + digest.hexdigest()


def _digest(data: bytes, found: re.Match[bytes]) -> bytes:
    view = memoryview(data)  # a file may hold hundreds of megabytes
    return digest_of([view[: found.start(1)], NO_CHECKSUM.encode(), view[found.end(1) :]]).encode()


def with_checksum(text: str) -> str:
    """JSON text whose CHECKSUM_KEY entry now holds the digest of the text with NO_CHECKSUM in that place."""
    data = text.encode()
    found = _CHECKSUM.search(data)
    if found is None:
        raise ValueError("the text has no entry for a checksum")
    return text.replace(found[0].decode(), found[0].replace(found[1], _digest(data, found)).decode(), 1)


def is_unedited(data: bytes) -> bool:
    """Whether a result says what it did when it was written, though its white space may differ."""
    if checksum_holds(data):
        return True
    with suppress(ValueError, RecursionError):
        return checksum_holds(json.dumps(json.loads(data)).encode() + b"\n")
    return False


def checksum_holds(data: bytes) -> bool:
    """Whether the file has a checksum, and is as it was written."""
    found = _CHECKSUM.search(data)
    return found is not None and found[1] == _digest(data, found)
