"""From triangles as a scanner writes them to one closed surface that faces outward.

Corners are welded, the body and its closed cavities are kept, their triangles are oriented alike, and small
holes in the body are closed by fans. Each change is listed for the user.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.marks import MarkedTriangles, Marks, telling_marks
from volparam.frontends.mesh.polygons import with_polygons_unfolded
from volparam.frontends.mesh.specks import DUST, encloses, is_inside, piece_sizes, refuse_all_but_dust
from volparam.geometry.connectivity import components, genus_of, oriented_components
from volparam.geometry.half_edges import Edges
from volparam.geometry.triangles import Triangles, cell_keys, near_labels
from volparam.runtime.monitor import tick
from volparam.runtime.wording import counted, format_point, listing
from volparam.spline.arrays import Array, box_of, extent, lengths

# Corners are one within this share of the diagonal, or at an open edge within the second.
_SAME, _NEARLY_SAME = 2.0**-20, 2e-5
# A piece with less than this share of the largest one's area may be a speck.
_LARGE = 0.02
# More closed pieces than this are pores, and no cavities to keep.
_MOST_CAVITIES = 100
# A piece is a sheet if its mean normal is at least this long. Only so many pieces are looked at for that.
_SHEET, _MOST_SHEETS = 0.5, 100
# So many large pieces are described.
_NAMED = 5
# Holes are small while their caps have less than this share of the mesh's own area.
_SMALL_HOLES = 0.25
# Of the diagonal cubed.
NO_VOLUME = 1e-7


@dataclass(frozen=True)
class Scan:
    """A closed `surface` with its handles and `cavities`, made from so many `triangles` by `changes`.

    The surface's labels count through the `marks`. The first is that of no mark, and the last ones are the
    caps of the `holes`.
    """

    surface: Triangles
    genus: int
    triangles: int
    holes: int
    changes: list[str]
    cavities: int
    marks: list[Marks]


def _marks_of(mesh: Triangles) -> Array:
    assert mesh.labels is not None
    return mesh.labels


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
    return Triangles(points, faces.take(kept, axis=0), labels=_marks_of(mesh)[kept])


def _same_corners(mesh: Triangles) -> tuple[Array, float]:
    """A label (n,) for each point, the same for those that are one, and the size that this goes by."""
    # The bulk of the points sets the scale, so that a speck far away cannot coarsen it.
    low, high = np.quantile(mesh.points[:: 1 + len(mesh.points) // 100_000], [0.1, 0.9], axis=0)
    size = extent(np.array([low, high])) or mesh.diagonal or 1.0
    return np.unique(cell_keys(mesh.points, low, _SAME * size), return_inverse=True)[1], size


def _welded(mesh: Triangles) -> Triangles:
    labels, size = _same_corners(mesh)
    mesh = _relabelled(mesh, labels)
    edges = mesh.edges
    loose = np.unique(edges.starts[edges.open])
    if len(loose):
        mesh = _relabelled(mesh, near_labels(mesh.points, _NEARLY_SAME * size, loose))
    return mesh


def is_closed(mesh: Triangles) -> bool:
    return not len(Edges(corner_labels(mesh)[mesh.faces]).open)


def corner_labels(mesh: Triangles) -> Array:
    """A label (n,) for each point, the same for those that welding makes one."""
    labels, size = _same_corners(mesh)
    points, edges = np.zeros((labels.max() + 1, 3)), Edges(labels[mesh.faces])
    points[labels] = mesh.points
    loose = np.unique(edges.starts[edges.open])
    return near_labels(points, _NEARLY_SAME * size, loose)[labels] if len(loose) else labels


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
    return replace(mesh, faces=np.where(found.opposed[:, None], mesh.faces[:, ::-1], mesh.faces))


def _capped(mesh: Triangles, edges: Edges, first_label: int, changes: list[str]) -> tuple[Triangles, int]:
    """With a fan of triangles over each hole, and the number of holes. Their labels go by falling size."""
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
    ranks = np.argsort(
        np.argsort(-np.bincount(hole, closed.areas[len(mesh.faces) :]).astype(np.float32), kind="stable")
    )
    closed = closed.with_labels(np.r_[_marks_of(mesh), first_label + ranks[hole]])
    widest = 2 * lengths(mesh.points[starts] - centres[hole]).max() / mesh.diagonal
    share = closed.areas[len(mesh.faces) :].sum() / mesh.areas.sum()
    if share > _SMALL_HOLES:
        raise InputError(
            f"is an open sheet, not the skin of a solid: closing its rim would add {share:.0%} to its area. "
            "Close it, or give it a thickness"
        )
    changes.append(f"closed {counted(len(centres), 'hole')}, the widest {widest:.2g} of the diagonal across")
    return closed, len(centres)


def _facing_out(mesh: Triangles, sign: int = 1) -> Triangles:
    """Turned so that its volume has this `sign`."""
    return mesh if sign * mesh.volume > 0 else replace(mesh, faces=mesh.faces[:, ::-1])


def _cavities(mesh: Triangles, pieces: Array, suspects: Array, body: Triangles) -> dict[int, Triangles]:
    """Those of the `suspects`, the largest first, that are closed and lie in the body's material."""
    found: dict[int, Triangles] = {}
    for number in suspects.tolist() if len(suspects) <= _MOST_CAVITIES else []:
        piece = mesh.part(pieces == number)
        tip = piece.points[piece.points[:, 0].argmin()]
        if len(piece.edges.open) or any(is_inside(tip, other) for other in found.values()):
            continue
        piece = _consistent(piece, piece.edges)
        if abs(piece.volume) > NO_VOLUME * piece.diagonal**3 and encloses(body, piece):
            found[number] = _facing_out(piece, -1)
    return found


