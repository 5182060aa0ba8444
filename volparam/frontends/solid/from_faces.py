"""Six faces under --layout blocks or unstructured: they are sewn into a solid, and laid out like one."""

from dataclasses import replace

import numpy as np

from volparam.boundary.record import Boundary
from volparam.frontends.base import Request
from volparam.frontends.solid.fit.boundary import best_boundary
from volparam.frontends.solid.fit.patches import side_centres
from volparam.frontends.solid.fit.search import Search
from volparam.frontends.solid.occ import process
from volparam.patches.model import Model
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
    sewing = "volparam.frontends.solid.occ.building.solid_of"
    doing = f"sewing the faces for --layout {request.layout}"
    solid = process.call(sewing, (surfaces,), doing, _PATIENCE_SECONDS)
    numbers = np.zeros((1, 6), dtype=int)
    numbers[0, kept] = 1 + solid.nearest_faces(
        side_centres([volume], [(0, k) for k in kept]), range(len(solid.faces))
    )
    options = replace(request.options, tolerance=max(request.options.tolerance - boundary.deviation, 0.0))
    search = Search(solid, replace(request, options=options))
    if len(kept) == 6:
        search.offer(
            "six-sided", Model.of(volume, replace(boundary.mapping.model.topology, boundary_ids=numbers))
        )
    face_ids = np.zeros(len(solid.faces), dtype=int)
    face_ids[numbers[0, kept] - 1] = np.array(ids)[kept]
    found = best_boundary(search, face_ids.tolist())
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
