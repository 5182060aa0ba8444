"""One closed, valid solid from a STEP, IGES or BREP file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID
from OCP.TopoDS import TopoDS

from volparam import limits
from volparam.cad.convert import Converter, area_in_doubt
from volparam.cad.loading import BrepFile, CadFile, Loaded, has_faces, opened
from volparam.cad.marks import marks_on
from volparam.cad.part import Part, TriangulatedPart
from volparam.cad.sewing import Body, sewn
from volparam.cad.shapes import (
    Numbering,
    Shape,
    area_of,
    centre_in_words,
    compound_of,
    diagonal_of,
    kind_of,
    parts,
    to_bytes,
    unplaced,
    volume_of,
)
from volparam.cad.triangulation import cover, stored_triangles, triangulate
from volparam.errors import InputError
from volparam.formats.marks import MarkedTriangles, ids_by_mark
from volparam.formats.solid_choice import chosen_index
from volparam.geometry.paths import MIDDLE
from volparam.geometry.triangles import Triangles
from volparam.patches.boundary_groups import names_by_id
from volparam.runtime.wording import counted, format_point, in_a_row, listing
from volparam.shapes.solid.brep import DEFLECTION, Solid

# The triangles give the volume to within so many times their deflection, all over the boundary.
_VOLUME_DEFLECTIONS = 3
# A solid is a mesh if it has more faces than this, all flat, and at least that share of them triangles.
_FEW_FACETS, _TRIANGLE_SHARE = 300, 0.5
_HEAL = "heal the part in the CAD system"


def chosen_solid(solids: list[Shape], number: int | None, scale: float) -> int:
    """The index of solid `number`, or of the only one."""

    def describe(index: int) -> str:
        solid = solids[index]
        faces, volume = counted(len(parts(solid, TopAbs_FACE)), "face"), volume_of(solid) / scale**3
        return f"{faces}, volume {volume:.7g}, around {centre_in_words(solid, scale)}"

    return chosen_index(len(solids), number, describe)


def _refuse_invalid(body: Body, scale: float) -> None:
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


def converted(body: Body, scale: float, diagonal: float | None = None) -> Solid:
    """The solid as arrays, once it is known to be sound. Its `diagonal` takes long to find on splines."""
    limits.check_faces(len(body.faces))
    _refuse_invalid(body, scale)
    shape, numbering = body.solid, Numbering()
    for face in body.faces:
        numbering.Add(face)
    if (volume := volume_of(shape)) < 0:
        shape, volume = shape.Reversed(), -volume
    if volume <= 1e-13 * (diagonal := diagonal or diagonal_of(shape)) ** 3:
        raise InputError("the faces enclose zero volume; check that they bound a solid and not a sheet")
    areas = [area_of(face) for face in body.faces]
    cover(shape, body.faces, areas, diagonal, scale)
    solid = Converter(diagonal, scale).solid([shape], numbering.FindIndex, meshed=True)
    _refuse_open(solid)
    in_order = sorted(solid.faces, key=lambda face: face.number)
    faces = [
        replace(face, area=area / scale**2, area_in_doubt=area_in_doubt(native) / scale**2)
        for face, area, native in zip(in_order, areas, body.faces)
    ]
    cell = [(index, True) for index in range(len(faces))]
    native = to_bytes(compound_of([*body.faces, shape]))
    volume = _checked(volume / scale**3, solid)
    return Solid(solid.vertices, solid.edges, faces, [cell], volume, native, scale)


def _in_listed_order(solid: Shape, shells: list[list[list[Shape]]]) -> Body:
    """The solid with the faces of each of its shells in the order in which the file lists them.

    Of a face that healing has split, one piece keeps the place, and the others go to the very end.
    """
    faces, numbering = parts(solid, TopAbs_FACE), Numbering()
    for face in faces:
        numbering.Add(unplaced(face))
    if numbering.Extent() < len(faces):
        return Body(solid, faces)

    def indices_of(pieces: list[Shape]) -> list[int]:
        numbers = (numbering.FindIndex(unplaced(piece)) for piece in pieces)
        return [number - 1 for number in numbers if number]

    ranks, lost, split_off = [(index, 0) for index in range(len(faces))], 0, 0
    for shell in shells:
        entries = list(filter(None, map(indices_of, shell)))
        if not entries:
            continue
        lost += len(shell) - len(entries)
        first = min(map(min, entries))
        for place, (kept, *others) in enumerate(entries):
            ranks[kept] = first, place
            for index in others:
                ranks[index] = len(faces), split_off
                split_off += 1
    order = sorted(range(len(faces)), key=ranks.__getitem__)
    return Body(solid, [faces[index] for index in order], lost, split_off)


def _renumbering(body: Body) -> Iterator[str]:
    """What healing did to the faces' ids."""
    listed = "the report lists each id under solid.faces"
    if body.lost:
        yield f"healing dropped {counted(body.lost, 'face')}, so later ones are renumbered; {listed}"
    if body.split_off:
        first = len(body.faces) - body.split_off + 1
        yield f"healing split faces, and their further pieces have the ids from {first} on; {listed}"


def _likely_choice(sketch: Shape, number: int | None) -> Shape:
    """The unhealed shape of the solid that will be taken, as far as can be told. Refuses one too large."""
    solids = parts(sketch, TopAbs_SOLID)
    if not solids:
        # Loose faces may bound several solids. Without a number they are refused either way.
        limits.check_faces(len(parts(sketch, TopAbs_FACE)) if number is None else 0)
        return sketch
    candidates = solids[number - 1 : number] if number and number <= len(solids) else solids
    limits.check_faces(min(len(parts(solid, TopAbs_FACE)) for solid in candidates))
    return candidates[0] if len(candidates) == 1 else sketch


