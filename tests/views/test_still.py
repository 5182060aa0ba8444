from dataclasses import replace

import numpy as np
import pytest

from tests.support.environment import outside_program
from tests.support.files import write_faces, write_volume
from tests.support.finite_elements import read_mesh
from tests.support.marks import BAR, by_ends, groups_text
from tests.support.shapes import cube, moved
from volparam.views import plot

pytestmark = pytest.mark.usefixtures("coarse_pictures")


@pytest.mark.usefixtures("rough_fit")
def test_the_boundary_is_coloured_by_distance(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path / "out")
    result, pictures = tmp_path / "out/volume.json", []
    for given in ([result], [result, egg]):
        cli("plot", *given, "-o", tmp_path / "picture.png", "--field", "distance")
        pictures.append(outside_program("matplotlib.image").imread(tmp_path / "picture.png"))
    assert np.array_equal(pictures[0][60:], pictures[1][60:])  # below the title
    egg.write_text(egg.read_text() + "# changed")
    assert (
        "needs the mesh"
        in cli("plot", result, "-o", tmp_path / "a.png", "--field", "distance", expect=2).stderr
    )


def red_pixels(path):
    red, green, blue = np.moveaxis(outside_program("matplotlib.image").imread(path)[..., :3], -1, 0)
    return int(((red > 0.7) & (green < 0.1) & ((blue < 0.1) | (blue > 0.7))).sum())


def test_only_folds_and_the_places_that_force_them_are_marked(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path)
    write_faces(tmp_path / "edge.json", moved(cube(2, 7), (3, 0, 1), [0, -0.05, -0.14]).sides())
    for name, marked in (("harmonic", True), ("volume", False), ("part", False), ("edge", True)):
        cli("plot", tmp_path / f"{name}.json", "-o", tmp_path / "picture.png")
        assert (red_pixels(tmp_path / "picture.png") > 0) == marked, name


@pytest.mark.parametrize(("suffix", "start"), [(".SVG", b"<?xml"), (".pdf", b"%PDF")])
def test_vector_formats_are_reproducible_and_names_stay_text(cli, tmp_path, suffix, start):
    volume = write_volume(tmp_path / r"$\bad{$ <b>.json", cube())
    pictures = []
    for _ in range(2):
        cli("plot", volume, "-o", tmp_path / f"picture{suffix}", "--field", "orthogonality")
        pictures.append((tmp_path / f"picture{suffix}").read_bytes())
    assert pictures[0].startswith(start) and pictures[0] == pictures[1]


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize(("share", "marked"), [(0.3, False), (0.95, True)])
def test_the_farthest_point_is_marked_only_near_the_tolerance(cli, egg, tmp_path, monkeypatch, share, marked):
    real = plot.inspect

    def with_tolerance(job):
        found = real(job)
        fit = replace(found.boundary.fit, tolerance=found.boundary.fit.distance.largest / share)
        return replace(found, boundary=replace(found.boundary, fit=fit))

    monkeypatch.setattr(plot, "inspect", with_tolerance)
    cli("plot", egg, "-o", tmp_path / "picture.png", "--fit-tolerance", 0.03)
    assert (red_pixels(tmp_path / "picture.png") > 0) == marked


@pytest.mark.parametrize("cells", ["hex", "tet"])
def test_the_elements_drawn_are_those_of_the_export(cli, tmp_path, cells):
    volume, flags = write_volume(tmp_path / "cube.json", cube()), ["--size", 0.4, "--cells", cells]
    cli("plot", volume, "-o", tmp_path / "picture.svg", "--elements", *flags)
    cli("export", volume, "-o", tmp_path / "cube.inp", *flags)
    points, elements = read_mesh(tmp_path / "cube.inp")
    assert f"{len(elements)} elements, {points.size} unknowns" in (tmp_path / "picture.svg").read_text()
    assert "--elements" in cli("plot", volume, "-o", tmp_path / "a.png", *flags, expect=2).stderr


@pytest.mark.usefixtures("cad", "cad_in_process")
def test_groups_are_drawn_with_their_names_on_an_input_and_on_its_result(cli, tmp_path):
    (path := tmp_path / "bar.obj").write_text(
        groups_text(BAR, by_ends(BAR, ("colour_ff0000", "$x$", "free")))
    )
    cli("run", path, "-o", tmp_path)
    for given in (path, tmp_path / "volume.json"):
        cli("plot", given, "--field", "groups", "-o", picture := tmp_path / "groups.svg")
        assert all(label in picture.read_text() for label in ("1 colour_ff0000", "2 $x$", "3 free"))
