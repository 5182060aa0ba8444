import json
import math
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import volparam
from tests.support.environment import ROOT, SAMPLES, outside_program
from tests.support.exports import area_by_mfem, read_vtu
from tests.support.files import read_model, report_in, write_faces, write_volume
from tests.support.measures import touching_sides
from tests.support.shapes import AXIS, moved, right_handed, ring
from volparam.formats import gismo_xml
from volparam.patches.model import Model
from volparam.spline.construct import line, revolved
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

TUBE = SAMPLES / "tube.json"


def hollow_torus():
    """With two seams."""
    spoke = line(np.array([5.0, 0, 0]), np.array([6.0, 0, 0]))
    section = revolved(spoke, np.array([4.0, 0, 0]), np.array([0, 1.0, 0]), 0, 2 * np.pi)
    return right_handed(revolved(section, np.zeros(3), AXIS, 0, 2 * np.pi))


def twisted_ring():
    """A square that makes a quarter turn on its way round, so the seam swaps u and v."""
    angles = np.linspace(0, 2 * np.pi, 25)
    corners = np.array([[-1 - 1j, -1 + 1j], [1 - 1j, 1 + 1j]])[..., None] * np.exp(1j * angles / 4)
    radii = 6 + corners.real
    points = np.stack([radii * np.cos(angles), radii * np.sin(angles), corners.imag], axis=-1)
    straight = KnotVector.clamped(1)
    volume = right_handed(Spline.polynomial([straight, straight, KnotVector.uniform(2, 25)], points))
    return volume.rebased([KnotVector.clamped(2, [0.3]), KnotVector.clamped(2), volume.bases[2]])


@pytest.mark.parametrize(
    ("shape", "seams", "area"),
    [
        (ring, 1, 25 * np.pi),
        (lambda: ring(1 - 1e-5), 1, 25 * np.pi),
        (lambda: ring().transposed((2, 0, 1)), 1, 25 * np.pi),
        (hollow_torus, 2, 48 * np.pi**2),
        (twisted_ring, 1, None),
    ],
    ids=["ring", "with a gap", "across u", "two seams", "twisted"],
)
def test_a_seam_is_an_interface_in_every_export(cli, tmp_path, shape, seams, area):
    formats = [word for name in ("mfem", "gismo", "geopdes", "iges") for word in ("--export", name)]
    cli("run", write_faces(tmp_path / "in.json", shape().sides()), "-o", tmp_path, *formats)
    report = report_in(tmp_path)
    assert (report["verdict"], report["interface_count"], len(report["boundary"]["seams"])) == (
        "proved",
        seams,
        seams,
    )
    for suffix in ("json", "xml", "txt", "mesh"):
        model = read_model(tmp_path / f"volume.{suffix}", 1e-12)
        assert {frozenset(each.ends) for each in model.topology.interfaces} == touching_sides(model.patches)
    stored = json.loads((tmp_path / "volume.json").read_text())["volparam"]["topology"]
    ids = [
        0 if any(side in (row[1], row[3]) for row in stored["interfaces"]) else side + 1 for side in range(6)
    ]
    assert len(stored["interfaces"]) == seams and stored["boundary_ids"] == [ids]
    gismo = ElementTree.parse(tmp_path / "volume.xml")
    assert [int(each.get("name")) for each in gismo.iter("boundary")] == list(filter(None, ids))
    assert len(gismo.find(".//interfaces").text.split()) == 10 * seams
    joined = re.findall(r"INTERFACE \d+\n(\d+) \d\n(\d+) \d", (tmp_path / "volume.txt").read_text())
    assert len(joined) >= 2 * seams and all(first != second for first, second in joined)
    assert sum(row[72] == "D" for row in (tmp_path / "volume.igs").read_text().splitlines()) == 2 * (
        6 - 2 * seams
    )
    found, attributes = area_by_mfem(tmp_path / "volume.mesh")
    assert attributes == list(filter(None, ids)) and (area is None or found == pytest.approx(area, rel=1e-4))


