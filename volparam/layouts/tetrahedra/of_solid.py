"""From a solid to patches by way of tetrahedra, in one way after another.

No mesher succeeds on every part, and a mesh that was made too coarse may not be mended. So each further way
is finer and more careful than the last, and two start from other triangles altogether.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.fitting.curved.geometry import Geometry
from volparam.geometry.triangles import search_tree
from volparam.layouts.tetrahedra import netgen_mesh
from volparam.layouts.tetrahedra.curved_mesh import curved_skin, filled
from volparam.layouts.tetrahedra.hexahedra import Hexahedra
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.layouts.tetrahedra.mesher import call_netgen, tetrahedra_of_bodies
from volparam.layouts.tetrahedra.netgen_mesh import Fineness, Skin
from volparam.layouts.tetrahedra.remeshing import BOLD, CAREFUL, Phase, coarsened, tidied
from volparam.options import Options
from volparam.runtime.monitor import tell
from volparam.runtime.wording import face_list
from volparam.shapes.solid.brep import LEAST_TOLERANCE, Solid
from volparam.shapes.solid.features import Features
from volparam.spline.arrays import Array

# A narrow face takes at least this many patches for each time that its width goes into its length.
_PATCHES_A_WIDTH = 0.6
# The fit can open about this many folded cells.
_FEW_FOLDS = 10


class Way(NamedTuple):
    """One way to mesh. Netgen meshes the faces with this `fineness`, or else the solid's triangles serve.

    The skin is tidied in so many `passes`, more for the solid's own long, thin triangles. Its edges are kept
    to this `bend`, and points within the share `merging` of the tolerance may become one. The inside is
    meshed with this `grading`. The tetrahedra then go through these `phases`, and may leave the faces by this
    share of the usual `straying`.
    """

    fineness: Fineness | None
    bend: float
    phases: Sequence[Phase]
    merging: float = 0.95
    passes: int = 2
    grading: float = 0.6
    straying: float = 1.0


WAYS = (
    Way(Fineness(per_radius=1.2, grading=0.8, across_narrows=0.2), bend=0.17, phases=BOLD, grading=0.8),
    Way(fineness=None, bend=0.14, phases=BOLD, passes=5),
    Way(Fineness(per_radius=2.0, grading=0.6, across_narrows=0.5), bend=0.1, phases=CAREFUL),
    # Where Netgen cannot mesh the faces, this is the only second try.
    Way(fineness=None, bend=0.07, phases=CAREFUL, merging=0.6, passes=5),
    Way(
        Fineness(per_radius=3.0, grading=0.4, across_narrows=1.0),
        bend=0.06,
        phases=CAREFUL,
        merging=0.3,
        grading=0.4,
    ),
)


def _check_count(solid: Solid, by_face: Array, total: float, exact: bool = False) -> None:
    """Refuse a `total` of patches past the limit, and name the faces that have the largest shares."""
    if total > limits.PATCHES:
        worst = sorted({solid.id_of(face) for face in np.flatnonzero(by_face >= by_face.max() / 2).tolist()})
        count = f"{total:.0f}" if exact else f"about {total:.0f}"
        raise InputError(
            f"an unstructured layout would take {count} patches, over the limit of {limits.PATCHES}, "
            f"most of them at {face_list(worst)}; split the part, remove its small features, "
            "or raise --tolerance above their size"
        )


def check_narrow_faces(features: Features) -> None:
    """Refuse, before any meshing, a part whose narrow faces alone would take too many patches."""
    areas = np.array([face.area for face in features.solid.faces])
    wanted = (
        _PATCHES_A_WIDTH * areas / np.where(features.widths > features.length, features.widths, np.inf) ** 2
    )
    _check_count(features.solid, wanted, wanted.sum())


def _skin(geometry: Geometry, fineness: Fineness | None) -> Skin:
    solid = geometry.solid
    triangles, faces = solid.welded
    if not fineness:
        # Before they are welded, the triangles are open along every edge, and so along each sharp seam.
        edges, points = solid.surface.edges, solid.surface.points
        ends = points[np.c_[edges.starts, edges.ends][edges.open]]
        segments = search_tree(triangles.points).query(ends)[1]
        return Skin(geometry.scaled(triangles.points), triangles.faces, faces, segments)
    arguments = solid.native, geometry.face_count, fineness
    skin = call_netgen(netgen_mesh.mesh_faces, arguments, len(faces), "meshing the faces")
    # In the end there is about one patch for each of Netgen's triangles.
    _check_count(solid, np.bincount(skin.faces, minlength=1), len(skin.faces))
    return skin._replace(points=geometry.scaled(skin.points / solid.scale))


def coarse_hexahedra(geometry: Geometry, way: Way, options: Options) -> Hexahedra | None:
    """None if bold coarsening left folds, so that only a careful way is worth trying. Raises MeshingError."""
    tolerance = max(options.tolerance, LEAST_TOLERANCE)
    prices = Prices(way.straying * tolerance, tiny=way.merging * tolerance, aim=0.0, bend=way.bend)
    skin = tidied(geometry, curved_skin(geometry, _skin(geometry, way.fineness)), prices, way.passes)
    beside = geometry.solid.materials_beside[skin.faces]
    fine = filled(geometry, skin, *tetrahedra_of_bodies(skin.points, skin.triangles, beside, way.grading)[:2])
    mesh, folded = coarsened(geometry, fine, prices, way.phases)
    tell("detail", f"coarsened {fine.count} tetrahedra to {mesh.count}")
    if way.phases is BOLD and folded > _FEW_FOLDS:
        return None
    hexahedra = Hexahedra(mesh, mesh.materials(geometry.solid))
    _check_count(
        geometry.solid,
        np.bincount(hexahedra.topology.boundary_ids.ravel())[1:],
        len(hexahedra.vertices),
        exact=True,
    )
    return hexahedra
