"""Patches of one shape, held in arrays so that many small ones cost no more calls than one."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, along_each, batches
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import tensor_design

Bases = tuple[KnotVector, ...]

# So many values of nets fit the cache.
_VALUES_AT_ONCE = 60_000
# Along axes up to this long, the kernel is quicker than BLAS, whose small calls also hold up other threads.
_SHORT_AXIS = 7
_MEMBERS_AT_ONCE = 800
# Grids gather so many control points at a time, which bounds the memory.
_POINTS_AT_ONCE = 500_000


def _along_small_members(matrices: Sequence[Array], nets: Array) -> Array:
    from volparam.patches.stack_kernels import kronecker_members  # numba is slow to load

    components, members, *sizes = nets.shape
    result = np.empty((components, members, *(matrix.shape[1] for matrix in matrices)))
    by_axis = [np.require(matrix, float, ("C", "W")).reshape(members, -1) for matrix in matrices]
    source = np.require(nets, float, ("C", "W")).reshape(components, members, -1)
    target = result.reshape(components, members, -1)

    def fill(first: int) -> None:
        end = min(first + _MEMBERS_AT_ONCE, members)
        kronecker_members(*by_axis, np.array(sizes), source, first, end, target)

    parallel_map(fill, range(0, members, _MEMBERS_AT_ONCE))
    return result


def along_members(matrices: Sequence[Array], nets: Array) -> Array:
    """Apply each member's own matrices (members, m, n), one an axis, to `nets` (k, members, *shape)."""
    if nets.shape[1] == 1:
        return along_each([matrix[0] for matrix in matrices], nets, 2)
    if nets.shape[1] > _MEMBERS_AT_ONCE and all(max(matrix.shape[1:]) <= _SHORT_AXIS for matrix in matrices):
        return _along_small_members(matrices, nets)
    if nets.shape[1] > (most := max(_VALUES_AT_ONCE // nets[:, 0].size, 2)):
        result = np.empty((*nets.shape[:2], *(matrix.shape[1] for matrix in matrices)))

        def fill(part: slice) -> None:
            result[:, part] = along_members([matrix[part] for matrix in matrices], nets[:, part])

        parallel_map(fill, [slice(start, start + most) for start in range(0, nets.shape[1], most)])
        return result
    by_u, by_v, by_w = matrices
    lead, (_, size_v, size_w) = nets.shape[:2], nets.shape[2:]
    nets = by_u @ nets.reshape(*lead, -1, size_v * size_w)
    nets = by_v[:, None] @ nets.reshape(*lead, -1, size_v, size_w)
    nets = nets.reshape(*lead, -1, size_w) @ by_w.swapaxes(1, 2)
    return nets.reshape(*lead, *(matrix.shape[1] for matrix in matrices))


class Stack:
    """The `patches` (members,) whose knots differ in their values alone.

    `numbers` and `weights` are (members, *shape), and belong to their control points.
    """

    def __init__(self, patches: Array, bases: Sequence[Bases], numbers: Array, weights: Array) -> None:
        self.patches, self.bases, self.numbers, self.weights = patches, bases, numbers, weights
        self.shape: tuple[int, ...] = numbers.shape[1:]
        self.degrees = tuple(basis.degree for basis in bases[0])
        self.cells = tuple(basis.cells for basis in bases[0])
        self.first_functions = [basis.first_functions for basis in bases[0]]
        self.rational = bool(np.ptp(weights[0]) > 0)

    @cached_property
    def kinds(self) -> list[tuple[list[KnotVector], Array]]:
        """For each axis, the bases that differ, and which of them (members,) each member has."""
        found = []
        for of_axis in zip(*self.bases):
            numbers: dict[KnotVector, int] = {}
            kinds = np.array([numbers.setdefault(basis, len(numbers)) for basis in of_axis])
            found.append((list(numbers), kinds))
        return found

    def per_axis(self, function: Callable[[KnotVector], Array]) -> list[Array]:
        """For each axis, `function` of the members' bases, stacked."""
        once = cache(function)
        return [np.array([once(basis) for basis in bases])[kinds] for bases, kinds in self.kinds]

    @cached_property
    def breaks(self) -> list[Array]:
        return self.per_axis(lambda basis: basis.breaks)

    @cached_property
    def extraction(self) -> list[Array]:
        return self.per_axis(lambda basis: basis.extraction)

    @cached_property
    def grams(self) -> list[list[Array]]:
        """By the order of the derivative, up to 2, and by axis: the Gram matrices (members, n, n)."""
        return [self._grams(order) for order in range(3)]

    def _grams(self, order: int) -> list[Array]:
        return self.per_axis(lambda basis: basis.gram(order, order))

    @cached_property
    def _chained(self) -> list[KnotVector]:
        """Per axis, the members' knots end to end. It serves only to evaluate given functions."""
        knots = self.per_axis(lambda basis: basis.knots)
        return [KnotVector(degree, values.ravel()) for degree, values in zip(self.degrees, knots)]

    def cell_along(self, axis: int, members: Array, params: Array) -> Array:
        """The cell (n,) along an axis that holds each parameter in its member."""
        if len(self.patches) == 1:
            return self.bases[0][axis].cell_of(params)
        # Complex numbers sort by their real part first, so one search serves all members, exactly.
        keys = np.arange(len(self.patches))[:, None] + 1j * self.breaks[axis]
        found = np.searchsorted(keys.ravel(), members + 1j * params, side="right") - 1
        return np.clip(found - members * keys.shape[1], 0, self.cells[axis] - 1)

    def design(self, members: Array, params: Array) -> tuple[Array, Array, Array]:
        """As `Spline.design`, for `params` (n, 3) in these `members`, with the control points' numbers."""
        factors = []
        for axis, (chained, x) in enumerate(zip(self._chained, params.T)):
            first = self.first_functions[axis][self.cell_along(axis, members, x)]
            in_chain = first + members * len(self.bases[0][axis].knots)
            factors.append((first, *(chained.live_values(in_chain, x, order) for order in (0, 1))))
        weights = self.weights if self.rational else None
        indices, values, derivatives = tensor_design(factors, self.shape, weights, members)
        return self.numbers.take(indices), values, derivatives

    def nets(self, values: Array) -> Array:
        """`values` (points, k) at the members' control points, as (k, members, *shape)."""
        return values.T.take(self.numbers, axis=1)

    def _window(self, axis: int, members: Array, params: Array) -> tuple[Array, Array]:
        """The functions (n, width) that live between the first and last of each row of `params` (n, count),
        and their values (n, count, width). Rows are padded to one width with values of zero.
        """
        firsts = self.first_functions[axis]
        owners = members.repeat(params.shape[1])
        first = firsts[self.cell_along(axis, owners, params.ravel())]
        in_chain = first + owners * len(self.bases[0][axis].knots)
        values = self._chained[axis].live_values(in_chain, params.ravel(), 0)
        first = first.reshape(params.shape)
        lowest = first.min(axis=1, keepdims=True)
        columns = (first - lowest)[..., None] + np.arange(self.degrees[axis] + 1)
        matrices = np.zeros((*params.shape, columns.max() + 1))
        np.put_along_axis(matrices, columns, values.reshape(columns.shape), axis=2)
        return np.minimum(lowest + np.arange(matrices.shape[2]), self.shape[axis] - 1), matrices

    def grids_at(self, points: Array, members: Array, params: Sequence[Array]) -> Array:
        """The points (3, n, *counts) of n grids in these `members` (n,), with `params` (n, count) an axis."""
        functions, matrices = zip(*(self._window(axis, members, x) for axis, x in enumerate(params)))
        found = np.empty((3, len(members), *(x.shape[1] for x in params)))
        most = max(_POINTS_AT_ONCE // math.prod(each.shape[1] for each in functions), 1)
        for part in batches(len(members), most):
            u, v, w = (each[part] for each in functions)
            live = members[part, None, None, None], u[:, :, None, None], v[:, None, :, None], w[:, None, None]
            nets = np.moveaxis(points.take(self.numbers[live], axis=0), -1, 0)
            origin = nets[:, :, :1, :1, :1]
            of_part = [matrix[part] for matrix in matrices]
            if self.rational:
                weights = self.weights[live]
                values = along_members(of_part, np.concatenate([(nets - origin) * weights, weights[None]]))
                found[:, part] = values[:3] / values[3] + origin
            else:
                found[:, part] = along_members(of_part, nets - origin) + origin
        return found

    def grids(self, points: Array, rule: Callable[[KnotVector], Array]) -> Array:
        """The members' points (members, *counts, 3) at the parameters that `rule` gives for each basis."""
        nets = self.nets(points)
        origin = nets[:, :, :1, :1, :1]
        homogeneous = np.concatenate([(nets - origin) * self.weights, self.weights[None]])
        values = along_members(self.per_axis(lambda basis: basis.matrix(rule(basis))), homogeneous)
        return np.moveaxis(values[:3] / values[3] + origin, 0, -1)
