"""One round of smoothing cells whose nodes slide on the solid's faces and edges.

The energy is that of `optimize/untangling.py`, measured against boxes whose proportions follow the cells'
own from round to round. So it asks for right angles, and not for cubes. L-BFGS lowers it in the tangent
planes, and each trial step is projected back onto the solid.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.links import Links
from volparam.layouts.labelled.cells.kernels.distortion import distortion
from volparam.layouts.labelled.cells.quadratic import CENTRE, NO_FACE, ON_SIDES, PINNED, Cells
from volparam.layouts.labelled.cells.skin import OFF_THE_END
from volparam.layouts.labelled.cells.subcells import subcells_of
from volparam.layouts.labelled.cells.two_grid import two_grid_solver
from volparam.optimize.descent import direction_of
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths


@dataclass(frozen=True)
class SlidingSettings:
    # A box follows the taper of its cell to this power.
    taper: float = 0.6
    # What a place between the nodes counts. There are six times as many.
    between: float = 0.15
    # In the preconditioner, against a node's own stiffness: how much any node is held, and how much one that
    # cannot slide along an axis. The power spares those on leaning faces.
    damping: float = 1e-3
    held: float = 30.0
    held_power: int = 8
    # Beyond so many nodes, factoring it takes longer than the steps, and only its corners are factored.
    most_factored: int = 15_000
    # The preconditioner's scale starts at the first, grows with each step, and falls with each cut of one.
    first_scale: float = 0.5
    bolder: float = 1.1
    shyer: float = 0.6
    # A step that gains too little is cut to this share, so many times.
    cut: float = 0.35
    most_cuts: int = 12
    memory: int = 8


SLIDING = SlidingSettings()
# How stiff each of a line's three nodes makes its two halves, from the squared slopes of the quadratics.
_SPRINGS = np.array([[14.0, 4.0], [4.0, 4.0], [4.0, 14.0]])


class State(NamedTuple):
    """`points` (m, 3) on the solid, and there the normals of faces or tangents of edges, as `ways`."""

    points: Array
    ways: Array
    energy: float
    gradient: Array
    stiffness: Array
    angles: Array


def box_sizes(nets: Array, toward_cube: float = 0.0) -> Array:
    """The ideal lengths (n, 27, 3) of the tangents: between those of their own lines and their cell's.

    The power `toward_cube`, from 0 to 1, evens out their proportions.
    """
    nets, sizes = nets.reshape(len(nets), 3, 3, 3, 3), np.empty((len(nets), 3, 3, 3, 3))
    for axis in (1, 2, 3):
        lines = lengths(np.diff(nets, axis=axis)).sum(axis=axis, keepdims=True) + 1e-12
        means = lines.mean(axis=(1, 2, 3), keepdims=True)
        sizes[..., axis - 1] = means * (lines / means) ** SLIDING.taper
    cubes = sizes.prod(axis=-1, keepdims=True) ** (1 / 3)
    return (sizes * (cubes / sizes) ** toward_cube).reshape(-1, 27, 3)


def _normals_on_sides(cells: Cells, rows: Array) -> tuple[Array, Array]:
    """The `sides` and `normals` of these cells, as the kernel takes them. Each points up its axis."""
    owners, sides = np.nonzero(cells.faces[rows] != NO_FACE)
    places, normals = np.full((len(rows), 6), -1), np.zeros((len(owners), 27, 3))
    places[owners, sides], nodes = np.arange(len(owners)), ON_SIDES[sides].reshape(-1, 9)
    points = cells.points[cells.nodes[rows[owners, None], nodes]]
    points += OFF_THE_END * (points[:, 4:5] - points)
    outward = cells.outward_normals(rows[owners], sides, points)
    normals[np.arange(len(owners))[:, None], nodes] = outward * (2 * (sides % 2) - 1)[:, None, None]
    return places, normals


class _Between:
    """The energy between the nodes of some cells (n, 27) of the `points`, whose nodes have these `weights`.

    Those (n, 27) are 0 at a cusp.
    """

    def __init__(self, nodes: Array, points: Array, weights: Array) -> None:
        self._matrix, self.owners, self._counted = subcells_of(nodes, points, weights.min(axis=1) == 0)
        self._nodes = np.arange(self._matrix.shape[0]).reshape(-1, 27)
        self._scales = 1 / box_sizes((self._matrix @ points)[self._nodes])
        self._weights = SLIDING.between * weights[self.owners, CENTRE, None] * self._counted
        self._no_sides = np.full((len(self._nodes), 6), -1), np.zeros((0, 27, 3))

    def at(self, points: Array, epsilon: float) -> tuple[float, Array, Array]:
        """It, its gradient (m, 3), and the lowest scaled Jacobian for each of the `owners`."""
        gradient, (stiffness, angles) = np.empty((self._nodes.size, 3)), np.empty((2, *self._nodes.shape))
        arguments = self._nodes, self._scales, self._weights, *self._no_sides, epsilon
        energy = distortion(self._matrix @ points, *arguments, gradient, stiffness, angles)
        lowest = np.where(self._counted, angles, 1).min(axis=1)
        return energy, self._matrix.T @ gradient, lowest


def lowest_between_nodes(nodes: Array, points: Array, weights: Array) -> Array:
    """The scaled Jacobian (n,) of each of the cells `nodes` (n, 27), with `weights` as above."""
    between, lowest = _Between(nodes, points, weights), np.ones(len(nodes))
    np.minimum.at(lowest, between.owners, between.at(points, 1.0)[2])
    return lowest


class Round:
    """The energy for one `epsilon` of the cells round the points that are `free` (a mask).

    Their nodes count with these `weights` (n, 27), against their `box_sizes` now. The `doubted` cells
    (a mask) count between their nodes too.
    """

    def __init__(
        self, cells: Cells, free: Array, weights: Array, doubted: Array, epsilon: float, toward_cube: float
    ) -> None:
        self.rows = np.flatnonzero(free[cells.nodes].any(axis=1))
        self.numbers, self._nodes = np.unique(cells.nodes[self.rows], return_inverse=True)
        self._geometry, self._epsilon, self._weights = cells.geometry, epsilon, weights[self.rows]
        entities = np.where(free, cells.entities, PINNED)[self.numbers]
        self._held, self._bound = entities == PINNED, np.flatnonzero(entities >= 0)
        self._labels = entities[self._bound]
        self._on_edge = (self._labels >= cells.geometry.face_count)[:, None]
        self._scales = 1 / box_sizes(cells.points[cells.nodes[self.rows]], toward_cube)
        self._sides = _normals_on_sides(cells, self.rows)
        doubted = doubted[self.rows]
        self._between = _Between(self._nodes[doubted], cells.points[self.numbers], self._weights[doubted])

    def _sliding(self, vectors: Array, ways: Array) -> Array:
        """The part of the `vectors` (m, 3) that leaves each point on its entity."""
        found, own = vectors.copy(), vectors[self._bound]
        along = ways * np.einsum("nc,nc->n", own, ways)[:, None]
        found[self._bound] = np.where(self._on_edge, along, own - along)
        found[self._held] = 0
        return found

    def state_at(self, points: Array) -> State:
        points, gradient = points.copy(), np.empty(points.shape)
        points[self._bound], ways = self._geometry.project(self._labels, points[self._bound])
        stiffness, angles = np.empty((2, *self._weights.shape))
        arguments = self._nodes, self._scales, self._weights, *self._sides, self._epsilon
        energy = distortion(points, *arguments, gradient, stiffness, angles)
        more, its_gradient, _ = self._between.at(points, self._epsilon)
        return State(
            points, ways, energy + more, self._sliding(gradient + its_gradient, ways), stiffness, angles
        )

    def _preconditioner(self, state: State, frame: Array) -> Callable[[Array], Array]:
        """A Laplacian for each axis of the polycube, in which a node is held if it cannot slide that way."""
        nodes, pairs, weights = self._nodes.reshape(-1, 3, 3, 3), [], []
        for axis in range(3):
            lines = np.moveaxis(nodes, 1 + axis, -1)
            springs = (state.stiffness * self._scales[..., axis] ** 2).reshape(nodes.shape)
            springs = np.moveaxis(springs, 1 + axis, -1) @ _SPRINGS
            pairs.append(np.stack([lines[..., :-1], lines[..., 1:]], axis=-1).reshape(-1, 2))
            weights.append(springs.ravel())
        links = Links(np.concatenate(pairs), np.concatenate(weights))
        diagonal = np.bincount(links.pairs.ravel(), links.weights.repeat(2)) + 1e-9
        solvers = []
        for way in frame:
            free = self._sliding(np.tile(way, (len(diagonal), 1)), state.ways) @ way
            masses = diagonal * (SLIDING.damping + SLIDING.held * (1 - free) ** SLIDING.held_power)
            is_large = len(masses) > SLIDING.most_factored
            solvers.append(two_grid_solver(links, masses, self._nodes) if is_large else links.solver(masses))

        def inverse(forces: Array) -> Array:
            moves = np.stack([solve(forces @ way) for solve, way in zip(solvers, frame)], axis=1)
            return self._sliding(moves @ frame, state.ways)

        return inverse

    def _stepped(self, state: State, step: Array) -> tuple[State, int] | None:
        """After as much of the `step` (m, 3) as meets Armijo's rule, and how often it was cut for that."""
        for cuts in range(SLIDING.most_cuts):
            trial = self.state_at(state.points + step)
            if trial.energy < state.energy + 1e-4 * np.vdot(step, state.gradient):
                return trial, cuts
            step = SLIDING.cut * step
        return None

    def descended(self, points: Array, frame: Array, steps: int) -> State:
        """From the `points` (m, 3) with its `numbers`. The `frame` (3, 3) has the axes of the polycube."""
        state, history = self.state_at(points), deque[tuple[Array, Array, float]](maxlen=SLIDING.memory)
        inverse, scale = self._preconditioner(state, frame), SLIDING.first_scale
        for _ in range(steps):
            tick("smoothing the polycube")
            step = self._sliding(direction_of(state.gradient, history, inverse, scale), state.ways)
            if not (found := self._stepped(state, step)):
                if not history:
                    break
                history.clear()
                continue
            trial, cuts = found
            scale *= SLIDING.bolder * SLIDING.shyer**cuts
            step, change = trial.points - state.points, trial.gradient - state.gradient
            if (curvature := float(np.vdot(step, change))) > 0:
                history.append((step, change, curvature))
            state = trial
        return state
