"""A model that has been moved onto a shape, and the checks that make a boundary of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from volparam.boundary.earlier import Earlier
from volparam.boundary.fit_record import Distance
from volparam.boundary.record import Boundary, Renumbering
from volparam.errors import LargeChangeError
from volparam.formats.text import quoted
from volparam.patches.boundary_groups import ids_by_group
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


def _marks_that_differ(carried: Carried, topology: Topology) -> list[str]:
    kept = dict.fromkeys(topology.boundary_names.values(), frozenset[int]())
    for group, ids in ids_by_group(topology).items():
        if name := topology.boundary_names.get(group):
            kept[name] = kept[name].union(ids)
    wanted = {
        name: {carried.kept_ids[k] for k in ids if k in carried.kept_ids}
        for name, ids in carried.marks.items()
    }
    return [name for name, ids in wanted.items() if ids and ids != kept.get(name)]


def _tell_of_numbers(renumbering: Renumbering) -> None:
    for numbers, what in ((renumbering.faces, "faces"), (renumbering.bodies, "bodies")):
        if numbers:
            listed = in_a_row([f"{new} is {kept}" for new, kept in sorted(numbers.items())])
            tell("note", f"the file has its {what} in another order, and they keep their ids: {listed}")


def boundary_of(carried: Carried, earlier: Earlier, request: Request) -> Boundary:
    """With the earlier groups and names, and proved unless the time runs out. Raises LargeChangeError."""
    assert earlier.fit
    record = replace(
        earlier.fit,
        distance=carried.distance,
        tolerance=carried.tolerance,
        remedy=None,
        resumed=False,
        trial=None,
    )
    mapping = carried.mapping.grouped(earlier.model.topology)
    boundary = Boundary.of_own(_proved(mapping, request), request.options.tolerance, record)
    if crossing := boundary.crossing:
        point = crossing.overlap[0] if crossing.overlap else crossing.places[0].point
        raise LargeChangeError(f"its boundary crosses itself near {format_point(point)}")
    if names := _marks_that_differ(carried, earlier.model.topology):
        listed = in_a_row(list(map(quoted, names)))
        tell(
            "warning",
            f"the boundary groups stay those of {earlier.name}, though {listed} now marks other faces",
        )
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
