"""The rows of marks/expected.tsv, and the files that Rhino saved."""

import numpy as np
import pytest

import volparam
from tests.support.environment import SHARED, needs_shared
from tests.support.files import report_in
from tests.support.finite_elements import set_areas
from tests.support.rhino import rhino

pytestmark = [needs_shared, pytest.mark.corpus, pytest.mark.usefixtures("cad")]
VESSEL = 1045.674, {"inlet": 49.94, "outlet": 49.94}
ROWS = {
    "angle_bracket.stl": (32640, {}),
    "thin_floor.stl": (106105.2, {}),
    "thin_rib.stl": (120120, {}),
    "named_regions.stl": VESSEL,
    "region_files/*.stl": VESSEL,
    "grouped_bar.obj": (1800, {"clamped": 60, "loaded": 60, "free": 960}),
    "open_vessel.stl": (1045.674, {"hole_1": 49.94, "hole_2": 49.94}),
    "coloured_faces.step": (1600 * np.pi, {"colour_0000ff": 201.06, "colour_ff0000": 201.06}),
    "layered_faces.step": (1600 * np.pi, {"clamped": 201.06, "loaded": 201.06}),
    "faces_as_parts.step": (1078 * np.pi, {"inlet": 153.94, "outlet": 153.94, "wall": 967.61}),
    "gzipped_step.stpZ": (1021.018, {}),
    "zipped_step.stpZ": (1021.018, {}),
    "ring.brep": (2131.835, {}),
    "egg.3mf": (2719.614, {}),
    "egg.glb": (2719.614, {}),
}


@pytest.mark.parametrize("pattern", ROWS)
def test_volumes_and_marked_areas(cli, tmp_path, pattern):
    cli("run", *sorted((SHARED / "marks").glob(pattern)), "-o", tmp_path, "--export", "abaqus")
    (volume, areas), found = ROWS[pattern], set_areas(tmp_path / "volume.inp")
    assert report_in(tmp_path)["volume"] == pytest.approx(volume, rel=0.01)
    assert {name: found[name] for name in areas} == pytest.approx(areas, rel=0.01)


def render_volumes(path):
    """Of the mesh that Rhino stored with each closed polysurface."""
    breps = [each.Geometry for each in rhino().File3dm.Read(str(path)).Objects]
    for brep in (each for each in breps if isinstance(each, rhino().Brep) and each.IsSolid):
        volume = 0
        for mesh in (face.GetMesh(rhino().MeshType.Render) for face in brep.Faces):
            points = np.array([(point.X, point.Y, point.Z) for point in mesh.Vertices])
            quads = np.array([mesh.Faces[k] for k in range(len(mesh.Faces))])
            volume += np.linalg.det(points[np.r_[quads[:, :3], quads[:, [0, 2, 3]]]]).sum() / 6
        yield abs(volume)


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("v4_DinerMug", 1),
        ("v4_MechPartB", 1),
        ("v4_WishBone", 1),
        *(("v7_rhino_logo_nurbs", number) for number in (1, 2, 3, 5, 6)),
    ],
)
def test_trimmed_solids_have_the_volume_of_their_render_mesh(name, number):
    path = SHARED / f"rhino/{name}.3dm"
    report = volparam.parameterize(path, volparam.Options(solid=number)).report
    assert report["valid"] and report["volume"] == pytest.approx(
        list(render_volumes(path))[number - 1], rel=0.03
    )
