"""G+Smo's XML."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.shapes import (
    Contents,
    checked_spline,
    number_line,
    number_lines,
    parse_numbers,
    u_fastest,
)
from volparam.formats.text import quoted
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

_LINE = " line"  # no attribute in a file can have this name


def _parse(text: str) -> Element:
    parser, builder, depth = expat.ParserCreate("utf-8"), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            raise InputError(
                f"line {parser.CurrentLineNumber}: nested more than {limits.NESTING} deep, "
                "which no G+Smo file is"
            )
        builder.start(tag, {**attributes, _LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(*_: object) -> None:
        raise InputError(
            f"line {parser.CurrentLineNumber}: XML entities are not accepted; write the values in place"
        )

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = (
        start,
        end,
        builder.data,
    )
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    # G+Smo's own parser lets blank lines precede the declaration.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = "the file is truncated" if error.code in (3, 5) else expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: not valid XML ({cause}); export the model again") from None
    return builder.close()


def _numbers(element: Element) -> Array:
    return parse_numbers((element.text or "").split(), f"<{element.tag}> at line {element.get(_LINE)}")


def _spline(geometry: Element, dimension: int) -> Spline:
    directions = [basis for basis in geometry.iter("Basis") if basis.find("KnotVector") is not None]
    vectors = [
        basis.findall("KnotVector")[0]
        for basis in sorted(directions, key=lambda basis: basis.get("index", ""))
    ]
    coefs, weights = geometry.find("coefs"), geometry.find(".//weights")
    if len(vectors) != dimension or coefs is None:
        raise InputError(f"needs {dimension} <KnotVector> elements and one <coefs>; export the model again")
    degrees = [vector.get("degree", "").strip() for vector in vectors]
    if not all(re.fullmatch("[0-9]{1,9}", degree) for degree in degrees):
        raise InputError(
            f"has degrees {quoted(degrees)}; each <KnotVector> needs a whole number as its degree"
        )
    if weights is None and "Nurbs" in geometry.get("type", ""):
        raise InputError("is a NURBS without <weights>; export the model again")
    knots, values = [_numbers(vector) for vector in vectors], _numbers(coefs)
    if coefs.get("geoDim", "3").strip() != "3" or len(values) % 3:
        raise InputError(
            "<coefs> must hold points of three coordinates, "
            f"but has {len(values)} numbers and geoDim {quoted(coefs.get('geoDim'))}"
        )
    return checked_spline(
        [int(degree) for degree in degrees],
        [len(vector) - int(degree) - 1 for vector, degree in zip(knots, degrees)],
        knots,
        values.reshape(-1, 3),
        None if weights is None else _numbers(weights),
        fastest_first=range(dimension),
    )


def read(text: str, tolerance: float) -> Contents:
    root, contents = _parse(text), Contents()
    for trimmed in root.iter("TrimSurface"):
        raise InputError(f"the face at line {trimmed.get(_LINE)} is trimmed; give untrimmed faces")
    for geometry in root.iter("Geometry"):
        kind = re.fullmatch("Tensor(?:BSpline|Nurbs)([23])", geometry.get("type", "").strip())
        if kind is None:
            contents.others[f"{quoted(geometry.get('type'))} element"] += 1
            continue
        label = f"face {len(contents.faces) + 1}" if kind[1] == "2" else "the volume"
        with about(f"{label} (line {geometry.get(_LINE)})"):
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
