"""A face that closes in a thin, sharp seam, as an airfoil does."""

import numpy as np
import pytest

from tests.support.parts import solid_of
from volparam.fitting.curved.geometry import Geometry
from volparam.layouts.tetrahedra import of_solid
from volparam.layouts.tetrahedra.curved_mesh import curved_skin


@pytest.fixture(scope="module")
def airfoil(cad):
    turn = np.linspace(0, 2 * np.pi, 21)
    outline = np.c_[50 * np.cos(turn), 6 * np.sin(turn) * np.sin(turn / 2)]
    sections = (
        cad.wire(cad.edge(*np.c_[scale * outline, np.full(21, z)])) for scale, z in ((1, 0), (0.7, 80))
    )
    solid = solid_of(cad.loft(*sections))
    return Geometry(solid, np.ones(len(solid.faces) + len(solid.edges)))


def test_its_points_are_projected_onto_their_own_side(airfoil):
    ((index, wall),) = (entry for entry in enumerate(airfoil.solid.faces) if entry[1].normal is None)
    points = wall.surface.at(np.random.default_rng(0).uniform(size=(3000, 2)))[0]
    assert np.abs(wall.heights(points)[0]).max() < 1e-4
    feet = airfoil.project(np.full(len(points), index), airfoil.scaled(points))[0]
    assert np.abs(airfoil.in_space(feet) - points).max() < 1e-4


def test_the_solids_own_triangles_follow_the_seam(airfoil):
    (seam,) = np.flatnonzero(airfoil.solid.beside[:, 0] == airfoil.solid.beside[:, 1])
    assert airfoil.face_count + seam in curved_skin(airfoil, of_solid._skin(airfoil, None)).labels
