"""G+Smo's XML."""

import re
from contextlib import nullcontext, suppress
from html import escape
from xml.etree.ElementTree import Element

import numpy as np

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.lax_xml import LINE, parse
from volparam.formats.shapes import (
    Checked,
    Contents,
    checked_id,
    checked_interface,
    checked_side,
    checked_spline,
    decode_numbers,
    number_line,
    number_lines,
    parse_numbers,
    u_fastest,
)
from volparam.formats.text import quoted, words_of
from volparam.patches.model import Model
from volparam.patches.topology import Interface, Topology, plane_axes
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


def _rows(element: Element, width: int) -> list[list[int]]:
    values = _numbers(element)
    if len(values) % width or not (np.abs(values) < 1e15).all() or (values != values.round()).any():
        raise InputError(f"{_named(element)} must hold rows of {width} whole numbers; correct the list")
    return values.astype(int).reshape(-1, width).tolist()


def _members(multi: Element, ids: list[str]) -> tuple[list[int], list[int]]:
    """The ids that a <MultiPatch> lists, and where their volumes are among those with these `ids`."""
    if (patches := multi.find("patches")) is None:
        raise InputError(f"{_named(multi)} has no <patches>; export the model again")
    listed = [number for (number,) in _rows(patches, 1)]
    if patches.get("type", "").strip() == "id_range" and len(listed) == 2:
        limits.check_patches(listed[1] - listed[0] + 1)
        listed = list(range(listed[0], listed[1] + 1))
    places = {name: place for place, name in reversed(list(enumerate(ids)))}
    for number in listed:
        if str(number) not in places:
            raise InputError(
                f"{_named(patches)} lists the id {number}, which no volume has; correct the list"
            )
    return listed, [places[str(number)] for number in listed]


def _topology(multi: Element, listed: list[int], materials: Array) -> Topology:
    places = {number: place for place, number in enumerate(listed)}
    interfaces = [row for element in multi.iter("interfaces") for row in _rows(element, 10)]
    groups = [
        (printable(element.get("name", "").strip()), _rows(element, 2)) for element in multi.iter("boundary")
    ]
    used = {row[at] for row in interfaces for at in (0, 2)} | {row[0] for _, rows in groups for row in rows}
    # Patches are named by their ids, and in early files by their places.
    by_id = used <= places.keys()

    def side(patch: int, number: int) -> tuple[int, int]:
        with about(_named(multi)):
            return checked_side(places[patch] if by_id else patch, number, len(listed), 0, 1)

    found = []
    for row in interfaces:
        first, second, directions, same_way = side(*row[:2]), side(*row[2:4]), row[4:7], row[7:]
        along = plane_axes(first[1])
        swap = directions[along[0]] > directions[along[1]]
        found.append(checked_interface(first, second, swap, [not same_way[axis] for axis in along]))
    names = list(dict.fromkeys(name for name, _ in groups if name))
    numeric = all(re.fullmatch("[1-9][0-9]{0,8}", name) for name in names)
    numbers = {name: int(name) if numeric else number for number, name in enumerate(names, 1)}
    ids = np.zeros((len(listed), 6), dtype=int)
    for name, rows in groups:
        for row in rows:
            ids[side(*row)] = numbers.get(name) or ids[side(*row)]
    return Topology(
        found, ids, materials, {} if numeric else {number: name for name, number in numbers.items()}
    )


def _arrange_volumes(root: Element, volumes: list[Element], contents: Contents) -> None:
    """Take the volumes of the first <MultiPatch>, in its order. G+Smo has no materials, so those are ours."""
    materials = np.array(
        [checked_id(_whole(v, "material"), "material") if v.get("material") else 1 for v in volumes]
    )
    multi = next((each for each in root.iter("MultiPatch") if each.get("parDim", "").strip() == "3"), None)
    contents.topology = Topology([], np.zeros((len(volumes), 6), dtype=int), materials)
    # One volume can be used whatever is said about it.
    with suppress(InputError) if len(volumes) == 1 else nullcontext():
        if multi is not None:
            listed, order = _members(multi, [volume.get("id", "").strip() for volume in volumes])
            contents.topology = _topology(multi, listed, materials[order])
            if left_out := len(volumes) - len(set(order)):
                contents.changes.append(f"left out {left_out} volumes that {_named(multi)} does not list")
            contents.volumes = [contents.volumes[place] for place in order]


def read(text: str, tolerance: float) -> Contents:
    root, contents, volumes = parse(text), Contents(), list[Element]()
    for trimmed in root.iter("TrimSurface"):
        raise InputError(f"the face at line {trimmed.get(LINE)} is trimmed; give untrimmed faces")
    for geometry in root.iter("Geometry"):
        kind = re.fullmatch("Tensor(?:BSpline|Nurbs)([23])", geometry.get("type", "").strip())
        if kind is None:
            contents.skip(f"{quoted(geometry.get('type'))} element")
            continue
        label = f"face {len(contents.faces) + 1}" if kind[1] == "2" else f"patch {len(volumes)}"
        with about(f"{label} (line {geometry.get(LINE)})"):
            contents.add(label, _spline(geometry, int(kind[1])))
        if kind[1] == "3":
            volumes.append(geometry)
    if volumes:
        _arrange_volumes(root, volumes, contents)
    return contents


def _geometry_element(spline: Spline, number: int, material: int = 1) -> str:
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
    extra = f' material="{material}"' if material != 1 else ""
    return f'<Geometry type="{kind}" id="{number}"{extra}>\n{basis}{coefs}</Geometry>\n'


def _document(elements: list[str]) -> str:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<xml>\n{"".join(elements)}</xml>\n'


def write(*splines: Spline) -> str:
    """Faces or volumes, with nothing said of how they meet."""
    return _document([_geometry_element(spline, number) for number, spline in enumerate(splines)])


def _interface_line(interface: Interface) -> str:
    """Both sides, the other patch's axis for each of the first's, and whether it runs the same way."""
    across = interface.side // 2, interface.other_side // 2, interface.side % 2 != interface.other_side % 2
    _, directions, opposed = zip(*sorted([across, *interface.axis_pairs]))
    sides = [number for patch, side in interface.ends for number in (patch, side + 1)]
    return number_line(np.array([*sides, *directions, *(not against for against in opposed)])) + "\n"


def write_model(model: Model) -> str:
    """The patches and their <MultiPatch>, which G+Smo's solvers ask for. A boundary's name is its id."""
    topology = model.topology
    elements = [_geometry_element(patch, k, topology.materials[k]) for k, patch in enumerate(model.patches)]
    elements.append(f'<MultiPatch parDim="3" id="{topology.count}">\n')
    elements.append(f'<patches type="id_range">0 {topology.count - 1}</patches>\n')
    if topology.interfaces:
        elements += ["<interfaces>", *map(_interface_line, topology.interfaces), "</interfaces>\n"]
    groups = [
        (f' name="{escape(topology.boundary_names.get(number, str(number)))}"', sides)
        for number, sides in topology.sides_by_id().items()
    ]
    for name, sides in [("", [(0, side) for side in range(6)])] if topology.plain else groups:
        elements += [
            f"<boundary{name}>\n",
            *(f"{patch} {side + 1}\n" for patch, side in sides),
            "</boundary>\n",
        ]
    return _document([*elements, "</MultiPatch>\n"])
