"""The samples of a map at which the condition number κ (section 5.2.1) is highest."""

from dataclasses import dataclass

import numpy as np

from volparam.kernels.lattice import Lattice, Slab, unweighted
from volparam.kernels.samplers import Fields
from volparam.optimize.unit_model import UnitModel
from volparam.spline.arrays import Array
from volparam.validity.quality import centre_lattice
from volparam.validity.survey import CLOSED_SAMPLES

# Max κ within this factor of the boundary's floor is as good as it need be.
NEAR_FLOOR = 1.25
_MOST_POINTS = 1500


@dataclass(frozen=True)
class WorstSamples:
    """`params` (n, 4) and their `kappa` (n,), highest first, and eased near singular places."""

    params: Array
    kappa: Array

    @property
    def highest(self) -> float:
        return float(self.kappa.max(initial=3.0))

    def above(self, level: float) -> Array:
        return self.params[self.kappa > level]


def _find(model: UnitModel, points: Array, lattice: Lattice, least: float) -> WorstSamples:
    def reduce(slab: Slab, fields: Fields) -> tuple[Array, Array]:
        if not fields.kappa.max() > least:
            return np.zeros((0, 4)), np.zeros(0)
        # Where κ is nearly constant, every sample is high. Only a slab's highest can be among the worst.
        high = np.flatnonzero(fields.kappa > least)
        if len(high) > _MOST_POINTS and not model.weak_places():
            high = high[np.argpartition(-fields.kappa.ravel()[high], _MOST_POINTS)[:_MOST_POINTS]]
        index = np.unravel_index(np.sort(high), fields.kappa.shape)
        params = slab.places(index)
        taper = model.taper(params.T)
        return params[taper > 0], fields.kappa[index][taper > 0] * taper[taper > 0]

    params, kappa = map(np.concatenate, zip(*lattice.map_fields(points, reduce)))
    highest = np.argsort(-kappa)[:_MOST_POINTS]
    return WorstSamples(params[highest], kappa[highest])


def worst_points(model: UnitModel, points: Array) -> WorstSamples:
    """Samples anywhere, faces included, whose κ nears or passes the boundary's floor."""
    if model.weak_places():  # the floor is then beyond any use
        return WorstSamples(np.zeros((0, 4)), np.zeros(0))
    lattice = Lattice(model.scaled, unweighted(lambda basis: basis.closed_samples(CLOSED_SAMPLES)))
    return _find(model, points, lattice, 0.8 * model.survey.kappa_floor)


def worst_elements(model: UnitModel, points: Array) -> WorstSamples:
    """The cell centres with the highest κ."""
    return _find(model, points, centre_lattice(model.scaled), 0.0)
