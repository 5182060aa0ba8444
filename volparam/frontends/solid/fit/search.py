"""Trying the layout methods on a solid, the leanest first, until one gives a good model.

Each layout is fitted to the faces and judged as a `Candidate`. If none is good enough, the search gives up
one thing after another: the edges that merely split a surface, few blocks (by padding, then plane splitting),
the smooth edges between faces, and last level layers.
"""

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
from volparam.frontends.solid.fit.candidate import Candidate
from volparam.frontends.solid.fit.face_ids import split_along, straddled_edges, with_true_ids
from volparam.frontends.solid.fit.opening import opened
from volparam.frontends.solid.fit.patches import model_of
from volparam.frontends.solid.fit.projection import fitted_to_faces
from volparam.frontends.solid.layouts.methods import (
    BLOCK_METHODS,
    LAVISH_METHODS,
    SINGLE_PATCH_METHODS,
    last_resorts,
)
from volparam.frontends.solid.layouts.projected import projected
from volparam.frontends.solid.layouts.six_sided import six_sided
from volparam.frontends.solid.layouts.wireframe import Declined, Method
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
        self._tolerance = self._options.tolerance * solid.diagonal
        self.candidates: list[Candidate] = []
        self.obstacles: list[list[int]] = []
        self.failure: CadError | None = None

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
        mapping = SplineMap(model)
        if model.lone:
            mapping = settled(mapping) or mapping
        candidate = Candidate(kind, mapping, virtual or self._topologies.seams, self._options.tolerance)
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
        topologies, tolerance = self._topologies, self._options.tolerance
        wanted = topologies.smooth.hidden & ~topologies.seams.hidden
        if not wanted.any() or not candidate.close:
            return candidate
        model = with_true_ids(candidate.mapping.model, candidate.virtual)
        wanted &= ~(candidate.virtual.hidden & topologies.halving)
        straddled = straddled_edges(model, self.solid, wanted, tolerance)
        virtual = VirtualTopology(self.solid, candidate.virtual.hidden | straddled)
        if straddled.any() and candidate.kind != "given" and self.request.layout != "single":
            finer = with_true_ids(split_along(model, self.solid, straddled, tolerance), virtual)
            if not straddled_edges(finer, self.solid, wanted, tolerance).any():
                return replace(candidate, mapping=SplineMap(finer), virtual=virtual)
        model = with_true_ids(model, virtual) if straddled.any() else model
        if model is candidate.mapping.model and not straddled.any():
            return candidate
        return replace(candidate, mapping=SplineMap(model), virtual=virtual, faithful=not straddled.any())

    def _note_obstacle(self, faces: Iterable[int]) -> None:
        if numbers := sorted({int(face) + 1 for face in faces}):
            self.obstacles.append(numbers)

    def _finds_a_good_one(self, method: Method, virtual: VirtualTopology, fewer_than: float) -> bool:
        """Offer the method's layouts of `fewer_than` so many blocks, until one is good."""
        if isinstance(layouts := method(virtual, self._tolerance), Declined):
            self._monitor.tell("detail", f"a layout method declined: {layouts.reason}")
            self._note_obstacle(layouts.faces)
            return False
        for wireframe in layouts:
            if len(wireframe.corners) < fewer_than:
                model = model_of(wireframe, self.solid)
                model = fitted_to_faces(model, virtual, self._tolerance, self._options.max_control_points)
                if self.offer(wireframe.kind, opened(model), virtual).good:
                    return True
            self._note_obstacle(wireframe.faces_in_the_way)
        return False

    def _try(self, methods: Sequence[Method], virtual: VirtualTopology, fewer_than: float = PATCHES) -> None:
        """Methods decline by returning. One that raises has a bug, which must not cost a user the others."""
        for method in methods:
            try:
                if self._finds_a_good_one(method, virtual, fewer_than):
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
        if not self.candidates and isinstance(model := six_sided(self.solid, self._tolerance), Model):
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
            return None
        if (best := self.best) and self.request.padded and not best.kind.endswith("padded"):
            return replace(best, kind=f"{best.kind}, padded", mapping=SplineMap(self._padded(best)))
        return best
