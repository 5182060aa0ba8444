"""Running jobs on a Dask cluster. Inputs and results travel as bytes, so no disk is shared."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from volparam.batch.plan import Job
from volparam.batch.worker import Ending, solve_in_child
from volparam.errors import InputError, about
from volparam.formats.names import EXPORT_SUFFIXES, export_path
from volparam.formats.text import read_bytes
from volparam.pipeline import checkpoints
from volparam.pipeline.checkpoints import FILE_NAMES, REPORT_NAME
from volparam.runtime.files import write_atomic

_CONNECT_SECONDS = 10
_RESULT = Path(FILE_NAMES["mips"])
# The only names taken from a worker. The report comes last, as it marks a model finished.
_RETURNED = [
    *dict.fromkeys([*FILE_NAMES.values(), *(export_path(_RESULT, name).name for name in EXPORT_SUFFIXES)]),
    checkpoints.uncertified_path(_RESULT).name,
    REPORT_NAME,
]


def _solve_remotely(job: Job, data: bytes) -> tuple[Ending, dict[str, bytes]]:
    """Runs on a worker: the job's ending and the files that it wrote."""
    with tempfile.TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "in", Path(job.path).name), Path(scratch, "out")
        write_atomic(path, data)
        # Dask already gives each task one of the worker's threads.
        options = {**job.options, "threads": job.options["threads"] or 1}
        ending = solve_in_child(replace(job, path=str(path), folder=str(folder), options=options))
        files = {name: (folder / name).read_bytes() for name in _RETURNED if (folder / name).exists()}
    if REPORT_NAME in files:
        files[REPORT_NAME] = files[REPORT_NAME].replace(f"{path.parent}/".encode(), b"")
    return replace(
        ending, message=ending.message.replace(str(path), job.path).replace(str(folder), job.folder)
    ), files


def _store(job: Job, files: dict[str, bytes]) -> None:
    folder = Path(job.folder)
    if files:
        checkpoints.clear_result(folder)
        checkpoints.remove(*(folder / name for name in FILE_NAMES.values()))
    for name in _RETURNED:
        if name in files:
            write_atomic(folder / name, files[name])
    if _RESULT.name in files:
        checkpoints.remove(checkpoints.previous_path(folder / _RESULT))


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, Ending]]:
    """Each job with its ending, as they finish. Dask reruns the tasks of a worker that dies."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install it from the source folder with: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error}); check --scheduler") from None
    with client:
        futures = {}
        for job in jobs:
            try:
                with about(job.path):
                    futures[client.submit(_solve_remotely, job, read_bytes(Path(job.path)), pure=False)] = job
            except InputError as error:
                yield job, Ending(error.exit_code, str(error))
        for future in as_completed(futures, loop=client.loop):
            job = futures.pop(future)
            try:
                ending, files = future.result()
                _store(job, files)
            except InputError as error:
                ending = Ending(error.exit_code, str(error))
            except Exception as error:  # whatever befalls one task must not end the batch
                ending = Ending(None, f"the cluster lost this model ({type(error).__name__}: {error})")
            yield job, ending
