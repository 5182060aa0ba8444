"""From a model to proved tetrahedra that have the wanted size and keep to its boundary."""

from dataclasses import dataclass

import numpy as np

from volparam.elements.mesh import LARGE_MESH, ElementMesh
from volparam.elements.tetrahedra.carrying import carried
from volparam.elements.tetrahedra.deviation import distance_of, distances_for_areas, face_areas, volume_of
from volparam.elements.tetrahedra.entities import Entities, entities_of
from volparam.elements.tetrahedra.kernels.cells import SOUND, Rules
from volparam.elements.tetrahedra.kernels.jacobian import work_space
from volparam.elements.tetrahedra.nodes import finished
from volparam.elements.tetrahedra.remesher import Remesher
from volparam.elements.tetrahedra.sizes import TETRAHEDRA, tetrahedra_field
from volparam.elements.tetrahedra.start import fine_enough, first_mesh
from volparam.errors import NotProvedError
from volparam.runtime.monitor import Monitor, counting
from volparam.runtime.wording import counted, format_point
from volparam.sizing.brief import Brief, not_carried, outer_surface
from volparam.sizing.field import SizeField
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class MeshingSettings:
    # The boundary has a curve where its normal turns by more than this. The patches of a scan meet at kinks.
    crease: float = np.radians(15)
    crease_of_scan: float = np.radians(50)
    # The remesher's few probes miss the peak of a deviation, so it aims at this share of what is allowed.
    aim: float = 0.6
    # Where the boundary or the volume is still off, it aims this much closer, at most so many times.
    closer: float = 0.6
    closer_rounds: int = 5
    # Adapting ends when a round changes the count by less than this share, within these numbers of rounds.
    settled: float = 0.015
    fewest_rounds: int = 4
    most_rounds: int = 60
    # In every third round of repairs a split may multiply the cost by this, to get out of a local minimum.
    repair_rounds: int = 40
    bold_split: float = 4.0
    # A bend may lift an edge off its face by this share of a triangle's height, which adds 0.3% to that
    # triangle's area. Folds that are left after so many rounds of repairs may have all the lift they need.
    lift: float = 0.03
    gentle_rounds: int = 10
    # A cusp of the part keeps its cells all but flat however long they are polished, so the rounds are few.
    polish_rounds: int = 5
    # A load on a boundary group is as wrong as its area, which may be off by this share.
    area_error: float = 0.01


MESHING = MeshingSettings()
_REMEDY = "try a smaller --size, or --cells hex"


def _adapt(remesher: Remesher, random: np.random.Generator) -> None:
    for rounds in counting("round {} of at most {}", range(1, MESHING.most_rounds + 1)):
        before = remesher.count
        remesher.split(remesher.excessive())
        remesher.improve()
        remesher.mend(remesher.troubled(), random)
        remesher.reload()
        if rounds >= MESHING.fewest_rounds and abs(remesher.count / before - 1) < MESHING.settled:
            break


def _repair(remesher: Remesher, random: np.random.Generator) -> None:
    """Until no cell is folded, too long or too far off. Only poor cells collapse, and make no new excess."""
    for rounds in counting("repair {} of at most {}", range(1, MESHING.repair_rounds + 1)):
        if not len(remesher.troubled(SOUND)) and not len(remesher.excessive()):
            break
        remesher.split(remesher.excessive())
        remesher.mend(remesher.in_the_way(), random)
        remesher.mend(remesher.troubled(SOUND), random, MESHING.bold_split if rounds % 3 == 0 else 1.0)
        lift = MESHING.lift if rounds <= MESHING.gentle_rounds else np.inf
        remesher.bend(remesher.troubled(SOUND), random, lift)
        remesher.improve(collapses=False)
        remesher.reload(resize=False)


def _polish(remesher: Remesher, random: np.random.Generator) -> None:
    """Repairs leave cells that are only just sound. These changes make neither folds nor excess."""
    for _ in range(MESHING.polish_rounds):
        if not len(remesher.troubled()):
            break
        remesher.mend(remesher.troubled(), random)
        remesher.bend(remesher.troubled(), random, MESHING.lift)
        remesher.improve(collapses=False)
        remesher.reload(resize=False)


