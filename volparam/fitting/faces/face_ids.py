"""Making each outer side lie on one CAD face, so that its boundary id is that face's.

The distance from the solid forces blocks to follow sharp edges. It says nothing of an edge between faces that
meet smoothly, so a side may straddle one, and a load on either face would then act on the wrong area.
"""

import numpy as np

from volparam.fitting.faces.hausdorff import SideSamples
from volparam.fitting.faces.sets import relabelled
from volparam.patches.model import Model, side_centres
from volparam.patches.split import split
from volparam.patches.topology import plane_axes
from volparam.runtime.monitor import tick
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths, off_box
from volparam.spline.measure import project
from volparam.spline.tensor import Spline

# An edge is followed if sides of both its faces come within so many tolerances of it, at these shares.
_TOLERANCES, _SHARES = 3.0, np.linspace(0.02, 0.98, 9)
# To find the sides that an edge runs through, it is probed at these.
_DENSE_SHARES = np.linspace(0, 1, 129)
# Cuts of one sheet within this of each other, in parameter, are the same cut.
_SAME_CUT = 1e-3


def _reaches(features: Features) -> Array:
    return np.maximum(_TOLERANCES * features.allowed, features.solid.near)


def straddled_edges(model: Model, features: Features, among: Array) -> Array:
    """A mask of the edges `among` some (a mask) at which the face changes and the boundary id does not."""
    solid, by_id = features.solid, model.topology.sides_by_id()
    among = among & features.at_edges(~features.slivers)
    straddled = np.zeros(len(solid.edges), dtype=bool)
    for face, reach in zip(solid.faces, _reaches(features)):
        if edges := [use.edge for loop in face.loops for use in loop if among[use.edge]]:
            tick("checking the boundary ids")
            points = np.concatenate([solid.edges[edge].path(_SHARES) for edge in edges])
            distances = SideSamples(model, by_id.get(face.number, [])).distances(points, reach)
            straddled[edges] |= distances.reshape(len(edges), -1).max(axis=1) > reach
    return straddled


def with_true_ids(model: Model, virtual: VirtualTopology) -> Model:
    """Each outer side with the id of the face under its middle, of those that count as one with its own."""
    ids = model.topology.boundary_ids.copy()
    for members in (faces for faces in virtual.members if len(faces) > 1):
        if ends := [end for end in model.faces_with_ids if ids[end] - 1 in members]:
            under = virtual.solid.nearest_faces(side_centres(model.patches, ends), members)
            ids[tuple(np.transpose(ends))] = under + 1
    return relabelled(model, ids)


def _iso_line(side: Spline, points: Array, reach: float) -> tuple[int, float] | None:
    """The axis and the parameter of the inner iso-line on which all `points` (n, 3) near the side lie."""
    points = points[off_box(points, side.points) < reach]
    if len(points) < 2:
        return None
    params, distances = project(side, points)
    params = params[distances < reach]
    if len(params) < 2:
        return None
    speeds = lengths(side.at(params)[1]).mean(axis=0)
    spreads, middles = np.ptp(params, axis=0) * speeds, params.mean(axis=0)
    axis = int(spreads.argmin())
    inner = min(middles[axis], 1 - middles[axis]) * speeds[axis] > reach
    return (axis, float(middles[axis])) if inner and spreads[axis] < reach < spreads[1 - axis] else None


def split_along(model: Model, features: Features, edges: Array) -> Model:
    """The model with its sheets cut wherever one of the `edges` (a mask) runs along an iso-line of a side."""
    reaches, sheets = features.at_edges(_reaches(features)), model.topology.sheets
    cuts: dict[int, list[float]] = {}
    for edge in np.flatnonzero(edges).tolist():
        tick("splitting blocks between faces")
        points = features.solid.edges[edge].path(_DENSE_SHARES)
        for (patch, number), side in model.faces_with_ids.items():
            if line := _iso_line(side, points, reaches[edge]):
                axis = plane_axes(number)[line[0]]
                sheet = int(sheets.group[patch, axis])
                cut = 1 - line[1] if sheets.opposed[patch, axis] else line[1]
                known = cuts.setdefault(sheet, [])
                # A sheet that meets itself the other way round must stay symmetric.
                for wanted in (cut, 1 - cut) if sheets.twisted[sheet] else (cut,):
                    known += [wanted] if all(abs(wanted - other) > _SAME_CUT for other in known) else []
    return split(model, cuts) if cuts else model
