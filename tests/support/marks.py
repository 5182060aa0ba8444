"""Meshes with marks, and reading the groups of a report."""

import numpy as np
import trimesh

from sample_inputs.scanned import stl_text
from tests.support.meshes import from_trimesh, voxel_skin

BAR = voxel_skin(np.ones((1, 1, 1), dtype=bool), (30, 10, 6))


def named_areas(report):
    return {group["name"]: group["area"] for group in report["boundary_groups"] if group["name"]}


def by_ends(surface, names=("clamped", "loaded", "free"), axis=0):
    """The triangles at either end along an axis and those between, by name."""
    along = surface.points[surface.faces][..., axis]
    low, high = np.isclose(along.max(axis=1), along.min()), np.isclose(along.min(axis=1), along.max())
    return dict(zip(names, (low, high, ~low & ~high)))


def solids_text(surface, masks):
    return "".join(stl_text(surface.part(mask)).replace("synthetic", name) for name, mask in masks.items())


def groups_text(surface, masks, keyword="g"):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in surface.points.tolist()]
    for name, mask in masks.items():
        lines += [f"{keyword} {name}", *(f"f {a} {b} {c}" for a, b, c in surface.faces[mask] + 1)]
    return "\n".join(lines) + "\n"


def tessellated(cad, shape, path, sag=0.02, **options):
    """The welded triangles of the STL that Open CASCADE writes."""
    cad.write_stl(shape, path, sag, **options)
    return from_trimesh(trimesh.load_mesh(path))
