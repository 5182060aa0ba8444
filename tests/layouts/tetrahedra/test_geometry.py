import numpy as np

from tests.layouts.tetrahedra.conftest import geometry_for
from tests.support.environment import ROOT, outside_program
from tests.support.files import read_faces
from tests.support.solids import horn


def test_points_are_projected_onto_a_cylinder_on_both_sides_of_its_seam(cad, geometry_of):
    geometry = geometry_of(cad.cylinder((0, 0, 0), 3, (0, 0, 7)))
    (wall,) = (k for k, face in enumerate(geometry.solid.faces) if face.kind == "cylinder")
    rng = np.random.default_rng(0)
    angles = np.r_[rng.uniform(0, 2 * np.pi, 50), -1e-3, 1e-3]
    outward = np.c_[np.cos(angles), np.sin(angles), np.zeros(52)]
    feet = 3 * outward + np.outer(rng.uniform(0, 7, 52), [0, 0, 1])
    points = feet + rng.uniform(-0.5, 0.5, (52, 1)) * outward
    found, normals = geometry.project([wall] * 52, geometry.scaled(points))
    np.testing.assert_allclose(geometry.in_space(found), feet, atol=1e-6)
    np.testing.assert_allclose(normals, outward, atol=1e-6)


def test_points_of_a_face_that_passes_close_by_itself_are_their_own_feet():
    surfaces = read_faces(ROOT / "sample_inputs/synthetic/duck.json")
    geometry = geometry_for(outside_program("volparam.cad.building").solid_of(surfaces))
    for number, face in enumerate(geometry.solid.faces):
        points = geometry.scaled(face.surface.grid([np.linspace(0, 1, 125)] * 2).reshape(-1, 3))
        np.testing.assert_allclose(geometry.project([number] * len(points), points)[0], points, atol=1e-5)


def test_points_beside_a_slit_are_their_own_feet(cad, geometry_of):
    geometry = geometry_of(cad.revolution(cad.polygon([(4, 0), (5, 0), (5, 1), (4, 1)]), 2 * np.pi - 1e-3))
    for number, face in enumerate(geometry.solid.faces):
        points = geometry.scaled(
            face.surface.grid([np.array([1e-4, 3e-3, 0.997, 0.9999])] * 2).reshape(-1, 3)
        )
        np.testing.assert_allclose(geometry.project([number] * len(points), points)[0], points, atol=1e-7)


def test_cusps_are_where_a_round_runs_out(cad, geometry_of):
    geometry = geometry_of(horn(cad))
    tips = [(0, 4, 0), (0, 4, 3), (4, 0, 0), (4, 0, 3)]
    np.testing.assert_allclose(
        sorted(geometry.solid.vertices[geometry.cusp_vertices].round(9).tolist()), tips
    )
    middles = [
        edge.samples.mean(axis=0) for edge, knife in zip(geometry.solid.edges, geometry.knife_edges) if knife
    ]
    np.testing.assert_allclose(sorted(np.round(middles, 9).tolist()), [(0, 4, 1.5), (4, 0, 1.5)])


def test_a_box_has_no_cusp_and_no_gap(cad, geometry_of):
    geometry = geometry_of(cad.box((0, 0, 0), (1, 2, 3)))
    assert not len(geometry.cusp_vertices) and not geometry.knife_edges.any()
