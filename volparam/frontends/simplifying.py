"""--simplify: solids without their narrow features, and what a user is told of that."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from volparam.cad import process
from volparam.cad.part import Part
from volparam.errors import InputError
from volparam.frontends.base import Report, Source
from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, face_list
from volparam.shapes.assembly import Assembly
from volparam.units import Length, length_of

# Open CASCADE counts as hung after so many seconds on one feature.
_PATIENCE = 30


def _simplified(part: Part, width: float, others: Sequence[Part]) -> Part:
    """If Open CASCADE fails or hangs on extending faces, the features that need none of that still go."""
    beside = Triangles.joined([each.solid.surface for each in others]) if others else None

    def attempt(only_islands: bool) -> Part:
        arguments = part, width, beside, only_islands
        found: Part = process.call("volparam.cad.simplifying.simplified", arguments, "simplifying", _PATIENCE)
        return found

    try:
        return attempt(only_islands=False)
    except InputError:
        tell("warning", "Open CASCADE failed on a round or a chamfer, so --simplify keeps all of those")
        return attempt(only_islands=True)


def _dropped_faces(parts: Sequence[Part]) -> Iterator[Report]:
    """Ids count on through the bodies, as in the model."""
    for part, earlier in zip(parts, np.cumsum([0, *(each.last_id for each in parts)]).tolist()):
        for face in part.simplification.dropped if part.simplification else ():
            yield face._asdict() | {"id": earlier + face.id, "body": part.number, "centre": list(face.centre)}


def simplified(source: Source, parts: Sequence[Part], narrow: Length) -> tuple[Source, list[Part]]:
    """The `parts` without what is `narrow`, and their `source` with the record of that."""
    diagonal = Assembly([part.body for part in parts]).diagonal
    width = length_of(narrow, diagonal)
    simpler = [_simplified(part, width, [each for each in parts if each is not part]) for part in parts]
    dropped, volume = list(_dropped_faces(simpler)), sum(part.solid.volume for part in parts)
    distance = max(part.simplification.distance for part in simpler if part.simplification) / diagonal
    change = sum(part.solid.volume for part in simpler) / volume - 1
    record = {
        "width": width,
        "dropped_faces": dropped,
        "distance": distance,
        "volume_before": volume,
        "volume_change": change,
    }
    remark = f"--simplify {narrow} found nothing that it could leave out"
    if dropped:
        ids = [face["id"] for face in dropped]
        remark = (
            f"--simplify {narrow} left out {counted(len(ids), 'narrow face')}, which changes the volume by "
            f"{change:+.2g} of itself and moves the surface by up to {distance:.2g} of the diagonal: "
            f"{face_list(ids, most=len(ids))}"
        )
    return replace(source, changes=[*source.changes, remark], simplification=record), simpler
