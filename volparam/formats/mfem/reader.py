"""Reading both forms of the mesh: patch by patch, or as shared knots, weights and nodes."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.mfem import CORNERS, EDGES, SIDE_VERTICES
from volparam.formats.mfem.edges import Knots, derived_edges, knots_by_element
from volparam.formats.shapes import Checked, Contents, checked_id, checked_spline, dehomogenised, u_fastest
from volparam.formats.text import quoted, without_comments
from volparam.formats.words import Words
from volparam.patches.boundary_groups import with_groups
from volparam.patches.topology import Topology, interface_at_corners
from volparam.spline.arrays import Array

_HEXAHEDRON, _SQUARE = 5, 3
# The order in which MFEM numbers the sides of each element.
_SIDE_ORDER = (4, 2, 1, 3, 0, 5)
_WEIGHTS = ("weights", "unitweights", "autoweights")


def recognises(start: str) -> bool:
    """Whether a text that starts so is such a file. Other programs use the suffix .mesh too."""
    return start.split()[:3] == ["MFEM", "NURBS", "mesh"]


def _table(words: Words, heading: str, width: int, most: int) -> Array:
    words.expect(heading)
    count = words.count(f"number of {heading}", most)
    return np.array(words.whole(count * width, heading), dtype=int).reshape(count, width)


def _knots(words: Words) -> Knots:
    degree, size = words.whole(2, "order and number of control points")
    limits.check_net([degree], [size])
    return degree, size, words.numbers(size + degree + 1, "knots")


def _checked(knots: Sequence[Knots], points: Array, weights: Array) -> Checked:
    degrees, sizes, values = zip(*knots)
    return checked_spline(degrees, sizes, values, points, weights, range(3))


def _stored_patch(words: Words) -> Checked:
    words.expect("knotvectors")
    words.expect("3")
    knots = [_knots(words) for _ in range(3)]
    words.expect("dimension")
    words.expect("3")
    kind = words.expect("controlpoints", "controlpoints_homogeneous", "controlpoints_cartesian")
    limits.check_net([axis[0] for axis in knots], [axis[1] for axis in knots])
    net = words.numbers(4 * math.prod(axis[1] for axis in knots), "control points").reshape(-1, 4)
    points, weights = (net[:, :3], net[:, 3]) if kind.endswith("cartesian") else dehomogenised(net)
    return _checked(knots, points, weights)


def _inner_points(shape: Sequence[int], corners: Sequence[int]) -> tuple[Array, ...]:
    """Indices of the control points strictly inside a vertex, an edge, a side or the whole of a patch.

    That starts at the first of the `corners`, and runs toward each of the others, fastest toward the second.
    """
    origin = CORNERS[corners[0]]
    index: list[Array] = [np.array(end * (size - 1)) for end, size in zip(origin, shape)]
    for rank, corner in enumerate(corners[1:]):
        axis = next(axis for axis in range(3) if CORNERS[corner][axis] != origin[axis])
        index[axis] = np.arange(1, shape[axis] - 1)[:: -1 if origin[axis] else 1].reshape(-1, *[1] * rank)
    return tuple(positions.ravel() for positions in np.broadcast_arrays(*index))


def _node_numbers(elements: Array, edges: Array, vertices: int, shapes: list[list[int]]) -> list[Array]:
    """Each patch's nodes (*shape): the vertices come first, then what is inside edges, sides and patches."""
    # A part is known by its set of vertices, and keeps the order in which they were first given.
    parts: dict[object, tuple[int, ...]] = {
        frozenset(ends): tuple(sorted(ends)) for ends in edges[:, 1:].tolist()
    }
    users: dict[object, list[int]] = defaultdict(list)
    for patch, corners in enumerate(elements.tolist()):
        for start, end in itertools.chain(*EDGES):
            users[frozenset((corners[start], corners[end]))].append(patch)
        for ring in ([corners[corner] for corner in SIDE_VERTICES[side]] for side in _SIDE_ORDER):
            parts.setdefault(frozenset(ring), (ring[0], ring[1], ring[3]))
            users[frozenset(ring)].append(patch)
    numbers = [np.zeros(shape, dtype=int) for shape in shapes]
    for patch, corners in enumerate(elements.tolist()):
        parts[patch], users[patch] = (corners[0], corners[1], corners[3], corners[4]), [patch]
        numbers[patch][tuple(-np.transpose(CORNERS))] = corners
    first = vertices
    for key, frame in parts.items():
        index: tuple[Array, ...] = (np.zeros(0),)
        for patch in users[key]:
            index = _inner_points(shapes[patch], [elements[patch].tolist().index(vertex) for vertex in frame])
            numbers[patch][index] = first + np.arange(len(index[0]))
        first += len(index[0])
    return numbers


