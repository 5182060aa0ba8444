"""Writing Gmsh's MSH 4.1: quadratic elements and their sides on the boundary, in physical groups.

There is a volume for each material and a surface for each boundary id. Each is in one physical group, which
has that number, as MFEM and other readers keep only one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volparam.elements.hexahedra.quadratic import LATTICE
from volparam.elements.mesh import ElementMesh
from volparam.formats import set_names
from volparam.formats.shapes import number_line
from volparam.formats.tables import in_parts, rows_text
from volparam.spline.arrays import Array, box_of

# Gmsh's types by their nodes: triangles, quadrilaterals, tetrahedra and hexahedra.
_TYPES = {6: 9, 9: 10, 10: 11, 27: 12}
# Gmsh lists a hexahedron's corners, and then the middles of these edges and faces, each given by two corners.
_CORNERS = np.array([(u, v, w) for w in (0, 2) for u, v in ((0, 0), (2, 0), (2, 2), (0, 2))])
_EDGES = [(0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7), (5, 6), (6, 7)]
_FACES = [(0, 2), (0, 5), (0, 7), (1, 6), (2, 7), (4, 6)]
_PLACES = np.r_[_CORNERS, _CORNERS[[*_EDGES, *_FACES, (0, 6)]].sum(axis=1) // 2]
# A tetrahedron's last two nodes are the other way round than in Abaqus.
_NODE_ORDERS = {"hex": LATTICE[tuple(_PLACES.T)], "tet": np.r_[:8, 9, 8]}


class _Entity(NamedTuple):
    """A surface or a volume: its `tag`, its physical `group` and `name`, and its elements' `nodes` (n, k)."""

    dimension: int
    tag: int
    group: int
    name: str
    nodes: Array


def _entities(mesh: ElementMesh) -> Iterator[_Entity]:
    names, material_names = set_names.names_of_ids(mesh.topology), set_names.names_of_materials(mesh.topology)
    for tag, (boundary_id, sides) in enumerate(mesh.sides_by_id().items(), 1):
        yield _Entity(2, tag, boundary_id, names[boundary_id], mesh.nodes_on(sides))
    for tag, (material, elements) in enumerate(mesh.elements_by_material().items(), 1):
        nodes = mesh.numbers[elements[:, None], _NODE_ORDERS[mesh.type.name]]
        yield _Entity(3, tag, material, material_names[material], nodes)


def _section(name: str, lines: list[str]) -> bytes:
    return "\n".join([f"${name}", *lines, f"$End{name}\n"]).encode("ascii", "replace")


def _entity_line(entity: _Entity, points: Array) -> str:
    """Its box, its one group, and no entities that bound it."""
    used = points if entity.dimension == 3 else points[entity.nodes]
    return f"{entity.tag} {number_line(box_of(used))} 1 {entity.group} 0"


def _nodes(points: Array) -> Iterator[bytes]:
    """All in one block, on the first volume."""
    count = len(points)
    yield f"$Nodes\n1 {count} 1 {count}\n3 1 0 {count}\n".encode()
    yield from in_parts("nodes", count, lambda part: rows_text(np.r_[part][None] + 1, b"\n"))
    yield from in_parts("nodes", count, lambda part: rows_text(points[part], b" "))
    yield b"$EndNodes\n"


def _element_block(entity: _Entity, first: int) -> Iterator[bytes]:
    """Its elements are numbered from `first`."""
    kind, count = _TYPES[entity.nodes.shape[1]], len(entity.nodes)
    yield f"{entity.dimension} {entity.tag} {kind} {count}\n".encode()
    yield from in_parts(
        "elements", count, lambda part: rows_text(np.c_[np.r_[part] + first, entity.nodes[part] + 1], b" ")
    )


def write(mesh: ElementMesh, units: str | None) -> Iterator[bytes]:
    entities = list(_entities(mesh))
    volumes = [entity for entity in entities if entity.dimension == 3]
    names = [f'{entity.dimension} {entity.group} "{entity.name}"' for entity in entities]
    yield _section("MeshFormat", ["4.1 0 8"])
    yield _section("Comments", mesh.description(units))
    yield _section("PhysicalNames", [str(len(names)), *names])
    counts = f"0 0 {len(entities) - len(volumes)} {len(volumes)}"
    yield _section("Entities", [counts, *(_entity_line(entity, mesh.points) for entity in entities)])
    yield from _nodes(mesh.points)
    total, first = sum(len(entity.nodes) for entity in entities), 1
    yield f"$Elements\n{len(entities)} {total} 1 {total}\n".encode()
    for entity in entities:
        yield from _element_block(entity, first)
        first += len(entity.nodes)
    yield b"$EndElements\n"
