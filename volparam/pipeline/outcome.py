"""How a solving command ends."""

from dataclasses import dataclass
from pathlib import Path

from volparam.boundary.record import Boundary
from volparam.errors import MisfitError, NotProvedError, VolparamError, printable
from volparam.frontends.reading import Source
from volparam.options import Options
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import Recipe
from volparam.pipeline.driver import State, remedy_for_unproved, why_unproved
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.report import Report
from volparam.runtime.monitor import Monitor


@dataclass(frozen=True)
class Outcome:
    """A job's report, and the error to end with once the report has been shown."""

    report: Report
    error: VolparamError | None = None


def unproved_error(
    source: Source, state: State, kept: Path, options: Options, monitor: Monitor
) -> NotProvedError | None:
    if state.mapping.certificate.valid:
        return None
    remedy = remedy_for_unproved(options, monitor)
    return NotProvedError(
        f"{source.name}: no valid map was found; "
        f"{why_unproved(state.mapping)}\nThe best attempt is in {printable(kept)}. {remedy}"
    )


def keep_misfit(
    outputs: Outputs, path: Path, boundary: Boundary, recipe: Recipe, error: MisfitError
) -> MisfitError:
    """Store a fit that is no result as the best attempt for `path`. The error then says where."""
    kept = checkpoints.save(outputs, path, "fit", boundary.mapping, recipe)
    return MisfitError(f"{error}\nThe best attempt is in {printable(kept)}")
