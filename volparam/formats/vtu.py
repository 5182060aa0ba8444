"""ParaView's unstructured grid: exact Bézier hexahedra or sampled plain ones, with quality fields."""

import base64
import math
import re
import zlib
from functools import cache
from html import escape

import numpy as np

from volparam.errors import InputError
from volparam.formats.set_names import distinct_names
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.patches.topology import layer, number_points
from volparam.spline.arrays import Array, along_each, mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline
from volparam.validity.quality import fields_by_patch
from volparam.validity.spline_map import SplineMap

_HEXAHEDRON, _BEZIER_HEXAHEDRON = 12, 79
_MOST_POINTS = 20_000_000
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}
_BLOCK_BYTES = 1 << 20
# κ is infinite where the map is folded or singular, which would blank a viewer's colour range.
_KAPPA_CAP = 1e6
# The cell arrays that we write, or that mean something to VTK.
_ARRAY_NAMES = r"patch|material|boundary_(ids|\d+)|HigherOrderDegrees|vtk[A-Z].*"


@cache
def _node_order(degrees: tuple[int, ...]) -> Array:
    """A cell's lattice nodes (n, 3) in VTK's order: corners, edges, faces, interior."""
    p, q, r = degrees
    i, j, k = (range(1, degree) for degree in degrees)
    ring = [([0], [0]), ([p], [0]), ([p], [q]), ([0], [q])]
    blocks: list[tuple[list[int] | range, ...]] = [(*corner, [end]) for end in (0, r) for corner in ring]
    blocks += [(*edge, [end]) for end in (0, r) for edge in ((i, [0]), ([p], j), (i, [q]), ([0], j))]
    blocks += [(*corner, k) for corner in ring]
    blocks += [([0], j, k), ([p], j, k), (i, [0], k), (i, [q], k), (i, j, [0]), (i, j, [r]), (i, j, k)]
    return np.array([(a, b, c) for us, vs, ws in blocks for c in ws for b in vs for a in us])


def _bezier_matrix(basis: KnotVector) -> Array:
    """From control points to the Bézier points of all cells, which share their ends."""
    matrix = np.zeros((basis.cells * basis.degree + 1, basis.size))
    for cell, (first, extraction) in enumerate(zip(basis.first_functions, basis.extraction)):
        rows = matrix[cell * basis.degree :][: basis.degree + 1]
        rows[:] = 0
        rows[:, first : first + basis.degree + 1] = extraction
    return matrix


