"""Triangle meshes, through trimesh."""

import io
import re
import warnings

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.shapes import require_finite
from volparam.formats.text import cause_of, decode, without_comments
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array

_STL_HEADER, _STL_TRIANGLE = 84, 50
_HEADER_CHARACTERS = 50_000


def _plain_stl(data: bytes) -> bytes:
    """A binary file without any bytes after its triangles, or a text as UTF-8."""
    promised = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    spare = len(data) - _STL_HEADER - _STL_TRIANGLE * promised
    if not promised and spare > 0 and spare % _STL_TRIANGLE == 0:
        # Writers that cannot go back leave the count at zero.
        promised, spare = spare // _STL_TRIANGLE, 0
        data = data[: _STL_HEADER - 4] + promised.to_bytes(4, "little") + data[_STL_HEADER:]
    if promised and 0 <= spare < _STL_TRIANGLE:
        limits.check_triangles(promised)
        return data[: len(data) - spare]
    if data and not re.search(b"facet|vertex", data[:2000].replace(b"\0", b""), re.IGNORECASE):
        held = max(len(data) - _STL_HEADER, 0) // _STL_TRIANGLE
        raise InputError(
            f"promises {promised} triangles and holds {held}; it may be truncated, so export it again"
        )
    text = decode(data, limits.MESH_LINES).lower()
    if "endsolid" not in text[-2000:]:
        raise InputError("is truncated: it has no 'endsolid' at its end; export it again")
    return text.encode()


def _refuse_truncated(text: str, suffix: str) -> None:
    """trimesh would take the missing triangles for a hole."""
    lines = text[:_HEADER_CHARACTERS].split("\n")
    if suffix == ".ply" and "end_header" in lines:
        first = lines.index("end_header") + 1
        counts = [line.split()[-1] for line in lines[:first] if line.startswith("element ")]
    elif suffix == ".off" and len(lines) > 1:
        first = 1 if " " in lines[0] else 2
        counts = lines[first - 1].split()[-3:-1]
    else:
        return
    promised = sum(int(count) for count in counts if count.isdecimal() and len(count) < 20)
    if (held := text.count("\n") - first) < promised:
        raise InputError(
            f"promises {promised} points and faces and holds {held}; it may be truncated, so export it again"
        )


def _counted_from_the_start(text: str) -> str:
    """An OBJ without negative indices, which count back from their line. trimesh counts from the end."""
    lines, count = text.split("\n"), 0
    for number, line in enumerate(lines):
        count += line.startswith("v")
        if line.startswith("f"):
            words = line.split()
            back = [word[0] == "-" and word[1:].isdecimal() and len(word) < 20 for word in words]
            lines[number] = " ".join(
                str(count + 1 + int(word)) if is_negative else word for word, is_negative in zip(words, back)
            )
    return "\n".join(lines)


def _plain_text(data: bytes, suffix: str) -> bytes:
    """As UTF-8, with single spaces. An OBJ keeps only points and faces, so no other file is looked for."""
    text = f"\n{without_comments(decode(data, limits.MESH_LINES))}\n".replace("\\\n", " ").replace("\t", " ")
    for untidy, tidy in (("  ", " "), (" \n", "\n"), ("\n ", "\n"), ("\n\n", "\n")):
        while untidy in text:
            text = text.replace(untidy, tidy)
    if suffix == ".ply":
        text = re.sub(r"\n(comment|obj_info)[^\n]*", "", text)
    if suffix == ".obj":
        text = re.sub(r"/\S*", "", re.sub(r"\n(?![vf] )[^\n]+", "", text))
        text = _counted_from_the_start(text) if re.search(r"\nf [^\n-]*-", text) else text
    _refuse_truncated(text[1:], suffix)
    return text[1:].encode()


def _by_trimesh(data: bytes, suffix: str) -> tuple[Array, Array]:
    import trimesh

    pieces = trimesh.load_scene(io.BytesIO(data), suffix[1:], process=False).geometry.values()
    points, faces = [np.zeros((0, 3))], [np.zeros((0, 3), np.int64)]
    for piece in pieces:
        if isinstance(piece, trimesh.Trimesh):
            faces.append(np.asarray(piece.faces).reshape(-1, 3) + sum(map(len, points)))
            points.append(piece.vertices)
    return np.concatenate(points), np.concatenate(faces)


def _ply_by_meshio(data: bytes) -> tuple[Array, Array]:
    """It is slower, but reads a binary file with faces of several sizes."""
    import meshio

    mesh = meshio.ply.read(io.BytesIO(data))
    fans = [cells.data[:, [0, k, k + 1]] for cells in mesh.cells for k in range(1, cells.data.shape[1] - 1)]
    return mesh.points.astype(float), np.concatenate(fans).astype(np.int64)


def read_triangles(data: bytes, suffix: str) -> Triangles:
    """The triangles as they are, with any polygons cut up."""
    binary_ply = suffix == ".ply" and b"format binary" in data[:200]
    if not binary_ply:
        data = _plain_stl(data) if suffix == ".stl" else _plain_text(data, suffix)
    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                points, faces = _by_trimesh(data, suffix)
            except ValueError:
                if not binary_ply:
                    raise
                points, faces = _ply_by_meshio(data)
    except MemoryError:
        raise
    except Exception as error:  # they raise whatever their parsing runs into
        raise InputError(
            f"is no {suffix[1:].upper()} mesh that can be read ({cause_of(error)}); export it again"
        ) from None
    return checked_triangles(points, faces)


def checked_triangles(points: Array, faces: Array) -> Triangles:
    if not len(faces):
        raise InputError("holds no triangles; a cloud of points must be meshed first")
    limits.check_triangles(len(faces))
    if (wrong := (faces < 0) | (faces >= len(points))).any():
        raise InputError(
            f"triangle {np.argwhere(wrong)[0, 0] + 1} names a point that is not there; export it again"
        )
    require_finite(points, "a coordinate of point")
    return Triangles(points, faces)
