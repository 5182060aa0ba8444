"""Finding which face is which side of the cube, and which way round.

Corners cannot tell: a seam or a collapsed edge makes several coincide. So whole edges are compared, and a
beam search finds the arrangement in which they fit best.
"""

import itertools
from dataclasses import replace

import numpy as np

from volparam.boundary.record import Gap
from volparam.errors import InputError
from volparam.formats.shapes import Face
from volparam.joining.faces.sides import ADJACENT_SIDES, edge_towards, neighbours, shared_edge
from volparam.runtime.wording import format_point
from volparam.spline.arrays import Array, lengths
from volparam.spline.measure import curve_distance, parametric_distance, params_at_length
from volparam.spline.tensor import Spline

# Swap u and v, then reverse the first axis, then the second.
_TURNS = list(itertools.product((0, 1), repeat=3))
_SEARCH_ORDER = (2, 4, 3, 5, 1)
_BEAM = 256


def _turned(surface: Spline, turn: tuple[int, ...]) -> Spline:
    swap, *flips = turn
    return surface.transposed((swap, 1 - swap)).reversed(*(axis for axis in (0, 1) if flips[axis]))


def _misfits(faces: list[Face], diagonal: float) -> Array:
    """How badly edge e of placement p fits edge f of placement q: [p, e, q, f]. p is 8 face + turn."""
    shares = np.linspace(0, 1, 17)
    edges = [edge for face in faces for edge in face.surface.sides()]
    samples = np.array([[edge.grid([t]) for t in (shares, params_at_length(edge, shares))] for edge in edges])
    both_ways = np.stack([samples, samples[:, :, ::-1]], axis=1).reshape(48, 2, -1, 3)
    distances = lengths(both_ways[:, None] - both_ways[None]).max(axis=-1).min(axis=-1)
    # Edges collapsed to one point all fit alike, so there the weights and net sizes decide.
    tiny = 1e-5 * diagonal
    collapsed = np.flatnonzero(np.ptp(both_ways, axis=2).max(axis=(1, 2)) < tiny).tolist()
    weights = {k: edges[k // 2].weights[:: (-1) ** k] / edges[k // 2].weights.max() for k in collapsed}
    for a, b in itertools.product(collapsed, repeat=2):
        if distances[a, b] < tiny:
            alike = len(weights[a]) == len(weights[b]) and np.allclose(weights[a], weights[b], atol=1e-5)
            distances[a, b] = 0 if alike else 1e-3 * tiny
    directed_edges = [
        2 * (4 * face + 2 * (axis ^ swap) + (end ^ flips[axis])) + flips[1 - axis]
        for face, (swap, *flips), axis, end in itertools.product(range(6), _TURNS, (0, 1), (0, 1))
    ]
    directed = np.reshape(directed_edges, (-1, 4))
    # The root favours fitting most edges exactly, so that an open boundary shows its true gaps.
    return np.sqrt(distances)[directed[:, :, None, None], directed[None, None]]


def arrange(faces: list[Face], diagonal: float) -> list[Face]:
    """The six faces as sides u=0, u=1, v=0, ..., each running along the other two axes in order."""
    misfits = _misfits(faces, diagonal)
    placed, states, costs = [0], np.zeros((1, 1), dtype=int), np.zeros(1)
    for side in _SEARCH_ORDER:
        extended = np.repeat(costs[:, None], 48, axis=1)
        for column, other in enumerate(placed):
            extended[states[:, column, None] // 8 == np.arange(48) // 8] = np.inf
            if other in neighbours(side):
                extended += misfits[states[:, column], shared_edge(other, side), :, shared_edge(side, other)]
        best = np.argsort(extended, axis=None, kind="stable")[: min(_BEAM, np.isfinite(extended).sum())]
        states, costs = np.c_[states[best // 48], best % 48], extended.ravel()[best]
        placed.append(side)
    choices = [divmod(int(states[0, placed.index(side)]), 8) for side in range(6)]
    return [
        replace(faces[face], surface=_turned(faces[face].surface, _TURNS[turn])) for face, turn in choices
    ]


def measure_gaps(sides: list[Face], diagonal: float, tolerance: float) -> list[Gap]:
    """The twelve gaps over the diagonal. Refuses a boundary with one wider than `tolerance`."""
    gaps, open_edges = [], []
    for side, other in ADJACENT_SIDES:
        edge, facing = edge_towards(sides, side, other), edge_towards(sides, other, side)
        width = parametric = parametric_distance(edge, facing) / diagonal
        if parametric > min(tolerance, 1e-8):
            width = min(parametric, curve_distance(edge, facing) / diagonal)
        gaps.append(Gap((side, other), width, parametric))
        if width > tolerance:
            ends = f"{format_point(edge.points[0])} to {format_point(edge.points[-1])}"
            open_edges.append(
                f"  {sides[side].label}, edge from {ends}: {width * diagonal:.3g} from {sides[other].label} "
                f"({width:.3g} of the diagonal)"
            )
    if open_edges:
        raise InputError(
            f"the six faces do not close: {len(open_edges)} of 12 edges are open\n"
            + "\n".join(open_edges)
            + "\n"
            f"Join the faces in the CAD system, or raise --tolerance (now {tolerance:g}) to close small gaps"
        )
    return gaps
