"""An earlier model on a changed mesh of one body, which is machined or a scan."""

from dataclasses import replace

import numpy as np

from volparam.boundary.earlier import Earlier
from volparam.boundary.fit_record import Distance
from volparam.errors import FacesDifferError
from volparam.fitting.icp.hausdorff import wrong_volume
from volparam.fitting.icp.walls import wrong_wall
from volparam.formats.text import quoted
from volparam.layouts.blocks.given import genus_of_blocks
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.refusals import for_fault
from volparam.layouts.carrying.scans import Portion, ScanTarget, mesh_signature, onto_scan
from volparam.layouts.carrying.solids import onto_solid
from volparam.layouts.machined import Machined, MachinedProblem
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, in_a_row
from volparam.shapes.mesh.mesh import Mesh
from volparam.validity.sizes import side_areas

# The sides of a mark may miss its area by this share. A fresh fit is closer, but may move its knots.
_MARKED_AREA = 0.05


def onto_machined(model: Model, machined: Machined, earlier: Earlier, request: Request) -> Carried:
    """By way of the solid that the mesh shows. Raises NoLayoutError."""
    part, groups, tolerance, to_mesh = machined
    problem = MachinedProblem(part, replace(request, options=replace(request.options, tolerance=tolerance)))
    carried = onto_solid(model, problem, earlier, mesh_signature(groups.surface))
    largest, rms = to_mesh.largest + carried.distance.largest, to_mesh.rms + carried.distance.rms
    moved = carried.mapping.model
    if fault := wrong_volume(moved, groups.surface) or wrong_wall(moved, groups.surface, largest):
        raise for_fault(fault)
    distance = replace(to_mesh, largest=largest, rms=rms)
    return replace(carried, distance=distance, tolerance=request.options.fit_tolerance, marks=part.marks)


def _marked_portions(model: Model, mesh: Mesh) -> dict[str, Portion]:
    """Those of the model's named groups whose names the mesh has too."""
    topology, portions = model.topology, {}
    assert mesh.surface.labels is not None
    for group, ids in ids_by_group(topology).items():
        name = topology.boundary_names.get(group)
        if name and (labels := [label for label, marks in enumerate(mesh.marks) if name in marks]):
            triangles = mesh.surface.part(np.isin(mesh.surface.labels, labels))
            portions[name] = Portion(np.isin(topology.boundary_ids, ids), triangles)
    return portions


def onto_mesh(model: Model, mesh: Mesh, earlier: Earlier, request: Request) -> Carried:
    """Like a scan. Sides that bear a mark are drawn to the triangles that do. Raises NoLayoutError."""
    surface, marked = mesh.surface, _marked_portions(model, mesh)
    if (lost := mesh.genus - genus_of_blocks(model)) < 0:
        raise FacesDifferError(f"the mesh has lost {counted(-lost, 'handle')}, or gained a cavity")
    if lost:
        tell("warning", f"the mesh has {counted(lost, 'handle')} that the model lacks")
    if others := sorted({name for marks in mesh.marks for name in marks} - set(marked)):
        tell(
            "warning",
            f"no boundary group for {in_a_row(list(map(quoted, others)))}, as {earlier.name} has none",
        )

    def fault_of(moved: Model, distance: Distance) -> str | None:
        areas = side_areas(moved) if marked else np.zeros(0)
        for name, (sides, triangles) in marked.items():
            if abs(error := areas[sides].sum() / triangles.areas.sum() - 1) > _MARKED_AREA:
                return f"The sides of {quoted(name)} miss its area by {error:+.1%}"
        return wrong_volume(moved, surface) or wrong_wall(moved, surface, distance.largest)

    portions = [Portion(model.topology.outer, surface), *marked.values()]
    target = ScanTarget(surface, portions, mesh_signature(surface), fault_of)
    return onto_scan(model, target, earlier, request.options.fit_tolerance)
