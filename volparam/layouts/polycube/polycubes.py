"""From a mesh to padded polycubes, in one way after another.

Where a limb runs at 45°, or a bump is just high enough to keep, small things decide. So each way makes
several sets of voxels and keeps the one with the fewest blocks, and a further way bends the mesh otherwise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.layouts.polycube.cubes import Cubes
from volparam.layouts.polycube.deformation import bent, best_frame, rotations
from volparam.layouts.polycube.flattening import flattened
from volparam.layouts.polycube.padding import padded_blocks
from volparam.layouts.polycube.sheet_collapse import collapsed
from volparam.layouts.polycube.sizes import Sizes
from volparam.layouts.polycube.terraces import level_terraces
from volparam.layouts.polycube.voxels import voxels_in
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets, sheet_means
from volparam.runtime.monitor import Monitor
from volparam.shapes.mesh.thickness import Thickness
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.validity.sizes import patch_lengths


@dataclass(frozen=True)
class PolycubeSettings:
    # All but this share of the vertices have so many voxels across their wall or gap. Bending gives the rest
    # the third number.
    thin_share: float = 0.02
    voxels_across: float = 3.5
    least_across: float = 3.0
    # Walls that are fewer voxels apart than this after bending may have given the voxels a false handle.
    too_near: float = 1.5
    # A voxel's width is within these shares of the diagonal, unless that gives more than so many.
    finest: float = 1 / 200
    coarsest: float = 1 / 90
    most_voxels: int = 150_000
    # Each way tries these multiples of that width, until so many have given the mesh's genus.
    widths: tuple[float, ...] = (1.0, 0.87, 1.13, 0.75, 0.94, 0.65)
    enough_widths: int = 3
    # With sharp edges, voxels are at most this wide.
    coarsest_if_sharp: float = 1 / 150
    # Within this share of the diagonal, a vertex counts as on a sharp edge.
    near_an_edge: float = 0.015
    # Voxels with less than this share of the volume have lost a part of the shape.
    least_filled: float = 0.6
    # Terraces move by this share of what sheets may.
    terrace_share: float = 0.6
    # A first knot span is so many local sizes long, within these shares of the diagonal.
    span: float = 1.3
    span_range: tuple[float, float] = (0.045, 0.1)


POLYCUBES = PolycubeSettings()


class Way(NamedTuple):
    """The best frame gets this `turn`, a rotation vector. Walls move by up to this `price` in local sizes."""

    turn: tuple[float, float, float]
    price: float


WAYS = (Way((0, 0, 0), 0.4), Way((0.2, 0.25, -0.15), 0.3), Way((-0.3, 0.2, 0.35), 0.25))


@dataclass(frozen=True)
class Polycube:
    """`blocks` that follow the `bent` mesh, whose points belong at `homes` (n, 3)."""

    blocks: Model
    bent: Triangles
    homes: Array


def _voxel_width(shape: Thickness, coarsest: float) -> float:
    mesh, thin = shape.mesh, np.quantile(shape.sizes.min(axis=1), POLYCUBES.thin_share)
    width = np.clip(
        thin / POLYCUBES.voxels_across, POLYCUBES.finest * mesh.diagonal, coarsest * mesh.diagonal
    )
    return float(max(width, np.cbrt(mesh.volume / POLYCUBES.most_voxels)))


def _fewest_blocks(
    mesh: Triangles, sizes: Sizes, width: float, genus: int, cavities: int, price: float
) -> tuple[Cubes, int] | None:
    """With their genus. That is the mesh's, unless every set of voxels is too coarse for some handle."""
    fillings = [
        voxels
        for voxels in (voxels_in(mesh, share * width, cavities) for share in POLYCUBES.widths)
        if voxels.genus <= genus
        and voxels.cavities == cavities
        and voxels.volume > POLYCUBES.least_filled * mesh.volume
    ]
    most, found = max((voxels.genus for voxels in fillings), default=0), []
    for voxels in [voxels for voxels in fillings if voxels.genus == most][: POLYCUBES.enough_widths]:
        level_terraces(voxels, sizes, POLYCUBES.terrace_share * price)
        found.append(collapsed(voxels.as_cubes(), sizes, price))
    return (min(found, key=lambda cubes: cubes.padded_count), most) if found else None


def _with_knots(blocks: Model, sizes: Sizes, degree: int, diagonal: float) -> Model:
    topology, centres = blocks.topology, blocks.points[np.array(blocks.space.numbers)].mean(axis=(1, 2, 3))
    spans = np.clip(POLYCUBES.span * sizes.near(centres) / diagonal, *POLYCUBES.span_range) * diagonal
    counts = np.ceil(sheet_means(topology, patch_lengths(blocks) / spans[:, None])).astype(int)
    bases = [KnotVector.uniform(degree, degree + count) for count in counts.tolist()]
    return blocks.rebased(bases_from_sheets(topology, bases))


def polycubes(
    shape: Thickness, sharp_edges: Array, genus: int, cavities: int, degree: int, monitor: Monitor
) -> Iterator[Polycube]:
    """One for each way that keeps the shape's limbs apart and its cavities open.

    Those that lack a handle, as happens to one narrower than a voxel, come last. `sharp_edges` (n, 3) are
    points on those.
    """
    lacking, best = [], best_frame(shape.mesh)
    width = _voxel_width(shape, POLYCUBES.coarsest_if_sharp if len(sharp_edges) else POLYCUBES.coarsest)
    sharp = (
        search_tree(sharp_edges).query(shape.mesh.points)[0] < POLYCUBES.near_an_edge * shape.mesh.diagonal
    )
    for way in WAYS:
        mesh = bent(shape, rotations(np.array(way.turn)).as_matrix() @ best, POLYCUBES.least_across * width)
        sizes = Sizes(mesh, sharp)
        found = _fewest_blocks(mesh, sizes, width, genus, cavities, way.price)
        if not found:
            mesh = flattened(mesh, POLYCUBES.too_near * width)
            sizes = Sizes(mesh, sharp)
            found = _fewest_blocks(mesh, sizes, width, genus, cavities, way.price)
        if not found:
            monitor.tell("detail", "the voxels have other handles or cavities than the mesh")
            continue
        blocks = _with_knots(padded_blocks(found[0], sizes), sizes, degree, mesh.diagonal)
        polycube = Polycube(blocks, mesh, shape.mesh.points)
        if found[1] == genus:
            yield polycube
        else:
            lacking.append(polycube)
    yield from lacking
