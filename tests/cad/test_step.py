import json

import numpy as np
import pytest
import trimesh

from tests.support import written_step
from tests.support.environment import cases, corpus, outside_program
from tests.support.files import report_in
from tests.support.parts import part_in
from tests.support.written_step import Step
from volparam import limits
from volparam.errors import InputError

pytestmark = pytest.mark.usefixtures("cad_in_process")
TRIANGLE = [(1, 1), (5, 1), (1, 4)]


def si_unit(prefix):
    return f"( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT({prefix},.METRE.) )"


def converted_unit(step, name, factor, base):
    length = step.add(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({factor}),{step.add(base)})")
    dimension = step.add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
    return f"( CONVERSION_BASED_UNIT('{name}',{length}) LENGTH_UNIT() NAMED_UNIT({dimension}) )"


UNITS = {
    "m": lambda _: si_unit("$"),
    "dm": lambda _: si_unit(".DECI."),
    "dam": lambda _: si_unit(".DECA."),
    "km": lambda _: si_unit(".KILO."),
    "um": lambda _: si_unit(".MICRO."),
    "nm": lambda _: si_unit(".NANO."),
    "in": lambda step: converted_unit(step, "Zoll", 2.54, si_unit(".CENTI.")),
    "yd": lambda step: converted_unit(step, "YARDS", 0.9144, si_unit("$")),
    "mm": lambda step: converted_unit(step, "MILLIMETRE", 0.001, si_unit("$")),
    "ft": lambda step: converted_unit(
        step, "FEET", 12.0, converted_unit(step, "INCH", 25.4, si_unit(".MILLI."))
    ),
    "cubit": lambda step: converted_unit(step, "CUBIT", 457.2, si_unit(".MILLI.")),
}


def wedge(unit):
    step = Step()
    return step.text([step.solid(written_step.prism(step, TRIANGLE, 2.0))], UNITS[unit](step))


@pytest.mark.parametrize("unit", UNITS)
def test_any_unit_is_kept_with_the_files_own_numbers(unit):
    part = part_in(wedge(unit))
    assert (part.units, part.solid.volume, part.changes) == (unit, pytest.approx(12), [])
    np.testing.assert_allclose(part.solid.vertices.max(axis=0), [5, 4, 2])


def test_a_unit_that_iges_lacks_is_converted_with_a_warning(cli, occ, tmp_path):
    (path := tmp_path / "part.step").write_text(wedge("dm"))
    assert "IGES lacks the unit dm" in cli("run", path, "-o", tmp_path, "--export", "iges").stderr
    corners = np.concatenate(
        list(occ.face_points(occ.read(tmp_path / "volume.igs"), np.array([[0, 0], [1, 1]])))
    )
    assert corners[:, 2].max() == pytest.approx(200) and report_in(tmp_path)["units"] == "dm"


@pytest.mark.parametrize("first", [0, *corpus(50, 100)])
def test_cones_with_any_seam_and_rounded_numbers(first):
    for seed in range(first, first + 50):
        text, volume, faces = written_step.seeded_cone(seed)
        part = part_in(text)
        assert (part.solid.volume, len(part.solid.faces)) == (pytest.approx(volume, rel=1e-4), faces), seed
        assert part.solid.surface.volume == pytest.approx(volume, rel=0.02), seed


@pytest.mark.parametrize("seed", cases([4, 23, 24, 304], quick=[4]))
def test_a_mended_cone_is_proved(cli, cad, tmp_path, seed):
    text, volume, _ = written_step.seeded_cone(seed)
    (path := tmp_path / "cone.step").write_text(text)
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert (report["verdict"], report["patch_count"]) == ("proved", 5)
    assert report["volume"] == pytest.approx(volume, rel=1e-4)


def test_stored_triangles_give_way_to_exact_faces(cad, occ):
    text = occ.with_triangles(cad.plate_with_hole())
    part = part_in(text)
    assert "TRIANGULATED_FACE" in text and not part.changes
    assert part.solid.volume == pytest.approx(6400 - 100 * np.pi) and len(part.solid.faces) == 7


@pytest.mark.usefixtures("rough_fit")
def test_triangles_alone_are_fitted_as_a_mesh(cli, cad, tmp_path):
    step, boxes = Step(), [trimesh.creation.box(sides) for sides in ([1, 1, 1], [2, 3, 4])]
    solids = [written_step.triangles(step, box.vertices, box.faces) for box in boxes]
    (path := tmp_path / "part.step").write_text(
        step.text(solids, UNITS["in"](step), "TESSELLATED_SHAPE_REPRESENTATION")
    )
    assert "2: 12 triangles, volume 24," in cli("check", path, "--solid", 3, expect=2).stderr
    report = json.loads(cli("run", path, "-o", tmp_path, "--solid", 2, "--json").stdout)
    assert (report["verdict"], report["units"], report["mesh"]["triangles"]) == ("proved", "in", 12)
    assert report["volume"] == pytest.approx(24, rel=0.02)


def test_an_assembly_with_parts_in_other_files_is_refused():
    step = Step()
    solid = step.solid(written_step.prism(step, TRIANGLE, 2.0))
    step.add(f"DOCUMENT_FILE('lid.STEP','',$,{step.add('DOCUMENT_TYPE(' + repr('') + ')')},'',$)")
    step.add("NEXT_ASSEMBLY_USAGE_OCCURRENCE('1','','',$,$,$)")
    text = step.text([solid])
    with pytest.raises(InputError, match=r"other files \(lid.STEP\).*--solid N"):
        part_in(text)
    assert part_in(text, 1).solid.volume == pytest.approx(12)


def test_a_solid_that_does_not_close_is_not_dropped_from_an_assembly():
    step = Step()
    square = [(10, 0), (12, 0), (12, 2), (10, 2)]
    whole, lidless = written_step.prism(step, TRIANGLE, 2.0), written_step.prism(step, square, 4.0)[1:]
    text = step.text([step.solid(whole), step.solid(lidless)])
    with pytest.raises(InputError, match=r"lists 2 solids, .* around \(11, 1, 2\) do not close"):
        part_in(text)
    assert part_in(text, 1).solid.volume == pytest.approx(12)


def test_too_many_faces_are_counted_before_any_is_healed(monkeypatch):
    loading = outside_program("volparam.cad.loading")
    step, angles = Step(), np.linspace(0, 2 * np.pi, limits.CAD_FACES)[1:]
    large = step.solid(written_step.prism(step, 900 * np.c_[np.cos(angles), np.sin(angles)], 10.0))
    text = step.text([step.solid(written_step.prism(step, TRIANGLE, 2.0)), large])
    monkeypatch.setattr(loading.CadFile, "load", lambda *_: pytest.fail("it was healed"))
    with pytest.raises(InputError, match="holds 2001 faces"):
        part_in(text, 2)
