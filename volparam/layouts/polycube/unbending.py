"""Carrying a polycube from the bent mesh back to the true one.

On the bent mesh, the blocks lie close to their own limbs, so the nearest points are the right matches. The
control points first take the displacement that undoes the bending, smoothed. With the matches held, the
blocks then settle as an elastic body, and what folds they have are squeezed out.
"""

from dataclasses import dataclass

import numpy as np

from volparam.fitting.icp.control_net import NetCells
from volparam.fitting.icp.energy import FittingEnergy
from volparam.fitting.icp.penalties import QuadraticPenalty
from volparam.fitting.icp.probes import Probes
from volparam.geometry.links import Links
from volparam.geometry.triangles import search_tree
from volparam.layouts.polycube.polycubes import Polycube
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class Unbending:
    # So many points of the mesh are matched with about so many probes, in at least so many steps a cell.
    points: int = 15_000
    probes: int = 2500
    least_steps: int = 2
    # A unit of difference in the normals counts as this share of the diagonal.
    reach: float = 0.02
    # The displacement's differences along the net count this much, against 1 for a control point's matches.
    smoothing: float = 0.1
    # A match fades once it is this share of the diagonal from being met, as it may be on another limb.
    astray: float = 0.02
    # In each round, the weight of the mean squared distance and the ε that softens det J.
    rounds: tuple[tuple[float, ...], ...] = ((3e3, 0.3), (1e4, 0.1), (1e4, 0.01), (1e4, 1e-3))
    # Steps of descent in a round. The fit that follows does the rest.
    steps: int = 40


UNBENDING = Unbending()


def _matches(polycube: Polycube, probes: Probes) -> tuple[Array, Array, Array, Array]:
    """Both ways: the probe (n,) of each, its place (n, 3) on the bent and the true mesh, and its weight."""
    bent, skin = polycube.bent, probes.cloud(polycube.blocks.points)
    places, faces = bent.spread(UNBENDING.points, np.c_[bent.points, polycube.homes])
    reach = UNBENDING.reach * bent.diagonal
    keys = np.c_[places[:, :3], reach * unit(bent.doubled_areas[faces])]
    to_mesh = search_tree(keys).query(skin.keys(reach))[1]
    to_skin = search_tree(skin.keys(reach)).query(keys)[1]
    places = np.r_[places[to_mesh], places]
    weights = np.r_[skin.areas / skin.areas.sum(), np.full(UNBENDING.points, 1 / UNBENDING.points)]
    return np.r_[np.arange(len(to_mesh)), to_skin], places[:, :3], places[:, 3:], weights


def _displaced(blocks: Model, probes: Probes, moves: Array) -> Model:
    """With the `moves` (n, 3) of the probes carried to all control points."""
    shares = probes.values.T @ np.ones(len(moves))
    masses, means = (shares > 0) * 1.0, (probes.values.T @ moves) / np.maximum(shares, 1e-300)[:, None]
    edges = NetCells(blocks).edges
    sizes = lengths(np.diff(blocks.points[edges], axis=1)[:, 0])
    smooth = Links(edges, UNBENDING.smoothing / 4 * np.median(sizes) / sizes).solver(masses)
    return blocks.with_points(blocks.points + smooth(masses[:, None] * means))


def unbent(polycube: Polycube, diagonal: float, monitor: Monitor) -> Model:
    """The blocks, near the true mesh, which has this `diagonal` and a volume of about 1."""
    probes = Probes(polycube.blocks, UNBENDING.probes, UNBENDING.least_steps)
    attached, starts, goals, weights = _matches(polycube, probes)
    # The smoothing would distort a turn of the whole, so that is taken out first (Kabsch).
    left, _, right = np.linalg.svd((starts - starts.mean(axis=0)).T @ goals)
    turn = left * [1, 1, np.linalg.det(left @ right)] @ right
    model = polycube.blocks.with_points(polycube.blocks.points @ turn)
    model = _displaced(model, probes, (goals - starts @ turn)[: len(probes.params)])
    model = model.holding(np.zeros_like(model.space.held))
    energy, points = FittingEnergy(model, net_only=True), model.points
    for stiffness, epsilon in UNBENDING.rounds:
        fading = 1 / (
            1 + (lengths((probes.values @ points)[attached] - goals) / (UNBENDING.astray * diagonal)) ** 2
        )
        metrics = (stiffness / diagonal**2 * weights * fading)[:, None, None] * np.eye(3)
        penalty = QuadraticPenalty(probes.values, attached, goals, metrics)
        points = energy.minimised([penalty], points, monitor, UNBENDING.steps, epsilon)
    return model.with_points(points)
