"""What every job runs inside: its clock, its threads and its child processes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from volparam.runtime.children import keeping_workers, leave_to_child
from volparam.runtime.jit import announcing_compilation
from volparam.runtime.monitor import Monitor, watched_by
from volparam.runtime.threads import has_spare_thread, using_threads


@contextmanager
def working(threads: int | None, monitor: Monitor) -> Iterator[None]:
    def at_first_compilation() -> None:
        monitor.tell("note", "compiling the kernels, which takes some seconds and happens once")
        if has_spare_thread():
            leave_to_child("volparam.validity.warm_up.compile_sweeps")

    # Infinite energies are expected, and are tested for where they arise.
    with (
        watched_by(monitor),
        using_threads(threads),
        announcing_compilation(at_first_compilation),
        keeping_workers(),
        np.errstate(all="ignore"),
    ):
        yield
