"""The one place where input files are opened and decoded."""

import codecs
import re
from pathlib import Path

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats.names import is_mesh

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """The text, with plain line ends. Only names depend on a code page, so Latin-1 is a safe last resort."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"byte {error.start}: not valid {encoding}; the file may be truncated") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")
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
