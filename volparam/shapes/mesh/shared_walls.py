"""The walls of several bodies, in which two that touch share their triangles."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from volparam.geometry.triangles import Triangles
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.remeshing import junctions_of
from volparam.spline.arrays import Array

# Each of so many rounds of smoothing takes these shares of the way to the mean of a vertex's neighbours.
# The step back keeps the walls from shrinking (Taubin).
_ROUNDS, _SHARES = 10, (0.6, -0.5)
# The steps of a junction are longer, so it gets so many rounds to each of the walls'.
_JUNCTION_ROUNDS = 10
# The nearest point of a wall is sought on so many triangles.
CANDIDATES = 8


def _toward_means(links: Array, count: int) -> sparse.csr_array:
    """The matrix that leads from the start of each of the `links` (n, 2) to the mean of its ends."""
    starts, ends = links.T
    weights = 1 / np.bincount(starts)[starts]
    return sparse.csr_array(
        (np.r_[weights, -weights], (np.r_[starts, starts], np.r_[ends, starts])), (count, count)
    )


class SharedWalls(NamedTuple):
    """`triangles` whose labels count through `beside` (k, 2): the material behind them, and that in front."""

    triangles: Triangles
    beside: Array

    @property
    def materials(self) -> list[int]:
        return np.setdiff1d(self.beside, [0]).tolist()

    @property
    def materials_beside(self) -> Array:
        """For each triangle (m, 2)."""
        return self.beside[self.triangles.labels]

    def _are_of(self, label: int) -> Array:
        return np.asarray(self.triangles.labels == label)

    def wall(self, label: int) -> Triangles:
        return self.triangles.part(self._are_of(label))

    def skin_of(self, material: int) -> Triangles:
        """Facing outward, on all the points."""
        behind, in_front = (self.materials_beside == material).T
        faces = self.triangles.faces
        return Triangles(self.triangles.points, np.r_[faces[behind], faces[in_front, ::-1]])

    def smoothed(self) -> "SharedWalls":
        """Without the steps and needles that a lattice leaves. A junction is smoothed along itself."""
        mesh, junctions = self.triangles, junctions_of(self.triangles)
        links = np.c_[mesh.edges.starts, mesh.edges.ends]
        within = _toward_means(links[~np.isin(links[:, 0], junctions)], len(mesh.points))
        along = _toward_means(np.r_[junctions, junctions[:, ::-1]], len(mesh.points))
        points = mesh.points
        for laplacian in ([along] * _JUNCTION_ROUNDS + [within]) * _ROUNDS:
            for share in _SHARES:
                points = points + share * (laplacian @ points)
        return self._at(points)

    def straddling(self, fine: "SharedWalls") -> "SharedWalls":
        """Moved to lie as much before the `fine` walls as behind them, so that chords lose no volume."""
        mesh = self.triangles
        corners = mesh.points[mesh.faces]
        # The mean over the middles of its edges is that over a triangle, up to second order.
        middles, offsets = (corners + np.roll(corners, 1, axis=1)) / 2, np.zeros((len(corners), 3))
        for label in range(len(self.beside)):
            own = self._are_of(label)
            found = fine.wall(label).offsets(middles[own].reshape(-1, 3), CANDIDATES)
            offsets[own] = found.reshape(-1, 3, 3).mean(axis=1)
        areas = mesh.areas[:, None]
        moves = -mesh.summed_at_points(areas * offsets) / mesh.summed_at_points(areas)
        while crossing := crossing_of((moved := self._at(mesh.points + moves)).triangles):
            if not moves[corners := mesh.faces[crossing.pairs]].any():
                break
            moves[corners] = 0
        return moved

    def _at(self, points: Array) -> "SharedWalls":
        return self._replace(triangles=Triangles(points, self.triangles.faces, labels=self.triangles.labels))
