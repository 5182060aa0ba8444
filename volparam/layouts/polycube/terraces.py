"""Levelling the terraces that voxels leave on a face that is nearly flat.

A chart is a connected, flat piece of the voxels' boundary. Small ones are pushed out or in until they meet
a neighbour, if that leaves fewer corners and the same topology. Unlike the collapse of a sheet, this is
local, so one limb's roughness cannot hold up another's.
"""

from typing import NamedTuple

import numpy as np

from volparam.layouts.polycube.cubes import EULER_SHARES, IS_CORNER, IS_MANIFOLD, masks_of
from volparam.layouts.polycube.sizes import Sizes
from volparam.layouts.polycube.voxels import Voxels
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array

_MOST_PASSES = 12
# Longer moves begin once a pass moves under this share of the charts.
_FEW = 0.1
# Faces are one chart if they share an edge within a layer.
_IN_LAYER = np.array([np.zeros((3, 3)), [[0, 1, 0], [1, 1, 1], [0, 1, 0]], np.zeros((3, 3))])


def _pushed(column: Array, chart: Array, most: int) -> bool:
    """Extend the `chart` (a, b) of the first layer of a `column` by up to `most` layers, if that pays.

    It fills air if that layer is solid there, and carves otherwise. It never reaches an opposite wall.
    """
    solid = column[0][chart][0]
    for layer in range(1, min(most + 1, len(column) - 1)):
        if (column[layer : layer + 2, chart] == solid).any():
            return False
        trial = column[: layer + 2].copy()
        before = masks_of(trial)
        trial[: layer + 1, chart] = solid
        after = masks_of(trial)
        if not np.all(IS_MANIFOLD[after]) or EULER_SHARES[after].sum() != EULER_SHARES[before].sum():
            return False
        if IS_CORNER[after].sum() < IS_CORNER[before].sum():
            column[: layer + 2] = trial
            return True
    return False


class Chart(NamedTuple):
    """It lies across an `axis`, behind a `layer`, on a `mask` within a `box`. It may move `reach` layers."""

    axis: int
    layer: int
    box: list[slice]
    mask: Array
    reach: int


def _charts(voxels: Voxels, sizes: Sizes, share: float) -> list[Chart]:
    """The smallest first."""
    from scipy.ndimage import find_objects, label

    found = []
    for axis in range(3):
        layers = np.moveaxis(voxels.filled, axis, 0)
        labels, count = label(layers[1:] != layers[:-1], _IN_LAYER)
        faces, least = np.nonzero(labels), np.full(count + 1, np.inf)
        centres = np.insert(np.transpose(faces[1:]).astype(float), axis, faces[0] + 0.5, axis=1)
        centres = voxels.origin + voxels.width * centres
        np.minimum.at(
            least, labels[faces], np.minimum(share * sizes.near(centres), sizes.highest_steps(centres))
        )
        for number, (layer, *plane) in enumerate(find_objects(labels), 1):
            box = [slice(part.start - 1, part.stop + 1) for part in plane]
            reach = max(int(least[number] / voxels.width), 1)
            found.append(Chart(axis, layer.start, box, labels[layer.start, *box] == number, reach))
    return sorted(found, key=lambda chart: chart.mask.sum())


def level_terraces(voxels: Voxels, sizes: Sizes, share: float) -> None:
    """Move charts by one voxel, or up to this `share` of the local size. Short moves come first."""
    most = 1
    for _ in range(_MOST_PASSES):
        moved, charts = 0, _charts(voxels, sizes, share)
        for axis, layer, box, mask, reach in charts:
            tick("levelling the voxels")
            column = np.moveaxis(voxels.filled, axis, 0)[:, *box]
            ways = column[layer:], column[layer + 1 :: -1]
            # An earlier move may have covered a part of it.
            if all(way[0][mask].min() == way[0][mask].max() for way in ways):
                filling_first = sorted(ways, key=lambda way: not way[0][mask][0])
                moved += any(_pushed(way, mask, min(reach, most)) for way in filling_first)
        if not moved and most >= max(chart.reach for chart in charts):
            break
        most *= 2 if moved < _FEW * len(charts) else 1
