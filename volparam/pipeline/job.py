"""One input, what is to be done with it, and the two steps that every command takes first."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from volparam.boundary.admit import admit
from volparam.boundary.earlier import Earlier, Origin
from volparam.boundary.record import Boundary
from volparam.errors import InputError, about
from volparam.frontends.base import FrontEnd, Source
from volparam.layouts.carrying.refusals import explaining
from volparam.options import Options
from volparam.pipeline.checkpoints import FIT_NAME, Recipe
from volparam.request import Request
from volparam.runtime.threads import using_threads


def _as_it_was_made(recipe: Recipe, request: Request, conforms: bool) -> Request:
    """Unless the user says otherwise, a result is taken with the tolerance that it was made with.

    One whose labels were edited is searched again. Between the sides of a fit any air is the shape's own.
    """
    if recipe.fit:
        # Its inside is worth more as a start than its faces alone.
        request = replace(request, inside="keep") if request.inside == "replace" else request
        if not conforms:
            return replace(request, options=replace(request.options, tolerance=0.0))
    with suppress(InputError, KeyError, TypeError):
        if request.options.tolerance == Options.tolerance:
            tolerance = recipe.options["harmonic"]["tolerance"]
            return replace(request, options=replace(request.options, tolerance=tolerance))
    return request


@dataclass(frozen=True)
class Job:
    """The `stages` to run on the input of a `front` end, the first of them perhaps from an `initial` map.

    One that `continues` an earlier command's work adds to the recipe in its input. A `lenient` one claims
    nothing of its map, so an impossible boundary only draws a warning.
    """

    front: FrontEnd
    request: Request
    stages: Sequence[str] = ()
    initial: Earlier | None = None
    continues: bool = False
    lenient: bool = False

    def __post_init__(self) -> None:
        """Say how reading changed the input, and refuse options that do not suit it."""
        source, request = self.front.source, self.request
        for change in source.changes:
            request.monitor.tell("warning", f"{source.name}: {change}")
        if request.options.chooses_among_bodies and not source.has_bodies:
            raise InputError(f"{source.name}: is no assembly of CAD solids or meshes; drop --solid")
        if request.options.simplify and not source.simplification:
            remark = "is no CAD solid, so --simplify does not apply; for a mesh, raise --fit-tolerance"
            request.monitor.tell("warning", f"{source.name}: {remark}")
        if refusal := self.front.refusal(request.layout):
            raise InputError(f"{source.name}: {refusal}")

    @property
    def carried(self) -> Earlier | None:
        """The `initial` result, if its layout is kept. That of a fit is, for any shape."""
        if not (self.initial and self.initial.fit and self.front.needs_fit):
            return None
        digest = self.front.source.digest
        return replace(
            self.initial, has_same_input=digest is not None and digest == self.initial.input_digest
        )

    def _warn_of_start(self, earlier: Earlier) -> None:
        options, warn = self.request.options, partial(self.request.monitor.tell, "warning")
        if not self.carried:
            warn(f"{earlier.name} is no fit that volparam made, so only its inside is kept, in a new layout")
            return
        before = earlier.options.get("harmonic") or earlier.options.get("initial", {})
        for name, value in options.settings("harmonic").items():
            if name in ("refine", "degree", "layout") and value not in (
                getattr(Options, name),
                before.get(name),
            ):
                warn(f"--{name} does not apply, as --initial keeps the patches and knots of {earlier.name}")

    def build(self, stored_fit: Source | None = None) -> Boundary:
        """The input as one conforming model. A mesh or solid is fitted, unless the `stored_fit` will do."""
        with about(self.front.source.name):
            if self.initial and self.front.needs_fit:
                self._warn_of_start(self.initial)
            if self.carried:
                with explaining(self.carried), using_threads(self.request.options.threads):
                    return self.front.carry(self.carried, self.request)
            if stored_fit and (boundary := self.front.restore(stored_fit, self.request)):
                self.request.monitor.tell("note", f"resuming from {FIT_NAME}")
                return boundary
            recipe = Recipe.of(self.front.source)
            boundary = self.front.build(_as_it_was_made(recipe, self.request, self.front.source.conforms))
            return replace(boundary, fit=boundary.fit or recipe.fit)

    def admit(self, boundary: Boundary) -> Boundary:
        with about(self.front.source.name):
            return admit(boundary, self.request.options, self.request.monitor)

    def recipe(self, boundary: Boundary | None = None) -> Recipe:
        """How the map comes about before any stage of this job, with what its `boundary` records."""
        source = self.front.source
        recipe = Recipe.of(source) if self.continues else Recipe(source.digest, source.units)
        if self.front.needs_fit:
            recipe = recipe.fitted(self.front.noun, self.request.options, self.carried)
            recipe = replace(recipe, signatures=self.front.signatures())
        if earlier := self.carried:
            recipe = replace(recipe, origin=earlier.origin or Origin.of(earlier.model, earlier.fit))
        if not boundary:
            return recipe
        deviation = recipe.boundary_deviation + source.deviation + boundary.deviation
        return replace(recipe, boundary_deviation=deviation, fit=recipe.fit or boundary.fit)
