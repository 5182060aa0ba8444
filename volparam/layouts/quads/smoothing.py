"""Moving the nodes and bending the cuts of a quad layout, to untangle it and for the best angles.

This must be done in the plane: the quads become boundary sides, which the stages may not change. A Coons
patch is linear in its corners and in the bends of its sides, so its tangents are one matrix product.
"""

from dataclasses import replace

import numpy as np

from volparam.geometry.paths import velocities
from volparam.layouts.quads.arrangement import cross
from volparam.layouts.quads.polygons import SHARES
from volparam.layouts.quads.subdivision import QuadLayout
from volparam.optimize.untangling import Next, regularised, untangle
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

# The weight of keeping each quad's size and proportions, beside that of its angles.
_SHAPE_WEIGHT = 0.05
# ε round by round while there are folds, and at last.
_EPSILONS, _LAST_EPSILON = (0.3, 0.1, 0.03, 0.01), 1e-3
_ITERATIONS, _LEAST_GAIN = 50, 2e-9

_U, _V = (grid.ravel() for grid in np.meshgrid(SHARES, SHARES, indexing="ij"))


def _arch(shares: Array) -> tuple[Array, Array]:
    return 4 * shares * (1 - shares), 4 - 8 * shares


def _side_terms(side: int, values: Array, slopes: Array) -> Array:
    """What a side's departure from its chord adds to the two tangents (2, samples).

    Sides count counterclockwise from v = 0, and are sampled at SHARES toward rising u or v.
    """
    index = np.indices((len(SHARES),) * 2)[side % 2].ravel()
    across = _U if side % 2 else _V
    weight, sign = (across, 1) if side in (1, 2) else (1 - across, -1)
    terms = np.array([weight * slopes[index], sign * values[index]])
    return terms[::-1] if side % 2 else terms


# The tangents (8, 2, samples) by the four corners and the four bends.
_TANGENTS = np.array(
    [
        [_V - 1, _U - 1],
        [1 - _V, -_U],
        [_V, _U],
        [-_V, 1 - _U],
        *(_side_terms(side, *_arch(SHARES)) for side in range(4)),
    ]
)


