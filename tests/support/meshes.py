import numpy as np
import trimesh

from sample_inputs.scanned import knucklebone, obj_text, round_about
from tests.support.environment import SAMPLES, outside_program
from tests.support.files import read_model
from tests.support.measures import scipy_points, touching_sides
from volparam.formats.marks import MarkedTriangles
from volparam.frontends.mesh import cleaning
from volparam.frontends.reading import read_result
from volparam.geometry.triangles import Triangles, grid_triangles

BONE = SAMPLES / "meshes/knucklebone.obj"
COLLAR = SAMPLES / "meshes/collar.stl"


def side_params(side, line):
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    return np.insert(grid, side // 2, side % 2, axis=-1).reshape(-1, 3)


def outer_sides(patches):
    inner = {end for pair in touching_sides(patches, 1e-7) for end in pair}
    return [(patch, side) for k, patch in enumerate(patches) for side in range(6) if (k, side) not in inner]


def true_distance(result, mesh_file, count=100):
    """Both ways over the diagonal, by SciPy's evaluator and libigl."""
    mesh, to_mesh = trimesh.load_mesh(mesh_file), outside_program("igl").point_mesh_squared_distance
    sides = outer_sides(read_model(result).patches)
    skin = np.concatenate(
        [scipy_points(patch, side_params(side, np.linspace(0, 1, count))) for patch, side in sides]
    )
    faces = np.concatenate([grid_triangles(count, count) + k * count**2 for k in range(len(sides))])
    on_mesh = np.r_[mesh.vertices, mesh.triangles_center]
    squares = max(to_mesh(skin, mesh.vertices, mesh.faces)[0].max(), to_mesh(on_mesh, skin, faces)[0].max())
    return np.sqrt(squares) / np.linalg.norm(mesh.extents)


COARSE_BONE = knucklebone(8)
BONE_VOLUME = trimesh.Trimesh(COARSE_BONE.points, COARSE_BONE.faces).volume


def exact_obj(path, points, faces):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(points).tolist()]
    path.write_text("\n".join(lines + [f"f {a} {b} {c}" for a, b, c in np.add(faces, 1)]))
    return path


def scan_of(path):
    return read_result(path, 1e-4).scan


def write_egg(path):
    ball = round_about(lambda way: 1 + 0.2 * way[:, 0] + 0.1 * way[:, 1] * way[:, 2], 12)
    path.write_text(obj_text(Triangles(ball.points * [1.5, 1, 0.7], ball.faces)))
    return path


def as_trimesh(surface):
    return trimesh.Trimesh(surface.points, surface.faces, process=False)


def from_trimesh(mesh):
    return Triangles(np.array(mesh.vertices), np.array(mesh.faces))


def voxel_skin(filled, sides=(1, 1, 1)):
    """The closed surface of the boxes with these `sides` where a grid is `filled`."""
    padded, quads = np.pad(filled, 1).astype(int), []
    for axis in range(3):
        steps, (_, u, v) = np.diff(padded, axis=axis), np.roll(np.eye(3), -axis, axis=0)
        for sign in (1, -1):
            origins = np.argwhere(steps == -sign) - u - v
            quads.append(origins[:, None] + np.array([0 * u, u, u + v, v])[::sign])
    points, corners = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return Triangles(points * sides, corners.reshape(-1, 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))


def split_ring(overlap, steps=20):
    """A rod of radius 3 with blunt ends, bent round a circle of radius 10 until they `overlap`."""
    ball = round_about(lambda way: np.ones(len(way)), steps)
    x, y, z = ball.points.T
    along = np.arcsin(x.clip(-1, 1)) * 2 / np.pi
    swelling = 3 * np.sqrt((1 - along**8).clip(0)) / (np.hypot(y, z) + 1e-12)
    angle, radius = along * (np.pi + overlap / 20), 10 + y * swelling
    return Triangles(np.c_[radius * np.sin(angle), radius * np.cos(angle), z * swelling], ball.faces)


def hollow_ball():
    """A volume of about 4π (1 - 0.6³) / 3."""
    outer, inner = (round_about(lambda way, size=size: np.full(len(way), size), 10) for size in (1, 0.6))
    return Triangles.joined([outer, Triangles(inner.points + [0.1, 0.05, 0], inner.faces[:, ::-1])])


def cleaned(surface):
    return cleaning.cleaned(MarkedTriangles.plain(surface))
