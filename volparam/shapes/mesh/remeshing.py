"""Another triangulation of a closed surface, with fair triangles and the same topology.

Long edges are bisected, edges are collapsed in the order of their quadric error (Garland and Heckbert), and
flips mend the shapes. Each vertex remembers the planes of all triangles that it stands for, so sharp edges
and corners stay where they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.half_edges import edge_keys
from volparam.geometry.triangles import Triangles, search_tree
from volparam.runtime.monitor import tick
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.kernels.collapse import collapse_edges
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class Remeshing:
    # A collapse may leave a triangle of this shape, where 1 is equilateral.
    fair: float = 0.45
    # A new vertex is drawn to its edge's middle with this weight, which places it where the planes do not.
    to_the_middle: float = 1e-3
    # Rounds end once one changes under this share of the edges, or after so many.
    settled: float = 0.002
    most_rounds: int = 80
    # With more triangles than this, a round tries one edge in so many and no flip, as long as that removes
    # this share of the vertices.
    dense: int = 60_000
    stride: int = 5
    brisk: float = 0.03
    # Edges are cut to this share of the longest allowed, or no collapse could lengthen its neighbours.
    slack: float = 0.7
    # A flip may move the surface by this share of the error, and must gain this factor in shape.
    flip_error: float = 0.7
    flip_gain: float = 1.05
    # The new triangles' normals are within the angle of this cosine of the old ones'.
    flip_cosine: float = 0.75
    # Halved edges and flat faces give many ties, which rounding must not break. So ratios are compared to so
    # many decimals, and errors under this share of the limit are all alike.
    decimals: int = 4
    no_error: float = 0.01
    # So many vertices are held for a round, at each corner of a triangle that would cross another.
    held: int = 3


REMESHING = Remeshing()


def bisected(mesh: Triangles, longest: float) -> Triangles:
    """With no edge over `longest`. Each triangle is cut across its longest edge, again and again."""
    points, faces, finished = mesh.points, mesh.faces, []
    keys = middles = np.zeros(0, dtype=np.intp)
    while len(faces):
        tick("remeshing")
        sizes = lengths(points[np.roll(faces, -1, axis=1)] - points[faces])
        sizes = np.round(sizes / longest, REMESHING.decimals)
        faces = np.take_along_axis(faces, (sizes.argmax(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
        long = sizes.max(axis=1) > 1
        finished.append(faces[~long])
        faces = faces[long]
        # The triangle across an edge may get to it only in a later round.
        keys, first, edge = np.unique(np.r_[keys, edge_keys(faces[:, :2])], True, True)
        known, new = len(middles), first >= len(middles)
        numbers = np.where(
            new, len(points) + new.cumsum() - 1, np.r_[middles, np.zeros(len(faces), int)][first]
        )
        points, middles = np.r_[points, points[faces[first[new] - known, :2]].mean(axis=1)], numbers
        (a, b, c), middle = faces.T, middles[edge[known:]]
        faces = np.r_[np.c_[a, middle, c], np.c_[middle, b, c]]
    return Triangles(points, np.concatenate(finished))


def _quadrics(mesh: Triangles) -> Array:
    """Per vertex, the form (n, 4, 4) that sums the squared distances to its triangles' planes by area."""
    normals = unit(mesh.doubled_areas)
    planes = np.c_[normals, -(normals * mesh.points[mesh.faces[:, 0]]).sum(axis=1)]
    return np.stack([mesh.summed_at_points((mesh.areas * row)[:, None] * planes) for row in planes.T], axis=1)


def junctions_of(mesh: Triangles) -> Array:
    """The edges (n, 2) that more than two triangles share."""
    ends = np.c_[mesh.edges.starts, mesh.edges.ends]
    ends = np.delete(ends, np.r_[mesh.edges.pairs.ravel(), mesh.edges.open], axis=0)
    return ends[np.unique(edge_keys(ends), return_index=True)[1]]


def _collapsible(mesh: Triangles, junctions: Array) -> tuple[Array, Array]:
    """The edges (n, 2) that may collapse, and each vertex's rank: 1 on a junction, 2 at a fork, and else 0.

    An edge collapses to its end of the higher rank, so junctions stay where they are.
    """
    counts = np.bincount(junctions.ravel(), minlength=len(mesh.points))
    ranks, half_edges = np.where(counts == 2, 1, 2 * (counts > 0)), mesh.edges.pairs[0]
    edges = np.c_[mesh.edges.starts[half_edges], mesh.edges.ends[half_edges]]
    if len(junctions):
        edges = np.r_[edges[ranks[edges].min(axis=1) == 0], junctions[ranks[junctions].min(axis=1) == 1]]
    return edges, ranks


