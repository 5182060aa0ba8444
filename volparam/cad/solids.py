"""From Open CASCADE's solids to a `Solid`, once they are known to be sound."""

from collections.abc import Sequence
from dataclasses import replace

from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_FACE

from volparam import limits
from volparam.cad.convert import Converter, area_in_doubt
from volparam.cad.sewing import ListedSolid
from volparam.cad.shapes import (
    Shape,
    area_of,
    centre_in_words,
    compound_of,
    diagonal_of,
    numbering_of,
    parts,
    to_bytes,
    volume_of,
)
from volparam.cad.triangulation import cover
from volparam.errors import InputError
from volparam.geometry.paths import MIDDLE
from volparam.runtime.wording import counted, format_point, listing
from volparam.shapes.solid.brep import DEFLECTION, Solid

# The triangles give the volume to within so many times their deflection, all over the boundary.
_VOLUME_DEFLECTIONS = 3
_HEAL = "heal the part in the CAD system"


def _refuse_invalid(body: ListedSolid, scale: float) -> None:
    if BRepCheck_Analyzer(body.solid).IsValid():
        return
    faults = [
        f"face {number}, around {centre_in_words(face, scale)}"
        for number, face in enumerate(body.faces, 1)
        if not BRepCheck_Analyzer(face).IsValid()
    ]
    if faults:
        raise InputError(
            f"is not a valid solid, as edges cross or leave their face on:\n{listing(faults)}\n"
            "Heal it in the CAD system"
        )
    raise InputError(f"is not a valid solid: its faces do not close, or do not agree on its outside; {_HEAL}")


def _refuse_open(solid: Solid) -> None:
    for edge, users in zip(solid.edges, solid.users):
        if len(users) != 2:
            raise InputError(
                f"is not a closed solid: the edge through {format_point(edge.path(MIDDLE)[0])} "
                f"has {counted(len(users), 'face')} in place of two; {_HEAL}"
            )


def _checked(volume: float, solid: Solid) -> float:
    """Open CASCADE's integral can be far off on trimmed splines. That of the triangles is then the better."""
    triangles = solid.surface
    slack = _VOLUME_DEFLECTIONS * DEFLECTION * solid.diagonal * triangles.areas.sum()
    return volume if abs(volume - abs(triangles.volume)) <= slack else abs(triangles.volume)


def as_arrays(
    cells: Sequence[Shape], faces: Sequence[Shape], volume: float, scale: float, diagonal: float | None = None
) -> Solid:
    """Sound `cells` that face outward and have this `volume`, with their `faces` in the order given."""
    shape, numbering = compound_of(cells) if cells[1:] else cells[0], numbering_of(faces)
    areas, diagonal = [area_of(face) for face in faces], diagonal or diagonal_of(shape)
    cover(shape, faces, areas, diagonal, scale)
    solid = Converter(diagonal, scale).solid(cells, numbering.FindIndex, meshed=True)
    in_order = sorted(solid.faces, key=lambda face: face.number)
    measured = [
        replace(face, area=area / scale**2, area_in_doubt=area_in_doubt(native) / scale**2)
        for face, area, native in zip(in_order, areas, faces)
    ]
    listed = [
        sorted((solid.faces[face].number - 1, outward) for face, outward in cell) for cell in solid.cells
    ]
    native = to_bytes(compound_of([*faces, *cells]))
    return Solid(solid.vertices, solid.edges, measured, listed, volume, native, scale)


def converted(body: ListedSolid, scale: float, diagonal: float | None = None) -> Solid:
    """The solid as arrays, once it is known to be sound. Its `diagonal` takes long to find on splines."""
    limits.check_faces(len(body.faces))
    _refuse_invalid(body, scale)
    shape = body.solid
    if (volume := volume_of(shape)) < 0:
        shape, volume = shape.Reversed(), -volume
    if volume <= 1e-13 * (diagonal := diagonal or diagonal_of(shape)) ** 3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
    solid = as_arrays([shape], body.faces, volume / scale**3, scale, diagonal)
    _refuse_open(solid)
    return replace(solid, volume=_checked(solid.volume, solid))


def described(solid: Shape, scale: float) -> str:
    """For a user who is to choose among solids."""
    faces, volume = counted(len(parts(solid, TopAbs_FACE)), "face"), volume_of(solid) / scale**3
    return f"{faces}, volume {volume:.7g}, around {centre_in_words(solid, scale)}"
