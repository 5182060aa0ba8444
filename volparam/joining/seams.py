"""Making the sides of one patch that coincide, as in a tube, an interface that solvers can join."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volparam.boundary.contacts import Contact
from volparam.boundary.record import Boundary, Joining
from volparam.boundary.settle import settled
from volparam.joining.interfaces import facing_sides, side_distance
from volparam.joining.join import outer_deviation, refuse_unequal_weights
from volparam.joining.weld import weld
from volparam.patches.model import Model
from volparam.patches.topology import TURNS, Interface, Topology
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.measure import parametric_distance
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

# Gaps up to this share of the diagonal are rounding.
_ROUNDING = 1e-12
# Numbers with six digits may leave one of up to this share.
_PRINTING = 3e-6


def _border_gap(volume: Spline, seam: Interface) -> float:
    """The distance at equal parameters between the four edges of the seam's two sides."""
    first, second = facing_sides([volume], seam)
    return max(parametric_distance(*edges) for edges in zip(first.sides(), second.sides()))


def _best_turn(volume: Spline, sides: tuple[int, int]) -> Interface:
    turns = [Interface(0, sides[0], 0, sides[1], *turn) for turn in TURNS]
    return min((turn for turn in turns if turn.keeps_handedness), key=lambda turn: _border_gap(volume, turn))


def _welded(patch: Spline, topology: Topology, tolerance: float) -> Model:
    """The patch with common knots, weights and control points on the two sides of each seam."""
    joined = weld([patch], topology.with_seams_joined(), min(KNOT_PRECISION, tolerance / 10))
    refuse_unequal_weights(joined)
    return Model.of(joined.patches, topology)


def with_seams_closed(boundary: Boundary, keep_volume: bool, ids: Sequence[int]) -> Boundary:
    """The boundary with its seams recorded and welded, or with a crack for each that cannot be.

    A seam lies inside the solid. So unless the volume is to be kept, only its edges need matching parameters.
    Two sides with air between them are the walls of a slit, if the file gave both one of its `ids` (6,).
    """
    if not boundary.seams:
        return boundary
    volume, diagonal = boundary.mapping.volume, boundary.diagonal
    allowed = (boundary.tolerance + _ROUNDING) * diagonal + 8 * np.spacing(np.abs(volume.points).max())
    seams, gaps, cracks = [], [], []
    for sides in boundary.seams:
        seam = _best_turn(volume, sides)
        if all(ids[side] for side in sides) and _border_gap(volume, seam) > _PRINTING * diagonal:
            continue
        facing = facing_sides([volume], seam)
        gap = side_distance(*facing, allowed) if keep_volume else _border_gap(volume, seam)
        seams.append(seam)
        gaps.append(gap / diagonal)
        if gap > allowed:
            middle = volume.sides()[seam.side].grid([np.array([0.5])] * 2)[0, 0]
            cracks.append(Contact("seam", seam.ends, gap / diagonal, tuple(middle.tolist())))
    if cracks:
        return replace(boundary, joining=Joining(cracks=cracks))
    if not seams:
        return replace(boundary, conforms=True)
    topology = replace(boundary.mapping.model.topology, seams=seams)
    model = _welded(volume, topology, boundary.tolerance)
    # Welding may undo the settling of edges at which the faces meet at 180°.
    if not keep_volume and max(gaps) > _ROUNDING and (quiet := settled(SplineMap(model.with_seams_joined()))):
        model = Model.of(quiet.model.patches, topology)
    deviation = outer_deviation([volume], model.with_seams_joined(), diagonal, boundary.tolerance)
    return replace(
        boundary, mapping=SplineMap(model), joining=Joining(gaps, deviation=deviation), conforms=True
    )
