"""Trying the layout methods on a solid, the leanest first, until one gives a good model.

Each layout is fitted to the faces and judged as a `Candidate`. If none is good enough, the search gives up
one thing after another: the edges that merely split a surface, few blocks (by padding, then plane splitting),
the smooth edges between faces, and last level layers.
"""

import itertools
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from volparam.boundary.settle import settled
from volparam.errors import InputError, OutOfTimeError
from volparam.frontends.base import Request
from volparam.frontends.blocks.padding import padded_model
from volparam.frontends.solid.brep import Solid
from volparam.frontends.solid.features import Features
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.face_ids import split_along, straddled_edges, with_true_ids
from volparam.frontends.solid.fit.opening import opened
from volparam.frontends.solid.fit.patches import model_of
from volparam.frontends.solid.fit.projection import fitted_to_faces
from volparam.frontends.solid.fit.sets import without_remains_of_slivers
from volparam.frontends.solid.fit.thin_sheets import without_thin_sheets
from volparam.frontends.solid.layouts.methods import (
    BLOCK_METHODS,
    LAVISH_METHODS,
    SINGLE_PATCH_METHODS,
    last_resorts,
)
from volparam.frontends.solid.layouts.projected import projected
from volparam.frontends.solid.layouts.six_sided import six_sided
from volparam.frontends.solid.layouts.wireframe import Declined, Layouts, Method, Wireframe
from volparam.frontends.solid.occ.process import CadError
from volparam.frontends.solid.virtual_topology import VirtualTopologies, VirtualTopology
from volparam.limits import PATCHES
from volparam.patches.model import Model
from volparam.runtime.wording import counted
from volparam.validity.spline_map import SplineMap

# Blocks that ignore how a surface was split are tried too, if they number under this share of the others.
_MUCH_LEANER = 0.4


# With this variable set, as it is in the tests, a bug in a layout method ends the job.
RAISE_BUGS = "VOLPARAM_RAISE_BUGS"


