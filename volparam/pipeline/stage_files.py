"""The commands for one stage each, from file to file."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from volparam.boundary.record import Boundary
from volparam.errors import InputError, MisfitError, NoLayoutError, VolparamError, printable
from volparam.formats.exporters import EXPORTERS
from volparam.frontends.base import FrontEnd
from volparam.frontends.reading import name_of, read_input
from volparam.options import Options, layout_files
from volparam.patches.refine import requested_bases
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FIT_NAME, RUN_NAMES
from volparam.pipeline.driver import Store, drive
from volparam.pipeline.job import Job
from volparam.pipeline.outcome import Outcome
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.state import PROVING_STAGES, State
from volparam.request import Request
from volparam.runtime.files import ensure_folder, locked
from volparam.runtime.monitor import Monitor
from volparam.validity.spline_map import SplineMap


class _StageFile(Store):
    """The one file that a stage writes."""

    def __init__(self, path: Path, outputs: Outputs) -> None:
        if path.suffix.lower() in {exporter.suffix for exporter in EXPORTERS} - {".json"}:
            raise InputError(
                f"{printable(path)}: a stage writes geomdl JSON; name it .json, then use `volparam export`"
            )
        self.path, self.outputs, self.lock = path, outputs, ExitStack()

    def _claim(self) -> None:
        """Stages may run side by side, but not write a file of a `run` that is under way."""
        ensure_folder(self.path.parent)
        if self.path.name in (FIT_NAME, *RUN_NAMES):
            self.lock.enter_context(locked(self.path.parent, shared=True))

    def begin(self, job: Job, boundary: Boundary) -> None:
        self._claim()
        if job.request.inside == "improve" and not self.outputs.is_input(self.path):
            checkpoints.set_aside(self.outputs, self.path)

    def keep(self, state: State) -> None:
        stage = state.stage or "fit"
        self.attempt = checkpoints.save(self.outputs, self.path, stage, state.mapping, state.recipe)


class _FirstStageFile(_StageFile):
    """That of a stage which may begin with a fit."""

    def resume(self, job: Job, start: State) -> State:
        if not job.stages:
            model = start.mapping.model
            model = model.rebased(requested_bases(model, replace(job.request.options, refine=0)))
            self.keep(start if model is start.mapping.model else replace(start, mapping=SplineMap(model)))
        return start

    def refuse(self, error: VolparamError, start: State | None = None) -> None:
        if not isinstance(error, NoLayoutError | MisfitError):
            raise error
        self._claim()
        checkpoints.set_aside(self.outputs, self.path)
        if start:
            self.keep(start)


def _job(stage: str, front: FrontEnd, request: Request) -> Job:
    source, options = front.source, request.options
    if stage in PROVING_STAGES:
        if not source.volumes:
            remedy = "run `volparam harmonic` on it first"
            raise InputError(f"{source.name}: holds a boundary, not a volume; {remedy}")
        return Job(front, request, [stage], continues=True)
    continues = source.header.get("stage") == "fit"
    if stage == "harmonic":
        lenient = not options.strict and options.repair_boundary is None
        return Job(front, request, [stage], continues=continues, lenient=lenient)
    if not front.needs_fit and not request.cuts_up:
        raise InputError(f"{source.name}: holds splines, which need no fit; start with `volparam harmonic`")
    return Job(front, request, continues=continues)


def stage_job(
    stage: str, inputs: Sequence[Path], output: Path, options: Options, monitor: Monitor
) -> Outcome:
    """The "fit" alone, the "harmonic" stage with any fit that it needs, or a later one on any volume."""
    outputs, later = Outputs([*inputs, *layout_files(options)], monitor), stage in PROVING_STAGES
    outputs.refuse_inputs([] if later else [output])
    request = Request(options, monitor, "improve" if later else "replace")
    with (store := (_StageFile if later else _FirstStageFile)(output, outputs)).lock:
        return drive(
            lambda: _job(stage, read_input(inputs, options), request), name_of(inputs), request, store
        )
