"""What readers return, the checks that every spline from a file must pass, and number formatting."""

import base64
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.text import quoted, words_of
from volparam.patches.topology import Interface, Topology, side_name
from volparam.runtime.monitor import tick
from volparam.runtime.wording import net_size
from volparam.spline.arrays import EPS, Array, extent, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# Knots this close, as a share of their range, and points this close, as a share of the shape's size,
# differ by rounding alone.
_SAME_KNOT, _SAME_POINT = 1e-11, 1e-9
# The patches of a model share their knots, so this many are checked only once.
_KEPT_BASES = 4096


@dataclass(frozen=True)
class Face:
    """A surface, its `label` in messages, and any `name` and other `marks` that the user gave it.

    A `cap` is a flat region of which only the outline is given; `surface` then merely has that outline.
    `deviation` is how far the reader's `surface` may be from what the file describes.

    A flat face that is no quadrilateral has `loops` of curves, the outer one first. Its `surface` then says
    only which plane it lies in, and only a solid can have such a face. So it is with a curved face that has
    `trims`: the same loops in the surface's parameters, as x and y. They lie up to a `gap` off its edges.
    """

    label: str
    surface: Spline
    cap: bool = False
    deviation: float = 0.0
    name: str = ""
    loops: Sequence[Sequence[Spline]] = ()
    trims: Sequence[Sequence[Spline]] = ()
    gap: float = 0.0
    marks: tuple[str, ...] = ()


class SplineBody(NamedTuple):
    """A solid by its `number` and `name`. Its `faces` may be the length `gap` apart."""

    number: int
    name: str | None
    faces: list[Face]
    gap: float


class Checked(NamedTuple):
    """A spline in the file's own parameters, and what had to be changed to read it."""

    spline: Spline
    changes: list[str]


@dataclass
class Contents:
    """The shapes in a file.

    `kinds` counts all its faces by kind, also those not in `faces`, and `others` what was skipped.
    `refusals` says why faces could not be used; a wrong number of faces is reported first.
    `changes` lists each way in which the shapes differ from what the file holds.
    `topology` is what the file says of how its volumes meet. An unedited result `conforms` just so.
    If the file says which faces make a solid, the chosen `bodies` among its `body_count` have those.
    """

    faces: list[Face] = field(default_factory=list)
    volumes: list[Spline] = field(default_factory=list)
    kinds: Counter[str] = field(default_factory=Counter)
    refusals: list[InputError] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    changes: list[str] = field(default_factory=list)
    units: str | None = None
    header: dict[str, Any] = field(default_factory=dict)
    topology: Topology | None = None
    conforms: bool = False
    bodies: list[SplineBody] = field(default_factory=list)
    body_count: int = 0

    def skip(self, kind: str) -> None:
        self.others[kind] += 1
        limits.check_count(self.others.total(), limits.SHAPES, "shapes")

    def add(self, label: str, checked: Checked, name: object = "") -> None:
        tick("reading", f"{len(self.faces) + len(self.volumes)} shapes so far")
        spline, changes = checked
        limits.check_count(len(self.faces) + 1, limits.SHAPES, "shapes")
        limits.check_patches(len(self.volumes) + (spline.dimension == 3))
        self.changes += [f"{label}: {change}" for change in changes]
        if spline.dimension == 3:
            self.volumes.append(spline.standard())
        else:
            self.faces.append(Face(label, spline.standard(), name=name if isinstance(name, str) else ""))
            self.kinds["B-spline surface"] += 1


# For faces that close within a tolerance, the indices of those of each solid that they bound.
SolidSorter = Callable[[Sequence[Face], float], list[list[int]]]


def as_one_solid(faces: Sequence[Face], tolerance: float) -> list[list[int]]:
    return [list(range(len(faces)))]


def checked_side(
    patch: int, side: int, count: int, first_patch: int = 0, first_side: int = 0
) -> tuple[int, int]:
    """A patch and side counted from 0, given a file's, which count from these firsts."""
    if not (0 <= patch - first_patch < count and 0 <= side - first_side < 6):
        raise InputError(
            f"names side {side} of patch {patch}, but the file's patches run from {first_patch} to "
            f"{count - 1 + first_patch} and sides from {first_side} to {5 + first_side}; correct the list"
        )
    return patch - first_patch, side - first_side


