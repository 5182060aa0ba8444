"""splinepy's own JSON."""

from typing import Any

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.json_text import as_numbers, as_whole, field, numbers
from volparam.formats.shapes import Checked, Contents, checked_spline, decode_numbers
from volparam.formats.text import quoted
from volparam.spline.arrays import Array

# Per kind: whether it has knots, and whether it has weights.
_KINDS = {
    "Bezier": (False, False),
    "RationalBezier": (False, True),
    "BSpline": (True, False),
    "NURBS": (True, True),
}


def _list(record: Any, key: str) -> list[Any]:
    if not isinstance(values := field(record, key), list):
        raise InputError(f"'{key}' must be a list; export the model again")
    return values


def _rows(record: Any, key: str, width: int) -> Array:
    """A table that is written as lists or as base64."""
    if not isinstance(text := field(record, key), str):
        return numbers(record, key, (width,))
    values = decode_numbers(text, "<f8", f"'{key}'")
    if len(values) % width:
        raise InputError(f"'{key}' holds {len(values)} numbers, which is not rows of {width}")
    return values.reshape(-1, width)


def _spline(record: Any, degrees: list[int]) -> Checked:
    kind = field(record, "SplineType")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"has the type {quoted(kind)}; give one of {', '.join(_KINDS)}")
    if record.get("dim", 3) != 3:
        raise InputError(f"has points of {quoted(record['dim'])} coordinates; they need three")
    has_knots, has_weights = _KINDS[kind]
    limits.check_net(degrees, [degree + 1 for degree in degrees])
    knots = [np.repeat([0.0, 1.0], degree + 1) for degree in degrees]
    if has_knots:
        knots = [as_numbers(vector, "knot_vectors") for vector in _list(record, "knot_vectors")]
    if len(knots) != len(degrees):
        raise InputError(f"has {len(degrees)} degrees and {len(knots)} knot vectors; export the model again")
    sizes = [len(vector) - degree - 1 for vector, degree in zip(knots, degrees)]
    points = _rows(record, "control_points", 3)
    weights = _rows(record, "weights", 1).ravel() if has_weights else None
    return checked_spline(degrees, sizes, knots, points, weights, fastest_first=range(len(degrees)))


def read_document(document: Any) -> Contents:
    contents = Contents()
    for number, record in enumerate(_list(document, "SplineList"), 1):
        label = f"spline {number}"
        with about(label):
            degrees = [as_whole(degree, "degrees") for degree in _list(record, "degrees")]
            if len(degrees) == 1:
                contents.skip("curve")
            elif len(degrees) in (2, 3):
                contents.add(label, _spline(record, degrees))
            else:
                raise InputError(f"has {len(degrees)} parameters; give surfaces or a volume")
    return contents
