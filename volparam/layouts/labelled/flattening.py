"""Deforming the labelled surface into a rough polycube, which says where its planes belong.

Each triangle wants to be turned onto its label, and one Poisson problem an axis puts the turned triangles
together, with each chart held flat. That is the rotation-driven deformation of Gregson, Sheffer and Zhang,
"All-hex mesh generation via volumetric polycube deformation" (2011), on the surface alone.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.geometry.connectivity import components
from volparam.layouts.labelled.axes import DIRECTIONS, turned_to
from volparam.layouts.labelled.facets import Facets
from volparam.spline.arrays import Array, lengths

# The cotangents of slivers are limited to this, which keeps the matrix regular.
_STIFFEST = 1e3
# A weak pull toward the true shape, for each unit of area, keeps a void where it is.
_ANCHOR = 0.1


def flattened(facets: Facets, labels: Array) -> Array:
    """The triangles' points (n, 3) once the facets have turned to their `labels` (facets,)."""
    mesh, own = facets.triangles, labels[facets.facets]
    starts, ends = mesh.edges.starts, mesh.edges.ends
    edges = (mesh.points[ends] - mesh.points[starts]).reshape(-1, 3, 3)
    normals = facets.normals.mean(axis=1, keepdims=True)
    wanted = turned_to(DIRECTIONS[own, None], normals / lengths(normals)[..., None], edges).reshape(-1, 3)
    opposite = -(np.roll(edges, 1, axis=1) * np.roll(edges, 2, axis=1)).sum(axis=-1)
    doubled_areas = np.maximum(2 * mesh.areas, (edges**2).sum(axis=(1, 2)) / _STIFFEST + 1e-300)
    weights = sparse.diags_array((opposite / doubled_areas[:, None]).ravel())
    masses = _ANCHOR * mesh.summed_at_points(mesh.areas[:, None])[:, 0] + 1e-12
    flat, rows = np.zeros(mesh.points.shape), np.arange(len(starts))
    for axis in range(3):
        level = own.repeat(3) // 2 == axis
        unknown = components(len(mesh.points), starts[level], ends[level])
        entries = np.repeat([1.0, -1.0], len(rows)), (np.r_[rows, rows], unknown[np.r_[ends, starts]])
        differences = sparse.csr_array(entries, (len(rows), unknown.max() + 1))
        matrix = differences.T @ weights @ differences + sparse.diags_array(np.bincount(unknown, masses))
        loads = differences.T @ (weights @ wanted[:, axis]) + np.bincount(
            unknown, masses * mesh.points[:, axis]
        )
        flat[:, axis] = splu(matrix.tocsc()).solve(loads)[unknown]
    return flat
