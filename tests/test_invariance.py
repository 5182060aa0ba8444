import json
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sample_inputs.scanned import collar, collar_blocks, round_about
from sample_inputs.sculpt import scattered_patches
from tests.support.environment import SAMPLES, cases, corpus, outside_program
from tests.support.files import read_faces, rows, write_faces, write_patches
from tests.support.groups import GROUPS, TWO_BOXES, gismo_file, named
from tests.support.meshes import exact_obj
from tests.support.shapes import box, curved_volume, ring
from volparam.formats.iges import writer as iges
from volparam.geometry.triangles import Triangles
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

pytestmark = pytest.mark.usefixtures("cad_in_process", "rough_fit")


class Placement:
    def __init__(self, scale=1.0, seed=None):
        rng = np.random.default_rng(seed)
        self.scale = scale
        self.matrix = scale * (np.eye(3) if seed is None else Rotation.random(random_state=rng).as_matrix())
        self.shift = np.zeros(3) if seed is None else scale * rng.uniform(-300, 300, 3)

    def points(self, points):
        return points @ self.matrix.T + self.shift

    def splines(self, splines):
        return [spline.with_points(self.points(spline.points)) for spline in splines]


def hem(slot, width=600.0):
    """A sheet that is folded back over itself, with a slot between its layers."""
    bends = [[(width, 5), (width, 0)], [(0, 5), (-5, 0)], [(0, 5 + slot), (-5, 10 + slot)]]
    bends.append([(0.6 * width, 5 + slot), (0.6 * width, 10 + slot)])
    net = np.array([[[(x, y, z) for y in (0, 800)] for x, z in bend] for bend in bends], dtype=float)
    return [Spline.polynomial([KnotVector.clamped(1)] * 3, net[k : k + 2]) for k in range(3)]


def faces(shape, place, folder):
    return [write_faces(folder / "faces.json", place.splines(shape()))]


def iges_faces(place, folder):
    sides = place.splines(curved_volume(True).sides())
    (path := folder / "faces.igs").write_text(iges.write([("", side) for side in sides], None))
    return [path]


def patches(shape, place, folder):
    return [write_patches(folder / "patches.g2", place.splines(shape()))]


def grouped(place, folder):
    return [gismo_file(folder / "groups.xml", named(GROUPS), patches=place.splines(TWO_BOXES))]


def mesh(surface, place, folder):
    return [exact_obj(folder / "mesh.obj", place.points(surface().points), surface().faces)]


def egg(beside=0.0):
    """With a piece of this size in its middle, if any."""
    ball = round_about(lambda way: 1 + 0.2 * way[:, 0], 6)
    whole = Triangles(ball.points * (3, 2, 2.4), ball.faces)
    return Triangles.joined([whole, Triangles(beside * ball.points, ball.faces)]) if beside else whole


def mesh_with_layout(place, folder):
    points, blocks = collar_blocks()
    text = f"*Node\n{rows(place.points(points), first=1)}*Element, type=C3D8\n{rows(blocks + 1, first=1)}"
    (layout := folder / "blocks.inp").write_text(text)
    return [*mesh(collar, place, folder), "--layout", layout, "--fit-tolerance", 0.03]


def solid(draw, name, place, folder):
    cad = outside_program("sample_inputs.modelled")
    shape, path = cad.placed(draw(cad), place.matrix, place.shift), folder / name
    if name == "part.step":
        path.write_text(cad.step_text(shape))
    else:
        cad.write_iges(shape, path, as_solid=name == "solid.igs")
    return [path]


def frustum(cad):
    return cad.revolution(cad.polygon([(0, 0), (6, 0), (4, 9), (0, 9)]))


def wedge(cad):
    return cad.prism(cad.polygon([(0, 0), (7, 0), (2, 5)]), (1, 0, 3))


