import re
import subprocess
import sys

import numpy as np
import pytest
from geomdl import exchange

from tests.support.environment import ROOT, SAMPLES, outside_program
from tests.support.exports import read_vtu
from tests.support.files import read_volume
from tests.support.measures import random_params, scipy_jacobians, scipy_points
from tests.support.shapes import curved_volume
from volparam.formats import geomdl_json
from volparam.patches.model import Model
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline

VOLUME = curved_volume(
    True,
    bases=[
        KnotVector.clamped(2, [0.3, 0.55]),
        KnotVector.clamped(3, [0.2, 0.45, 0.45]),
        KnotVector.clamped(4, [0.6]),
    ],
)
PARAMS = random_params(25)
EXPECTED = scipy_points(VOLUME, PARAMS)


@pytest.fixture
def export(cli, tmp_path):
    def write(suffix, *flags, volume=VOLUME):
        (tmp_path / "in.json").write_text(geomdl_json.write(Model.of(volume), {}))
        assert cli("export", tmp_path / "in.json", "-o", tmp_path / f"out{suffix}", *flags, "-q").output == ""
        return tmp_path / f"out{suffix}"

    return write


def assert_close(points, expected=EXPECTED):
    np.testing.assert_allclose(points, expected, rtol=0, atol=1e-13)


def cells_and_shares():
    """Each parameter's cell, and where in it."""
    cells = np.stack([basis.cell_of(x) for basis, x in zip(VOLUME.bases, PARAMS.T)], axis=1)
    return cells, np.stack(
        [(x - b.breaks[c]) / b.widths[c] for b, x, c in zip(VOLUME.bases, PARAMS.T, cells.T)], axis=1
    )


@pytest.mark.parametrize("suffix", [".json", ".xml", ".g2"])
@pytest.mark.parametrize("rational", [False, True])
def test_round_trip(export, suffix, rational):
    volume = curved_volume(rational)
    assert_close(
        scipy_points(read_volume(export(suffix, volume=volume)), PARAMS), scipy_points(volume, PARAMS)
    )


def test_geomdl(export):
    (volume,) = exchange.import_json(str(export(".json")))
    assert_close(volume.evaluate_list(PARAMS.tolist()))


def test_gismo(export):
    gismo = outside_program("pygismo")
    patches = gismo.core.gsMultiPatch()
    assert gismo.io.gsFileData(str(export(".xml"))).getAnyFirst(patches)
    assert_close(patches.patch(0).eval(PARAMS.T).T)


def test_splipy(export):
    with outside_program("splipy.io").G2(str(export(".g2"))) as file:
        (volume,) = file.read()
    assert_close([volume(*params) for params in PARAMS])


def test_geopdes_follows_its_specification(export):
    """geo_specs_v21.txt: one line an item, homogeneous coordinates, the first parameter fastest."""
    lines = [line for line in export(".txt").read_text().splitlines() if not line.startswith("#")]
    assert lines[0].split()[:3] == ["3", "3", "1"] and lines[1] == "PATCH 1" and all(lines)
    degrees, sizes, *rows = (np.array(line.split(), dtype=float) for line in lines[2:11])
    net = np.stack([row.reshape(sizes.astype(int), order="F") for row in rows[3:]], axis=-1)
    bases = [KnotVector(int(degree), knots) for degree, knots in zip(degrees, rows)]
    assert_close(scipy_points(Spline(bases, net[..., :3] / net[..., 3:], net[..., 3]), PARAMS))


def test_mfem(export):
    mfem = outside_program("mfem.ser")
    mesh, point, found = mfem.Mesh(str(export(".mesh")), 1, 1), mfem.IntegrationPoint(), []
    for cell, share in zip(*cells_and_shares()):
        point.Set3(*share)
        element = int(np.ravel_multi_index(cell, VOLUME.cells, order="F"))
        found.append(np.array(mesh.GetElementTransformation(element).Transform(point)))
    assert_close(found)
    assert mesh.CheckBdrElementOrientation(False) == 0 and mesh.bdr_attributes.ToList() == [1, 2, 3, 4, 5, 6]


