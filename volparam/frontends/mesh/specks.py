"""Telling dust, which may be left out of a mesh, from small pieces that are part of the shape.

Area alone cannot tell: a pin, a cavity and the wall of a bore all have little of it.
"""

import numpy as np

from volparam.errors import InputError
from volparam.geometry.triangles import Triangles, solid_angles
from volparam.runtime.monitor import tick
from volparam.runtime.wording import counted, format_point, listing
from volparam.spline.arrays import Array, lengths, unit

# Shares of the body's diagonal. A piece this small is dust wherever it is.
DUST = 0.01
# One up to this size is dust if it floats outside the body, further from it than it is wide, or is
# closed and does not rest on the body, as a stray voxel.
_FLOATING_DUST = 0.05
# It rests there if this share of it faces the body, within the angle of that cosine.
_RESTING_SHARE, _FACING = 0.02, 0.9
# Shares of its own size within which it then is near the body, and touches it.
_NEARBY, _TOUCHING = 0.25, 1e-4
# One of any size adds nothing if it lies this close to the body's surface all over.
_ON_THE_SURFACE = 0.002
# All that is left out may have this share of the body's area.
_MOST_DROPPED = 0.01
# A piece is probed at its corners, up to this many, and at as many points spread over it.
_PROBES = 200
# So many of those tell whether it reaches into the body.
_INSIDE_PROBES = 20
# Only this many pieces that are not dust are looked at, to name them.
_NAMED = 6


def is_inside(point: Array, body: Triangles) -> bool:
    """By the winding number: the solid angles of the triangles add up to about a whole sphere."""
    tick("looking at the mesh's pieces")
    if (point < body.points.min(axis=0)).any() or (point > body.points.max(axis=0)).any():
        return False
    return bool(abs(solid_angles(*(corner - point for corner in body.corners())).sum()) > 2 * np.pi)


def encloses(body: Triangles, piece: Triangles) -> bool:
    """Whether a closed `piece` lies within the `body`.

    Its tips do not tell, as those of a pin that is flush with its bore lie on the body. So points deep in it
    are tried too.
    """
    tips = piece.points[np.r_[piece.points.argmin(axis=0), piece.points.argmax(axis=0)]]
    if not all(is_inside(tip, body) for tip in tips):
        return False
    points, faces = piece.spread(len(tips))
    deep = points - piece.volume / piece.areas.sum() * unit(piece.doubled_areas[faces])
    return 2 * sum(is_inside(point, body) for point in deep) > len(deep)


def _rests_on(piece: Triangles, body: Triangles) -> bool:
    """Whether a closed piece reaches into the body or faces it closely. A shared edge is not enough."""
    probes, faces = piece.spread(_PROBES)
    offsets = body.offsets(probes)
    distances = lengths(offsets)
    facing = np.abs((unit(piece.doubled_areas[faces]) * offsets).sum(axis=1)) >= _FACING * distances
    touching = distances < _TOUCHING * piece.diagonal
    if np.mean(touching | facing & (distances < _NEARBY * piece.diagonal)) > _RESTING_SHARE:
        return True
    return any(is_inside(probe, body) for probe in probes[:: _PROBES // _INSIDE_PROBES])


def _kind_of(piece: Triangles, body: Triangles) -> str | None:
    """What a piece is, unless it is dust."""
    probes = np.r_[piece.points[:: 1 + len(piece.points) // _PROBES], piece.spread(_PROBES)[0]]
    distances = body.distances(probes)
    if distances.max() < _ON_THE_SURFACE * body.diagonal:
        return None
    closed = not len(piece.edges.open)
    if is_inside(probes[distances.argmax()], body):
        return "a cavity or pore" if closed else "an inner wall, as of a bore"
    small = piece.diagonal < _FLOATING_DUST * body.diagonal
    if small and (piece.diagonal < distances.min() or closed and not _rests_on(piece, body)):
        return None
    return "a separate body, such as a pin" if closed else "a loose sheet, such as a fin"


def is_dust(piece: Triangles, body: Triangles) -> bool:
    return piece.diagonal < _FLOATING_DUST * body.diagonal and _kind_of(piece, body) is None


def piece_sizes(mesh: Triangles, pieces: Array) -> Array:
    """The diagonal of each piece's box."""
    low, high = np.full((pieces.max() + 1, 3), np.inf), np.full((pieces.max() + 1, 3), -np.inf)
    for corners in mesh.corners():
        np.minimum.at(low, pieces, corners)
        np.maximum.at(high, pieces, corners)
    return lengths(high - low)


def refuse_all_but_dust(rest: Triangles, pieces: Array, body: Triangles) -> str:
    """Says what is left out. `pieces` (m,) numbers the triangles of the `rest`, beside the closed `body`."""
    sizes, share = piece_sizes(rest, pieces), rest.areas.sum() / body.areas.sum()
    largest_first, found = np.argsort(-sizes, kind="stable"), list[str]()
    suspects = largest_first[sizes[largest_first] > DUST * body.diagonal]
    for number in suspects[: _NAMED if share > _MOST_DROPPED else None]:
        piece = rest.part(pieces == number)
        if kind := _kind_of(piece, body):
            middle = (piece.points.min(axis=0) + piece.points.max(axis=0)) / 2
            found.append(f"{kind}, {sizes[number]:.3g} across, around {format_point(middle)}")
        if len(found) == _NAMED:
            break
    held = f"holds {counted(len(sizes), 'small piece')}, with {share:.2%} as much area as the body"
    remedy = "Unite the pieces into one closed surface, or delete those that are not part of the shape"
    if found:
        raise InputError(f"{held}. A model would lack these, which are no dust:\n{listing(found)}\n{remedy}")
    if share > _MOST_DROPPED:
        place = format_point(rest.part(pieces == largest_first[0]).points.mean(axis=0))
        raise InputError(
            f"{held}: pores or specks, of which only {_MOST_DROPPED:.0%} may be left out. "
            f"The largest is around {place}\n{remedy}"
        )
    return f"left out {counted(len(sizes), 'speck')}, with {share:.2g} of the area"
