"""The elements as they stand in the file, read by meshio and evaluated by VTK's shape functions."""

import json

import numpy as np
import pytest
from scipy.spatial import KDTree

import volparam
from sample_inputs.sculpt import fitted, scattered_patches, twisted
from tests.support.environment import SAMPLES
from tests.support.files import report_in, write_volume
from tests.support.finite_elements import (
    assert_conforms,
    free_faces,
    grid,
    jacobians,
    read_mesh,
    shape_functions,
    solved_by_calculix,
    stated,
    surfaces_in,
    volume_of,
)
from tests.support.measures import scipy_points
from tests.support.shapes import CUTS, box, curved_volume, ring
from volparam import limits
from volparam.elements.hexahedra import meshing
from volparam.spline.construct import extruded, reweighted, ruled
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

pytestmark = pytest.mark.usefixtures("without_crossing_test")
both_formats = pytest.mark.parametrize("suffix", [".inp", ".msh"])
# With this, only the boundary and the proof ask for elements.
COARSEST = "--size", "1000%"


def lowest_det(points, cells):
    return np.linalg.det(jacobians(points, cells, grid(np.linspace(0, 1, 9)))).min()


@both_formats
def test_each_node_is_the_splines_point_and_the_figures_are_the_files(export, suffix):
    volume = curved_volume(rational=True)
    points, cells, said = export([volume], suffix, "--samples", 2)
    assert len(cells) == 8 * np.prod(volume.cells)
    lattice = np.stack(np.meshgrid(*(basis.subdivisions(4) for basis in volume.bases)), axis=-1).reshape(
        -1, 3
    )
    assert KDTree(scipy_points(volume, lattice)).query(points)[0].max() < 2e-12
    assert f"{len(cells)} elements, all proved; {len(points)} nodes" in said
    tangents = jacobians(points, cells, grid(np.linspace(0, 1, 7)))
    scaled = np.linalg.det(tangents) / np.linalg.norm(tangents, axis=-1).prod(axis=-1)
    assert stated(said, "scaled Jacobian") == pytest.approx(scaled.min(), rel=5e-3)


@both_formats
def test_turned_patches_share_their_nodes(export, tmp_path, suffix):
    volume = curved_volume(rational=True)
    points, cells, _ = export(scattered_patches(volume, CUTS, 4), suffix)
    assert_conforms(points, cells)
    assert lowest_det(points, cells) > 0
    assert volume_of(points, cells) == pytest.approx(volparam.check(tmp_path / "in.g2")["volume"], rel=1e-3)
    # The boundary of a ball, in quadrilaterals, has two more vertices than faces.
    assert len(np.unique(list(free_faces(cells)))) == len(free_faces(cells)) + 2
    if suffix == ".inp":
        assert set().union(*surfaces_in(tmp_path / "out.inp").values()) == free_faces(cells)


@both_formats
def test_a_ring_is_closed_and_within_the_stated_distance(export, suffix):
    points, cells, said = export([ring(richer=False)], suffix, *COARSEST)
    assert_conforms(points, cells)
    # Its section is 2×2, the least that has no hourglass modes.
    assert len(free_faces(cells)) == 2 * len(cells)
    on_elements = shape_functions(cells.shape[1], grid(np.linspace(0, 1, 17)))[0] @ points[cells]
    radii, diagonal = np.hypot(on_elements[..., 0], on_elements[..., 1]), np.sqrt(2 * 6**2 + 1.5**2)
    outermost = radii[radii > 2.985]
    assert stated(said, "from the spline") == pytest.approx(np.abs(outermost - 3).max() / diagonal, rel=0.1)
    assert stated(said, "from the spline") <= 1e-3


def test_a_band_that_meets_itself_upside_down_conforms(export):
    """Its section makes half a turn on the way round, so its cuts must be symmetric."""

    def shape(cube):
        section = twisted(
            np.c_[0.5 * cube[:, 0], 0.2 * cube[:, 1] * (1 + cube[:, 0] ** 4), 0 * cube[:, 2]],
            np.pi / 2 * cube[:, 2],
        )
        return twisted(np.c_[2 + section[:, 0], 0 * cube[:, 0], -section[:, 1]], np.pi * cube[:, 2])

    band = fitted(shape, [KnotVector.uniform(4, 6), KnotVector.clamped(1), KnotVector.uniform(3, 12)])
    points, cells, _ = export([band], ".msh")
    assert_conforms(points, cells)
    assert len(np.unique(list(free_faces(cells)))) == len(free_faces(cells))


def test_a_slender_part_keeps_its_volume(export):
    tube = ring(richer=False)
    points, cells, _ = export([tube.with_points(tube.points * (1, 1, 400))], ".inp")
    assert volume_of(points, cells) == pytest.approx(5 * np.pi * 600, rel=1e-3)


def test_a_heavy_weight_draws_elements_only_to_its_own_place(export):
    """Most of the arc is run through in the last hundredth of its parameter."""
    arc = ring(0.25, richer=False)
    _, cells, said = export([reweighted(arc.transposed((2, 0, 1)), 1e-4)], ".msh", *COARSEST)
    assert stated(said, "from the spline") <= 1e-3 and len(cells) < 2 * 2 * 30


def test_points_that_slide_along_a_flat_face_need_no_elements(export):
    block = box((0, 0, 0), (1, 2, 3), degree=3, size=4)
    block = Spline(
        block.bases, block.points, np.ones((4, 4, 4)) * np.array([1, 1.2, 1.3, 1.7])[:, None, None]
    )
    _, cells, said = export([block], ".msh", *COARSEST)
    assert len(cells) == 2**3 and stated(said, "from the spline") < 1e-9


