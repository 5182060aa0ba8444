"""Writing .inp for Abaqus and CalculiX: quadratic elements and their sets, for a user's deck to include."""

import json
from collections.abc import Iterator

import numpy as np

from volparam.elements.hexahedra.quadratic import LATTICE
from volparam.elements.mesh import DIGITS, ElementMesh
from volparam.formats import set_names
from volparam.formats.tables import in_parts, rows_text
from volparam.patches.boundary_groups import ids_by_group
from volparam.spline.arrays import Array

# Where each node of a C3D20 lies in the lattice: two rings of corners, their edges, and the edges between.
_CORNERS, _EDGES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
_RINGS = [(_CORNERS, 0), (_CORNERS, 2), (_EDGES, 0), (_EDGES, 2), (_CORNERS, 1)]
_NODE_ORDERS = {"hex": [LATTICE[u, v, w] for ring, w in _RINGS for u, v in ring], "tet": list(range(10))}
# The element's face on each side. Those of a hexahedron are u=0, u=1, v=0, ...
_FACES = {"hex": np.array([6, 4, 3, 5, 1, 2]), "tet": np.array([1, 2, 3, 4])}
_ENTRIES_A_LINE = 16
_LONGEST_LINE = 132


def _comment(text: str) -> bytes:
    return f"** {text}"[:_LONGEST_LINE].encode("ascii", "replace") + b"\n"


def _formatted(line: str, rows: Array) -> bytes:
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()


def _nodes(mesh: ElementMesh) -> Iterator[bytes]:
    def text_of(part: slice) -> bytes:
        rows = np.c_[part.start + 1 : part.stop + 1, mesh.points[part]]
        return _formatted("%d" + f", %.{DIGITS}g" * 3 + "\n", rows)

    yield f"*NODE, NSET={set_names.ALL_NODES}\n".encode()
    yield from in_parts("nodes", len(mesh.points), text_of)


def _elements(mesh: ElementMesh, reduced: bool) -> Iterator[bytes]:
    def text_of(part: slice) -> bytes:
        rows = np.c_[part.start : part.stop, mesh.numbers[part, _NODE_ORDERS[mesh.type.name]]] + 1
        if rows.shape[1] <= _ENTRIES_A_LINE:
            return rows_text(rows, b",")
        # A line that ends in a comma goes on in the next.
        firsts, rests = (rows_text(half, b",").split() for half in np.hsplit(rows, [_ENTRIES_A_LINE]))
        return b"".join(b"%b,\n%b\n" % lines for lines in zip(firsts, rests))

    name = "C3D10" if mesh.type.name == "tet" else "C3D20R" if reduced else "C3D20"
    yield f"*ELEMENT, TYPE={name}, ELSET={set_names.ALL_ELEMENTS}\n".encode()
    yield from in_parts("elements", len(mesh.numbers), text_of)


def _set(kind: str, name: str, members: Array) -> bytes:
    """An NSET or ELSET of `members` that count from 0."""
    whole_lines, rest = np.split(members + 1, [len(members) - len(members) % _ENTRIES_A_LINE])
    tables = [whole_lines.reshape(-1, _ENTRIES_A_LINE), rest[None]]
    return f"*{kind}, {kind}={name}\n".encode() + b"".join(
        rows_text(rows, b",") for rows in tables if rows.size
    )


def _boundary(mesh: ElementMesh, name: str, sides: Array) -> bytes:
    """The node set and the surface of some `sides` (k, 2)."""
    nodes = np.unique(mesh.nodes_on(sides))
    faces = _formatted("%d, S%d\n", np.c_[sides[:, 0] + 1, _FACES[mesh.type.name][sides[:, 1]]])
    return _set("NSET", name, nodes[nodes >= 0]) + f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode() + faces


def write(mesh: ElementMesh, units: str | None, reduced: bool) -> Iterator[bytes]:
    """Hexahedra have `reduced` integration, or else full."""
    yield from map(_comment, mesh.description(units))
    yield from _nodes(mesh)
    yield from _elements(mesh, reduced)
    for material, elements in mesh.elements_by_material().items():
        yield _set("ELSET", set_names.material_set(material), elements)
    for materials, name, given in set_names.material_sets(mesh.topology):
        yield _comment(f"{name} is {json.dumps(given)}") if name != given else b""
        yield _set("ELSET", name, np.flatnonzero(np.isin(mesh.materials, materials)))
    if len(mesh.unproved):
        yield _set("ELSET", set_names.UNPROVED, mesh.unproved)
    by_id, ids = mesh.sides_by_id(), ids_by_group(mesh.topology)
    names = {group: set_names.boundary_set(group) for group in ids}
    numbered = [set_names.NamedSet([group], name, name) for group, name in names.items()]
    for groups, name, given in [*numbered, *set_names.named_sets(mesh.topology)]:
        # Tetrahedra have no side on a face that is collapsed to a line.
        sides = [by_id[k] for k in sorted({k for group in groups for k in ids[group]}) if k in by_id]
        if sides:
            yield _comment(f"{name} is {json.dumps(given)}") if name != given else b""
            yield _boundary(mesh, name, np.concatenate(sides))
