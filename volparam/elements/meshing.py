"""Choosing the elements: as many as the boundary needs, and then more where the proof needs them."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from volparam import limits
from volparam.elements import quadratic
from volparam.elements.deviation import Deviation, deviation_of
from volparam.elements.lattice import Lattice
from volparam.elements.mesh import HexahedralMesh
from volparam.elements.subdivision import Elements, Subdivision, check_size
from volparam.errors import NotProvedError
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import counted, format_point
from volparam.spline.arrays import Array, batches, gauss
from volparam.validity.places import Place
from volparam.validity.spline_map import SplineMap

# Without --samples, the boundary keeps within this share of the diagonal.
DISTANCE = 1e-3
# That alone would let a slender part lose over 1% of its volume, so the volume must agree this well too.
# It is 0.1% less some room for the spline's own distance from a solid.
_VOLUME = 8e-4
# A span that needs more equal pieces than this most likely needs them in one place, as by a heavy weight.
_MOST_PIECES = 6
# Each round for the proof halves elements. After this many, rounding the nodes would spoil their shape.
_MOST_ROUNDS = 30
# At a singular place no cut gives a proof. So many rounds may still give a solver positive Gauss points.
_SINGULAR_ROUNDS = 6
# An axis is cut if that changes det J at least this share as much as cutting any other.
_WORTH_CUTTING = 0.5
_TRIALS_AT_ONCE = 500
# An element touches a singular place if it comes this near in parameter.
_TOUCHING = 1e-9
# From so many elements on, each step is announced.
_LARGE = 100_000

Measure = Callable[[Subdivision], Deviation]


def _following_the_boundary(
    spans: Subdivision, volume: float, diagonal: float, measure: Measure
) -> Subdivision:
    """Each knot span in the fewest equal pieces that keep the boundary and the volume.

    Once a span has the most pieces, these become the spans, so that further cuts are local.
    """
    pieces, allowed = np.ones(len(spans.sheet), dtype=int), DISTANCE * diagonal
    for _ in range(_MOST_ROUNDS):
        subdivision = spans.split(pieces)
        found = measure(subdivision)
        if found.distances.max() <= allowed:
            if abs(found.volume / volume - 1) <= _VOLUME:
                break
            allowed = found.distances.max() / 2
        if pieces.max() == _MOST_PIECES:
            spans, pieces = subdivision, np.ones(len(subdivision.sheet), dtype=int)
        span_of_interval = np.repeat(np.arange(len(pieces)), pieces)
        pieces = pieces + spans.marked(span_of_interval[found.too_long(allowed)])
    return subdivision


def _axes_to_cut(model: Model, elements: Elements, serendipity: bool) -> Array:
    """A mask (n, 3) of the axes along which halving an element changes its det J most.

    That change is the part of the interpolation error that is due to the axis.
    """
    shares = np.linspace(0, 1, 5)
    samples = elements.points(model, [shares] * 3)

    def det(ranges: list[slice], at: list[Array]) -> Array:
        u, v, w = ranges
        nodes = samples[..., u, v, w].reshape(3, -1, 27)
        nodes = quadratic.as_serendipity(nodes) if serendipity else nodes
        return quadratic.determinants(quadratic.tangents(nodes, at))

    whole, changes = [slice(0, 5, 2)] * 3, np.zeros((len(elements), 3))
    for axis in range(3):
        for half in (slice(0, 3), slice(2, 5)):
            ranges, in_whole, in_half = list(whole), [shares] * 3, [shares] * 3
            ranges[axis], in_whole[axis], in_half[axis] = half, shares[half], quadratic.NODE_SHARES
            change = np.abs(2 * det(ranges, in_half) - det(whole, in_whole)).max(axis=1)
            changes[:, axis] = np.maximum(changes[:, axis], change)
    return changes >= _WORTH_CUTTING * changes.max(axis=1, keepdims=True)


def _touching(elements: Elements, places: list[Place]) -> Array:
    """A mask of the `elements`, which ascend by patch, that touch any of the `places`."""
    touching = np.zeros(len(elements), dtype=bool)
    for place in places:
        rows = slice(*np.searchsorted(elements.patches, [place.patch, place.patch + 1]))
        start, end = np.moveaxis(elements.ranges[rows], -1, 0)
        touching[rows] |= ((start - _TOUCHING <= place.end) & (end + _TOUCHING >= place.start)).all(axis=1)
    return touching


def _to_split(lattice: Lattice, singular: list[Place], rounds: int) -> Array:
    """The unproved elements that a cut can help."""
    failed = lattice.unproved
    hopeless = _touching(lattice.elements[failed], singular)
    if rounds < _SINGULAR_ROUNDS and hopeless.any():
        columns = quadratic.tangents(lattice.nodes(failed[hopeless]), [gauss(3)[0]] * 3)
        hopeless[hopeless] = quadratic.determinants(columns).min(axis=1) > 0
    return failed[~hopeless]


def _halving(subdivision: Subdivision, elements: Elements, serendipity: bool) -> Iterator[Array]:
    """The intervals to halve for these `elements`."""
    for part in batches(len(elements), _TRIALS_AT_ONCE):
        yield elements.intervals[part][_axes_to_cut(subdivision.model, elements[part], serendipity)]


def _given_up(subdivision: Subdivision, elements: Elements) -> NotProvedError:
    point = elements[:1].points(subdivision.model, [np.array([0.5])] * 3).ravel()
    return NotProvedError(
        f"{counted(len(elements), 'element')} of {subdivision.size:.0f} cannot be proved, the first around "
        f"{format_point(point)} in patch {elements.patches[0]}: the model is too flat or too thin there; "
        "solve it with a higher --delta, or export its splines"
    )


def _first_subdivision(mapping: SplineMap, measure: Measure, samples: int | None) -> Subdivision:
    knots = Subdivision.at_knots(mapping.model.with_seams_joined())
    if not samples:
        return _following_the_boundary(knots, mapping.survey.size, mapping.survey.diagonal, measure)
    check_size(int(knots.size) * samples**3)
    return knots.split(np.full(len(knots.sheet), samples))


def hexahedral_mesh(
    mapping: SplineMap, serendipity: bool, samples: int | None, monitor: Monitor
) -> HexahedralMesh:
    """Elements of 20 nodes if `serendipity`, and else of 27: `samples`³ a knot cell, or as few as will do.

    The map must be valid. Every element is proved, unless the map is singular.
    """
    # The first subdivision has usually been measured already, on the way to it.
    measure = lru_cache(1)(partial(deviation_of, serendipity=serendipity))
    subdivision = _first_subdivision(mapping, measure, samples)
    singular, diagonal = mapping.survey.singular(), mapping.survey.diagonal
    for rounds in itertools.count():
        size = subdivision.size
        monitor.tell("note" if size >= _LARGE else "detail", f"proving {size:.0f} elements")
        lattice = Lattice(subdivision, serendipity, bool(singular))
        failed = lattice.elements[_to_split(lattice, singular, rounds)]
        deviation = measure(subdivision)
        # A cut for the proof changes the boundary too.
        too_long = deviation.too_long(np.inf if samples else DISTANCE * diagonal)
        halved = subdivision.marked(np.concatenate([too_long, *_halving(subdivision, failed, serendipity)]))
        finer = subdivision.split(1 + halved)
        if not halved.any() or rounds == _MOST_ROUNDS or finer.size > limits.FINITE_ELEMENTS:
            break
        subdivision = finer
    if len(failed) and not singular:
        raise _given_up(subdivision, failed)
    return HexahedralMesh.of(lattice, subdivision.model.topology, float(deviation.distances.max()) / diagonal)
