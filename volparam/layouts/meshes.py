"""A mesh as a problem for the search, and its three methods: one box, a polycube, and split tetrahedra.

ICP finds only a local minimum, so a start can end with a web spanning two limbs. Each method tries its starts
in turn until one is within the tolerance, or the work done so far says that another would not help.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam.boundary.fit_record import Distance, FitRecord
from volparam.boundary.record import Boundary
from volparam.errors import InputError, MeshingError, NoLayoutError, OutOfTimeError
from volparam.fitting.base import Fidelity
from volparam.fitting.icp.coarse_to_fine import CoarseToFine
from volparam.fitting.icp.correspondences import Matching
from volparam.fitting.icp.level import RefinementLevel
from volparam.fitting.icp.target import Target
from volparam.geometry.triangles import Triangles
from volparam.joining.padding import padded_model
from volparam.layouts.advice import ONE_BOX, remark_on_marks, remedy_for_mesh
from volparam.layouts.assessment import UNSTRUCTURED, Candidate
from volparam.layouts.blocks.corners import with_corners_put_back
from volparam.layouts.blocks.given import genus_of_blocks, with_first_knots
from volparam.layouts.boxes.starts import ON_THE_MARKS, ON_THE_MESH, box_starts, given_starts, polycube_start
from volparam.layouts.imprinting import imprinted
from volparam.layouts.polycube.polycubes import polycubes
from volparam.layouts.polycube.voxels import voxels_in
from volparam.layouts.problem import Problem, Proposals
from volparam.layouts.shells import grouped_by_shell
from volparam.layouts.tetrahedra.of_mesh import split_tetrahedra
from volparam.patches.boundary_groups import with_marks
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell, tick
from volparam.runtime.wording import counted
from volparam.shapes.mesh.groups import MeshGroups
from volparam.shapes.mesh.mesh import Mesh
from volparam.shapes.mesh.thickness import Thickness, thickness_of
from volparam.spline.arrays import Array
from volparam.validity.spline_map import SplineMap

DEGREE = 2


class Imprint(NamedTuple):
    """A try at the marks: the `strictness` of its cuts, and the `least_width` of a group in tolerances."""

    strictness: float
    least_width: float


@dataclass(frozen=True)
class Patience:
    """When to give a start or a method up. Effort counts the control points of all nets so far."""

    # A fit this close has the right shape, and another start would not help it.
    right_shape: float = 0.005
    most_effort: int = 100_000
    # On a thin wall each net costs more, and the later starts, which grow from a core, do not reach its rim.
    most_effort_on_a_wall: int = 25_000
    # The stoutness of a wall that is 2% of the diagonal thick.
    wall: float = 0.33
    # A control point of a polycube costs more, and split tetrahedra are still to come.
    most_effort_on_polycubes: int = 50_000
    # Where blocks can follow, one patch gets another start only after a miss this near, and with less effort.
    # A slender shape must come nearer, as its miss is more likely a limb than a lobe.
    near_miss: float = 0.055
    most_effort_before_blocks: int = 15_000
    # A miss by under so many tolerances is often bad luck in one crevice, and earns the other starts still.
    narrow_miss: float = 2.0
    # With another layout to go on to, a fit must be on course to the default tolerance with so many points.
    ample_for_one_patch: int = 13_000
    ample_for_a_late_start: int = 4_000
    ample_for_blocks: int = 30_000
    # Padding multiplies the control points of a coarse net about this much.
    padding: int = 6
    # Tunnels are sought with voxels as wide as the tolerance, or at least this share of the diagonal.
    finest_voxel: float = 0.008
    # A fit within so many tolerances is near enough to tell where the marks lie on it.
    rough: float = 2.2
    # With more blocks than this, the fit sums the distortion over the control net alone, as for a polycube.
    few_blocks: int = 1
    imprints: tuple[Imprint, ...] = (Imprint(1.0, 1.0), Imprint(0.4, 1.0), Imprint(0.6, 4.0))


PATIENCE = Patience()


@dataclass(frozen=True)
class MeshFidelity(Fidelity):
    """That of the best model of a `fit`, which was made about an `origin` and in the unit `size`.

    If it `lacks_marks`, its sides do not end at the borders of the mesh's.
    """

    fit: CoarseToFine
    origin: Array
    size: float
    lacks_marks: bool

    @property
    def misses(self) -> int:
        return int(self.lacks_marks)

    @property
    def distance(self) -> Distance:
        distance = self.fit.distance()
        return replace(distance, point=tuple((self.origin + self.size * np.array(distance.point)).tolist()))

    @property
    def rough_distance(self) -> float:
        return self.fit.best.distance

    @property
    def close(self) -> bool:
        return self.fit.best.done


MeshCandidate = Candidate[MeshFidelity]


class MeshProblem(Problem[MeshFidelity]):
    """A `mesh`, and its surface with no walls that cross. Fits work at the origin, on a volume of 1."""

    def __init__(self, mesh: Mesh, apart: Triangles, request: Request) -> None:
        super().__init__(mesh, request)
        self.mesh, self._apart, self.degree = mesh, apart, request.options.degree or DEGREE
        self._origin, self._size = mesh.surface.points.mean(axis=0), np.cbrt(mesh.surface.volume)

    @cached_property
    def scaled(self) -> Mesh:
        """With its walls apart."""
        tick("preparing the mesh")
        return replace(self.mesh, surface=self._apart.normalised(self._origin, self._size))

    @cached_property
    def target(self) -> Target:
        apart, surface = self.scaled.surface, self.mesh.surface
        surface = apart if self._apart is surface else surface.normalised(self._origin, self._size)
        tick("preparing the mesh")
        return Target(surface, self.options.fit_tolerance, apart)

    @cached_property
    def groups(self) -> MeshGroups | None:
        """Those that the marks give, in the fits' frame. None if no mark is as wide as the tolerance."""
        if len(self.mesh.marks) == 1:
            return None
        groups = MeshGroups.by_shell(
            self.scaled.surface.with_labels(self.mesh.surface.labels), self.mesh.marks
        )
        groups = groups.without_pieces_under(self.options.fit_tolerance * self.target.size)
        return groups if len(np.unique(groups.ids)) > 1 and groups.present_marks else None

    @cached_property
    def thickness(self) -> Thickness:
        return thickness_of(self.scaled.surface)

    @property
    def is_spent(self) -> bool:
        """Whether the time or the control points have run out. Each layout needs more than the last."""
        return any(
            each.fidelity.fit.full or self.request.monitor.out_of_time() for each in self.candidates[-1:]
        )

    def closest(self) -> float:
        return min(each.fidelity.rough_distance for each in self.candidates)

    def effort(self, kind: str) -> int:
        return sum(each.fidelity.fit.effort for each in self.candidates if each.kind == kind)

    def require_room(self, needed: int) -> None:
        if needed > (most := self.options.max_control_points):
            raise InputError(
                f"the layout needs at least {needed} control points at degree {self.degree}; "
                f"raise --max-control-points (now {most})"
            )

    def _candidate(self, kind: str, fit: CoarseToFine, is_marked: bool = False) -> MeshCandidate:
        model = fit.best.model
        model = model.with_points(self._origin + self._size * model.points).holding(model.topology.outer)
        if kind in ("polycube", UNSTRUCTURED) and not is_marked:
            model = grouped_by_shell(model)
        fidelity = MeshFidelity(fit, self._origin, self._size, bool(self.groups) and not is_marked)
        return Candidate(kind, SplineMap(model), fidelity)

    def _on_the_marks(self, kind: str, plain: CoarseToFine, tries: Sequence[Imprint]) -> MeshCandidate | None:
        """The `plain` fit so far, cut along the marks and fitted on, if one of the `tries` succeeds."""
        may_cut = kind != UNSTRUCTURED and self.request.layout not in ("file", *ONE_BOX)
        start, earlier, groups = plain.best.model, plain.level, self.groups
        for strictness, least_width in tries[: None if may_cut else 1] if groups else ():
            assert groups
            wide = groups.without_pieces_under(least_width * self.options.fit_tolerance * self.target.size)
            is_new = least_width == 1 or wide is not groups and wide.present_marks
            if not is_new or not (model := imprinted(start, wide, strictness, may_cut)):
                continue
            model = Model.of(model.patches, with_marks(model.topology, {}, wide.present_marks))
            tell("note", f"drawing the sides of {counted(model.space.count, 'block')} to the marks")
            level = RefinementLevel(
                model,
                earlier.target.with_borders(wide.ids),
                earlier.smooth,
                model.space.count > PATIENCE.few_blocks,
            )
            fit = CoarseToFine(
                level, ON_THE_MARKS, self.options, self.request.monitor, PATIENCE.ample_for_blocks
            )
            fit.run()
            if fit.best.done:
                return self._candidate(kind + ", split" * (model.space.count > start.space.count), fit, True)
        return None

    def fitted(self, kind: str, level: RefinementLevel, matching: Matching, ample: float) -> MeshCandidate:
        """From this start. If the time runs out, it is the closest model so far.

        Sides are drawn to any marks while the net is still coarse, and failing that once the fit is done.
        """
        fit = CoarseToFine(level, matching, self.options, self.request.monitor, ample)
        with suppress(OutOfTimeError):
            nets, rough = fit.nets(), PATIENCE.rough * self.options.fit_tolerance
            if any(best.distance < rough for best in nets):
                if marked := self._on_the_marks(kind, fit, PATIENCE.imprints[:1]):
                    return marked
                deque(nets)
            if fit.best.done and (marked := self._on_the_marks(kind, fit, PATIENCE.imprints)):
                return marked
        return self._candidate(kind, fit)

    def _is_late(self) -> bool:
        return self.effort("single") >= PATIENCE.most_effort_before_blocks

    def _is_worth_another_start(self, last: MeshCandidate) -> bool:
        tolerance, stoutness = self.options.fit_tolerance, self.target.stoutness
        if (
            last.fidelity.close
            or self.is_spent
            or tolerance < last.fidelity.rough_distance < PATIENCE.right_shape
        ):
            return False
        if self.request.layout == "auto":
            miss = PATIENCE.narrow_miss * tolerance if self._is_late() else PATIENCE.near_miss
            return self.closest() < miss * stoutness
        on_a_wall = stoutness < PATIENCE.wall and any(
            each.fidelity.fit.holds_volume for each in self.candidates
        )
        return self.effort(last.kind) <= (
            PATIENCE.most_effort_on_a_wall if on_a_wall else PATIENCE.most_effort
        )

    def from_starts(self, kind: str, starts: Iterable[tuple[RefinementLevel, Matching]]) -> Proposals:
        for level, matching in starts:
            if self.candidates:
                tell("note", "that start leads no closer; trying another")
            if self.request.padded:
                level = RefinementLevel(
                    padded_model(level.model, level.target.size), level.target, smooth=True
                )
            self.require_room(sum(numbers.size for numbers in level.model.space.numbers))
            ample = PATIENCE.ample_for_a_late_start if self._is_late() else PATIENCE.ample_for_one_patch
            yield (
                last := self.fitted(kind, level, matching, ample if self.request.layout == "auto" else np.inf)
            )
            if not self._is_worth_another_start(last):
                return

    def fits_of(self, kind: str, blocks: Model) -> Proposals:
        diagonal, most = self.mesh.surface.diagonal, self.options.max_control_points
        blocks = with_first_knots(with_corners_put_back(blocks), diagonal, self.degree, most)
        blocks = blocks.with_points((blocks.points - self._origin) / self._size)
        starts = given_starts(self.target.with_sharp_edges(), blocks, self.request.monitor)
        return self.from_starts(kind, starts)

    def answer(self) -> MeshCandidate:
        if not (best := self.best):
            other = "--layout unstructured, or " * (self.request.layout == "blocks")
            raise NoLayoutError(
                "\n".join([*map(str, self.failures), f"Try {other}coarse hexahedra by --layout FILE"])
            )
        return best

    def record(self, distance: Distance, kind: str) -> FitRecord:
        faces = () if self.fell_back(kind) else None
        return FitRecord(distance, self.options.fit_tolerance, layout=kind, blocking_faces=faces, of="mesh")

    def warn_of(self, record: FitRecord, model: Model) -> None:
        """Of all that a user would not expect of a `model` that is the mesh."""
        if lost := self.mesh.genus - genus_of_blocks(model):
            tell("warning", f"the mesh has {counted(lost, 'handle')} that the model lacks")
        self.warn_of_fallback(record)
        names = dict.fromkeys(name for marks in self.mesh.marks for name in marks)
        if lost_marks := [name for name in names if name not in model.topology.boundary_names.values()]:
            tell("warning", remark_on_marks(lost_marks, self.groups, self.request))

    def boundary_of(self, candidate: MeshCandidate) -> Boundary:
        model = candidate.mapping.model
        with self.request.monitor.outside_grace():
            record = self.record(candidate.fidelity.distance, candidate.kind)
            boundary = Boundary.of_own(candidate.mapping, self.options.tolerance)
        if candidate.fidelity.close:
            self.warn_of(record, model)
        else:
            full, largest = candidate.fidelity.fit.full, record.distance.largest
            remedy = remedy_for_mesh(self.mesh, model, largest, full, self.request)
            record = replace(record, remedy="\n".join([*map(str, self.failures), remedy]))
        return replace(boundary, fit=record, has_inside=True)


