"""G+Smo's XML."""

import re
from dataclasses import replace
from html import escape
from xml.etree.ElementTree import Element

import numpy as np

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.lax_xml import LINE, parse
from volparam.formats.set_names import distinct_names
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
from volparam.patches.boundary_groups import Side, free_ids, sides_by_group, with_groups
from volparam.patches.model import Model
from volparam.patches.topology import Interface, Topology, plane_axes
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

_BINARY = re.compile("b64(float(?:32|64)|u?int(?:16|32|64))")
_ID = "[1-9][0-9]{0,8}"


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
    sizes = [len(vector) - degree - 1 for vector, degree in zip(knots, degrees)]
    points, given = _points(coefs), None if weights is None else _numbers(weights)
    return checked_spline(degrees, sizes, knots, points, given, fastest_first=range(dimension))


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


def _condition_sides(
    root: Element, multi: Element | None, listed: list[int], changes: list[str]
) -> list[list[Side]]:
    """The sides of each <bc>. One with a name only refers to a <boundary>.

    G+Smo counts their patches from 0, and in early files names them by their `listed` ids.
    """
    others = {each.get("id", "").strip() for each in root.iter("MultiPatch") if each is not multi}
    others -= {multi.get("id", "").strip()} if multi is not None else set()
    places = {number: place for place, number in enumerate(listed)}
    found = []
    for conditions in root.iter("boundaryConditions"):
        if conditions.get("multipatch", "none").strip() in others:
            continue
        for element in (each for each in conditions.iter("bc") if each.get("name") is None):
            try:
                rows = _rows(element, 2)
                if any(patch >= len(listed) for patch, _ in rows):
                    rows = [[places.get(patch, patch), side] for patch, side in rows]
                found.append([checked_side(patch, side, len(listed), 0, 1) for patch, side in rows])
            except InputError as error:
                changes.append(f"made no boundary group of {_named(element)}: {error}")
    return found


def _numbered_groups(
    named: dict[str, list[Side]], conditions: list[list[Side]]
) -> tuple[dict[int, list[Side]], dict[int, str]]:
    """The groups and their names. A name that is a number is the id, and the rest take free ids in order."""
    groups = {int(name): sides for name, sides in named.items() if re.fullmatch(_ID, name)}
    new_ids, names = free_ids(set(groups)), {}
    for name, sides in named.items():
        if not re.fullmatch(_ID, name):
            number = next(new_ids)
            groups[number], names[number] = sides, name
    # Each unknown has a <bc> of its own, often on the same sides.
    known = {frozenset(sides) for sides in groups.values()}
    for sides in conditions:
        if sides and frozenset(sides) not in known:
            known.add(frozenset(sides))
            groups[next(new_ids)] = sides
    return groups, names


def _topology(multi: Element, listed: list[int], materials: Array, conditions: list[list[Side]]) -> Topology:
    places = {number: place for place, number in enumerate(listed)}
    interfaces = [row for element in multi.iter("interfaces") for row in _rows(element, 10)]
    used = {row[at] for row in interfaces for at in (0, 2)}
    used |= {row[0] for element in multi.iter("boundary") for row in _rows(element, 2)}
    # Patches are named by their ids, and in early files by their places.
    by_id = used <= places.keys()

    def sides_of(element: Element, pairs: list[list[int]]) -> list[Side]:
        with about(_named(element)):
            return [checked_side(places[k] if by_id else k, side, len(listed), 0, 1) for k, side in pairs]

    found = []
    for row in interfaces:
        (first, second), directions, same_way = sides_of(multi, [row[:2], row[2:4]]), row[4:7], row[7:]
        along = plane_axes(first[1])
        swap = directions[along[0]] > directions[along[1]]
        found.append(checked_interface(first, second, swap, [not same_way[axis] for axis in along]))
    named: dict[str, list[Side]] = {}
    for element in multi.iter("boundary"):
        sides = sides_of(element, _rows(element, 2))
        if name := printable(element.get("name", "").strip()):
            named.setdefault(name, []).extend(sides)
    topology = replace(Topology.unknown(len(listed)), interfaces=found, materials=materials)
    return with_groups(topology, *_numbered_groups(named, conditions))


def _material(volume: Element) -> int:
    return checked_id(_whole(volume, "material"), "material") if volume.get("material") else 1


def _arrange_volumes(root: Element, volumes: list[Element], contents: Contents) -> None:
    """Take the volumes of the first <MultiPatch>, in its order. G+Smo has no materials, so those are ours."""
    materials = np.array(list(map(_material, volumes)))
    multi = next((each for each in root.iter("MultiPatch") if each.get("parDim", "").strip() == "3"), None)
    ids = [volume.get("id", "").strip() for volume in volumes]
    contents.topology = replace(Topology.unknown(len(volumes)), materials=materials)
    if multi is None:
        conditions = _condition_sides(root, None, list(range(len(volumes))), contents.changes)
        contents.topology = with_groups(contents.topology, *_numbered_groups({}, conditions))
        return
    try:
        listed, order = _members(multi, ids)
        conditions = _condition_sides(root, multi, listed, contents.changes)
        contents.topology = _topology(multi, listed, materials[order], conditions)
    except InputError as error:
        if len(volumes) > 1:
            raise
        # One volume can be used whatever is said about it.
        contents.changes.append(f"ignored {_named(multi)} and its boundary groups: {error}")
        return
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
        assert contents.topology
        names = {
            _material(volume): printable(name) for volume in volumes if (name := volume.get("materialName"))
        }
        contents.topology = replace(contents.topology, material_names=names)
    return contents


def _geometry_element(spline: Spline, number: int, material: int = 1, name: str | None = None) -> str:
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
    extra += f' materialName="{escape(name)}"' if name else ""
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
    """The patches and their <MultiPatch>, which G+Smo's solvers ask for."""
    topology = model.topology
    elements = [
        _geometry_element(patch, number, material, topology.material_names.get(material))
        for number, (patch, material) in enumerate(zip(model.patches, topology.materials.tolist()))
    ]
    elements.append(f'<MultiPatch parDim="3" id="{topology.count}">\n')
    elements.append(f'<patches type="id_range">0 {topology.count - 1}</patches>\n')
    if topology.interfaces:
        elements += ["<interfaces>", *map(_interface_line, topology.interfaces), "</interfaces>\n"]
    # G+Smo would merge groups of one name, and a number is read as an id.
    names = distinct_names(topology, reserved=_ID)
    for group, sides in sides_by_group(topology).items():
        elements.append(f'<boundary name="{escape(names.get(group, str(group)))}">\n')
        elements += [f"{patch} {side + 1}\n" for patch, side in sides]
        elements.append("</boundary>\n")
    return _document([*elements, "</MultiPatch>\n"])
