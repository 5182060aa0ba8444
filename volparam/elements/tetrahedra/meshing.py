"""From a model to proved tetrahedra of the wanted size."""


import numpy as np

from volparam.elements.mesh import ElementMesh
from volparam.elements.tetrahedra.entities import entities_of
from volparam.elements.tetrahedra.kernels.cells import INSIDE, Rules
from volparam.elements.tetrahedra.kernels.jacobian import work_space
from volparam.elements.tetrahedra.nodes import finished
from volparam.elements.tetrahedra.remesher import Remesher
from volparam.elements.tetrahedra.start import first_mesh, unfolded
from volparam.runtime.monitor import Monitor
from volparam.sizing.brief import Brief
from volparam.sizing.features import Resolution

TETRAHEDRA = Resolution(
    overall=0.14, wall=0.7, shell=2.0, concave=0.7, corner=0.5, smallest=0.01, growth=0.8, turn=0.9
)
_CREASE, _CREASE_OF_SCAN = np.radians(15), np.radians(50)
ROUNDS = 8
import os

DEBUG = os.environ.get("DBG")


def _adapt(remesher: Remesher) -> None:
    random = np.random.default_rng(0)

    def show(name):
        if DEBUG:
            import time

            c = remesher.cells
            q = c.quality[c.labels == INSIDE]
            print(
                name,
                round(time.process_time(), 2),
                len(q),
                "inv",
                (c.quality[c.labels > -2] <= 0).sum(),
                "exc",
                len(remesher.excessive()),
                np.percentile(q, [0, 1, 10, 50]).round(3),
            )

    show("start")
    for _ in range(60):
        before = len(remesher.cells.labels)
        remesher.split(remesher.excessive())
        remesher.improve()
        remesher.mend(remesher.troubled(), random)
        remesher.reload()
        show("round")
        if abs(len(remesher.cells.labels) / before - 1) < 0.01 and _ >= 3:
            break
    for _ in range(30):
        folded, over = remesher.troubled(1e-6), remesher.excessive(1.1)
        if not len(folded) and not len(over):
            break
        remesher.split(over)
        remesher.mend(remesher.troubled(1e-6), random, 3.0 if _ % 3 == 2 else 1.0)
        remesher.improve(False)
        remesher.reload()
        show("final")


def tetrahedral_mesh(brief: Brief, monitor: Monitor) -> ElementMesh:
    first = brief.first_cut(across_smooth_knots=True)
    field = brief.field(first, TETRAHEDRA)
    entities = entities_of(unfolded(first), brief.limits, _CREASE_OF_SCAN if brief.is_scan else _CREASE)
    bulge = np.tan(brief.resolved(TETRAHEDRA).turn / 4) / 2
    rules = Rules(entities.facets, 0.7 * brief.distance / entities.diagonal, bulge, *work_space())

    def sizes_at(points):
        return field.at(points * entities.diagonal + entities.origin) / entities.diagonal

    remesher = Remesher(*first_mesh(entities), rules, sizes_at)
    _adapt(remesher)
    return finished(remesher.vertices, remesher.cells, entities, brief)
