"""Kernels for the control nets of single cells. The last axis runs over cells, for vector instructions."""

from numba import uint64

from volparam.runtime.jit import kernel
from volparam.spline.arrays import Array


@kernel
def gather_cells(
    points: Array, numbers: Array, corners: Array, live: Array, net: Array, reach: Array
) -> None:
    """Fill `net` (3, m, cells) with each cell's control points, less its first one and scaled into [-1, 1].

    Their numbers stand in the flat `numbers`, at the cell's entry of `corners` plus the offsets `live` (m,).
    `reach` (cells,) gets the length that each net was divided by.
    """
    for cell in range(len(corners)):
        first, largest = uint64(numbers[corners[cell]]), 0.0
        for m in range(len(live)):
            point = uint64(numbers[uint64(corners[cell] + live[m])])
            for k in range(3):
                net[k, m, cell] = offset = points[point, k] - points[first, k]
                largest = max(largest, abs(offset))
        reach[cell] = largest
    for k in range(3):
        for m in range(len(live)):
            for cell in range(len(corners)):
                net[k, m, cell] /= reach[cell] if reach[cell] > 0 else 1.0


@kernel
def enclose_legs(net: Array, starts: Array, step: int, frames: Array, low: Array, high: Array) -> None:
    """Widen the boxes from `low` to `high` (3, cells) until they hold the legs of `net` (3, m, cells).

    A leg runs from each of the `starts` to the point `step` further on, and is multiplied by its cell's
    matrix in `frames` (3, 3, cells).
    """
    for start in starts:
        end = start + step
        for row in range(3):
            for cell in range(net.shape[2]):
                value = (
                    frames[row, 0, cell] * (net[0, end, cell] - net[0, start, cell])
                    + frames[row, 1, cell] * (net[1, end, cell] - net[1, start, cell])
                    + frames[row, 2, cell] * (net[2, end, cell] - net[2, start, cell])
                )
                low[row, cell] = value if value < low[row, cell] else low[row, cell]
                high[row, cell] = value if value > high[row, cell] else high[row, cell]
