"""Making a curved mesh as coarse as the shapes of its elements allow.

Local changes soon reach a local minimum. So the price of a bad shape falls and rises, as in annealing: the
mesh first becomes too coarse, and is then mended where it must be.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam.layouts.tetrahedra.curved_mesh import CurvedMesh
from volparam.layouts.tetrahedra.geometry import Geometry
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.layouts.tetrahedra.remesher import Remesher
from volparam.runtime.monitor import counting

# The scaled Jacobian at which a tetrahedron costs as much as two, and the like for a triangle of the skin.
_AIM, _SKIN_AIM = 0.082, 0.3
# Edges are kept to about this bend, which is an arc of 110°.
_BEND = 0.35
# What a wholly irregular mesh would cost more, in tetrahedra a CAD face. It holds up the mean quality.
_EVENNESS = 10.0
# No collapse may make a cell dearer than this, which is nearly flat.
_CEILING = 3000.0
# With more tetrahedra than this, and so many a CAD face, the aim is lowered. Thin walls would take no end.
_PLENTY, _PLENTY_A_FACE = 2500, 15
_FIRST_ROUNDS, _SKIN_ROUNDS = 3, 3
_MENDING_TRIES, _MENDING_ROUNDS = 8, 2


class Phase(NamedTuple):
    """So many `rounds` at this `share` of the aim, in which a collapse may add `bonus` to the cost."""

    share: float
    rounds: int
    bonus: float = 0.0


BOLD = (
    Phase(share=0.35, rounds=5, bonus=20.0),
    Phase(share=0.7, rounds=3),
    Phase(share=0.35, rounds=3, bonus=20.0),
    Phase(share=0.8, rounds=3),
    Phase(share=0.4, rounds=3, bonus=10.0),
    Phase(share=1.1, rounds=4),
    Phase(share=1.1, rounds=3),
)
# This gives more tetrahedra, and seldom a fold.
CAREFUL = (Phase(1.15, 6), Phase(0.8, 6), Phase(1.4, 6), Phase(1.4, 6))


def tidied(geometry: Geometry, skin: CurvedMesh, prices: Prices, passes: int) -> CurvedMesh:
    """The skin without its slivers and tiny edges, and with triangles that a mesher can fill."""
    random = np.random.default_rng(0)
    for _ in counting("tidying the surface, pass {} of {}", range(passes)):
        remesher = Remesher(geometry, skin, prices._replace(aim=_SKIN_AIM, is_skin=True), random)
        for _ in range(_SKIN_ROUNDS):
            remesher.improve()
        skin = remesher.result()
    return skin


def _mended(geometry: Geometry, mesh: CurvedMesh, prices: Prices, random: np.random.Generator) -> CurvedMesh:
    """Cells that are still all but flat sit in a local minimum, which splitting them at a loss may leave."""
    best, least = mesh, np.inf
    for _ in counting("mending, try {} of at most {}", range(_MENDING_TRIES)):
        remesher = Remesher(geometry, mesh, prices, random)
        least = min(least, remesher.cost)
        if not remesher.split_the_worst():
            break
        remesher.refine()
        for _ in range(_MENDING_ROUNDS):
            remesher.improve()
        mesh = remesher.result()
        best = mesh if remesher.cost < least else best
    return best


def coarsened(
    geometry: Geometry, mesh: CurvedMesh, prices: Prices, phases: Sequence[Phase]
) -> tuple[CurvedMesh, int]:
    """The coarse mesh, and how many of its cells are still folded."""
    solid, random = geometry.solid, np.random.default_rng(0)
    evenness = _EVENNESS * geometry.face_count * solid.diagonal**3 / solid.volume
    prices, aim = prices._replace(bend=_BEND, evenness=evenness, ceiling=_CEILING), _AIM
    remesher = Remesher(geometry, mesh, prices._replace(aim=aim / 2), random)
    for _ in range(_FIRST_ROUNDS):
        remesher.coarsen()
    mesh = remesher.result()
    for phase in counting("coarsening, phase {} of {}", phases):
        remesher = Remesher(geometry, mesh, prices._replace(aim=phase.share * aim, bonus=phase.bonus), random)
        for _ in range(phase.rounds):
            remesher.improve()
        mesh = remesher.result()
        # In a thin wall the count goes with the square of the aim.
        aim *= min((_PLENTY + _PLENTY_A_FACE * geometry.face_count) / mesh.count, 1) ** 0.5
    prices = prices._replace(aim=phases[-1].share * aim)
    mesh = _mended(geometry, mesh, prices, random)
    return mesh, Remesher(geometry, mesh, prices, random).folded