def _data_array(name: str, values: Array, components: int = 1) -> str:
    kind, dtype = _TYPES[values.dtype.kind]
    raw = values.astype(dtype).tobytes()
    blocks = [
        zlib.compress(raw[start : start + _BLOCK_BYTES], 1) for start in range(0, len(raw), _BLOCK_BYTES)
    ]
    header = np.array([len(blocks), _BLOCK_BYTES, len(raw) % _BLOCK_BYTES, *map(len, blocks)], dtype="<u8")
    data = (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
    return (
        f'<DataArray type="{kind}" Name="{escape(name)}" NumberOfComponents="{components}" '
        f'format="binary">{data}</DataArray>\n'
    )


def _patch_values(volume: Spline, fields: Array, samples: int | None) -> Array:
    """At a patch's nodes (*counts, 8): the point, its weight, and the four fields."""
    fields = np.moveaxis(fields, 0, -1)
    if samples:
        params = [basis.subdivisions(samples) for basis in volume.bases]
        return np.concatenate([volume.grid(params), np.ones(fields[..., :1].shape), fields], axis=-1)
    lifted = along_each([_bezier_matrix(basis) for basis in volume.bases], volume.homogeneous)
    return np.concatenate([lifted[..., :3] / lifted[..., 3:], lifted[..., 3:], fields], axis=-1)


def _cell_nodes(shape: tuple[int, ...], degrees: tuple[int, ...]) -> Array:
    """The flat indices (cells, nodes) in a patch's lattice of this `shape`."""
    origins = mesh([np.arange(0, size - 1, degree) for size, degree in zip(shape, degrees)])
    first, offsets = (
        np.ravel_multi_index(tuple(index.T), shape) for index in (origins, _node_order(degrees))
    )
    return first[:, None] + offsets


def _labels(model: Model, samples: int | None) -> dict[str, tuple[Array, int]]:
    """Each cell's patch and material, and the boundary id on each of its six sides, with their widths.

    A group that its id alone does not pick out gets a mask of the sides, and so does one with a name.
    A body with a name gets a mask of its cells.
    """
    ids = []
    for bases, patch_ids in zip(model.space.bases, model.topology.boundary_ids):
        cells = np.zeros([*(basis.cells * (samples or 1) for basis in bases), 6], dtype=int)
        for side, number in enumerate(patch_ids):
            layer(cells, side)[..., side] = number
        ids.append(cells.reshape(-1, 6))
    patches = np.repeat(np.arange(len(ids)), [len(patch_ids) for patch_ids in ids])
    on_sides = np.concatenate(ids)
    labels = {
        "patch": (patches, 1),
        "material": (model.topology.materials[patches], 1),
        "boundary_ids": (on_sides, 6),
    }
    names = distinct_names(model.topology, _ARRAY_NAMES)
    for group, members in ids_by_group(model.topology).items():
        for name in filter(None, [f"boundary_{group}" * (members != [group]), names.get(group)]):
            labels[name] = (np.isin(on_sides, members).astype(np.uint8), 6)
    bodies: dict[str, list[int]] = {}
    for material, name in model.topology.material_names.items():
        while name in labels or re.fullmatch(_ARRAY_NAMES, name):
            name = f"{name} (body)"
        bodies.setdefault(name, []).append(material)
    masks = {name: np.isin(labels["material"][0], materials) for name, materials in bodies.items()}
    return labels | {name: (mask.astype(np.uint8), 1) for name, mask in masks.items()}


def write(mapping: SplineMap, samples: int | None = None) -> str:
    """One Bézier cell for each knot cell, or `samples`³ plain hexahedra. Patches share their nodes."""
    model, scaled = mapping.model.with_seams_joined(), mapping.scaled()
    shapes = [[basis.cells * (samples or basis.degree) + 1 for basis in bases] for bases in model.space.bases]
    if (total := sum(map(math.prod, shapes))) > _MOST_POINTS:
        raise InputError(
            f"the grid would have {total} points, over the limit of {_MOST_POINTS}; lower --samples"
        )
    numbers = number_points(
        shapes, model.topology.interfaces if samples else model.space.with_equal_weights()
    )
    every = np.concatenate([net.ravel() for net in numbers])
    fields = fields_by_patch(scaled, lambda basis: basis.subdivisions(samples or basis.degree))
    given = np.concatenate(
        [_patch_values(*patch, samples).reshape(-1, 8) for patch in zip(mapping.model.patches, fields)]
    )
    # Fields jump at an interface, and the node shows the side with the higher κ.
    values, order = np.zeros((every.max() + 1, 8)), np.argsort(given[:, 5], kind="stable")
    values[every[order]] = given[order]
    points, (weights, det, kappa, orthogonality, scaled_jacobian) = values[:, :3], values[:, 3:].T
    point_data = {
        "volume_distortion": det,
        "kappa": np.minimum(kappa, _KAPPA_CAP),
        "orthogonality": orthogonality,
        "scaled_jacobian": scaled_jacobian,
    }
    degrees = [(1, 1, 1) if samples else patch.degrees for patch in model.patches]
    cell_nodes = cache(_cell_nodes)
    nodes = [net.take(cell_nodes(net.shape, of_patch)) for net, of_patch in zip(numbers, degrees)]
    counts, roles, cell_roles = [len(cells) for cells in nodes], "", ""
    labels = _labels(model, samples)
    if samples is None:
        point_data["RationalWeights"] = weights
        labels["HigherOrderDegrees"] = (np.repeat(degrees, counts, 0), 3)
        roles, cell_roles = ' RationalWeights="RationalWeights"', ' HigherOrderDegrees="HigherOrderDegrees"'
    cell_arrays = "".join(_data_array(name, *entry) for name, entry in labels.items())
    cell_data = f"<CellData{cell_roles}>\n{cell_arrays}</CellData>\n"
    cells = {
        "connectivity": np.concatenate([cells.ravel() for cells in nodes]),
        "offsets": np.repeat([cells.shape[1] for cells in nodes], counts).cumsum(),
        "types": np.full(sum(counts), _HEXAHEDRON if samples else _BEZIER_HEXAHEDRON, np.uint8),
    }
    point_arrays = "".join(_data_array(name, values) for name, values in point_data.items())
    # Below version 2.1, VTK swaps two edges of a higher-order hexahedron. meshio reads only up to 1.0.
    version = "1.0" if samples else "2.2"
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="UnstructuredGrid" version="{version}" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{sum(counts)}">\n'
        f'<PointData Scalars="kappa"{roles}>\n{point_arrays}</PointData>\n'
        f"{cell_data}<Points>\n{_data_array('Points', points, 3)}</Points>\n"
        f"<Cells>\n{''.join(map(_data_array, cells, cells.values()))}</Cells>\n"
        "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    )
