"""The earlier result that --initial names."""

from volparam.boundary.earlier import Earlier
from volparam.frontends.base import FrontEnd
from volparam.frontends.reading import require_volumes
from volparam.options import Options
from volparam.patches.model import Model
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.inspection import inspecting
from volparam.runtime.monitor import Monitor


def earlier_of(model: Model, recipe: Recipe, name: str, now: FrontEnd) -> Earlier:
    """A result that came about by this `recipe`, as a start for the input that is read `now`."""
    is_same = recipe.input_digest is not None and recipe.input_digest == now.source.digest
    origin = recipe.origin if recipe.origin and recipe.origin.fits(model) else None
    return Earlier(model, name, recipe.fit, recipe.options, recipe.signatures, origin, is_same)


def earlier_in(stored: FrontEnd, needed_by: str, now: FrontEnd) -> Earlier:
    """As `earlier_of`. Only a fit is carried with its interfaces and ids, so others need not even conform."""
    volumes, recipe = require_volumes(stored, needed_by), Recipe.of(stored.source)
    model = (
        inspecting(stored, Options(), Monitor()).build().mapping.model if recipe.fit else Model.of(volumes)
    )
    return earlier_of(model, recipe, stored.source.name, now)
