"""Reports, as plain dictionaries that are valid JSON: an infinite figure is null."""

import math
from collections.abc import Sequence
from dataclasses import asdict

from volparam.boundary.record import Boundary, Renumbering
from volparam.errors import (
    BoundaryError,
    MisfitError,
    NoLayoutError,
    NonconformingError,
    OutOfTimeError,
    VolparamError,
)
from volparam.frontends.base import FrontEnd, Report, body_entries
from volparam.options import Options
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.model import Model
from volparam.patches.topology import SIDES
from volparam.runtime.monitor import Monitor
from volparam.shapes.assembly import Contact
from volparam.spline.arrays import Array
from volparam.validity.quality import measure_quality, sampled_at
from volparam.validity.sizes import areas_and_centres, border_sizes, material_volumes
from volparam.validity.spline_map import SplineMap
from volparam.version import VERSION

NOT_MEASURED = "not measured within the time limit"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _net(model: Model) -> Report:
    """The net of one patch. Several have theirs under `patches`."""
    if model.space.count > 1:
        return {"size": None, "degrees": None}
    return {"size": list(model.patches[0].shape), "degrees": list(model.patches[0].degrees)}


def _sides(ends: Sequence[tuple[int, int]]) -> list[Report]:
    return [{"patch": patch, "side": SIDES[side]} for patch, side in ends]


def _topology_report(boundary: Boundary) -> Report:
    topology, joining = boundary.mapping.model.topology.with_seams_joined(), boundary.joining
    gaps = joining.gaps if len(joining.gaps) == len(topology.interfaces) else [0.0] * len(topology.interfaces)
    interfaces = [
        {"sides": _sides(each.ends), "swap": each.swap, "flips": list(each.flips), "gap": gap}
        for each, gap in zip(topology.interfaces, gaps)
    ]
    by_group = ids_by_group(topology)
    sizes = areas_and_centres(boundary.mapping.model, by_group.values())
    groups = [
        {"id": group, "name": topology.boundary_names.get(group), "side_ids": ids}
        | {"area": area, "centre": centre.tolist()}
        for (group, ids), (area, centre) in zip(by_group.items(), sizes)
    ]
    contacts = [
        {"kind": each.kind, "sides": _sides(each.sides), "width": each.width, "point": list(each.point)}
        for each in boundary.contacts
    ]
    return {
        "patch_count": topology.count,
        "interface_count": len(topology.interfaces),
        "interfaces": interfaces,
        "widest_closed_gap": max([0.0, *joining.gaps, *(gap.width for gap in boundary.gaps)]),
        "turned_patches": joining.turned,
        "boundary_groups": groups,
        "contacts": contacts,
    }


def _body_entries(front: FrontEnd, model: Model, kept: dict[int, int]) -> list[Report]:
    """Volumes and areas are the model's. The input knows of the contacts that are no bonds.

    Some bodies have `kept` another number than they have in the input.
    """
    names = {kept.get(body.number, body.number): body.name for body in front.bodies.bodies}
    names |= model.topology.material_names
    bonds = [
        Contact(pair, "area", tuple(centre.tolist()), area)
        for pair, (area, centre) in border_sizes(model).items()
    ]
    others = [contact for contact in front.bodies.contacts if contact.kind != "area"]
    others = [
        each._replace(bodies=(kept.get(a, a), kept.get(b, b))) for each in others for a, b in [each.bodies]
    ]
    return body_entries(material_volumes(model), names, bonds + others)


def fit_distance(boundary: Boundary) -> float:
    return boundary.fit.distance.largest if boundary.fit else 0.0


def input_report(front: FrontEnd) -> Report:
    source = front.source
    report = {"version": VERSION, "input": source.name, "input_digest": source.digest, "units": source.units}
    simplified = {"simplification": source.simplification} if source.simplification else {}
    return report | simplified | front.describe()


def _renumbered(report: Report, kept: Renumbering) -> Report:
    """With the faces and bodies of the input under the ids that they have in the model."""
    for shape in (report[kind] for kind in ("solid", "assembly") if kind in report):
        for face in shape["faces"]:
            face["id"] = kept.faces.get(face["id"], face["id"])
            if "body" in face:
                face["body"] = kept.bodies.get(face["body"], face["body"])
        shape["faces"].sort(key=lambda face: face["id"])
        if "pieces" in shape:
            shape["pieces"] = [[kept.bodies.get(body, body) for body in piece] for piece in shape["pieces"]]
    return report


def no_layout_report(front: FrontEnd, error: NoLayoutError) -> Report:
    verdict = {"verdict": "no layout", "valid": False, "error": str(error), "blocking_faces": error.faces}
    return input_report(front) | {"input_changes": front.source.changes} | verdict


