import numpy as np
import pytest

from tests.support.environment import outside_program
from tests.support.files import write_faces, write_volume
from tests.support.shapes import cube, moved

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
