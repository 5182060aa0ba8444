"""Deciding, before any optimisation, whether a boundary can have a valid map.

The paper's Lemma 1 makes a map with det J > 0 bijective if its boundary is. So the boundary must be the
input's, have no cracks, force no fold, and not cross or overlap itself. Each refusal names the places and a
remedy.
"""

from dataclasses import replace

import numpy as np

from volparam.boundary.creases import without_creases
from volparam.boundary.flat_faces import reflex_corners
from volparam.boundary.record import Boundary
from volparam.boundary.repair import largest_move, repair
from volparam.errors import BoundaryError, HeldFoldError, MisfitError, NonconformingError, OutOfTimeError
from volparam.options import Options
from volparam.patches.topology import Topology
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import body_titles, format_point, listing, loose_bodies, patch_list
from volparam.spline.arrays import groups_of
from volparam.validity.places import Place, distances_to
from volparam.validity.spline_map import SplineMap
from volparam.validity.survey import survey_boundary

_PADDING = "--layout padded keeps the faces exact and frees the edges, and --layout blocks cuts the solid up"
# A slit this many tolerances wide is well clear of what counts as a crack.
_SLIT_TOLERANCES = 30


def _listing(boundary: Boundary, places: list[Place]) -> str:
    lines = []
    for place in places:
        value = f", det J / volume {place.det:.3g}" if place.det < 0 else ""
        sides = place.sides if boundary.six_faced else ()
        labels = list(dict.fromkeys(boundary.sides[side].label for side in sides))
        if boundary.mapping.model.topology.borders[place.patch, list(place.sides)].any():
            labels = ["on a border between materials, which is held"]
        lines.append(f"{place}{value}" + (f" ({' and '.join(labels)})" if labels else ""))
    return listing(lines)


def _padding_may_help(boundary: Boundary) -> bool:
    """It cures what two faces force along their edge, and nothing that one face forces alone."""
    survey = boundary.mapping.survey
    return not (survey.degenerate_faces or survey.folded_faces)


def _reflex_edges(boundary: Boundary) -> list[Place]:
    """The edges that leave a rebuilt flat face at a corner of over 180°, which no patch can have."""
    found, sides = [], boundary.sides if boundary.six_faced else []
    for side in (number for number, side in enumerate(sides) if side.treatment == "rebuilt"):
        axis, end = divmod(side, 2)
        for corner in reflex_corners(boundary.mapping.volume.side(axis, end)):
            parameter = np.insert(corner, [axis, 2], [end, 0])
            across = [
                place for place in boundary.mapping.survey.negative() if place.start[axis] < place.end[axis]
            ]
            found += [place for place in across if distances_to(place, parameter) == 0]
    return list(dict.fromkeys(found))


def _fold_error(boundary: Boundary, remedy: str) -> BoundaryError:
    survey = boundary.mapping.survey
    places = survey.negative()
    if reflex := _reflex_edges(boundary):
        places = reflex
        remedy = "The faces meet at over 180° along that edge; split the solid there, or pass --layout blocks"
    elif any(
        not boundary.six_faced or boundary.sides[place.sides[0]].treatment != "rebuilt"
        for place in survey.folded_faces
    ):
        remedy = "A face folds over itself there; mend it in the CAD system"
    elif survey.folded_faces:
        remedy = (
            "No patch without folds was found within that flat face's outline; "
            "check that the outline does not cross itself, or split the solid"
        )
    elif _padding_may_help(boundary):
        remedy += f". Or keep them: {_PADDING}"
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
    return replace(boundary, mapping=found[0], repair_move=boundary.repair_move + move)


def _creases_removed(boundary: Boundary, options: Options, monitor: Monitor) -> Boundary:
    """The patches' boundary with no side folded over, if that moves it no further than is allowed."""
    places = boundary.mapping.survey.folded_faces
    if boundary.six_faced or not places or not (smooth := without_creases(boundary.mapping, monitor)):
        return boundary
    move = largest_move(boundary.mapping.model, smooth.model) / boundary.diagonal
    if move > max(boundary.tolerance - boundary.deviation, options.repair_boundary or 0):
        raise BoundaryError(
            f"a side folds over itself, so every map with it folds:\n{_listing(boundary, places)}\n"
            f"Mend it in the CAD system, or let it move with --repair-boundary {1.1 * move:.2g}",
            [place.as_dict() for place in places],
        )
    monitor.tell(
        "warning",
        f"a side folds over itself; a valid map needs it moved by {move:.2g} of the diagonal, "
        f"which is within the tolerance:\n{_listing(boundary, places)}",
    )
    return replace(boundary, mapping=smooth, repair_move=move)


def refuse_crossing(boundary: Boundary) -> None:
    if crossing := boundary.crossing:
        (a, b), (here, there) = crossing.sides, crossing.places
        first, second = boundary.name_of(a), "itself" if a == b else boundary.name_of(b)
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
            + ("Separate the faces in the CAD system" if boundary.sides else "Separate the patches"),
            [place.as_dict() for place in crossing.places],
        )


