"""Solving one job in a child process, so that a crash takes nothing else with it."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from volparam.batch.plan import BatchJob
from volparam.errors import VolparamError, printable
from volparam.options import Options
from volparam.pipeline.run import run_job
from volparam.runtime.children import python_child
from volparam.runtime.monitor import Monitor

_ATTEMPTS = 3
# A job that overruns its time limit by this many seconds is stuck, and is stopped from outside.
_GRACE = 120.0
_CHILD = "from volparam.batch.worker import serve; serve()"


@dataclass(frozen=True)
class Ending:
    """How a job ended: the exit code that `run` would give, or None if its process never finished."""

    exit_code: int | None
    message: str = ""
    seconds: float = 0.0
    warnings: Sequence[str] = ()  # about its files


def solve_here(job: BatchJob) -> Ending:
    options = Options(**job.options)
    monitor, others = Monitor(options.time_limit), [Path(path) for path in job.other_inputs]
    try:
        error = run_job(
            [Path(job.path)],
            Path(job.folder),
            options,
            monitor,
            job.force,
            None,
            job.wanted_exports(),
            others,
        ).error
    except VolparamError as raised:
        error = raised
    files = printable(job.folder), printable(job.path)
    about_files = [warning for warning in monitor.warnings if warning.startswith(files)]
    return Ending(error.exit_code if error else 0, str(error or ""), warnings=about_files)


def serve() -> None:
    """The child's side: a job on standard input, its ending on standard output."""
    sys.stdout.write("\n" + json.dumps(asdict(solve_here(BatchJob(**json.load(sys.stdin))))))


def solve_in_child(job: BatchJob) -> Ending:
    """Run the job. A child that is killed is started again, and resumes from its checkpoints."""
    started, limit = time.monotonic(), job.options["time_limit"]
    command, environment = python_child(_CHILD)
    for _ in range(_ATTEMPTS):
        try:
            child = subprocess.run(
                command,
                input=json.dumps(asdict(job)),
                capture_output=True,
                text=True,
                errors="replace",
                env=environment,
                timeout=None if limit is None else min(limit + _GRACE, 1e6),
            )
        except subprocess.TimeoutExpired:
            return Ending(None, "overran the time limit and was stopped", time.monotonic() - started)
        if child.returncode == 0:
            ending = Ending(**json.loads(child.stdout.rpartition("\n")[2]))
            return replace(ending, seconds=time.monotonic() - started)
        if "KeyboardInterrupt" in child.stderr:
            break
    cause = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
    return Ending(None, f"the worker crashed ({cause})", time.monotonic() - started)
