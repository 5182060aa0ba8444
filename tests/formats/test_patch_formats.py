import json
import re
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from sample_inputs.sculpt import scattered_patches
from tests.support.environment import ROOT, cases, outside_program
from tests.support.exports import read_vtu
from tests.support.files import read_model, write_patches
from tests.support.measures import random_params, scipy_points, touching_sides
from tests.support.shapes import curved_volume, joined, ring_piece
from volparam.errors import InputError
from volparam.formats import geomdl_json, geopdes, gismo_xml
from volparam.formats.mfem import writer as mfem_writer
from volparam.frontends.reading import read_result
from volparam.joining.join import join
from volparam.patches.model import Model
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline

pytestmark = pytest.mark.usefixtures("without_crossing_test", "batch_in_process")

BASES = [KnotVector.clamped(2, [0.3, 0.55]), KnotVector.clamped(3, [0.2, 0.45]), KnotVector.clamped(2, [0.6])]
VOLUME, PARAMS = curved_volume(True, bases=BASES), random_params(6)
LOSSES = {
    ".g2": "holds no interfaces",
    ".igs": "without the materials",
    ".txt": "2 becomes 1, 4 becomes 2, 6 becomes 3",
}


@pytest.fixture(scope="module")
def model():
    plain = joined(scattered_patches(VOLUME, [[0.4], [0.3, 0.7], [0.35]], 5)).mapping.model
    ids, materials = (plain.topology.boundary_ids % 3 + 1) * 2, np.arange(12) % 4 + 2
    return Model.of(plain.patches, replace(plain.topology, boundary_ids=ids, materials=materials))


@pytest.fixture
def export(cli, tmp_path, model):
    def write(suffix, *flags, model=model):
        (tmp_path / "in.json").write_text(geomdl_json.write(model, {}))
        output = cli("export", tmp_path / "in.json", "-o", tmp_path / f"out{suffix}", *flags, "-q").output
        assert LOSSES[suffix] in output if suffix in LOSSES else output == ""
        return tmp_path / f"out{suffix}"

    return write


def assert_same_points(found, model):
    expected = [scipy_points(patch, PARAMS) for patch in model.patches]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def turned_like(model, other):
    """The same patches and ids, with each patch's axes turned back to those of the other model's."""
    patches, ids = [], []
    for patch, given, wanted in zip(model.patches, model.topology.boundary_ids, other.patches):
        turns = [(order, flips) for order in ((0, 1, 2), (1, 0, 2)) for flips in np.ndindex(2, 2, 2)]
        for order, flips in turns:
            turned = patch.transposed(order).reversed(*np.flatnonzero(flips))
            if turned.shape == wanted.shape and np.allclose(turned.points, wanted.points):
                patches.append(turned)
                ids.append(
                    [given[2 * axis + (end ^ flip)] for axis, flip in zip(order, flips) for end in (0, 1)]
                )
    topology = replace(model.topology, interfaces=[], boundary_ids=np.array(ids))
    return join(patches, topology, 0.0).mapping.model


@pytest.mark.parametrize("suffix", cases([".json", ".xml", ".txt", ".mesh", ".g2"], quick=[".json", ".mesh"]))
def test_round_trip(cli, export, model, suffix):
    path = export(suffix)
    back = read_model(path, 0.0)
    if suffix == ".mesh":
        back = turned_like(back, model)
    assert_same_points([scipy_points(patch, PARAMS) for patch in back.patches], model)
    assert {frozenset(each.ends) for each in back.topology.interfaces} == touching_sides(model.patches)
    assert json.loads(cli("check", path, "--json").stdout)["input_changes"] == []
    if suffix != ".g2":
        assert np.array_equal(back.topology.boundary_ids, model.topology.boundary_ids)
        assert np.array_equal(back.topology.materials, model.topology.materials)


