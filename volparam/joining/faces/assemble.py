"""From six loose faces to the boundary of one right-handed patch."""

from __future__ import annotations

from volparam.boundary.record import Boundary, Gap, Side, require_volume
from volparam.boundary.settle import settled
from volparam.errors import InputError
from volparam.formats.shapes import Face
from volparam.joining.faces.arrange import arrange, measure_gaps
from volparam.joining.faces.conform import conform
from volparam.spline.measure import diagonal, enclosed_volume, parametric_distance
from volparam.validity.spline_map import SplineMap


def assemble(faces: list[Face], tolerance: float, settle: bool = True) -> Boundary:
    """Arrange six faces into the boundary of one right-handed volume, and `settle` its printing noise."""
    size = diagonal([face.surface for face in faces])
    if size < 1e-60:
        raise InputError("the faces enclose zero volume, as all their points coincide; check the coordinates")
    arranged = arrange(faces, size)
    gaps = measure_gaps(arranged, size, tolerance)
    conformed = conform(arranged, gaps, size, tolerance)
    sides = []
    for number, face in enumerate(arranged):
        deviation = (conformed.deviations[number] + face.deviation) / size
        if face.cap:
            sides.append(
                Side(face.label, "rebuilt", deviation + max(g.width for g in gaps if number in g.sides))
            )
        else:
            sides.append(Side(face.label, "refitted" if number in conformed.refitted else "kept", deviation))
    volume = conformed.volume
    enclosed = enclosed_volume(volume)
    require_volume(enclosed, size)
    if enclosed < 0:
        volume, sides = volume.reversed(0), [sides[1], sides[0], *sides[2:]]
        gaps = [Gap((a ^ (a < 2), b), gap.width, gap.parametric) for gap in gaps for a, b in [gap.sides]]
    mapping = SplineMap(volume)
    if settle and (quiet := settled(mapping)):
        moves = [parametric_distance(*pair) / size for pair in zip(volume.sides(), quiet.volume.sides())]
        treatments = ["settled" if side.treatment == "kept" else side.treatment for side in sides]
        moved = [
            Side(side.label, treatment, side.deviation + move) if move else side
            for side, treatment, move in zip(sides, treatments, moves)
        ]
        if max(side.deviation for side in moved) <= tolerance:
            mapping, sides = quiet, moved
    return Boundary(mapping, sides, size, tolerance, gaps)
