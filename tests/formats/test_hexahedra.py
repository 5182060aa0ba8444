import numpy as np
import pytest

from sample_inputs.scanned import collar_blocks
from tests.support.files import rows
from volparam.errors import InputError
from volparam.formats.hexahedra.layout import layout_bytes, read_hexahedra

POINTS, BLOCKS = collar_blocks()
COUNT = len(POINTS)
NODES, ELEMENTS = rows(POINTS, first=1), rows(BLOCKS + 1, first=1)
# The nodes beyond a curved cell's corners do not matter.
CURVED = np.c_[BLOCKS + 1, np.ones((len(BLOCKS), 12), dtype=int)]
WRAPPED = "".join(f"{k + 1}, {rows([row[:15]], tail=',')}{rows([row[15:]])}" for k, row in enumerate(CURVED))
# A move by (1, 2, 3), and then a quarter turn about the line x = 5, y = 0, bring these to the POINTS.
UNPLACED = np.c_[5 + POINTS[:, 1], 5 - POINTS[:, 0], POINTS[:, 2]] - (1, 2, 3)
PLACE = "1., 2., 3.\n5., 0., 0., 5., 0., 7., 90.\n"
GMSH_4 = (
    "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 1\n1 0 0 0 1 1 1 0 0\n1 0 0 0 1 1 1 1 4 1 1\n"
    f"$EndEntities\n$Nodes\n1 {COUNT} 1 {COUNT}\n3 1 0 {COUNT}\n{rows(np.arange(COUNT)[:, None] + 1)}"
    f"{rows(POINTS, ' ')}$EndNodes\n$Elements\n2 7 1 7\n2 1 3 1\n7 1 2 3 4\n3 1 5 6\n"
    f"{rows(BLOCKS + 1, ' ', 1)}$EndElements\n"
)
IN_TWO_GROUPS = [[5, 2, group, 1, *block] for block in BLOCKS + 1 for group in (1, 2)]
FILES = {
    "two node blocks.inp": (
        f"*Heading\n a, b\n*NODE, NSET=a\n{rows(POINTS[9:], first=10)}** note\n"
        f"*node\n{rows(POINTS[:9], first=1)}"
        f"*Element,\n type=DC3D8\n{ELEMENTS}*Node Output\nU\n*Elset, elset=a, generate\n1, 6, 1\n"
    ),
    "curved with faces.inp": (
        f"*Node\n{NODES}*Element, type=M3D8\n9, 1, 2, 3, 4, 5, 6, 7, 8\n*Element, type=C3D20RH\n{WRAPPED}"
    ),
    "turned instance.inp": (
        f"*Part, name=spare\n*Node\n{NODES}*Element, type=C3D8\n{ELEMENTS}*End Part\n"
        f'*Part, name="A Ring"\n*Node\n{rows(UNPLACED, first=1)}*Element, type=C3D8R\n{ELEMENTS}*End Part\n'
        f'*Assembly\n*Instance, name=one, part="a ring"\n{PLACE}*End Instance\n'
        "*Node\n1, 9, 9, 9\n*End Assembly\n"
    ),
    "independent instance.inp": (
        f"*Part, name=a\n*End Part\n*Assembly\n*Instance, name=one, part=a\n{PLACE}"
        f"*Node\n{rows(UNPLACED, first=1)}*Element, type=C3D8I\n{ELEMENTS}*End Instance\n*End Assembly\n"
    ),
    "inline counts.mesh": (
        f"MeshVersionFormatted 2 Dimension 3 # made up\nVertices {COUNT}\n{rows(POINTS, ' ', tail=' 0')}"
        f"Corners 1 1\nTetrahedra 0\nHexahedra 6\n{rows(BLOCKS + 1, ' ', tail=' 7')}End\n"
    ),
    "curved.mesh": (
        f" MeshVersionFormatted 2\n Dimension\n 3\n Vertices\n {COUNT}\n{rows(POINTS, ' ', tail=' 0')}"
        f" Hexahedra\n 6\n{rows(CURVED, ' ', tail=' 7')} End\n"
    ),
    "faces in no group.msh": GMSH_4,
    "in two groups.msh": (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{COUNT}\n{rows(POINTS, ' ', 1)}$EndNodes\n"
        f"$Elements\n12\n{rows(IN_TWO_GROUPS, ' ', 1)}$EndElements\n"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_same_blocks(tmp_path, name):
    (tmp_path / name).write_text(FILES[name].replace("\n", " \n"), newline="\r\n")
    np.testing.assert_allclose(read_hexahedra(tmp_path / name), POINTS[BLOCKS], atol=1e-12)


def test_included_files_are_read_and_count_as_part_of_the_layout(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/nodes.txt").write_text(NODES)
    (tmp_path / "mesh/all.inp").write_text(
        f"*Node, input=nodes.txt, nset=all\n*Element, type=C3D8\n{ELEMENTS}"
    )
    (deck := tmp_path / "deck.inp").write_text('** *Include, input=no.inp\n*INCLUDE, INPUT="mesh\\all.inp"\n')
    np.testing.assert_allclose(read_hexahedra(deck), POINTS[BLOCKS])
    before = layout_bytes(deck)
    (tmp_path / "mesh/nodes.txt").write_text(rows(1.01 * POINTS, first=1))
    assert layout_bytes(deck) != before


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", "*Include, input=a.inp\n", "includes itself"),
        ("a.inp", "*Include, input=gone.inp\n", "gone.inp: is not there"),
        ("a.inp", f"*Node\n{NODES}*Element, type=C3D8\n{ELEMENTS[:-8]}", "truncated"),
        ("a.inp", f"*Node\n{NODES[:200]}\n*Element, type=C3D8\n{ELEMENTS}", "which is not there"),
        ("a.inp", f"*Node\n{NODES}*Element, type=C3D4\n1, 1, 2, 3, 5\n", "type C3D4"),
        ("a.inp", f"*System\n1, 0, 0\n*Node\n{NODES}*Element, type=C3D8\n{ELEMENTS}", r"\*System"),
        ("a.inp", "*Instance, part=gone\n*End Instance\n", "GONE"),
        ("a.mesh", FILES["curved.mesh"][:-60], "truncated"),
        (
            "a.mesh",
            FILES["inline counts.mesh"].replace("Tetrahedra 0", "Tetrahedra 1 1 2 3 5 0"),
            "tetrahedra",
        ),
        ("a.msh", GMSH_4[:-60], "cannot be read"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_would_be_misread_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_hexahedra(tmp_path / name)
