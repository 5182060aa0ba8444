"""Operators on a control net that are sums of Kronecker products of 1-D matrices.

They are applied one axis at a time and never formed. Fast diagonalisation inverts one: the generalised
eigenvectors of each axis's stiffness and mass make the whole operator diagonal.
"""

from collections.abc import Sequence

import numpy as np

from volparam.patches.space import Space
from volparam.patches.stack import along_members
from volparam.spline.arrays import Array


def modes_of(stiffness: Array, mass: Array) -> tuple[Array, Array]:
    """Columns (..., n, n) that make `mass` the identity and `stiffness` diagonal, and that diagonal.

    In such bases, Σ_a (stiffness along a) ⊗ (mass along the others) is diagonal too.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(mass)).swapaxes(-1, -2)
    spectrum, vectors = np.linalg.eigh(whitening.swapaxes(-1, -2) @ stiffness @ whitening)
    return whitening @ vectors, spectrum


class DerivativeForm:
    """Σ ∫ c ‖∂G‖² over some derivatives, a quadratic form in the control points.

    Each of the `terms` gives the order of a derivative along each axis, and its factor c in each patch.
    """

    def __init__(self, space: Space, terms: Sequence[tuple[Sequence[int], Array]]) -> None:
        self._space, self._terms = space, terms

    def gradient(self, values: Array, unsigned: bool = False) -> Array:
        """Its matrix times `values` (n, k). With `unsigned`, the factors' entries count as positive."""
        parts = []
        for stack in self._space.stacks:
            nets = stack.nets(values)
            parts.append(np.zeros(nets.shape))
            for orders, factors in self._terms:
                grams = [stack.grams[order][axis] for axis, order in enumerate(orders)]
                product = along_members([np.abs(gram) for gram in grams] if unsigned else grams, nets)
                product *= factors[stack.patches, None, None, None]
                parts[-1] += product
        return self._space.summed(parts)
