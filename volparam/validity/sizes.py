"""How large each patch is: its volume, and its length along each axis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from volparam.kernels.lattice import Lattice
from volparam.patches.bundles import side_bundles
from volparam.patches.model import Model
from volparam.patches.topology import layer, plane_axes
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.measure import areas_of, cone_volume, moments_of

# Steps along an axis when measuring its length.
_LEAST_STEPS, _MOST_STEPS = 4, 24
# Where a whole direction is collapsed, it counts as this share of the longest.
_LEAST_SHARE = 1e-9


def body_volumes(model: Model) -> Array:
    """∫ det J over each connected body, from its outer faces alone."""
    bodies, outer = model.topology.bodies.group, np.argwhere(model.topology.outer)
    apexes, volumes = np.zeros((bodies.max() + 1, 3)), np.zeros(bodies.max() + 1)
    # Each body's apex is on its boundary, so that not even the rounding depends on the inside.
    for patch, side in outer[np.unique(bodies[outer[:, 0]], return_index=True)[1]].tolist():
        apexes[bodies[patch]] = model.points[layer(model.space.numbers[patch], side)[0, 0]]
    for side, (patches, _), faces in side_bundles(model, model.topology.outer):
        np.add.at(volumes, bodies[patches], cone_volume(faces, side, apexes[bodies[patches]]))
    return volumes


def side_areas(model: Model) -> Array:
    """The area (patches, 6) of each side with an id, and 0 for the others."""
    areas = np.zeros((model.space.count, 6))
    for side, (patches, _), faces in side_bundles(model, model.topology.with_ids):
        areas[patches, side] = areas_of(faces)
    return areas


def material_volumes(model: Model) -> dict[int, float]:
    """∫ det J over each material, from the sides round it."""
    materials, ranks = np.unique(model.topology.materials, return_inverse=True)
    volumes = np.zeros(len(materials))
    firsts = np.unique(ranks, return_index=True)[1]
    apexes = np.array([model.points[model.space.numbers[patch][0, 0, 0]] for patch in firsts])
    for side, (patches, _), faces in side_bundles(model, model.topology.fixed):
        np.add.at(volumes, ranks[patches], cone_volume(faces, side, apexes[ranks[patches]]))
    return dict(zip(materials.tolist(), volumes.tolist()))


def border_sizes(model: Model) -> dict[tuple[int, int], tuple[float, Array]]:
    """The area and the centre of the border between each two materials, the lower first."""
    topology, sums = model.topology, defaultdict[tuple[int, int], Array](lambda: np.zeros(4))
    beyond = topology.materials_beyond
    for side, (patches, _), faces in side_bundles(model, beyond > topology.materials[:, None]):
        for patch, moments in zip(patches.tolist(), moments_of(faces)):
            sums[int(topology.materials[patch]), int(beyond[patch, side])] += moments
    return {pair: (float(total[3]), total[:3] / (total[3] or 1.0)) for pair, total in sorted(sums.items())}


def areas_and_centres(model: Model, groups: Iterable[Sequence[int]]) -> Iterator[tuple[float, Array]]:
    """For the outer sides with each of some lists of boundary ids."""
    moments = np.zeros((model.space.count, 6, 4))
    for side, (patches, _), faces in side_bundles(model, model.topology.outer):
        moments[patches, side] = moments_of(faces)
    ids, rows = np.unique(model.topology.boundary_ids.ravel(), return_inverse=True)
    sums = np.array([np.bincount(rows, column) for column in moments.reshape(-1, 4).T]).T
    for members in groups:
        total = sums[np.searchsorted(ids, members)].sum(axis=0)
        yield float(total[3]), total[:3] / (total[3] or 1.0)


def patch_volumes(model: Model) -> Array:
    """∫ det J over each patch. The rule is exact for polynomial patches."""
    least = 5 if any(stack.rational for stack in model.space.stacks) else 1
    lattice = Lattice(model, lambda basis: basis.quadrature(max(-(-3 * basis.degree // 2), least)))
    size = np.ptp(model.points, axis=0).max()
    return lattice.integrals((model.points - model.points[0]) / size, lambda det: det) * size**3


def _steps(basis: KnotVector) -> Array:
    return np.linspace(0, 1, int(np.clip(basis.size, _LEAST_STEPS, _MOST_STEPS)) + 1)


def line_lengths(model: Model) -> Array:
    """Mean lengths (patches, 3, 7) of the lines along each axis: on each of the six sides, then overall."""
    found = np.zeros((model.space.count, 3, 7))
    for stack in model.space.stacks:
        grids = stack.grids(model.points, _steps)
        for axis in range(3):
            lines = lengths(np.diff(grids, axis=axis + 1)).sum(axis=axis + 1)
            found[stack.patches, axis, 6] = lines.mean(axis=(1, 2))
            for along, other in enumerate(plane_axes(2 * axis)):
                for end in (0, 1):
                    found[stack.patches, axis, 2 * other + end] = lines.take(-end, along + 1).mean(axis=1)
    return found


def _not_flat(sides: Array) -> Array:
    return np.maximum(sides, _LEAST_SHARE * sides.max(axis=1, keepdims=True) + 1e-100)


def patch_lengths(model: Model) -> Array:
    """The mean length (patches, 3) of each patch along each axis."""
    return _not_flat(line_lengths(model)[..., 6])


def trusted_lengths(model: Model) -> Array:
    """As `patch_lengths`, by the held sides, since a folded inside says nothing.

    A patch with no such side along an axis takes the mean of its sheet. Only a sheet that never comes
    to the surface keeps its own lengths.
    """
    found, sheets = line_lengths(model), model.topology.sheets.group
    # A collapsed side has no length across it, which is not the patch's.
    counts = model.space.held[:, None] & (found[..., :6] > 1e-6 * found[..., 6:])
    known = counts.any(axis=2)
    by_sides = (found[..., :6] * counts).sum(axis=2) / np.maximum(counts.sum(axis=2), 1)
    voters = np.bincount(sheets.ravel(), known.ravel())
    of_sheet = np.bincount(sheets.ravel(), by_sides.ravel()) / np.maximum(voters, 1)
    return _not_flat(np.select([known, voters[sheets] > 0], [by_sides, of_sheet[sheets]], found[..., 6]))


def proportions_of(sides: Array) -> Array:
    """Boxes (patches, 3) scaled to a volume of 1."""
    return sides / np.cbrt(sides).prod(axis=1, keepdims=True)
