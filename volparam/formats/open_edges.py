"""Whether any number of faces close, so that they are worth sewing into a solid.

They do if each edge lies on others, however those are divided. The test needs no Open CASCADE, and can name
the faces that are open.
"""

from collections.abc import Sequence

import numpy as np

from volparam.formats.shapes import Face
from volparam.geometry.triangles import search_tree
from volparam.runtime.wording import counted, format_point, listing
from volparam.spline.arrays import Array, box_of, extent
from volparam.spline.measure import diagonal, project
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# Each edge is probed at least so often, and so often in each knot span.
_PROBES, _PROBES_A_SPAN = 16, 3
# A probe lies this share into its step. That is no simple fraction, where other faces may have a vertex.
_OFFSET = 0.382
# An edge of over so many tolerances must be paired along this share of it.
_LONG, _PAIRED_SHARE = 50, 0.5
# Of the diagonal: a narrower gap is rounding, whatever the tolerance.
_ROUNDING = 1e-9
# Faces are closed within the first of these shares that will do, as the tolerance could reach across a slit.
TIGHTER_SEAMS = (1e-7, 3e-6, 3e-5)


def edges_of(face: Face) -> list[Spline]:
    return [edge for loop in face.loops for edge in loop] or face.surface.sides()


def size_of(faces: Sequence[Face]) -> float:
    """Their diagonal. The plane of a trimmed face may reach far beyond it."""
    return diagonal(shape for face in faces for shape in (edges_of(face) if face.loops else [face.surface]))


def _probes(edge: Spline) -> Array:
    steps = dense_params(edge.bases[0], _PROBES, _PROBES_A_SPAN)
    return edge.grid([steps[:-1] + _OFFSET * np.diff(steps)])


def _open_edges(faces: Sequence[Face], reach: float) -> list[tuple[Face, Spline]]:
    """Those that no other comes within `reach` of somewhere, or that lie on an even number of others.

    An edge that is collapsed to a point is closed.
    """
    edges = [(face, edge) for face in faces for edge in edges_of(face) if extent(edge.points) > reach]
    if not edges:
        return []
    on_edges = [_probes(edge) for _, edge in edges]
    probes, owners = np.concatenate(on_edges), np.repeat(range(len(edges)), list(map(len, on_edges)))
    tree, others = search_tree(probes), np.zeros(len(probes), dtype=int)
    for number, (_, edge) in enumerate(edges):
        box = box_of(edge.points)
        near = np.array(tree.query_ball_point(box.mean(axis=0), extent(box) / 2 + reach), dtype=int)
        if len(near := near[owners[near] != number]):
            others[near] += distances_to_edge(edge, probes[near]) <= reach
    found = []
    for (face, edge), met in zip(edges, np.split(others, np.bincount(owners).cumsum())):
        # Near a vertex any number of edges come close, so only most of a long edge can tell.
        unpaired = np.mean(met % 2) < _PAIRED_SHARE and extent(edge.points) > _LONG * reach
        if unpaired or not met.all():
            found.append((face, edge))
    return found


def distances_to_edge(edge: Spline, points: Array) -> Array:
    """On a closed edge the search may stop on the wrong side of the seam, so it starts at both ends too."""
    starts = [None, np.zeros((len(points), 1)), np.ones((len(points), 1))]
    return np.min([project(edge, points, start)[1] for start in starts], axis=0)


def why_open(faces: Sequence[Face], tolerance: float) -> str | None:
    """The open edges and a remedy, or None if the faces close within `tolerance` of their diagonal."""
    size = size_of(faces)
    found = _open_edges(faces, max(tolerance, _ROUNDING) * size)
    tighter = (share * size for share in TIGHTER_SEAMS if share < tolerance)
    if not found or any(not _open_edges(faces, reach) for reach in tighter):
        return None
    found.sort(key=lambda each: not each[0].loops)
    lines = [
        f"{face.label}{', which is trimmed' * bool(face.loops)}, "
        f"edge through {format_point(edge.grid([np.array([0.5])])[0])}"
        for face, edge in found
    ]
    remedy = f"Add or remove faces, or raise --tolerance (now {tolerance:g}) to close small gaps"
    if found[0][0].loops:
        remedy += ". If the part is closed in the CAD system, export it as STEP"
    fault = f"a face is missing, or is one too many, at {counted(len(found), 'edge')}"
    return f"{fault}:\n{listing(lines)}\n{remedy}"
