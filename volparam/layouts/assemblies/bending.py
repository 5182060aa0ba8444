"""Bending the sides of split tetrahedra onto the walls of their bodies, as far as the patches stay sound."""

from dataclasses import dataclass

import numpy as np

from volparam.boundary.crossing import crossing_points
from volparam.boundary.facets import Shell
from volparam.fitting.curved.angles import lowest_angles
from volparam.fitting.curved.fit import carry_inward
from volparam.geometry.triangles import search_tree
from volparam.patches.model import Model
from volparam.shapes.mesh.shared_walls import CANDIDATES, SharedWalls
from volparam.spline.arrays import Array, along_each, extent


@dataclass(frozen=True)
class Bending:
    # A patch's scaled Jacobian may fall to this, or to that share of what it was.
    fair_angle: float = 0.1
    kept_angle: float = 0.6
    # In a patch that is too low, the bend is cut to this share each round, and dropped once it is under that.
    eased: float = 0.7
    least_bend: float = 0.2
    # Where sides cross, so many sites round each place stay unbent. That is tried so many times.
    held_sites: int = 20
    rounds: int = 4


BENDING = Bending()


def _moves(model: Model, sites: Array, walls: SharedWalls) -> Array:
    """For all `sites` (n, 3). One on a junction goes to the mean of the nearest points of its walls."""
    space, topology = model.space, model.topology
    sums, counts = np.zeros((space.size, 3)), np.zeros(space.size)
    for label, (behind, in_front) in enumerate(walls.beside.tolist()):
        sides = (topology.materials == behind)[:, None] & (topology.materials_beyond == in_front)
        if len(rows := np.flatnonzero(space.on_sides(sides))):
            sums[rows] -= walls.wall(label).offsets(sites[rows], CANDIDATES)
            counts[rows] += 1
    moves = sums / np.maximum(counts, 1)[:, None]
    carry_inward(space, moves, counts > 0)
    return moves


def _eased(model: Model, moves: Array, shares: Array) -> Model:
    """With these `shares` (n,) of the `moves` (n, 3), which are lowered until no patch is too skewed."""
    (stack,), doubted = model.space.stacks, np.arange(model.space.count)
    inverses = [np.linalg.inv(basis.matrix(basis.greville)) for basis in stack.bases[0]]
    floors = np.minimum(BENDING.kept_angle * lowest_angles(model, doubted), BENDING.fair_angle)
    while len(doubted):
        points = model.points.copy()
        points[stack.numbers] += along_each(inverses, (shares[:, None] * moves)[stack.numbers], 1)
        bent = model.with_points(points)
        is_eased = np.zeros(len(moves), dtype=bool)
        is_eased[stack.numbers[lowest_angles(bent, doubted) < floors]] = True
        is_eased &= shares > 0
        shares[is_eased] *= BENDING.eased
        shares[shares < BENDING.least_bend] = 0
        doubted = np.flatnonzero(is_eased[stack.numbers].any(axis=(1, 2, 3)))
    return bent


def bent_onto(model: Model, walls: SharedWalls) -> Model:
    """The `model` has straight edges, and the same basis throughout."""
    (stack,), sites = model.space.stacks, np.zeros(model.points.shape)
    sites[stack.numbers] = stack.grids(model.points, lambda basis: basis.greville)
    moves, shares = _moves(model, sites, walls), np.ones(len(sites))
    for _ in range(BENDING.rounds):
        bent = _eased(model, moves, shares)
        if not len(crossings := crossing_points(Shell(bent, extent(sites)))):
            return bent
        shares[search_tree(sites).query(crossings, BENDING.held_sites)[1]] = 0
    return model
