"""Six faces under --layout blocks or unstructured: they are sewn into a solid, and laid out like one."""

from dataclasses import replace

import numpy as np

from volparam.boundary.record import Boundary
from volparam.cad import process
from volparam.fitting.faces.sets import FaceIds
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem
from volparam.patches.model import Model, side_centres
from volparam.request import Request
from volparam.spline.measure import is_collapsed
from volparam.validity.spline_map import SplineMap

_PATIENCE_SECONDS = 120


def in_blocks(boundary: Boundary, ids: list[int], request: Request) -> Boundary:
    """Six faces, cut up like a solid. The sides on each get its entry in `ids`."""
    volume = boundary.mapping.volume
    hidden = {side for seam in boundary.seams for side in seam}
    collapsed = [is_collapsed(side, boundary.diagonal) for side in volume.sides()]
    kept = [k for k in range(6) if k not in hidden and not collapsed[k]]
    surfaces = [volume.sides()[side] for side in kept]
    sewing = "volparam.cad.building.solid_of"
    doing = f"sewing the faces for --layout {request.layout}"
    solid = process.call(sewing, (surfaces,), doing, _PATIENCE_SECONDS)
    numbers = np.zeros((1, 6), dtype=int)
    numbers[0, kept] = 1 + solid.nearest_faces(
        side_centres([volume], [(0, k) for k in kept]), range(len(solid.faces))
    )
    options = replace(request.options, tolerance=max(request.options.tolerance - boundary.deviation, 0.0))
    face_ids = np.zeros(len(solid.faces), dtype=int)
    face_ids[numbers[0, kept] - 1] = np.array(ids)[kept]
    problem = SolidProblem(solid, FaceIds.of(solid, face_ids.tolist()), replace(request, options=options))
    if len(kept) == 6 and request.layout == "blocks":
        model = Model.of(volume, replace(boundary.mapping.model.topology, boundary_ids=numbers))
        problem.candidates.append(problem.assessed("six-sided", model))
    found = best_boundary(problem)
    model, labels = found.mapping.model, boundary.mapping.model.topology
    topology = replace(
        labels,
        interfaces=model.topology.interfaces,
        boundary_ids=model.topology.boundary_ids,
        materials=labels.materials.repeat(model.space.count),
        seams=(),
    )
    model = Model.of(model.patches, topology)
    return replace(boundary, mapping=SplineMap(model), fit=found.fit, conforms=True)
