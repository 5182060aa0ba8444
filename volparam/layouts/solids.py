"""A solid as a problem for the search: from a method's wireframes to candidates, and on to a boundary."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.boundary.settle import settled
from volparam.errors import InputError
from volparam.fitting.faces.face_ids import split_along, straddled_edges, with_true_ids
from volparam.fitting.faces.fidelity import FaceFidelity
from volparam.fitting.faces.pieces import by_piece
from volparam.fitting.faces.projection import fitted_to_faces
from volparam.fitting.faces.sets import (
    FaceIds,
    followed_marks,
    remarks_on_sets,
    with_ids_on_borders,
    with_true_sets,
    without_ids_on_borders,
    without_remains_of_slivers,
)
from volparam.formats.text import quoted
from volparam.joining.padding import padded_model
from volparam.layouts.advice import hint_to_simplify, ids_in_the_way, no_layout, remedy_for_misfit
from volparam.layouts.assessment import Candidate, Grade
from volparam.layouts.blocks.flat_edges import with_flat_edges_opened
from volparam.layouts.blocks.interpolation import model_of
from volparam.layouts.blocks.projected import projected
from volparam.layouts.blocks.thin_sheets import without_thin_sheets
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe, WireframeMethod
from volparam.layouts.problem import Problem, Proposals
from volparam.limits import PATCHES
from volparam.options import Options
from volparam.patches.boundary_groups import with_marks
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import counted, in_a_row
from volparam.shapes.solid.brep import SAME, Solid
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.virtual_topology import VirtualTopologies, VirtualTopology
from volparam.validity.spline_map import SplineMap

SolidCandidate = Candidate[FaceFidelity]

# A fit needs a tolerance of so many times the widest gap.
_ROOM_FOR_GAPS = 2.0


def with_room_for_gaps(solid: Solid, joined_within: float, request: Request, name: str = "") -> Request:
    """No model is nearer to faces than they are to each other, so gaps that the file allows count."""
    options = request.options
    if not joined_within or options.tolerance != Options.tolerance:
        return request
    gap = min(Features(solid, 0.0).widest_gap, joined_within)
    if (needed := suggested_tolerance(max(_ROOM_FOR_GAPS * gap, SAME))) <= options.tolerance:
        return request
    subject = f"{name}: its faces" if name else "some faces"
    remark = f"{subject} lie up to {gap:.2g} of the diagonal apart, so they are followed within {needed:.2g}"
    request.monitor.tell("warning", remark)
    return replace(request, options=replace(options, tolerance=needed))


class SolidProblem(Problem[FaceFidelity]):
    """A `solid`, each of whose faces has its boundary id in `face_ids`."""

    def __init__(self, solid: Solid, face_ids: FaceIds, request: Request) -> None:
        super().__init__(solid, request)
        self.solid, self.face_ids = solid, face_ids
        self.topologies, self.features = VirtualTopologies.of(solid), Features(solid, self.options.tolerance)

    def assessed(self, kind: str, model: Model, virtual: VirtualTopology | None = None) -> SolidCandidate:
        """A model whose sides lie on the faces of their ids, or on those that count as one with them."""
        mapping = SplineMap(without_remains_of_slivers(model, self.features))
        if model.lone:
            mapping = settled(mapping) or mapping
        fidelity = FaceFidelity(mapping, virtual or self.topologies.seams, self.features)
        fidelity = self._with_ids_checked(fidelity, may_split=self.request.layout not in ("file", "single"))
        return Candidate(kind, fidelity.mapping, fidelity)

    def _with_ids_checked(self, fidelity: FaceFidelity, may_split: bool) -> FaceFidelity:
        """That of the model with true ids, and if possible split wherever its sides straddle two faces."""
        topologies, features = self.topologies, self.features
        smooth = topologies.smooth.hidden & ~topologies.seams.hidden
        if not smooth.any() or not fidelity.within_tolerance:
            return fidelity
        model = with_true_ids(fidelity.mapping.model, fidelity.virtual)
        wanted = ~(fidelity.virtual.hidden & topologies.halving)
        straddled = straddled_edges(model, features, smooth)
        virtual = VirtualTopology(self.solid, fidelity.virtual.hidden | straddled)
        if (straddled & wanted).any():
            model = with_true_ids(model, virtual)
            if may_split:
                finer = with_true_ids(split_along(model, features, straddled & wanted), virtual)
                if not ((left := straddled_edges(finer, features, smooth)) & wanted).any():
                    model, straddled = finer, left
        if model is fidelity.mapping.model and not straddled.any():
            return fidelity
        return FaceFidelity(SplineMap(model), virtual, features, straddled, not (straddled & wanted).any())

    def _fitted(self, wireframe: Wireframe, virtual: VirtualTopology, tolerance: float) -> SolidCandidate:
        allowed, most = np.minimum(self.features.allowed, tolerance), self.options.max_control_points
        model = fitted_to_faces(model_of(wireframe, self.solid), virtual, allowed, most)
        return self.assessed(wireframe.kind, with_flat_edges_opened(model), virtual)

    def _each_fitted(
        self, layouts: Layouts, virtual: VirtualTopology, tolerance: float, fewer_than: float
    ) -> Iterator[SolidCandidate | Declined]:
        if isinstance(layouts, Declined):
            yield layouts
            return
        for wireframe in layouts:
            if len(wireframe.corners) < fewer_than:
                if leaner := without_thin_sheets(wireframe, self.features):
                    yield (candidate := self._fitted(leaner, virtual, tolerance))
                if not leaner or candidate.grade < Grade.FAIR:
                    yield self._fitted(wireframe, virtual, tolerance)
            elif len(wireframe.corners) > 2 * fewer_than:
                return  # the best came first, so no later one will be under half its size
            if wireframe.faces_in_the_way:
                yield Declined("the blocks have flat edges", wireframe.faces_in_the_way)

    def at_one_resolution(
        self, method: WireframeMethod, virtual: VirtualTopology, fewer_than: float = PATCHES
    ) -> Proposals:
        """The method's layouts of `fewer_than` so many blocks. If all lack small faces, it tries again."""
        features, earlier = self.features, len(self.candidates)
        yield from self._each_fitted(method(virtual, features.length), virtual, features.length, fewer_than)
        made = [candidate.fidelity for candidate in self.candidates[earlier:]]
        needs = [features.strictest[each.missed] for each in made if each.within_tolerance]
        tighter = float(np.concatenate([[features.length], *needs]).min())
        if tighter < features.length and all(each.misses or not each.close for each in made):
            yield from self._each_fitted(method(virtual, tighter), virtual, tighter, fewer_than)

    def wireframes(
        self, methods: Sequence[WireframeMethod], virtual: VirtualTopology, fewer_than: float = PATCHES
    ) -> Proposals:
        """Each method's layouts, at each distance within which it may take two points for one."""
        solids = [self.solid.at_resolution(same) for same in self.features.resolutions]
        for method, resolved in itertools.product(methods, [replace(virtual, solid=each) for each in solids]):
            yield from self.guarded(partial(self.at_one_resolution, method, resolved, fewer_than))

    def until_close(self, methods: Sequence[WireframeMethod], fewer_than: float = PATCHES) -> Proposals:
        """With ever more of the smooth edges ignored, until a layout is the solid and does not fold."""
        for virtual in self.topologies.distinct("seams", "split", "smooth"):
            if not self.has(Grade.TANGLED):
                yield from self.wireframes(methods, virtual, fewer_than)

    def fits_of(self, kind: str, blocks: Model) -> Proposals:
        return self.until_close([partial(projected, kind=kind, blocks=blocks)])

    def padded(self, candidate: SolidCandidate) -> Model:
        model = padded_model(without_ids_on_borders(candidate.mapping.model), self.solid.diagonal)
        if model.topology.boundary_ids.max() > len(self.solid.faces):
            raise InputError("padding leaves a gap at a collapsed side of a block; drop --layout padded")
        return with_ids_on_borders(model, self.solid)

    def answer(self) -> SolidCandidate:
        """Blocks that fold or cover some of the solid twice are not even a misfit."""
        ranked = sorted(self.candidates, key=lambda candidate: candidate.rank, reverse=True)
        for best in (each for each in ranked if not each.fidelity.covers_twice):
            if self.request.padded and not best.kind.endswith("padded"):
                best = Candidate(f"{best.kind}, padded", SplineMap(self.padded(best)), best.fidelity)
            if best.angle >= 0:
                return best
        raise no_layout(self, self.solid)

    @property
    def suits_netgen(self) -> bool:
        """Whether Netgen may be asked for triangles on its faces."""
        return True

    @property
    def hint(self) -> str | None:
        return hint_to_simplify(self.features, self.options.simplify)

    def warn_of(self, record: FitRecord, model: Model) -> None:
        """Of all that a user would not expect of a `model` that is the solid."""
        self.warn_of_fallback(record)
        for remark in () if record.remedy else remarks_on_sets(model, self.features, self.face_ids):
            self.warn(remark)

    def warn_of_marks(self, lost: Sequence[str]) -> None:
        if names := [quoted(name) for name in dict.fromkeys(lost)]:
            self.warn(f"no boundary group for {in_a_row(names)}, as no sides end at the edges there")

    def accepts_stored(self, model: Model, record: FitRecord) -> bool:
        """Whether a `model` with its final ids is the solid. If so, the user is warned as after a search."""
        on_faces = SplineMap(by_piece(model, self.solid, self.face_ids.of_faces))
        if is_close := FaceFidelity(on_faces, self.topologies.smooth, self.features).close:
            self.warn_of(record, model)
        return is_close

    def marked(self, boundary: Boundary, names: dict[int, str], marks: dict[str, list[int]]) -> Boundary:
        """With the `names` of its ids, and a group for each of the `marks` on them that the sides follow."""
        model = boundary.mapping.model
        followed = followed_marks(model, self.features, self.face_ids, marks)
        self.warn_of_marks([name for name in marks if name not in followed])
        return replace(
            boundary, mapping=boundary.mapping.grouped(with_marks(model.topology, names, followed))
        )

    def boundary_of(self, candidate: SolidCandidate) -> Boundary:
        fidelity, mapping, tolerance = candidate.fidelity, candidate.mapping, self.options.tolerance
        model = with_true_sets(mapping.model, self.features, self.face_ids, fidelity.straddled)
        remedy = remedy_for_misfit(fidelity, self.request)
        record = FitRecord(fidelity.distance, tolerance, remedy, layout=candidate.kind)
        if self.fell_back(candidate.kind):
            record = replace(record, blocking_faces=tuple(ids_in_the_way(self, self.solid)))
        self.warn_of(record, model)
        tell("note", f"{candidate.kind} layout of {counted(candidate.count, 'block')}")
        return Boundary.of_own(mapping if model is mapping.model else SplineMap(model), tolerance, record)