def _best_places(mesh: Triangles, quadrics: Array, edges: Array, ranks: Array) -> tuple[Array, Array]:
    """Where (n, 3) each of the `edges` would collapse to, and the rms distance (n,) from its planes."""
    forms = quadrics[edges[:, 0]] + quadrics[edges[:, 1]]
    forms /= np.einsum("nii->n", forms[:, :3, :3])[:, None, None] + 1e-300
    pull = REMESHING.to_the_middle * mesh.points[edges].mean(axis=1) - forms[:, :3, 3]
    places = np.linalg.solve(forms[:, :3, :3] + REMESHING.to_the_middle * np.eye(3), pull[..., None])[..., 0]
    held = np.flatnonzero(ranks[edges[:, 0]] != ranks[edges[:, 1]])
    places[held] = mesh.points[edges[held, ranks[edges[held]].argmax(axis=1)]]
    lifted = np.c_[places, np.ones(len(places))]
    return places, np.sqrt(np.abs(np.einsum("ni,ni->n", lifted, np.einsum("nij,nj->ni", forms, lifted))))


def _collapsed(
    mesh: Triangles, quadrics: Array, limits: Array, stride: int, junctions: Array, held: Array
) -> tuple[Triangles, Array]:
    """One round, and a mask of the vertices that are left.

    `limits` (n, 2) are each vertex's error and longest edge. It takes over these and the quadric of its mate.
    """
    edges, ranks = _collapsible(mesh, junctions)
    sizes = lengths(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]])
    if stride > 1:
        # Few collapses fit into one round anyway. These edges are another sample each time.
        chosen = np.random.default_rng(len(edges)).random(len(edges)) * stride < 1
        edges, sizes = edges[chosen], sizes[chosen]
    places, found = _best_places(mesh, quadrics, edges, ranks)
    errors, longest = limits[edges].min(axis=1).T
    shares = np.maximum(found / errors, REMESHING.no_error)
    order = np.argsort(np.round(shares + sizes / longest, REMESHING.decimals), kind="stable")
    order = order[(shares[order] < 1) & ~held[edges[order]].any(axis=1)]
    by_vertex = np.argsort(mesh.edges.starts, kind="stable")
    rings = np.c_[mesh.edges.ends, np.roll(mesh.faces, 1, axis=1).ravel()][by_vertex]
    starts = np.searchsorted(mesh.edges.starts[by_vertex], np.arange(len(mesh.points) + 1))
    points, edges = mesh.points.copy(), edges[order]
    kept, gone = edges[
        collapse_edges(points, starts, rings, edges, places[order], REMESHING.fair, longest[order], ranks > 0)
    ].T
    quadrics[kept] += quadrics[gone]
    limits[kept] = np.minimum(limits[kept], limits[gone])
    labels = np.arange(len(points))
    labels[gone] = kept
    left, faces = labels == np.arange(len(points)), labels[mesh.faces]
    whole = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    walls = None if mesh.labels is None else mesh.labels[whole]
    return Triangles(points[left], (left.cumsum() - 1)[faces[whole]], labels=walls), left


def _shapes(corners: Array) -> tuple[Array, Array]:
    """The unit normals (..., 3) of triangles (..., 3, 3), and their areas over their squared edges."""
    sides = np.roll(corners, -1, axis=-2) - corners
    normals = np.cross(sides[..., 0, :], sides[..., 1, :])
    return unit(normals), lengths(normals) / ((sides**2).sum(axis=(-1, -2)) + 1e-300)


