"""The earlier result that --initial names."""

from volparam.boundary.earlier import Earlier
from volparam.frontends.base import FrontEnd
from volparam.frontends.reading import require_volumes
from volparam.options import Options
from volparam.patches.model import Model
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.inspection import inspecting
from volparam.runtime.monitor import Monitor


def earlier_of(model: Model, recipe: Recipe, name: str) -> Earlier:
    """A result that came about by this `recipe`."""
    origin = recipe.origin if recipe.origin and recipe.origin.fits(model) else None
    options = {stage: settings for stage, settings in recipe.options.items() if isinstance(settings, dict)}
    return Earlier(model, name, recipe.fit, options, recipe.signatures, origin, recipe.input_digest)


def earlier_in(stored: FrontEnd, needed_by: str) -> Earlier:
    """Only a fit is carried with its interfaces and ids, so other volumes need not even conform."""
    source, volumes, recipe = stored.source, require_volumes(stored, needed_by), Recipe.of(stored.source)
    if not recipe.fit:
        model = Model.of(volumes)
    elif source.conforms:
        model = Model.of(volumes, source.topology)
    else:
        model = inspecting(stored, Options(), Monitor()).build().mapping.model
    return earlier_of(model, recipe, source.name)