def _remesher(brief: Brief, entities: Entities, field: SizeField) -> Remesher:
    def sizes_at(points: Array) -> Array:
        return field.at(points * entities.diagonal + entities.origin) / entities.diagonal

    bulge = np.tan(brief.resolved(TETRAHEDRA).turn / 4) / 2
    distances = np.full(len(entities.facets.flat), MESHING.aim * brief.distance / entities.diagonal)
    rules = Rules(entities.facets, distances, bulge, *work_space())
    return Remesher(*first_mesh(entities), rules, sizes_at)


def _check(mesh: ElementMesh, brief: Brief) -> None:
    """Refuse a mesh that is not what was promised."""
    too_long = mesh.over_limits(brief.limits)
    for failed, fault in ((mesh.unproved, "cannot be proved"), (too_long, "cannot be made small enough")):
        if len(failed):
            point = mesh.points[mesh.numbers[failed[0]]].mean(axis=0)
            raise NotProvedError(
                f"{counted(len(failed), 'element')} of {len(mesh.numbers)} {fault}, the first around "
                f"{format_point(point)}: the model is too flat or too thin there; {_REMEDY}"
            )
    if mesh.distance * brief.diagonal > brief.distance:
        raise NotProvedError(
            f"the tetrahedra stay {mesh.distance:.2g} of the diagonal off the spline; {_REMEDY}"
        )


def _check_areas(remesher: Remesher, entities: Entities) -> None:
    by_face = face_areas(remesher.vertices, remesher.cells, entities)
    found, wanted = (np.bincount(entities.boundary_ids, areas) for areas in by_face)
    # Id 0 is the border between two materials, which takes no load.
    for group in 1 + np.flatnonzero(np.abs(found - wanted)[1:] > MESHING.area_error * wanted[1:]):
        error = abs(found[group] / wanted[group] - 1)
        raise NotProvedError(f"the tetrahedra miss the area of boundary {group} by {error:.1%}; {_REMEDY}")


def _meshed(brief: Brief, monitor: Monitor) -> tuple[ElementMesh, Remesher, Entities]:
    first = brief.first_cut(across_smooth_knots=True)
    field, count = tetrahedra_field(brief, outer_surface(first))
    monitor.tell("note" if count >= LARGE_MESH else "detail", f"making about {count:.0f} tetrahedra")
    boxes = fine_enough(first, TETRAHEDRA.overall * brief.diagonal, brief.distance)
    entities = entities_of(boxes, brief.limits, MESHING.crease_of_scan if brief.is_scan else MESHING.crease)
    remesher, random = _remesher(brief, entities, field), np.random.default_rng(0)
    for _ in range(MESHING.closer_rounds + 1):
        _adapt(remesher, random)
        _repair(remesher, random)
        _polish(remesher, random)
        distance = distance_of(remesher.vertices, remesher.cells, entities) * entities.diagonal
        volume = volume_of(remesher.vertices, remesher.cells) * entities.diagonal**3
        monitor.tell(
            "detail", f"the tetrahedra are {distance / brief.diagonal:.2g} of the diagonal off the spline"
        )
        is_close = distance <= brief.distance and brief.accepts_volume(volume, remesher.count)
        # A scan has no faces on which a load must find its area.
        for_areas = (
            None if brief.is_scan else distances_for_areas(remesher.vertices, remesher.cells, entities)
        )
        if is_close and for_areas is None or len(remesher.troubled(SOUND)):
            break
        if for_areas is not None:
            remesher.keep_within(for_areas)
        if not is_close:
            remesher.aim_closer(MESHING.closer)
    mesh = finished(remesher.vertices, remesher.cells, entities, distance / brief.diagonal)
    _check(mesh, brief)
    if not brief.is_scan:
        _check_areas(remesher, entities)
    return mesh, remesher, entities


def tetrahedral_mesh(brief: Brief, monitor: Monitor) -> ElementMesh:
    """Every element is proved, also where the map is singular."""
    mesh, remesher, entities = _meshed(brief.origin or brief, monitor)
    if brief.origin:
        model = brief.mapping.model.with_seams_joined()
        vertices, cells, entities = carried(remesher.vertices, remesher.cells, entities, model)
        distance = distance_of(vertices, cells, entities) * entities.diagonal
        mesh = finished(vertices, cells, entities, distance / brief.diagonal)
        if len(mesh.unproved):
            raise not_carried(len(mesh.unproved))
    return mesh
