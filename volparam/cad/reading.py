"""Closed, valid solids from a STEP, IGES or BREP file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SHELL, TopAbs_SOLID
from OCP.TopoDS import TopoDS

from volparam import limits
from volparam.cad.body_names import BodyName, names_of_bodies
from volparam.cad.loading import BrepFile, CadFile, Loaded, has_faces, opened
from volparam.cad.marks import marks_on
from volparam.cad.part import CadContents, Part, TriangulatedPart
from volparam.cad.sewing import ListedSolid, sewn
from volparam.cad.shapes import (
    Shape,
    box_of,
    compound_of,
    diagonal_of,
    kind_of,
    numbering_of,
    parts,
    unplaced,
)
from volparam.cad.solids import converted, described
from volparam.cad.triangulation import stored_triangles, triangulate
from volparam.errors import InputError
from volparam.formats.marks import MarkedTriangles, ids_by_mark
from volparam.formats.solid_choice import Choice, about_body, described_mesh
from volparam.geometry.triangles import Triangles
from volparam.patches.boundary_groups import names_by_id
from volparam.runtime.children import tell_parent
from volparam.runtime.wording import counted, format_point, in_a_row

# A solid is a mesh if it has more faces than this, all flat, and at least that share of them triangles.
_FEW_FACETS, _TRIANGLE_SHARE = 300, 0.5


def _in_listed_order(solid: Shape, shells: list[list[list[Shape]]]) -> ListedSolid:
    """The solid with the faces of each of its shells in the order in which the file lists them.

    Of a face that healing has split, one piece keeps the place, and the others go to the very end.
    """
    faces = parts(solid, TopAbs_FACE)
    numbering = numbering_of(map(unplaced, faces))
    if numbering.Extent() < len(faces):
        return ListedSolid(solid, faces)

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
    return ListedSolid(solid, [faces[index] for index in order], lost, split_off)


def _renumbering(body: ListedSolid) -> Iterator[str]:
    """What healing did to the faces' ids."""
    listed = "the report lists each id under solid.faces"
    if body.lost:
        yield f"healing dropped {counted(body.lost, 'face')}, so later ones are renumbered; {listed}"
    if body.split_off:
        first = len(body.faces) - body.split_off + 1
        yield f"healing split faces, and their further pieces have the ids from {first} on; {listed}"


def _names(solids: list[Shape], known: list[BodyName]) -> list[str | None]:
    return names_of_bodies(solids, [parts(solid, TopAbs_FACE) for solid in solids], known)


def _likely_choice(file: CadFile | BrepFile, choice: Choice) -> list[Shape]:
    """The unhealed solids that will be taken, as far as can be told. With loose faces, that is none."""
    solids = parts(file.sketch, TopAbs_SOLID)
    by_name = any(isinstance(each, str) for each in choice.wanted)
    return [
        solids[index] for index in choice.matching(_names(solids, file.names_in_sketch() if by_name else []))
    ]


def _rough_size(sketch: Shape) -> float:
    """Unhealed faces have no bounds on their surfaces, so the edges tell, if there are any."""
    edges = [edge for edge in parts(sketch, TopAbs_EDGE) if not BRep_Tool.Degenerated_s(TopoDS.Edge(edge))]
    return diagonal_of(compound_of(edges) if edges else sketch)


def _part(body: ListedSolid, loaded: Loaded, given: list[Shape]) -> Part:
    """`given` are its faces as they were before any sewing."""
    names, marks = names_by_id(loaded.names_of(given)), ids_by_mark(marks_on(given, loaded.marked))
    return Part(
        converted(body, loaded.scale), None, changes=list(_renumbering(body)), names=names, marks=marks
    )


def _refuse_open_solid(loaded: Loaded, count: int) -> None:
    """Healing leaves a solid that does not close as a mere shell, and the model would lack that body."""
    shells = [shell for shell in parts(loaded.shape, TopAbs_SHELL) if not BRep_Tool.IsClosed_s(shell)]
    centre = box_of(shells[0] if shells else loaded.shape).mean(axis=0) / loaded.scale
    raise InputError(
        f"lists {count} solids, but the faces of the one around {format_point(centre)} do not close; "
        "heal it in the CAD system, or take others with --solid N"
    )


