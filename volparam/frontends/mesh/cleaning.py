"""From triangles as a scanner writes them to one closed surface that faces outward.

Corners are welded, the largest connected piece is kept, its triangles are oriented alike, and small holes are
closed by fans. Each change is listed for the user.
"""

from dataclasses import dataclass

import numpy as np

from volparam.errors import InputError
from volparam.frontends.mesh.specks import refuse_all_but_dust
from volparam.geometry.connectivity import components, genus_of, joined_by, oriented_components
from volparam.geometry.half_edges import Edges
from volparam.geometry.triangles import Triangles, cell_keys, search_tree
from volparam.runtime.monitor import tick
from volparam.runtime.wording import counted
from volparam.spline.arrays import Array, extent, lengths

# Corners are one within this share of the diagonal, or at an open edge within the second.
_SAME, _NEARLY_SAME = 2.0**-20, 2e-5
# A piece with less than this share of the largest one's area may be a speck.
_LARGE = 0.02
# Holes are small while their caps have less than this share of the mesh's own area.
_SMALL_HOLES = 0.25
# Of the diagonal cubed.
_NO_VOLUME = 1e-7


@dataclass(frozen=True)
class Scan:
    """A closed `surface` with so many handles, made from so many `triangles` by these `changes`."""

    surface: Triangles
    genus: int
    triangles: int
    holes: int
    changes: list[str]


def _relabelled(mesh: Triangles, labels: Array) -> Triangles:
    """With the points of one label made one, and without the triangles that this leaves empty or repeated."""
    faces = labels.take(mesh.faces)
    low = np.minimum(np.minimum(*faces.T[:2]), faces[:, 2])
    high = np.maximum(np.maximum(*faces.T[:2]), faces[:, 2])
    middle = faces[:, 0] + faces[:, 1] + faces[:, 2] - low - high
    proper = np.flatnonzero((low < middle) & (middle < high))
    if not len(proper):
        raise InputError("holds no triangle with three different corners; export the mesh again")
    keys = cell_keys(np.array([low, middle, high]).T[proper], np.zeros(3), 1.0)
    kept = proper[np.sort(np.unique(keys, return_index=True)[1])]
    points = np.zeros((labels.max() + 1, 3))
    points[labels] = mesh.points
    return Triangles(points, faces.take(kept, axis=0))


def _welded(mesh: Triangles) -> Triangles:
    # The bulk of the points sets the scale, so that a speck far away cannot coarsen it.
    low, high = np.quantile(mesh.points[:: 1 + len(mesh.points) // 100_000], [0.1, 0.9], axis=0)
    size = extent(np.array([low, high])) or mesh.diagonal or 1.0
    mesh = _relabelled(mesh, np.unique(cell_keys(mesh.points, low, _SAME * size), return_inverse=True)[1])
    edges = mesh.edges
    loose = np.unique(edges.starts[edges.open])
    if len(loose):
        near = loose[search_tree(mesh.points[loose]).query_pairs(_NEARLY_SAME * size, output_type="ndarray")]
        mesh = _relabelled(mesh, joined_by(len(mesh.points), near))
    return mesh


def _pieces(mesh: Triangles) -> tuple[Array, int]:
    """The piece (m,) of each triangle, and the largest piece. Refuses several large ones."""
    tick("cleaning the mesh")
    pieces = components(len(mesh.faces), *mesh.edges.pairs // 3)
    areas = np.bincount(pieces, mesh.areas)
    if (large := int((areas >= _LARGE * areas.max()).sum())) > 1:
        shares = ", ".join(f"{share:.0%}" for share in np.sort(areas)[::-1][: min(large, 5)] / areas.sum())
        raise InputError(
            f"holds {large} large pieces that share no edge, with {shares} of the area, such as separate "
            "bodies, a cavity or the wall of a bore; unite them into one closed surface, "
            "or give each in a file of its own"
        )
    return pieces, int(areas.argmax())


def _consistent(mesh: Triangles, edges: Edges) -> Triangles:
    """A connected mesh with each triangle turned like the first."""
    disagree = edges.starts[edges.pairs[0]] == edges.starts[edges.pairs[1]]
    if not disagree.any():
        return mesh
    found = oriented_components(len(mesh.faces), np.c_[edges.pairs.T // 3, disagree])
    if found.twisted[0]:
        raise InputError(
            "has no inside and outside, as its triangles cannot all be turned alike; mend the mesh"
        )
    return Triangles(mesh.points, np.where(found.opposed[:, None], mesh.faces[:, ::-1], mesh.faces))


def _capped(mesh: Triangles, edges: Edges, changes: list[str]) -> tuple[Triangles, int]:
    """With a fan of triangles over each hole, and the number of holes."""
    starts, ends = edges.starts[edges.open], edges.ends[edges.open]
    if not len(starts):
        return mesh, 0
    hole = np.unique(components(len(mesh.points), starts, ends)[starts], return_inverse=True)[1]
    rims = lengths(mesh.points[ends] - mesh.points[starts])
    middles = (mesh.points[ends] + mesh.points[starts]) / 2
    centres = np.stack([np.bincount(hole, rims * x) / np.bincount(hole, rims) for x in middles.T], axis=1)
    closed = Triangles(
        np.r_[mesh.points, centres], np.r_[mesh.faces, np.c_[ends, starts, len(mesh.points) + hole]]
    )
    widest = 2 * lengths(mesh.points[starts] - centres[hole]).max() / mesh.diagonal
    share = closed.areas[len(mesh.faces) :].sum() / mesh.areas.sum()
    if share > _SMALL_HOLES:
        raise InputError(
            f"is an open sheet, not the skin of a solid: closing its rim would add {share:.0%} to its area. "
            "Close it, or give it a thickness"
        )
    changes.append(f"closed {counted(len(centres), 'hole')}, the widest {widest:.2g} of the diagonal across")
    return closed, len(centres)


def cleaned(given: Triangles) -> Scan:
    """Refuses an open sheet, and any further piece that is more than dust."""
    changes: list[str] = []
    mesh = _welded(given.part())
    if dropped := len(given.faces) - len(mesh.faces):
        changes.append(f"left out {counted(dropped, 'empty or repeated triangle')}")
    (pieces, largest), whole = _pieces(mesh), mesh
    mesh, before_holes = whole.part(pieces == largest), len(changes)
    mesh = _consistent(mesh, mesh.edges)
    mesh, holes = _capped(mesh, mesh.edges, changes)
    if not abs(mesh.volume) > _NO_VOLUME * mesh.diagonal**3:
        raise InputError("encloses no volume; check that it is the skin of a solid and not a sheet")
    mesh = mesh if mesh.volume > 0 else Triangles(mesh.points, mesh.faces[:, ::-1])
    if pieces.any():
        rest = pieces != largest
        numbers = np.unique(pieces[rest], return_inverse=True)[1]
        changes.insert(before_holes, refuse_all_but_dust(whole.part(rest), numbers, mesh))
    genus = genus_of(len(mesh.points), mesh.edges.count, len(mesh.faces))
    return Scan(mesh, max(genus, 0), len(given.faces), holes, changes)
