"""Rebuilding a flat face, of which a file gives only the outline, as a patch without folds.

The Coons patch of the outline serves unless it folds or nearly. Then it is untangled in the plane, as the
warm start of stage 2 untangles a volume, and proved as a prism.
"""

import math
from dataclasses import replace

import numpy as np

from volparam.boundary.flat_faces import UPWARD, laid_flat, reflex_corners
from volparam.formats.shapes import Face
from volparam.joining.faces.sides import Placement, edge_towards, neighbours, shared_edge
from volparam.optimize.untangling import Next, regularised, untangle
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, mesh, outer
from volparam.spline.blend import blend_inside
from volparam.spline.construct import coons, extruded, reweighted
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

# Past the work of a cubic cap with 32 cells a side, more knots are not what a cap lacks.
_MOST_WORK = 32**2 * 5**2 * 4**2
# Descent takes up to this many steps, and fewer where they would pass this much work in all.
_STEPS, _LEAST_STEPS, _WORK_PER_DESCENT = 300, 30, 30_000_000
# A blend whose area element never drops below this share of the mean is kept as it is.
_EVEN_ENOUGH = 0.1
_OUTLINE_STEPS = 400
_EPSILONS = (0.3, 0.1, 0.03, 0.01, 0.003)


def _with_closed_ring(sides: list[Face], cap_axis: int) -> list[Face]:
    """Make the weights of the four walls between two caps agree all the way round.

    Nothing else ties the walls' edges along the caps, so one wall may change speed there for free.
    """
    a, b = (2 * axis for axis in range(3) if axis != cap_axis)
    ring = [(a, 1), (b + 1, 1), (a + 1, -1), (b, -1)]
    rims = [edge_towards(sides, wall, 2 * cap_axis).weights for wall, _ in ring]
    mismatch = float(np.prod([(rim[-1] / rim[0]) ** sense for rim, (_, sense) in zip(rims, ring)]))
    wall, sense = max(ring, key=lambda entry: sides[entry[0]].surface.rational)
    order = (1, 0) if shared_edge(wall, 2 * cap_axis) < 2 else (0, 1)
    surface = reweighted(sides[wall].surface.transposed(order), mismatch**-sense).transposed(order)
    return [replace(face, surface=surface) if side == wall else face for side, face in enumerate(sides)]