def _exact_parts(
    file: CadFile | BrepFile, likely: list[Shape], choice: Choice, tolerance: float
) -> CadContents:
    # Loose faces may bound several solids, of which only some are wanted.
    taken = compound_of(likely) if likely else file.sketch
    limits.check_faces(len(parts(taken, TopAbs_FACE)) if likely or not choice.wanted else 0)
    loaded = file.load(_rough_size(taken))
    scale, changes, all_faces = loaded.scale, list(file.changes), parts(loaded.shape, TopAbs_FACE)
    bodies: list[ListedSolid] = []
    if solids := parts(loaded.shape, TopAbs_SOLID):
        if loose := len(all_faces) - len(parts(compound_of(solids), TopAbs_FACE)):
            changes.append(f"ignored {counted(loose, 'face')} outside any solid")
        if loose and len(likely) > len(solids) and not choice.wanted:
            _refuse_open_solid(loaded, len(likely))
    elif all_faces:
        bodies = sewn(loaded.shape, tolerance, scale)
        solids = [body.solid for body in bodies]
    if not solids:
        raise InputError("the faces bound no solid; export the part as a solid")
    # As many as there are exact solids may be mere pictures of those.
    if file.solids_of_triangles > len(solids) and not choice.wanted:
        raise InputError(
            f"holds solids of triangles beside {counted(len(solids), 'exact one')}, and those are not read; "
            "export all with exact faces, or take an exact one with --solid N"
        )
    if file.solids_of_triangles:
        changes.append(
            f"ignored {counted(file.solids_of_triangles, 'solid')} of triangles beside the exact faces"
        )
    unsewn = [[all_faces[source] for source in body.sources] for body in bodies]
    names = (
        names_of_bodies(solids, unsewn, loaded.body_names) if bodies else _names(solids, loaded.body_names)
    )
    indices = choice.indices(names, lambda index: described(solids[index], scale))
    limits.check_faces(sum(len(parts(solids[index], TopAbs_FACE)) for index in indices))
    found = []
    for index in indices:
        tell_parent(f"solid {index + 1} of {len(solids)}")
        body = bodies[index] if bodies else _in_listed_order(solids[index], loaded.shells)
        with about_body(index + 1, names[index], len(indices)):
            part = _part(body, loaded, unsewn[index] if bodies else body.faces)
        found.append(replace(part, units=file.unit, number=index + 1, count=len(solids), name=names[index]))
    return CadContents(found, len(solids), file.unit, changes)


def _is_faceted(solids: list[Shape]) -> bool:
    """Whether these are meshes, of which a converter made a face for each triangle."""
    faces = parts(compound_of(solids), TopAbs_FACE)
    if len(faces) <= min(_FEW_FACETS * len(solids), limits.CAD_FACES):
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


def _triangulated_parts(file: CadFile | BrepFile, loaded: Loaded, choice: Choice, holds: str) -> CadContents:
    pieces = (parts(loaded.shape, TopAbs_SOLID) or [loaded.shape]) if has_faces(loaded.shape) else []
    found = [
        (mesh, name)
        for piece, name in zip(pieces, _names(pieces, loaded.body_names))
        if (mesh := _marked_triangles(piece, loaded))
    ]
    if not found:
        raise InputError("holds no solid and no face; export the part as a solid")
    meshes, names = zip(*found)
    chosen = [
        TriangulatedPart(meshes[index], index + 1, names[index])
        for index in choice.indices(names, lambda index: described_mesh(meshes[index].triangles))
    ]
    return CadContents(
        [], len(meshes), file.unit, [*file.changes, f"holds {holds}, so it is fitted as a mesh"], chosen
    )


def read(text: str, kind: str, choice: Choice, tolerance: float) -> CadContents:
    """The chosen solids of a "STEP", "IGES" or "BREP" file."""
    with opened(text, kind) as file:
        exact = has_faces(file.sketch)
        if file.linked_files and not (exact and choice.wanted):
            names = in_a_row(file.linked_files)
            local_solid = ", or take a solid of this one with --solid N" if exact else ""
            raise InputError(
                f"is an assembly with parts in other files ({names}), which are not read; "
                f"export it as one file, give the file of one part{local_solid}"
            )
        if not exact:
            unhealed = file.unhealed(with_triangles=True)
            return _triangulated_parts(file, unhealed, choice, "triangles and no exact faces")
        likely = _likely_choice(file, choice)
        if _is_faceted(likely or [file.sketch]):
            triangulate(file.sketch, _rough_size(file.sketch))
            return _triangulated_parts(file, file.unhealed(), choice, "only flat facets")
        return _exact_parts(file, likely, choice, tolerance)
