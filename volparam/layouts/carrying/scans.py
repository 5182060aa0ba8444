"""An earlier model on a changed scan, by non-rigid ICP on the same knots.

The model first takes the affine map between the moments of the two meshes. If that leaves it too far off,
its sides are drawn to the mesh, ever less stiffly (Amberg, Romdhani and Vetter, "Optimal step nonrigid ICP").
The stiffness is against the earlier model and not an ideal one, so its points slide only as they must.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import sqrtm

from volparam.boundary.earlier import Earlier, Signature
from volparam.boundary.fit_record import Distance
from volparam.fitting.icp.hausdorff import Distances
from volparam.fitting.icp.probes import Cloud, Probes
from volparam.geometry.triangles import Triangles, search_tree
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.refusals import for_fault, too_far
from volparam.optimize.conjugate_gradients import conjugate_gradients
from volparam.optimize.morphing import stiffness_of
from volparam.patches.model import Model
from volparam.patches.space import patch_of
from volparam.runtime.monitor import tell, tick
from volparam.spline.arrays import Array, box_of, extent, lengths, unit
from volparam.validity.spline_map import SplineMap


@dataclass(frozen=True)
class Registration:
    # Against a mean squared distance over the diagonal, the weights of the mean squared strain, in turn.
    stiffnesses: tuple[float, ...] = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 5e-5, 3e-5, 2e-5, 1e-5, 1e-5, 5e-6, 5e-6)
    rounds: int = 3
    # The model and the mesh are sampled at about so many points each, and a cell in at least so many steps.
    probes: int = 12_000
    mesh_points: int = 40_000
    least_steps: int = 3
    # Each portion has so many points beyond its share by area, so that a small one is held too.
    extra_points: int = 100
    # In matching, a unit of difference in the normals counts as so many times the usual distance.
    reach: float = 2.0
    # By Lawson's rule a match gains weight while it is over this share of the tolerance, up to that weight.
    aim: float = 0.6
    most_weight: float = 300.0
    # A round multiplies a weight by a factor in this range, so that one bad match does not take over.
    reweighting: tuple[float, float] = (0.8, 4.0)
    # A match pulls toward its point with this share of its pull toward the plane there.
    friction: float = 0.01
    # The model is measured closely once its samples are within so many tolerances.
    near: float = 1.1
    precision: float = 1e-3


REGISTRATION = Registration()


class Portion(NamedTuple):
    """Some `sides` (patches, 6) of a model, and the `triangles` that they belong on, facing the same way."""

    sides: Array
    triangles: Triangles


class ScanTarget(NamedTuple):
    """A `surface` with its `portions`. `fault_of` says what is still wrong with a model near enough."""

    surface: Triangles
    portions: Sequence[Portion]
    signature: Signature
    fault_of: Callable[[Model, Distance], str | None]


def mesh_signature(surface: Triangles) -> Signature:
    origin = box_of(surface.points).mean(axis=0)
    centre, covariance = surface.normalised(origin, 1.0).moments
    return Signature(surface.volume, float(surface.areas.sum()), origin + centre, covariance)


def _aligned(model: Model, old: Signature | None, new: Signature, surface: Triangles) -> Model:
    """By the symmetric map that gives the old covariance the new one's shape: the one that moves least."""
    if old is None:
        return model.with_points(model.points + (box_of(surface.points) - box_of(model.points)).mean(axis=0))
    root = sqrtm(old.covariance).real
    inverse = np.linalg.inv(root)
    stretch = inverse @ sqrtm(root @ new.covariance @ root).real @ inverse
    return model.with_points(new.centre + (model.points - old.centre) @ stretch)


def _cloud_on(triangles: Triangles, count: int) -> Cloud:
    points, owners = triangles.spread(count)
    areas = np.full(count, triangles.areas.sum() / count)
    return Cloud(points, unit(triangles.doubled_areas[owners]), areas, np.sqrt(areas))


