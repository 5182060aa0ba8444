"""From a mesh to a valid model whose boundary follows it: the layouts, their starts, and when to give one up.

ICP finds only a local minimum, so a start can end with a web spanning two limbs. Starts are tried in turn
until one is within the tolerance, or the work done so far says that another would not help. `--layout auto`
then goes on from one patch to a polycube, and from that to split tetrahedra.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.errors import InputError, NoLayoutError, OutOfTimeError
from volparam.frontends.base import Request
from volparam.frontends.blocks.mesher import MeshingError
from volparam.frontends.blocks.padding import padded_model
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.fit.coarse_to_fine import CoarseToFine
from volparam.frontends.mesh.fit.level import RefinementLevel
from volparam.frontends.mesh.fit.starts import ON_THE_MESH, box_starts, given_starts, polycube_start
from volparam.frontends.mesh.fit.target import Target
from volparam.frontends.mesh.layouts.polycube.method import polycubes
from volparam.frontends.mesh.layouts.polycube.voxels import voxels_in
from volparam.frontends.mesh.layouts.tetrahedra import split_tetrahedra
from volparam.frontends.mesh.shape import Shape, shape_of
from volparam.frontends.mesh.sharp_edges import sharp_points
from volparam.frontends.mesh.shells import grouped_by_shell
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model

DEGREE = 2
# The name in the report of the layout that each --layout starts with.
_LAYOUT_NAMES = {"auto": "single", "file": "given", "blocks": "polycube"}
# A fit this close has the right shape, and another start would not help it.
_RIGHT_SHAPE = 0.005
# Nor is another begun once the nets so far have had this many control points in all.
_MOST_EFFORT = 100_000
# On a thin wall each net costs more, and the later starts, which grow from a core, do not reach its rim.
_MOST_EFFORT_ON_A_WALL = 25_000
# A control point of a polycube costs more, and split tetrahedra are still to come.
_MOST_EFFORT_ON_POLYCUBES = 50_000
# The stoutness of a wall that is 2% of the diagonal thick.
_WALL = 0.33
# Where blocks can follow, one patch gets another start only after a miss this near, and with less effort.
# A slender shape must come nearer, as its miss is more likely a limb than a lobe.
_NEAR_MISS, _MOST_EFFORT_BEFORE_BLOCKS = 0.055, 15_000
# A miss by under so many tolerances is often bad luck in one crevice. Past that effort it still earns the
# other starts, which are then cheap, as they must be on course with fewer control points.
_NARROW_MISS, _AMPLE_FOR_A_LATE_START = 2.0, 4_000
# Tunnels are sought with voxels as wide as the tolerance, or at least this share of the diagonal.
_FINEST_VOXEL = 0.008
# With another layout to go on to, a fit must be on course to the default tolerance with so many control
# points.
_AMPLE_FOR_ONE_PATCH, _AMPLE_FOR_BLOCKS = 13_000, 30_000
# Padding multiplies the control points of a coarse net about this much.
_PADDING = 6
_PREPARING = "preparing the mesh"


@dataclass(frozen=True)
class Fit:
    """A `model` in this `layout` at this `distance`, which is `done` if it is valid and within the tolerance.

    `full` says that --max-control-points left no room for another knot, and `obstacles` why other layouts
    gave no model at all.
    """

    model: Model
    layout: str
    distance: Distance
    done: bool
    full: bool
    obstacles: list[str]


class _Search:
    """For a `scan` with a volume of 1. Each layout has a method that yields its fits, for `run` to run."""

    def __init__(self, scan: Scan, apart: Triangles, request: Request) -> None:
        self._scan, self._apart, self._request = scan, apart, request
        self._options, self._monitor = request.options, request.monitor
        self._degree, self._automatic = request.options.degree or DEGREE, request.layout == "auto"
        self._target = Target(scan.surface, request.options.fit_tolerance, apart)
        self.fits: list[tuple[str, CoarseToFine]] = []
        self.obstacles: list[str] = []

    @cached_property
    def _shape(self) -> Shape:
        return shape_of(self._apart)

    def _closest(self) -> float:
        return min(each.best.distance for _, each in self.fits)

    def _effort(self, layout: str) -> int:
        return sum(each.effort for name, each in self.fits if name == layout)

    def _require_room(self, needed: int) -> None:
        if needed > (most := self._options.max_control_points):
            raise InputError(
                f"the layout needs at least {needed} control points at degree {self._degree}; "
                f"raise --max-control-points (now {most})"
            )

    def _rules_out_one_patch(self) -> bool:
        """A cavity does, and so does a tunnel that is still open once the shape swells by the tolerance."""
        if self._scan.cavities or not self._scan.genus:
            return bool(self._scan.cavities)
        width = max(self._options.fit_tolerance, _FINEST_VOXEL) * self._target.size
        return voxels_in(self._apart, width, 0, swollen=True).genus > 0

    def _is_late(self) -> bool:
        return self._effort("single") >= _MOST_EFFORT_BEFORE_BLOCKS

    def _is_worth_another_start(self) -> bool:
        last, effort = self.fits[-1][1], self._effort(self.fits[-1][0])
        if last.full or self._options.fit_tolerance < last.best.distance < _RIGHT_SHAPE:
            return False
        if self._automatic:
            miss = _NARROW_MISS * self._options.fit_tolerance if self._is_late() else _NEAR_MISS
            return self._closest() < miss * self._target.stoutness
        on_a_wall = self._target.stoutness < _WALL and any(each.holds_volume for _, each in self.fits)
        return effort <= (_MOST_EFFORT_ON_A_WALL if on_a_wall else _MOST_EFFORT)

    def _from_starts(self, blocks: Model | None) -> Iterator[CoarseToFine]:
        """The user's `blocks`, or else one patch, padded if that is asked."""
        padded, monitor = self._request.padded, self._monitor
        most = self._options.max_control_points // (_PADDING if padded else 1)
        if blocks:
            starts = given_starts(self._target.with_sharp_edges(), blocks, monitor)
        else:
            # The edges of a box follow no feature, and would only be dragged out of shape by sharp ones.
            starts = box_starts(self._target, self._degree, most, self._closest, monitor)
        for level, matching in starts:
            if self.fits:
                monitor.tell("note", "that start leads no closer; trying another")
            if padded:
                model = padded_model(level.model, level.target.size)
                level = RefinementLevel(model, level.target, smooth=True)
            self._require_room(sum(numbers.size for numbers in level.model.space.numbers))
            ample = _AMPLE_FOR_A_LATE_START if self._is_late() else _AMPLE_FOR_ONE_PATCH
            yield CoarseToFine(level, matching, self._options, monitor, ample if self._automatic else np.inf)
            # No start takes one patch round a handle.
            if self._scan.genus and not blocks or not self._is_worth_another_start():
                return

    def _from_polycubes(self) -> Iterator[CoarseToFine]:
        scan, monitor, found = self._scan, self._monitor, None
        target, edges = self._target.with_sharp_edges(), sharp_points(self._apart, designed=True).points
        for found in polycubes(self._shape, edges, scan.genus, scan.cavities, self._degree, monitor):
            self._require_room(found.blocks.space.size)
            monitor.tell("note", f"trying a padded polycube of {found.blocks.space.count} patches")
            level, matching = polycube_start(target, found, monitor)
            yield (current := CoarseToFine(level, matching, self._options, monitor, _AMPLE_FOR_BLOCKS))
            if current.full or self._effort("polycube") > _MOST_EFFORT_ON_POLYCUBES:
                return
        if not found:
            raise MeshingError("no polycube was found with the mesh's handles and cavities")

    def _from_tetrahedra(self) -> Iterator[CoarseToFine]:
        target, monitor = self._target.with_sharp_edges(), self._monitor
        tolerance = self._options.fit_tolerance * target.size
        for model in split_tetrahedra(self._shape, tolerance, self._degree, monitor):
            self._require_room(model.space.size)
            monitor.tell("note", f"trying {model.space.count} patches from split tetrahedra")
            level = RefinementLevel(model, target.fresh(), net_only=True)
            yield CoarseToFine(level, ON_THE_MESH, self._options, monitor, _AMPLE_FOR_BLOCKS)

    def _layouts(self, blocks: Model | None) -> Iterator[tuple[str, Iterator[CoarseToFine]]]:
        wanted = self._request.layout
        if not self._request.cuts_up and not (self._automatic and self._rules_out_one_patch()):
            yield _LAYOUT_NAMES.get(wanted, wanted), self._from_starts(blocks)
        if wanted in ("auto", "blocks"):
            yield "polycube", self._from_polycubes()
        if wanted in ("auto", "unstructured"):
            yield "unstructured", self._from_tetrahedra()

    def run(self, blocks: Model | None) -> None:
        for layout, fits in self._layouts(blocks):
            try:
                for current in fits:
                    self.fits.append((layout, current))
                    current.run()
                    if current.best.done or self._monitor.out_of_time():
                        return
            except (MeshingError, InputError) as error:
                if isinstance(error, InputError) and not self.fits:
                    raise
                self.obstacles.append(f"{layout}: {error}" if self._automatic else str(error))
            # Other layouts need more control points still.
            if self.fits and self.fits[-1][1].full:
                return


