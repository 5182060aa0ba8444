"""The whole way from curved hexahedra to a model, and how to try again after a miss."""

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.fitting.curved.fit import CurvedCells, fitted
from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.opening import with_angles_raised
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.options import Options
from volparam.patches.model import Model
from volparam.shapes.solid.brep import LEAST_TOLERANCE
from volparam.spline.arrays import Array

# A missed face then aims at the first share of its limits. Its tolerance falls to the second at most.
_AFTER_A_MISS, _STRICTEST = 0.4, 0.05


def _check_points(model: Model) -> None:
    """A result with more could not be read again."""
    if (points := sum(stack.numbers.size for stack in model.space.stacks)) > limits.MODEL_POINTS:
        raise InputError(
            f"the layout would take {model.space.count} patches with {points} control points, "
            f"over the limit of {limits.MODEL_POINTS}; split the part, or raise --tolerance"
        )


def patches_on(geometry: Geometry, hexahedra: CurvedCells, options: Options) -> Model:
    """In the solid's frame, with its faces' numbers as boundary ids."""
    tolerance = max(options.tolerance, LEAST_TOLERANCE)
    model = fitted(geometry, hexahedra, tolerance, options.max_control_points)
    _check_points(model)
    pinned, closely = hexahedra.pinned(model.space), hexahedra.has_thin_layers
    opened = with_angles_raised(geometry, hexahedra.on_edges, pinned, model, tolerance, closely)
    return model.with_points(geometry.in_space(opened.points))


def stricter(fidelity: FaceFidelity) -> Array:
    """Factors (faces,) on the tolerance that should bring the faces which were missed well within it."""
    excess = fidelity.excess
    return np.where(excess > 1, np.maximum(_AFTER_A_MISS / np.maximum(excess, 1), _STRICTEST), 1.0)
