"""A solid from spline faces, so that they can be cut up like a CAD part."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.GeomAbs import GeomAbs_C0, GeomAbs_C1
from OCP.gp import gp_Dir, gp_Pln, gp_Pnt
from OCP.ShapeFix import ShapeFix_Edge, ShapeFix_Face
from OCP.ShapeUpgrade import ShapeUpgrade_ShapeDivideContinuity
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS_Face, TopoDS_Wire

from volparam import limits
from volparam.cad.nurbs import PRECISION, SIZE, geometry_of, scaled, trim_through
from volparam.cad.part import CadContents, Part
from volparam.cad.sewing import ListedSolid, sewn
from volparam.cad.shapes import Shape, compound_of, parts
from volparam.cad.solids import converted, described
from volparam.errors import InputError
from volparam.formats.marks import ids_by_mark
from volparam.formats.open_edges import size_of
from volparam.formats.shapes import Face
from volparam.formats.solid_choice import Choice, about_body
from volparam.geometry.paths import along_spline, nearest_shares, table
from volparam.patches.boundary_groups import names_by_id
from volparam.runtime.wording import counted
from volparam.shapes.solid.brep import SAME, Solid
from volparam.spline.arrays import Array, extent
from volparam.spline.construct import border_loop
from volparam.spline.creases import smooth_pieces
from volparam.spline.measure import best_plane, diagonal, is_collapsed, parametric_distance
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

_NEAR = SAME * SIZE
# A shorter edge is a point. A longer one may be the floor of a slit.
_SHORTEST = 100 * PRECISION
# A trim is interpolated in at least so many steps, and so many in each span of its edge.
_TRIM_STEPS, _TRIM_STEPS_A_SPAN = 48, 4
# Between the ends of two edges.
_WIDEST_GAP = 1e-3 * SIZE


def _wire(curves: Sequence[Spline], frame: Array, origin: Array) -> Shape:
    """The loop, pressed into the plane, with its gaps closed and an edge from each corner to the next."""
    pieces = [piece for curve in curves for piece in smooth_pieces(curve) if extent(piece.points) > _SHORTEST]
    wire = BRepBuilderAPI_MakeWire()
    for piece, following in zip(pieces, [*pieces[1:], *pieces[:1]]):
        points = np.r_[piece.points[:-1], following.points[:1]]
        points -= np.outer((points - origin) @ frame[2], frame[2])
        wire.Add(BRepBuilderAPI_MakeEdge(geometry_of(piece.with_points(points))).Edge())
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


def _trace_along(edge: Spline, surface: Spline, trim: Spline) -> Any:
    """The `trim` with the parameter of its `edge`, as Open CASCADE needs it."""

    def on_surface(shares: Array) -> Array:
        return surface.at(along_spline(trim)(shares)[:, :2].clip(0, 1))[0]

    steps = dense_params(edge.bases[0], _TRIM_STEPS, _TRIM_STEPS_A_SPAN)
    inner = nearest_shares(on_surface, table(on_surface), edge.grid([steps[1:-1]]))[0]
    return trim_through(steps, along_spline(trim)(np.r_[0, inner, 1])[:, :2])


def _trimmed_face(given: Face, scale: float) -> Shape:
    """Healing joins the edges at their ends, and makes those that are points, as at a pole."""
    builder, face = BRep_Builder(), TopoDS_Face()
    builder.MakeFace(face, geometry_of(scaled(given.surface, scale)), PRECISION)
    for curves, trims in zip(given.loops, given.trims):
        builder.MakeWire(wire := TopoDS_Wire())
        for curve, trim in zip(curves, trims):
            edge = BRepBuilderAPI_MakeEdge(geometry_of(scaled(curve, scale))).Edge()
            builder.UpdateEdge(edge, _trace_along(curve, given.surface, trim), face, PRECISION)
            builder.SameParameter(edge, False)
            ShapeFix_Edge().FixSameParameter(edge)
            builder.Add(wire, edge)
        builder.Add(face, wire)
    mender = ShapeFix_Face(face)
    mender.SetPrecision(_NEAR)
    mender.SetMaxTolerance(_WIDEST_GAP)
    mender.FixMissingSeamMode = 0
    mender.FixAddNaturalBoundMode = 0
    mender.Perform()
    return mender.Face()


def _cut_at_joints(face: Shape) -> list[Shape]:
    """Its pieces between the knots at which the surface is only C⁰. A crease can lie nowhere else.

    Meshers also confuse the two sides of a thin wall if they are one face, as on a revolved cup.
    """
    divider = ShapeUpgrade_ShapeDivideContinuity(face)
    divider.SetBoundaryCriterion(GeomAbs_C0)
    divider.SetPCurveCriterion(GeomAbs_C0)
    divider.SetSurfaceCriterion(GeomAbs_C1)
    divider.SetTolerance(PRECISION)
    divider.Perform()
    return parts(divider.Result(), TopAbs_FACE)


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
    if best_plane(surface.points)[1] > PRECISION:
        return BRepBuilderAPI_MakeFace(geometry_of(surface), PRECISION).Face()
    return _flat_face(_border(surface))


def solid_of(surfaces: Sequence[Spline]) -> Solid:
    """The `surfaces` close already. The faces of the solid may come in another order."""
    scale = SIZE / diagonal(surfaces)
    faces = compound_of(_face(scaled(surface, scale)) for surface in surfaces)
    if len(solids := sewn(faces, SAME, scale)) != 1:
        raise InputError("the faces do not bound one solid; drop --layout")
    return converted(solids[0], scale)


def _pieces(face: Face, scale: float) -> list[Shape]:
    """A face without creases for each smooth part of the `face`, and none if it has no area."""
    if face.trims:
        return _cut_at_joints(_trimmed_face(face, scale))
    if face.loops:
        return [_flat_face([[scaled(curve, scale) for curve in loop] for loop in face.loops])]
    surface = scaled(face.surface, scale)
    if face.cap:
        return [_flat_face(_border(surface))]
    is_flat = best_plane(surface.points)[1] <= PRECISION
    pieces = [surface] if is_flat else smooth_pieces(surface)
    return [_face(piece) for piece in pieces if not is_collapsed(piece, SIZE)]


def _bodies(
    faces: Sequence[Face], tolerance: float, scale: float, whole: bool
) -> list[tuple[ListedSolid, list[int]]]:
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
    return [sorted(set(own)) for _, own in _bodies(faces, tolerance, SIZE / size_of(faces), whole=False)]


def _part(body: ListedSolid, own: list[int], faces: Sequence[Face], scale: float) -> Part:
    """Its ids keep the order of the `faces`, of which each of its own is a piece of that in `own`."""
    given, ids = np.unique(own, return_inverse=True)
    names = names_by_id([faces[index].name for index in given])
    marks = ids_by_mark([faces[index].marks for index in given])
    part = Part(converted(body, scale), None, names=names, marks=marks)
    return replace(part, ids=(ids + 1).tolist()) if len(ids) > len(given) else part


def parts_of(faces: Sequence[Face], choice: Choice, tolerance: float) -> CadContents:
    """The chosen solids among those that the `faces` bound."""
    scale = SIZE / size_of(faces)
    if not (bodies := _bodies(faces, tolerance, scale, whole=not choice.wanted)):
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
    indices = choice.indices([None] * len(bodies), lambda index: described(bodies[index][0].solid, scale))
    found, changes = [], []
    if left_out := len(faces) - len({index for _, own in bodies for index in own}):
        changes.append(
            f"dropped {counted(left_out, 'face')} without area, so later ones are renumbered; "
            "the report lists each id under solid.faces"
        )
    for index in indices:
        with about_body(index + 1, None, len(indices)):
            found.append(replace(_part(*bodies[index], faces, scale), number=index + 1, count=len(bodies)))
    return CadContents(found, len(bodies), None, changes)