def note_singular_places(boundary: Boundary, strict: bool, monitor: Monitor) -> None:
    if places := boundary.mapping.survey.singular():
        message = f"the boundary is singular; it forces det J = 0 at:\n{_listing(boundary, places)}"
        if _padding_may_help(boundary):
            message += f"\n{_PADDING}"
        if strict:
            remedy = "Drop --strict to accept a map that is proved everywhere else"
            raise BoundaryError(f"{message}\n{remedy}", [place.as_dict() for place in places])
        monitor.tell("warning", message)


def _contact_remedies(boundary: Boundary) -> list[str]:
    remedies = {
        "gap": f"raise --tolerance (now {boundary.tolerance:g}) to close a gap",
        "declared": "list coinciding sides as an interface",
        "parameters": "give sides that meet the same parameters",
        "partial": "split the patches so that they meet in whole sides",
        "seam": "give both sides of the seam the same parameters, or pass --layout blocks",
    }
    found = list(dict.fromkeys(remedies[contact.cause] for contact in boundary.contacts))
    if widths := [contact.width for contact in boundary.contacts if contact.may_be_a_slit]:
        tolerance = min(widths) / _SLIT_TOLERANCES
        found.append(f"if the gap is a slit in the part, keep it with --tolerance {tolerance:.2g}")
    return found


def refuse_contacts(boundary: Boundary) -> None:
    if contacts := boundary.contacts:
        remedy = "; ".join(_contact_remedies(boundary))
        raise NonconformingError(
            f"the patches do not conform:\n{listing([str(contact) for contact in contacts])}\n"
            f"{remedy[0].upper()}{remedy[1:]}"
        )


def refuse_misfit(boundary: Boundary) -> None:
    if (fit := boundary.fit) and fit.remedy:
        distance = fit.distance
        verdict = "over" if distance.largest > fit.tolerance else "but no valid fit was found within"
        flag = "--tolerance" if fit.of == "solid" else "--fit-tolerance"
        raise MisfitError(
            f"the closest fit is {distance.largest:.3g} of the diagonal from the {fit.of}, {verdict} "
            f"{flag} {fit.tolerance:g}; it is farthest at point {format_point(distance.point)} "
            f"of the {distance.on}\n{fit.remedy}"
        )


def _with_interfaces_held(boundary: Boundary) -> Boundary:
    """A fold that held interfaces force is not the boundary's, so it is no BoundaryError."""
    model, survey = boundary.mapping.model, boundary.mapping.survey
    everything = np.ones(model.space.held.shape, dtype=bool)
    if places := survey_boundary(model, everything).negative():
        raise HeldFoldError(
            f"the interfaces force det J < 0 where they are:\n{_listing(boundary, places)}\n"
            "Drop --fixed-interfaces"
        )
    mapping = SplineMap(model.holding(everything))
    mapping.survey = survey
    return replace(boundary, mapping=mapping)


def _note_changes(boundary: Boundary, monitor: Monitor) -> None:
    for a, b in boundary.seams:
        monitor.tell(
            "note",
            f"{boundary.name_of(a)} and {boundary.name_of(b)} coincide in a seam, which is an interface",
        )
    for number, side in enumerate(boundary.sides):
        name = boundary.name_of(number) if boundary.six_faced else side.label
        if side.treatment != "kept":
            monitor.tell("note", f"{side.treatment} {name}, within {side.deviation:.2g} of the diagonal")
    if turned := boundary.joining.turned:
        monitor.tell("note", f"reversed u in the left-handed {patch_list(turned)}")
    widest = max([0.0, *(gap.width for gap in boundary.gaps), *boundary.joining.gaps])
    if widest > 1e-12:
        monitor.tell("note", f"closed gaps of up to {widest:.2g} of the diagonal")
    _warn_of_loose_pieces(boundary.mapping.model.topology, monitor)


def _warn_of_loose_pieces(topology: Topology, monitor: Monitor) -> None:
    pieces = [np.unique(topology.materials[patches]).tolist() for patches in groups_of(topology.bodies.group)]
    if len(pieces) == 1:
        return
    if sum(map(len, pieces)) > len(np.unique(topology.materials)):
        monitor.tell(
            "warning", f"the patches form {len(pieces)} separate bodies, with no interface between them"
        )
        return
    titles = [
        body_titles({number: topology.material_names.get(number) for number in piece}) for piece in pieces
    ]
    monitor.tell("warning", loose_bodies(titles))


def admit(boundary: Boundary, options: Options, monitor: Monitor) -> Boundary:
    """The boundary to solve for, repaired if that is allowed. Raises BoundaryError if it rules out a map."""
    refuse_misfit(boundary)
    refuse_contacts(boundary)
    boundary = _creases_removed(boundary, options, monitor)
    if boundary.mapping.survey.negative():
        boundary = _repaired(boundary, options, monitor)
    refuse_crossing(boundary)
    note_singular_places(boundary, options.strict, monitor)
    _note_changes(boundary, monitor)
    if options.fixed_interfaces and not boundary.mapping.model.lone:
        return _with_interfaces_held(boundary)
    return boundary
