"""The tetrahedra as they stand in the file, read by meshio and evaluated by VTK's shape functions."""

import meshio
import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import fitted, scattered_patches, twisted
from tests.support.environment import SAMPLES, cases
from tests.support.files import write_volume
from tests.support.finite_elements import (
    assert_conforms,
    edge_lengths,
    edges_of,
    free_faces,
    grid,
    jacobians,
    read_mesh,
    seen_by_gmsh,
    set_areas,
    solved_by_calculix,
    stated,
    surfaces_in,
    volume_of,
    volumes_of,
)
from tests.support.groups import GROUPS, gismo_file, named
from tests.support.shapes import CUTS, box, curved_volume, ring
from volparam.elements.tetrahedra import meshing
from volparam.geometry.cell_kernels import INSIDE
from volparam.spline.knots import KnotVector

pytestmark = pytest.mark.usefixtures("without_crossing_test")
TET = "--cells", "tet"
PLACES = grid(np.linspace(0, 1, 7))
PLACES = PLACES[PLACES.sum(axis=1) <= 1 + 1e-9]


def assert_sound(points, cells, volume):
    assert cells.shape[1] == 10
    assert_conforms(points, cells)
    assert np.linalg.det(jacobians(points, cells, PLACES)).min() > 0
    assert volume_of(points, cells) == pytest.approx(volume, rel=1e-3)


@pytest.mark.parametrize("suffix", [".inp", ".msh"])
def test_turned_patches_become_one_mesh_with_their_sets(export, tmp_path, suffix):
    points, cells, said = export(scattered_patches(curved_volume(rational=True), CUTS, 4), suffix, *TET)
    assert_sound(points, cells, volparam.check(tmp_path / "in.g2")["volume"])
    assert f"{len(cells)} elements, all proved; {len(points)} nodes; {points.size} unknowns in tetra" in said
    # The boundary of a ball, in triangles, has two more vertices than half its faces.
    assert len(np.unique(list(free_faces(cells)))) == len(free_faces(cells)) // 2 + 2
    if suffix == ".inp":
        assert set().union(*surfaces_in(tmp_path / "out.inp").values()) == free_faces(cells)
    ratios = edge_lengths(points, cells).max(axis=1) / edge_lengths(points, cells).min(axis=1)
    assert stated(said, "aspect ratio") == pytest.approx(np.median(ratios), rel=0.01)
    assert stated(said, "in the median and") == pytest.approx(ratios.max(), rel=0.01)


def test_a_ring_is_closed_and_within_the_stated_distance(export):
    points, cells, said = export([ring()], ".inp", *TET, "--size", "40%")
    assert_sound(points, cells, 7.5 * np.pi)
    assert len(np.unique(list(free_faces(cells)))) == len(free_faces(cells)) // 2
    radii = np.hypot(*edges_of(points, cells).T[:2])
    on_outside = radii[:, (np.abs(radii[[0, 4, 8]] - 3) < 1e-3).all(axis=0)]
    assert (
        0 < np.abs(on_outside - 3).max() / np.sqrt(2 * 6**2 + 1.5**2) < 1.1 * stated(said, "from the spline")
    )
    assert stated(said, "from the spline") <= 1e-3


def test_a_thin_twisted_blade_whose_straight_tetrahedra_would_fold(export, tmp_path):
    blade = fitted(
        lambda cube: twisted(cube * (10, 0.2, 30), 1.2 * cube[:, 2]),
        [KnotVector.clamped(1), KnotVector.clamped(1), KnotVector.clamped(5)],
    )
    points, cells, _ = export([blade], ".msh", *TET, "--size", "50%")
    assert_sound(points, cells, volparam.check(tmp_path / "in.g2")["volume"])


@pytest.mark.parametrize(
    ("name", "volume"),
    [("wedge.json", 2 * np.pi / 3), pytest.param("cylinder.json", None, marks=pytest.mark.slow)],
)
def test_a_singular_model_gets_tetrahedra_that_are_all_proved(cli, tmp_path, name, volume):
    result = volparam.parameterize(SAMPLES / name)
    result.save(tmp_path / "a.inp", cells="tet")
    assert result.verdict == "singular" and not result.report["finite_elements"]["a.inp"]["unproved_elements"]
    assert not [warning for warning in result.report["warnings"] if "a.inp" in warning]
    points, cells = read_mesh(tmp_path / "a.inp")
    assert_sound(points, cells, volume or result.report["volume"])
    surfaces = surfaces_in(tmp_path / "a.inp").values()
    assert all(surfaces) and set().union(*surfaces) == free_faces(cells)


@pytest.fixture
def two_boxes(cli, tmp_path):
    """Exported, with groups that overlap and two materials."""
    source = gismo_file(tmp_path / "in.xml", named(GROUPS))
    source.write_text(source.read_text().replace('id="1">', 'id="1" material="7">', 1))
    for suffix in ("inp", "msh"):
        cli("export", source, "-o", tmp_path / f"volume.{suffix}", *TET, "--size-at", "foot=0.4")
    return tmp_path