class _Problem:
    """The values are the nodes, then the bends, then a zero. Each variable moves one of them along a way."""

    def __init__(self, quads: QuadLayout) -> None:
        self.quads, count = quads, len(quads.nodes)
        self.start = np.r_[quads.nodes, list(quads.bends.values()), 0]
        bend_of = {frozenset(ends): count + number for number, ends in enumerate(quads.bends)}
        directed = quads.corners[:, [[0, 1], [1, 2], [3, 2], [0, 3]]]
        bends = [
            [bend_of.get(frozenset(ends), len(self.start) - 1) for ends in sides]
            for sides in directed.tolist()
        ]
        self.values = np.c_[quads.corners, bends]
        self.fixed = np.zeros((len(directed), 2, len(_U)), dtype=complex)
        arcs = quads.arrangement.arcs
        curved = {frozenset(ends) for ends, (arc, _, _) in quads.spans.items() if not arcs[arc].is_straight}
        for quad, side in np.ndindex(directed.shape[:2]):
            if frozenset(ends := directed[quad, side].tolist()) in curved:
                path = quads.path(*ends)
                points = path(SHARES)
                chord = points[-1] - points[0]
                self.fixed[quad] += _side_terms(
                    side, points - points[0] - SHARES * chord, velocities(path, SHARES) - chord
                )
        self.moved, self.ways = self._variables()
        self.lengths = np.ones((len(directed), 2, 1))
        self.lengths = np.abs(self.tangents(self.start)).mean(axis=2, keepdims=True)
        # A step of 1 is about as large as the smallest quad that it changes.
        reach = np.full(len(self.start), np.inf)
        np.minimum.at(reach, self.values, self.lengths.min(axis=1))
        self.ways = self.ways * reach[self.moved]

    def _variables(self) -> tuple[Array, Array]:
        """Inner nodes and bends move freely. Nodes that cutting put on a straight arc slide along it."""
        quads, arcs = self.quads, self.quads.arrangement.arcs
        on_arc = {node: arc for ends, (arc, _, _) in quads.spans.items() for node in ends}
        free = np.setdiff1d(self.values, [*on_arc, len(self.start) - 1])
        given = len(quads.arrangement.nodes)
        sliding = [node for node, arc in on_arc.items() if node >= given and arcs[arc].is_straight]
        along = [np.exp(1j * arcs[on_arc[node]].headings[0]) for node in sliding]
        return np.r_[free, free, sliding].astype(int), np.r_[
            np.ones(len(free)), np.full(len(free), 1j), along
        ]

    def after(self, steps: Array) -> Array:
        values = self.start.copy()
        np.add.at(values, self.moved, steps * self.ways)
        return values

    def tangents(self, values: Array) -> Array:
        """(quads, 2, samples), each over its mean length at the start."""
        return (np.tensordot(values[self.values], _TANGENTS, 1) + self.fixed) / self.lengths

    def lowest_sine(self, steps: Array) -> float:
        along, across = self.tangents(self.after(steps)).swapaxes(0, 1)
        return float(np.nan_to_num(cross(along, across) / np.abs(along * across), nan=-1).min())

    def energy(self, steps: Array, epsilon: float) -> tuple[float, Array]:
        """The mean of 1 / sin² of the angle, and a little of MIPS and size, with det regularised."""
        tick("smoothing a section")
        along, across = self.tangents(self.after(steps)).swapaxes(0, 1)
        p, q, det = np.abs(along) ** 2, np.abs(across) ** 2, cross(along, across)
        numerator, denominator, root = regularised(det, epsilon)
        soft = numerator / denominator
        angles, shape = p * q / soft**2, _SHAPE_WEIGHT * (p + q + det**2 + 1) / soft
        by_det = 2 * _SHAPE_WEIGHT * det / soft - (2 * angles + shape) / root
        by_along = 2 * (q / soft + _SHAPE_WEIGHT) / soft * along - 1j * by_det * across
        by_across = 2 * (p / soft + _SHAPE_WEIGHT) / soft * across + 1j * by_det * along
        by_value = np.zeros(len(self.start), dtype=complex)
        by_tangent = np.stack([by_along, by_across], axis=1) / self.lengths
        np.add.at(by_value, self.values, np.tensordot(by_tangent, _TANGENTS, ([1, 2], [1, 2])))
        # The logarithm tames the first steps out of a fold.
        total = (angles + shape).sum()
        return float(np.log(total)), (by_value[self.moved] * self.ways.conj()).real / total

    def result(self, steps: Array) -> QuadLayout:
        quads, values = self.quads, self.after(steps)
        spans = {}
        for ends, (arc, *shares) in quads.spans.items():
            points = quads.arrangement.arcs[arc].points
            slid = ((values - self.start)[list(ends)] / (points[-1] - points[0] or 1)).real
            spans[ends] = (arc, shares[0] + slid[0], shares[1] + slid[1])
        bends = dict(zip(quads.bends, values[len(quads.nodes) : -1].tolist()))
        return replace(quads, nodes=values[: len(quads.nodes)], spans=spans, bends=bends)


def smoothed(quads: QuadLayout, least_gain: float = _LEAST_GAIN) -> tuple[QuadLayout, float]:
    """The quads, and the sine of their worst angle, which is negative if one folds.

    Descent ends at a step that lowers the energy by less than the share `least_gain`.
    """
    from scipy.optimize import minimize

    problem = _Problem(quads)
    steps = np.zeros(len(problem.moved))
    best = (problem.lowest_sine(steps), steps)

    def minimised(epsilon: float) -> Next:
        nonlocal steps, best
        settings = {"maxiter": _ITERATIONS, "gtol": 1e-7, "ftol": least_gain}
        steps = minimize(problem.energy, steps, (epsilon,), "L-BFGS-B", True, options=settings).x
        sine = problem.lowest_sine(steps)
        # The worst angle may be one that nothing can change, and then the others count.
        best = (sine, steps) if sine > best[0] - 0.2 * abs(best[0]) else best
        return Next.STOP if best[0] > 0 else Next.TIGHTEN

    if len(steps) and best[0] < 1 - 1e-9:
        untangle(_EPSILONS if best[0] <= 0 else (), minimised)
        minimised(_LAST_EPSILON)
    return problem.result(best[1]), best[0]
