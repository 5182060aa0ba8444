"""ParaView's unstructured grid: exact Bézier hexahedra or sampled plain ones, with quality fields."""

import base64
import math
import zlib

import numpy as np

from volparam.analysis.quality import sample_fields
from volparam.analysis.spline_map import SplineMap
from volparam.errors import InputError
from volparam.spline.arrays import Array, along_each, mesh
from volparam.spline.knots import KnotVector

_HEXAHEDRON, _BEZIER_HEXAHEDRON = 12, 79
_MOST_POINTS = 20_000_000
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}
_BLOCK_BYTES = 1 << 20
# κ is infinite where the map is folded or singular, which would blank a viewer's colour range.
_KAPPA_CAP = 1e6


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
        f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" '
        f'format="binary">{data}</DataArray>\n'
    )


def write(mapping: SplineMap, samples: int | None = None) -> str:
    """One Bézier cell for each knot cell, or `samples`³ plain hexahedra."""
    volume = mapping.volume
    steps = volume.degrees if samples is None else (samples,) * 3
    shape = [cells * step + 1 for cells, step in zip(volume.cells, steps)]
    if math.prod(shape) > _MOST_POINTS:
        raise InputError(
            f"the grid would have {math.prod(shape)} points, over the limit of {_MOST_POINTS}; "
            "lower --samples"
        )
    params = [basis.subdivisions(step) for basis, step in zip(volume.bases, steps)]
    fields = sample_fields(mapping, params)
    point_data = {
        "volume_distortion": fields.det,
        "kappa": np.minimum(fields.kappa, _KAPPA_CAP),
        "orthogonality": fields.orthogonality,
        "scaled_jacobian": fields.scaled_jacobian,
    }
    degrees = volume.degrees if samples is None else (1, 1, 1)
    origins = mesh([np.arange(0, size - 1, degree) for size, degree in zip(shape, degrees)])
    nodes = np.ravel_multi_index(tuple(origins.T), shape)[:, None] + np.ravel_multi_index(
        tuple(_node_order(degrees).T), shape
    )
    if samples is None:
        lifted = along_each([_bezier_matrix(basis) for basis in volume.bases], volume.homogeneous)
        points, point_data["RationalWeights"] = lifted[..., :3] / lifted[..., 3:], lifted[..., 3]
        orders = _data_array("HigherOrderDegrees", np.tile(degrees, (len(nodes), 1)), 3)
        roles = ' RationalWeights="RationalWeights"'
        cell_data = f'<CellData HigherOrderDegrees="HigherOrderDegrees">\n{orders}</CellData>\n'
    else:
        points, roles, cell_data = volume.grid(params), "", ""
    cells = {
        "connectivity": nodes,
        "offsets": nodes.shape[1] * np.arange(1, len(nodes) + 1),
        "types": np.full(len(nodes), _HEXAHEDRON if samples else _BEZIER_HEXAHEDRON, np.uint8),
    }
    point_arrays = "".join(_data_array(name, values) for name, values in point_data.items())
    # Below version 2.1, VTK swaps two edges of a higher-order hexahedron. meshio reads only up to 1.0.
    version = "1.0" if samples else "2.2"
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="UnstructuredGrid" version="{version}" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{math.prod(shape)}" NumberOfCells="{len(nodes)}">\n'
        f'<PointData Scalars="kappa"{roles}>\n{point_arrays}</PointData>\n'
        f"{cell_data}<Points>\n{_data_array('Points', points, 3)}</Points>\n"
        f"<Cells>\n{''.join(map(_data_array, cells, cells.values()))}</Cells>\n"
        "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    )
