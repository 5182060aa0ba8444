"""Each face of a file, with its trimming loop, as one four-sided surface."""

from dataclasses import replace

from volparam.errors import InputError, about
from volparam.formats.iges.curves import segments
from volparam.formats.iges.marks import marks_of
from volparam.formats.iges.records import Entity, IgesFile
from volparam.formats.iges.structure import Chain, base_of, face_chains, in_model_space, is_parent_of_holes
from volparam.formats.iges.surfaces import PLANES, ROUND, read_surface, round_surface
from volparam.formats.iges.trims import Loop, trimmed_face
from volparam.formats.outlines import sampled
from volparam.formats.shapes import Contents, Face
from volparam.formats.trimming import cap_face
from volparam.spline.tensor import Spline

_KIND_NAMES = {
    120: "surface of revolution",
    118: "ruled surface",
    122: "tabulated cylinder",
    128: "B-spline surface",
    108: "plane",
    190: "plane",
    192: "cylinder",
    194: "cone",
    196: "sphere",
    198: "torus",
    114: "parametric spline surface",
    140: "offset surface",
}
_HOLE = "is trimmed by an inner loop (a hole); give faces without holes"


def _curves(owner: Entity, index: int) -> list[Spline]:
    return [curve.spline for curve in segments(owner.follow(index))] if owner.integer(index) else []


def _loop_of_141(boundary: Entity) -> Loop:
    loop, index = Loop([], []), 5
    for _ in range(boundary.integer(4)):
        loop.in_space.extend(map(boundary.placed, _curves(boundary, index)))
        count = max(boundary.integer(index + 2), 0)
        for k in range(count):
            loop.in_parameters.extend(_curves(boundary, index + 3 + k))
        index += 3 + count
    return loop


def _loop_of_508(boundary: Entity) -> Loop:
    loop, index, all_have_parameters = Loop([], []), 2, True
    for _ in range(boundary.integer(1)):
        is_vertex, _, number, _, count = boundary.integers(index, 5)
        if not is_vertex:
            edges = boundary.follow(index + 1, 504)
            if not 1 <= number <= edges.integer(1):
                raise boundary.error(f"uses edge {number} of {edges}, which has no such edge")
            loop.in_space.extend(_curves(edges, 5 * number - 3))
            all_have_parameters &= count > 0
        for k in range(count):
            loop.in_parameters.extend(_curves(boundary, index + 6 + 2 * k))
        index += 5 + 2 * max(count, 0)
    return loop if all_have_parameters else Loop(loop.in_space, [])


def _outer_loop(face: Entity) -> Loop | None:
    """The outline, or None where the surface's own border is meant."""
    if face.kind == 144:
        if face.integer(3):
            raise InputError(_HOLE)
        if not face.integer(4):
            return None
        curve = face.follow(4, 142)
        return Loop(list(map(curve.placed, _curves(curve, 4))), _curves(curve, 3))
    if face.kind in (143, 510):
        count = face.integer(3 if face.kind == 143 else 2)
        if count > 1 or face.kind == 510 and count == 1 and not face.integer(3) and base_of(face).kind == 128:
            raise InputError(_HOLE)
        if count < 1:
            return None
        return _loop_of_141(face.follow(4, 141)) if face.kind == 143 else _loop_of_508(face.follow(4, 508))
    return Loop(_curves(face, 5), []) if face.kind == 108 else None


def _read_face(label: str, entity: Entity, tolerance: float) -> Face:
    base, loop = base_of(entity), _outer_loop(entity)
    if base.kind in PLANES:
        if loop is None and base.kind == 108:
            loop = Loop(list(map(base.placed, _curves(base, 5))), [])
        if not loop or not loop.in_space:
            raise InputError("is a plane without an outline in model space; export trimming curves in 3-D")
        return cap_face(label, loop.in_space, tolerance)
    if base.kind in ROUND:
        if not loop or not loop.in_space:
            raise InputError(
                "is an unbounded surface without an outline in model space; export trimming curves in 3-D"
            )
        return trimmed_face(label, round_surface(base, sampled(loop.in_space)), loop, False, tolerance)
    surface = read_surface(base)
    if loop is None:
        return Face(label, surface.spline.cut(surface.ranges), deviation=surface.deviation)
    if not loop.in_space and not loop.in_parameters:
        raise entity.error("has a trimming loop without curves")
    return trimmed_face(label, surface, loop, base.kind == 128, tolerance)


def _placed_face(label: str, chain: Chain, tolerance: float) -> Face:
    if any(is_parent_of_holes(entity) and entity.integer(2) for entity in chain):
        raise InputError(_HOLE)
    if (chain[0].kind, chain[0].form) == (108, -1):
        raise InputError("is a hole in a plane (entity 108, form -1); give faces without holes")
    face = _read_face(label, chain[0], tolerance)
    return replace(face, surface=in_model_space(face.surface, chain))


def read(text: str, tolerance: float) -> Contents:
    """The faces of the file. With more than six, none is converted: the count is the fault to report."""
    file = IgesFile(text)
    chains = face_chains(file)
    contents = Contents(units=file.units, changes=file.changes)
    for chain in chains:
        base = base_of(chain[0])
        contents.kinds[
            "hole in a plane" if base.form == -1 else _KIND_NAMES.get(base.kind, "other surface")
        ] += 1
    taken = chains if len(chains) <= 6 else []
    for number, (chain, marks) in enumerate(zip(taken, marks_of(file, taken)), 1):
        label = f"face {number} (D{chain[0].pointer})"
        try:
            with about(label):
                contents.faces.append(replace(_placed_face(label, chain, tolerance), marks=marks))
        except InputError as error:
            contents.refusals.append(error)
    if not chains:
        contents.others.update(f"entity {entity.kind}" for entity in file.entities.values())
    return contents