def test_vtk_sees_no_surface_at_a_seam(cli, tmp_path):
    cli("export", write_volume(tmp_path / "in.json", ring()), "-o", tmp_path / "a.vtu", "--samples", 2)
    surface = outside_program("vtkmodules.vtkFiltersGeometry").vtkGeometryFilter()
    surface.SetInputData(read_vtu(tmp_path / "a.vtu"))
    surface.Update()
    across, up, round_it = (2 * cells for cells in ring().cells)
    assert surface.GetOutput().GetNumberOfCells() == 2 * (across + up) * round_it


def test_a_format_without_interfaces_says_so(cli, tmp_path):
    result = volparam.parameterize(TUBE)
    result.save(tmp_path / "a.k")
    assert not result.report["warnings"]
    result.save(tmp_path / "a.g2")
    assert "1 interface" in result.report["warnings"][0]
    assert "holds no interfaces" in cli("run", TUBE, "-o", tmp_path, "--export", "g2", "-q").stderr
    assert "holds no interfaces" in report_in(tmp_path)["warnings"][0]


def poisson_error(mfem, mesh, exact, source):
    """The L² error for -Δu = f, with u = 0 on all of the boundary."""
    space, fixed = mfem.FiniteElementSpace(mesh, mesh.GetNodes().OwnFEC()), mfem.intArray()
    space.GetBoundaryTrueDofs(fixed)
    solution, load, stiffness = mfem.GridFunction(space), mfem.LinearForm(space), mfem.BilinearForm(space)
    solution.Assign(0.0)
    load.AddDomainIntegrator(mfem.DomainLFIntegrator(source))
    stiffness.AddDomainIntegrator(mfem.DiffusionIntegrator())
    load.Assemble()
    stiffness.Assemble()
    matrix, unknowns, right_side = mfem.SparseMatrix(), mfem.Vector(), mfem.Vector()
    stiffness.FormLinearSystem(fixed, solution, load, matrix, unknowns, right_side)
    mfem.PCG(matrix, mfem.GSSmoother(matrix), right_side, unknowns, -1, 5000, 1e-24, 0.0)
    stiffness.RecoverFEMSolution(unknowns, load, solution)
    return solution.ComputeL2Error(exact)


def test_a_poisson_problem_on_the_tube_converges_to_its_closed_form(cli, tmp_path):
    """u = sin(π(r - 1)) sin(πz / 3) is not 0 on the seam, so with a slit there the error would stay."""
    mfem = outside_program("mfem.ser")

    class Exact(mfem.PyCoefficient):
        def EvalValue(self, point):
            return math.sin(math.pi * (math.hypot(*point[:2]) - 1)) * math.sin(math.pi * point[2] / 3)

    class Source(mfem.PyCoefficient):
        def EvalValue(self, point):
            radius = math.hypot(*point[:2])
            phase = math.pi * (radius - 1)
            radial = (1 + 1 / 9) * math.pi**2 * math.sin(phase) - math.pi * math.cos(phase) / radius
            return radial * math.sin(math.pi * point[2] / 3)

    cli("run", TUBE, "-o", tmp_path, "--degree", 2, "--export", "mfem")
    mesh, errors = mfem.Mesh(str(tmp_path / "volume.mesh"), 1, 1), []
    for _ in range(3):
        mesh.UniformRefinement()
        errors.append(poisson_error(mfem, mesh, Exact(), Source()))
    assert errors[-1] < 2e-3 and 2.8 < math.log2(errors[-2] / errors[-1]) < 3.5


def test_the_stages_give_the_same_seam_as_run(cli, tmp_path):
    cli("run", given := write_faces(tmp_path / "in.json", ring().sides()), "-o", tmp_path / "run")
    for stage, name in (("harmonic", "harmonic"), ("bijective", "bijective"), ("mips", "volume")):
        cli(stage, given, "-o", given := tmp_path / f"{name}.json")
        assert given.read_bytes() == (tmp_path / "run" / given.name).read_bytes()


def test_a_result_that_was_stored_with_an_open_seam_is_joined(cli, tmp_path):
    stored = ROOT / "tests/data/format_1_with_open_seam.json"
    cli("export", stored, "-o", tmp_path / "a.mesh")
    assert area_by_mfem(tmp_path / "a.mesh") == (pytest.approx(24 * np.pi), [1, 2, 3, 4])
    shutil.copy(stored, tmp_path / "volume.json")
    cli("run", TUBE, "-o", tmp_path)
    assert report_in(tmp_path)["resumed"] == []
    assert len(json.loads((tmp_path / "volume.json").read_text())["volparam"]["topology"]["interfaces"]) == 1


