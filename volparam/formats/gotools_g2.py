"""GoTools' .g2."""

import math

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.shapes import (
    Checked,
    Contents,
    checked_spline,
    number_line,
    number_lines,
    parse_numbers,
    u_fastest,
)
from volparam.formats.text import words_of
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

_CLASSES = {1: 100, 2: 200, 3: 700}
_BOUNDED_SURFACE = 210


class _Words:
    """The file as a stream of numbers that knows its line."""

    def __init__(self, text: str) -> None:
        self._words = words_of(text)
        self._line_ends = np.cumsum([len(line.split()) for line in text.split("\n")])
        self._position = 0

    def __bool__(self) -> bool:
        return self._position < len(self._words)

    @property
    def line(self) -> int:
        return min(
            int(np.searchsorted(self._line_ends, self._position, side="right")) + 1, len(self._line_ends)
        )

    def numbers(self, count: int, what: str) -> Array:
        words = self._words[self._position : self._position + max(count, 0)]
        if len(words) < count:
            raise InputError(f"the file is truncated: it ends within the {what}; export the model again")
        values = parse_numbers(words, f"{what} from line {self.line}")
        self._position += len(words)
        return values

    def whole(self, count: int, what: str) -> list[int]:
        line, values = self.line, self.numbers(count, what)
        if not (np.abs(values) < 1e15).all() or (values != values.round()).any():
            raise InputError(f"line {line}: the {what} must be whole numbers; check the counts before it")
        return values.astype(int).tolist()


def _skip_curve(words: _Words) -> None:
    """A curve may have any number of coordinates: those in a face's parameters have two."""
    coordinates, rational, size, order = words.whole(4, "dimension, rational flag, size and order")
    if min(coordinates, size, order) < 1 or rational not in (0, 1):
        raise InputError("has a dimension, size or order below 1, or a wrong rational flag; check the counts")
    words.numbers(size + order + size * (coordinates + rational), "knots and control points")


def _spline(words: _Words, dimension: int) -> Checked:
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
    with np.errstate(all="ignore"):  # weights that are not positive are refused next
        points = net[:, :3] / net[:, 3:] if rational else net
    return checked_spline(degrees, sizes, knots, points, net[:, 3] if rational else None, range(dimension))


def read(text: str, tolerance: float) -> Contents:
    words, contents = _Words(text), Contents()
    while words:
        label, line = (
            f"object {len(contents.faces) + len(contents.volumes) + contents.others.total() + 1}",
            words.line,
        )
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
        lines.append(
            number_lines(
                u_fastest(spline.homogeneous if spline.rational else spline.points, spline.dimension)
            )
        )
    return "\n".join(lines) + "\n"
