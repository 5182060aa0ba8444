"""The sides of some cells that lie on faces, and the angles that the solid forces on them."""

import itertools
from functools import cached_property

import numpy as np

from volparam.layouts.labelled.cells.quadratic import AT_CORNERS, NO_FACE, ON_SIDES, Cells
from volparam.patches.topology import outward
from volparam.shapes.solid.corners import CUSP_ANGLE
from volparam.shapes.solid.virtual_topology import inner_angles
from volparam.spline.arrays import Array, matches, unit

# A cell's nodes round each side (6, 8), anticlockwise as seen from outside, from a corner on.
_RINGS = np.array(
    [
        ON_SIDES[side].ravel()[np.roll([0, 3, 6, 7, 8, 5, 2, 1][:: outward(side)], outward(side) < 0)]
        for side in range(6)
    ]
)
# The same as four legs (6, 4, 3), each with its start, its middle and its end.
LEGS = _RINGS[:, (2 * np.arange(4)[:, None] + np.arange(3)) % 8]
# The axis (6, 4) along which each leg runs.
LEG_AXES = (np.abs(LEGS[..., 1] - LEGS[..., 0])[..., None] == [9, 3, 1]).argmax(axis=-1)
# Each corner of a cell, and then the middles of its three edges (8, 4).
_SPOKES = np.array(
    [
        [corner, *(corner + stride * (1 - corner // stride % 3) for stride in (9, 3, 1))]
        for corner in AT_CORNERS.ravel()
    ]
)
# Angles are taken this share of a leg from its ends, which may be poles.
OFF_THE_END = 1e-3


class Skin:
    """Each of the sides belongs to one of the `owners` (k,), whose side it is of those in `sides` (k,).

    Its four legs (k, 4, 3) have these `nodes`. Their `twins` (k, 4) are the legs that run back along them
    on the same body, counted through all legs.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.owners, self.sides = np.nonzero(cells.faces != NO_FACE)
        self.faces = cells.faces[self.owners, self.sides]
        self.nodes = cells.nodes[self.owners[:, None, None], LEGS[self.sides]]
        materials = cells.topology.materials[self.owners]
        keys = self.nodes[..., 1] + len(cells.points) * materials[:, None]
        first, second = matches(keys.ravel(), keys.ravel())
        self.twins = np.arange(keys.size).reshape(keys.shape)
        self.twins.flat[first[first != second]] = second[first != second]

    @cached_property
    def on_cad_edges(self) -> Array:
        """A mask (k, 4) of the legs."""
        return self.cells.entities[self.nodes[..., 1]] >= self.cells.geometry.face_count

    @cached_property
    def _frames(self) -> tuple[Array, Array]:
        """The true tangents and outward normals (k, 4, 3, 3) at the nodes of each leg."""
        geometry, points = self.cells.geometry, self.cells.points[self.nodes]
        points += OFF_THE_END * (points[:, :, 1:2] - points)
        normals = self.cells.outward_normals(self.owners, self.sides, points.reshape(-1, 12, 3))
        tangents, exact = unit(np.gradient(points, axis=2)), self.on_cad_edges
        labels = self.cells.entities[self.nodes[exact][:, 1]].repeat(3)
        true = geometry.project(labels, points[exact].reshape(-1, 3))[1].reshape(-1, 3, 3)
        tangents[exact] = true * np.sign((true * tangents[exact]).sum(axis=-1, keepdims=True))
        return tangents, normals.reshape(points.shape)

    @cached_property
    def dihedrals(self) -> Array:
        """The angles (k, 4, 3) through the material at the nodes of each leg."""
        tangents, normals = (each.reshape(-1, 3, 3) for each in self._frames)
        beyond = normals[self.twins.ravel(), ::-1]
        angles = inner_angles(*(each.reshape(-1, 3) for each in (tangents, normals, beyond)))
        return angles.reshape(self.nodes.shape)

    @cached_property
    def corner_angles(self) -> Array:
        """Those (k, 4) at the start of each leg, between two CAD edges. Others are free, and get 90°."""
        tangents, normals = self._frames
        leaving, back = tangents[:, :, 0], -np.roll(tangents[:, :, 2], 1, axis=1)
        sines = (np.cross(leaving, back) * normals[:, :, 0]).sum(axis=-1)
        # Noise may turn a cusp inside out.
        angles = (np.arctan2(sines, (leaving * back).sum(axis=-1)) + CUSP_ANGLE) % (2 * np.pi) - CUSP_ANGLE
        return np.where(self.on_cad_edges & np.roll(self.on_cad_edges, 1, axis=1), angles, np.pi / 2)

    @property
    def turns(self) -> Array:
        """The angle (k, 4) by which the face turns along each leg, or the CAD edge if that turns more."""
        tangents, normals = (
            np.arccos(np.clip((each[:, :, 1:] * each[:, :, :-1]).sum(axis=-1), -1, 1)).sum(axis=-1)
            for each in self._frames
        )
        return np.maximum(normals, tangents * self.on_cad_edges)

    @property
    def cusp_axes(self) -> Array:
        """A mask (n, 3) of the cells' axes that run into a corner where two CAD edges meet at a tangent."""
        is_cusp, found = self.corner_angles < CUSP_ANGLE, np.zeros((len(self.cells), 3), dtype=bool)
        sides, legs = np.nonzero(is_cusp | np.roll(is_cusp, -1, axis=1))
        found[self.owners[sides], LEG_AXES[self.sides[sides], legs]] = True
        return found

    @property
    def in_one_cell(self) -> Array:
        """A mask (k, 4) of the legs at which one cell has all of the dihedral angle."""
        return self.owners[self.twins // 4] == self.owners[:, None]

    def _at_spokes(self, values: Array) -> Array:
        """From `values` (k, 4, 3, 3) at the legs' nodes to those (n, 8, 3, 2, 3) at each cell's corners.

        Each of a corner's three edges has them from the legs on its two sides, or NaN if it is inside.
        """
        cells, count = self.cells, len(self.cells.points)
        keys = (self.nodes[..., ::2] * count + self.nodes[..., 1:2]).ravel()
        wanted = cells.nodes[:, _SPOKES[:, :1]] * count + cells.nodes[:, _SPOKES[:, 1:]]
        order = np.argsort(keys, kind="stable")
        first, end = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
        found = values[:, :, ::2].reshape(-1, 3)[order[np.stack([first % len(keys), end - 1], axis=-1)]]
        return np.where((first < end)[..., None, None], found, np.nan)

    def in_one_plane(self, flat: float) -> Array:
        """A mask (n, 8) of the cells' corners whose three edges lie on faces that meet at a `flat` angle."""
        normals, found = self._at_spokes(self._frames[1]), np.zeros((len(self.cells), 8), dtype=bool)
        for sides in itertools.product((0, 1), repeat=3):
            chosen = normals[:, :, range(3), sides]
            found |= (chosen * np.roll(chosen, 1, axis=2)).sum(axis=-1).min(axis=-1) > -np.cos(flat)
        return found

    @cached_property
    def spoke_cosines(self) -> Array:
        """For each edge at each corner (n, 8, 3), that between the two others if they are CAD edges."""
        leaving = np.where(self.on_cad_edges[..., None, None], self._frames[0] * [[1], [0], [-1]], np.nan)
        tangents = self._at_spokes(leaving)[:, :, :, 0]
        return (np.roll(tangents, 1, axis=2) * np.roll(tangents, 2, axis=2)).sum(axis=-1)

    def in_one_line(self, flat: float) -> Array:
        """A mask (n, 6) of the cells' sides that have a `flat` corner between two CAD edges."""
        cells, corners, axes = np.nonzero(self.spoke_cosines < np.cos(flat))
        found = np.zeros((len(self.cells), 6), dtype=bool)
        found[cells, 2 * axes + (corners >> 2 - axes) % 2] = True
        return found

    @property
    def at_cusps(self) -> Array:
        """A mask (n, 27) of the nodes at which a cusp of the solid leaves no angle to gain."""
        forced = np.zeros(self.cells.nodes.shape, dtype=bool)
        forced[:, AT_CORNERS.ravel()] = (self.spoke_cosines > np.cos(CUSP_ANGLE)).any(axis=2)
        sides, legs, places = np.nonzero(self.dihedrals < CUSP_ANGLE)
        forced[self.owners[sides], LEGS[self.sides[sides], legs, places]] = True
        return forced
