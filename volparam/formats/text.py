"""The one place where input files are opened and decoded."""

import codecs
import io
import json
import re
from pathlib import Path
from typing import Any

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats.names import is_mesh


def _rest_as_latin_1(error: Any) -> tuple[str, int]:
    """Only names depend on a code page, so any will do for a file that is not Unicode."""
    return error.object[error.start :].decode("latin-1"), len(error.object)


codecs.register_error("rest_as_latin_1", _rest_as_latin_1)


def read_bytes(path: Path) -> bytes:
    most = limits.MESH_BYTES if is_mesh(path) else limits.FILE_BYTES
    too_large = InputError(f"is larger than the limit of {most >> 20} MB; export the one solid alone")
    try:
        if path.is_dir():
            raise InputError("is a folder; name the files in it, or use `volparam batch`")
        if path.stat().st_size > most:
            raise too_large
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error}); check the path") from None
    if len(data) > most:  # a pipe has no size to ask for
        raise too_large
    return data


def decode(data: bytes, most_lines: int | None = None) -> str:
    """The text, with plain line ends and without any padding at its end."""
    text = (
        io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), "rest_as_latin_1")
        .read()
        .rstrip("\0\x1a")
    )
    limits.check_count(text.count("\n"), most_lines or limits.LINES, "lines")
    if not text or text.isspace():
        raise InputError("is empty; export the model again")
    return text


def quoted(value: object) -> str:
    """Text from a file, made short and free of control characters for a message."""
    shown = repr(value)
    return shown if len(shown) <= 40 else shown[:37] + "..."


def cause_of(error: Exception) -> str:
    """What a library says of a file, likewise."""
    return printable(error)[:80] or type(error).__name__


def words_of(text: str) -> list[str]:
    """The text split at white space, unless that would make too many words."""
    words = text.split(None, limits.NUMBERS)
    limits.check_count(len(words), limits.NUMBERS, "numbers")
    return words


def without_comments(text: str) -> str:
    """The text with each line cut off at its first #."""
    return re.sub("#.*", "", text)