def split_ring():
    """With a slit of about a third of the tolerance."""
    section = Spline.polynomial(
        [KnotVector.clamped(1)] * 2, np.array([[[x, 0, z] for z in (0, 1.0)] for x in (4, 5)])
    )
    return right_handed(revolved(section, np.zeros(3), AXIS, 0, 2 * np.pi - 1e-4))


def test_a_slit_that_a_result_has_stays_open_at_any_tolerance(cli, tmp_path):
    faces, result = write_faces(tmp_path / "in.json", split_ring().sides()), tmp_path / "volume.json"
    assert volparam.check(faces)["interface_count"] == 1
    cli("run", faces, "-o", tmp_path, "--tolerance", 1e-6)
    assert volparam.check(result, volparam.Options(tolerance=1e-2))["interface_count"] == 0
    cli("run", result, "-o", tmp_path / "again", "--tolerance", 1e-2)
    assert report_in(tmp_path / "again")["interface_count"] == 0


def test_a_slit_stays_open_if_the_file_gives_both_walls_an_id(cli, tmp_path):
    for name, volume, seams in (("slit", split_ring(), 0), ("seam", ring(), 1)):
        (path := tmp_path / f"{name}.xml").write_text(gismo_xml.write_model(Model.of(volume)))
        cli("run", path, "-o", tmp_path / name)
        for report in (volparam.check(path), report_in(tmp_path / name)):
            assert (report["interface_count"], len(report["boundary_groups"])) == (seams, 6 - 2 * seams)


def test_a_seam_with_unlike_parameters_inside_is_made_to_match(cli, tmp_path):
    volume = moved(ring(), (1, 1, -1), [0.1, 0, 0.1])
    path = write_volume(tmp_path / "in.json", volume)
    assert "their parameters do not match" in cli("check", path, expect=2).stderr
    cli("run", path, "-o", tmp_path)
    assert len(touching_sides(read_model(tmp_path / "volume.json").patches)) == 1
    assert report_in(tmp_path)["boundary"]["deviation"] < 1e-12


def test_a_seam_with_unlike_parameters_on_its_edges_is_refused(cli, tmp_path):
    path = write_faces(tmp_path / "in.json", moved(ring(), (slice(None), 1, -1), [0, 0, 0.2]).sides())
    assert "--layout blocks" in cli("run", path, "-o", tmp_path / "out", expect=2).stderr


def test_a_slit_that_was_kept_stays_one_in_an_export(cli, tmp_path):
    path = write_faces(tmp_path / "in.json", ring(1 - 1e-5, richer=False).sides())
    cli("run", path, "-o", tmp_path, "--tolerance", 1e-7)
    cli("export", tmp_path / "volume.json", "-o", tmp_path / "a.xml")
    assert "<interfaces>" not in (tmp_path / "a.xml").read_text()


def test_a_padded_ring_keeps_its_ids(cli, tmp_path):
    cli("run", TUBE, "-o", tmp_path, "--layout", "padded")
    assert [group["id"] for group in report_in(tmp_path)["boundary_groups"]] == [1, 2, 3, 4]


def test_a_repair_keeps_a_seam_closed(cli, tmp_path):
    """One wall leans outward beyond 180° all the way round."""
    points = np.array([[[2, 0], [2, 1.5]], [[3, 0], [2.49, 0.74]]])
    straight = KnotVector.clamped(1)
    section = Spline.polynomial([straight] * 2, np.insert(points, 1, 0, axis=-1))
    section = section.rebased([KnotVector.uniform(2, 4)] * 2)
    path = write_faces(tmp_path / "in.json", revolved(section, np.zeros(3), AXIS, 0, 2 * np.pi).sides())
    cli("run", path, "-o", tmp_path, expect=3)
    cli("run", path, "-o", tmp_path, "--repair-boundary", 0.01)
    assert len(touching_sides(read_model(tmp_path / "volume.json", 1e-12).patches)) == 1
