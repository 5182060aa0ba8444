"""Parts that are layered but for chamfers, rounds, countersinks and cross holes."""

import numpy as np
import pytest

from tests.support.environment import cases
from tests.support.files import report_in
from tests.support.solids import SHIFT, TURN, assert_follows_its_faces
from volparam.layouts import solid_blocks
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.sweeps.contoured import contoured
from volparam.shapes.solid.virtual_topology import VirtualTopologies

pytestmark = pytest.mark.usefixtures("cad_in_process")


def plate(cad):
    return cad.box((-30, -20, 0), (30, 20, 10))


def countersunk(cad, _):
    hole = cad.cylinder((8, 3, -1), 4, (0, 0, 20)), cad.cone((8, 3, 7), (4, 7), (0, 0, 3))
    return cad.cut(plate(cad), *hole)


def chamfered(cad, occ):
    return cad.cut(
        occ.with_broken_edges(plate(cad), 2, 10, chamfer=True), cad.cylinder((0, 0, -1), 7, (0, 0, 20))
    )


def rounded_boss(cad, occ):
    return cad.fused(plate(cad), occ.with_broken_edges(cad.cylinder((0, 0, 10), 9, (0, 0, 15)), 2, 25))


def cross_drilled(cad, _):
    holes = cad.cylinder((-12, 0, -1), 6, (0, 0, 20)), cad.cylinder((14, -25, 5), 2, (0, 50, 0))
    return cad.cut(plate(cad), *holes)


# Each has its volume, by Pappus where it is round, and the most patches that it may take.
PARTS = {
    countersunk: (24000 - 112 * np.pi - 93 * np.pi, 12),
    chamfered: (24000 - 490 * np.pi - (400 - 32 / 3), 40),
    rounded_boss: (24000 + 1215 * np.pi - 2 * np.pi * (32 - 7 * np.pi - 8 / 3), 60),
    cross_drilled: (24000 - 360 * np.pi - 160 * np.pi, 100),
}


@pytest.mark.parametrize("draw", cases(PARTS, quick=[countersunk]))
def test_the_blocks_are_proved_in_any_position(cli, cad, occ, step_file, tmp_path, monkeypatch, draw):
    monkeypatch.setattr(solid_blocks, "SWEEPS", (contoured,))
    path, (volume, most) = step_file(cad.placed(draw(cad, occ), TURN, SHIFT)), PARTS[draw]
    cli("run", path, "-o", tmp_path, "--layout", "blocks")
    report = report_in(tmp_path)
    assert (report["verdict"], report["fit"]["layout"]) == ("proved", "contoured")
    assert report["patch_count"] <= most and report["quality"]["scaled_jacobian_min"] >= 0.05
    assert report["volume"] == pytest.approx(volume, rel=1e-4)
    assert_follows_its_faces(occ, tmp_path, path)


@pytest.mark.parametrize("name", ["sphere", "tetrahedron"])
def test_a_solid_without_walls_is_declined(solid_named, name):
    solid = solid_named(name)
    assert isinstance(contoured(VirtualTopologies.of(solid).seams, 1e-4 * solid.diagonal), Declined)
