"""Finite element exports as other programs see them: meshio, VTK, Gmsh and CalculiX."""

import json
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import KDTree

from tests.support.environment import lacking, outside_program

_VTK_CELLS = {10: "vtkQuadraticTetra", 20: "vtkQuadraticHexahedron", 27: "vtkTriQuadraticHexahedron"}
# The corners of each face, as Abaqus numbers them from S1.
_FACES = np.array([(1, 2, 3, 4), (5, 8, 7, 6), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 8, 4), (4, 8, 5, 1)]) - 1
_TRIANGLES = np.array([(1, 2, 3), (1, 4, 2), (2, 4, 3), (3, 4, 1)]) - 1
# The ends of the edges, in VTK's order.
_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
_TETRAHEDRON_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_STEEL = "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*DENSITY\n7.85e-9\n"
_STEEL += "*SOLID SECTION, ELSET=ELEMENTS, MATERIAL=STEEL\n"


def _faces(cells):
    return _TRIANGLES if cells.shape[1] == 10 else _FACES


def stated(said, figure):
    return float(said.split(f"{figure} ")[1].split()[0].rstrip(";"))


def assert_conforms(points, cells):
    assert set(cells.ravel()) == set(range(len(points)))
    assert not KDTree(points).query_pairs(1e-9 * np.ptp(points))


def edges_of(points, cells):
    """The points (n, 6 or 12, 9, 3) along each edge's parabola."""
    ends = np.array(_TETRAHEDRON_EDGES if cells.shape[1] == 10 else _EDGES)
    nodes = points[cells[:, np.c_[ends[:, 0], ends.max() + 1 + np.arange(len(ends)), ends[:, 1]]]]
    return np.vander(np.linspace(0, 1, 9), 3) @ np.linalg.inv(np.vander([0, 0.5, 1], 3)) @ nodes


def edge_lengths(points, cells):
    return np.linalg.norm(np.diff(edges_of(points, cells), axis=2), axis=-1).sum(axis=2)


def read_mesh(path):
    """The points (m, 3), and the elements (n, 10, 20 or 27) in VTK's order."""
    mesh = meshio.read(path, "gmsh" if path.suffix == ".msh" else "abaqus")
    return mesh.points, np.concatenate([cells.data for cells in mesh.cells if cells.dim == 3])


def shape_functions(nodes, params):
    """VTK's own: values (k, nodes) and derivatives (k, 3, nodes) at `params` (k, 3) in the unit cube."""
    cell = getattr(outside_program("vtkmodules.vtkCommonDataModel"), _VTK_CELLS[nodes])()
    values, step = np.zeros((4, 2, len(params), nodes)), 1e-3
    for index in np.ndindex(values.shape[:-1]):
        cell.InterpolateFunctions(
            params[index[2]] + step * np.eye(4, 3, -1)[index[0]] * (-1) ** index[1], values[index]
        )
    # Central differences are exact for quadratics.
    return values[0, 0], ((values[1:, 0] - values[1:, 1]) / (2 * step)).swapaxes(0, 1)


def grid(shares):
    return np.stack(np.meshgrid(*[shares] * 3), axis=-1).reshape(-1, 3)


def jacobians(points, cells, params):
    """(n, k, 3, 3)."""
    return shape_functions(cells.shape[1], params)[1] @ points[cells][:, None]


def volumes_of(points, cells):
    shares, weights = np.polynomial.legendre.leggauss(3)
    params, weights = grid((shares + 1) / 2), grid(weights / 2).prod(axis=1)
    if cells.shape[1] == 10:  # Duffy's map from the cube onto the tetrahedron
        u, v, w = params.T
        params, weights = np.c_[u, (1 - u) * v, (1 - u) * (1 - v) * w], weights * (1 - u) ** 2 * (1 - v)
    return np.linalg.det(jacobians(points, cells, params)) @ weights


def volume_of(points, cells):
    return volumes_of(points, cells).sum()


def free_faces(cells):
    """The corners of each face that only one element has. None may have three."""
    faces, counts = np.unique(np.sort(np.concatenate(cells[:, _faces(cells)])), axis=0, return_counts=True)
    assert counts.max() <= 2
    return set(map(tuple, faces[counts == 1].tolist()))


