"""Coarse-to-fine fitting: from a fit on a coarse net to one within the tolerance.

Each refinement level has a goal, a share of the last largest distance, which sets how hard the matches count
against distortion. After a few rounds of ICP, the knot spans under the largest residuals are halved. A level
counts only once it is proved, does not cross itself, and has the mesh's volume, thin walls and groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volparam.boundary.fit_record import Distance
from volparam.fitting.icp.correspondences import IcpSettings, Matching
from volparam.fitting.icp.hausdorff import VOLUME_TOLERANCE, Distances, volume_error
from volparam.fitting.icp.level import RefinementLevel
from volparam.fitting.icp.residuals import Residuals
from volparam.fitting.icp.walls import SAFE, WALL_TOLERANCE, WallErrors, wall_errors
from volparam.options import Options
from volparam.patches.model import Model
from volparam.patches.refine import halved, refined_at
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Schedule:
    # Rounds of ICP on each net, and nets in all. Knots gain more than further rounds do.
    rounds: int = 4
    most_levels: int = 16
    # Before them, borders slide into place in rounds whose goals are so many tolerances.
    sliding: tuple[float, ...] = (1.0, 1.0, 0.7, 0.5, 0.5, 0.5)
    # A net's goal is the first share of the last largest distance, and at most the second of the last goal.
    ambition: float = 0.3
    least_ambition: float = 0.7
    # Nor is it over this share of the first net's, which matters to a shape thinner than the tolerance.
    thin: float = 0.7
    # Normals count in matching by this many goals, and by at most this share of the diagonal.
    reach: float = 3.0
    most_reach: float = 0.05
    # Shares of the tolerance: the last goal, what calls for a knot, and the most for a sampled distance.
    last_goal: float = 0.5
    coarse: float = 0.75
    safe: float = 0.97
    # Within this many tolerances, the distance is measured closely.
    near: float = 1.3
    # A distance under this share of the largest calls for no knot.
    minor: float = 0.2
    # What a crease costs at first, so that it does not hinder the fit, and once the last goal is set.
    crease: float = 1.5
    last_crease: float = 4.0
    # The most that one refinement multiplies the control points by.
    growth: float = 2.2
    # The fit ends after this many nets in a row that gained less than this factor.
    patience: int = 3
    worthwhile: float = 1.1
    # So many control points that are still this far off are caught in a web, and get one net less.
    ample: int = 1500
    caught: float = 0.008
    # With another layout to go on to, it ends after this many large nets that could not be mended.
    most_faulty: int = 2
    # While the volume is off, each net aims at a distance of this share of the last one.
    tightening: float = 0.3
    # And at this share while a wall's thickness or a group's area is.
    firmer: float = 0.6


SCHEDULE = Schedule()


@dataclass(frozen=True)
class Attempt:
    """A `model` about this `distance` from the mesh.

    It is `done` if that is near enough, it has the mesh's volume, and it is valid.
    """

    model: Model
    distance: float
    done: bool = False


class CoarseToFine:
    """One fit, net after net. `best` is the closest model so far, and `full` says that no knot had room.

    `holds_volume` says that a model had the mesh's shape and not its volume, as a thin wall's has at first.
    The fit gives up once it is not on course to come close with an `ample` number of control points.
    """

    def __init__(
        self, level: RefinementLevel, matching: Matching, options: Options, monitor: Monitor, ample: float
    ) -> None:
        self.level, self._matching, self._options, self._monitor = level, matching, options, monitor
        self.best, self.full, self._ample = Attempt(level.model, np.inf), False, ample
        self.effort = 0  # the control points of all nets so far
        self._close: Distances | None = None
        self._walls: tuple[Model, WallErrors] | None = None
        self._has_areas = True
        # A wall that is thinner than the user's tolerance needs a tighter one to get its volume.
        self._tolerance, self.holds_volume = options.fit_tolerance, False

    def _residuals(self, goal: float) -> Residuals:
        level = self.level
        residuals = Residuals(level.model, level.target, goal)
        if borders := level.target.borders:
            points, gaps, self._has_areas = borders.misses(level.model)
            residuals.enter(points, gaps / level.target.size)
        return residuals

    def _slide_to_the_borders(self) -> None:
        """A model that is on the mesh already needs rounds for that, rather than knots."""
        for share in SCHEDULE.sliding if self.level.target.borders else ():
            goal = min(share * self._tolerance, self.level.target.coarsest_goal)
            reach = min(SCHEDULE.reach * goal, SCHEDULE.most_reach) * self._matching.normals
            crease = SCHEDULE.crease * self._matching.creases
            self.level.iterate(IcpSettings(1 / goal**2, reach, goal, self._matching, crease), self._monitor)

    def _measured(self, goal: float) -> Residuals:
        """With a close look once the fit is near enough. What that finds, the next rounds aim at too."""
        level, tolerance = self.level, self._tolerance
        residuals = self._residuals(goal)
        if residuals.largest < SCHEDULE.near * tolerance:
            self._close = Distances(level.model, level.target.surface)
            for on, (points, distances) in self._close.farthest().items():
                residuals.enter(points, distances)
                if on == "mesh":
                    level.target.insist_on(points[distances > SCHEDULE.coarse * tolerance])
        return residuals

    def _wall_misses(self) -> WallErrors:
        level = self.level
        if self._walls is None or self._walls[0] is not level.model:
            self._walls = level.model, wall_errors(level.model, level.target.walls())
        return self._walls[1].beyond(SAFE * WALL_TOLERANCE)

    def _has_the_volume(self) -> bool:
        return (
            abs(volume_error(self.level.model, self.level.target.surface)) <= SCHEDULE.safe * VOLUME_TOLERANCE
        )

    def _is_near_enough(self, residuals: Residuals) -> bool:
        is_close = residuals.largest <= SCHEDULE.safe * self._options.fit_tolerance
        return is_close and self._has_areas and self._has_the_volume() and not len(self._wall_misses().points)

    def _attend_to_the_walls(self, residuals: Residuals, number: int) -> None:
        """Once the shape is nearly right, a wall of a wrong thickness counts as the farthest place.

        The aim tightens for that, and after the first net for a group without its area.
        """
        if (largest := residuals.largest) >= SCHEDULE.near * self._options.fit_tolerance:
            return
        if len((misses := self._wall_misses()).points):
            residuals.enter(misses.points, np.full(len(misses.points), largest))
        if len(misses.points) or not self._has_areas and number:
            self._tolerance = min(self._tolerance, SCHEDULE.firmer * largest)

    def _attend_to_the_volume(self, largest: float) -> None:
        """Once the shape is nearly right, a wrong volume gets a penalty of its own, and the aim tightens."""
        if largest < SCHEDULE.near * self._options.fit_tolerance and not self._has_the_volume():
            self.holds_volume = True
            self._tolerance = min(self._tolerance, SCHEDULE.tightening * largest)

    def _is_on_course(self, largest: float) -> bool:
        """The distance falls about as the root of the number of control points grows."""
        to_go = max(self._ample / self.level.model.space.size, 1)
        return bool(largest <= max(self._options.fit_tolerance, Options.fit_tolerance) * np.sqrt(to_go))

    def distance(self) -> Distance:
        """That of the best model."""
        if self._close is None or self._close.model is not self.best.model:
            self._close = Distances(self.best.model, self.level.target.surface)
        return self._close.summary()

    def _refine(self, residuals: Residuals, faults: Array) -> None:
        """Halve the knot spans under the `faults` (n, 3), or else under the largest residuals."""
        level, model, options = self.level, self.level.model, self._options
        room = min(
            options.max_control_points,
            int(SCHEDULE.growth * sum(numbers.size for numbers in model.space.numbers)),
        )
        spans = residuals.coarse_spans(
            max(SCHEDULE.coarse * self._tolerance, SCHEDULE.minor * residuals.largest)
        )
        if len(faults):
            finer = refined_at(model, residuals.params_nearest(faults), room)
        else:
            finer = halved(model, spans, room)
        self.full = finer is None and bool(spans or len(faults))
        if finer:
            self.level = RefinementLevel(finer, level.target, level.smooth, level.net_only)

    def run(self) -> None:
        for _ in self.nets():
            pass

    def nets(self) -> Iterator[Attempt]:
        """Runs the fit, and pauses with the best model so far before each new net."""
        monitor, goal, idle, faulty = self._monitor, np.inf, 0, 0
        self._slide_to_the_borders()
        largest = self._residuals(goal).largest
        for number in range(SCHEDULE.most_levels):
            level, tolerance = self.level, self._tolerance
            goal = max(
                min(SCHEDULE.ambition * largest, SCHEDULE.least_ambition * goal),
                SCHEDULE.last_goal * tolerance * SCHEDULE.least_ambition**idle,
            )
            goal = min(goal, level.target.coarsest_goal * SCHEDULE.thin)
            # The two faces of a thin wall are nearer than the probes on one, so normals must tell them apart.
            reach = np.clip(
                SCHEDULE.reach * goal,
                SCHEDULE.most_reach * (1 - level.target.stoutness) ** 2,
                SCHEDULE.most_reach,
            )
            firmest = goal <= SCHEDULE.last_goal * self._options.fit_tolerance
            crease = (SCHEDULE.last_crease if firmest else SCHEDULE.crease) * self._matching.creases
            settings = IcpSettings(
                1 / goal**2,
                float(reach) * self._matching.normals,
                goal,
                self._matching,
                crease,
                self.holds_volume,
            )
            for _ in range(SCHEDULE.rounds):
                level.iterate(settings, monitor)
            residuals, faults, before_mending = self._measured(goal), np.zeros((0, 3)), level.model
            if self._is_near_enough(residuals):
                if level.smooth or level.target.borders:
                    level.straighten(settings, monitor)
                faults = level.mend(settings, monitor)
                residuals = residuals if level.model is before_mending else self._measured(goal)
            largest, self.effort = residuals.largest, self.effort + level.model.space.size
            monitor.tell("note", f"{level.model.space.size} control points: largest distance {largest:.2g}")
            idle = idle + 1 if largest * SCHEDULE.worthwhile > self.best.distance else 0
            # Creases and sharp edges are not measured, so they get the highest weight before a fit counts.
            shaped = level.smooth or len(level.target.sharp.points) > 0
            hasty = shaped and not firmest
            done = self._is_near_enough(residuals) and not len(faults) and not hasty
            if done or largest < self.best.distance and not len(faults) and not level.folds:
                self.best = Attempt(level.model, largest, done)
            caught = largest > max(SCHEDULE.caught, tolerance) and level.model.space.size > SCHEDULE.ample
            caught &= not level.target.borders  # it had the right shape before it was cut
            hopeless = number >= self._matching.grace and not self._is_on_course(largest)
            hopeless |= level.net_only and level.folds
            # Walls that still cross on large nets are caught in a crevice, however close the fit is.
            faulty += len(faults) > 0 and level.model.space.size > self._ample / 2
            hopeless |= faulty >= SCHEDULE.most_faulty
            if done or hopeless or idle + caught >= SCHEDULE.patience or monitor.out_of_time():
                break
            yield self.best
            self._attend_to_the_walls(residuals, number)
            self._attend_to_the_volume(largest)
            self._refine(residuals, faults)