def test_vtk_bezier_cells_are_exact(export):
    grid, found = read_vtu(export(".vtu")), []
    reference = outside_program("vtkmodules.vtkCommonCore").reference
    for index, share in zip(*cells_and_shares()):
        cell, point = grid.GetCell(int(np.ravel_multi_index(index, VOLUME.cells))), [0.0] * 3
        cell.EvaluateLocation(reference(0), share.tolist(), point, [0.0] * cell.GetNumberOfPoints())
        found.append(point)
    assert_close(found)
    assert grid.GetCellType(0) == 79 and grid.GetPointData().GetArray("kappa").GetRange()[0] >= 3


def test_vtk_plain_cells_carry_the_true_fields(export):
    grid, to_numpy = (
        read_vtu(export(".vtu", "--samples", 2)),
        outside_program("vtkmodules.util.numpy_support").vtk_to_numpy,
    )
    assert (grid.GetCellType(0), grid.GetNumberOfCells()) == (12, 8 * np.prod(VOLUME.cells))
    params = np.stack(
        np.meshgrid(*(basis.subdivisions(2) for basis in VOLUME.bases), indexing="ij"), axis=-1
    ).reshape(-1, 3)
    assert_close(to_numpy(grid.GetPoints().GetData()), scipy_points(VOLUME, params))
    jacobians, fields = scipy_jacobians(VOLUME, params), grid.GetPointData()
    np.testing.assert_allclose(
        to_numpy(fields.GetArray("kappa")), np.linalg.cond(jacobians, "fro"), rtol=1e-4
    )
    np.testing.assert_allclose(
        to_numpy(fields.GetArray("volume_distortion")),
        np.linalg.det(jacobians) / enclosed_volume(VOLUME),
        rtol=1e-4,
    )


def test_meshio_opens_plain_cells(export):
    grid = outside_program("meshio").read(export(".vtu", "--samples", 1))
    assert grid.cells_dict["hexahedron"].shape == (np.prod(VOLUME.cells), 8) and "kappa" in grid.point_data
    assert_close(grid.points, scipy_points(VOLUME, mesh([basis.breaks for basis in VOLUME.bases])))


def test_open_cascade(export):
    outside_program("OCP")
    from tests.support import open_cascade

    found = list(
        open_cascade.face_points(open_cascade.read(export(".igs", "--iso", "v=0.3,0.8")), PARAMS[:, :2])
    )
    slices = [(axis, end) for axis in range(3) for end in (0, 1)] + [(1, 0.3), (1, 0.8)]
    np.testing.assert_allclose(
        found,
        [scipy_points(VOLUME, np.insert(PARAMS[:, :2], *where, axis=1)) for where in slices],
        atol=1e-12,
    )


def test_an_unproved_volume_warns_and_a_wrong_request_is_refused(cli, boundary_file, tmp_path):
    cli("harmonic", boundary_file, "-o", folded := tmp_path / "harmonic.json")
    assert (
        "not proved valid" in cli("export", folded, "-o", tmp_path / "any.name", "--format", "gotools").stderr
    )
    assert (tmp_path / "any.name").read_text().startswith("700 1 0 0")
    for flags in (["a.stl"], ["a.g2", "--samples", 2], ["a.igs", "--iso", "x=0.5"], ["a.igs", "--iso", "u"]):
        cli("export", folded, "-o", tmp_path / flags[0], *flags[1:], expect=2)
    assert "needs a volume" in cli("export", boundary_file, "-o", tmp_path / "a.g2", expect=2).stderr
    assert not list(tmp_path.glob("a.*"))


def test_run_exports_and_clears_outdated_exports(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path, "--export", "g2", "--export", "vtk")
    assert np.array_equal(
        read_volume(tmp_path / "volume.g2").points, read_volume(tmp_path / "volume.json").points
    )
    assert (tmp_path / "volume.vtu").exists()
    cli("run", SAMPLES / "tube.json", "-o", tmp_path)
    assert [path.name for path in tmp_path.glob("volume.*")] == ["volume.json"]


@pytest.mark.slow
def test_a_poisson_problem_converges_at_the_optimal_rate(cli, tmp_path):
    outside_program("mfem.ser")
    cli("run", SAMPLES / "quarter_pipe.igs", "-o", tmp_path, "--export", "mfem")
    output = subprocess.check_output(
        [sys.executable, ROOT / "docs/examples/poisson.py", tmp_path / "volume.mesh"], text=True
    )
    rates = [float(rate) for rate in re.findall(r"rate (\S+)", output)]
    assert len(rates) == 2 and 2.8 < rates[-1] < 3.4, output