def outlined_by_neighbours(sides: list[Face], order: list[int]) -> list[Face]:
    """The sides, each cap taking its edges from the neighbours that come before it in `order`."""
    sides, caps = list(sides), [side for side in range(6) if sides[side].cap]
    if len(caps) == 2 and caps[0] // 2 == caps[1] // 2:
        sides = _with_closed_ring(sides, caps[0] // 2)
    for position, side in enumerate(order):
        if sides[side].cap:
            edges = [
                edge_towards(sides, *((other, side) if other in order[:position] else (side, other)))
                for other in neighbours(side)
            ]
            sides[side] = replace(sides[side], surface=coons(edges))
    return sides


def _crosses_itself(flat: Spline) -> bool:
    """Whether the outline of a face in z = 0 does, as a fine polygon."""
    params = (1 - np.cos(np.linspace(0, np.pi, _OUTLINE_STEPS + 1))) / 2  # closest at the corners
    left, right, bottom, top = (edge.grid([params]) for edge in flat.sides())
    ring = np.concatenate([bottom[:-1], right[:-1], top[:0:-1], left[:0:-1]])[:, :2]
    steps = np.roll(ring, -1, axis=0) - ring
    offsets = ring[None] - ring[:, None]
    heights = steps[:, None, 0] * offsets[..., 1] - steps[:, None, 1] * offsets[..., 0]
    heights[np.abs(heights) < 1e-12] = 0
    straddles = heights * np.roll(heights, -1, axis=1) < 0
    return bool((straddles & straddles.T).any())


def _work(flat: Spline) -> int:
    """The cost of one step of `_minimised`: quadrature points times live control points."""
    return math.prod(basis.cells * (basis.degree + 2) * (basis.degree + 1) for basis in flat.bases)


def _minimised(flat: Spline, epsilon: float, guards: Array) -> Spline:
    """One round of untangling. `flat` lies in z = 0 with area 1, and `guards` (n, 2) join its quadrature."""
    from scipy.optimize import minimize
    from scipy.sparse import csr_array

    nodes, factors = zip(*(b.quadrature(max(b.degree + 2, 16 // b.cells)) for b in flat.bases))
    nodes = tuple(np.r_[0, x, 1] for x in nodes)
    weights = outer([np.r_[w[0], w, w[-1]] for w in factors])
    weights[np.ix_([0, -1], [0, -1])] = 0  # the outline alone sets the corners
    weights = np.r_[weights.ravel(), np.full(len(guards), np.median(weights))]
    indices, _, derivatives = flat.design(np.r_[mesh(nodes), guards])
    rows = np.repeat(np.arange(len(indices)), indices.shape[1])
    by_u, by_v = (csr_array((derivatives[:, axis].ravel(), (rows, indices.ravel()))) for axis in (0, 1))
    points = flat.points.copy()
    inside = points[1:-1, 1:-1, :2]

    def energy(variables: Array) -> tuple[float, Array]:
        tick("rebuilding a flat face")
        inside[:] = variables.reshape(inside.shape)
        a, b = by_u @ points.reshape(-1, 3)[:, :2], by_v @ points.reshape(-1, 3)[:, :2]
        det = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        numerator, denominator, root = regularised(det, epsilon)
        scale = weights * (denominator / numerator)
        values = scale * ((a * a + b * b).sum(axis=1) + 0.3 * (det**2 + 1))
        by_det, scale = (0.6 * scale * det - values / root)[:, None], scale[:, None]
        gradient = by_u.T @ (2 * scale * a + by_det * b[:, ::-1] * (1, -1))
        gradient += by_v.T @ (2 * scale * b + by_det * a[:, ::-1] * (-1, 1))
        return np.log(values.sum()), gradient.reshape(*flat.shape, 2)[1:-1, 1:-1].ravel() / values.sum()

    steps = int(np.clip(_WORK_PER_DESCENT // _work(flat), _LEAST_STEPS, _STEPS))
    found = minimize(energy, inside.flatten(), jac=True, method="L-BFGS-B", options={"maxiter": steps})
    inside[:] = found.x.reshape(inside.shape)
    return flat.with_points(points)


def filled_cap(outlined: Spline) -> Placement:
    """A patch with the outer rows of `outlined`. A fold that no knots can cure is left for the survey."""
    blend = blend_inside(outlined.bases, outlined.points, outlined.weights)
    (flat, matrix), guards = laid_flat(blend), np.zeros((0, 2))
    if len(reflex_corners(blend)):
        return Placement(blend, 0.0)
    # A prism has the cap's Jacobian, so the volume's certificate serves.
    prism = SplineMap(extruded(flat, UPWARD))
    if (prism.certificate.lower_bound or 0) > _EVEN_ENOUGH:
        return Placement(blend, 0.0)
    valid = prism.certificate.valid
    edge_doubles_back = any(place.sides[0] < 4 for place in prism.survey.folded_faces)
    if not valid and (edge_doubles_back or _crosses_itself(flat)):
        return Placement(blend, 0.0)

    def minimise(epsilon: float) -> Next:
        nonlocal flat, guards
        flat = _minimised(flat, epsilon, guards)
        certificate = SplineMap(extruded(flat, UPWARD)).certificate
        unproved = certificate.unproved.params[:, :2]
        guards = np.r_[guards, unproved[np.minimum(unproved, 1 - unproved).max(axis=1) > 1e-4]]
        return Next.STOP if len(guards) == 0 or certificate.valid else Next.TIGHTEN

    if min(flat.shape) > 2 and untangle(_EPSILONS, minimise):
        points = blend.points.copy()
        points[1:-1, 1:-1] = (flat.points @ np.linalg.inv(matrix) + blend.points[0, 0])[1:-1, 1:-1]
        return Placement(blend.with_points(points), 0.0)
    if valid or 4 * _work(flat) > _MOST_WORK:
        return Placement(blend, 0.0)
    return Placement(blend, 0.0, coarse_cells=[np.arange(cells) for cells in flat.cells])
