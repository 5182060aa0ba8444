"""The nodes of a subdivision's elements, numbered once, and the proof of each element.

Within a patch the elements are a quadratic spline with double knots, whose control points lie on the same
lattice as their nodes. So they make up a `Model`, with a knot cell for each, which the certificate takes.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volparam.elements.hexahedra import quadratic
from volparam.elements.mesh import ElementMesh, Rounding
from volparam.geometry.connectivity import components
from volparam.patches.connected import COLLAPSED
from volparam.patches.model import Model
from volparam.patches.space import Space
from volparam.patches.subdivision import Subdivision
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, batches, extent, lengths
from volparam.spline.knots import KnotVector
from volparam.validity.certificate import certify

_ELEMENTS_AT_ONCE, _PARTS_A_ROUND = 2000, 16
# The scaled Jacobian is sampled so often a direction, and in a large mesh only at the lattice.
_SAMPLES, _FEWER_SAMPLES, _MANY_ELEMENTS = 7, 3, 50_000


def _space_of(subdivision: Subdivision) -> Space:
    basis = cache(lambda count: KnotVector.clamped(2, np.repeat(np.arange(1, count) / count, 2)))
    ones = cache(lambda shape: np.broadcast_to(1.0, [2 * count + 1 for count in shape]))
    shapes, topology = list(map(tuple, subdivision.shapes.tolist())), subdivision.model.topology
    bases = [tuple(map(basis, shape)) for shape in shapes]
    return Space(bases, list(map(ones, shapes)), topology, topology.outer)


class Lattice:
    """The `points` (m, 3) that the elements' `numbers` (n, 27) refer to, as whole numbers of the `rounding`.

    A serendipity element uses only 20 of its numbers.
    """

    def __init__(self, subdivision: Subdivision, serendipity: bool, singular: bool) -> None:
        self.elements, self.serendipity = subdivision.elements, serendipity
        self._topology = subdivision.model.topology
        self.rounding = Rounding.for_points(subdivision.model.points)
        self._space = _space_of(subdivision)
        self.numbers = np.empty((len(self.elements), 27), dtype=np.int32)
        for stack in self._space.stacks:
            windows = sliding_window_view(stack.numbers.astype(np.int32), (3, 3, 3), axis=(1, 2, 3))
            self.numbers[self._space.cells_of(stack).ravel()] = windows[:, ::2, ::2, ::2].reshape(-1, 27)
        self.points = self._interpolated(subdivision)
        # For each number, the first that has its place.
        self.kept = self._without_repeats() if singular else np.arange(len(self.points))
        self.points = self.points[self.kept]

    def parts(self) -> list[slice]:
        """Batches of the elements that bound the memory."""
        return batches(len(self.elements), _ELEMENTS_AT_ONCE)

    def _in_rounds(self, doing: str) -> Iterator[list[slice]]:
        """The `parts`, a few for the threads at a time."""
        parts = self.parts()
        for few in batches(len(parts), _PARTS_A_ROUND):
            tick(doing, f"{100 * few.start // len(parts)}%")
            yield parts[few]

    def _interpolated(self, subdivision: Subdivision) -> Array:
        points = np.empty((self._space.size, 3))
        for patches, _, grids in subdivision.grids([2, 2, 2]):
            tick("placing the nodes")
            numbers = np.array([self._space.numbers[patch] for patch in patches.tolist()])
            points[numbers.ravel()] = self.rounding.whole(grids).reshape(3, -1).T
        return points

    def _without_repeats(self) -> Array:
        """Where the boundary is collapsed, a solver must see one node, or the material could part."""
        elements, sides = np.nonzero(self.elements.outer)
        nets = self.numbers[elements[:, None], quadratic.ON_SIDES[sides]].reshape(-1, 3, 3)
        lines = np.concatenate([nets, nets.swapaxes(1, 2)]).reshape(-1, 3)
        spans = lengths(np.ptp(self.points[lines], axis=1))
        lines = lines[spans <= COLLAPSED * extent(self.points) + 2]  # each end is rounded to a whole number
        labels = components(len(self.points), lines[:, :-1].ravel(), lines[:, 1:].ravel())
        return np.unique(labels, return_index=True)[1][labels]

    def nodes(self, chosen: slice | Array) -> Array:
        """Those (3, n, 27) of the `chosen` elements."""
        nodes = np.ascontiguousarray(np.moveaxis(self.points[self.numbers[chosen]], -1, 0))
        return quadratic.as_serendipity(nodes) if self.serendipity else nodes

    def _control_points(self) -> Array:
        """On the same lattice. They are exact, so elements that share one agree on it."""
        points = np.empty(self.points.shape)

        def convert(part: slice) -> None:
            points[self.numbers[part].ravel()] = quadratic.bezier_points(self.nodes(part)).reshape(3, -1).T

        for parts in self._in_rounds("finding the elements' control points"):
            parallel_map(convert, parts)
        return points

    @cached_property
    def unproved(self) -> Array:
        """The elements in which det J is not proved to be positive throughout."""
        model = Model(self._space, self._control_points())
        # Only the signs matter here, so any unit of det J will do.
        bounds = certify(model, np.ones(self._space.count)).cell_bounds
        return np.flatnonzero(~(bounds > 0))

    def _lowest_scaled_jacobian(self) -> float:
        samples = _SAMPLES if len(self.numbers) <= _MANY_ELEMENTS else _FEWER_SAMPLES

        def lowest(part: slice) -> float:
            tick("measuring the elements")
            return quadratic.lowest_scaled_jacobian(self.nodes(part), samples)

        return min(parallel_map(lowest, self.parts()))

    def mesh(self, distance: float) -> ElementMesh:
        """With the nodes that are in use alone. `distance` from the spline is over the diagonal."""
        patches, topology = self.elements.patches, self._topology
        places = quadratic.IN_SERENDIPITY if self.serendipity else slice(None)
        used = np.zeros(len(self.points), dtype=bool)
        for part in self.parts():
            used[self.kept[self.numbers[part, places]]] = True
        return ElementMesh(
            type=quadratic.HEXAHEDRON,
            points=self.rounding.restored(self.points[used]),
            numbers=np.where(used, used.cumsum(dtype=np.int32) - 1, -1)[self.kept][self.numbers],
            materials=topology.materials[patches],
            boundary_ids=topology.boundary_ids[patches] * self.elements.outer,
            topology=topology,
            unproved=self.unproved,
            scaled_jacobian_min=self._lowest_scaled_jacobian(),
            distance=distance,
        )
