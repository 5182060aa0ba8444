"""Each method alone: its blocks fill a solid of its kind, and it declines any other with a reason."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.parts import part_in, solid_of
from tests.support.solids import PORTED_BALL, SOLIDS, as_drawn
from volparam.layouts.blocks.ball import ball
from volparam.layouts.blocks.interpolation import model_of
from volparam.layouts.blocks.six_sided import six_sided
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.cut_up import cutting
from volparam.layouts.cut_up.cutting import CutUp
from volparam.layouts.sweeps.layered import layered
from volparam.layouts.sweeps.revolved import revolved
from volparam.layouts.sweeps.swept import swept
from volparam.layouts.sweeps.walls import sweeps
from volparam.shapes.solid.virtual_topology import VirtualTopologies
from volparam.spline.measure import enclosed_volume

pytestmark = pytest.mark.usefixtures("cad_in_process")


def layouts_of(method, solid):
    return method(VirtualTopologies.of(solid).seams, 1e-4 * solid.diagonal)


@pytest.mark.parametrize(
    ("method", "name", "blocks"),
    [
        (layered, "tube", 4),
        (revolved, "tube", 4),
        (swept, "box cut askew", 1),
        (swept, "angle", 2),
        (CutUp(), "tetrahedron", 4),
    ],
)
def test_the_blocks_have_the_solids_volume_and_every_face(solid_named, method, name, blocks):
    solid = solid_named(name)
    model = model_of(next(iter(layouts_of(method, solid))), solid)
    volumes = [enclosed_volume(patch) for patch in model.patches]
    assert len(volumes) == blocks and min(volumes) > 0
    assert sum(volumes) == pytest.approx(SOLIDS[name][1], rel=1e-7)
    assert set(model.topology.boundary_ids[model.topology.outer]) == {face.number for face in solid.faces}


@pytest.mark.parametrize("way_round", [1, -1])
def test_a_ring_is_revolved_whichever_way_its_profile_runs(cad, way_round):
    ring = cad.revolution(cad.polygon([(4, 1), (7, 0), (8, 3), (5, 5)][::way_round]))
    (wireframe,) = layouts_of(revolved, solid_of(ring))
    assert len(wireframe.corners) == 4
    assert sorted(wireframe.side_faces.values()) == sorted([0, 1, 2, 3] * 4)


def test_a_ball_is_a_cubed_sphere(solid_named):
    (wireframe,) = layouts_of(ball, solid_named("sphere"))
    assert (len(wireframe.corners), len(wireframe.curves)) == (7, 12)
    for curve in wireframe.curves.values():
        points = as_drawn(curve.grid([np.linspace(0, 1, 9)]))
        np.testing.assert_allclose(np.linalg.norm(points, axis=1), 3, atol=1e-3)
        assert np.linalg.norm(points[-1] - points[0]) == pytest.approx(6 / np.sqrt(3), rel=0.01)


@pytest.mark.parametrize(
    ("method", "name", "reason"),
    [
        (ball, "cylinder", "has an edge"),
        (ball, "torus", "not star-shaped"),
        (layered, "tetrahedron", "no axis"),
        (layered, "sphere", "no axis"),
        (swept, "tetrahedron", "no two caps"),
        (swept, "torus", "no two caps"),
        (revolved, "angle", "no common axis"),
        (revolved, "loft", "no common axis"),
    ],
)
def test_a_solid_of_another_kind_is_declined(solid_named, method, name, reason):
    found = layouts_of(method, solid_named(name))
    assert isinstance(found, Declined) and reason in found.reason


def test_only_six_faces_are_one_patch_as_they_are(solid_named):
    assert "has not six faces" in six_sided(solid_named("angle"), 1e-3).reason


@pytest.mark.parametrize(
    ("name", "ways", "sleeves"), [("box cut askew", 6, 1), ("angle", 2, 1), ("tube", 2, 2)]
)
def test_a_solid_is_swept_from_each_of_its_caps(solid_named, name, ways, sleeves):
    found = sweeps(VirtualTopologies.of(solid_named(name)).seams)
    assert [len(sweep.sleeves) for sweep in found] == [sleeves] * ways


def test_the_wall_of_a_cylinder_is_spanned_by_its_circles_and_rulings(solid_named):
    (tier,) = sweeps(VirtualTopologies.of(solid_named("cylinder")).seams)[0].sleeves[0].tiers
    x, y, z = np.moveaxis(as_drawn(tier.grid(np.linspace(0, 1, 9), np.linspace(0, 1, 8))), -1, 0)
    np.testing.assert_allclose(np.hypot(x, y), 3, atol=1e-6)
    np.testing.assert_allclose(np.abs(np.diff(z, axis=1)), 1, atol=1e-5)
    np.testing.assert_allclose(np.abs(np.diff(x + 1j * y, axis=0)), 6 * np.sin(np.pi / 8), atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "counts", "work", "hopeless"),
    [
        ([200, 199], [30, 30], 2000, False),  # too early to tell
        ([200, 180], [30, 30], 6000, True),  # too slow
        ([15, 12, 9, 7], [23, 26, 20, 15], 6000, False),
        ([10, 3, 2.95], [20, 9, 9], 6000, True),  # stalled
        ([10, 3, 2.95], [20, 9, 9], 3000, False),  # after much progress for little work
        ([10, 7, 6.95], [20, 9, 9], 3000, True),
        ([30, 25], [50, 70], 900, True),  # cuts make more flaws than they mend
    ],
)
def test_the_search_for_planes_gives_up_by_its_work_and_progress(weights, counts, work, hopeless):
    history = [[SimpleNamespace(weight=weight / count)] * count for weight, count in zip(weights, counts)]
    assert cutting._hopeless(history, work, has_fallback=False) == hopeless


def test_the_clock_does_not_end_the_search_for_planes(cad, monkeypatch):
    years = itertools.count(0, 1e8)
    monkeypatch.setattr(cutting, "time", SimpleNamespace(time=lambda: next(years)))
    method = CutUp()
    corner = cad.cut(cad.box((0, 0, 0), (2, 3, 4)), cad.box((1, 1, 1), (5, 5, 5)))
    (wireframe,) = layouts_of(method, solid_of(corner))
    assert len(wireframe.corners) >= 7 and method.work > 0


def test_no_quads_are_sought_for_a_cap_with_holes_on_its_far_side(cad, monkeypatch):
    monkeypatch.setattr("volparam.layouts.sweeps.swept.few_quads", None)
    solid = part_in(PORTED_BALL.read_text()).solid
    assert list(layouts_of(swept, solid)) == []
