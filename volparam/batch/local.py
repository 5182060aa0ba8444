"""Running jobs on this machine."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from volparam.batch.plan import BatchJob
from volparam.batch.worker import Ending, solve_in_child
from volparam.runtime.threads import available_cores


def share_cores(cores: int, wanted_jobs: int | None, models: int) -> tuple[int, int]:
    """How many jobs run at once, and the threads of each. Together they never exceed `cores`."""
    at_once = max(min(wanted_jobs or cores, cores, models), 1)
    return at_once, cores // at_once


def run_locally(
    jobs: list[BatchJob], wanted_jobs: int | None, cores: int | None
) -> Iterator[tuple[BatchJob, Ending]]:
    """Each job with its ending, as they finish."""
    at_once, threads = share_cores(cores or available_cores(), wanted_jobs, len(jobs))
    # Large files first, so that no long job starts last.
    ordered = sorted(jobs, key=lambda job: -os.path.getsize(job.path) if os.path.isfile(job.path) else 0)
    pool = ThreadPoolExecutor(at_once)
    try:
        futures = {
            pool.submit(solve_in_child, replace(job, options={**job.options, "threads": threads})): job
            for job in ordered
        }
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)
