"""The fit on one net: rounds of matching and descent."""

import numpy as np

from volparam.analysis.certificate import certify
from volparam.boundary.crossing import crossing_points
from volparam.boundary.facets import Shell
from volparam.fitting.probes import Probes
from volparam.fitting.pull import Pull
from volparam.fitting.springs import (
    Springs,
    Tension,
    VolumeSpring,
    crease_springs,
    edge_springs,
    surface_springs,
)
from volparam.fitting.target import Target
from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import Fields
from volparam.meshes.distance import volume_error
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array

_PROBES, _LEAST_STEPS = 2500, 3
_MENDING_ROUNDS, _MOST_GUARDS = 6, 5000
# A scaled Jacobian under this, at so many samples across a cell, is worked on for so many rounds.
_SKEWED, _SKEW_SAMPLES, _STRAIGHTENING_ROUNDS = 0.17, 6, 3


class Level:
    """A `model` on its way to the `target`. With `smooth`, its sides meet without creases."""

    def __init__(self, model: Model, target: Target, smooth: bool = False) -> None:
        self.model = (
            model.holding(np.zeros(model.space.held.shape, dtype=bool)) if model.space.held.any() else model
        )
        self.target, self.smooth = target, smooth
        self._pull, self._probes = Pull(self.model), Probes(self.model, _PROBES, _LEAST_STEPS)
        self._guards = np.zeros((0, 4))

    @property
    def folds(self) -> bool:
        """Whether it folds at a node."""
        return self._pull.folds(self.model.points)

    def pull(self, tension: Tension, monitor: Monitor) -> None:
        """One round."""
        points = self._pull.unfolded(self.model.points, monitor)
        springs = list[Springs | VolumeSpring](surface_springs(self.target, self._probes, points, tension))
        if tension.holds_volume:
            error = volume_error(self.model.with_points(points), self.target.surface)
            springs.append(VolumeSpring(self._probes, points, error))
        if self.smooth:
            springs += crease_springs(self._probes, points, tension)
        else:
            springs += edge_springs(self.target, self._probes, points, tension)
        self.model = self.model.with_points(self._pull.moved_by(springs, points, monitor))

    def _guard(self, params: Array) -> None:
        self._guards = np.unique(np.r_[self._guards, params[:: 1 + len(params) // _MOST_GUARDS]], axis=0)
        self._pull.guard(self._guards)

    def straighten(self, tension: Tension, monitor: Monitor) -> None:
        """Open the worst angles, since the stages cannot mend those in the boundary."""

        def skewed(slab: Slab, fields: Fields) -> Array:
            return slab.places(np.nonzero(fields.scaled_jacobian < _SKEWED))

        lattice = Lattice(self.model, unweighted(lambda basis: basis.closed_samples(_SKEW_SAMPLES)))
        for _ in range(_STRAIGHTENING_ROUNDS):
            params = np.concatenate(lattice.map_fields(self.model.points, skewed))
            if not len(params):
                break
            self._guard(params)
            self.pull(tension, monitor)

    def mend(self, tension: Tension, monitor: Monitor) -> Array:
        """Go on until the map is proved and its boundary does not cross itself.

        Returns the points (n, 3) at which that was not reached.
        """
        for rounds_left in reversed(range(_MENDING_ROUNDS)):
            unproved = certify(self.model, np.ones(self.model.space.count)).unproved.params
            unproved = unproved[:: 1 + len(unproved) // _MOST_GUARDS]
            faults = (
                self.model.at(unproved)[0]
                if len(unproved)
                else crossing_points(Shell(self.model, self.target.size))
            )
            if not len(faults) or not rounds_left or monitor.out_of_time():
                break
            monitor.tell("detail", f"{len(faults)} places {'unproved' if len(unproved) else 'crossing'}")
            if len(unproved):
                self._guard(unproved)
            else:
                self.target.set_back(faults, tension.goal)
            self.pull(tension, monitor)
        return faults
