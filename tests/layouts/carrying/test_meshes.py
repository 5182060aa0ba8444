import numpy as np
import pytest

import volparam
from tests.support.bodies import blob
from tests.support.carrying import assert_same_layout, largest_move
from tests.support.files import report_in
from tests.support.meshes import exact_obj, true_distance


@pytest.mark.usefixtures("rough_fit")
def test_a_scan_is_followed_on_the_same_knots(cli, tmp_path, retune):
    retune("layouts.carrying.scans.REGISTRATION", probes=2000, mesh_points=5000)
    mesh, start = blob(np.array([10, 7, 6]), steps=16), tmp_path / "a/volume.json"
    x = mesh.points[:, :1]
    cli("run", exact_obj(tmp_path / "a.obj", mesh.points, mesh.faces), "-o", start.parent)
    first = volparam.load(start)

    def carried(points, faces=mesh.faces):
        return volparam.parameterize(exact_obj(tmp_path / "b.obj", points, faces), initial=first)

    assert largest_move(first, carried(mesh.points, mesh.faces[::-1])) == 0
    assert largest_move(first, carried(mesh.points * [1.001, 1, 1])) == pytest.approx(0.011, rel=0.2)
    bent = exact_obj(tmp_path / "c.obj", mesh.points + [0, 0.015, 0] * x**2, mesh.faces)
    cli("run", bent, "-o", tmp_path / "c", "--initial", start)
    assert_same_layout(start.parent, tmp_path / "c")
    assert true_distance(tmp_path / "c/volume.json", bent) < 0.01
    spiked = mesh.points * (1 + 1.5 * (np.arange(len(x)) % 40 == 20))[:, None]
    retune("layouts.carrying.scans.REGISTRATION", stiffnesses=(1e-4,), rounds=1)
    with pytest.raises(volparam.NotProvedError, match="too large"):
        carried(spiked)


@pytest.mark.usefixtures("cad_in_process")
def test_a_machined_mesh_keeps_the_ids_of_its_faces(cli, cad, tmp_path):
    for name, radius, flags in (("a", 6, []), ("b", 6.5, ["--initial", tmp_path / "a/volume.json"])):
        shape = cad.cut(cad.box((0, 0, 0), (40, 30, 5)), cad.cylinder((15, 14, -1), radius, (0, 0, 9)))
        cad.write_stl(shape, tmp_path / f"{name}.stl", 0.02)
        cli("run", tmp_path / f"{name}.stl", "-o", tmp_path / name, *flags)
    assert_same_layout(tmp_path / "a", tmp_path / "b")
    old, new = (report_in(tmp_path / name)["boundary_groups"] for name in "ab")
    (bore,) = [k for k, group in enumerate(old) if group["area"] == pytest.approx(60 * np.pi, rel=1e-3)]
    assert new[bore]["area"] == pytest.approx(65 * np.pi, rel=1e-3)