def _nodes(words: Words, count: int) -> Array:
    """The control points (count, 3). Newer files put an end to the heading before them."""
    has_end = words.expect("FiniteElementSpace", "MFEM") == "MFEM"
    words.skip_to("VDim:")
    for word in ("VDim:", "3", "Ordering:"):
        words.expect(word)
    by_coordinate = words.expect("1", "0") == "0"
    if has_end:
        words.skip_to("End:")
        words.expect("End:")
        words.rest_of_line()
    nodes = words.numbers(3 * count, "nodes")
    return nodes.reshape(3, -1).T if by_coordinate else nodes.reshape(-1, 3)


def _shared_patches(words: Words, elements: Array, edges: Array, vertices: int) -> list[Checked]:
    shared = [_knots(words) for _ in range(words.count("number of knot vectors", 3 * limits.PATCHES))]
    for word in set(words.skip_to(*_WEIGHTS)) & {"periodic", "mesh_elements"}:
        raise InputError(f"has a section {quoted(word)}, which is not read; give the whole mesh without it")
    knots = knots_by_element(elements, edges, shared)
    shapes = [[size for _, size, _ in patch_knots] for patch_knots in knots]
    limits.check_count(sum(map(math.prod, shapes)), limits.MODEL_POINTS, "control points")
    numbers = _node_numbers(elements, edges, vertices, shapes)
    count = 1 + max(int(net.max()) for net in numbers)
    weights = words.numbers(count, "weights") if words.expect(*_WEIGHTS) == "weights" else np.ones(count)
    points, patches = _nodes(words, count), []
    for patch, (patch_knots, net_numbers) in enumerate(zip(knots, map(u_fastest, numbers))):
        with about(f"patch {patch}"):
            patches.append(_checked(patch_knots, points[net_numbers], weights[net_numbers]))
    return patches


def _topology(elements: Array, materials: Array, boundary: Array) -> Topology:
    sides = defaultdict(list)
    for (patch, vertices), side in itertools.product(enumerate(elements.tolist()), range(6)):
        sides[frozenset(vertices[corner] for corner in SIDE_VERTICES[side])].append((patch, side))
    corners = np.zeros((len(elements), 2, 2, 2), dtype=int)
    corners[(slice(None), *np.transpose(CORNERS))] = elements
    nets = list(corners)
    found = [interface_at_corners(users[0], other, nets) for users in sides.values() for other in users[1:]]
    groups = defaultdict(list)
    for number, (attribute, kind, *ring) in enumerate(boundary.tolist()):
        if kind != _SQUARE or frozenset(ring) not in sides:
            raise InputError(f"boundary element {number} is no side of a patch; correct its vertices")
        groups[checked_id(attribute, "boundary attribute")].append(sides[frozenset(ring)][0])
    attributes = np.array([checked_id(material, "element attribute") for material in materials.tolist()])
    interfaces = [interface for interface in found if interface]
    return with_groups(
        replace(Topology.unknown(len(elements)), interfaces=interfaces, materials=attributes), groups
    )


def read(text: str, tolerance: float) -> Contents:
    if not recognises(text[:100]):
        raise InputError("is no MFEM NURBS mesh; its first line must be 'MFEM NURBS mesh v1.0' or v1.1")
    words, contents = Words(without_comments(text)), Contents()
    words.skip_to("dimension")
    words.expect("dimension")
    if words.expect("3", "2", "1") != "3":
        raise InputError("holds curves or surfaces; give a mesh of volumes, whose dimension is 3")
    rows = _table(words, "elements", 10, limits.PATCHES)
    boundary, edges = _table(words, "boundary", 6, 6 * len(rows)), _table(words, "edges", 3, 12 * len(rows))
    words.expect("vertices")
    elements, vertices = rows[:, 2:], words.count("number of vertices", 8 * len(rows))
    for number, (kind, corners) in enumerate(zip(rows[:, 1], elements.tolist())):
        if kind != _HEXAHEDRON or len({vertex for vertex in corners if 0 <= vertex < vertices}) != 8:
            raise InputError(
                f"patch {number} is no hexahedron of eight of the {vertices} vertices; correct the elements"
            )
    if words.expect("patches", "knotvectors") == "patches":
        for number in range(len(rows)):
            with about(f"patch {number} (line {words.line})"):
                contents.add(f"patch {number}", _stored_patch(words))
    elif len(rows):
        edges = edges if len(edges) else derived_edges(elements)
        for number, checked in enumerate(_shared_patches(words, elements, edges, vertices)):
            contents.add(f"patch {number}", checked)
    if words.peek() in ("periodic", "mesh_elements") or words.peek()[:1] in tuple("-.0123456789"):
        raise InputError(
            f"line {words.line}: {quoted(words.peek())} follows the mesh; check the counts before it"
        )
    contents.topology = _topology(elements, rows[:, 0], boundary)
    return contents
