"""What every job runs inside: its clock, its threads and its child processes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from volparam.runtime.children import keeping_workers
from volparam.runtime.jit import announcing_compilation
from volparam.runtime.monitor import Monitor, watched_by
from volparam.runtime.threads import using_threads


@contextmanager
def working(threads: int | None, monitor: Monitor) -> Iterator[None]:
    notice = "compiling the kernels, which takes some seconds and happens once"
    # Infinite energies are expected, and are tested for where they arise.
    with (
        watched_by(monitor),
        using_threads(threads),
        announcing_compilation(lambda: monitor.tell("note", notice)),
        keeping_workers(),
        np.errstate(all="ignore"),
    ):
        yield
