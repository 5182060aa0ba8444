"""The proof for boxes on which the boundary forces det J to vanish.

A Bernstein polynomial without negative coefficients is positive on every open facet of its box
(corner, edge, face or interior) that has a positive one. So a box passes if every facet has a
positive coefficient, except those on which the boundary forces zero. Stored coordinates are
rounded, so next to such a facet a coefficient within ZERO of zero stands for zero.
"""

import itertools

import numpy as np

from volparam.analysis.survey import ZERO
from volparam.spline.arrays import Array, lengths
from volparam.spline.bernstein import Boxes
from volparam.spline.knots import INSET
from volparam.spline.tensor import Spline

# How many layers of coefficients may vanish beside a forced facet: zeros of up to this order.
_ORDER = 4
_DOMINANCE, _SPECK = 1e4, 1e-4
_FACET = (slice(0, 1), slice(None), slice(-1, None))
_BESIDE = (slice(0, _ORDER), slice(None), slice(-_ORDER, None))


def _forced(volume: Spline, boxes: Boxes, facet: tuple[int, ...], unit: float) -> Array:
    """Whether the boundary alone sets det J on this facet of each box, given that it is zero there."""
    share = np.array(facet) / 2
    centres = boxes.start * (1 - share) + boxes.end * share
    on_side = ((centres == 0) | (centres == 1)) & (share != 0.5)
    forced = on_side.sum(axis=1) >= 2
    on_face = np.flatnonzero(on_side.sum(axis=1) == 1)
    if len(on_face):
        inset = np.where(on_side, centres, centres + INSET * (1 - 2 * share) * (boxes.end - boxes.start))
        tangents = volume.at(inset[on_face])[1][~on_side[on_face]].reshape(-1, 2, 3) / np.cbrt(unit)
        forced[on_face] = lengths(np.cross(tangents[:, 0], tangents[:, 1])) <= ZERO
    return forced


def vanish_only_where_forced(volume: Spline, boxes: Boxes, unit: float) -> Array:
    """Which boxes (n,) have a forced zero and are positive elsewhere."""
    # What is excused must be dwarfed by what is positive, unless the whole box is a speck.
    excess = (
        _DOMINANCE
        * np.maximum(-boxes.coefficients.min(axis=(1, 2, 3)), 0)
        * ((boxes.end - boxes.start).max(axis=1) > _SPECK)
    )
    positive = boxes.coefficients > boxes.error[:, None, None, None]
    dominant = boxes.coefficients > (boxes.error + excess)[:, None, None, None]
    negligible = np.abs(boxes.coefficients) <= ZERO
    excused = np.zeros_like(positive)
    passes = np.ones(len(boxes), dtype=bool)
    for facet in itertools.product(range(3), repeat=3):
        own = (slice(None), *(_FACET[k] for k in facet))
        forced = np.asarray(negligible[own].all(axis=(1, 2, 3)))
        if forced.any():
            forced[forced] = _forced(volume, boxes[forced], facet, unit)
            excused[(forced, *(_BESIDE[k] for k in facet))] = True
        passes &= forced | dominant[own].any(axis=(1, 2, 3))
    return passes & excused.any(axis=(1, 2, 3)) & (positive | excused & negligible).all(axis=(1, 2, 3))
