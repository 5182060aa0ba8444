"""A solid from spline faces, so that they can be cut up like a CAD part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int, Array2_double, Array2_gp_Pnt
from OCP.Geom import Geom_BSplineCurve, Geom_BSplineSurface
from OCP.gp import gp_Dir, gp_Pln, gp_Pnt
from OCP.ShapeFix import ShapeFix_Face

from volparam import limits
from volparam.cad.part import Part
from volparam.cad.reading import chosen_solid, converted
from volparam.cad.sewing import Body, sewn
from volparam.cad.shapes import Shape, array_of, compound_of
from volparam.errors import InputError
from volparam.formats.open_edges import size_of
from volparam.formats.shapes import Face
from volparam.patches.boundary_groups import names_by_id
from volparam.runtime.wording import counted
from volparam.shapes.solid.brep import SAME, Solid
from volparam.spline.arrays import Array, extent
from volparam.spline.construct import border_loop
from volparam.spline.creases import smooth_pieces
from volparam.spline.knots import KnotVector
from volparam.spline.measure import best_plane, diagonal, is_collapsed, parametric_distance
from volparam.spline.tensor import Spline

# Open CASCADE's tolerances are absolute, and suit a part of about this size.
_SIZE = 100.0
_PRECISION, _NEAR = 1e-7, SAME * _SIZE
# A shorter edge is a point. A longer one may be the floor of a slit.
_SHORTEST = 100 * _PRECISION


def _knots(basis: KnotVector) -> tuple[Any, Any]:
    values, counts = np.unique(basis.knots, return_counts=True)
    return array_of(Array1_double, values.tolist()), array_of(Array1_int, counts.tolist())


def _geometry(spline: Spline) -> Any:
    is_curve = len(spline.bases) == 1
    points = (gp_Pnt(*point) for point in spline.points.reshape(-1, 3))
    poles = array_of(Array1_gp_Pnt if is_curve else Array2_gp_Pnt, points, spline.shape)
    weights = array_of(
        Array1_double if is_curve else Array2_double, spline.weights.ravel().tolist(), spline.shape
    )
    knots, counts = zip(*map(_knots, spline.bases))
    return (Geom_BSplineCurve if is_curve else Geom_BSplineSurface)(
        poles, weights, *knots, *counts, *spline.degrees
    )


def _wire(curves: Sequence[Spline], frame: Array, origin: Array) -> Shape:
    """The loop, pressed into the plane, with its gaps closed and an edge from each corner to the next."""
    pieces = [piece for curve in curves for piece in smooth_pieces(curve) if extent(piece.points) > _SHORTEST]
    wire = BRepBuilderAPI_MakeWire()
    for piece, following in zip(pieces, [*pieces[1:], *pieces[:1]]):
        points = np.r_[piece.points[:-1], following.points[:1]]
        points -= np.outer((points - origin) @ frame[2], frame[2])
        wire.Add(BRepBuilderAPI_MakeEdge(_geometry(piece.with_points(points))).Edge())
    return wire.Wire()


def _flat_face(loops: Sequence[Sequence[Spline]]) -> Shape:
    points = np.concatenate([curve.points for loop in loops for curve in loop])
    frame, origin = best_plane(points)[0], points.mean(axis=0)
    maker = BRepBuilderAPI_MakeFace(
        gp_Pln(gp_Pnt(*origin), gp_Dir(*frame[2])), _wire(loops[0], frame, origin)
    )
    for hole in loops[1:]:
        maker.Add(_wire(hole, frame, origin))
    mender = ShapeFix_Face(maker.Face())
    mender.FixOrientation()
    return mender.Face()


def _border(surface: Spline) -> list[list[Spline]]:
    """Its loops, the outer one first. A seam is no part of them, so a ring has two and a disc one."""
    left, right, bottom, top = surface.sides()
    for seam, others in (((left, right), (bottom, top)), ((bottom, top), (left, right))):
        if parametric_distance(*seam) < _NEAR:
            rings = sorted(others, key=lambda ring: -diagonal([ring]))
            return [[ring] for ring in rings if extent(ring.points) > _NEAR]
    return [border_loop(surface)]


def _face(surface: Spline) -> Shape:
    """A flat face is made from its outline, as the spline that fills that may fold."""
    if best_plane(surface.points)[1] > _PRECISION:
        return BRepBuilderAPI_MakeFace(_geometry(surface), _PRECISION).Face()
    return _flat_face(_border(surface))


def _scaled(spline: Spline, scale: float) -> Spline:
    return spline.with_points(scale * spline.points)


def solid_of(surfaces: Sequence[Spline]) -> Solid:
    """The `surfaces` close already. The faces of the solid may come in another order."""
    scale = _SIZE / diagonal(surfaces)
    faces = compound_of(_face(_scaled(surface, scale)) for surface in surfaces)
    if len(solids := sewn(faces, SAME, scale)) != 1:
        raise InputError("the faces do not bound one solid; drop --layout")
    return converted(solids[0], scale)


def _pieces(face: Face, scale: float) -> list[Shape]:
    """A face without creases for each smooth part of the `face`, and none if it has no area."""
    if face.loops:
        return [_flat_face([[_scaled(curve, scale) for curve in loop] for loop in face.loops])]
    surface = _scaled(face.surface, scale)
    if face.cap:
        return [_flat_face(_border(surface))]
    is_flat = best_plane(surface.points)[1] <= _PRECISION
    pieces = [surface] if is_flat else smooth_pieces(surface)
    return [_face(piece) for piece in pieces if not is_collapsed(piece, _SIZE)]


def _bodies(
    faces: Sequence[Face], tolerance: float, scale: float, whole: bool
) -> list[tuple[Body, list[int]]]:
    """Each solid that the `faces` bound, and which of them each of its own is a piece of.

    They are held to the limit on faces if they are taken `whole`.
    """
    pieces = []
    for index, face in enumerate(faces):
        pieces += [(rank > 0, index, piece) for rank, piece in enumerate(_pieces(face, scale))]
    # A face's first piece keeps its place, so that messages give it its own number.
    pieces.sort(key=lambda entry: entry[:2])
    limits.check_faces(len(pieces) if whole else 0)
    bodies = sewn(compound_of(piece for *_, piece in pieces), tolerance, scale) if pieces else []
    return [(body, [pieces[source][1] for source in body.sources]) for body in bodies]


def faces_by_solid(faces: Sequence[Face], tolerance: float) -> list[list[int]]:
    """For each solid that the `faces` bound, the indices of its own."""
    return [sorted(set(own)) for _, own in _bodies(faces, tolerance, _SIZE / size_of(faces), whole=False)]


def part_of(faces: Sequence[Face], number: int | None, tolerance: float) -> Part:
    """Solid `number` of those that the `faces` bound, or the only one. Its ids keep the faces' order."""
    scale = _SIZE / size_of(faces)
    if not (bodies := _bodies(faces, tolerance, scale, whole=number is None)):
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
    chosen = chosen_solid([body.solid for body, _ in bodies], number, scale)
    (body, own), changes = bodies[chosen], []
    given, ids = np.unique(own, return_inverse=True)
    if left_out := len(faces) - len({index for _, indices in bodies for index in indices}):
        changes.append(
            f"dropped {counted(left_out, 'face')} without area, so later ones are renumbered; "
            "the report lists each id under solid.faces"
        )
    names = names_by_id([faces[index].name for index in given])
    part = Part(converted(body, scale), None, chosen + 1, len(bodies), changes, names)
    return replace(part, ids=(ids + 1).tolist()) if len(ids) > len(given) else part
