"""Volumes that meet each other, or one that meets itself, which stay the patches that they are."""

from dataclasses import dataclass, replace

from volparam.boundary.record import Boundary
from volparam.frontends.base import FILE_REFUSAL, FrontEnd, Source
from volparam.joining.join import join
from volparam.joining.padding import padded_if_asked
from volparam.request import Request
from volparam.validity.spline_map import SplineMap


@dataclass
class PatchesInput(FrontEnd):
    source: Source

    def refusal(self, layout: str) -> str | None:
        count = len(self.source.volumes)
        reasons = dict.fromkeys(("blocks", "unstructured"), "are blocks already")
        reason = (reasons | {"single": "cannot become one"}).get(layout)
        if reason and count > 1:
            return f"holds {count} patches, which {reason}; drop --layout {layout}"
        return FILE_REFUSAL if layout == "file" else None

    def build(self, request: Request) -> Boundary:
        source, kept, tolerance = self.source, request.keeps_inside, request.options.tolerance
        if source.conforms:
            boundary = source.believed(tolerance)
        else:
            boundary = join(source.volumes, source.topology, tolerance, settle=not kept)
        for remark in boundary.joining.remarks:
            request.monitor.tell("warning", f"{source.name}: {remark}")
        return padded_if_asked(replace(boundary, has_inside=kept), request)

    def given_map(self, boundary: Boundary, request: Request) -> SplineMap | None:
        return boundary.mapping