class Search:
    """The `candidates` made so far for a solid, and the `obstacles` met: lists of face numbers."""

    def __init__(self, solid: Solid, request: Request) -> None:
        self.solid, self.request = solid, request
        self._options, self._monitor = request.options, request.monitor
        self._topologies = VirtualTopologies.of(solid)
        self.features = Features(solid, self._options.tolerance)
        self.candidates: list[Candidate] = []
        self.obstacles: list[list[int]] = []
        self.failure: CadError | None = None
        self.timed_out = False

    @property
    def best(self) -> Candidate | None:
        good = [candidate for candidate in self.candidates if candidate.good]
        if good:
            return min(good, key=lambda candidate: candidate.count)
        return max(self.candidates, key=lambda candidate: candidate.merit, default=None)

    def _has(self, quality: str) -> bool:
        return any(getattr(candidate, quality) for candidate in self.candidates)

    def offer(self, kind: str, model: Model, virtual: VirtualTopology | None = None) -> Candidate:
        """Judge a model that lies on the solid, and add it to the candidates. `kind` names its layout."""
        mapping = SplineMap(without_remains_of_slivers(model, self.features))
        if model.lone:
            mapping = settled(mapping) or mapping
        candidate = Candidate(kind, mapping, virtual or self._topologies.seams, self.features)
        self._monitor.tell(
            "detail",
            f"{kind} layout of {counted(candidate.count, 'block')}: "
            f"forced scaled Jacobian {candidate.angle:.2g}, {candidate.folded:.1%} folded",
        )
        self.candidates.append(candidate := self._with_ids_checked(candidate))
        return candidate

    def _with_ids_checked(self, candidate: Candidate) -> Candidate:
        """The candidate with true ids, and if possible split wherever its sides straddle two faces.

        Blocks that the user gave, and a single patch, stay as they are.
        """
        topologies, features = self._topologies, self.features
        smooth = topologies.smooth.hidden & ~topologies.seams.hidden
        if not smooth.any() or not candidate.within_tolerance:
            return candidate
        model = with_true_ids(candidate.mapping.model, candidate.virtual)
        wanted = ~(candidate.virtual.hidden & topologies.halving)
        straddled = straddled_edges(model, features, smooth)
        virtual = VirtualTopology(self.solid, candidate.virtual.hidden | straddled)
        if (straddled & wanted).any():
            model = with_true_ids(model, virtual)
            if candidate.kind != "given" and self.request.layout != "single":
                finer = with_true_ids(split_along(model, features, straddled & wanted), virtual)
                if not ((left := straddled_edges(finer, features, smooth)) & wanted).any():
                    model, straddled = finer, left
        if model is candidate.mapping.model and not straddled.any():
            return candidate
        return Candidate(
            candidate.kind, SplineMap(model), virtual, features, straddled, not (straddled & wanted).any()
        )

    def _note_obstacle(self, faces: Iterable[int]) -> None:
        if numbers := sorted({int(face) + 1 for face in faces}):
            self.obstacles.append(numbers)

    def _offer_blocks(self, wireframe: Wireframe, virtual: VirtualTopology, tolerance: float) -> Candidate:
        allowed = np.minimum(self.features.allowed, tolerance)
        model = fitted_to_faces(
            model_of(wireframe, self.solid), virtual, allowed, self._options.max_control_points
        )
        return self.offer(wireframe.kind, opened(model), virtual)

    def _offer_layouts(
        self, layouts: Layouts, virtual: VirtualTopology, tolerance: float, fewer_than: float
    ) -> None:
        """Those of `fewer_than` so many blocks, until one is good."""
        if isinstance(layouts, Declined):
            self._monitor.tell("detail", f"a layout method declined: {layouts.reason}")
            self._note_obstacle(layouts.faces)
            return
        for wireframe in layouts:
            if len(wireframe.corners) < fewer_than:
                leaner = without_thin_sheets(wireframe, self.features)
                if not (leaner and self._offer_blocks(leaner, virtual, tolerance).sufficient):
                    self._offer_blocks(wireframe, virtual, tolerance)
                if self.candidates[-1].good:
                    return
            self._note_obstacle(wireframe.faces_in_the_way)

    def _tolerance_for(self, candidates: Sequence[Candidate]) -> float:
        """As a length, that at which the method would follow the small faces that these missed."""
        features = self.features
        needs = [features.strictest[each.missed] for each in candidates if each.within_tolerance]
        return float(np.concatenate([[features.length], *needs]).min())

    def _finds_a_good_one(
        self, method: Method, virtual: VirtualTopology, same: float, fewer_than: float
    ) -> bool:
        """With points within the share `same` of the diagonal taken for one. A second try is more exact."""
        resolved = (
            virtual
            if same == self.solid.same
            else VirtualTopology(replace(self.solid, same=same), virtual.hidden)
        )
        tolerance, earlier = self.features.length, len(self.candidates)
        self._offer_layouts(method(resolved, tolerance), virtual, tolerance, fewer_than)
        made = self.candidates[earlier:]
        if not any(each.true for each in made) and (tighter := self._tolerance_for(made)) < tolerance:
            self._offer_layouts(method(resolved, tighter), virtual, tighter, fewer_than)
        return any(each.good for each in self.candidates[earlier:])

    def _try(self, methods: Sequence[Method], virtual: VirtualTopology, fewer_than: float = PATCHES) -> None:
        """Methods decline by returning. One that raises has a bug, which must not cost a user the others."""
        for method, same in itertools.product(methods, self.features.resolutions):
            try:
                if self._finds_a_good_one(method, virtual, same, fewer_than):
                    return
            except (CadError, ArithmeticError, LookupError, ValueError) as error:
                if os.environ.get(RAISE_BUGS):
                    raise RuntimeError("a layout method failed") from error
                if isinstance(error, CadError):
                    self.failure = error
                else:
                    self._monitor.tell("warning", f"a layout method hit a bug in volparam: {error!r}")

    def _distinct(self, *names: str) -> list[VirtualTopology]:
        topologies = [getattr(self._topologies, name) for name in names]
        return list({virtual.hidden.tobytes(): virtual for virtual in topologies}.values())

    def _exact(self) -> None:
        if not self.candidates and isinstance(model := six_sided(self.solid, self.features.length), Model):
            self.offer("six-sided", model)

    def _padded(self, candidate: Candidate) -> Model:
        model = padded_model(candidate.mapping.model, self.solid.diagonal)
        if model.topology.boundary_ids.max() > len(self.solid.faces):
            raise InputError("padding leaves a gap at a collapsed side of a block; drop --layout padded")
        return model

    def _pad(self, candidates: list[Candidate]) -> None:
        """Padding frees the edges, which is all that is wrong with some layouts."""
        if self._has("sufficient"):
            return
        sound = [each for each in candidates if not each.mapping.survey.folded_faces and each.close]
        if unusable := [each for each in sound if not each.usable]:
            best = min(unusable, key=lambda each: (not each.faithful, each.angle < 0, each.folded))
            with suppress(InputError):
                self.offer(f"{best.kind}, padded", self._padded(best), best.virtual)

    def _blocks(self) -> None:
        first, *others = self._distinct("seams", "split")
        self._exact()
        if not self._has("good"):
            self._try(BLOCK_METHODS, first)
        for virtual in others:
            least = min((each.count for each in self.candidates if each.sufficient), default=np.inf)
            if _MUCH_LEANER * least > 1:
                self._try(BLOCK_METHODS, virtual, min(_MUCH_LEANER * least, PATCHES))
        self._pad(self.candidates)
        slow_methods = last_resorts()
        for virtual in [first, *others]:
            if not self._has("sufficient"):
                earlier = len(self.candidates)
                self._try(slow_methods, virtual)
                self._pad(self.candidates[earlier:])
        if not self._has("sufficient") and len(self._distinct("split", "smooth")) > 1:
            self._try(BLOCK_METHODS, self._topologies.smooth)
        if not self._has("usable"):
            self._try(LAVISH_METHODS, first)

    def _first_of(self, methods: Sequence[Method], fewer_than: int = PATCHES) -> None:
        """With ever more of the smooth edges ignored, until a layout is the solid and does not fold."""
        for virtual in self._distinct("seams", "split", "smooth"):
            if not any(candidate.angle >= 0 and candidate.close for candidate in self.candidates):
                self._try(methods, virtual, fewer_than)

    def run(self, blocks: Model | None = None) -> Candidate | None:
        """The best layout, of the user's `blocks` if there are any."""
        try:
            if blocks:
                self._first_of([partial(projected, blocks=blocks)])
            elif self.request.layout == "single":
                self._exact()
                self._first_of(SINGLE_PATCH_METHODS, fewer_than=2)
            else:
                self._blocks()
        except OutOfTimeError:
            if not self.obstacles:
                raise
            self.timed_out = True
            return None
        if (best := self.best) and self.request.padded and not best.kind.endswith("padded"):
            return replace(best, kind=f"{best.kind}, padded", mapping=SplineMap(self._padded(best)))
        return best