def fit(scan: Scan, apart: Triangles, blocks: Model | None, request: Request) -> Fit:
    """The closest model that was found. `apart` is the scan's surface with no walls that cross."""
    monitor = request.monitor
    monitor.tick(_PREPARING)
    origin, size = scan.surface.points.mean(axis=0), np.cbrt(scan.surface.volume)
    surface = scan.surface.normalised(origin, size)
    monitor.tick(_PREPARING)
    apart = surface if apart is scan.surface else apart.normalised(origin, size)
    search = _Search(replace(scan, surface=surface), apart, request)
    monitor.tick(_PREPARING)
    with suppress(OutOfTimeError):
        search.run(blocks and blocks.with_points((blocks.points - origin) / size))
    if not search.fits and monitor.cut_short:
        raise OutOfTimeError("the time ran out before there was a fit; raise --time-limit")
    if not search.fits:
        other = "--layout unstructured, or " * (request.layout == "blocks")
        raise NoLayoutError("\n".join([*search.obstacles, f"Try {other}coarse hexahedra by --layout FILE"]))
    layout, current = min(search.fits, key=lambda each: (not each[1].best.done, each[1].best.distance))
    with monitor.outside_grace():
        model, distance = current.best.model, current.distance()
    distance = replace(distance, point=tuple((origin + size * np.array(distance.point)).tolist()))
    model = model.with_points(origin + size * model.points).holding(model.topology.outer)
    if layout in ("polycube", "unstructured"):
        model = grouped_by_shell(model)
    return Fit(model, layout, distance, current.best.done, current.full, search.obstacles)
