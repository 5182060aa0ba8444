"""Trying the ways of laying out a solid, the leanest first, until one gives a good model."""

from collections.abc import Callable, Iterator, Sequence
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
from volparam.frontends.solid.fit.projection import fitted_to_faces
from volparam.frontends.solid.layouts.ball import ball
from volparam.frontends.solid.layouts.cut_up.method import cut_up
from volparam.frontends.solid.layouts.layered import layered
from volparam.frontends.solid.layouts.projected import projected
from volparam.frontends.solid.layouts.revolved import revolved
from volparam.frontends.solid.layouts.six_sided import six_sided
from volparam.frontends.solid.layouts.swept.method import swept
from volparam.frontends.solid.layouts.wireframe import Obstacle, Wireframe, model_of
from volparam.frontends.solid.occ.process import CadError
from volparam.frontends.solid.virtual_topology import VirtualTopologies, VirtualTopology
from volparam.limits import PATCHES
from volparam.patches.model import Model
from volparam.runtime.wording import counted
from volparam.validity.spline_map import SplineMap

Finder = Callable[[VirtualTopology, float], Iterator[Wireframe]]

# Blocks that ignore how a surface was split are tried too, if they number under this share of the others.
_MUCH_LEANER = 0.4
# Cutting stops with this share of the time left, so that the faces in the way can still be named.
_CUTTING_SHARE = 0.8

_FINDERS: tuple[Finder, ...] = (ball, layered, swept, revolved, partial(swept, stepped=True))
_SINGLE_FINDERS: tuple[Finder, ...] = (partial(ball, single=True), partial(swept, single=True))


class Search:
    """The `candidates` made so far for a solid, and the `obstacles` met: faces, as indices."""

    def __init__(self, solid: Solid, request: Request) -> None:
        self.solid, self.request = solid, request
        self._options, self._monitor = request.options, request.monitor
        self._topologies, self._tolerance = (
            VirtualTopologies.of(solid),
            self._options.tolerance * solid.diagonal,
        )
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
        mapping = SplineMap(model)
        if model.lone:
            mapping = settled(mapping) or mapping
        candidate = Candidate(kind, mapping, virtual or self._topologies.seams, self._options.tolerance)
        self._monitor.tell(
            "detail",
            f"{kind} layout of {counted(candidate.count, 'block')}: forced scaled Jacobian {candidate.angle:.2g}, "
            f"{candidate.folded:.1%} folded",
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

    def _try(self, finders: Sequence[Finder], virtual: VirtualTopology, fewer_than: float = PATCHES) -> None:
        for finder in finders:
            try:
                for wireframe in finder(virtual, self._tolerance):
                    if len(wireframe.corners) >= fewer_than:
                        continue
                    model = fitted_to_faces(
                        model_of(wireframe, self.solid),
                        virtual,
                        self._tolerance,
                        self._options.max_control_points,
                    )
                    if self.offer(wireframe.kind, opened(model), virtual).good:
                        return
            except Obstacle as obstacle:
                self.obstacles.append(obstacle.faces)
            except CadError as error:
                self.failure = error
            except (ArithmeticError, LookupError, ValueError) as error:
                # A finder is a guess, and on a solid that is not of its kind the guess may break down.
                self._monitor.tell("detail", f"a way of laying out broke down: {error!r}")

    def _distinct(self, *names: str) -> list[VirtualTopology]:
        topologies = [getattr(self._topologies, name) for name in names]
        return list({own.hidden.tobytes(): own for own in topologies}.values())

    def _exact(self) -> None:
        with suppress(Obstacle):
            if not self.candidates:
                self.offer("six-sided", six_sided(self.solid, self._tolerance))

    def _pad(self, candidates: list[Candidate]) -> None:
        """Padding frees the edges, which is all that is wrong with some layouts."""
        if self._has("sufficient"):
            return
        sound = [
            own for own in candidates if not own.mapping.survey.folded_faces and own.close and not own.usable
        ]
        if candidate := min(
            sound, key=lambda own: (not own.faithful, own.angle < 0, own.folded), default=None
        ):
            with suppress(InputError):
                self.offer(
                    f"{candidate.kind}, padded",
                    padded_model(candidate.mapping.model, self.solid.diagonal),
                    candidate.virtual,
                )

    def _blocks(self) -> None:
        first, *others = self._distinct("seams", "split")
        self._exact()
        if not self._has("good"):
            self._try(_FINDERS, first)
        for virtual in others:
            least = min(
                (candidate.count for candidate in self.candidates if candidate.sufficient), default=np.inf
            )
            if _MUCH_LEANER * least > 1:
                self._try(_FINDERS, virtual, min(_MUCH_LEANER * least, PATCHES))
        self._pad(self.candidates)
        for virtual in [first, *others]:
            if not self._has("sufficient"):
                earlier = len(self.candidates)
                self._try([partial(cut_up, seconds=_CUTTING_SHARE * self._monitor.seconds_left())], virtual)
                self._pad(self.candidates[earlier:])
        if not self._has("sufficient") and len(self._distinct("split", "smooth")) > 1:
            self._try(_FINDERS, self._topologies.smooth)

    def _first_of(self, finders: Sequence[Finder], fewer_than: int = PATCHES) -> None:
        """With ever more of the smooth edges ignored, until a layout is the solid and does not fold."""
        for virtual in self._distinct("seams", "split", "smooth"):
            if not any(candidate.angle >= 0 and candidate.close for candidate in self.candidates):
                self._try(finders, virtual, fewer_than)

    def run(self, blocks: Model | None = None) -> Candidate | None:
        """The best layout, of the user's `blocks` if there are any."""
        try:
            if blocks:
                self._first_of([partial(projected, blocks=blocks)])
            elif self.request.layout == "single":
                self._exact()
                self._first_of(_SINGLE_FINDERS, fewer_than=2)
            else:
                self._blocks()
        except OutOfTimeError:
            if not any(self.obstacles):
                raise
            return None
        if (best := self.best) and self.request.padded and not best.kind.endswith("padded"):
            model = padded_model(best.mapping.model, self.solid.diagonal)
            return replace(best, kind=f"{best.kind}, padded", mapping=SplineMap(model))
        return best
