"""Six faces, or one volume's, which become one patch unless another layout is asked for."""

from dataclasses import dataclass, replace

import numpy as np

from volparam.boundary.record import Boundary
from volparam.formats.marks import ids_by_mark
from volparam.formats.shapes import Face
from volparam.frontends.base import FILE_REFUSAL, FrontEnd, Source
from volparam.joining.faces.assemble import assemble
from volparam.joining.padding import padded_if_asked
from volparam.joining.seams import with_seams_closed
from volparam.patches.boundary_groups import names_by_id, with_marks
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.request import Request
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import in_a_row
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

# A boundary within this share of the diagonal is the given one.
_UNMOVED = 1e-14


def _as_it_is(volume: Spline, topology: Topology, tolerance: float) -> Boundary:
    """The patch with its inside kept."""
    boundary = Boundary.of_model(SplineMap(Model.of(volume, topology)), tolerance)
    return with_seams_closed(boundary, keep_volume=True, ids=topology.boundary_ids[0].tolist())


@dataclass
class FacesInput(FrontEnd):
    source: Source
    faces: list[Face]

    def refusal(self, layout: str) -> str | None:
        return FILE_REFUSAL if layout == "file" else None

    def build(self, request: Request) -> Boundary:
        source = self.source
        if source.conforms:
            boundary = replace(source.believed(request.options.tolerance), has_inside=request.keeps_inside)
        elif request.keeps_inside and source.volumes:
            boundary = replace(self._with_given_inside(request), has_inside=True)
        else:
            boundary = self._with_names(self._assembled(request), by_side=not request.cuts_up)
            if not request.cuts_up:
                boundary = with_seams_closed(boundary, keep_volume=False, ids=self._given_ids(boundary))
                self._warn_of_lost_ids(boundary, request.monitor)
        if not request.cuts_up:
            return padded_if_asked(boundary, request)
        from volparam.layouts.of_six_faces import in_blocks

        return in_blocks(boundary, self._face_ids(boundary), request)

    def given_map(self, boundary: Boundary, request: Request) -> SplineMap | None:
        volumes, topology = self.source.volumes, self.source.topology
        if not volumes or request.inside == "improve" or boundary.deviation >= _UNMOVED:
            return None
        if self.source.conforms or not boundary.seams:
            return SplineMap(Model.of(volumes, topology))
        given = _as_it_is(volumes[0], topology, boundary.tolerance)
        return None if given.contacts else given.mapping

    def _with_given_inside(self, request: Request) -> Boundary:
        (volume,), topology, tolerance = self.source.volumes, self.source.topology, request.options.tolerance
        boundary = _as_it_is(volume, topology, tolerance)
        self._warn_of_lost_ids(boundary, request.monitor)
        if request.inside == "improve" and boundary.mapping.survey.size < 0:
            request.monitor.tell("warning", "the volume is left-handed, so u is reversed")
            return _as_it_is(volume.reversed(0), topology.after_reversing_u(np.array([True])), tolerance)
        return boundary

    def _assembled(self, request: Request) -> Boundary:
        """If the faces were a volume's, each takes its boundary id to the side that it becomes."""
        topology = self.source.topology
        boundary = assemble(self.faces, request.options.tolerance, settle=not request.padded)
        if topology.plain and not topology.boundary_ids.any():
            return boundary
        topology = replace(topology, boundary_ids=np.array([self._face_ids(boundary)]))
        return replace(boundary, mapping=SplineMap(Model.of(boundary.mapping.volume, topology)))

    def _with_names(self, boundary: Boundary, by_side: bool) -> Boundary:
        """Each face's name and marks on its boundary id, which goes `by_side` or else by the face's place."""
        names = names_by_id([face.name for face in self.faces])
        marks = ids_by_mark([face.marks for face in self.faces])
        if by_side and (names or marks):
            side_of = {face: side for side, face in enumerate(self._face_ids(boundary), 1)}
            names = {side_of[face]: name for face, name in names.items()}
            marks = {name: sorted(side_of[face] for face in faces) for name, faces in marks.items()}
        topology = with_marks(boundary.mapping.model.topology, names, marks)
        return replace(boundary, mapping=boundary.mapping.grouped(topology))

    def _face_ids(self, boundary: Boundary) -> list[int]:
        """The boundary id of each side: that of its face in a volume, or else the face's place."""
        labels = [face.label for face in self.faces]
        ids = self.source.topology.labelled().boundary_ids[0].tolist()
        return ids if self.source.conforms else [ids[labels.index(side.label)] for side in boundary.sides]

    def _given_ids(self, boundary: Boundary) -> list[int]:
        """As `_face_ids`, but 0 for a side to which the file gives none."""
        given = self.source.topology.sides_by_id()
        return [number * (number in given) for number in self._face_ids(boundary)]

    def _warn_of_lost_ids(self, boundary: Boundary, monitor: Monitor) -> None:
        topology = boundary.mapping.model.topology
        on_seams = {int(topology.boundary_ids[end]) for seam in topology.seams for end in seam.ends}
        if lost := sorted(on_seams & set(self.source.topology.sides_by_id())):
            remark = f"the sides of a seam are an interface, and lose their boundary ids {in_a_row(lost)}"
            monitor.tell("warning", f"{self.source.name}: {remark}")
