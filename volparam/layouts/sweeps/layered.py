"""Parts that are stepped along one axis, as milled ones are: 2.5-D multi-sweeping.

All edges across the axis are projected into one plane and overlaid. That arrangement gets one quad layout,
and each layer between two heights takes the quads that lie in the solid there. So all layers conform.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from volparam.geometry.frames import flattened, frame_about, in_plane
from volparam.geometry.paths import mapped
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.quads.arrangement import encloses
from volparam.layouts.quads.few_quads import few_quads
from volparam.layouts.quads.overlay import overlay
from volparam.layouts.sweeps.sections import CUSP_SHARE, flat_curves, points_in_regions, stacked, with_regions
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths

# Directions count as parallel, or as square, within this angle.
_ANGLE = 3e-5
_NORMALS_A_FACE = 40


def _slanted_faces(solid: Solid) -> list[tuple[Array, list[int]]]:
    """The direction of each flat face, once, and the faces that are neither across it nor along it."""
    normals = [
        face.frames(face.spread(_NORMALS_A_FACE))[1] if face.normal is None else face.normal[None]
        for face in solid.faces
    ]
    found: list[tuple[Array, list[int]]] = []
    for axis in (face.normal for face in solid.faces if face.normal is not None):
        if all(lengths(np.cross(axis, known)) > _ANGLE for known, _ in found):
            errors = [
                min(np.abs(at_face @ axis).max(), lengths(np.cross(at_face, axis)).max())
                for at_face in normals
            ]
            found.append((axis, np.flatnonzero(np.array(errors) > _ANGLE).tolist()))
    return found


def _levels(solid: Solid, edges: Array, heights: Array) -> Array:
    """The distinct `heights` of some level `edges`. Of those that are near each other, the longest edge's."""
    order = np.argsort(heights)
    clusters = np.split(order, np.flatnonzero(np.diff(heights[order]) > solid.near) + 1)
    return heights[[max(cluster, key=lambda k: solid.edges[edges[k]].length) for cluster in clusters]]


def _materials(
    solid: Solid, axis: Array, levels: Array, probes: Array, flatten: Callable[[Array], Array]
) -> Array:
    """That (levels, probes) above each level, or 0 for none.

    Going up, each face across the axis leads out of the material on one side and into that on its other.
    """
    changes = np.zeros((len(levels), len(probes)), dtype=int)
    for face, (behind, in_front) in zip(solid.faces, solid.materials_beside.tolist()):
        if face.normal is not None and abs(face.normal @ axis) > 0.5:
            edges = [use.edge for loop in face.loops for use in loop]
            height = ((solid.edges[edges[0]].samples - solid.vertices[0]) @ axis).mean()
            crossed = encloses([flatten(solid.samples(edge)) for edge in edges], probes)
            changes[np.abs(levels - height).argmin(), crossed] ^= behind ^ in_front
    return np.bitwise_xor.accumulate(changes)


def _along(virtual: VirtualTopology, axis: Array, tolerance: float) -> Wireframe | Declined:
    solid = virtual.solid
    origin = solid.vertices[0]
    frame = frame_about(axis, solid.edges[0].samples[1] - solid.edges[0].samples[0])
    flatten = partial(flattened, origin=origin, frame=frame)
    heights = [(edge.samples - origin) @ axis for edge in solid.edges]
    level = np.array([np.ptp(edge) < solid.near for edge in heights])
    upright = np.array(
        [np.abs(np.diff(flatten(edge.samples))).sum() < 3 * solid.near for edge in solid.edges]
    )
    if len(slanted := np.flatnonzero(~(level | upright | virtual.hidden))):
        faces = {face for edge in slanted for face, _ in solid.users[edge]}
        return Declined("an edge runs at a slant to the axis", faces)
    drawn = np.flatnonzero(level & ~virtual.hidden)
    # Of curves that nearly coincide the first is kept, and a small body's volume suffers most from a shift.
    largest_body = [
        max(
            solid.volumes.get(body, 0.0)
            for face, _ in solid.users[edge]
            for body in solid.materials_beside[face]
        )
        for edge in drawn
    ]
    drawn = drawn[np.argsort(largest_body, kind="stable")]
    levels = _levels(solid, drawn, np.array([heights[edge].mean() for edge in drawn]))
    corners = flatten(
        solid.vertices[[solid.edges[edge].ends[0] for edge in np.flatnonzero(upright & ~virtual.hidden)]]
    )
    paths = [mapped(solid.edges[edge].path, flatten) for edge in drawn]
    arrangement = overlay(paths, corners, solid.near, CUSP_SHARE * tolerance)
    materials = _materials(solid, axis, levels, points_in_regions(arrangement), flatten)
    if materials[-1].any() or not materials.any():
        return Declined("the faces across the axis do not close the layers")
    if not (quads := few_quads(with_regions(arrangement, materials.max(axis=0) > 0))):
        return Declined("no quad layout was found for the overlaid sections")
    materials, count = materials[:-1, materials.any(axis=0)][:, quads.regions], len(quads.nodes)
    blocks = [stacked(quads.squares[layer > 0], k, k + 1, count) for k, layer in enumerate(materials)]

    def placed(points: Array, height: float) -> Array:
        return origin + points @ frame + height * axis

    curves = {
        (a + k * count, b + k * count): curve.with_points(placed(curve.points, height))
        for (a, b), curve in flat_curves(quads, tolerance).items()
        for k, height in enumerate(levels)
    }
    points = np.concatenate([placed(in_plane(quads.nodes), height) for height in levels])
    return Wireframe("layered", np.concatenate(blocks), points, curves, materials=materials[materials > 0])


def layered(virtual: VirtualTopology, tolerance: float) -> Layouts:
    """A layout for each axis that will do, the one with the fewest blocks first."""
    axes, found = _slanted_faces(virtual.solid), []
    fewest: list[int] = min((slanted for _, slanted in axes), key=len, default=[])
    declined = Declined("no axis has every face across it or along it", fewest)
    for axis in (axis for axis, slanted in axes if not slanted):
        if isinstance(answer := _along(virtual, axis, tolerance), Declined):
            declined = answer
            continue
        found.append(answer)
        if len(answer.corners) == 1:
            break
    return sorted(found, key=lambda wireframe: len(wireframe.corners)) or declined