def _middle(points: Array) -> str:
    """To within a twentieth of their extent."""
    return format_point(box_of(points).mean(axis=0).round(1 - int(np.log10(extent(points)) // 1)))


def _refuse_touching_walls(mesh: Triangles, pieces: Array, suspects: Array) -> None:
    """Where two walls touch, welding leaves a sheet whose whole rim lies on other pieces.

    So does a face that is there twice, which is dust. This therefore only explains a refusal.
    """
    edges, count = mesh.edges, len(suspects)
    shared = np.ones(len(edges.starts), dtype=bool)
    shared[edges.open] = shared[edges.pairs] = False
    attached, loose = (
        np.bincount(pieces[found // 3], minlength=count) for found in (np.flatnonzero(shared), edges.open)
    )
    for number in np.flatnonzero(suspects & (attached > 0) & (loose == 0))[:_MOST_SHEETS].tolist():
        wall = mesh.part(pieces == number)
        # A sheet has a rim, and its normals do not cancel as those of a cup or a tube do.
        if len(wall.edges.open) and lengths(wall.doubled_areas.sum(axis=0)) > _SHEET * 2 * wall.areas.sum():
            raise InputError(
                f"two walls touch at {_middle(wall.points)}, so it is not clear whether the solid is joined "
                "there; move them apart to keep a slit, or delete both to join it"
            )


@contextmanager
def _blaming_touching_walls(mesh: Triangles, pieces: Array, suspects: Array) -> Iterator[None]:
    try:
        yield
    except InputError:
        _refuse_touching_walls(mesh, pieces, suspects)
        raise


def _described(piece: Triangles, share: float) -> str:
    rim = piece.points[piece.edges.starts[piece.edges.open]]
    state = f"open at its ends, as at {format_point(rim[0])}" if len(rim) else "closed"
    return f"{share:.0%} of the area, around {_middle(piece.points)}: {state}"


def _refuse_large_pieces(mesh: Triangles, pieces: Array, large: Array, shares: Array) -> None:
    """The body and the other `large` pieces (a mask) that are no cavities have these `shares` of the area."""
    if large.sum() < 2:
        return
    numbers = np.flatnonzero(large)[np.argsort(-shares[large], kind="stable")][:_NAMED]
    named = [mesh.part(pieces == number) for number in numbers]
    cause = "such as separate bodies or the wall of a bore"
    remedy = "Unite them into one closed surface, or give each in a file of its own"
    if large.sum() > limits.MESH_BODIES:
        cause, remedy = f"which is over the limit of {limits.MESH_BODIES} bodies", "Export fewer of them"
    elif all(len(piece.edges.open) for piece in named):
        cause = f"and {'both' if len(named) == 2 else 'the'} walls are open at their ends"
        remedy = "Close the ends between them, so that they are one closed surface"
    lines = listing(list(map(_described, named, shares[numbers])))
    raise InputError(f"holds {large.sum()} large pieces that share no edge, {cause}:\n{lines}\n{remedy}")


def cleaned(marked: MarkedTriangles) -> Scan:
    """Refuses an open sheet, and any further piece that is neither a closed cavity nor dust."""
    changes, given = list[str](), marked.triangles
    whole = _welded(given.part())
    if dropped := len(given.faces) - len(whole.faces):
        changes.append(f"left out {counted(dropped, 'empty or repeated triangle')}")
    tick("cleaning the mesh")
    pieces = components(len(whole.faces), *whole.edges.pairs // 3)
    shares = np.bincount(pieces, whole.areas) / whole.areas.sum()
    sizes, large = piece_sizes(whole, pieces) if pieces.any() else np.ones(1), shares >= _LARGE * shares.max()
    outermost = int((sizes * large).argmax())
    body, left = whole.part(pieces == outermost), np.arange(len(sizes)) != outermost
    body, order = _consistent(body, body.edges), np.argsort(-sizes, kind="stable")
    cavities = _cavities(whole, pieces, order[(left & (sizes > DUST * body.diagonal))[order]], body)
    left[list(cavities)] = False
    with _blaming_touching_walls(whole, pieces, suspects := left & (sizes > DUST * body.diagonal)):
        _refuse_large_pieces(whole, pieces, large & left | (np.arange(len(sizes)) == outermost), shares)
    before_holes = len(changes)
    body, holes = _capped(body, body.edges, len(marked.marks), changes)
    if not abs(body.volume) > NO_VOLUME * body.diagonal**3:
        raise InputError("encloses no volume; check that it is the skin of a solid and not a sheet")
    body = _facing_out(body)
    surface = Triangles.joined([body, *cavities.values()]) if cavities else body
    if left.any():
        numbers = np.unique(pieces[left[pieces]], return_inverse=True)[1]
        with _blaming_touching_walls(whole, pieces, suspects):
            changes.insert(before_holes, refuse_all_but_dust(whole.part(left[pieces]), numbers, surface))
    marks = [*marked.marks, *((f"hole_{number + 1}",) for number in range(holes))]
    # A cap lacks the marks of the whole file, which would then seem to set something apart.
    own = np.flatnonzero(np.bincount(_marks_of(surface))[: len(marked.marks)]).tolist()
    for label, telling in zip(own, telling_marks([marks[label] for label in own])):
        marks[label] = telling
    marked = MarkedTriangles(with_polygons_unfolded(surface), marks).told_apart()
    surface = marked.triangles
    genus = genus_of(len(surface.points), surface.edges.count, len(surface.faces)) + len(cavities)
    return Scan(surface, max(genus, 0), len(given.faces), holes, changes, len(cavities), marked.marks)
