"""From Open CASCADE's triangles to hexahedra, step by step, on solids whose measures are known."""

import itertools
from collections import Counter

import numpy as np
import pytest

from tests.support.environment import need_mesher
from tests.support.solids import horn
from volparam import Options
from volparam.errors import MeshingError
from volparam.fitting.curved import fit
from volparam.fitting.curved.angles import lowest_angles
from volparam.fitting.curved.fit import fitted
from volparam.fitting.curved.opening import with_angles_raised
from volparam.geometry.cell_kernels import INSIDE
from volparam.layouts.tetrahedra import netgen_mesh
from volparam.layouts.tetrahedra.curved_mesh import curved_skin, filled
from volparam.layouts.tetrahedra.hexahedra import Hexahedra
from volparam.layouts.tetrahedra.kernels.costs import Prices
from volparam.layouts.tetrahedra.mesher import tetrahedra_in
from volparam.layouts.tetrahedra.of_solid import WAYS, coarse_hexahedra
from volparam.layouts.tetrahedra.remeshing import BOLD, coarsened, tidied
from volparam.spline.measure import enclosed_volume

PRICES = Prices(tolerance=1e-4, tiny=1e-4, aim=0.0, bend=0.14)


def own_skin(geometry):
    triangles, faces = geometry.solid.welded
    return netgen_mesh.Skin(geometry.scaled(triangles.points), triangles.faces, faces, np.zeros((0, 2), int))


@pytest.fixture(scope="module")
def tube(cad, geometry_of):
    """Its geometry, and its fine and coarse meshes."""
    need_mesher()
    geometry = geometry_of(cad.revolution(cad.polygon([(2, 0), (3, 0), (3, 5), (2, 5)])))
    skin = tidied(geometry, curved_skin(geometry, own_skin(geometry)), PRICES, passes=5)
    fine = filled(geometry, skin, *tetrahedra_in(skin.points, skin.triangles, 0.6))
    return geometry, fine, coarsened(geometry, fine, PRICES, BOLD)[0]


@pytest.mark.slow
def test_coarsening_keeps_a_manifold_with_the_solids_handle(tube):
    _, fine, coarse = tube
    assert coarse.count < fine.count
    tetrahedra = np.sort(coarse.cells[coarse.labels == INSIDE]).tolist()
    vertices, edges, triangles = (
        Counter(part for cell in tetrahedra for part in itertools.combinations(cell, size))
        for size in (1, 2, 3)
    )
    assert len(vertices) - len(edges) + len(triangles) - len(tetrahedra) == 0
    assert max(triangles.values()) == 2
    hull = sorted(list(triangle) for triangle, users in triangles.items() if users == 1)
    assert hull == sorted(np.sort(coarse.triangles).tolist())


@pytest.mark.slow
def test_a_tighter_tolerance_takes_more_control_points_and_no_more_patches(tube):
    geometry, _, coarse = tube
    sizes = []
    for tolerance in (1e-3, 1e-5):
        model = fitted(geometry, Hexahedra(coarse), tolerance, 10**6)
        volume = sum(map(enclosed_volume, model.patches)) * geometry.solid.diagonal**3
        assert model.space.count == 4 * coarse.count
        assert volume == pytest.approx(25 * np.pi, rel=10 * tolerance)
        sizes.append(model.space.size)
    assert sizes[0] < sizes[1]


def test_opening_raises_a_cusp_from_zero_and_keeps_to_the_faces(cad, geometry_of):
    need_mesher()
    geometry = geometry_of(horn(cad))
    hexahedra = coarse_hexahedra(geometry, WAYS[0], Options())
    model = fitted(geometry, hexahedra, 1e-4, 10**6)
    opened = with_angles_raised(geometry, hexahedra.on_edges, hexahedra.pinned(model.space), model, 1e-4)
    patches = np.arange(model.space.count)
    assert lowest_angles(model, patches).min() <= 0 and lowest_angles(opened, patches).min() > 0.001
    grid = [np.linspace(0, 1, 9)] * 2
    x, y, z = geometry.in_space(np.concatenate([side.grid(grid) for side in opened.outer_faces.values()])).T
    off_the_faces = np.abs([x, y, z, z - 3, np.hypot(x - 4, y - 4) - 4]).min(axis=0)
    assert off_the_faces.max() <= 1e-4 * geometry.solid.diagonal


def test_triangles_with_a_hole_are_refused(cad, geometry_of):
    skin = own_skin(geometry := geometry_of(cad.box((0, 0, 0), (1, 2, 3))))
    with pytest.raises(MeshingError, match="do not close"):
        curved_skin(geometry, skin._replace(triangles=skin.triangles[1:], faces=skin.faces[1:]))


def test_tetrahedra_that_leave_a_void_are_refused(cad, geometry_of, monkeypatch):
    geometry = geometry_of(cad.box((0, 0, 0), (1, 2, 3)))
    skin = curved_skin(geometry, own_skin(geometry))
    points = np.r_[skin.points, np.zeros((1, 3))]
    fan = np.c_[np.full(len(skin.triangles), len(skin.points)), skin.triangles]
    model = fitted(geometry, Hexahedra(filled(geometry, skin, points, fan)), 1e-4, 10**6)
    assert sum(map(enclosed_volume, model.patches)) == pytest.approx(6 / 14**1.5)
    assert np.count_nonzero(model.topology.boundary_ids) == 3 * len(fan)
    monkeypatch.setattr("volparam.layouts.tetrahedra.mesher.call_netgen", lambda *_: (points, fan[1:]))
    with pytest.raises(MeshingError, match="do not fill"):
        tetrahedra_in(skin.points, skin.triangles, 0.6)


def test_a_fine_net_does_not_fold_where_its_side_moves_far(cad, geometry_of, monkeypatch):
    """The mesh has bends that reach out of a box by more than the first layer of a net with eight cells."""
    geometry = geometry_of(cad.box((0, 0, 0), (2, 2, 2)))
    skin = curved_skin(geometry, own_skin(geometry))
    fan = np.c_[np.full(len(skin.triangles), len(skin.points)), skin.triangles]
    mesh = filled(geometry, skin, np.r_[skin.points, np.zeros((1, 3))], fan)
    corners = mesh.points[mesh.cells]
    is_diagonal = np.isclose(np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1), (2 / 3) ** 0.5)
    mesh.bends[:] = 0.1 * is_diagonal[..., None] * (corners[:, :, None] + corners[:, None]) / 2
    monkeypatch.setattr(fit, "_BASES", fit._BASES[-1:])
    model = fitted(geometry, Hexahedra(mesh), 1e-4, 10**6)
    assert lowest_angles(model, np.arange(model.space.count)).min() > 0.1
