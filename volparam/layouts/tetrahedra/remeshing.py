"""Making a curved mesh as coarse as the shapes of its elements allow.

Local changes soon reach a local minimum. So the price of a bad shape falls and rises, as in annealing: the
mesh first becomes too coarse, and is then mended where it must be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.layouts.tetrahedra.curved_mesh import CurvedMesh
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.layouts.tetrahedra.remesher import Remesher
from volparam.runtime.monitor import counting


@dataclass(frozen=True)
class Annealing:
    # The scaled Jacobian at which a tetrahedron costs as much as two, and the like for the skin's triangles.
    aim: float = 0.082
    skin_aim: float = 0.3
    # Edges are kept to about this bend, which is an arc of 110°.
    bend: float = 0.35
    # What a wholly irregular mesh would cost more, in tetrahedra a CAD face. It holds up the mean quality.
    evenness: float = 10.0
    # No collapse may make a cell dearer than this, which is nearly flat.
    ceiling: float = 3000.0
    # Past so many tetrahedra, and so many a CAD face, the aim is lowered. Thin walls would take no end.
    plenty: int = 2500
    plenty_a_face: int = 15
    # Rounds of collapses alone, which thin the mesher's fine mesh cheaply, and rounds in a pass on the skin.
    first_rounds: int = 3
    skin_rounds: int = 3
    # Flat cells are split at a loss so many times, each followed by so many rounds to win it back.
    mending_tries: int = 8
    mending_rounds: int = 2
    # Unless a cell is folded, mending ends after so many tries in a row that gained nothing.
    idle_tries: int = 3


ANNEALING = Annealing()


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
CAREFUL = tuple(Phase(share, rounds=6) for share in (1.15, 0.8, 1.4, 1.4))


def tidied(geometry: Geometry, skin: CurvedMesh, prices: Prices, passes: int) -> CurvedMesh:
    """The skin without its slivers and tiny edges, and with triangles that a mesher can fill."""
    random = np.random.default_rng(0)
    for _ in counting("tidying the surface, pass {} of {}", range(passes)):
        remesher = Remesher(geometry, skin, prices._replace(aim=ANNEALING.skin_aim, is_skin=True), random)
        for _ in range(ANNEALING.skin_rounds):
            remesher.improve()
        skin = remesher.result()
    return skin


def _mended(geometry: Geometry, mesh: CurvedMesh, prices: Prices, random: np.random.Generator) -> CurvedMesh:
    """Cells that are still all but flat sit in a local minimum, which splitting them at a loss may leave."""
    best, least, idle = mesh, np.inf, 0
    for _ in counting("mending, try {} of at most {}", range(ANNEALING.mending_tries)):
        remesher = Remesher(geometry, mesh, prices, random)
        least = min(least, remesher.cost)
        if idle >= ANNEALING.idle_tries and not remesher.folded or not remesher.split_the_worst():
            break
        remesher.refine()
        for _ in range(ANNEALING.mending_rounds):
            remesher.improve()
        mesh = remesher.result()
        best, idle = (mesh, 0) if remesher.cost < least else (best, idle + 1)
    return best


def coarsened(
    geometry: Geometry, mesh: CurvedMesh, prices: Prices, phases: Sequence[Phase]
) -> tuple[CurvedMesh, int]:
    """The coarse mesh, and how many of its cells are still folded."""
    solid, random = geometry.solid, np.random.default_rng(0)
    evenness = ANNEALING.evenness * geometry.face_count * solid.diagonal**3 / solid.volume
    prices = prices._replace(bend=ANNEALING.bend, evenness=evenness, ceiling=ANNEALING.ceiling)
    aim = ANNEALING.aim
    remesher = Remesher(geometry, mesh, prices._replace(aim=aim / 2), random)
    for _ in range(ANNEALING.first_rounds):
        remesher.coarsen()
    mesh = remesher.result()
    for phase in counting("coarsening, phase {} of {}", phases):
        remesher = Remesher(geometry, mesh, prices._replace(aim=phase.share * aim, bonus=phase.bonus), random)
        for _ in range(phase.rounds):
            remesher.improve()
        mesh = remesher.result()
        # In a thin wall the count goes with the square of the aim.
        aim *= min((ANNEALING.plenty + ANNEALING.plenty_a_face * geometry.face_count) / mesh.count, 1) ** 0.5
    prices = prices._replace(aim=phases[-1].share * aim)
    mesh = _mended(geometry, mesh, prices, random)
    return mesh, Remesher(geometry, mesh, prices, random).folded
