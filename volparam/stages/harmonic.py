"""Stage 1, the harmonic map: the inside that minimises ∫‖ΔG‖² for the given boundary (section 4.1, eq. 8).

The energy is quadratic in the control points, so one linear system gives the map. As in the paper, conjugate
gradients solve it. The matrix is a sum of Kronecker products and is never formed, and the preconditioner is
fast diagonalisation instead of incomplete Cholesky. Where the map is only C⁰, at an interface or a repeated
knot, the Dirichlet energy ∫‖∇G‖² takes its place. The result usually folds near the boundary.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from volparam.optimize.conjugate_gradients import conjugate_gradients
from volparam.optimize.laplacian import Laplacian
from volparam.optimize.separable import DerivativeForm, modes_of
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import Array, along_each
from volparam.spline.blend import blend_values
from volparam.spline.knots import KnotVector
from volparam.validity.quality import folded_share
from volparam.validity.sizes import trusted_lengths
from volparam.validity.spline_map import SplineMap

_INSIDE = (slice(1, -1),) * 3
# Across interfaces each digit costs several iterations, and the map is only a start.
_JOINT_TOLERANCE = 1e-8
# Among so many patches, more digits than these would cost as much as the stages that follow.
_MANY_PATCHES, _ROUGH_TOLERANCE = 1000, 1e-5


def _terms(bases: Sequence[KnotVector]) -> list[list[Array]]:
    """The energy's matrix, as the 1-D factors of a sum of Kronecker products.

    ΔG is not square integrable across a knot where the map is only C⁰, and cell by cell it does
    not tie the cells together. Such nets take ∫‖∇G‖², the weak form of the same equation.
    """
    grams = [{(i, j): basis.gram(i, j) for i in range(3) for j in range(3)} for basis in bases]
    if not _smooth(bases):
        return [[grams[axis][(int(axis == a),) * 2] for axis in range(3)] for a in range(3)]
    pairs = itertools.product(range(3), repeat=2)
    return [[grams[axis][2 * (axis == a), 2 * (axis == b)] for axis in range(3)] for a, b in pairs]


def _smooth(bases: Sequence[KnotVector]) -> bool:
    return all(np.diff(basis.first_functions).max(initial=1) < basis.degree for basis in bases)


def _patch_extension(bases: Sequence[KnotVector], values: Array, tolerance: float) -> tuple[Array, int]:
    """Interior coefficients for the outer layers of `values` (*shape, 3), and the iterations taken."""
    if min(values.shape[:3]) < 3:
        return values[_INSIDE], 0
    terms, order = _terms(bases), 2 if _smooth(bases) else 1
    modes, spectra = zip(
        *(modes_of(b.gram(order, order)[1:-1, 1:-1], b.gram(0, 0)[1:-1, 1:-1]) for b in bases)
    )
    eigenvalues = sum(spectrum ** (1 / order) for spectrum in np.ix_(*spectra)) ** order

    def apply(net: Array, columns: slice) -> Array:
        return np.sum(
            [along_each([matrix[1:-1, columns] for matrix in term], net, 1) for term in terms], axis=0
        )

    outer = values - values[0, 0, 0]
    outer[_INSIDE] = 0
    start = np.moveaxis(blend_values(outer, [basis.greville for basis in bases]), -1, 0)
    correction, iterations = conjugate_gradients(
        lambda net: apply(net, slice(1, -1)),
        -apply(start, slice(None)),
        lambda net: along_each(modes, along_each([m.T for m in modes], net, 1) / eigenvalues, 1),
        tolerance,
    )
    return np.moveaxis(start[(slice(None), *_INSIDE)] + correction, 0, -1) + values[0, 0, 0], iterations


def _joint_extension(model: Model, values: Array, tolerance: float) -> tuple[Array, int]:
    """The weak form, with each patch a box of its own size, so that a block cut into boxes stays as it is."""
    space, sides = model.space, trusted_lengths(model)
    sides /= sides.max()
    coefficients = sides.prod(axis=1, keepdims=True) / sides**2
    form = DerivativeForm(space, list(zip(np.eye(3, dtype=int).tolist(), coefficients.T)))
    laplacian, origin = Laplacian(space, coefficients), values[~space.free][0]
    start = (values - origin) * ~space.free[:, None]
    correction, iterations = conjugate_gradients(
        form.gradient,
        -form.gradient(start),
        lambda residual: laplacian.step(laplacian.whitened(residual)),
        max(tolerance, _JOINT_TOLERANCE if space.count < _MANY_PATCHES else _ROUGH_TOLERANCE),
    )
    return start + correction + origin, iterations


def harmonic_extension(model: Model, values: Array, tolerance: float = 1e-11) -> tuple[Array, int]:
    """`values` (n, 3) with those at the free control points made harmonic, and the iterations taken."""
    if not model.space.held.all():
        return _joint_extension(model, values, tolerance)
    extended, most = values.copy(), 0
    for bases, numbers in zip(model.space.bases, model.space.numbers):
        extended[numbers[_INSIDE]], iterations = _patch_extension(bases, values[numbers], tolerance)
        most = max(most, iterations)
    return extended, most


def harmonic_stage(mapping: SplineMap, monitor: Monitor, fitted: bool = False) -> SplineMap:
    """The harmonic map. A rational one extends its control points as if the weights were equal.

    Patches that meet, and a `fitted` one, come with an inside of their own, which stays if it folds no more.
    """
    folded = np.inf if mapping.model.lone and not fitted else folded_share(mapping)
    if folded:
        points, iterations = harmonic_extension(mapping.model, mapping.model.points)
        monitor.tell("detail", f"conjugate gradients: {iterations} iterations")
        harmonic = mapping.with_points(points)
        if np.isinf(folded) or folded_share(harmonic) < folded:
            return harmonic
    monitor.tell("note", "keeping the given inside, as the harmonic map folds no less")
    return mapping