def test_groups_and_materials_keep_their_borders(two_boxes):
    seen = seen_by_gmsh(two_boxes / "volume.msh")
    expected = {
        "PART_OF_walls": 15,
        "PART_OF_warm": 6,
        "foot": 3,
        "BOUNDARY_9": 6,
        "MATERIAL_1": 6,
        "MATERIAL_7": 24,
    }
    assert {name: seen["groups"][name]["size"] for name in expected} == pytest.approx(expected)
    assert seen["lowest"] > 0
    mesh = meshio.read(two_boxes / "volume.msh", "gmsh")
    nodes = mesh.points[mesh.cells_dict["triangle6"]]
    normals = np.cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
    assert (normals * nodes[:, 0]).sum() / 6 == pytest.approx(30)
    deck = meshio.read(two_boxes / "volume.inp")
    assert volumes_of(deck.points, deck.cells[0].data)[
        deck.cell_sets["MATERIAL_7"][0]
    ].sum() == pytest.approx(24)


def test_calculix_pushes_on_the_right_faces(two_boxes):
    """A pressure of 10 on the end x = 5 and on part of the wall y = 0 is held at x = 0."""
    deck = "*BOUNDARY\nBOUNDARY_9, 1, 3\n*STEP\n*STATIC\n*DSLOAD\nwarm, P, 10\n"
    deck += "*NODE PRINT, NSET=BOUNDARY_9, TOTALS=ONLY\nRF\n*END STEP\n"
    force = [float(word) for word in solved_by_calculix(two_boxes, deck).split()[-3:]]
    assert force == pytest.approx([60, -120, 0], abs=1e-4)


def test_a_crease_within_one_group_stays_sharp(cli, tmp_path):
    source = gismo_file(
        tmp_path / "in.xml",
        named({"all": {(0, side) for side in range(1, 7)}}),
        patches=[box((0, 0, 0), (1, 2, 3))],
    )
    cli("export", source, "-o", tmp_path / "a.inp", *TET)
    assert volume_of(*read_mesh(tmp_path / "a.inp")) == pytest.approx(6, rel=1e-9)


@pytest.mark.parametrize("placing", cases([(1e-30, 0), (1e25, 0), (1, -1e6)], quick=[(1, -1e6)]))
def test_any_size_and_place_will_do(export, placing):
    scale, shift = placing
    points, cells, _ = export(
        [ring().with_points(scale * ring().points + shift)], ".inp", *TET, "--size", "40%"
    )
    assert_sound((points - shift) / scale, cells, 7.5 * np.pi)


def test_threads_change_no_byte(tmp_path):
    for threads in (1, 3):
        result = volparam.parameterize(SAMPLES / "tube.json", volparam.Options(threads=threads))
        result.save(tmp_path / f"{threads}.msh", cells="tet")
    assert (tmp_path / "1.msh").read_bytes() == (tmp_path / "3.msh").read_bytes()


def test_tetrahedra_that_fold_are_not_written(cli, tmp_path, monkeypatch):
    real = meshing.finished

    def spoiled(vertices, cells, *rest):
        cells.bulges[:] = 0.5
        return real(vertices, cells, *rest)

    monkeypatch.setattr(meshing, "finished", spoiled)
    source = write_volume(tmp_path / "in.json", box((0, 0, 0), (1, 2, 3)))
    said = cli("export", source, "-o", tmp_path / "out.inp", *TET, expect=1).stderr
    assert "cannot be proved, the first around (" in said and not (tmp_path / "out.inp").exists()


@pytest.mark.corpus
@pytest.mark.usefixtures("cad_in_process")
def test_a_tiny_dome_keeps_its_area(cli, cad, step_file, tmp_path):
    """It is far smaller than the distance that the elements may stray elsewhere."""
    rim = np.sqrt(0.5) * 0.05
    profile = [(0, 0), (20, 0), (20, 30), (0.05, 30)]
    edges = [*map(cad.edge, profile, profile[1:]), cad.edge((0.05, 30), (rim, 30 + rim), (0, 30.05))]
    dome = cad.revolution(cad.wire(*edges, cad.edge((0, 30.05), (0, 0))))
    cli("run", step_file(dome), "-o", tmp_path, "--export", "abaqus", *TET)
    assert min(set_areas(tmp_path / "volume.inp").values()) == pytest.approx(2 * np.pi * 0.05**2, rel=0.007)


@pytest.mark.parametrize(("lift", "stays"), [(0.0, True), (np.inf, False)])
def test_a_bend_lifts_an_edge_off_its_face_only_as_far_as_allowed(export, monkeypatch, lift, stays):
    def bend_everything(remesher, random):
        remesher.bend(np.flatnonzero(remesher.cells.labels == INSIDE), random, lift)
        remesher.reload(resize=False)

    monkeypatch.setattr(meshing, "_polish", bend_everything)
    points, _, _ = export([ring()], ".inp", *TET, "--size", "40%")
    assert (np.hypot(*points.T[:2]).max() < 3 + 5e-4) == stays


def test_tetrahedra_that_miss_an_area_are_not_written(cli, tmp_path, retune):
    """Parabolas are no arcs, so a ring's areas are always a little off."""
    retune("elements.tetrahedra.meshing.MESHING", area_error=1e-9)
    source = write_volume(tmp_path / "in.json", ring())
    said = cli("export", source, "-o", tmp_path / "out.inp", *TET, "--size", "40%", expect=1).stderr
    assert "miss the area of boundary" in said and not (tmp_path / "out.inp").exists()