# Each has a function that writes it, and its verdict. Input that is refused outright has none.
KINDS = {
    "six faces": (partial(faces, lambda: curved_volume(True, bend=2.0).sides()), "proved"),
    "a singular boundary": (partial(faces, lambda: read_faces(SAMPLES / "cylinder.json")), "singular"),
    "a seam": (partial(faces, lambda: ring(1 - 1e-5).sides()), "proved"),
    "a ring that overlaps": (partial(faces, lambda: ring(1.2).sides()), "impossible"),
    "IGES faces": (iges_faces, "proved"),
    "patches": (
        partial(patches, lambda: scattered_patches(curved_volume(), [[0.4], [0.5], []], 1)),
        "proved",
    ),
    "groups": (grouped, "proved"),
    "a crack": (
        partial(patches, lambda: [box((0, 0, 0), (1, 1, 1)), box((1.0003, 0, 0), (2, 0.5, 1))]),
        None,
    ),
    "a narrow slot": (partial(patches, partial(hem, 0.1)), None),
    "a slot in a thin sheet": (partial(patches, partial(hem, 0.7)), "proved"),
    "a mesh": (partial(mesh, egg), "proved"),
    "a mesh with a cavity": (partial(mesh, partial(egg, 0.2)), "proved"),
    "a mesh with a layout": (mesh_with_layout, "proved"),
    "a STEP solid": (partial(solid, frustum, "part.step"), "proved"),
    "an IGES solid": (partial(solid, wedge, "solid.igs"), "proved"),
    "loose IGES faces": (partial(solid, lambda cad: cad.plate_with_hole(), "loose.igs"), "proved"),
}


def outcome(cli, write, place, folder):
    """The exit code, the verdict and each group with its size; then the volume and any faces' centres."""
    folder.mkdir()
    result = cli("run", *write(place, folder), "-o", folder / "out", "--json", expect=None)
    report = json.loads(result.stdout or "{}")
    ids = [number for patch in report.get("patches", []) for number in patch["boundary_ids"]]
    groups = [
        (group["id"], group["name"], sum(map(ids.count, group["side_ids"])))
        for group in report.get("boundary_groups", [])
    ]
    centres = [face["centre"] for face in report.get("solid", {}).get("faces", [])]
    unplaced = (np.reshape(centres, (-1, 3)) - place.shift) @ np.linalg.inv(place.matrix).T
    spline_ids = ids if "fit" not in report else None
    exact = result.exit_code, report.get("verdict"), groups, spline_ids
    return exact, report.get("volume", 0) / place.scale**3, unplaced


@pytest.mark.parametrize(
    "kind",
    cases(
        [kind for kind in KINDS if not kind.startswith("a mesh with")],
        quick=["six faces", "a seam", "groups", "a crack", "an IGES solid"],
    )
    + corpus(*(kind for kind in KINDS if kind.startswith("a mesh with"))),
)
def test_scaled_turned_and_moved(cli, tmp_path, kind):
    write, verdict = KINDS[kind]
    expected, volume, centres = outcome(cli, write, Placement(), tmp_path / "plain")
    assert expected[:2] == ({"impossible": 3, None: 2}.get(verdict, 0), verdict)
    for seed, scale in enumerate((1e-3, 1e3), 2 * list(KINDS).index(kind)):
        found, placed_volume, placed_centres = outcome(
            cli, write, Placement(scale, seed), tmp_path / str(seed)
        )
        assert found == expected
        assert placed_volume == pytest.approx(volume, rel=0.04 if "mesh" in kind else 1e-5)
        np.testing.assert_allclose(placed_centres, centres, atol=0.05)


def test_a_slit_that_is_refused_is_kept_by_its_remedy(cli, tmp_path):
    path = write_patches(tmp_path / "hem.g2", hem(0.1))
    message = cli("run", path, "-o", tmp_path, expect=2).stderr
    assert "if the gap is a slit" in message
    cli("run", path, "-o", tmp_path, *message.split()[-2:])
    assert cli("export", tmp_path / "volume.json", "-o", tmp_path / "a.xml", "-q").stderr == ""
