"""A machined mesh, laid out as the solid that it shows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.boundary.record import Boundary
from volparam.cad.part import Part
from volparam.errors import InputError, NoLayoutError
from volparam.fitting.faces.sets import FaceIds
from volparam.fitting.icp.hausdorff import wrong_volume
from volparam.fitting.icp.walls import wrong_wall
from volparam.joining.padding import padded_if_asked
from volparam.layouts.search import best_boundary
from volparam.layouts.solids import SolidProblem
from volparam.recognition.tessellation import Unrecognised
from volparam.request import Request
from volparam.runtime.monitor import Monitor, tell
from volparam.shapes.mesh.groups import MeshGroups
from volparam.spline.arrays import Array
from volparam.stages.bijective.stage import without_folds
from volparam.stages.harmonic import harmonic_stage

# A mesh is sculpted if more than this share of its area is free-form.
_SCULPTED = 0.5


class Machined(NamedTuple):
    """The `part`, the `groups` that its faces are on the mesh, and the `tolerance` to follow it within.

    It lies this `distance` from the mesh.
    """

    part: Part
    groups: MeshGroups
    tolerance: float
    distance: Distance


def _within_groups(part: Part) -> Array:
    """A mask of the edges that have one id on both sides."""
    first, second = np.array(part.ids)[part.solid.beside.T]
    return first == second


class MachinedProblem(SolidProblem):
    """Blocks need not follow the edges within a smooth region. Warnings wait until the model is taken."""

    def __init__(self, part: Part, request: Request) -> None:
        super().__init__(part.solid, FaceIds.of(part.solid, part.ids), request)
        self.topologies = replace(self.topologies, halving=_within_groups(part))
        self.warnings: list[str] = []

    @property
    def suits_netgen(self) -> bool:
        """It can hang for minutes on a spline that was fitted to a few facets."""
        return all(face.kind != "spline surface" for face in self.solid.faces)

    @property
    def hint(self) -> None:
        """--simplify is not for meshes."""

    def warn(self, remark: str) -> None:
        self.warnings.append(remark.replace("--tolerance", "--fit-tolerance"))


def is_sculpted(part: Part) -> bool:
    faces = part.solid.faces
    freeform = sum(face.area for face in faces if face.kind == "spline surface")
    return freeform > _SCULPTED * sum(face.area for face in faces)


def _is_like_a_scan(part: Part) -> bool:
    """Whether it is sculpted, or has no edges between its groups. Split tetrahedra serve such a one badly."""
    return is_sculpted(part) or bool(_within_groups(part).all())


def _layout_for(part: Part, request: Request) -> str:
    if request.layout == "unstructured" and _is_like_a_scan(part):
        raise Unrecognised
    if request.layout == "auto" and _is_like_a_scan(part):
        return "blocks"
    return "single" if request.padded else request.options.layout


def machined_boundary(machined: Machined, cavities: int, request: Request) -> Boundary:
    """Raises Unrecognised unless the patches are a model of the mesh. Distances go by way of the solid."""
    (part, groups, tolerance, to_mesh), options = machined, request.options
    layout = _layout_for(part, request)
    problem = MachinedProblem(
        part, replace(request, options=replace(options, tolerance=tolerance, layout=layout))
    )
    # A scan keeps the groups of its marks and of its shells, so the user hears only of any others.
    unmarked = set(part.ids).difference(*part.marks.values())
    no_layout = Unrecognised("no layout follows them" if len(unmarked) > 1 + cavities else "")
    try:
        boundary = problem.marked(best_boundary(problem), {}, part.marks)
    except (NoLayoutError, InputError):
        raise no_layout from None
    boundary = replace(padded_if_asked(boundary, request), tolerance=options.tolerance)
    fit = boundary.fit
    assert fit
    if fit.remedy or problem.best and problem.best.fault or boundary.mapping.survey.singular():
        raise no_layout
    # The fit of a mesh is proved, whichever way it was made.
    if not (mapping := boundary.mapping).certificate.valid:
        mapping = without_folds(harmonic_stage(mapping, Monitor(), fitted=True), options, request.monitor)
        if not mapping.certificate.valid:
            raise no_layout
        fit = replace(fit, trial=options.settings("bijective"))
    if mapping.model.space.size > options.max_control_points:
        raise Unrecognised("their layout needs more than --max-control-points")
    model = mapping.model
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
    fit = replace(fit, layout="padded") if request.padded else fit
    return replace(boundary, mapping=mapping, fit=fit, has_inside=True)
