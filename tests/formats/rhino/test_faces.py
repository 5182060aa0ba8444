"""Trimmed curved faces. rhino3dm cannot make one, so these are the records that it would give."""

import itertools

import numpy as np
import pytest

from tests.support.measures import random_params, scipy_jacobians
from tests.support.shapes import curved_volume
from tests.support.skins import sphere
from volparam.errors import InputError
from volparam.formats.rhino.faces import face_of
from volparam.formats.rhino.records import Nurbs, RhinoFace, Trim
from volparam.spline.arrays import mesh
from volparam.spline.construct import interpolated
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

SURFACE = curved_volume(rational=True).side(0, 1)


def nurbs(spline):
    return Nurbs(list(spline.degrees), [basis.knots[1:-1] for basis in spline.bases], spline.homogeneous)


def trace(*params):
    basis = KnotVector.uniform(1, len(params))
    return nurbs(Spline.polynomial([basis], np.pad(np.array(params, dtype=float), ((0, 0), (0, 1)))))


def border(surface, ranges=((0, 1), (0, 1))):
    """The trims round the part of a surface within these ranges."""
    (left, right, bottom, top), ((u0, u1), (v0, v1)) = map(nurbs, surface.cut(ranges).sides()), ranges
    traces = map(
        trace, *[np.roll([(u0, v0), (u1, v0), (u1, v1), (u0, v1)], shift, axis=0) for shift in (0, -1)]
    )
    return list(map(Trim, (bottom, right, top, left), (False, False, True, True), traces))


def along(surface, *params):
    """A trim that runs straight between two parameters."""
    basis = KnotVector.uniform(3, 40)
    way = np.add(params[0], np.outer(basis.greville, np.subtract(params[1], params[0])))
    return Trim(nurbs(interpolated(basis, surface.at(way)[0])), False, trace(*params))


def read(surface, *loops):
    return face_of("face 1", RhinoFace(nurbs(surface), list(loops)), np.eye(4), 1e-4, [])


def test_a_trim_along_iso_lines_is_cut_exactly():
    ranges, params = [(0.1, 0.8), (0.35, 1.0)], random_params(20)[:, :2]
    found = read(SURFACE, border(SURFACE, ranges)).surface
    np.testing.assert_allclose(found.at(params)[0], SURFACE.cut(ranges).at(params)[0], atol=1e-7)


def wedge(volume):
    """The faces of the half of a volume on which u + v < 1."""
    left, _, front, _, bottom, top = volume.sides()
    triangles = [
        read(side, [along(side, *ends) for ends in itertools.pairwise([(0, 0), (1, 0), (0, 1), (0, 0)])])
        for side in (bottom, top)
    ]
    basis = KnotVector.uniform(3, 24)
    across, up = mesh([basis.greville] * 2).reshape(-1, 2).T
    points = volume.at(np.c_[1 - across, across, up])[0].reshape(24, 24, 3)
    cut = Spline.polynomial([basis] * 2, points).through(points)
    return [read(left), read(front), *triangles, read(cut)]


def test_freely_trimmed_faces_bound_their_solid(cad):
    from volparam.cad.building import parts_of
    from volparam.formats.solid_choice import EVERY_BODY

    volume = curved_volume(rational=True)
    # Gauss points on the triangle, by collapsing a square.
    shares, weights = np.polynomial.legendre.leggauss(24)
    u, v, w = mesh([(shares + 1) / 2] * 3).reshape(-1, 3).T
    jacobians = np.linalg.det(scipy_jacobians(volume, np.c_[u, v * (1 - u), w])) * (1 - u)
    expected = jacobians @ np.einsum("i,j,k->ijk", *[weights / 2] * 3).ravel()
    (part,) = parts_of(wedge(volume), EVERY_BODY, 1e-4).solids
    assert part.solid.volume == pytest.approx(abs(expected), rel=1e-4)


def test_a_hole_stays_a_hole():
    hole = border(SURFACE, [(0.4, 0.6)] * 2)
    face = read(SURFACE, border(SURFACE), hole)
    assert [len(loop) for loop in face.trims] == [len(loop) for loop in face.loops] == [4, 4]


def test_a_trim_that_leaves_its_edge_is_refused():
    loop = border(SURFACE, [(0.1, 0.8), (0.35, 1.0)])
    loop[0] = loop[0]._replace(trace=trace((0.1, 0.35), (0.5, 0.1), (0.8, 0.35)))
    with pytest.raises(InputError, match="damaged trim"):
        read(SURFACE, loop)


def test_two_meridians_never_give_the_other_part_of_a_sphere():
    (ball,) = sphere()
    narrow, middle = [(0, 1), (0, 0.2)], np.array([[0.5, 0.5]])
    found = read(ball, border(ball, narrow)[::2]).surface
    np.testing.assert_allclose(found.at(middle)[0], ball.cut(narrow).at(middle)[0], atol=1e-6)
    assert read(ball, border(ball, [(0, 1), (0.2, 1)])[::2]).trims
