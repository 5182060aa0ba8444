"""What rhino3dm does not tell: whether it dropped a damaged object, a B-rep's trims, and its faces' colours.

After its header the file is a row of chunks: a code of four bytes, a length, and that much content.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volparam.spline.arrays import Array

START = b"3D Geometry File Format"
_HEADER_BYTES = 32
_OBJECT_TABLE, _OBJECT_RECORD = 0x10000013, 0x20008070
# A chunk with this bit in its code has no content, and holds a value in place of the length.
_SHORT = 0x80000000
# From this version on, a length takes eight bytes and not four.
_WIDE_VERSION = 50
_CLASS, _CLASS_DATA = 0x00027FFA, 0x0002FFFC
# A trim is a stretch of one of the B-rep's `traces`, which it may run `backward`.
_TRIM = np.dtype(
    {
        "names": ["trace", "stretch", "edge", "against", "backward"],
        "formats": ["<i4", ("<f8", 2), "<i4", "<i4", "u1"],
        "offsets": [4, 8, 24, 36, 84],
        "itemsize": 132,
    }
)
# The numbers that end a loop, and a face.
AFTER_A_LOOP, AFTER_A_FACE = 2, 3
# The version of the faces' array, and of the file, from which faces can have colours.
_WITH_COLOURS, COLOURS_VERSION = 0x12, 70


def _chunks(data: memoryview, length_bytes: int) -> Iterator[tuple[int, memoryview]]:
    while len(data) >= 4 + length_bytes:
        code = int.from_bytes(data[:4], "little")
        length = 0 if code & _SHORT else int.from_bytes(data[4 : 4 + length_bytes], "little")
        data = data[4 + length_bytes :]
        yield code, data[:length]
        data = data[length:]


def object_records(data: bytes) -> list[memoryview]:
    length_bytes = 8 if version_of(data) >= _WIDE_VERSION else 4
    top = _chunks(memoryview(data)[_HEADER_BYTES:], length_bytes)
    tables = (content for code, content in top if code == _OBJECT_TABLE)
    return [
        record for table in tables for code, record in _chunks(table, length_bytes) if code == _OBJECT_RECORD
    ]


def version_of(data: bytes) -> int:
    version = data[len(START) : _HEADER_BYTES].strip()
    return int(version) if version.isdigit() else 0


def _first(data: memoryview, wanted: int) -> memoryview:
    return next((content for code, content in _chunks(data, 8) if code == wanted), data[:0])


class BrepArrays(NamedTuple):
    """The first arrays of a B-rep, each a byte for its version, a count of four bytes, and its items."""

    traces: memoryview
    curves: memoryview
    surfaces: memoryview
    vertices: memoryview
    edges: memoryview
    trims: memoryview
    loops: memoryview
    faces: memoryview

    @classmethod
    def of(cls, record: memoryview) -> "BrepArrays":
        """From a `record` of version 5 or later. Raises TypeError if it lacks some."""
        content = _first(_first(record, _CLASS), _CLASS_DATA)[1:]
        return cls(*(array for _, array in itertools.islice(_chunks(content, 8), len(cls._fields))))


def _count(array: memoryview) -> int:
    return int.from_bytes(array[1:5], "little")


def objects_in(array: memoryview) -> list[bytes]:
    """The records of an array of curves. Each follows a flag that says whether it is there at all."""
    found, rest = [], array[5:]
    for _ in range(min(_count(array), len(array))):
        is_there, rest = any(rest[:4]), rest[4:]
        size = 12 + int.from_bytes(rest[4:12], "little") if is_there else 0
        found.append(bytes(rest[:size]))
        rest = rest[size:]
    return found


def trims_in(array: memoryview) -> Array:
    return np.frombuffer(array, _TRIM, _count(array), offset=5)


def index_lists_in(array: memoryview, trailing: int) -> list[Array]:
    """The trims of each loop, or the loops of each face. An item has so many `trailing` numbers besides."""
    numbers, found, start = np.frombuffer(array, "<i4", (len(array) - 5) // 4, offset=5), [], 0
    for _ in range(min(_count(array), len(array))):
        found.append(numbers[start + 2 : start + 2 + numbers[start + 1]])
        start += 2 + len(found[-1]) + trailing
    return found


def face_colours(record: memoryview) -> list[tuple[int, ...] | None]:
    """Red, green and blue to 255, for each face that has its own. They follow the faces and their UUIDs."""
    faces = BrepArrays.of(record).faces
    loops = index_lists_in(faces, AFTER_A_FACE)
    flag = 5 + sum(4 * (2 + len(own) + AFTER_A_FACE) + 16 for own in loops)
    if faces[0] < _WITH_COLOURS or not faces[flag]:
        return [None] * len(loops)
    colours = np.frombuffer(faces, np.uint8, 4 * len(loops), flag + 1).reshape(-1, 4)
    return [None if (colour == 255).all() else tuple(colour[:3].tolist()) for colour in colours]