def crowded_bar():
    """x is t⁵ but for a little. The parabola through three of its points runs backward at first."""
    basis = KnotVector.clamped(5)
    along = np.c_[np.eye(6)[5] + 0.05 * basis.greville, np.zeros((6, 2))]
    edge = Spline.polynomial([basis], along)
    return extruded(ruled(edge, edge.with_points(along + (0, 2, 0))), np.array([0, 0, 3.0]))


@both_formats
def test_an_element_that_folds_is_split_there_alone(export, monkeypatch, suffix):
    points, cells, said = export([crowded_bar()], suffix, "--samples", 1)
    assert lowest_det(points, cells) > 0 and "all proved" in said
    assert 1 < len(cells) <= 4 and set(points[:, 1]) == {0, 1, 2} and set(points[:, 2]) == {0, 1.5, 3}
    monkeypatch.setattr(meshing, "_to_split", lambda *_: np.zeros(0, dtype=int))
    points, cells, said = export([crowded_bar()], suffix, "--samples", 1)
    assert lowest_det(points, cells) < 0 and "1 not proved" in said


def test_a_serendipity_element_has_a_proof_of_its_own(export):
    """The top is a dome and the bottom follows it, but for their middles. Dropping those nodes folds it."""
    block = box((0, 0, 0), (1, 1, 0.1), degree=2, size=3)
    points = block.points.copy()
    points[[0, 1, 1, 2], [1, 0, 2, 1], :, 2] += [0.08, 0.04, 0]
    points[1, 1, :, 2] -= [0.3, 0.15, 0]
    points[[0, 1, 1, 2], [1, 0, 2, 1], :, 2] += [0.1, 0.05, 0]
    block = block.with_points(points)
    assert len(export([block], ".msh", "--samples", 1)[1]) == 1
    points, cells, _ = export([block], ".inp", "--samples", 1)
    assert len(cells) > 1 and lowest_det(points, cells) > 0


def test_elements_that_cannot_be_proved_are_not_written(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FINITE_ELEMENTS", 1)
    source = write_volume(tmp_path / "in.json", crowded_bar())
    said = cli("export", source, "-o", tmp_path / "out.inp", "--samples", 1, expect=1).stderr
    assert "1 element of 1 cannot be proved" in said and not (tmp_path / "out.inp").exists()


def test_a_folded_volume_is_refused(cli, tmp_path):
    said = cli("export", SAMPLES / "folded_elbow.xml", "-o", tmp_path / "out.msh", expect=1).stderr
    assert "the map folds" in said and "volparam bijective" in said and not list(tmp_path.iterdir())


@pytest.mark.parametrize("samples", [200, 10**30])
def test_too_many_elements_are_refused_at_once(cli, tmp_path, samples):
    source = write_volume(tmp_path / "in.json", box((0, 0, 0), (1, 2, 3)))
    assert (
        "over the limit"
        in cli("export", source, "-o", tmp_path / "a.inp", "--samples", samples, expect=2).stderr
    )


def test_a_singular_model_counts_its_unproved_elements_and_still_solves(cli, tmp_path):
    said = cli("run", SAMPLES / "wedge.json", "-o", tmp_path, "--export", "abaqus").stderr
    points, cells = read_mesh(tmp_path / "volume.inp")
    on_axis = (np.hypot(*points[cells].T[:2]) < 1e-12).any(axis=0)
    assert f"{on_axis.sum()} of its {len(cells)} elements are not proved" in said
    assert report_in(tmp_path)["finite_elements"]["volume.inp"]["unproved_elements"] == on_axis.sum() > 0
    assert_conforms(points, cells)
    assert lowest_det(points, cells[~on_axis]) > 0
    deck = "*BOUNDARY\nNODES, 1, 3\n*STEP\n*STATIC\n*EL PRINT, ELSET=ELEMENTS, TOTALS=ONLY\nEVOL\n*END STEP\n"
    deck = deck.replace("NODES", "BOUNDARY_5")
    assert float(solved_by_calculix(tmp_path, deck).split()[-1]) == pytest.approx(2 * np.pi / 3, rel=1e-3)


@both_formats
@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e-5, -1e-5), (1e25, 0), (1, -1e6)])
def test_size_and_place_change_nothing_and_numbers_stay_short(export, tmp_path, suffix, scale, shift):
    volume = ring(richer=False)
    expected, expected_cells, _ = export([volume], suffix)
    points, cells, _ = export([volume.with_points(scale * volume.points + shift)], suffix)
    np.testing.assert_array_equal(cells, expected_cells)
    np.testing.assert_allclose((points - shift) / scale, expected, rtol=0, atol=2e-6 if scale == 1 else 1e-11)
    if suffix == ".inp":
        lines = [
            line.split(",") for line in (tmp_path / "out.inp").read_text().splitlines() if line[0] != "*"
        ]
        assert max(len(entry.strip()) for line in lines for entry in line) <= 20
        assert max(len(list(filter(None, line))) for line in lines) == 16


def test_the_figures_stay_in_the_report_and_threads_change_no_byte(cli, tmp_path):
    cli("run", SAMPLES / "tube.json", "-o", tmp_path, "--export", "gmsh")
    cli("run", SAMPLES / "tube.json", "-o", tmp_path, "--export", "inp")
    assert list(report_in(tmp_path)["finite_elements"]) == ["volume.msh", "volume.inp"]
    for threads in (1, 3):
        result = volparam.parameterize(SAMPLES / "tube.json", volparam.Options(threads=threads))
        result.save(tmp_path / f"{threads}.inp", samples=9)
        assert (
            json.loads(json.dumps(result.report))["finite_elements"][f"{threads}.inp"]["elements"] == 4 * 9**3
        )
    assert (tmp_path / "1.inp").read_bytes() == (tmp_path / "3.inp").read_bytes()
