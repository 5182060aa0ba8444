"""Deciding, before any optimisation, whether a boundary can have a valid map."""

from dataclasses import replace

import numpy as np

from volparam.analysis.places import SIDES, Place, distances_to, format_point
from volparam.boundary.assemble import Boundary
from volparam.boundary.caps import reflex_corners
from volparam.boundary.repair import repair
from volparam.errors import BoundaryError, OutOfTimeError
from volparam.options import Options
from volparam.runtime.monitor import Monitor

_LISTED = 6


def _named(boundary: Boundary, side: int) -> str:
    return f"{SIDES[side]} ({boundary.sides[side].label})"


def _listing(boundary: Boundary, places: list[Place]) -> str:
    lines = []
    for place in places[:_LISTED]:
        faces = " and ".join(dict.fromkeys(boundary.sides[side].label for side in place.sides))
        value = f", det J / volume {place.det:.3g}" if place.det < 0 else ""
        lines.append(f"  {place}{value} ({faces})")
    return "\n".join(lines + [f"  and {len(places) - _LISTED} more"] * (len(places) > _LISTED))


def _reflex_edges(boundary: Boundary) -> list[Place]:
    """The edges that leave a rebuilt flat face at a corner of over 180°, which no patch can have."""
    volume, found = boundary.mapping.volume, []
    for side in (number for number, side in enumerate(boundary.sides) if side.treatment == "rebuilt"):
        axis, end = divmod(side, 2)
        for corner in reflex_corners(volume.side(axis, end)):
            parameter = np.insert(corner, axis, end)
            found += [
                place
                for place in boundary.mapping.survey.negative()
                if place.start[axis] < place.end[axis] and distances_to(place, parameter) == 0
            ]
    return list(dict.fromkeys(found))


def _fold_error(boundary: Boundary, remedy: str) -> BoundaryError:
    survey = boundary.mapping.survey
    places = survey.negative()
    if reflex := _reflex_edges(boundary):
        places = reflex
        remedy = "The faces meet at over 180° along that edge; split the solid there in the CAD system"
    elif any(boundary.sides[place.sides[0]].treatment != "rebuilt" for place in survey.folded_faces):
        remedy = "A face folds over itself there; mend it in the CAD system"
    elif survey.folded_faces:
        remedy = (
            "No patch without folds was found within that flat face's outline; "
            "check that the outline does not cross itself, or split the solid"
        )
    return BoundaryError(
        f"the boundary forces det J < 0, so every map with it folds:\n{_listing(boundary, places)}\n{remedy}",
        [place.as_dict() for place in places],
    )


def _repaired(boundary: Boundary, options: Options, monitor: Monitor) -> Boundary:
    limit = options.repair_boundary
    if limit is None:
        raise _fold_error(
            boundary,
            "Mend the faces, or pass --repair-boundary TOL to let them move by up to TOL times the "
            "diagonal (try 1e-3)",
        )
    found = repair(boundary.mapping, limit * boundary.diagonal, monitor)
    if monitor.cut_short:
        raise OutOfTimeError("the time ran out while repairing the boundary; raise --time-limit")
    if found is None:
        raise _fold_error(boundary, "--repair-boundary found no local move that cures this; mend the faces")
    move = found[1] / boundary.diagonal
    if move > limit:
        raise _fold_error(
            boundary,
            f"--repair-boundary {limit:g} is too small: the least repair found moves the boundary by "
            f"{move:.3g} of the diagonal. Try {1.1 * move:.2g}",
        )
    monitor.tell(
        "warning", f"repaired the boundary: it moved by at most {found[1]:.3g} ({move:.3g} of the diagonal)"
    )
    return replace(boundary, mapping=found[0], repair_move=move)


def refuse_crossing(boundary: Boundary) -> None:
    if crossing := boundary.crossing:
        (a, b), (here, there) = crossing.sides, crossing.places
        first, second = f"face {_named(boundary, a)}", "itself" if a == b else f"face {_named(boundary, b)}"
        if crossing.overlap:
            point, turns = crossing.overlap
            fault = "overlaps"
            where = f"it winds {turns} times round point {format_point(point)}, between {first} and {second}"
        else:
            fault = "crosses"
            where = f"{first} passes through {second} at point {format_point(here.point)}"
        raise BoundaryError(
            f"the boundary {fault} itself, so no map with it is one-to-one:\n  {where}, "
            f"parameters {format_point(here.parameter)} and {format_point(there.parameter)}\n"
            "Separate the faces in the CAD system",
            [place.as_dict() for place in crossing.places],
        )


def note_singular_places(boundary: Boundary, strict: bool, monitor: Monitor) -> None:
    if places := boundary.mapping.survey.singular():
        message = f"the boundary is singular; it forces det J = 0 at:\n{_listing(boundary, places)}"
        if strict:
            remedy = "Drop --strict to accept a map that is proved everywhere else"
            raise BoundaryError(f"{message}\n{remedy}", [place.as_dict() for place in places])
        monitor.tell("warning", message)


def admit(boundary: Boundary, options: Options, monitor: Monitor) -> Boundary:
    """The boundary to solve for, repaired if that is allowed. Raises BoundaryError if it rules out a map."""
    if boundary.mapping.survey.negative():
        boundary = _repaired(boundary, options, monitor)
    refuse_crossing(boundary)
    note_singular_places(boundary, options.strict, monitor)
    for a, b in boundary.seams:
        monitor.tell("note", f"faces {_named(boundary, a)} and {_named(boundary, b)} coincide in a seam")
    for number, side in enumerate(boundary.sides):
        if side.treatment != "kept":
            monitor.tell(
                "note",
                f"{side.treatment} face {_named(boundary, number)}, "
                f"within {side.deviation:.2g} of the diagonal",
            )
    widest = max((gap.width for gap in boundary.gaps), default=0)
    if widest > 1e-12:
        monitor.tell("note", f"closed gaps of up to {widest:.2g} of the diagonal")
    return boundary
