"""What CalculiX and MFEM get on exports, against converged values and closed forms."""

import re
import subprocess
import sys

import numpy as np
import pytest

from sample_inputs.sculpt import fitted
from tests.support.environment import ROOT, SAMPLES, need_mesher, outside_program
from tests.support.files import report_in, write_volume
from tests.support.finite_elements import frequencies_by_calculix, read_mesh, solved_by_calculix
from tests.support.shapes import box
from tests.support.solids import PLATE
from volparam.spline.knots import KnotVector

pytestmark = pytest.mark.usefixtures("cad_in_process")
# In hertz, for free steel parts. They are extrapolated from Gmsh's 10-node tetrahedra of the STEP files, with
# about 38,000 and 110,000 unknowns, and are good to 0.3%. Gmsh needs the unknowns beside them for 0.5%.
BRACKET_FREQUENCIES, BRACKET_UNKNOWNS = [5122.0, 9659.4, 9779.8, 12705.6, 17235.1], 73_000
PLATE_FREQUENCIES, PLATE_UNKNOWNS = [7480.4, 11021.0, 13599.4, 19623.5, 19623.5], 12_600


def test_blocks_have_the_converged_frequencies_on_few_unknowns(cli, cad, tmp_path):
    cli("run", SAMPLES / "solids/bracket.step", "-o", tmp_path, "--export", "inp")
    assert "TYPE=C3D20R," in (tmp_path / "volume.inp").read_text()
    assert report_in(tmp_path)["finite_elements"]["volume.inp"]["unknowns"] < BRACKET_UNKNOWNS / 2
    np.testing.assert_allclose(frequencies_by_calculix(tmp_path), BRACKET_FREQUENCIES, rtol=0.01)


def test_split_tetrahedra_become_tetrahedra_with_the_converged_frequencies(cli, cad, tmp_path):
    need_mesher()
    cli("run", PLATE, "-o", tmp_path, "--layout", "unstructured")
    result, mesh = tmp_path / "volume.json", tmp_path / "volume.inp"
    for flags, name in ((["--samples", 1], "C3D20"), (["--cells", "hex"], "C3D20R"), ([], "C3D10")):
        cli("export", result, "-o", mesh, *flags)
        assert f"TYPE={name}," in mesh.read_text()
    assert read_mesh(mesh)[0].size < 1.5 * PLATE_UNKNOWNS
    np.testing.assert_allclose(frequencies_by_calculix(tmp_path), PLATE_FREQUENCIES, rtol=0.01)


def test_a_slender_bar_has_the_frequencies_of_a_beam_and_no_hourglass_mode(cli, tmp_path):
    cli(
        "export",
        write_volume(tmp_path / "bar.json", box((0, 0, 0), (1, 1.5, 100))),
        "-o",
        tmp_path / "volume.inp",
    )
    # Euler and Bernoulli's, for bending across either side.
    waves = np.array([4.73004, 7.85320, 10.99561]) ** 2 / 100**2
    known = np.sort(np.outer(waves, [1, 1.5]), axis=None)[:5] * np.sqrt(210000 / 7.85e-9 / 12) / (2 * np.pi)
    np.testing.assert_allclose(frequencies_by_calculix(tmp_path), known, rtol=0.005)


def notch_hinge(cube):
    """A bar 8.5 thick, but for a round notch from either side that leaves 0.5."""
    x, y, z = cube.T
    return np.c_[30 * x, y * (4.25 - 4 * np.exp(-((8 * x) ** 2))), 3 * z]


@pytest.mark.corpus
def test_a_notch_hinge_has_the_frequencies_of_a_fine_mesh(cli, tmp_path):
    knots = 0.5 + np.linspace(-1, 1, 19)[1:-1] ** 3 / 2
    bases = [KnotVector.clamped(3, knots), KnotVector.clamped(1), KnotVector.clamped(1)]
    source, found = write_volume(tmp_path / "hinge.json", fitted(notch_hinge, bases)), []
    for flags in (["--samples", 4, "--integration", "reduced"], [], ["--cells", "tet"]):
        cli("export", source, "-o", tmp_path / "volume.inp", *flags)
        found.append(frequencies_by_calculix(tmp_path))
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0.02)


@pytest.mark.slow
def test_the_stress_at_a_hole_is_howlands(cli, cad, step_file, tmp_path):
    """A quarter of a strip ten times as wide as its hole, and too thin for the stress to vary through it."""
    strip = cad.cut(cad.box((0, 0, 0), (120, 30, 0.6)), cad.cylinder((0, 0, -1), 3, (0, 0, 3)))
    cli("run", step_file(strip), "-o", tmp_path)
    faces = report_in(tmp_path)["solid"]["faces"]
    (hole,) = (face["id"] for face in faces if face["kind"] == "cylinder")
    left, front, bottom, end = (
        next(face["id"] for face in faces if abs(face["centre"][axis] - at) < 1e-6)
        for axis, at in ((0, 0), (1, 0), (2, 0), (0, 120))
    )
    deck = f"*BOUNDARY\nBOUNDARY_{left}, 1\nBOUNDARY_{front}, 2\nBOUNDARY_{bottom}, 3\n*STEP\n*STATIC\n"
    deck += f"*DSLOAD\nBOUNDARY_{end}, P, -1\n*EL FILE\nS\n*END STEP\n"
    for flags, within in (([], 0.1), (["--size-at", f"{hole}=0.5"], 0.03), (["--cells", "tet"], 0.1)):
        cli("export", tmp_path / "volume.json", "-o", tmp_path / "volume.inp", *flags)
        solved_by_calculix(tmp_path, deck)
        stresses = (tmp_path / "job.frd").read_text().split("STRESS")[1].split("\n -3")[0]
        peak = max(float(line[13:25]) for line in stresses.splitlines() if line.startswith(" -1"))
        assert peak == pytest.approx(3.036, rel=within)


@pytest.mark.corpus
def test_mfem_gets_the_frequencies_from_refined_splines(cli, cad, tmp_path):
    outside_program("mfem.ser")
    cli("run", SAMPLES / "solids/bracket.step", "-o", tmp_path)
    cli("export", tmp_path / "volume.json", "-o", tmp_path / "fine.mesh", "--degree", 3, "--size", "8%")
    example = [sys.executable, ROOT / "docs/examples/modes.py", tmp_path / "fine.mesh"]
    unknowns, *frequencies = map(float, re.findall(r"[\d.]+", subprocess.check_output(example, text=True)))
    assert unknowns <= 8000
    np.testing.assert_allclose(frequencies, BRACKET_FREQUENCIES, rtol=0.01)


@pytest.mark.usefixtures("rough_fit")
def test_a_scan_gets_few_elements_and_finer_ones_change_little(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path, "--export", "inp")
    cells, coarse = read_mesh(tmp_path / "volume.inp")[1], frequencies_by_calculix(tmp_path)
    assert len(cells) <= 1500
    cli("export", tmp_path / "volume.json", "-o", tmp_path / "volume.inp", "--size", "6%")
    assert len(read_mesh(tmp_path / "volume.inp")[1]) > 2 * len(cells)
    np.testing.assert_allclose(coarse, frequencies_by_calculix(tmp_path), rtol=0.01)
