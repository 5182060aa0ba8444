"""From a block wireframe to conforming patches, by transfinite interpolation.

The curves along each sheet are put in one basis. Sides are then the Coons blend of their edges, and insides
that of their sides. A side that is a surface of revolution is built as one, so cylinders, cones and tori stay
exact.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam.fitting.faces.sets import faces_under
from volparam.layouts.blocks.wireframe import Wireframe
from volparam.patches.blending import blend_inward, parts_of_a_block
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets
from volparam.patches.topology import Topology, layer, number_points
from volparam.runtime.monitor import tick
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import Array, extent, lengths, unit
from volparam.spline.knots import KnotVector, unify
from volparam.spline.tensor import Spline
from volparam.validity.sizes import patch_volumes

# A side is a surface of revolution if that gives its edges within this share of its size.
_REVOLVED = 1e-7


def _sheet_bases(wireframe: Wireframe, topology: Topology) -> list[KnotVector]:
    """At least quadratic, so that every patch has an inside for the stages to move."""
    sheets = topology.sheets
    wanted = [{(2, b""): KnotVector.clamped(2)} for _ in sheets.twisted]
    for block, corners in enumerate(wireframe.corners):
        for (axis,), index in parts_of_a_block(1):
            sheet, ends = sheets.group[block, axis], corners[index].tolist()
            for backward in (False, True):
                if curve := wireframe.curves.get((ends[backward], ends[not backward])):
                    basis = curve.bases[0]
                    both = [basis, basis.reversed()]
                    for turned in (
                        both if sheets.twisted[sheet] else [both[int(backward ^ sheets.opposed[block, axis])]]
                    ):
                        wanted[sheet][turned.degree, turned.knots.tobytes()] = turned
    return [unify(list(bases.values()), 0.0)[0] for bases in wanted]


def _as_revolution(net: Array) -> Array | None:
    """The net (m, n, 3) with its first row turned along its first column, if that keeps its four edges."""
    tangent, chord = unit(net[1, 0] - net[0, 0]), net[-1, 0] - net[0, 0]
    inward = unit(chord - (chord @ tangent) * tangent)
    if (depth := inward @ chord) < _REVOLVED * lengths(chord):
        return None
    centre = net[0, 0] + inward * (chord @ chord) / (2 * depth)
    frame = np.array([tangent, inward, np.cross(tangent, inward)])
    x, y, heights = np.moveaxis((net - centre) @ frame.T, -1, 0)
    around = x + 1j * y
    turned = np.outer(around[:, 0] / around[0, 0], around[0])
    found = centre + np.stack([turned.real, turned.imag, np.tile(heights[0], (len(net), 1))], axis=-1) @ frame
    misses = lengths(found - net)
    misses[1:-1, 1:-1] = 0
    return found if misses.max() < _REVOLVED * extent(net) else None


def _revolve_sides(numbers: Sequence[Array], points: Array, weights: Array, known: Array) -> None:
    """Make the sides exact that are surfaces of revolution, as blending does only for ruled ones."""
    for side in (layer(net, side) for net in numbers for side in range(6)):
        for net in (side, side.T):
            arcs = np.ptp(weights[net[:, 0]]) > 0 and np.allclose(weights[net[:, 0]], weights[net[:, -1]])
            if arcs and not known[net[1, 1]] and (found := _as_revolution(points[net])) is not None:
                points[net[1:-1, 1:-1]], known[net] = found[1:-1, 1:-1], True


def _patches(wireframe: Wireframe, topology: Topology) -> list[Spline]:
    bases = bases_from_sheets(topology, _sheet_bases(wireframe, topology))
    numbers = number_points(
        [[basis.size for basis in block_bases] for block_bases in bases], topology.interfaces
    )
    count = 1 + max(net.max() for net in numbers)
    points, logarithms, on_edge = np.zeros((count, 3)), np.zeros(count), np.zeros(count, dtype=bool)
    for corners, net, net_bases in zip(wireframe.corners, numbers, bases):
        tick("building the blocks")
        for (axis,), index in parts_of_a_block(1):
            if not on_edge[(edge := net[index])[1]]:
                curve = wireframe.curve(*corners[index].tolist()).rebased([net_bases[axis]])
                points[edge], logarithms[edge], on_edge[edge] = curve.points, np.log(curve.weights), True
                points[edge[[0, -1]]], logarithms[edge[[0, -1]]] = wireframe.points[corners[index]], 0
    blend_inward(numbers, bases, logarithms, on_edge)
    weights, guess = np.exp(logarithms), np.zeros((count, 3))
    for block, (net, net_bases) in enumerate(zip(numbers, bases) if wireframe.inside else ()):
        assert wireframe.inside
        targets = wireframe.inside(block, [basis.greville for basis in net_bases])
        guess[net] = Spline(tuple(net_bases), targets, weights[net]).through(targets).points
    known = on_edge.copy()
    _revolve_sides(numbers, points, weights, known)
    corrections = points - guess
    blend_inward(numbers, bases, corrections, known)
    points = np.where(known[:, None], points, guess + corrections)
    return [Spline(tuple(net_bases), points[net], weights[net]) for net, net_bases in zip(numbers, bases)]


def _faces_under(wireframe: Wireframe, topology: Topology, patches: Sequence[Spline], solid: Solid) -> Array:
    faces = np.full((topology.count, 6), -1)
    for end, face in wireframe.side_faces.items():
        faces[end] = face
    if len(unknown := np.argwhere(topology.with_ids & (faces < 0))):
        faces[tuple(unknown.T)] = faces_under(unknown, patches, topology, solid)
    return faces


def faces_under_sides(wireframe: Wireframe, solid: Solid) -> Array:
    """The index (blocks, 6) of the face that each side belongs on, and -1 for those within a body."""
    topology = wireframe.topology()
    return _faces_under(wireframe, topology, _patches(wireframe, topology), solid)


def model_of(wireframe: Wireframe, solid: Solid) -> Model:
    """Right-handed patches, whose boundary ids are the numbers of the faces that their sides belong on."""
    topology = wireframe.topology()
    patches = _patches(wireframe, topology)
    ids = _faces_under(wireframe, topology, patches, solid) + 1
    return right_handed(Model.of(patches, replace(topology, boundary_ids=ids)))


def right_handed(model: Model) -> Model:
    bodies = model.topology.bodies
    turned = bodies.opposed ^ (np.where(bodies.opposed, -1, 1) @ patch_volumes(model) < 0)
    patches = [patch.reversed(0) if turn else patch for patch, turn in zip(model.patches, turned)]
    return Model.of(patches, model.topology.after_reversing_u(turned))
