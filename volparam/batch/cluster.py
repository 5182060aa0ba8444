"""Running jobs on a Dask cluster. Inputs and results travel as bytes, so no disk is shared."""

import json
import queue
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from volparam.batch.connect import await_workers
from volparam.batch.plan import BatchJob
from volparam.batch.worker import Ending, solve_in_child
from volparam.errors import InputError, about, printable
from volparam.formats.exporters import export_paths, exporter_of
from volparam.formats.hexahedra.layout import layout_bytes
from volparam.formats.text import read_bytes
from volparam.options import Options, layout_files
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FILE_NAMES, FIT_NAME, REPORT_NAME, run_names
from volparam.pipeline.outputs import Outputs
from volparam.runtime.files import locked, write_atomic
from volparam.runtime.monitor import Monitor

# While no model finishes, the cluster is looked at this often.
_WATCH_SECONDS = 2
_RESULT = Path(FILE_NAMES["mips"])
# The only names taken from a worker. The report comes last, as it marks a model finished.
_RETURNED = [
    FIT_NAME,
    *dict.fromkeys([*FILE_NAMES.values(), *(path.name for path in export_paths(_RESULT))]),
    checkpoints.uncertified_path(_RESULT).name,
    REPORT_NAME,
]


def _solve_remotely(job: BatchJob, data: bytes, layout: bytes | None) -> tuple[Ending, dict[str, bytes]]:
    """Runs on a worker: the job's ending and the files that it wrote."""
    with tempfile.TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "in", Path(job.path).name), Path(scratch, "out")
        write_atomic(path, data)
        # Dask already gives each task one of the worker's threads.
        options = {**job.options, "threads": job.options["threads"] or 1}
        if layout is not None:
            options["layout"] = str(Path(scratch, "layout", Path(options["layout"]).name))
            write_atomic(Path(options["layout"]), layout)
        ending = solve_in_child(
            replace(job, path=str(path), folder=str(folder), options=options, other_inputs=[])
        )
        files = {name: (folder / name).read_bytes() for name in _RETURNED if (folder / name).exists()}
    if REPORT_NAME in files:
        for prefix in (f"{path.parent}/", f"{scratch}/layout/"):
            files[REPORT_NAME] = files[REPORT_NAME].replace(prefix.encode(), b"")
    message, *warnings = (
        text.replace(printable(path), printable(job.path))
        .replace(printable(folder), printable(job.folder))
        .replace(printable(options["layout"]), printable(job.options["layout"]))
        for text in (ending.message, *ending.warnings)
    )
    return replace(ending, message=message, warnings=warnings), files


def _contents(job: BatchJob) -> tuple[bytes, bytes | None]:
    """Those of the model's file, and of any layout."""
    with about(Path(job.path)):
        data = read_bytes(Path(job.path))
    for path in layout_files(Options(**job.options)):
        with about(path):
            return data, layout_bytes(path)
    return data, None


def _claim(job: BatchJob, outputs: Outputs) -> None:
    """Refuse a model whose results could not be stored, as `run` would."""
    folder = Path(job.folder)
    exports = [(folder / _RESULT).with_suffix(exporter_of(name).suffix) for name in job.exports]
    names = run_names([Path(job.path)])
    outputs.refuse_inputs([*(folder / name for name in names), *exports])
    if not job.force:
        checkpoints.claim_names(outputs, folder, names, exports)


def _store(job: BatchJob, files: dict[str, bytes], outputs: Outputs) -> None:
    folder = Path(job.folder)
    with locked(folder):
        checkpoints.clear_result(outputs, folder)
        for name in {*run_names([Path(job.path)]), *({FIT_NAME} & set(files))}:
            outputs.vacate(folder / name)
        for name in _RETURNED:
            if name == REPORT_NAME and name in files:
                checkpoints.write_report(outputs, folder, json.loads(files[name]))
            elif name in files:
                outputs.write(folder / name, files[name])
        if _RESULT.name in files:
            outputs.remove(checkpoints.previous_path(folder / _RESULT))


def _ending(job: BatchJob, future: Any, outputs: Outputs) -> Ending:
    try:
        ending, files = future.result()
        if files:
            _store(job, files, outputs)
        return ending
    except InputError as error:
        return Ending(error.exit_code, str(error))
    except Exception as error:  # whatever befalls one task must not end the batch
        return Ending(None, f"the cluster lost this model ({type(error).__name__}: {error})")


def run_on_cluster(
    client: Any, jobs: list[BatchJob], outputs: Outputs, monitor: Monitor
) -> Iterator[tuple[BatchJob, Ending]]:
    """Each job with its ending, as they finish. Dask reruns the tasks of a worker that dies."""
    futures, finished = {}, queue.SimpleQueue[Any]()
    for job in jobs:
        try:
            _claim(job, outputs)
            future = client.submit(_solve_remotely, job, *_contents(job), pure=False)
        except InputError as error:
            yield job, Ending(error.exit_code, str(error))
            continue
        futures[future] = job
        future.add_done_callback(finished.put)
    address = client.scheduler.address
    while futures:
        try:
            future = finished.get(timeout=_WATCH_SECONDS)
        except queue.Empty:
            await_workers(client, address, monitor)
            continue
        job = futures.pop(future)
        yield job, _ending(job, future, outputs)
