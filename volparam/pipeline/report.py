"""Reports, as plain dictionaries that are valid JSON: an infinite figure is null."""

import math
from dataclasses import asdict, fields
from typing import Any

from volparam.analysis.places import SIDES
from volparam.analysis.quality import Quality, measure_quality, sampled_at
from volparam.analysis.spline_map import SplineMap
from volparam.boundary.assemble import Boundary
from volparam.errors import BoundaryError, OutOfTimeError
from volparam.formats.source import Source
from volparam.options import Options
from volparam.runtime.monitor import Monitor
from volparam.version import VERSION

Report = dict[str, Any]

NOT_MEASURED = "not measured within the time limit"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def boundary_report(source: Source, boundary: Boundary) -> Report:
    """What is known without solving. Distances are over the diagonal."""
    volume, survey = boundary.mapping.volume, boundary.mapping.survey
    return {
        "version": VERSION,
        "input": source.name,
        "input_digest": source.digest,
        "units": source.units,
        "input_changes": source.changes,
        "volume": survey.size,
        "boundary": {
            "size": list(volume.shape),
            "degrees": list(volume.degrees),
            "rational": volume.rational,
            "diagonal": boundary.diagonal,
            "proportions": list(survey.proportions),
            "deviation": boundary.deviation,
            "repair_move": boundary.repair_move,
            "kappa_floor": _finite(survey.kappa_floor),
            "faces": [{"side": name, **asdict(side)} for name, side in zip(SIDES, boundary.sides)],
            "gaps": [
                {"sides": [SIDES[side] for side in gap.sides], "width": gap.width} for gap in boundary.gaps
            ],
            "seams": [[SIDES[side] for side in pair] for pair in boundary.seams],
            "singular_places": [place.as_dict() for place in survey.singular()],
            "negative_places": [place.as_dict() for place in survey.negative()],
        },
    }


def refusal_report(error: BoundaryError) -> Report:
    return {"verdict": "impossible", "valid": False, "error": str(error), "places": error.places}


def timeout_report(name: str, error: OutOfTimeError) -> Report:
    """For a job whose time ran out before there was a map to judge."""
    verdict = {"verdict": "undecided", "valid": False, "error": str(error), "time_limit_reached": True}
    return {"version": VERSION, "input": name, **verdict}


def _quality_report(mapping: SplineMap) -> Report:
    try:
        figures = asdict(measure_quality(mapping))
    except OutOfTimeError:
        names = [field.name for field in fields(Quality)]
        return {"quality": dict.fromkeys(names), "sampled": dict.fromkeys(names, NOT_MEASURED)}
    return {
        "quality": {name: _finite(value) for name, value in figures.items()},
        "sampled": sampled_at(mapping.volume),
    }


def map_report(mapping: SplineMap) -> Report:
    """The verdict and the quality."""
    certificate, volume = mapping.certificate, mapping.volume
    return {
        "verdict": certificate.verdict,
        "valid": certificate.valid,
        "lower_bound": certificate.lower_bound,
        "fold": certificate.fold and certificate.fold.as_dict(),
        "unproved_cells": certificate.unproved_cells,
        "size": list(volume.shape),
        "degrees": list(volume.degrees),
        **_quality_report(mapping),
    }


def solve_report(start: SplineMap, result: SplineMap, options: Options, monitor: Monitor) -> Report:
    """How the solve went. `start` has the knots that the input came with."""
    added = [
        [knot for knot in new.breaks.tolist() if abs(old.breaks - knot).min() > 0]
        for old, new in zip(start.volume.bases, result.volume.bases)
    ]
    return {
        "added_knots": dict(zip("uvw", added)),
        "added_control_points": result.volume.weights.size - start.volume.weights.size,
        "options": asdict(options),
        "time_limit_reached": monitor.cut_short,
        "seconds": {stage: round(seconds, 4) for stage, seconds in monitor.seconds.items()},
        "nlps": [asdict(record) for record in monitor.nlps],
        "dvol_inner_min": monitor.gains,
        "warnings": monitor.warnings,
    }
