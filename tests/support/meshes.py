import numpy as np
import trimesh

from sample_inputs.scanned import knucklebone, obj_text, round_about
from tests.support.environment import SAMPLES, outside_program
from tests.support.files import read_model
from tests.support.measures import scipy_points, touching_sides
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
