"""STL, OBJ, PLY and OFF through trimesh, with the names of STL solids and OBJ groups."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.marks import MarkedTriangles, Marks
from volparam.formats.shapes import require_finite
from volparam.formats.text import cause_of, decode, without_comments
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array

_STL_HEADER, _STL_TRIANGLE = 84, 50
_HEADER_CHARACTERS = 50_000
_NEXT_SOLID = re.compile(rb"\n[ \t]*solid")
# What programs call the faces of an OBJ that are in no group.
_NO_GROUP = ("default", "(null)")


def _with_solids_numbered(text: bytes) -> tuple[bytes, list[Marks]]:
    """A text STL in lower case with a number in place of each solid's name, and those names."""
    lower, solids, names = text.lower() + b"\n", list[bytes](), list[Marks]()
    start = lower.find(b"solid")
    while start >= 0:
        # The name runs to the end of its line, unless the whole solid is on that line.
        body = lower.find(b"\n", start)
        if lower.find(b"endloop", start, body) >= 0:
            body = max(lower.find(b"facet", start, body), start)
        if (end := lower.find(b"endsolid", body)) < 0:
            break
        if lower.find(b"vertex", body, end) >= 0:
            solids.append(b"solid %d\n%b\nendsolid\n" % (len(names), lower[body:end]))
            names.append((text[start + len(b"solid") : body].decode(),))
        following = _NEXT_SOLID.search(lower, end)
        start = following.end() - len(b"solid") if following else -1
    return b"".join(solids), names or [()]


def _plain_stl(data: bytes) -> tuple[bytes, list[Marks]]:
    """A binary file without bytes after its triangles, or a text as UTF-8. And the marks of its solids."""
    promised = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    spare = len(data) - _STL_HEADER - _STL_TRIANGLE * promised
    if not promised and spare > 0 and spare % _STL_TRIANGLE == 0:
        # Writers that cannot go back leave the count at zero.
        promised, spare = spare // _STL_TRIANGLE, 0
        data = data[: _STL_HEADER - 4] + promised.to_bytes(4, "little") + data[_STL_HEADER:]
    if promised and 0 <= spare < _STL_TRIANGLE:
        limits.check_triangles(promised)
        return data[: len(data) - spare], [()]
    if data and not re.search(b"facet|vertex", data[:2000].replace(b"\0", b""), re.IGNORECASE):
        held = max(len(data) - _STL_HEADER, 0) // _STL_TRIANGLE
        raise InputError(
            f"promises {promised} triangles and holds {held}; it may be truncated, so export it again"
        )
    text = decode(data, limits.MESH_LINES)
    if "endsolid" not in text[-2000:].lower():
        raise InputError("is truncated: it has no 'endsolid' at its end; export it again")
    return _with_solids_numbered(text.encode())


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


def _obj_groups(text: str) -> tuple[str, list[Marks], Array]:
    """An OBJ with its polygons cut into fans, the marks of its runs of faces, and each triangle's run.

    A face is in its object, and in each group that the last `g` names.
    """
    lines, marks, runs, owner = list[str](), list[Marks]([()]), list[int](), ""
    for line in text.split("\n"):
        keyword, _, rest = line.partition(" ")
        if keyword == "f":
            first, *others = rest.split(" ")
            lines += (f"f {first} {second} {third}" for second, third in itertools.pairwise(others))
            runs += [len(marks) - 1] * (len(others) - 1)
        elif keyword in ("g", "o"):
            owner, groups = (rest, []) if keyword == "o" else (owner, rest.split(" "))
            marks.append(tuple(name for name in (owner, *groups) if name.lower() not in _NO_GROUP))
        else:
            lines.append(line)
    return "\n".join(lines), marks, np.array(runs, dtype=np.intp)