def surfaces_in(path):
    """Each *SURFACE of a deck by name, as the corners of its faces."""
    cells, found = read_mesh(path)[1], {}
    for name, lines in re.findall(r"\*SURFACE, NAME=(\w+), TYPE=ELEMENT\n([^*]*)", path.read_text()):
        pairs = re.findall(r"(\d+), S(\d)", lines)
        assert name.upper() not in map(str.upper, found)
        found[name] = {tuple(sorted(cells[int(k) - 1, _faces(cells)[int(s) - 1]].tolist())) for k, s in pairs}
    return found


@cache
def _python_with_gmsh():
    """Debian's package is for Debian's Python. Gmsh has an Open CASCADE too, so it runs apart."""
    finds = "import importlib.util as u; raise SystemExit(u.find_spec('gmsh') is None)"
    pythons = filter(shutil.which, ["/usr/bin/python3", sys.executable])
    return next((python for python in pythons if subprocess.run([python, "-c", finds]).returncode == 0), None)


def seen_by_gmsh(path):
    probe = Path(__file__).with_name("gmsh_probe.py")
    found = json.loads(subprocess.check_output([_python_with_gmsh() or lacking("gmsh"), probe, path]))
    assert found["complaints"] == []
    return found


def assert_gmsh_agrees(path, report):
    """It finds each group, the volume within 0.1%, and a positive Jacobian throughout."""
    found = seen_by_gmsh(path)
    for group in report["boundary_groups"]:
        entry = found["groups"][group["name"] or f"BOUNDARY_{group['id']}"]
        assert (entry["dimension"], entry["tag"]) == (2, group["id"]) and entry["size"] > 0
    assert abs(found["groups"]["MATERIAL_1"]["size"] / report["volume"] - 1) < 1e-3
    assert found["elements"] == report["finite_elements"][path.name]["elements"] and found["lowest"] > 0
    return found


def need_calculix():
    return shutil.which("ccx") or lacking("calculix-ccx")


def solved_by_calculix(folder, deck):
    """What it prints of a deck of steel that includes volume.inp."""
    (folder / "job.inp").write_text(f"*INCLUDE, INPUT=volume.inp\n{_STEEL}{deck}")
    log = subprocess.run([need_calculix(), "job"], cwd=folder, capture_output=True, text=True).stdout
    assert "Job finished" in log and "*ERROR" not in log and "*WARNING" not in log, log
    return (folder / "job.dat").read_text()


def frequencies_by_calculix(folder):
    """The first five of the free part in volume.inp, in hertz. A spurious mode would be among them."""
    table = solved_by_calculix(folder, "*STEP\n*FREQUENCY\n11\n*END STEP\n").split("P A R T I C")[0]
    found = np.array(
        [row[3] for row in map(str.split, table.splitlines()) if len(row) == 5 and row[0].isdigit()],
        dtype=float,
    )
    return found[found > 1e-3 * found.max()][:5]


def set_areas(path):
    """The area of each *SURFACE of a deck by name, from VTK's shape functions."""
    (points, cells), areas = read_mesh(path), {}
    is_tet, (shares, weights) = cells.shape[1] == 10, np.polynomial.legendre.leggauss(4)
    s, t = np.stack(np.meshgrid(*[(shares + 1) / 2] * 2)).reshape(2, -1, 1)
    weights = np.outer(weights, weights).ravel() / 4 * (1 - is_tet * s[:, 0])
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = np.eye(4, 3, -1) if is_tet else np.array([(*place, w) for w in (0, 1) for place in square])
    for name, lines in re.findall(r"\*SURFACE, NAME=(\w+), TYPE=ELEMENT\n([^*]*)", path.read_text()):
        pairs, areas[name] = np.array(re.findall(r"(\d+), S(\d)", lines), dtype=int) - 1, 0.0
        for side in np.unique(pairs[:, 1]):
            origin, *others = corners[_faces(cells)[side]]
            axes = np.array([others[0], others[-1]]) - origin
            params = origin + s * axes[0] + t * (1 - is_tet * s) * axes[1]
            tangents = axes @ jacobians(points, cells[pairs[pairs[:, 1] == side, 0]], params)
            areas[name] += (np.linalg.norm(np.cross(*np.moveaxis(tangents, 2, 0)), axis=-1) @ weights).sum()
    return areas