def boundary_report(front: FrontEnd, boundary: Boundary) -> Report:
    """What is known without solving. Distances are over the diagonal."""
    model, survey = boundary.mapping.model, boundary.mapping.survey
    fit = boundary.fit.as_dict() if boundary.fit else {}
    return {
        **_renumbered(input_report(front), boundary.renumbering),
        **({"fit": fit} if fit else {}),
        **({"blocking_faces": fit["blocking_faces"]} if "blocking_faces" in fit else {}),
        "input_changes": front.source.changes + boundary.joining.remarks,
        "volume": survey.size,
        "bodies": _body_entries(front, model, boundary.renumbering.bodies),
        **_topology_report(boundary),
        "boundary": {
            **_net(model),
            "rational": any(stack.rational for stack in model.space.stacks),
            "diagonal": boundary.diagonal,
            "proportions": list(survey.proportions),
            "deviation": front.source.deviation + boundary.deviation + fit_distance(boundary),
            "repair_move": boundary.repair_move,
            "kappa_floor": _finite(boundary.mapping.kappa_floor(boundary.mapping.scaled())),
            "faces": [{"side": name, **asdict(side)} for name, side in zip(SIDES, boundary.sides)],
            "gaps": [
                {"sides": [SIDES[side] for side in gap.sides], "width": gap.width} for gap in boundary.gaps
            ],
            "seams": [[SIDES[side] for side in pair] for pair in boundary.seams],
            "singular_places": [place.as_dict() for place in survey.singular()],
            "negative_places": [place.as_dict() for place in survey.negative()],
        },
    }


def refusal_report(error: VolparamError) -> Report:
    """For input that rules out a valid map: by its boundary, its cracks, or interfaces that may not move."""
    if isinstance(error, BoundaryError):
        return {"verdict": "impossible", "valid": False, "error": str(error), "places": error.places}
    verdict = {NonconformingError: "nonconforming", MisfitError: "misfit"}.get(type(error), "folded")
    return {"verdict": verdict, "valid": False, "error": str(error)}


def timeout_report(name: str, error: OutOfTimeError) -> Report:
    """For a job whose time ran out before there was a map to judge."""
    verdict = {"verdict": "undecided", "valid": False, "error": str(error), "time_limit_reached": True}
    return {"version": VERSION, "input": name, **verdict}


def _patch_reports(mapping: SplineMap, figures: dict[str, Array]) -> list[Report]:
    model, verdicts = mapping.model, mapping.certificate.by_patch(mapping.model.space)
    ids = model.topology.with_seams_joined().boundary_ids
    return [
        {
            "verdict": verdict,
            "lower_bound": bound,
            "size": list(model.space.numbers[patch].shape),
            "degrees": [basis.degree for basis in model.space.bases[patch]],
            "material": int(model.topology.materials[patch]),
            "boundary_ids": ids[patch].tolist(),
            **{name: _finite(float(values[patch])) for name, values in figures.items()},
        }
        for patch, (verdict, bound) in enumerate(verdicts)
    ]


def _quality_report(mapping: SplineMap) -> Report:
    sampled = sampled_at(mapping.model)
    try:
        quality = measure_quality(mapping)
    except OutOfTimeError:
        unknown = {"quality": dict.fromkeys(sampled), "sampled": dict.fromkeys(sampled, NOT_MEASURED)}
        return unknown | {"patches": _patch_reports(mapping, {})}
    figures = {name: _finite(getattr(quality, name)) for name in sampled}
    return {"quality": figures, "sampled": sampled, "patches": _patch_reports(mapping, quality.by_patch)}


def map_report(mapping: SplineMap) -> Report:
    """The verdict and the quality, of the whole and of each patch."""
    certificate = mapping.certificate
    return {
        "verdict": certificate.verdict,
        "valid": certificate.valid,
        "lower_bound": certificate.lower_bound,
        "fold": certificate.fold and certificate.fold.as_dict(),
        "unproved_cells": certificate.unproved_cells,
        **_net(mapping.model),
        "control_points": mapping.model.space.size,
        **_quality_report(mapping),
    }


def solve_report(start: SplineMap, result: SplineMap, options: Options, monitor: Monitor) -> Report:
    """How the solve went. `start` has the knots that the input came with."""
    added = [
        [knot for knot in new.breaks.tolist() if abs(old.breaks - knot).min() > 0]
        for old, new in zip(start.model.space.bases[0], result.model.space.bases[0])
    ]
    return {
        "added_knots": dict(zip("uvw", added)) if start.model.space.count == 1 else None,
        "added_control_points": result.model.space.size - start.model.space.size,
        "options": asdict(options),
        "time_limit_reached": monitor.cut_short,
        "seconds": {stage: round(seconds, 4) for stage, seconds in monitor.seconds.items()},
        "nlps": [asdict(record) for record in monitor.nlps],
        "dvol_inner_min": monitor.gains,
        "warnings": monitor.warnings,
    }
