"""A smooth, round solid such as a sphere, as a cubed sphere: a cube, and a block on each of its sides."""

import itertools

import numpy as np

from volparam.geometry.paths import mapped, straight
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.sweeps.sections import CURVE_SHARE
from volparam.patches.topology import layer
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, mesh, unit
from volparam.spline.curves import fitted_curve

# The corners of the cube lie this share of the way to the boundary.
_CORE = 0.55


def ball(virtual: VirtualTopology, tolerance: float, single: bool = False) -> Layouts:
    """If `single`, it is one block, which is singular along its edges."""
    solid = virtual.solid
    origin = solid.surface.points.mean(axis=0)
    surface = solid.surface.normalised(origin, 1.0)
    centre, covariance = surface.moments
    outward = np.einsum("nc,nc->n", surface.corners()[0] - centre, surface.doubled_areas)
    if not virtual.hidden.all() or outward.min() < -1e-6 * outward.max():
        return Declined("the solid has an edge, or is not star-shaped")
    variances, axes = np.linalg.eigh(covariance)

    def on_boundary(directions: Array) -> Array:
        """By way of the ellipsoid with the same moments."""
        points = origin + centre + (unit(directions) * np.sqrt(5 * variances)) @ axes.T
        return solid.onto(virtual.members[0], solid.onto(virtual.members[0], points))

    if np.ptp(variances) < 0.01 * variances[0]:  # the triangles' error would make a sphere's arcs uneven
        variances[:] = variances.mean()
    directions, cube = mesh([np.array([-1.0, 1.0])] * 3), np.arange(8).reshape(2, 2, 2)
    edges = [(a, b) for a, b in itertools.combinations(range(8), 2) if (a ^ b).bit_count() == 1]
    paths = {(a, b): mapped(straight(directions[a], directions[b]), on_boundary) for a, b in edges}
    curves = {ends: fitted_curve(path, CURVE_SHARE * tolerance) for ends, path in paths.items()}
    outer = on_boundary(directions)
    inner = outer.mean(axis=0) + _CORE * (outer - outer.mean(axis=0))
    pads = [np.stack([layer(cube + 8, side), layer(cube, side)], axis=-1) for side in range(6)]
    corners = np.array([cube] if single else [cube + 8, *pads])
    return [Wireframe("ball", corners, np.r_[outer, inner], curves)]
