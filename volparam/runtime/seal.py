"""A digest that a JSON file carries of itself, which shows that nobody has edited it since."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress

SEAL_KEY = "file_digest"
UNSEALED = "sha256:" + "0" * 64

_SEAL = re.compile(f'"{SEAL_KEY}": "(sha256:[0-9a-f]{{64}})"'.encode())


def digest_of(blobs: Sequence[bytes]) -> str:
    return "sha256:" + hashlib.sha256(b"".join(blobs)).hexdigest()


def _digest(data: bytes, found: re.Match[bytes]) -> bytes:
    return digest_of([data[: found.start(1)], UNSEALED.encode(), data[found.end(1) :]]).encode()


def sealed(text: str) -> str:
    """JSON text whose SEAL_KEY entry now holds the digest of the text as it is with that entry UNSEALED."""
    data = text.encode()
    found = _SEAL.search(data)
    if found is None:
        raise ValueError("the text has no entry for a seal")
    return (data[: found.start(1)] + _digest(data, found) + data[found.end(1) :]).decode()


def is_unedited(data: bytes) -> bool:
    """Whether a sealed result says what it did when it was written, though its white space may differ."""
    if seal_holds(data):
        return True
    with suppress(ValueError, RecursionError):
        return bool(seal_holds(json.dumps(json.loads(data)).encode() + b"\n"))
    return False


def seal_holds(data: bytes) -> bool | None:
    """Whether the file is as it was sealed, or None if it has no seal."""
    found = _SEAL.search(data)
    return None if found is None else found[1] == _digest(data, found)
