"""A model that has been moved onto a shape, and the checks that make a boundary of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from volparam.boundary.earlier import Earlier
from volparam.boundary.fit_record import Distance
from volparam.boundary.record import Boundary, Renumbering
from volparam.errors import LargeChangeError
from volparam.formats.text import quoted
from volparam.patches.boundary_groups import ids_by_group, with_marks, without_names
from volparam.patches.topology import Topology
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, format_point, in_a_row
from volparam.stages.bijective.stage import without_folds
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


@dataclass(frozen=True)
class Carried:
    """A `mapping` at this `distance` from a shape, which is within the `tolerance`.

    The shape's boundary ids are the `kept_ids` in it, and some have `marks`.
    """

    mapping: SplineMap
    distance: Distance
    tolerance: float
    kept_ids: Mapping[int, int] = field(default_factory=dict)
    marks: Mapping[str, Sequence[int]] = field(default_factory=dict)
    kept_bodies: Mapping[int, int] = field(default_factory=dict)


def _proved(mapping: SplineMap, request: Request) -> SplineMap:
    """With any folds removed, and no knot added."""
    if places := mapping.survey.negative():
        raise LargeChangeError(f"its boundary folds near {format_point(places[0].point)}")
    load_kernels(request.monitor)
    if not mapping.certificate.valid:
        mapping = without_folds(mapping, replace(request.options, auto_refine=False), request.monitor)
    if not mapping.certificate.valid and not request.monitor.cut_short:
        point = mapping.model.at(mapping.certificate.unproved.params[:1])[0][0]
        raise LargeChangeError(f"a fold near {format_point(point)} cannot be removed on the same knots")
    return mapping


def _marks_that_differ(carried: Carried, topology: Topology) -> dict[str, list[int]]:
    """The ids that each has now. It has none if it covers only some of the faces that share an id."""
    kept = dict.fromkeys(topology.boundary_names.values(), frozenset[int]())
    for group, members in ids_by_group(topology).items():
        if name := topology.boundary_names.get(group):
            kept[name] = kept[name].union(members)
    found = {}
    for name, faces in carried.marks.items():
        ids = {carried.kept_ids[face] for face in faces if face in carried.kept_ids}
        is_whole = all(face in faces for face, own in carried.kept_ids.items() if own in ids)
        if ids and ids != kept.get(name):
            found[name] = sorted(ids) if is_whole else []
    return found


def _with_marks_followed(carried: Carried, earlier: Earlier) -> Topology:
    """The earlier topology. A load by name must act where the file now has that name."""
    topology = earlier.model.topology
    marks = _marks_that_differ(carried, topology)
    for name, ids in marks.items():
        moved = f"{quoted(name)} marks other faces than in {earlier.name}, and its boundary group follows"
        tell(
            "warning", moved if ids else f"no boundary group for {quoted(name)}, as no sides end at its edges"
        )
    topology = without_names(topology, marks)
    return with_marks(topology, topology.boundary_names, {name: ids for name, ids in marks.items() if ids})


def _tell_of_numbers(renumbering: Renumbering) -> None:
    for numbers, what in ((renumbering.faces, "faces"), (renumbering.bodies, "bodies")):
        if numbers:
            listed = in_a_row([f"{new} is {kept}" for new, kept in sorted(numbers.items())])
            tell("note", f"the file has its {what} in another order, and they keep their ids: {listed}")


def boundary_of(carried: Carried, earlier: Earlier, request: Request) -> Boundary:
    """With the earlier ids, and proved unless the time runs out. Raises LargeChangeError."""
    assert earlier.fit
    record = replace(
        earlier.fit,
        distance=carried.distance,
        tolerance=carried.tolerance,
        remedy=None,
        resumed=False,
        trial=None,
    )
    mapping = carried.mapping.grouped(_with_marks_followed(carried, earlier))
    boundary = Boundary.of_own(_proved(mapping, request), request.options.tolerance, record)
    if crossing := boundary.crossing:
        point = crossing.overlap[0] if crossing.overlap else crossing.places[0].point
        raise LargeChangeError(f"its boundary crosses itself near {format_point(point)}")
    faces, bodies = (
        {k: v for k, v in each.items() if k != v} for each in (carried.kept_ids, carried.kept_bodies)
    )
    _tell_of_numbers(renumbering := Renumbering(faces, bodies))
    moved = np.abs(mapping.model.points - earlier.model.points).max() / boundary.diagonal
    tell(
        "note",
        f"kept {counted(mapping.model.space.count, 'block')}, moved by up to {moved:.2g} of the diagonal",
    )
    return replace(boundary, has_inside=True, uncrossed=True, renumbering=renumbering)
