"""Meshes of several bodies, and what a solver finds in a model of them."""

import meshio
import numpy as np
import pytest

from sample_inputs.scanned import round_about
from tests.support.finite_elements import (
    assert_conforms,
    free_faces,
    read_mesh,
    set_areas,
    surfaces_in,
    volumes_of,
)
from tests.support.meshes import voxel_skin
from volparam.geometry.triangles import Triangles


def box(low, high):
    skin = voxel_skin(np.ones((1, 1, 1)), np.subtract(high, low))
    return Triangles(skin.points + low, skin.faces)


def blob(size, centre=(0, 0, 0), steps=12):
    """A lopsided ball, which no recognition takes for a machined one."""
    ball = round_about(lambda way: 1 + 0.15 * way[:, 0] * way[:, 1] + 0.1 * way[:, 0] ** 3, steps)
    return Triangles(ball.points * size + centre, ball.faces)


def dome(size, way, steps=16, centre=(0, 0, 0)):
    """Half a blob, which rises this `way`, 1 or -1, from a wavy floor that all domes share."""
    ball = blob(size, centre, steps)
    x, y, z = ball.points.T
    return Triangles(np.c_[x, y, way * (way * z).clip(0) + 0.8 * np.sin(x / 4) * np.cos(y / 5)], ball.faces)


def turned_over(mesh):
    return Triangles(mesh.points, mesh.faces[:, ::-1])


def write_bodies(path, *unnamed, **named):
    """As text STL, with a `solid` for each."""
    lines = []
    for name, mesh in [*(("", mesh) for mesh in unnamed), *named.items()]:
        lines.append(f"solid {name}")
        for corners in mesh.points[mesh.faces].tolist():
            vertices = [f"vertex {x!r} {y!r} {z!r}" for x, y, z in corners]
            lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
        lines.append(f"endsolid {name}")
    path.write_text("\n".join(lines) + "\n")
    return path


def volumes_in(report):
    return {body["name"] or body["id"]: body["volume"] for body in report["bodies"]}


def contacts_in(report):
    """By the pair of bodies, the area that they share, or else the kind of their contact."""
    return {
        (body["id"], each["body"]): each.get("area", each["kind"])
        for body in report["bodies"]
        for each in body["contacts"]
        if body["id"] < each["body"]
    }


def set_volumes(deck):
    """The volume of each *ELSET by name, as meshio and VTK find it."""
    volumes = volumes_of(*read_mesh(deck))
    return {name: volumes[np.concatenate(rows)].sum() for name, rows in meshio.read(deck).cell_sets.items()}


def assert_bonded(deck, volumes, outside, rel=1e-3):
    """The named sets have these `volumes`. Only an `outside` of that area is free, so there is no crack."""
    points, cells = read_mesh(deck)
    assert_conforms(points, cells)
    found = set_volumes(deck)
    assert {name: found[name] for name in volumes} == pytest.approx(volumes, rel=rel)
    assert set().union(*surfaces_in(deck).values()) == free_faces(cells)
    areas = [area for name, area in set_areas(deck).items() if name.startswith("BOUNDARY_")]
    assert outside is None or sum(areas) == pytest.approx(outside, rel=rel)
