"""The `edges` section, which gives each edge of a patch one of the shared knot vectors, and a direction.

A file may leave the section empty for MFEM to derive. MFEM 4.10 then also writes edges whose directions
disagree, and settles each sheet's by one edge of one patch. The rules here were found by trying it.
"""

import numpy as np

from volparam.errors import InputError
from volparam.formats.mfem import EDGES
from volparam.geometry.connectivity import Groups, oriented_components
from volparam.spline.arrays import Array

# A degree, a number of control points, and the knots.
Knots = tuple[int, int, Array]

# A hexahedron's edges in MFEM's order, each as an axis and a place among the EDGES along that.
_ORDER = ((0, 0), (1, 1), (0, 1), (1, 0), (0, 2), (1, 3), (0, 3), (1, 2), (2, 0), (2, 1), (2, 2), (2, 3))
# For each axis, the edge whose direction counts.
_LEADING = (EDGES[0][0], EDGES[1][1], EDGES[2][0])
# With up to so many patches, the last one of a sheet leads. Beyond, the order of a C++ hash table decides.
_MOST_ORDERED = 13


def _sheets(elements: Array) -> tuple[Groups, dict[frozenset[int], int]]:
    """The sheets of the axes, 3 × patch + axis, and for each edge the first axis along it, in order."""
    first_uses: dict[frozenset[int], tuple[int, int]] = {}
    links = []
    for patch, vertices in enumerate(elements.tolist()):
        for axis, place in _ORDER:
            start, end = (vertices[corner] for corner in EDGES[axis][place])
            first_axis, first_start = first_uses.setdefault(
                frozenset((start, end)), (3 * patch + axis, start)
            )
            links.append((first_axis, 3 * patch + axis, start != first_start))
    return oriented_components(3 * len(elements), links), {
        edge: axis for edge, (axis, _) in first_uses.items()
    }


def derived_edges(elements: Array) -> Array:
    """Rows (n, 3) of a knot vector and two vertices. Each sheet has a vector, and edges run upward."""
    sheets, axes = _sheets(elements)
    return np.array([(sheets.group[axis], *sorted(edge)) for edge, axis in axes.items()])


def _reversed(knots: Knots) -> Knots:
    degree, size, values = knots
    return degree, size, values[0] + values[-1] - values[::-1]


def _is_symmetric(knots: Knots) -> bool:
    return bool(np.abs(_reversed(knots)[2] - knots[2]).max() <= 1e-12 * np.ptp(knots[2]))


def _listed(elements: Array, edges: Array, shared: list[Knots]) -> list[tuple[Knots, bool]]:
    """For each axis, 3 × patch + axis: the knots of its leading edge, and whether that runs against it."""
    if not ((edges[:, 0] >= 0) & (edges[:, 0] < len(shared))).all():
        raise InputError(f"an edge names a knot vector that is not among the {len(shared)}; correct the list")
    along = {(start, end): (shared[index], False) for index, start, end in edges.tolist()}
    along |= {(end, start): (knots, True) for (start, end), (knots, _) in along.items()}
    found = []
    for patch, vertices in enumerate(elements.tolist()):
        for parallel, (start, end) in zip(EDGES, _LEADING):
            entries = [along.get((vertices[a], vertices[b])) for a, b in parallel]
            if None in entries or len({entry[0][:2] for entry in entries if entry}) > 1:
                raise InputError(
                    f"patch {patch} has an unlisted edge, or parallel ones of unlike knots; correct them"
                )
            found.append(along[vertices[start], vertices[end]])
    return found


def knots_by_element(elements: Array, edges: Array, shared: list[Knots]) -> list[list[Knots]]:
    """Each element's three knot vectors."""
    listed, sheets = _listed(elements, edges, shared), _sheets(elements)[0]
    # Whether each leading edge runs against its sheet.
    against = sheets.opposed ^ [backward for _, backward in listed]
    last_says = dict(zip(sheets.group.tolist(), against.tolist()))
    found = []
    for axis, (knots, backward) in enumerate(listed):
        overruled = against[axis] != last_says[sheets.group[axis]]
        if overruled and len(elements) > _MOST_ORDERED and not _is_symmetric(knots):
            raise InputError(
                f"the edges along {'uvw'[axis % 3]} of patch {axis // 3} run against parallel ones, which "
                "leaves the direction of their knots open; list the edges so that parallel ones run alike"
            )
        found.append(_reversed(knots) if backward != overruled else knots)
    return [found[first : first + 3] for first in range(0, len(found), 3)]