def _rough_size(sketch: Shape) -> float:
    """Unhealed faces have no bounds on their surfaces, so the edges tell, if there are any."""
    edges = [edge for edge in parts(sketch, TopAbs_EDGE) if not BRep_Tool.Degenerated_s(TopoDS.Edge(edge))]
    return diagonal_of(compound_of(edges) if edges else sketch)


def _exact_part(file: CadFile | BrepFile, number: int | None, tolerance: float) -> Part:
    loaded = file.load(_rough_size(_likely_choice(file.sketch, number)))
    scale, changes = loaded.scale, list(file.changes)
    bodies: list[Body] = []
    if solids := parts(loaded.shape, TopAbs_SOLID):
        in_solids = sum(len(parts(solid, TopAbs_FACE)) for solid in solids)
        if (loose := len(parts(loaded.shape, TopAbs_FACE)) - in_solids) > 0:
            changes.append(f"ignored {counted(loose, 'face')} outside any solid")
    elif has_faces(loaded.shape):
        bodies = sewn(loaded.shape, tolerance, scale)
        solids = [body.solid for body in bodies]
    if not solids:
        raise InputError("the faces bound no solid; export the part as a solid")
    # As many as there are exact solids may be mere pictures of those.
    if file.solids_of_triangles > len(solids) and number is None:
        raise InputError(
            f"holds solids of triangles beside {counted(len(solids), 'exact one')}, and those are not read; "
            "export all with exact faces, or take an exact one with --solid N"
        )
    if file.solids_of_triangles:
        changes.append(
            f"ignored {counted(file.solids_of_triangles, 'solid')} of triangles beside the exact faces"
        )
    index = chosen_solid(solids, number, scale)
    body = bodies[index] if bodies else _in_listed_order(solids[index], loaded.shells)
    changes += _renumbering(body)
    loose_faces = parts(loaded.shape, TopAbs_FACE)
    given = [loose_faces[source] for source in body.sources] or body.faces
    names, marks = names_by_id(loaded.names_of(given)), ids_by_mark(marks_on(given, loaded.marked))
    return Part(converted(body, scale), file.unit, index + 1, len(solids), changes, names, marks)


def _is_faceted(sketch: Shape, number: int | None) -> bool:
    """Whether the solid that will be taken is a mesh, of which a converter made a face for each triangle."""
    solids = parts(sketch, TopAbs_SOLID)
    faces = parts(solids[number - 1] if number and number <= len(solids) else sketch, TopAbs_FACE)
    if len(faces) <= _FEW_FACETS * (1 if number else max(len(solids), 1)):
        return False
    if any(kind_of(BRepAdaptor_Surface(TopoDS.Face(face), False)) != "Plane" for face in faces):
        return False
    return sum(len(parts(face, TopAbs_EDGE)) == 3 for face in faces) >= _TRIANGLE_SHARE * len(faces)


def _marked_triangles(piece: Shape, loaded: Loaded) -> MarkedTriangles | None:
    faces = parts(piece, TopAbs_FACE)
    names = names_by_id(loaded.names_of(faces))
    # A name that each facet has to itself is a serial number.
    names = {} if len(set(names.values())) == len(faces) > _FEW_FACETS else names
    marks = [(names.get(number, ""), *own) for number, own in enumerate(marks_on(faces, loaded.marked), 1)]
    meshes = [
        mesh.with_labels(np.full(len(mesh.faces), label))
        for label, face in enumerate(faces)
        if (mesh := stored_triangles(face))
    ]
    return MarkedTriangles(Triangles.joined(meshes), marks) if meshes else None


def _triangulated_part(
    file: CadFile | BrepFile, loaded: Loaded, number: int | None, holds: str
) -> TriangulatedPart:
    pieces = (parts(loaded.shape, TopAbs_SOLID) or [loaded.shape]) if has_faces(loaded.shape) else []
    meshes = [mesh for piece in pieces if (mesh := _marked_triangles(piece, loaded))]
    if not meshes:
        raise InputError("holds no solid and no face; export the part as a solid")

    def describe(index: int) -> str:
        mesh = meshes[index].triangles
        centre = format_point((mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2)
        return f"{counted(len(mesh.faces), 'triangle')}, volume {abs(mesh.volume):.7g}, around {centre}"

    changes = [*file.changes, f"holds {holds}, so it is fitted as a mesh"]
    return TriangulatedPart(meshes[chosen_index(len(meshes), number, describe)], file.unit, changes)


def read(text: str, kind: str, number: int | None, tolerance: float) -> Part | TriangulatedPart:
    """Solid `number` of a "STEP", "IGES" or "BREP" file, or its only one."""
    with opened(text, kind) as file:
        exact = has_faces(file.sketch)
        if file.linked_files and not (exact and number):
            names = in_a_row(file.linked_files)
            local_solid = ", or take a solid of this one with --solid N" if exact else ""
            raise InputError(
                f"is an assembly with parts in other files ({names}), which are not read; "
                f"give the file of one part{local_solid}"
            )
        if not exact:
            return _triangulated_part(
                file, file.unhealed(with_triangles=True), number, "triangles and no exact faces"
            )
        if _is_faceted(file.sketch, number):
            triangulate(file.sketch, _rough_size(file.sketch))
            return _triangulated_part(file, file.unhealed(), number, "only flat facets")
        return _exact_part(file, number, tolerance)
