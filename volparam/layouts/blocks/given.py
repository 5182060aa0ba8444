"""The user's coarse hexahedra, as a model to fit to a mesh or a solid."""

import numpy as np

from volparam.boundary.admit import refuse_contacts
from volparam.errors import InputError, about
from volparam.formats.hexahedra.layout import read_hexahedra
from volparam.geometry.connectivity import genus_of
from volparam.joining.join import join
from volparam.options import Options, layout_files
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets, sheet_means
from volparam.patches.topology import Topology, layer, number_points
from volparam.shapes.base import Shape
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.sizes import patch_lengths

# VTK's corners, in the order of a net (2, 2, 2).
_CORNERS = [0, 4, 3, 7, 1, 5, 2, 6]
_SAME_CORNER = 1e-6
# The boxes around the layout and the mesh may differ by this share of the diagonal.
_FURTHEST = 0.35
# A sheet starts with a cell for each such share of the diagonal that it is thick.
_FIRST_CELL = 0.1


def genus_of_blocks(model: Model) -> int:
    """From Euler's count of the corners, edges and sides on the boundary. Each void counts as -1."""
    parts = number_points([(3, 3, 3)] * model.space.count, model.topology.interfaces)
    sides = np.array([layer(parts[patch], side) for patch, side in np.argwhere(model.topology.outer)])
    edges = np.r_[sides[:, 1, ::2], sides[:, ::2, 1]]
    return genus_of(len(np.unique(sides[:, ::2, ::2])), len(np.unique(edges)), len(sides))


def _refuse_misfit(model: Model, shape: Shape) -> None:
    surface, genus, kind = shape.surface, shape.genus, shape.noun
    if (bodies := len(model.topology.bodies.twisted)) > len(shape.bodies):
        raise InputError(f"the blocks form {bodies} separate bodies; make neighbours share whole faces")
    if (handles := genus_of_blocks(model)) != genus:
        raise InputError(
            f"the layout has genus {handles} and the {kind} genus {genus}; "
            f"give the blocks as many handles as the {kind}"
        )
    boxes = [[points.min(axis=0), points.max(axis=0)] for points in (model.points, surface.points)]
    if (apart := lengths(np.diff(boxes, axis=0)).max() / surface.diagonal) > _FURTHEST:
        raise InputError(
            f"the layout lies {apart:.2g} diagonals from the {kind}; give both in one frame and unit"
        )


def _blocks_for(shape: Shape, corners: Array) -> Model:
    """A right-handed patch for each block (n, 8, 3), in order, if they suit the shape."""
    linear = [KnotVector.clamped(1)] * 3
    blocks = [Spline.polynomial(linear, block[_CORNERS].reshape(2, 2, 2, 3)) for block in corners]
    boundary = join(blocks, Topology.unknown(len(blocks)), _SAME_CORNER, settle=False)
    model = boundary.mapping.model
    # Blocks that overlap or fold can still be pulled apart, but a side that meets two cannot.
    if any(contact.cause == "partial" for contact in boundary.contacts):
        refuse_contacts(boundary)
    _refuse_misfit(model, shape)
    return model


def read_blocks(shape: Shape, options: Options) -> Model | None:
    """The user's layout for the shape, if there is one."""
    for path in layout_files(options):
        with about(path):
            return _blocks_for(shape, read_hexahedra(path))
    return None


def with_first_knots(model: Model, diagonal: float, degree: int, most: int) -> Model:
    """The blocks as the fit of a mesh starts from them, within `most` control points if it can."""
    sheets = model.topology.sheets.group
    thickness = sheet_means(model.topology, patch_lengths(model))
    cells = np.ceil(thickness / (_FIRST_CELL * diagonal)).astype(int)
    if (cells + degree)[sheets].prod(axis=1).sum() > most:
        cells[:] = 1
    bases = [KnotVector.uniform(degree, count + degree) for count in cells.tolist()]
    return model.rebased(bases_from_sheets(model.topology, bases))
