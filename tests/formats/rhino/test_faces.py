"""Trimmed curved faces. rhino3dm cannot make one, so these are the records that it would give."""

import numpy as np
import pytest

from tests.support.measures import random_params
from tests.support.shapes import curved_volume
from tests.support.skins import sphere
from volparam.errors import InputError
from volparam.formats.rhino.faces import face_of
from volparam.formats.rhino.records import Nurbs, RhinoFace, Trim
from volparam.spline.construct import interpolated
from volparam.spline.knots import KnotVector

SURFACE = curved_volume(rational=True).side(0, 1)


def nurbs(spline):
    return Nurbs(list(spline.degrees), [basis.knots[1:-1] for basis in spline.bases], spline.homogeneous)


def border(surface):
    left, right, bottom, top = map(nurbs, surface.sides())
    return [Trim(bottom, False), Trim(right, False), Trim(top, True), Trim(left, True)]


def read(surface, *loops):
    return face_of("face 1", RhinoFace(nurbs(surface), list(loops)), np.eye(4), 1e-4, [])


def test_a_trim_along_iso_lines_is_cut_exactly():
    part, params = SURFACE.cut([(0.1, 0.8), (0.35, 1.0)]), random_params(20)[:, :2]
    np.testing.assert_allclose(
        read(SURFACE, border(part)).surface.at(params)[0], part.at(params)[0], atol=1e-7
    )


def test_free_trims_and_holes_are_refused():
    left, _, bottom, _ = SURFACE.sides()
    basis = KnotVector.uniform(3, 40)
    diagonal = interpolated(basis, SURFACE.at(np.c_[1 - basis.greville, basis.greville])[0])
    triangle = [Trim(nurbs(bottom), False), Trim(nurbs(diagonal), False), Trim(nurbs(left), True)]
    for loops in ([triangle], [border(SURFACE), border(SURFACE.cut([(0.4, 0.6)] * 2))]):
        with pytest.raises(InputError, match="free trims.*STEP"):
            read(SURFACE, *loops)


def test_two_meridians_never_give_the_other_part_of_a_sphere():
    (ball,) = sphere()
    narrow, wide, middle = ball.cut([(0, 1), (0, 0.2)]), ball.cut([(0, 1), (0.2, 1)]), np.array([[0.5, 0.5]])
    found = read(ball, border(narrow)[::2]).surface
    np.testing.assert_allclose(found.at(middle)[0], narrow.at(middle)[0], atol=1e-6)
    with pytest.raises(InputError, match="STEP"):
        read(ball, border(wide)[::2])