def _plain_obj(text: str) -> tuple[str, list[Marks], Array | None]:
    """With only points and faces, so that no other file is looked for. The rest is as for `_obj_groups`."""
    marks, runs = list[Marks]([()]), None
    if len(re.findall(r"\n[go] ", text)) > 1 or re.search(r"\n[go] ", text[max(text.find("\nf "), 0) :]):
        text, marks, runs = _obj_groups(text)
    text = re.sub(r"/\S*", "", re.sub(r"\n(?![vf] )[^\n]+", "", text))
    return _counted_from_the_start(text) if re.search(r"\nf [^\n-]*-", text) else text, marks, runs


def _plain_text(data: bytes, suffix: str) -> str:
    """With single spaces, and a line end before it."""
    text = f"\n{without_comments(decode(data, limits.MESH_LINES))}\n".replace("\\\n", " ").replace("\t", " ")
    for untidy, tidy in (("  ", " "), (" \n", "\n"), ("\n ", "\n"), ("\n\n", "\n")):
        while untidy in text:
            text = text.replace(untidy, tidy)
    if suffix == ".ply":
        text = re.sub(r"\n(comment|obj_info)[^\n]*", "", text)
    _refuse_truncated(text[1:], suffix)
    return text


def _by_trimesh(data: bytes, suffix: str) -> Triangles:
    """Labelled by the number of their solid, if the file has several."""
    import trimesh

    pieces = trimesh.load_scene(io.BytesIO(data), suffix[1:], process=False).geometry
    meshes = [Triangles(np.zeros((0, 3)), np.zeros((0, 3), np.int64), labels=np.zeros(0, np.intp))]
    for name, piece in pieces.items():
        if isinstance(piece, trimesh.Trimesh):
            faces = np.asarray(piece.faces).reshape(-1, 3)
            label = int(name) if suffix == ".stl" and len(pieces) > 1 else 0
            meshes.append(Triangles(np.asarray(piece.vertices), faces, labels=np.full(len(faces), label)))
    return Triangles.joined(meshes)


def _ply_by_meshio(data: bytes) -> Triangles:
    """It is slower, but reads a binary file with faces of several sizes."""
    import meshio

    mesh = meshio.ply.read(io.BytesIO(data))
    fans = [cells.data[:, [0, k, k + 1]] for cells in mesh.cells for k in range(1, cells.data.shape[1] - 1)]
    return MarkedTriangles.plain(
        Triangles(mesh.points.astype(float), np.concatenate(fans).astype(np.int64))
    ).triangles


@contextmanager
def parsing(suffix: str) -> Iterator[None]:
    """For a library that reads a mesh. They raise whatever their parsing runs into."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"is no {suffix[1:].upper()} mesh that can be read ({cause_of(error)}); export it again"
        ) from None


def read_triangles(data: bytes, suffix: str) -> MarkedTriangles:
    """The triangles as they are, with any polygons cut up."""
    binary_ply, marks, runs = suffix == ".ply" and b"format binary" in data[:200], list[Marks]([()]), None
    if suffix == ".stl":
        data, marks = _plain_stl(data)
    elif not binary_ply:
        text = _plain_text(data, suffix)
        if suffix == ".obj":
            text, marks, runs = _plain_obj(text)
        data = text[1:].encode()
    with parsing(suffix):
        try:
            triangles = _by_trimesh(data, suffix)
        except ValueError:
            if not binary_ply:
                raise
            triangles = _ply_by_meshio(data)
    check_triangles(triangles)
    if runs is not None and len(runs) != len(triangles.faces):
        raise InputError("has faces whose corners cannot be read; export it again")
    return MarkedTriangles(triangles if runs is None else triangles.with_labels(runs), marks)


def check_triangles(mesh: Triangles) -> None:
    if not len(mesh.faces):
        raise InputError("holds no triangles; a cloud of points must be meshed first")
    limits.check_triangles(len(mesh.faces))
    if (wrong := (mesh.faces < 0) | (mesh.faces >= len(mesh.points))).any():
        raise InputError(
            f"triangle {np.argwhere(wrong)[0, 0] + 1} names a point that is not there; export it again"
        )
    require_finite(mesh.points, "a coordinate of point")
