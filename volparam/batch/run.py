"""A whole batch, and its summary."""

import csv
import io
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from volparam.batch.cluster import run_on_cluster
from volparam.batch.connect import connected
from volparam.batch.local import run_locally
from volparam.batch.plan import SUMMARY_NAME, BatchJob, is_finished, plan
from volparam.batch.worker import Ending
from volparam.errors import printable
from volparam.options import Options, layout_files
from volparam.pipeline.checkpoints import stored_report
from volparam.pipeline.exports import NO_EXPORTS, Exports
from volparam.pipeline.outputs import Outputs
from volparam.pipeline.summary import net_of
from volparam.runtime.files import locked
from volparam.runtime.monitor import Monitor

Row = dict[str, Any]

_STATUS = {0: "solved", 1: "not proved", 2: "bad input", 3: "impossible", None: "crashed"}
_FIGURES = ("mips", "kappa_max", "kappa_floor", "orth_mean")
_COLUMNS = (
    "name",
    "input",
    "status",
    "exit_code",
    "verdict",
    "size",
    *_FIGURES,
    "lower_bound",
    "boundary_deviation",
    "seconds",
    "message",
)


def _row(job: BatchJob, ending: Ending, status: str | None = None) -> Row:
    report = stored_report(Path(job.folder)) if ending.exit_code in (0, 1, 3) else {}
    cut_short = "stopped at the time limit" if report.get("time_limit_reached") else ""
    return {
        "name": job.name,
        "input": job.path,
        "status": status or _STATUS[ending.exit_code],
        "exit_code": ending.exit_code,
        "verdict": report.get("verdict"),
        "size": net_of(report) if "size" in report else "",
        **{name: report.get("quality", {}).get(name) for name in _FIGURES},
        "lower_bound": report.get("lower_bound"),
        "boundary_deviation": report.get("boundary", {}).get("deviation"),
        "seconds": round(ending.seconds, 2),
        "message": " ".join((ending.message or cut_short).split()),
    }


def _inert(cell: Any) -> Any:
    """Text that no spreadsheet takes for a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def _write_summary(outputs: Outputs, folder: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    # Plain ASCII nets, since spreadsheets guess the encoding of a CSV file.
    cells = [
        [row[key].replace("×", "x") if key == "size" else row.get(key) for key in _COLUMNS] for row in rows
    ]
    writer.writerows([_COLUMNS, *(map(_inert, line) for line in cells)])
    outputs.write(folder / SUMMARY_NAME, text.getvalue())


def run_batch(
    inputs: Sequence[Path],
    folder: Path,
    options: Options,
    monitor: Monitor,
    jobs_at_once: int | None = None,
    scheduler: str | None = None,
    exports: Exports = NO_EXPORTS,
    force: bool = False,
) -> list[Row]:
    """Solve every model that is not finished. Returns the summary's rows, in the order of the input."""
    jobs = plan(inputs, folder, options, exports, force)
    outputs = Outputs([*(Path(job.path) for job in jobs), *layout_files(options)], monitor)
    outputs.refuse_inputs([folder / SUMMARY_NAME])
    with locked(folder), ExitStack() as cluster:
        finished = {job.name for job in jobs if is_finished(job)}
        waiting = [job for job in jobs if job.name not in finished]
        if scheduler and waiting:
            endings = run_on_cluster(
                cluster.enter_context(connected(scheduler, monitor)), waiting, outputs, monitor
            )
        else:
            endings = run_locally(waiting, jobs_at_once, options.threads)
        rows = {job.name: _row(job, Ending(None), "pending") for job in jobs}
        rows |= {job.name: _row(job, Ending(0), "skipped") for job in jobs if job.name in finished}
        _write_summary(outputs, folder, list(rows.values()))
        with monitor.stage(f"solving {len(waiting)} of {len(jobs)} models"):
            for count, (job, ending) in enumerate(endings, 1):
                rows[job.name] = _row(job, ending)
                _write_summary(outputs, folder, list(rows.values()))
                monitor.tell(
                    "note", f"[{count}/{len(waiting)}] {printable(job.name)}: {rows[job.name]['status']}"
                )
                for warning in ending.warnings:
                    monitor.tell("warning", warning)
                if ending.exit_code != 0:
                    monitor.tell(
                        "warning",
                        ending.message if ending.exit_code else f"{printable(job.path)}: {ending.message}",
                    )
    return list(rows.values())