@pytest.mark.parametrize("suffix", [".xml", ".txt", ".mesh"])
def test_the_ids_of_one_left_handed_patch_survive_a_run_in_format_1(cli, export, tmp_path, suffix):
    plain = Model.of(VOLUME)
    names = {} if suffix == ".mesh" else {1: "in & out", 2: "wall"}
    topology = replace(
        plain.topology,
        boundary_ids=np.array([[1, 2, 2, 2, 1, 2]]),
        materials=np.array([7]),
        boundary_names=names,
    )
    writers = {".xml": gismo_xml.write_model, ".txt": geopdes.write, ".mesh": mfem_writer.write}
    (path := tmp_path / f"one{suffix}").write_text(writers[suffix](Model.of(VOLUME.reversed(0), topology)))
    cli("run", path, "-o", tmp_path)
    header = json.loads((tmp_path / "volume.json").read_text())["volparam"]
    assert header["format"] == 1 and header["topology"]["boundary_ids"] == [[2, 1, 2, 2, 1, 2]]
    assert header["topology"]["materials"] == [7]
    assert header["topology"]["boundary_names"] == {str(number): name for number, name in names.items()}


def test_gismo(export, model):
    gismo = outside_program("pygismo")
    patches = gismo.core.gsMultiPatch()
    assert gismo.io.gsFileData(str(path := export(".xml"))).getAnyFirst(patches)
    assert_same_points([patches.patch(k).eval(PARAMS.T).T for k in range(12)], model)
    found, data = gismo.core.gsMultiPatch(), gismo.io.gsFileData()
    for number in range(12):
        found.addPatch(patches.patch(number))
    found.computeTopology(1e-8, False, False)
    data.add(found)
    data.save(str(path.with_name("theirs.xml")), False)
    ours, theirs = (interface_rows(file) for file in (path, path.with_name("theirs.xml")))
    assert ours == theirs and len(ours) == 20


def interface_rows(path):
    """G+Smo's rows, each turned so that it starts with the lower patch."""
    text = re.search("<interfaces>(.*?)</interfaces>", path.read_text(), re.DOTALL)[1]
    rows = set()
    for row in np.array(text.split(), dtype=int).reshape(-1, 10):
        inverse = np.argsort(row[4:7])
        rows.add(tuple(row if row[0] < row[2] else np.r_[row[2:4], row[:2], inverse, row[7:][inverse]]))
    return rows


def test_splipy(export, model):
    with outside_program("splipy.io").G2(str(export(".g2"))) as file:
        volumes = file.read()
    assert_same_points([[volume(*params) for params in PARAMS] for volume in volumes], model)
    found = outside_program("splipy.splinemodel").SplineModel(3, 3, volumes)
    assert len(list(found.boundary())) == model.topology.outer.sum() == 32


def cells_and_shares(model):
    """For each patch and parameter: the patch's cell along each axis, and where in it."""
    for patch in model.patches:
        cells = np.stack([basis.cell_of(x) for basis, x in zip(patch.bases, PARAMS.T)], axis=1)
        shares = [(x - b.breaks[c]) / b.widths[c] for b, x, c in zip(patch.bases, PARAMS.T, cells.T)]
        yield patch, cells, np.stack(shares, axis=1)


def points_by_mfem(mesh, model):
    point, found = outside_program("mfem.ser").IntegrationPoint(), []
    for first, (patch, cells, shares) in zip(model.space.first_cells, cells_and_shares(model)):
        for element, share in zip(first + np.ravel_multi_index(cells.T, patch.cells, order="F"), shares):
            point.Set3(*share)
            found.append(np.array(mesh.GetElementTransformation(int(element)).Transform(point)))
    return np.reshape(found, (model.space.count, -1, 3))


def test_mfem_sees_one_body_and_we_read_the_form_that_it_writes(export, model, tmp_path):
    mesh = outside_program("mfem.ser").Mesh(str(path := export(".mesh")), 1, 1)
    model = read_model(path)  # turned along its sheets, and the same by the round trip
    assert_same_points(points_by_mfem(mesh, model), model)
    assert mesh.GetNodes().Size() == 3 * model.space.size and mesh.CheckBdrElementOrientation(False) == 0
    assert mesh.bdr_attributes.ToList() == [2, 4, 6] and mesh.attributes.ToList() == [2, 3, 4, 5]
    mesh.Print(str(tmp_path / "theirs.mesh"), 17)
    assert "FiniteElementSpace" in (tmp_path / "theirs.mesh").read_text()
    back = read_model(tmp_path / "theirs.mesh", 1e-12)
    assert_same_points([scipy_points(patch, PARAMS) for patch in back.patches], model)
    assert np.array_equal(back.topology.boundary_ids, model.topology.boundary_ids)


