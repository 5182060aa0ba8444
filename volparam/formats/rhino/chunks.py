"""Counting a file's objects from its outline, since rhino3dm drops one that is damaged without a word.

After its header the file is a row of chunks: a code of four bytes, a length, and that much content.
"""

from collections.abc import Iterator

START = b"3D Geometry File Format"
_HEADER_BYTES = 32
_OBJECT_TABLE, _OBJECT_RECORD = 0x10000013, 0x20008070
# A chunk with this bit in its code has no content, and holds a value in place of the length.
_SHORT = 0x80000000
# From this version on, a length takes eight bytes and not four.
_WIDE_VERSION = 50


def _chunks(data: memoryview, length_bytes: int) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 4 + length_bytes:
        code = int.from_bytes(data[:4], "little")
        length = 0 if code & _SHORT else int.from_bytes(data[4 : 4 + length_bytes], "little")
        data = data[4 + length_bytes :]
        yield code, data[:length]
        data = data[length:]


def count_objects(data: bytes) -> int:
    version = data[len(START) : _HEADER_BYTES].strip()
    length_bytes = 8 if version.isdigit() and int(version) >= _WIDE_VERSION else 4
    top = _chunks(memoryview(data)[_HEADER_BYTES:], length_bytes)
    tables = (content for code, content in top if code == _OBJECT_TABLE)
    return sum(code == _OBJECT_RECORD for table in tables for code, _ in _chunks(table, length_bytes))
