"""The solid that a machined mesh shows, once it is known to be that mesh within the tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.cad import process
from volparam.cad.part import Part
from volparam.errors import InputError
from volparam.fitting.icp.hausdorff import VOLUME_TOLERANCE
from volparam.layouts.machined import Machined
from volparam.recognition.faces import Recognised, recognised
from volparam.recognition.tessellation import Unrecognised
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, how_to_install_cad
from volparam.shapes.mesh.groups import MeshGroups
from volparam.shapes.mesh.mesh import Mesh
from volparam.shapes.solid.features import Features


@dataclass(frozen=True)
class Shares:
    """Of --fit-tolerance, unless said otherwise."""

    # Facets may sag this far below a curved face, but no further than that share of the diagonal.
    sag: float = 0.6
    most_sag: float = 0.006
    # The solid is followed within this share of the diagonal, or so many times the distance of its edges
    # and vertices from their faces, but at most within that share.
    tolerance: float = 1e-4
    gaps: float = 2.0
    most_tolerance: float = 0.3
    # Of the volume's own tolerance, the solid may use up this share.
    volume: float = 0.9
    # A marked group has its area on the mesh within these shares of it, if it is flat and otherwise.
    flat_area: float = 0.009
    curved_area: float = 0.018
    # If its curved faces fail that, a mesh with at most so many facets is taken as the polyhedron that it is.
    most_facets: int = 200


SHARES = Shares()
# Open CASCADE counts as hung after so many seconds, and so many more for each face.
_PATIENCE, _PATIENCE_A_FACE = 30, 0.2


def _require_the_mesh(part: Part, groups: MeshGroups) -> None:
    """Curved faces add to what coarse facets enclose."""
    if abs(part.solid.volume / groups.surface.volume - 1) > SHARES.volume * VOLUME_TOLERANCE:
        raise Unrecognised("its facets are too coarse for the volume of their curved faces")
    areas = np.bincount(part.ids, [face.area for face in part.solid.faces], len(groups.areas))
    is_curved = np.bincount(part.ids, [face.normal is None for face in part.solid.faces], len(areas)) > 0
    allowed = np.where(is_curved, SHARES.curved_area, SHARES.flat_area) * groups.areas
    marked = [number for ids in groups.marks.values() for number in ids]
    if (np.abs(areas - groups.areas) > allowed)[marked].any():
        raise Unrecognised("its facets are too coarse for the areas of their curved faces")


def _as_solid(mesh: Mesh, found: Recognised, fit_tolerance: float) -> Machined:
    if not process.available():
        raise Unrecognised(f"that needs Open CASCADE; {how_to_install_cad()}")
    (points, distances), diagonal = found.gaps, mesh.surface.diagonal
    distance = Distance(
        distances.max() / diagonal,
        float(np.sqrt(np.mean(distances**2))) / diagonal,
        tuple(points[distances.argmax()].tolist()),
        "mesh",
    )
    if distance.largest > (1 - SHARES.most_tolerance) * fit_tolerance:
        raise Unrecognised("their facets lie too far from them for --fit-tolerance")
    groups = MeshGroups.of(mesh.surface, mesh.marks, found.regions[found.owners])
    ids = groups.ids[np.unique(found.owners, return_index=True)[1]].tolist()
    doing, patience = f"joining {counted(len(ids), 'face')}", _PATIENCE + _PATIENCE_A_FACE * len(ids)
    try:
        part = process.call("volparam.cad.assembling.part_of", (found, ids, diagonal), doing, patience)
    except InputError as error:
        tell("detail", str(error))
        raise Unrecognised("they do not make a valid solid") from None
    _require_the_mesh(part, groups)
    tolerance = max(
        SHARES.tolerance,
        SHARES.gaps * Features(part.solid, 0.0).widest_gap,
        SHARES.gaps * found.freeform_error / diagonal,
    )
    return Machined(
        replace(part, marks=groups.marks),
        groups,
        min(tolerance, SHARES.most_tolerance * fit_tolerance),
        distance,
    )


def machined(mesh: Mesh, fit_tolerance: float) -> Machined:
    """Raises Unrecognised, with a reason if the mesh does seem machined."""
    surface = mesh.surface
    assert surface.labels is not None
    sag = min(SHARES.sag * fit_tolerance, SHARES.most_sag) * surface.diagonal
    found = recognised(surface, surface.labels, sag)
    try:
        return _as_solid(mesh, found, fit_tolerance)
    except Unrecognised:
        if not found.has_curved_faces or found.facet_count > SHARES.most_facets or not process.available():
            raise
    return _as_solid(mesh, recognised(surface, surface.labels, sag, as_facets=True), fit_tolerance)
