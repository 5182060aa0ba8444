"""What readers return, the checks that every spline from a file must pass, and number formatting."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from volparam import limits
from volparam.boundary.face import Face
from volparam.errors import InputError
from volparam.formats.text import quoted
from volparam.runtime.wording import net_size
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


@dataclass
class Contents:
    """The shapes in a file.

    `kinds` counts all its faces by kind, also those not in `faces`, and `others` what was skipped.
    `refusals` says why faces could not be used; a wrong number of faces is reported first.
    """

    faces: list[Face] = field(default_factory=list)
    volumes: list[Spline] = field(default_factory=list)
    kinds: Counter[str] = field(default_factory=Counter)
    refusals: list[InputError] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)
    units: str | None = None
    header: dict[str, Any] = field(default_factory=dict)

    def add(self, label: str, spline: Spline) -> None:
        if len(self.faces) + len(self.volumes) >= limits.SHAPES:
            raise InputError(f"the file holds more than {limits.SHAPES} shapes; export the one solid alone")
        if spline.dimension == 3:
            self.volumes.append(spline.standard())
        else:
            self.faces.append(Face(label, spline.standard()))
            self.kinds["B-spline surface"] += 1


def parse_numbers(words: Sequence[str], what: str) -> Array:
    try:
        return np.array([word.replace("D", "e").replace("d", "e") for word in words], dtype=float)
    except ValueError:
        if len(words) == 1:
            raise InputError(f"{what}: {quoted(words[0])} is not a number; export the model again") from None
    halves = words[: len(words) // 2], words[len(words) // 2 :]
    return np.concatenate([parse_numbers(half, what) for half in halves])


def require_finite(values: Array, what: str, first: int = 1) -> None:
    """Refuse NaN, infinity and numbers so large that their products would overflow."""
    bad = np.argwhere(~(np.abs(values) <= limits.COORDINATE))
    if len(bad):
        value = values[tuple(bad[0])]
        raise InputError(
            f"{what} {bad[0][0] + first} is {'NaN' if np.isnan(value) else value}; "
            f"it must be a finite number below {limits.COORDINATE:g}"
        )


def _checked_basis(degree: int, size: int, knots: Array, axis: str) -> KnotVector:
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
    # Knots that only rounding tells apart are one knot.
    distinct = np.r_[True, steps > 1e-11 * length]
    return KnotVector(degree, knots[distinct][distinct.cumsum() - 1])


def _require_continuous(spline: Spline) -> None:
    for axis, basis in enumerate(spline.bases):
        points = np.moveaxis(spline.points, axis, 0)
        for before, after, knot in zip(
            basis.first_functions + basis.degree, basis.first_functions[1:], basis.breaks[1:]
        ):
            if after > before:
                weights = spline.weights.take([before, after], axis)
                uneven = np.abs(np.diff(weights, axis=axis)).max() > 1e-9 * weights.max()
                if uneven or lengths(points[after] - points[before]).max() > 1e-9 * np.ptp(points):
                    raise InputError(
                        f"{'uvw'[axis]} knot {knot:g} is repeated more than the degree, "
                        "and the shape is torn there; "
                        "join or split it"
                    )


def checked_spline(
    degrees: Sequence[int],
    sizes: Sequence[int],
    knots: Sequence[Array],
    points: Array,
    weights: Array | None,
    fastest_first: Sequence[int],
) -> Spline:
    """A spline in the file's own parameters, from flat `points` (n, 3) and `weights` (n,).

    `fastest_first` lists the axes in the order in which the file runs through them.
    """
    limits.check_net(degrees, sizes)
    bases = [_checked_basis(*given) for given in zip(degrees, sizes, knots, "uvw")]
    count = math.prod(sizes)
    weights = np.ones(count) if weights is None else weights
    for name, values in (("control points", points), ("weights", weights)):
        if len(values) != count:
            raise InputError(
                f"a {net_size(sizes)} net needs {count} {name}, "
                f"but there are {len(values)}; correct the count"
            )
    require_finite(weights, "weight")
    if weights.min() <= 0:
        raise InputError(f"weight {weights.argmin() + 1} is {weights.min():g}; weights must be positive")
    if weights.min() < max(weights.max() / limits.WEIGHT_RATIO, 1 / limits.COORDINATE):
        raise InputError(
            f"the weights range from {weights.min():g} to {weights.max():g}; "
            f"keep them within a factor of {limits.WEIGHT_RATIO:g}"
        )
    require_finite(points, "a coordinate of control point")
    slowest_first = list(reversed(fastest_first))
    shape = [sizes[axis] for axis in slowest_first]
    stored = Spline(
        tuple(bases[axis] for axis in slowest_first), points.reshape(*shape, 3), weights.reshape(shape)
    )
    spline = stored.transposed(np.argsort(slowest_first).tolist())
    _require_continuous(spline)
    return spline


def u_fastest(values: Array, dimension: int = 3) -> Array:
    """A net's `values` (*shape, ...) as rows, with u running fastest and the last parameter slowest."""
    flipped = values.transpose(*reversed(range(dimension)), *range(dimension, values.ndim))
    return flipped.reshape(-1, *values.shape[dimension:])


def number_line(values: Array) -> str:
    """The shortest digits that read back exactly."""
    return " ".join(map(repr, np.ravel(values).tolist()))


def number_lines(rows: Array) -> str:
    return "\n".join(map(number_line, rows))