def checked_interface(
    first: tuple[int, int], second: tuple[int, int], swap: bool, flips: Sequence[bool]
) -> Interface:
    if first == second:
        raise InputError(f"joins {side_name(*first)} to itself; correct the list")
    return Interface(*first, *second, bool(swap), (bool(flips[0]), bool(flips[1])))


def checked_id(number: int, what: str) -> int:
    if not 1 <= number <= limits.IDS:
        raise InputError(f"has the {what} {number}; give one from 1 to {limits.IDS}")
    return number


def dehomogenised(net: Array) -> tuple[Array, Array]:
    """Points (n, 3) and weights (n,) from rows of weighted points followed by their weight."""
    with np.errstate(all="ignore"):  # weights that are not positive are refused later
        return net[:, :3] / net[:, 3:], net[:, 3]


def parse_numbers(words: Sequence[str], what: str) -> Array:
    with suppress(ValueError):
        return np.array(list(map(float, words)))
    try:
        return np.array([word.replace("D", "e").replace("d", "e") for word in words], dtype=float)
    except ValueError:
        if len(words) == 1:
            raise InputError(f"{what}: {quoted(words[0])} is not a number; export the model again") from None
    halves = words[: len(words) // 2], words[len(words) // 2 :]
    return np.concatenate([parse_numbers(half, what) for half in halves])


def decode_numbers(text: str, dtype: str, what: str) -> Array:
    """Numbers of this numpy type, stored as base64."""
    try:
        values = np.frombuffer(base64.b64decode("".join(words_of(text)), validate=True), dtype)
    except ValueError:
        raise InputError(f"{what}: is not a valid base64 array; export the model again") from None
    limits.check_count(len(values), limits.NUMBERS, "numbers")
    return values.astype(float)


def require_finite(values: Array, what: str, first: int = 1) -> None:
    """Refuse NaN, infinity and numbers so large that their products would overflow."""
    if not (good := np.abs(values) <= limits.COORDINATE).all():
        bad = np.argwhere(~good)
        value = values[tuple(bad[0])]
        raise InputError(
            f"{what} {bad[0][0] + first} is {'NaN' if np.isnan(value) else value}; "
            f"it must be a finite number below {limits.COORDINATE:g}"
        )


@lru_cache(_KEPT_BASES)
def _checked_basis(degree: int, size: int, given: bytes, axis: str) -> tuple[KnotVector, tuple[str, ...]]:
    """The basis with the `given` knots, and what had to be changed."""
    knots = np.frombuffer(given)
    if len(knots) != size + degree + 1:
        raise InputError(
            f"{size} control points of degree {degree} need {size + degree + 1} knots in {axis}, "
            f"but there are {len(knots)}; correct the count"
        )
    require_finite(knots, f"{axis} knot")
    steps = np.diff(knots)
    if steps.min() < 0:
        at = int(steps.argmin())
        raise InputError(
            f"{axis} knots decrease from {knots[at]:g} to {knots[at + 1]:g} at knot {at + 2}; "
            "they must ascend"
        )
    length = knots[size] - knots[degree]
    if not length > 1 / limits.COORDINATE:
        raise InputError(f"the {axis} knots span no interval; they must ascend")
    distinct = np.r_[True, steps > _SAME_KNOT * length]
    merged = knots[distinct][distinct.cumsum() - 1]
    if (merged == knots).all():
        return KnotVector(degree, merged), ()
    at = int((knots - merged).argmax())
    change = f"merged {axis} knots up to {knots[at] - merged[at]:.2g} apart, at {merged[at]:g}"
    return KnotVector(degree, merged), (change,)


def _close_tears(spline: Spline, knots: Sequence[Array], changes: list[str]) -> None:
    """Where a knot is repeated more than the degree, control points will be dropped. They must coincide.

    `knots` are the file's, before any were merged.
    """
    size = extent(spline.points)
    allowed = _SAME_POINT * size + 2 * EPS * np.abs(spline.points).max()
    for axis, (basis, given) in enumerate(zip(spline.bases, knots)):
        points, weights = np.moveaxis(spline.points, axis, 0), np.moveaxis(spline.weights, axis, 0)
        start, end = basis.knots[1 : basis.size], basis.knots[basis.degree + 1 : -1]
        low, high = basis.domain
        given_low, given_high = given[[basis.degree, basis.size]]
        # Control points k and k + 1 meet where all the knots between them are one.
        for k in np.flatnonzero((start == end) & (low <= start) & (start <= high)).tolist():
            first, last = given[[k + 1, k + basis.degree + 1]]
            if last <= given_low or first >= given_high:
                continue  # the file itself never uses the outer one
            gap = float(lengths(points[k + 1] - points[k]).max())
            unevenness = float(np.abs(weights[k + 1] / weights[k] - 1).max())
            where = f"{'uvw'[axis]} knot {start[k]:g}"
            if first < last and (gap > allowed or unevenness > _SAME_POINT):
                raise InputError(
                    f"{where} starts a span of only {last - first:.2g}, too short to work with, "
                    f"across which the shape moves by {gap:.3g}; widen the span or remove it"
                )
            if gap > allowed or unevenness > _SAME_POINT:
                raise InputError(
                    f"{where} is repeated more than the degree, and the shape is torn there; join or split it"
                )
            if gap or unevenness:
                changes.append(f"closed a tear of {max(gap, unevenness * size):.2g} at {where}")


def _check_weights(weights: Array) -> None:
    require_finite(weights, "weight")
    if weights.min() <= 0:
        raise InputError(f"weight {weights.argmin() + 1} is {weights.min():g}; weights must be positive")
    if weights.min() < max(weights.max() / limits.WEIGHT_RATIO, 1 / limits.COORDINATE):
        raise InputError(
            f"the weights range from {weights.min():g} to {weights.max():g}; "
            f"keep them within a factor of {limits.WEIGHT_RATIO:g}"
        )


def checked_spline(
    degrees: Sequence[int],
    sizes: Sequence[int],
    knots: Sequence[Array],
    points: Array,
    weights: Array | None,
    fastest_first: Sequence[int],
) -> Checked:
    """A spline from flat `points` (n, 3) and `weights` (n,).

    `fastest_first` lists the axes in the order in which the file runs through them.
    """
    limits.check_net(degrees, sizes)
    as_bytes = [np.asarray(given, dtype=float).tobytes() for given in knots]
    bases, merges = zip(*map(_checked_basis, degrees, sizes, as_bytes, "uvw"))
    changes = [change for of_axis in merges for change in of_axis]
    count = math.prod(sizes)
    polynomial, weights = weights is None, np.ones(count) if weights is None else weights
    for name, values in (("control points", points), ("weights", weights)):
        if len(values) != count:
            raise InputError(
                f"a {net_size(sizes)} net needs {count} {name}, "
                f"but there are {len(values)}; correct the count"
            )
    if not polynomial:
        _check_weights(weights)
    require_finite(points, "a coordinate of control point")
    slowest_first = list(reversed(fastest_first))
    shape = [sizes[axis] for axis in slowest_first]
    order = [slowest_first.index(axis) for axis in range(len(shape))]
    spline = Spline(
        bases, points.reshape(*shape, 3).transpose(*order, -1), weights.reshape(shape).transpose(order)
    )
    if not all(basis.is_continuous for basis in bases):
        _close_tears(spline, knots, changes)
    return Checked(spline, changes)


def u_fastest(values: Array, dimension: int = 3) -> Array:
    """A net's `values` (*shape, ...) as rows, with u running fastest and the last parameter slowest."""
    flipped = values.transpose(*reversed(range(dimension)), *range(dimension, values.ndim))
    return flipped.reshape(-1, *values.shape[dimension:])


def number_line(values: Array) -> str:
    """The shortest digits that read back exactly."""
    return " ".join(map(repr, np.ravel(values).tolist()))


def number_lines(rows: Array) -> str:
    return "\n".join(" ".join(map(repr, row)) for row in np.reshape(rows, (len(rows), -1)).tolist())