def _flipped(mesh: Triangles, errors: Array) -> tuple[Triangles, int]:
    """One round of flips that share no triangle, and their number."""
    edges, across = mesh.edges, np.roll(mesh.faces, 1, axis=1).ravel()
    first, second = edges.pairs
    quads = np.c_[edges.starts[first], edges.ends[first], across[first], across[second]]
    old, new = quads[:, [[0, 1, 2], [1, 0, 3]]], quads[:, [[0, 3, 2], [1, 2, 3]]]
    _, old_shapes = _shapes(mesh.points[old])
    new_normals, new_shapes = _shapes(mesh.points[new])
    a, b, c, d = mesh.points[quads.T]
    moves = np.abs((unit(np.cross(b - a, d - c)) * (c - a)).sum(axis=1))
    mean_normals = unit(mesh.doubled_areas[first // 3] + mesh.doubled_areas[second // 3])
    gains = new_shapes.min(axis=1) / (old_shapes.min(axis=1) + 1e-300)
    wanted = (gains > REMESHING.flip_gain) & (moves < REMESHING.flip_error * errors[quads].min(axis=1))
    wanted &= np.einsum("nkc,nc->nk", new_normals, mean_normals).min(axis=1) > REMESHING.flip_cosine
    chosen = np.flatnonzero(wanted)
    chosen = chosen[~np.isin(edge_keys(quads[chosen, 2:]), edge_keys(np.c_[edges.starts, edges.ends]))]
    chosen = chosen[np.unique(edge_keys(quads[chosen, 2:]), return_index=True)[1]]
    chosen = chosen[np.argsort(-np.round(1 / gains[chosen], REMESHING.decimals), kind="stable")]
    owners, best = edges.pairs[:, chosen].T // 3, np.zeros(len(mesh.faces), dtype=int)
    np.maximum.at(best, owners, np.arange(len(chosen))[:, None])
    wins, faces = (best[owners] == np.arange(len(chosen))[:, None]).all(axis=1), mesh.faces.copy()
    faces[owners[wins]] = new[chosen[wins]]
    return Triangles(mesh.points, faces, labels=mesh.labels), int(wins.sum())


class _Round(NamedTuple):
    """What a round leaves, and the number of its collapses and flips."""

    mesh: Triangles
    quadrics: Array
    limits: Array
    changes: int


def _round(mesh: Triangles, quadrics: Array, limits: Array, dense: bool, held: Array | None = None) -> _Round:
    """Nothing changes at the vertices that are `held` (a mask)."""
    junctions = np.zeros((0, 2), dtype=np.intp) if mesh.labels is None else junctions_of(mesh)
    held = np.zeros(len(mesh.points), dtype=bool) if held is None else held
    mesh, left = _collapsed(mesh, quadrics, limits, REMESHING.stride if dense else 1, junctions, held)
    mesh, flips = (mesh, 0) if dense else _flipped(mesh, (limits[:, 0] * ~held)[left])
    return _Round(mesh, quadrics[left], limits[left], flips + int((~left).sum()))


def _uncrossed_round(mesh: Triangles, quadrics: Array, limits: Array, dense: bool) -> _Round:
    """If walls come to pass through each other, the round is redone with the vertices there held."""
    held = np.zeros(len(mesh.points), dtype=bool)
    while True:
        done = _round(mesh, quadrics.copy(), limits.copy(), dense, held)
        if not (crossing := crossing_of(done.mesh)):
            return done
        corners = done.mesh.points[done.mesh.faces[crossing.pairs]]
        near = search_tree(mesh.points).query(corners, REMESHING.held)[1]
        if held[near].all():
            return done
        held[near] = True


def decimated(
    mesh: Triangles, errors: Array | float, longest: Array | float, with_junctions: bool = False
) -> Triangles:
    """As few triangles as keep about within these `errors` (n,) and `longest` edges (n,) at the vertices.

    A mesh `with_junctions` is the walls of several bodies, each wall with a label of its own, which it keeps.
    """
    mesh = mesh if with_junctions else mesh.with_labels(None)
    quadrics, limits = _quadrics(mesh), np.empty((len(mesh.points), 2))
    limits[:, 0], limits[:, 1] = errors, longest
    dense = len(mesh.faces) > REMESHING.dense
    for _ in range(REMESHING.most_rounds):
        tick("remeshing")
        one_round = _uncrossed_round if with_junctions and not dense else _round
        before = len(mesh.points)
        mesh, quadrics, limits, changes = one_round(mesh, quadrics, limits, dense)
        if dense:
            dense = len(mesh.faces) > REMESHING.dense and changes / before > REMESHING.brisk
        elif changes <= REMESHING.settled * mesh.edges.count:
            break
    return mesh


def remeshed(mesh: Triangles, error: float, longest: float) -> Triangles:
    """With edges of up to about `longest`, and shorter ones where the `error` calls for them."""
    # Long needles, as CAD systems write them, would be cut into very many pieces. So they are thinned first.
    if lengths(mesh.points[mesh.edges.starts] - mesh.points[mesh.edges.ends]).mean() > longest:
        mesh = decimated(mesh, error / 2, mesh.diagonal)
    return decimated(bisected(mesh, REMESHING.slack * longest), error, longest)
