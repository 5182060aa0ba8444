"""What to tell the user of a shape that got no layout, or none that fits."""

from typing import Any

from volparam.boundary.fit_record import suggested_tolerance
from volparam.errors import NoLayoutError
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.fitting.icp.hausdorff import wrong_volume
from volparam.fitting.icp.walls import wrong_wall
from volparam.formats.text import quoted
from volparam.layouts.problem import Problem
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.wording import counted, format_point, in_a_row, listing
from volparam.shapes.mesh.groups import MeshGroups
from volparam.shapes.mesh.mesh import Mesh
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.narrow_features import narrow_features
from volparam.units import Length, length_of

# The values of --layout that give a mesh one box.
ONE_BOX = ("single", "padded")
_USUAL_WIDTHS = ("0.5%", "1%", "2%", "3%")
_OWN_BLOCKS = "coarse hexahedra by --layout FILE"


def _faces_in_the_way(problem: Problem[Any]) -> list[int]:
    """The numbers of the fewest faces that stopped a method, or of those under the best layout's folds."""
    if obstacles := [
        sorted({int(face) + 1 for face in each.faces}) for each in problem.declined if each.faces
    ]:
        return min(obstacles, key=len)
    for blocks in (each for each in problem.candidates if not problem.fell_back(each.kind)):
        if places := blocks.mapping.survey.negative():
            ids = blocks.mapping.model.topology.boundary_ids
            return sorted({int(ids[place.patch, side]) for place in places for side in place.sides} - {0})
    return []


def ids_in_the_way(problem: Problem[Any], solid: Solid) -> list[int]:
    return sorted({solid.id_of(number - 1) for number in _faces_in_the_way(problem)})


def hint_to_simplify(features: Features, given: Length | None) -> str | None:
    """The narrowest of the usual widths, above any that was `given`, that finds half as much as any does."""
    diagonal, found = features.solid.diagonal, dict[str, int]()
    for width in _USUAL_WIDTHS:
        if length_of(width, diagonal) > length_of(given or 0.0, diagonal):
            narrow = narrow_features(features, features.widths < length_of(width, diagonal))
            found[width] = len({face for feature in narrow for face in feature.faces})
    if not any(found.values()):
        return None
    width, count = next(each for each in found.items() if 2 * each[1] >= max(found.values()))
    return f"--simplify {width} might help, as it may leave out up to {counted(count, 'narrow face')}"


def _described(solid: Solid, index: int) -> str:
    face = solid.faces[index]
    return f"face {solid.id_of(index)} ({face.kind}), around {format_point(face.centre)}"


def no_layout(problem: Problem[Any], solid: Solid) -> NoLayoutError:
    request, faces = problem.request, _faces_in_the_way(problem)
    options, monitor = request.options, request.monitor
    if request.layout == "file":
        cause = "the blocks do not fit the solid"
        remedy = "Give each face its own sides of blocks in --layout FILE"
    elif request.layout == "single":
        cause, remedy = "no single patch fits the solid", f"Drop --layout single, or give {_OWN_BLOCKS}"
    elif request.layout in ("blocks", "padded"):
        cause, remedy = "no layout was found", f"Drop --layout {request.layout}, or give {_OWN_BLOCKS}"
    elif not problem.timed_out:
        cause, remedy = "no layout was found", f"Give {_OWN_BLOCKS}, or simplify the part there"
    else:
        cause = "no layout was found in time"
        remedy = f"Skip the search for blocks by --layout unstructured, or give {_OWN_BLOCKS}"
    if monitor.cut_short or monitor.seconds_left() < 0.25 * (options.time_limit or 0):
        remedy += ". A higher --time-limit may help too"
    lines = [_described(solid, number - 1) for number in faces]
    where = f"; in the way, as `volparam plot` shows:\n{listing(lines)}" if faces else ""
    failure = "".join(f"\n{error}" for error in dict.fromkeys(map(str, problem.failures)))
    return NoLayoutError(f"{cause}{where}{failure}\n{remedy}", ids_in_the_way(problem, solid))


def remedy_for_misfit(fidelity: FaceFidelity, request: Request) -> str | None:
    options = request.options
    if fidelity.close:
        return None
    if fidelity.within_tolerance:
        face = _described(fidelity.virtual.solid, int(fidelity.strays.argmax()))
        return (
            f"For its size, {face}, is not followed closely enough; "
            f"remove that feature, or give {_OWN_BLOCKS}"
        )
    accept = f"try --tolerance {min(suggested_tolerance(fidelity.distance.largest), 0.1):.2g}"
    if fidelity.features.gaps_explain(fidelity.distance.largest):
        gap = f"{fidelity.features.widest_gap:.2g} of the diagonal"
        return f"The solid's own edges lie up to {gap} off their faces; heal the part, or {accept}"
    if 2 * fidelity.mapping.model.space.size > options.max_control_points:
        return f"Raise --max-control-points (now {options.max_control_points}), or {accept}"
    return f"Give {'other ' if request.layout == 'file' else ''}{_OWN_BLOCKS}, or {accept}"


def remedy_for_handles(genus: int) -> str:
    return (
        f"The mesh has {counted(genus, 'handle')} (genus {genus}), which one patch cannot follow; "
        "use --layout auto, or give coarse hexahedra with as many handles by --layout FILE"
    )


def remark_on_marks(lost: list[str], wide: MeshGroups | None, request: Request) -> str:
    """On the marks that a model lacks. `wide` has those of the mesh that are as wide as the tolerance."""
    if not wide or not set(lost) & set(wide.present_marks):
        cause = "narrower than the tolerance; a lower --fit-tolerance keeps such groups"
    elif request.layout in ("auto", "blocks"):
        cause = f"no sides could be drawn to the borders there; mark simpler regions, or give {_OWN_BLOCKS}"
    else:
        cause = "the sides do not end at the borders there; --layout auto cuts the patches along them"
    return f"no boundary group for {in_a_row([quoted(name) for name in lost])}: {cause}"


def remedy_for_mesh(mesh: Mesh, model: Model, distance: float, full: bool, request: Request) -> str:
    """For a `model` that is no result. It is `full` if --max-control-points left no room for a knot."""
    options = request.options
    reached = suggested_tolerance(max(distance, options.fit_tolerance))
    accept = f"--fit-tolerance {min(reached, 0.5):.2g}"
    cap = f"--max-control-points (now {options.max_control_points})"
    if mesh.handles and request.layout in ONE_BOX:
        return remedy_for_handles(mesh.handles)
    if request.monitor.cut_short:
        return "The time ran out; raise --time-limit"
    blocks = "give blocks that follow the shape by --layout FILE"
    if request.layout not in ("auto", "file"):
        blocks = "use --layout auto"
    if distance <= options.fit_tolerance and (wrong := wrong_volume(model, mesh.surface)):
        # A wider tolerance would not help.
        return f"{wrong}, as happens to a thin wall; {f'raise {cap}, or ' * full}{blocks}"
    if distance <= options.fit_tolerance and (wall := wrong_wall(model, mesh.surface, distance)):
        return f"{wall}; {f'raise {cap}, or ' * full}thicken it, give the part as STEP, or {blocks}"
    if full:
        return f"Raise {cap}, or try {accept}"
    if request.layout == "file":
        return f"Give the layout blocks of its own there, or try {accept}"
    return f"Try {accept}, or {blocks}"
