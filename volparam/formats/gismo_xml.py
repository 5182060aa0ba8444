"""G+Smo's XML."""

import re
from xml.etree.ElementTree import Element

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.lax_xml import LINE, parse
from volparam.formats.shapes import (
    Checked,
    Contents,
    checked_spline,
    decode_numbers,
    number_line,
    number_lines,
    parse_numbers,
    u_fastest,
)
from volparam.formats.text import quoted, words_of
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_BINARY = re.compile("b64(float(?:32|64)|u?int(?:16|32|64))")


def _named(element: Element) -> str:
    return f"<{element.tag}> at line {element.get(LINE)}"


def _numbers(element: Element) -> Array:
    """Decimals, fractions such as 1/3, or base64."""
    text, encoding = element.text or "", element.get("format", "ascii").strip().lower()
    if binary := _BINARY.fullmatch(encoding):
        return decode_numbers(text, np.dtype(binary[1]).newbyteorder("<").str, _named(element))
    if encoding != "ascii":
        raise InputError(f"{_named(element)} has the format {quoted(encoding)}; use ASCII or B64Float64")
    words = words_of(text)
    if "/" not in text:
        return parse_numbers(words, _named(element))
    tops = parse_numbers([word.partition("/")[0] for word in words], _named(element))
    bottoms = parse_numbers(
        [word.partition("/")[2] if "/" in word else "1" for word in words], _named(element)
    )
    with np.errstate(all="ignore"):  # what is not finite is refused later
        return tops / bottoms


def _whole(element: Element, key: str) -> int:
    value = element.get(key, "").strip()
    if not re.fullmatch(r"\+?[0-9]{1,9}", value):
        raise InputError(f"{_named(element)} has the {key} {quoted(value)}; it needs a whole number")
    return int(value)


def _knots(vector: Element, degree: int) -> Array:
    if vector.get("mode") != "uniform":
        return _numbers(vector)
    size = _whole(vector, "csize")
    limits.check_net([degree], [size])
    return KnotVector.uniform(degree, size).knots


def _points(coefs: Element) -> Array:
    values = _numbers(coefs)
    if coefs.get("geoDim", "3").strip() != "3" or len(values) % 3:
        raise InputError(
            "<coefs> must hold points of three coordinates, "
            f"but has {len(values)} numbers and geoDim {quoted(coefs.get('geoDim'))}"
        )
    return values.reshape(3, -1).T if coefs.get("order") == "coordinates" else values.reshape(-1, 3)


def _spline(geometry: Element, dimension: int) -> Checked:
    # G+Smo takes the directions in the order of the document, whatever their `index` says.
    vectors = list(geometry.iter("KnotVector"))
    coefs, weights = geometry.find("coefs"), geometry.find(".//weights")
    if len(vectors) != dimension or coefs is None:
        raise InputError(f"needs {dimension} <KnotVector> elements and one <coefs>; export the model again")
    if geometry.find("transform/*") is not None:
        raise InputError("has a <transform>, which is not read; apply it to the <coefs>")
    if weights is None and "Nurbs" in geometry.get("type", ""):
        raise InputError("is a NURBS without <weights>; export the model again")
    degrees = [_whole(vector, "degree") for vector in vectors]
    knots = [_knots(vector, degree) for vector, degree in zip(vectors, degrees)]
    return checked_spline(
        degrees,
        [len(vector) - degree - 1 for vector, degree in zip(knots, degrees)],
        knots,
        _points(coefs),
        None if weights is None else _numbers(weights),
        fastest_first=range(dimension),
    )


def read(text: str, tolerance: float) -> Contents:
    root, contents = parse(text), Contents()
    for trimmed in root.iter("TrimSurface"):
        raise InputError(f"the face at line {trimmed.get(LINE)} is trimmed; give untrimmed faces")
    for geometry in root.iter("Geometry"):
        kind = re.fullmatch("Tensor(?:BSpline|Nurbs)([23])", geometry.get("type", "").strip())
        if kind is None:
            contents.skip(f"{quoted(geometry.get('type'))} element")
            continue
        label = f"face {len(contents.faces) + 1}" if kind[1] == "2" else "the volume"
        with about(f"{label} (line {geometry.get(LINE)})"):
            contents.add(label, _spline(geometry, int(kind[1])))
    return contents


def _geometry_element(spline: Spline, number: int) -> str:
    directions = "".join(
        f'<Basis type="BSplineBasis" index="{axis}">\n'
        f'<KnotVector degree="{basis.degree}">{number_line(basis.knots)}</KnotVector>\n</Basis>\n'
        for axis, basis in enumerate(spline.bases)
    )
    dimension = spline.dimension
    basis = f'<Basis type="TensorBSplineBasis{dimension}">\n{directions}</Basis>\n'
    if spline.rational:
        weights = number_lines(u_fastest(spline.weights, dimension))
        basis = f'<Basis type="TensorNurbsBasis{dimension}">\n{basis}<weights>{weights}</weights>\n</Basis>\n'
    coefs = f'<coefs geoDim="3">{number_lines(u_fastest(spline.points, dimension))}</coefs>\n'
    kind = f"Tensor{'Nurbs' if spline.rational else 'BSpline'}{dimension}"
    return f'<Geometry type="{kind}" id="{number}">\n{basis}{coefs}</Geometry>\n'


def write(*splines: Spline) -> str:
    elements = "".join(_geometry_element(spline, number) for number, spline in enumerate(splines))
    if splines[0].dimension == 3:  # G+Smo's solvers ask a file for a multi-patch
        sides = "".join(f"0 {side}\n" for side in range(1, 7))
        elements += '<MultiPatch parDim="3" id="1">\n<patches type="id_range">0 0</patches>\n'
        elements += f"<boundary>\n{sides}</boundary>\n</MultiPatch>\n"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<xml>\n{elements}</xml>\n'
