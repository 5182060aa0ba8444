import meshio
import numpy as np
import pytest

from sample_inputs.scanned import collar_blocks, vtk_text
from tests.support.meshes import COLLAR
from volparam.formats.hexahedra.layout import read_hexahedra

pytestmark = pytest.mark.usefixtures("as_a_scan")


def bad_layouts():
    points, blocks = collar_blocks()
    yield vtk_text(points, blocks[:-1]), "the layout has genus 0 and the mesh genus 1"
    yield vtk_text(points, blocks[[0, 3]]), "2 separate bodies"
    yield vtk_text(25.4 * points, blocks), "one frame and unit"
    yield vtk_text(points, blocks)[:300], "cannot be read"
    yield vtk_text(points, blocks).replace("8 0 1", "8 0 99"), "cannot be read"
    yield (
        vtk_text(points, blocks).split("CELLS")[0] + "CELLS 1 5\n4 0 1 2 5\nCELL_TYPES 1\n10\n",
        "holds tetra",
    )


@pytest.mark.parametrize(("text", "cause"), list(bad_layouts()), ids=lambda value: value[-12:])
def test_a_bad_layout_exits_2_with_its_cause(cli, tmp_path, text, cause):
    (layout := tmp_path / "blocks.vtk").write_text(text)
    message = cli("run", COLLAR, "--layout", layout, "-o", tmp_path / "out", expect=2).stderr
    assert "blocks.vtk" in message and cause in message and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("suffix", "kind"), [("vtu", "vtu"), ("msh", "gmsh22"), ("inp", "abaqus"), ("mesh", "medit")]
)
def test_layouts_are_read_in_each_format(cli, tmp_path, suffix, kind):
    points, blocks = collar_blocks()
    for count, code in ((6, 0), (5, 2)):
        layout = tmp_path / f"blocks.{suffix}"
        meshio.write_points_cells(layout, points, [("hexahedron", blocks[:count])], file_format=kind)
        assert ("genus 0" in cli("check", COLLAR, "--layout", layout, expect=code).stderr) == bool(code)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_layout_in_any_encoding(tmp_path, encoding):
    points, blocks = collar_blocks()
    text = vtk_text(points, blocks).replace("Synthetic", "Pièce")
    (layout := tmp_path / "blocks.vtk").write_text(text, encoding=encoding, newline="\r\n")
    np.testing.assert_allclose(read_hexahedra(layout), points[blocks], atol=1e-4)
