"""A machined mesh, laid out as the solid that it shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.errors import InputError, NoLayoutError
from volparam.fitting.icp.hausdorff import wrong_volume
from volparam.fitting.icp.walls import wrong_wall
from volparam.joining.padding import padded_if_asked
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem
from volparam.recognition.tessellation import Unrecognised
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.shapes.mesh.groups import MeshGroups


class Machined(NamedTuple):
    """The `part`, the `groups` that its faces are on the mesh, and the `tolerance` to follow it within.

    It lies this `distance` from the mesh.
    """

    part: Part
    groups: MeshGroups
    tolerance: float
    distance: Distance


class MachinedProblem(SolidProblem):
    """Blocks need not follow the edges within a smooth region. Warnings wait until the model is taken."""

    def __init__(self, part: Part, request: Request) -> None:
        super().__init__(part.solid, part.ids, request)
        first, second = np.array(part.ids)[part.solid.beside.T]
        self.topologies = replace(self.topologies, halving=first == second)
        self.warnings: list[str] = []

    def warn(self, remark: str) -> None:
        self.warnings.append(remark.replace("--tolerance", "--fit-tolerance"))


def _layout_for(part: Part, request: Request) -> str:
    """A mesh without edges between its groups gains nothing from the fallback, and a polycube is leaner."""
    first, second = np.array(part.ids)[part.solid.beside.T]
    if request.layout == "auto" and (first == second).all():
        return "blocks"
    return "single" if request.padded else request.options.layout


def machined_boundary(machined: Machined, request: Request) -> Boundary:
    """Raises Unrecognised unless the patches are a model of the mesh. Distances go by way of the solid."""
    (part, groups, tolerance, to_mesh), options = machined, request.options
    layout = _layout_for(part, request)
    problem = MachinedProblem(
        part, replace(request, options=replace(options, tolerance=tolerance, layout=layout))
    )
    no_layout = Unrecognised("no layout follows them" if layout == options.layout else "")
    try:
        boundary = problem.marked(best_boundary(problem), {}, part.marks)
    except (NoLayoutError, InputError):
        raise no_layout from None
    boundary = replace(padded_if_asked(boundary, request), tolerance=options.tolerance)
    fit = boundary.fit
    assert fit
    if fit.remedy or problem.best and problem.best.fault or boundary.mapping.survey.singular():
        raise no_layout
    if boundary.mapping.model.space.size > options.max_control_points:
        raise Unrecognised("their layout needs more than --max-control-points")
    model = boundary.mapping.model
    distance = replace(
        to_mesh, largest=to_mesh.largest + fit.distance.largest, rms=to_mesh.rms + fit.distance.rms
    )
    with request.monitor.outside_grace():
        if wrong_volume(model, groups.surface):
            raise Unrecognised("they change its volume")
        if wrong_wall(model, groups.surface, distance.largest):
            raise Unrecognised("they change the thickness of a wall")
    for remark in problem.warnings:
        tell("warning", remark)
    fit = replace(fit, distance=distance, tolerance=options.fit_tolerance, of="mesh", machined=True)
    return replace(boundary, fit=replace(fit, layout="padded") if request.padded else fit)