@pytest.mark.parametrize("seed", cases(range(4), quick=[0]))
def test_edges_that_mfem_derives_are_read_as_mfem_reads_them(tmp_path, seed):
    mfem = outside_program("mfem.ser")
    model = joined(scattered_patches(VOLUME, [[0.4], [0.3, 0.7], [0.35]], seed)).mapping.model
    sheets = model.topology.sheets
    vars(model.topology)["sheets"] = sheets._replace(opposed=sheets.opposed & False)  # written as they lie

    def without_edges(name, text):
        (tmp_path / name).write_text(re.sub(r"(?s)edges\n.*?\n\n", "edges\n0\n\n", text))
        return mfem.Mesh(str(tmp_path / name), 1, 1)

    without_edges("patches.mesh", mfem_writer.write(model)).Print(str(tmp_path / "printed.mesh"), 17)
    assert_same_points(
        points_by_mfem(without_edges("derived.mesh", (tmp_path / "printed.mesh").read_text()), model), model
    )
    for name in ("printed.mesh", "derived.mesh"):
        assert_same_points(
            [scipy_points(patch, PARAMS) for patch in read_model(tmp_path / name).patches], model
        )


@pytest.mark.parametrize("turns", [[(0, 0.5), (0.5, 1)], [(0, 1)]])
def test_mfem_gets_a_ring_of_few_patches_as_one_body(export, turns):
    ring = joined([ring_piece(*piece) for piece in turns]).mapping.model
    mesh = outside_program("mfem.ser").Mesh(str(path := export(".mesh", model=ring)), 1, 1)
    back = read_model(path, 1e-12)
    assert (
        back.space.count == len(back.topology.interfaces) >= 3
        and mesh.GetNodes().Size() == 3 * back.space.size
    )
    assert sum(map(enclosed_volume, back.patches)) == pytest.approx(np.pi * 1.25 * 0.5)


def test_vtk(export, model):
    grid, found = read_vtu(export(".vtu")), []
    reference = outside_program("vtkmodules.vtkCommonCore").reference
    for first, (patch, cells, shares) in zip(model.space.first_cells, cells_and_shares(model)):
        for number, share in zip(first + np.ravel_multi_index(cells.T, patch.cells), shares):
            cell = grid.GetCell(int(number))
            found.append([0.0] * 3)
            cell.EvaluateLocation(reference(0), share.tolist(), found[-1], [0.0] * cell.GetNumberOfPoints())
    assert_same_points(np.reshape(found, (12, -1, 3)), model)
    assert grid.GetCellData().GetArray("material").GetRange() == (2, 5)
    plain, surface = (
        read_vtu(export(".vtu", "--samples", 2)),
        outside_program("vtkmodules.vtkFiltersGeometry").vtkGeometryFilter(),
    )
    surface.SetInputData(plain)
    surface.Update()
    ids = outside_program("vtkmodules.util.numpy_support").vtk_to_numpy(
        plain.GetCellData().GetArray("boundary_ids")
    )
    outer_quads = 4 * sum(np.prod(face.cells) for face in model.outer_faces.values())
    assert surface.GetOutput().GetNumberOfCells() == np.count_nonzero(ids) == outer_quads


