"""Filling closed triangles with tetrahedra, by Netgen.

It brings its own Open CASCADE and may crash, so it runs in a child process. It is given one thread, on which
it repeats itself from run to run.
"""

import importlib.util
import itertools
from typing import Any

import numpy as np

from volparam.errors import MeshingError, printable
from volparam.geometry.half_edges import Edges
from volparam.runtime.children import ChildError, call_in_child, start_worker
from volparam.runtime.monitor import tick
from volparam.runtime.wording import how_to_install_cad
from volparam.spline.arrays import Array, equal_rows, triple

# Netgen counts as hung after so many seconds, and so many more a triangle. It needs a hundredth of that.
_PATIENCE, _PATIENCE_A_TRIANGLE = 60.0, 0.005
_LIBRARY = "netgen.occ"
_INSTALL = how_to_install_cad(with_netgen=True)
SIDES = np.array(list(itertools.combinations(range(4), 3)))


def require_mesher() -> None:
    """Its process starts now, and loads while the caller prepares."""
    if importlib.util.find_spec("netgen") is None:
        raise MeshingError(f"the unstructured layout needs Netgen; {_INSTALL}")
    start_worker(_LIBRARY)


def call_netgen(function: Any, arguments: tuple[Any, ...], triangles: int, doing: str) -> Any:
    name = f"{function.__module__}.{function.__name__}"
    try:
        return call_in_child(
            name, arguments, _PATIENCE + _PATIENCE_A_TRIANGLE * triangles, lambda _: tick(doing), _LIBRARY
        )
    except ImportError as error:
        raise MeshingError(f"Netgen does not load ({printable(error)}); {_INSTALL}") from None
    except ChildError as error:
        raise MeshingError(f"Netgen {error.how} while {doing} ({printable(error.detail)})") from None


def corners_of(elements: Any, count: int) -> Array:
    """The first `count` corners (n, count) of Netgen's elements."""
    return np.array(elements.NumPy()["nodes"][:, :count], dtype=np.int64).reshape(-1, count) - 1


def mesh_inside(points: Array, triangles: Array, grading: float, passes: int = 1) -> tuple[Array, Array]:
    """For the child: points (n, 3) and tetrahedra (m, 4), after so many `passes` to improve them."""
    from netgen import meshing

    meshing.SetMessageImportance(0)
    mesh = meshing.Mesh(dim=3)
    mesh.AddPoints(np.ascontiguousarray(points))
    face = mesh.Add(meshing.FaceDescriptor(surfnr=1, domin=1, domout=0, bc=1))
    mesh.AddElements(dim=2, index=face, data=np.ascontiguousarray(triangles, dtype=np.int32), base=0)
    mesh.GenerateVolumeMesh(grading=grading, optsteps3d=passes, parallel_meshing=False)
    return np.array(mesh.Coordinates()), corners_of(mesh.Elements3D(), 4)


def tetrahedra_in(skin: Array, triangles: Array, grading: float, passes: int = 1) -> tuple[Array, Array]:
    """Right-handed tetrahedra (m, 4) that fill outward `triangles`, after points that begin with `skin`."""
    arguments = skin, triangles, grading, passes
    points, tetrahedra = call_netgen(mesh_inside, arguments, len(triangles), "meshing the inside")
    sides = equal_rows(np.sort(np.r_[tetrahedra[:, SIDES].reshape(-1, 3), triangles], axis=1))
    if not np.array_equal(points[: len(skin)], skin) or (np.bincount(sides) != 2).any():
        raise MeshingError("the tetrahedra do not fill the solid")
    volumes = triple(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]])
    return points, tetrahedra if volumes.sum() > 0 else tetrahedra[:, [0, 1, 3, 2]]


def tetrahedra_of_bodies(
    skin: Array, triangles: Array, beside: Array, grading: float, passes: int = 1
) -> tuple[Array, Array, Array]:
    """As `tetrahedra_in`, for each material in turn, and with that (m,) of each tetrahedron.

    `beside` (triangles, 2) has the material behind each triangle and that in front of it, or 0 for none.
    """
    points, tetrahedra, materials = [skin], [], []
    for material in np.setdiff1d(beside, [0]).tolist():
        own = np.r_[triangles[beside[:, 0] == material], triangles[beside[:, 1] == material, ::-1]]
        if len(Edges(own).open):
            raise MeshingError("the triangles do not close")
        used, corners = np.unique(own, return_inverse=True)
        found, cells = tetrahedra_in(skin[used], corners.reshape(-1, 3), grading, passes)
        first = sum(map(len, points))
        points.append(found[len(used) :])
        tetrahedra.append(np.r_[used, first + np.arange(len(points[-1]))][cells])
        materials.append(np.full(len(cells), material))
    return np.concatenate(points), np.concatenate(tetrahedra), np.concatenate(materials)
