"""The names of bodies in each format that can hold them."""

from dataclasses import replace

import numpy as np
import pytest

import volparam
from tests.support.bodies import set_volumes
from tests.support.exports import read_vtu
from tests.support.finite_elements import seen_by_gmsh
from tests.support.shapes import box, joined
from volparam.formats import geomdl_json
from volparam.patches.model import Model

NAMES = {2: "rubber", 5: 'Träger <a> & "b"\n*STEP', 7: "rubber"}


@pytest.fixture
def export(cli, tmp_path):
    """Of three bodies in a row, with the volumes 1, 2 and 3."""
    plain = joined([box((low, 0, 0), (high, 1, 1)) for low, high in ((0, 1), (1, 3), (3, 6))]).mapping.model
    topology = replace(plain.topology, materials=np.array(list(NAMES)), material_names=NAMES)
    (source := tmp_path / "in.json").write_text(geomdl_json.write(Model.of(plain.patches, topology), {}))

    def write(suffix):
        return (path := tmp_path / f"out{suffix}"), cli("export", source, "-o", path).stderr

    return write


@pytest.mark.parametrize("suffix", [".json", ".xml", ".txt"])
def test_they_come_back_from_a_spline_format(export, suffix):
    bodies = volparam.check(export(suffix)[0])["bodies"]
    assert [(body["id"], body["name"][:6]) for body in bodies] == [
        (2, "rubber"),
        (5, "Träger"),
        (7, "rubber"),
    ]
    assert [body["volume"] for body in bodies] == pytest.approx([1, 2, 3])


def test_a_deck_has_a_set_for_each_name_and_each_body(export):
    path, said = export(".inp")
    expected = {"rubber": 4, "rubber_2": 1, "rubber_7": 3, "MATERIAL_5": 2}
    found = set_volumes(path)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert [volume for name, volume in found.items() if name.startswith("Trager_a_b")] == pytest.approx([2])
    assert "\n*STEP" not in path.read_text() and "is Trager_a_b" in said


def test_gmsh_finds_them(export):
    groups = seen_by_gmsh(export(".msh")[0])["groups"]
    found = {
        name[:8]: (each["tag"], round(each["size"], 6))
        for name, each in groups.items()
        if each["dimension"] == 3
    }
    assert found == {"rubber_2": (2, 1), "Trager_a": (5, 2), "rubber_7": (7, 3)}


def test_vtk_gets_a_mask_for_each_name(export):
    cells = read_vtu(export(".vtu")[0]).GetCellData()
    mask, materials = (np.asarray(cells.GetArray(name)) for name in ("rubber", "material"))
    assert np.array_equal(mask, materials != 5) and mask.any()


def test_a_format_without_names_says_which_number_is_which(export):
    assert "rubber is 2" in export(".mesh")[1]
    path = export(".k")[0]
    assert '$ part 7 is named "rubber"' in path.read_text() and "\n*STEP" not in path.read_text()
