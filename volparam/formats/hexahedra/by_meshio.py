"""The layouts that meshio reads: VTK's two formats, Gmsh's, and Fluent's, which shares Gmsh's suffix."""

import contextlib
import io
import re
import warnings
from pathlib import Path

from volparam.errors import InputError
from volparam.formats.hexahedra.cells import Cells
from volparam.formats.text import cause_of
from volparam.runtime.files import scratch_file


def _gmsh_nodes_and_elements(data: bytes) -> bytes:
    """The file without its other sections. meshio fails on elements that are in no physical group."""
    sections = [
        re.search(rb"(?s)\$%b\s.*?\$End%b\s" % (name, name), data + b"\n")
        for name in (b"MeshFormat", b"Nodes", b"Elements")
    ]
    if not all(sections):
        return data
    # Gmsh writes version 4.0 as 4, which meshio takes for 4.1.
    return re.sub(rb"^(\$MeshFormat\s+4) ", rb"\1.0 ", b"".join(found[0] for found in sections if found))


def _cells_in(copy: Path, data: bytes, name: str) -> Cells:
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            mesh = getattr(meshio, name).read(str(copy))
        solids = [cells for cells in mesh.cells if cells.dim == 3]
        hexahedra = [cells for cells in solids if "hexahedron" in cells.type.lower()]
        corners = [mesh.points[cells.data[:, :8]].reshape(len(cells), 8, 3) for cells in hexahedra]
    except Exception as error:  # meshio raises whatever its parsing runs into
        parametric = name == "gmsh" and (b"$ParametricNodes" in data or "parametric" in str(error))
        remedy = "save it without parametric coordinates" if parametric else "export it again"
        raise InputError(f"cannot be read as {name} ({cause_of(error)}); {remedy}") from None
    return Cells(corners, [cells.type for cells in solids if cells not in hexahedra])


def read(data: bytes, name: str) -> Cells:
    """`name` is meshio's for the format."""
    with scratch_file("layout", _gmsh_nodes_and_elements(data) if name == "gmsh" else data) as copy:
        return _cells_in(copy, data, name)
