"""Stage 1: the interior that minimises ∫‖ΔG‖² for the given boundary."""

from collections.abc import Sequence

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.optimize.separable import INSIDE, FastDiagonalisation, conjugate_gradients
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, along_each
from volparam.spline.blend import blend_values
from volparam.spline.knots import KnotVector


def _terms(bases: Sequence[KnotVector]) -> list[list[Array]]:
    """The energy's matrix, as the 1-D factors of a sum of Kronecker products.

    ΔG is not square integrable across a knot where the map is only C⁰, and cell by cell it does
    not tie the cells together. Such nets take ∫‖∇G‖², the weak form of the same equation.
    """
    grams = [{(i, j): basis.gram(i, j) for i in range(3) for j in range(3)} for basis in bases]
    if not _smooth(bases):
        return [[grams[axis][(int(axis == a),) * 2] for axis in range(3)] for a in range(3)]
    return [
        [grams[axis][2 * (axis == a), 2 * (axis == b)] for axis in range(3)]
        for a in range(3)
        for b in range(3)
    ]


def _smooth(bases: Sequence[KnotVector]) -> bool:
    return all(np.diff(basis.first_functions).max(initial=1) < basis.degree for basis in bases)


def harmonic_extension(
    bases: Sequence[KnotVector], values: Array, tolerance: float = 1e-11
) -> tuple[Array, int]:
    """Interior coefficients for the outer layers of `values` (*shape, 3), and the iterations taken."""
    if min(values.shape[:3]) < 3:
        return values[INSIDE], 0
    terms, smooth = _terms(bases), _smooth(bases)
    modes = FastDiagonalisation(bases, 2 if smooth else 1)
    eigenvalues = sum(np.sqrt(s) for s in modes.spectra) ** 2 if smooth else sum(modes.spectra)

    def apply(net: Array, columns: slice) -> Array:
        return np.sum(
            [along_each([matrix[1:-1, columns] for matrix in term], net, 1) for term in terms], axis=0
        )

    outer = values - values[0, 0, 0]
    outer[INSIDE] = 0
    start = np.moveaxis(blend_values(outer, [basis.greville for basis in bases]), -1, 0)
    correction, iterations = conjugate_gradients(
        lambda net: apply(net, slice(1, -1)),
        -apply(start, slice(None)),
        lambda net: modes.from_modes(modes.to_modes(net) / eigenvalues),
        tolerance,
    )
    return np.moveaxis(start[(slice(None), *INSIDE)] + correction, 0, -1) + values[0, 0, 0], iterations


def harmonic_stage(mapping: SplineMap, monitor: Monitor) -> SplineMap:
    """The harmonic map. A rational one extends its control points as if the weights were equal."""
    interior, iterations = harmonic_extension(mapping.volume.bases, mapping.volume.points)
    monitor.tell("detail", f"conjugate gradients: {iterations} iterations")
    return mapping.with_interior(interior)
