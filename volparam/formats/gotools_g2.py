"""GoTools' .g2."""

import math

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.shapes import (
    Checked,
    Contents,
    checked_spline,
    dehomogenised,
    number_line,
    number_lines,
    u_fastest,
)
from volparam.formats.words import Words
from volparam.patches.model import Model
from volparam.spline.tensor import Spline

_CLASSES = {1: 100, 2: 200, 3: 700}
_BOUNDED_SURFACE = 210


def _skip_curve(words: Words) -> None:
    """A curve may have any number of coordinates: those in a face's parameters have two."""
    coordinates, rational, size, order = words.whole(4, "dimension, rational flag, size and order")
    if min(coordinates, size, order) < 1 or rational not in (0, 1):
        raise InputError("has a dimension, size or order below 1, or a wrong rational flag; check the counts")
    words.numbers(size + order + size * (coordinates + rational), "knots and control points")


def _spline(words: Words, dimension: int) -> Checked:
    coordinates, rational = words.whole(2, "dimension and rational flag")
    if coordinates != 3 or rational not in (0, 1):
        raise InputError(
            f"has dimension {coordinates} and rational flag {rational}; they must be 3, and 0 or 1"
        )
    sizes, degrees, knots = [], [], []
    for _ in range(dimension):
        size, order = words.whole(2, "size and order")
        sizes.append(size)
        degrees.append(order - 1)
        limits.check_net(degrees, sizes)
        knots.append(words.numbers(size + order, "knots"))
    net = words.numbers(math.prod(sizes) * (3 + rational), "control points").reshape(-1, 3 + rational)
    points, weights = dehomogenised(net) if rational else (net, None)
    return checked_spline(degrees, sizes, knots, points, weights, range(dimension))


def read(text: str, tolerance: float) -> Contents:
    words, contents = Words(text), Contents()
    while words:
        label = f"object {len(contents.faces) + len(contents.volumes) + contents.others.total() + 1}"
        line = words.line
        with about(f"{label} (line {line})"):
            kind, _, _, extras = words.whole(4, "header")
            dimension = next((dimension for dimension, code in _CLASSES.items() if code == kind), None)
            if dimension is None:
                what = "a trimmed face" if kind == _BOUNDED_SURFACE else f"of class {kind}"
                raise InputError(
                    f"is {what}; give untrimmed spline surfaces (class 200), or check the counts before it"
                )
            words.numbers(extras, "colour")
            if dimension == 1:
                _skip_curve(words)
                contents.skip("curve")
            else:
                contents.add(label, _spline(words, dimension))
    return contents


def write(*splines: Spline) -> str:
    lines = []
    for spline in splines:
        lines += [f"{_CLASSES[spline.dimension]} 1 0 0", f"3 {int(spline.rational)}"]
        for basis in spline.bases:
            lines += [f"{basis.size} {basis.degree + 1}", number_line(basis.knots)]
        net = spline.homogeneous if spline.rational else spline.points
        lines.append(number_lines(u_fastest(net, spline.dimension)))
    return "\n".join(lines) + "\n"


def write_model(model: Model) -> str:
    return write(*model.patches)
