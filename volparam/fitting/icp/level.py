"""One refinement level: rounds of ICP on one net.

A round matches points, and descends on the fitting energy with those matches held. Further rounds mend what
the energy's quadrature cannot see: skewed corners, unproved cells and crossing sides.
"""

import numpy as np

from volparam.boundary.contacts import find_contacts
from volparam.boundary.crossing import crossing_points
from volparam.boundary.facets import Shell
from volparam.fitting.icp.correspondences import (
    IcpSettings,
    crease_penalties,
    sharp_edge_penalties,
    surface_penalties,
)
from volparam.fitting.icp.energy import FittingEnergy
from volparam.fitting.icp.hausdorff import boundary_triangles, volume_error
from volparam.fitting.icp.penalties import LinearPenalty, QuadraticPenalty, volume_penalty
from volparam.fitting.icp.probes import Probes
from volparam.fitting.icp.target import Target
from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import Fields
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.shapes.mesh.crossing import crossing_of
from volparam.spline.arrays import Array
from volparam.validity.certificate import certify

_PROBES, _LEAST_STEPS = 2500, 3
_MENDING_ROUNDS, _MOST_GUARDS = 6, 5000
# A scaled Jacobian under this, at so many samples across a cell, is worked on for so many rounds.
_SKEWED, _SKEW_SAMPLES, _STRAIGHTENING_ROUNDS = 0.17, 6, 3


class RefinementLevel:
    """A `model` on its way to the `target`. With `smooth`, its sides meet without creases.

    With `net_only`, distortion is summed over the control net alone, which is far quicker for many patches.
    """

    def __init__(self, model: Model, target: Target, smooth: bool = False, net_only: bool = False) -> None:
        self.model = (
            model.holding(np.zeros(model.space.held.shape, dtype=bool)) if model.space.held.any() else model
        )
        self.target, self.smooth, self.net_only = target, smooth, net_only
        self._energy = FittingEnergy(self.model, net_only)
        self._probes = Probes(self.model, _PROBES, _LEAST_STEPS)
        self._guards = np.zeros((0, 4))

    @property
    def folds(self) -> bool:
        """Whether it folds at a node."""
        return self._energy.folds(self.model.points)

    def iterate(self, settings: IcpSettings, monitor: Monitor) -> None:
        """One round of ICP: match, then descend."""
        points = self._energy.unfolded(self.model.points, monitor)
        penalties = list[QuadraticPenalty | LinearPenalty](
            surface_penalties(self.target, self._probes, points, settings)
        )
        if settings.holds_volume:
            error = volume_error(self.model.with_points(points), self.target.surface)
            penalties.append(volume_penalty(self._probes, points, error))
        penalties += sharp_edge_penalties(self.target, self._probes, points, settings)
        if borders := self.target.borders:
            penalties += borders.penalties(self.model.with_points(points), self._probes, settings.goal)
        if self.smooth:
            penalties += crease_penalties(self.target, self._probes, points, settings)
        self.model = self.model.with_points(self._energy.minimised(penalties, points, monitor))

    def _guard(self, params: Array) -> None:
        self._guards = np.unique(np.r_[self._guards, params[:: 1 + len(params) // _MOST_GUARDS]], axis=0)
        self._energy.guard(self._guards)

    def straighten(self, settings: IcpSettings, monitor: Monitor) -> None:
        """Open the worst angles, since the stages cannot mend those in the boundary."""

        def skewed(slab: Slab, fields: Fields) -> Array:
            return slab.places(np.nonzero(fields.scaled_jacobian < _SKEWED))

        lattice = Lattice(self.model, unweighted(lambda basis: basis.closed_samples(_SKEW_SAMPLES)))
        for _ in range(_STRAIGHTENING_ROUNDS):
            params = np.concatenate(lattice.map_fields(self.model.points, skewed))
            if not len(params):
                break
            self._guard(params)
            self.iterate(settings, monitor)

    def _clashes(self) -> Array:
        """Points (n, 3) where the boundary crosses itself, or where the sides of two patches touch."""
        shell = Shell(self.model, self.target.size)
        if len(points := crossing_points(shell)):
            return points
        # The shell's quads cut across round walls, and miss two that only just cross in a crevice.
        if shallow := crossing_of(boundary_triangles(self.model)):
            return shallow.hits
        if self.model.lone:
            return np.zeros((0, 3))
        return np.reshape([contact.point for contact in find_contacts(shell, Options.tolerance)], (-1, 3))

    def mend(self, settings: IcpSettings, monitor: Monitor) -> Array:
        """Go on until the map is proved and its boundary does not cross itself.

        Returns the points (n, 3) at which that was not reached.
        """
        for rounds_left in reversed(range(_MENDING_ROUNDS)):
            unproved = certify(self.model, np.ones(self.model.space.count)).unproved.params
            unproved = unproved[:: 1 + len(unproved) // _MOST_GUARDS]
            faults = self.model.at(unproved)[0] if len(unproved) else self._clashes()
            if not len(faults) or not rounds_left or monitor.out_of_time():
                break
            monitor.tell("detail", f"{len(faults)} places {'unproved' if len(unproved) else 'crossing'}")
            if len(unproved):
                self._guard(unproved)
            else:
                self.target.set_back(faults, settings.goal)
            self.iterate(settings, monitor)
        return faults
