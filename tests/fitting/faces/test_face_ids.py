import numpy as np
import pytest

from tests.support.environment import cases
from tests.support.files import report_in
from tests.support.solids import TURN, assert_follows_its_faces

pytestmark = pytest.mark.usefixtures("cad_in_process")


def _lens(cad, width, z):
    return cad.wire(
        cad.edge((-width, 0, z), (0, -3, z), (width, 0, z)),
        cad.edge((width, 0, z), (1, 4, z), (-width, 0, z)),
    )


def _frustum(cad):
    corners = np.array([(-6, -4), (6, -4), (6, 4), (-6, 4)])
    return cad.loft(cad.polygon(np.c_[corners, [0] * 4]), cad.polygon(np.c_[0.6 * corners + 1, [9] * 4]))


def _cone(cad):
    return cad.revolution(cad.polygon([(0, 0, 0), (6, 0, 0), (4, 0, 9), (0, 0, 9)]), axis=cad.UP)


def _shaft(cad):
    profile = [(0, 0, 0), (5, 0, 0), (5, 0, 3), (3, 0, 5), (3, 0, 9), (0, 0, 9)]
    return cad.revolution(cad.polygon(profile), axis=cad.UP)


# Each has a function that draws it, the edges that are scribed on it, and the most patches that it may take.
SPLIT = {
    "a strip on a wall": (
        lambda cad: cad.cylinder((0, 0, 0), 5, (0, 0, 9)),
        lambda cad: [cad.edge((4, 3, 0), (4, 3, 9))],
        15,
    ),
    "a strip on a shaft": (_shaft, lambda cad: [cad.edge((4, 3, 0), (4, 3, 3))], 30),
    "both caps of a lens": (
        lambda cad: cad.loft(_lens(cad, 9, 0), _lens(cad, 6, 12)),
        lambda cad: [cad.edge((-9, 0, 0), (9, 0, 0)), cad.edge((-6, 0, 12), (6, 0, 12))],
        16,
    ),
    "one cap of a frustum": (_frustum, lambda cad: [cad.edge((2, -1.4, 9), (0, 3.4, 9))], 2),
    "two caps crosswise": (
        _frustum,
        lambda cad: [cad.edge((2, -1.4, 9), (0, 3.4, 9)), cad.edge((-6, 1, 0), (6, -1, 0))],
        4,
    ),
    "a pad on each cap": (
        _cone,
        lambda cad: [cad.circle((1, 0, 0), 2.5), cad.circle((0.5, 0.2, 9), 1.5, (0, 0, -1))],
        12,
    ),
    "a chord of a cone's cap": (_cone, lambda cad: [cad.edge((-3.6, 4.8, 0), (-3.6, -4.8, 0))], 24),
}


@pytest.mark.parametrize("name", cases(SPLIT, quick=["a strip on a wall", "two caps crosswise"]))
def test_blocks_follow_faces_that_meet_smoothly(cli, cad, occ, step_file, tmp_path, name):
    draw, scribe, most = SPLIT[name]
    whole = draw(cad)
    path = step_file(cad.placed(occ.scribed(whole, scribe(cad)), TURN, (30, -20, 45)))
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert len(report["solid"]["faces"]) > len(list(occ.faces(whole)))
    assert report["verdict"] == "proved" and report["patch_count"] <= most and not report["warnings"]
    assert_follows_its_faces(occ, tmp_path, path)


def test_faces_that_sides_lie_across_share_a_new_group(cli, cad, occ, step_file, tmp_path):
    lines = [cad.edge((x, y, 0), (x, y, 9)) for x, y in ((4, 3), (3, 4), (0, 5), (-4, 3), (0, -5))]
    path = step_file(occ.scribed(cad.cylinder((0, 0, 0), 5, (0, 0, 9)), lines))
    for resumed in (False, True):
        (tmp_path / "report.json").unlink(missing_ok=True)
        cli("run", path, "-o", tmp_path, "--layout", "single")
        report = report_in(tmp_path)
        assert [group["id"] for group in report["boundary_groups"]] == [7, 8, 9]
        assert (
            "faces 1, 2, 3, 4, 5, 6, as sides" in report["warnings"][0] and "group 9" in report["warnings"][0]
        )
        assert bool(report["resumed"]) == resumed
