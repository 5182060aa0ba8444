"""What a layout method returns: a block wireframe of corners and curves, or the reason why it has none."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

from volparam.patches.topology import Topology, topology_of
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array
from volparam.spline.construct import line
from volparam.spline.tensor import Spline


@dataclass(frozen=True)
class Wireframe:
    """Blocks whose `corners` (n, 2, 2, 2) number the `points` (m, 3). They may be left-handed.

    An edge, by its ends, is one of the `curves` or else straight. Those on the boundary lie on the solid.
    `side_faces` has the face that an outer side (block, side) lies on, if the nearest one may be wrong.
    `inside` gives a block's points on a grid of parameters, where blending its edges is not good enough.
    `faces_in_the_way` are those to blame if the blocks turn out to be of no use.
    In bonded bodies, each block has one of the `materials` (n,), and sides between two are on faces too.
    """

    kind: str
    corners: Array
    points: Array
    curves: dict[tuple[int, int], Spline]
    side_faces: dict[tuple[int, int], int] = field(default_factory=dict)
    inside: Callable[[int, list[Array]], Array] | None = None
    faces_in_the_way: Sequence[int] = ()
    materials: Array | None = None

    def topology(self) -> Topology:
        topology = topology_of(self.corners)
        return topology if self.materials is None else topology.of_bodies(self.materials)

    def curve(self, start: int, end: int) -> Spline:
        if (end, start) in self.curves:
            return self.curves[end, start].reversed(0)
        return self.curves.get((start, end)) or line(self.points[start], self.points[end])

    def set_curve(self, start: int, end: int, curve: Spline) -> None:
        self.curves.pop((end, start), None)
        self.curves[start, end] = curve


@dataclass(frozen=True)
class Declined:
    """Why a layout method does not apply, and the `faces` in the way, as indices from 0."""

    reason: str
    faces: Collection[int] = ()


# A method for wireframes takes the solid and the tolerance as a length. It returns them, the best first.
Layouts = Iterable[Wireframe] | Declined
WireframeMethod = Callable[[VirtualTopology, float], Layouts]
