"""Choosing the hexahedra: as many as the sizes and the boundary need, and more where the proof needs them."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from volparam import limits
from volparam.elements.hexahedra import quadratic
from volparam.elements.hexahedra.deviation import Deviation, deviation_of
from volparam.elements.hexahedra.lattice import Lattice
from volparam.elements.mesh import LARGE_MESH, ElementMesh
from volparam.errors import NotProvedError
from volparam.patches.model import Model
from volparam.patches.subdivision import Elements, Subdivision
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import counted, format_point
from volparam.sizing.brief import Brief, not_carried
from volparam.sizing.cutting import Cut, check_count, within_limits
from volparam.sizing.sheets import analysis_cut
from volparam.spline.arrays import Array, batches, gauss
from volparam.validity.places import Place

# An interval in which the boundary strays too far gets this demand, in at most so many rounds.
_STRAYING_DEMAND, _STRAYING_ROUNDS = 1.4, 20
# Each round for the proof halves elements. After this many, rounding the nodes would spoil their shape.
_MOST_ROUNDS = 30
# At a singular place no cut gives a proof. So many rounds may still give a solver positive Gauss points.
_SINGULAR_ROUNDS = 6
# An axis is cut if that changes det J at least this share as much as cutting any other.
_WORTH_CUTTING = 0.5
_TRIALS_AT_ONCE = 500
# An element touches a singular place if it comes this near in parameter.
_TOUCHING = 1e-9

Measure = Callable[[Subdivision], Deviation]


def _following_the_boundary(cut: Cut, brief: Brief, measure: Measure) -> Cut:
    """With more cuts where the elements are too far from the boundary, or until they have its volume."""
    allowed = brief.distance
    for _ in range(_STRAYING_ROUNDS):
        found = measure(cut.subdivision)
        if found.distances.max() <= allowed:
            if brief.accepts_volume(found.volume, cut.subdivision.size):
                break
            allowed = found.distances.max() / 2
        finer = cut.at_least(_STRAYING_DEMAND * cut.subdivision.marked(found.too_long(allowed)))
        if finer.size > limits.FINITE_ELEMENTS:
            break
        cut = within_limits(finer.met(), brief.limits)
    return cut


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


def _first_subdivision(brief: Brief, measure: Measure, samples: int | None) -> Subdivision:
    if samples:
        knots = Subdivision.at_knots(brief.mapping.model.with_seams_joined())
        check_count(
            int(knots.size) * samples**3, limits.FINITE_ELEMENTS, "elements", "give a lower --samples"
        )
        return knots.split(samples)
    cut, remedy = analysis_cut(brief, across_smooth_knots=True), "give a larger --size or --size-at"
    check_count(cut.size, limits.FINITE_ELEMENTS, "elements", remedy)
    cut = within_limits(cut.met(), brief.limits)
    check_count(cut.size, limits.FINITE_ELEMENTS, "elements", remedy)
    return _following_the_boundary(cut, brief, measure).subdivision


def _proved(
    brief: Brief, serendipity: bool, samples: int | None, monitor: Monitor
) -> tuple[Subdivision, Lattice, Deviation]:
    # The first subdivision has usually been measured already, on the way to it.
    measure = lru_cache(1)(partial(deviation_of, serendipity=serendipity))
    subdivision = _first_subdivision(brief, measure, samples)
    singular = brief.mapping.survey.singular()
    for rounds in itertools.count():
        size = subdivision.size
        monitor.tell("note" if size >= LARGE_MESH else "detail", f"proving {size:.0f} elements")
        lattice = Lattice(subdivision, serendipity, bool(singular))
        failed = lattice.elements[_to_split(lattice, singular, rounds)]
        deviation = measure(subdivision)
        # A cut for the proof changes the boundary too.
        too_long = deviation.too_long(np.inf if samples else brief.distance)
        halved = subdivision.marked(np.concatenate([too_long, *_halving(subdivision, failed, serendipity)]))
        finer = subdivision.split(1 + halved)
        if not halved.any() or rounds == _MOST_ROUNDS or finer.size > limits.FINITE_ELEMENTS:
            break
        subdivision = finer
    if len(failed) and not singular:
        raise _given_up(subdivision, failed)
    return subdivision, lattice, deviation


def hexahedral_mesh(brief: Brief, serendipity: bool, samples: int | None, monitor: Monitor) -> ElementMesh:
    """Elements of 20 nodes if `serendipity`, and else of 27: `samples`³ a knot cell, or fit for analysis.

    Every element is proved, unless the map is singular.
    """
    subdivision, lattice, deviation = _proved(brief.origin or brief, serendipity, samples, monitor)
    if brief.origin:
        is_singular = bool(brief.origin.mapping.survey.singular())
        subdivision = replace(subdivision, model=brief.mapping.model.with_seams_joined())
        lattice, deviation = (
            Lattice(subdivision, serendipity, is_singular),
            deviation_of(subdivision, serendipity),
        )
        if len(lattice.unproved) and not brief.mapping.survey.singular():
            raise not_carried(len(lattice.unproved))
    return lattice.mesh(float(deviation.distances.max()) / brief.diagonal)
