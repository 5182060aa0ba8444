"""The distortion of triquadratic cells at their nodes, and its gradient."""

import numpy as np

from volparam.geometry.vector_kernels import Vector, cross, dot, load, minus, plus_times, store, times
from volparam.runtime.jit import helper, kernel
from volparam.spline.arrays import Array

# The slopes at 0, 1/2 and 1 of the quadratics that are 1 at one of those.
_SLOPES = np.array([[-3.0, 4.0, -1.0], [-1.0, 0.0, 1.0], [1.0, -4.0, 3.0]])
# The weight of a cell's size, against 1 for its shape. With less, shrinking to nothing is a cheap way out.
_OF_SIZE = 0.5
# A line that bends, or whose middle is off centre, has tangents that are not those of the face under it.
_OF_BENDING, _OF_UNEVENNESS = 5.0, 60.0
# A long cell could twist at next to no cost in angles.
_OF_TWIST = 10.0


@helper
def _tangent(net: Array, node: int, stride: int, scale: float) -> Vector:
    place = node // stride % 3
    first = node - place * stride
    tangent = times(scale * _SLOPES[place, 0], load(net[first]))
    tangent = plus_times(tangent, scale * _SLOPES[place, 1], load(net[first + stride]))
    return plus_times(tangent, scale * _SLOPES[place, 2], load(net[first + 2 * stride]))


@helper
def _spread(forces: Array, node: int, stride: int, force: Vector) -> None:
    """The transpose of `_tangent`."""
    place = node // stride % 3
    for step in range(3):
        row = forces[node + (step - place) * stride]
        store(row, plus_times(load(row), _SLOPES[place, step], force))


@helper
def _push(forces: Array, node: int, factor: float, force: Vector) -> None:
    store(forces[node], plus_times(load(forces[node]), factor, force))


@helper
def _bend(net: Array, forces: Array, middle: int, stride: int, weight: float, scale: float) -> float:
    """The price of one line's second difference, and of its `middle` being nearer to one end."""
    back = minus(load(net[middle - stride]), load(net[middle]))
    onward = minus(load(net[middle + stride]), load(net[middle]))
    bend, shift = plus_times(back, 1.0, onward), dot(onward, onward) - dot(back, back)
    of_bend, of_shift = _OF_BENDING * weight * scale**2, _OF_UNEVENNESS * weight * scale**4
    for step, leg in ((-1, back), (1, onward)):
        force = plus_times(times(2 * of_bend, bend), 4 * of_shift * shift * step, leg)
        _push(forces, middle + step * stride, 1.0, force)
        _push(forces, middle, -1.0, force)
    return of_bend * dot(bend, bend) + of_shift * shift**2


@helper
def _twist(net: Array, forces: Array, node: int, first: int, second: int, weight: float) -> float:
    """The price of the mixed difference on the square of nodes that two strides span."""
    near = minus(load(net[node + first]), load(net[node]))
    twist = minus(minus(load(net[node + first + second]), load(net[node + second])), near)
    for corner, sign in ((0, 2.0), (first, -2.0), (second, -2.0), (first + second, 2.0)):
        _push(forces, node + corner, sign * weight, twist)
    return weight * dot(twist, twist)


@helper
def _unfairness(net: Array, forces: Array, scales: Array, weights: Array) -> float:
    """What keeps a cell near an affine one, so that its nodes tell of what lies between them."""
    total, (su, sv, sw) = 0.0, load(scales[13])
    # Against the median size, or the thickness of a curved wall could not turn with it.
    of_twist = _OF_TWIST * weights[13] * max(min(su, sv), min(max(su, sv), sw)) ** 2
    for axis in range(3):
        other = (axis + 1) % 3
        stride, across = 3 ** (2 - axis), 3 ** (2 - other)
        for node in range(27):
            if node // stride % 3 == 1:
                weight = max(weights[node - stride], weights[node], weights[node + stride])
                total += _bend(net, forces, node, stride, weight, scales[node, axis])
            if node // stride % 3 < 2 and node // across % 3 < 2:
                total += _twist(net, forces, node, stride, across, of_twist)
    return total


