import numpy as np
import pytest

import volparam
from tests.support.bodies import dome, volumes_in, write_bodies
from tests.support.carrying import assert_same_layout, largest_move
from tests.support.environment import need_mesher
from tests.support.files import report_in
from volparam.geometry.triangles import Triangles

pytestmark = pytest.mark.usefixtures("cad_in_process")


def test_bodies_in_another_order_keep_their_materials_and_borders(cli, cad, step_file, tmp_path):
    def bodies(depth, lift=0):
        insert = cad.box((10, 5, 8 - depth), (22, 14, 8))
        return [cad.cut(cad.box((0, 0, 0), (40, 20, 8)), insert), insert, cad.box((50, 0, lift), (55, 6, 7))]

    cli("run", step_file(*bodies(4)), "-o", tmp_path / "a")
    start = "-o", tmp_path / "b", "--initial", tmp_path / "a/volume.json"
    cli("run", step_file(*bodies(4.4, 0.5)[::-1]), *start)
    assert_same_layout(tmp_path / "a", tmp_path / "b")
    report = report_in(tmp_path / "b")
    assert list(volumes_in(report).values()) == pytest.approx([6400 - 108 * 4.4, 108 * 4.4, 30 * 6.5])
    assert report["assembly"]["pieces"] == [[3], [2, 1]]
    areas = {group["id"]: group["area"] for group in report["boundary_groups"]}
    assert {face["id"]: face["area"] for face in report["assembly"]["faces"]} == pytest.approx(areas)
    assert "it had 3 bodies, and now has 2" in cli("run", step_file(*bodies(4)[:2]), *start, expect=1).stderr


@pytest.mark.corpus
def test_bonded_scans_are_carried(tmp_path):
    need_mesher()

    def scans(stretch):
        domes = {name: dome(np.array([10, 8, 6]), way) for name, way in (("upper", 1), ("lower", -1))}
        moved = {
            name: Triangles(mesh.points + stretch * mesh.points[:, :1] ** 2 * [0, 0.1, 0], mesh.faces)
            for name, mesh in domes.items()
        }
        return write_bodies(tmp_path / "bodies.stl", **moved), {
            name: mesh.volume for name, mesh in moved.items()
        }

    first = volparam.parameterize(scans(0)[0])
    assert largest_move(first, volparam.parameterize(scans(0)[0], initial=first)) == 0
    path, volumes = scans(0.1)
    second = volparam.parameterize(path, initial=first)
    assert volumes_in(second.report) == pytest.approx(volumes, rel=0.02) and largest_move(first, second) > 0.5
