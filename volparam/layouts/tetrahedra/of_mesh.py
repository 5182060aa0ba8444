"""The layout for any mesh: few triangles, filled with tetrahedra, each split into four hexahedra.

Its patches are many and skewed. But they start close to the mesh and valid, with its exact topology.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, MeshingError
from volparam.layouts.tetrahedra.mesher import require_mesher, tetrahedra_in
from volparam.layouts.tetrahedra.midpoint_subdivision import ORDERS, barycentric, interfaces_of
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.runtime.monitor import Monitor
from volparam.shapes.mesh.crossing import separated
from volparam.shapes.mesh.remeshing import decimated
from volparam.shapes.mesh.thickness import INWARD, Thickness
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# In each way, the triangles stay within about these shares of the tolerance, and of the shape's local size.
# The fit bends them, and so gains a few times that.
ERRORS = ((0.6, 0.1), (0.3, 0.05), (0.12, 0.025))
# No edge is longer than so many times the wall's thickness, or the tetrahedra would be flat.
_LONGEST = 2.5
# On a thin wall they are longer, so that its area is at most so many of their squares.
_MOST_SQUARES = 500
# Tetrahedra may grow this fast toward the inside, and are improved so many times.
GRADING, PASSES = 0.7, 5


def longest_edges(shape: Thickness) -> Array:
    """That (n,) which is allowed at each of its vertices."""
    thickness = shape.sizes[:, INWARD]
    return thickness * max(_LONGEST, np.sqrt((shape.areas / thickness**2).sum() / _MOST_SQUARES))


def split_patches(points: Array, tetrahedra: Array, degree: int) -> Model:
    """Four with straight edges for each of the `tetrahedra` (n, 4)."""
    vertices, basis = tetrahedra[:, ORDERS].reshape(-1, 4), KnotVector.clamped(degree)
    if len(vertices) > limits.PATCHES:
        raise InputError(
            f"an unstructured layout would take {len(vertices)} patches, over the limit of {limits.PATCHES}; "
            "split the mesh, or raise --fit-tolerance"
        )
    nets = np.einsum("ijkd,ndc->nijkc", barycentric([basis.greville] * 3), points[vertices])
    topology = replace(Topology.unknown(len(nets)), interfaces=interfaces_of(vertices))
    return Model.of([Spline.polynomial([basis] * 3, net) for net in nets], topology)


def split_tetrahedra(shape: Thickness, tolerance: float, degree: int, monitor: Monitor) -> Iterator[Model]:
    """Ever finer models, for a `tolerance` that is a length. Raises MeshingError if there is none."""
    require_mesher()
    faults, longest = [], longest_edges(shape)
    for of_tolerance, of_size in ERRORS:
        errors = np.minimum(of_tolerance * tolerance, of_size * shape.sizes.min(axis=1))
        skin, crossings = separated(decimated(shape.mesh, errors, longest), of_tolerance * tolerance)
        try:
            if crossings:
                raise MeshingError("its triangles cross")
            model = split_patches(*tetrahedra_in(skin.points, skin.faces, GRADING, PASSES), degree)
        except MeshingError as error:
            faults.append(str(error))
            monitor.tell("detail", f"{error}; meshing more finely")
            continue
        yield model
    if len(faults) == len(ERRORS):
        raise MeshingError(f"no unstructured mesh was found in {len(faults)} ways; in the last, {faults[-1]}")