class _Registration:
    """The `start` on its way to some `portions`. Lengths are in units of `size`."""

    def __init__(self, start: Model, portions: Sequence[Portion], size: float, tolerance: float) -> None:
        self._start, self._size, self._tolerance = start, size, tolerance
        self._probes = probes = Probes(start, REGISTRATION.probes, REGISTRATION.least_steps)
        self._stiffness = stiffness_of(start) * ((size / extent(start.points)) ** 2 / start.space.size)
        total = sum(portion.triangles.areas.sum() for portion in portions)
        by_area = (REGISTRATION.mesh_points * each.triangles.areas.sum() / total for each in portions)
        counts = (int(count) + REGISTRATION.extra_points for count in by_area)
        self._clouds = [_cloud_on(portion.triangles, count) for portion, count in zip(portions, counts)]
        self._rows = [
            np.flatnonzero(portion.sides[patch_of(probes.params), probes.sides]) for portion in portions
        ]
        self._weights = np.ones(
            sum(len(rows) + len(cloud.points) for rows, cloud in zip(self._rows, self._clouds))
        )
        self.model, self._usual_gap = start, tolerance

    def _matches(self, skin: Cloud) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Probes (m,), the misses (m, 3) from them to the mesh, its normals there, and the discs' radii."""
        reach = REGISTRATION.reach * self._usual_gap * self._size
        for rows, cloud in zip(self._rows, self._clouds):
            own = skin[rows]
            near = cloud[search_tree(cloud.keys(reach)).query(own.keys(reach))[1]]
            yield rows, near.points - own.points, near.normals, near.radii
            nearest = search_tree(own.keys(reach)).query(cloud.keys(reach))[1]
            yield rows[nearest], cloud.points - own.points[nearest], own.normals[nearest], own.radii[nearest]

    def _pulls(self) -> tuple[Array, Array, float]:
        """The matrix (p, 3, 3) and the vector (p, 3) of each probe's quadratic, and the largest gap."""
        skin = self._probes.cloud(self.model.points)
        rows, misses, normals, radii = map(np.concatenate, zip(*self._matches(skin)))
        heights = (misses * normals).sum(axis=1)
        sideways = misses - heights[:, None] * normals
        # Within a disc, a miss to the side is due to the sampling alone.
        beyond = np.maximum(lengths(sideways) - radii, 0)
        gaps = np.hypot(heights, beyond) / self._size
        self._usual_gap = max(float(np.quantile(gaps, 0.9)), self._tolerance)
        self._weights *= np.clip(
            (gaps / (REGISTRATION.aim * self._usual_gap)) ** 2, *REGISTRATION.reweighting
        )
        self._weights = np.clip(self._weights, 1, REGISTRATION.most_weight)
        ways, shares = unit(sideways) * (beyond > 0)[:, None], self._weights / len(rows)
        matrices = sum(
            np.einsum("ni,nj->nij", each, each) for each in (normals, ways)
        ) + REGISTRATION.friction * np.eye(3)
        summing = sparse.csr_array((shares, (rows, np.arange(len(rows)))), (len(skin.points), len(rows)))
        vectors = summing @ (heights[:, None] * normals + beyond[:, None] * ways)
        return (summing @ matrices.reshape(-1, 9)).reshape(-1, 3, 3), vectors, float(gaps.max())

    def step(self, weight: float) -> float:
        """One round of ICP at this stiffness. Returns the largest gap before it."""
        tick("moving the sides onto the mesh")
        (matrices, vectors, gap), values = self._pulls(), self._probes.values
        stiffness: Any = weight * self._stiffness
        diagonal = (stiffness.diagonal() + values.power(2).T @ np.einsum("nii->n", matrices) / 3)[:, None]
        change, _ = conjugate_gradients(
            lambda moves: stiffness @ moves + values.T @ np.einsum("nij,nj->ni", matrices, values @ moves),
            values.T @ vectors - stiffness @ (self.model.points - self._start.points),
            lambda residual: residual / diagonal,
            REGISTRATION.precision,
            "moving the sides onto the mesh",
        )
        self.model = self.model.with_points(self.model.points + change)
        return gap


def onto_scan(model: Model, target: ScanTarget, earlier: Earlier, tolerance: float) -> Carried:
    """The `model` is the part of the `earlier` one that is this `target`. Raises LargeChangeError."""
    surface, portions, signature, fault_of = target
    if not (is_unchanged := earlier.had(signature)):
        model = _aligned(model, earlier.nearest(signature), signature, surface)
    registration, weights = None, iter(REGISTRATION.stiffnesses)
    while True:
        distance = Distances(model, surface).summary()
        tell("detail", f"the model is {distance.largest:.2g} of the diagonal from the mesh")
        fault = fault_of(model, distance) if distance.largest <= tolerance else None
        if distance.largest <= tolerance and (not fault or is_unchanged and not registration):
            if fault:
                tell("warning", f"the shape is unchanged, so the model stays as it was. {fault}")
            return Carried(SplineMap(model), distance, tolerance)
        registration = registration or _Registration(model, portions, surface.diagonal, tolerance)
        for weight in weights:
            for _ in range(REGISTRATION.rounds):
                gap = registration.step(weight)
            if gap < REGISTRATION.near * tolerance:
                break
        if registration.model is model:
            raise for_fault(fault) if fault else too_far(distance, tolerance)
        model = registration.model