@helper
def _density(u: Vector, v: Vector, w: Vector, epsilon: float) -> tuple[float, float, float, float, float]:
    """Its value, its derivatives by |J|² / 2 and by det J, a bound on its curvature, and the scaled Jacobian.

    It is (|J|² / 3)^(3/2) / χ for the shape and (det² J + 1) / 2χ for the size, where χ is det J regularised.
    """
    uu, vv, ww, det = dot(u, u), dot(v, v), dot(w, w), dot(u, cross(v, w))
    norm, root = np.sqrt((uu + vv + ww) / 3), np.sqrt(det**2 + epsilon**2)
    chi = (det + root) / 2 if det > 0 else epsilon**2 / (2 * (root - det))
    value = (norm**3 + _OF_SIZE * (det**2 + 1) / 2) / chi
    curvature = norm / chi + value * (norm**2 / root) ** 2 / 3
    return (
        value,
        norm / chi,
        _OF_SIZE * det / chi - value / root,
        curvature,
        det / np.sqrt(uu * vv * ww + 1e-300),
    )


@kernel
def distortion(
    points: Array,
    nodes: Array,
    scales: Array,
    weights: Array,
    sides: Array,
    normals: Array,
    epsilon: float,
    gradient: Array,
    stiffness: Array,
    angles: Array,
) -> float:
    """The sum over all nodes of the cells `nodes` (n, 27), with these `weights` (n, 27).

    Each tangent is multiplied by one of the `scales` (n, 27, 3), which makes J the identity in an ideal cell.
    For a side on a face, `sides` (n, 6) gives a row of `normals` (k, 27, 3), and for others -1. Its nodes
    count once more with that in place of the tangent across it, or it could turn over with its cell.
    This fills the `gradient` (m, 3), the `stiffness` (n, 27) and the scaled Jacobians `angles` (n, 27).
    """
    total, net, forces = 0.0, np.empty((27, 3)), np.empty((27, 3))
    gradient[:], stiffness[:], angles[:] = 0, 0, 1
    for cell in range(len(nodes)):
        for node in range(27):
            store(net[node], load(points[nodes[cell, node]]))
        forces[:] = 0
        for side in range(-1, 6):
            if side >= 0 and sides[cell, side] < 0:
                continue
            for node in range(27):
                if side >= 0 and node // 3 ** (2 - side // 2) % 3 != 2 * (side % 2):
                    continue
                su, sv, sw = load(scales[cell, node])
                u, v, w = _tangent(net, node, 9, su), _tangent(net, node, 3, sv), _tangent(net, node, 1, sw)
                if side // 2 == 0:
                    u, su = load(normals[sides[cell, side], node]), 0.0
                elif side // 2 == 1:
                    v, sv = load(normals[sides[cell, side], node]), 0.0
                elif side // 2 == 2:
                    w, sw = load(normals[sides[cell, side], node]), 0.0
                value, by_norm, by_det, curvature, angle = _density(u, v, w, epsilon)
                weight = weights[cell, node]
                total += weight * value
                stiffness[cell, node] += weight * curvature
                angles[cell, node] = min(angles[cell, node], angle)
                su, sv, sw = weight * su, weight * sv, weight * sw
                _spread(forces, node, 9, plus_times(times(su * by_norm, u), su * by_det, cross(v, w)))
                _spread(forces, node, 3, plus_times(times(sv * by_norm, v), sv * by_det, cross(w, u)))
                _spread(forces, node, 1, plus_times(times(sw * by_norm, w), sw * by_det, cross(u, v)))
        total += _unfairness(net, forces, scales[cell], weights[cell])
        for node in range(27):
            row = gradient[nodes[cell, node]]
            store(row, plus_times(load(row), 1.0, load(forces[node])))
    return total
