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

from tests.support.environment import lacking, outside_program

_VTK_CELLS = {"hexahedron20": "vtkQuadraticHexahedron", "hexahedron27": "vtkTriQuadraticHexahedron"}
# The corners of each face, as Abaqus numbers them from S1.
_FACES = np.array([(1, 2, 3, 4), (5, 8, 7, 6), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 8, 4), (4, 8, 5, 1)]) - 1


def read_mesh(path):
    """The points (m, 3), and the hexahedra (n, 20 or 27) in VTK's order."""
    mesh = meshio.read(path, "gmsh" if path.suffix == ".msh" else "abaqus")
    return mesh.points, np.concatenate([cells.data for cells in mesh.cells if cells.dim == 3])


def shape_functions(nodes, params):
    """VTK's own: values (k, nodes) and derivatives (k, 3, nodes) at `params` (k, 3) in the unit cube."""
    cell = getattr(outside_program("vtkmodules.vtkCommonDataModel"), _VTK_CELLS[f"hexahedron{nodes}"])()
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


def volume_of(points, cells):
    shares, weights = np.polynomial.legendre.leggauss(3)
    return (
        np.linalg.det(jacobians(points, cells, grid((shares + 1) / 2))) @ grid(weights / 2).prod(axis=1)
    ).sum()


def free_faces(cells):
    """The corners of each face that only one element has. None may have three."""
    faces, counts = np.unique(np.sort(cells[:, _FACES].reshape(-1, 4), axis=1), axis=0, return_counts=True)
    assert counts.max() <= 2
    return set(map(tuple, faces[counts == 1].tolist()))


def surfaces_in(path):
    """Each *SURFACE of a deck by name, as the corners of its faces."""
    cells, found = read_mesh(path)[1], {}
    for name, lines in re.findall(r"\*SURFACE, NAME=(\w+), TYPE=ELEMENT\n([^*]*)", path.read_text()):
        pairs = re.findall(r"(\d+), S(\d)", lines)
        assert name.upper() not in map(str.upper, found)
        found[name] = {tuple(sorted(cells[int(k) - 1, _FACES[int(s) - 1]].tolist())) for k, s in pairs}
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
        entry = found["groups"][f"BOUNDARY_{group['id']}"]
        assert (entry["dimension"], entry["tag"]) == (2, group["id"]) and entry["size"] > 0
    assert abs(found["groups"]["MATERIAL_1"]["size"] / report["volume"] - 1) < 1e-3
    assert found["elements"] == report["finite_elements"][path.name]["elements"] and found["lowest"] > 0
    return found


def need_calculix():
    return shutil.which("ccx") or lacking("calculix-ccx")


def solved_by_calculix(folder, deck):
    """What it prints of a deck of steel that includes volume.inp."""
    steel = "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*SOLID SECTION, ELSET=ELEMENTS, MATERIAL=STEEL\n"
    (folder / "job.inp").write_text(f"*INCLUDE, INPUT=volume.inp\n{steel}{deck}")
    log = subprocess.run([need_calculix(), "job"], cwd=folder, capture_output=True, text=True).stdout
    assert "Job finished" in log and "*ERROR" not in log and "*WARNING" not in log, log
    return (folder / "job.dat").read_text()