def _rules_out_one_patch(problem: MeshProblem) -> bool:
    """A cavity does, and so does a tunnel that is still open once the shape swells by the tolerance."""
    if problem.mesh.cavities or not problem.mesh.handles:
        return bool(problem.mesh.cavities)
    width = max(problem.options.fit_tolerance, PATIENCE.finest_voxel) * problem.target.size
    return voxels_in(problem.scaled.surface, width, 0, swollen=True).genus > 0


def one_box(problem: MeshProblem) -> Proposals:
    """Padded, if that is asked. Its edges follow no feature, and sharp ones would only drag them about."""
    request = problem.request
    if request.layout == "auto" and _rules_out_one_patch(problem):
        return
    most = problem.options.max_control_points // (PATIENCE.padding if request.padded else 1)
    starts = box_starts(problem.target, problem.degree, most, problem.closest, request.monitor)
    # No other start takes one patch round a handle.
    starts = itertools.islice(starts, 1 if problem.mesh.handles else None)
    yield from problem.from_starts("padded" if request.padded else "single", starts)


def polycube(problem: MeshProblem) -> Proposals:
    if problem.is_spent:
        return
    mesh, monitor, found = problem.scaled, problem.request.monitor, None
    target = problem.target.with_sharp_edges()
    edges = np.concatenate([np.zeros((0, 3)), *(edge.samples for edge in mesh.edges)])
    for found in polycubes(problem.thickness, edges, mesh.handles, mesh.cavities, problem.degree, monitor):
        problem.require_room(found.blocks.space.size)
        tell("note", f"trying a padded polycube of {found.blocks.space.count} patches")
        yield (
            last := problem.fitted(
                "polycube", *polycube_start(target, found, monitor), PATIENCE.ample_for_blocks
            )
        )
        if (
            last.fidelity.close
            or problem.is_spent
            or problem.effort("polycube") > PATIENCE.most_effort_on_polycubes
        ):
            return
    if not found:
        raise MeshingError("no polycube was found with the mesh's handles and cavities")


def tetrahedra(problem: MeshProblem) -> Proposals:
    if problem.is_spent:
        return
    target = problem.target.with_sharp_edges()
    tolerance = problem.options.fit_tolerance * target.size
    for model in split_tetrahedra(problem.thickness, tolerance, problem.degree, problem.request.monitor):
        problem.require_room(model.space.size)
        tell("note", f"trying {model.space.count} patches from split tetrahedra")
        level = RefinementLevel(model, target.fresh(), net_only=True)
        yield (last := problem.fitted(UNSTRUCTURED, level, ON_THE_MESH, PATIENCE.ample_for_blocks))
        if last.fidelity.close or problem.request.monitor.out_of_time():
            return