@pytest.mark.slow
def test_pydyna(export, model):
    """PyDYNA's class for a patch has one card of each kind, so it is given the repeated ones in turn."""
    core = outside_program("ansys.dyna.core")
    text, deck = export(".k", "--size", "1000%").read_text(), core.Deck()
    with warnings.catch_warnings(action="ignore"):
        deck.loads(text)
    assert not deck.string_keywords

    def of_type(name):
        return [each for each in deck.keywords if type(each).__name__ == name]

    nodes = of_type("Node")[0].nodes
    points, heads, found = nodes[["x", "y", "z"]].to_numpy(), of_type("ElementSolidNurbsPatch"), []
    assert nodes["nid"].tolist() == list(range(1, model.space.size + 1))
    assert [head.pid for head in heads] == model.topology.materials.tolist()
    assert [part.parts["pid"][0] for part in of_type("Part")] == [2, 3, 4, 5]
    assert of_type("SectionSolid")[0].elform == 201

    def table(cards, rows, length):
        """Each row starts a card of 8 fields."""
        lines = ["".join(next(cards) for _ in range(-(-length // 8))) for _ in range(rows)]
        return np.array([[float(line[k : k + 10]) for k in range(0, 10 * length, 10)] for line in lines])

    for head, block in zip(heads, text.split("*ELEMENT_SOLID_NURBS_PATCH\n")[1:]):
        cards, sizes = iter(block.splitlines()[2:]), (head.npr, head.nps, head.npt)
        degrees = head.pr, head.ps, head.pt
        bases = [KnotVector(p, table(cards, 1, size + p + 1)[0]) for size, p in zip(sizes, degrees)]
        ids, weights = (table(cards, sizes[1] * sizes[2], sizes[0]).reshape(sizes[::-1]).T for _ in range(2))
        assert head.wfl and next(cards, "*")[0] in "*$"
        found.append(scipy_points(Spline(bases, points[ids.astype(int) - 1], weights), PARAMS))
    np.testing.assert_allclose(found, [scipy_points(patch, PARAMS) for patch in model.patches], atol=1e-7)
    for node_set in of_type("SetNodeList"):
        sides = model.topology.boundary_ids == node_set.sid
        wanted = np.concatenate([side.points.reshape(-1, 3) for side in model.faces(sides).values()])
        listed = points[np.array(list(node_set.nodes)) - 1]
        assert len(listed) == len(np.unique(wanted, axis=0)) and KDTree(wanted).query(listed)[0].max() < 1e-12
    assert [node_set.sid for node_set in of_type("SetNodeList")] == [2, 4, 6]


def test_iges_holds_the_outer_sides_under_their_ids(export):
    lines = [line for line in export(".igs").read_text().splitlines() if line[72] == "D"]
    assert len(lines) == 2 * 32 and {line[56:64].strip() for line in lines[1::2]} == {"id2", "id4", "id6"}


@pytest.mark.slow
def test_a_poisson_problem_converges_across_the_interfaces(cli, tmp_path):
    outside_program("mfem.ser")
    volume = curved_volume(True, bases=[KnotVector.clamped(2)] * 3)
    path = write_patches(
        tmp_path / "in.g2", scattered_patches(volume, [[0.4], [0.3, 0.7], []], 2, scramble=True)
    )
    cli("run", path, "-o", tmp_path, "--refine", 1, "--export", "mfem")
    example = [sys.executable, ROOT / "docs/examples/poisson.py", tmp_path / "volume.mesh"]
    rates = re.findall(
        r"rate (\S+)", subprocess.run(example, capture_output=True, text=True, check=True).stdout
    )
    assert 2.8 < float(rates[-1]) < 3.6


@pytest.mark.parametrize("suffix", [".txt", ".mesh", ".xml"])
def test_damaged_files_get_a_short_error(cli, export, suffix):
    path, random = export(suffix), np.random.default_rng(0)
    words = re.split(r"(\s+)", path.read_text())
    counts = [at for at, word in enumerate(words) if word.isdigit()]
    for at in random.choice(counts, 25):
        for damaged in (
            words[:at],
            [*words[:at], random.choice(["-1", "0", "99", "1e9", "x", ""]), *words[at + 1 :]],
        ):
            path.write_text("".join(damaged))
            try:
                read_result(path, 1e-4)
            except InputError as error:
                assert str(error).startswith(str(path)) and len(str(error)) < 500


def test_a_folder_gives_its_models_and_not_its_notes(cli, export, tmp_path):
    (folder := tmp_path / "models").mkdir()
    (folder / "a.txt").write_bytes(export(".txt").read_bytes())
    (folder / "notes.txt").write_text("3 things\nto do\n")
    (folder / "medit.mesh").write_text("MeshVersionFormatted 2\n")
    cli("batch", folder, "-o", tmp_path / "out")
    (row,) = (tmp_path / "out/summary.csv").read_text().splitlines()[1:]
    assert "12 patches" in row and "proved" in row


@pytest.mark.usefixtures("coarse_pictures")
@pytest.mark.parametrize("kind", ["png", "html"])
def test_pictures(cli, export, tmp_path, kind):
    outside_program("matplotlib" if kind == "png" else "plotly")
    cli("plot", export(".xml"), "-o", tmp_path / f"a.{kind}")
    assert (tmp_path / f"a.{kind}").stat().st_size > 50_000
