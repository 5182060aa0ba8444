"""Settings for a process that is volparam's alone. The library leaves its caller's as they are."""

import gc
import os
import sys

# glibc's numbers for two settings of malloc, and the bytes to give them.
_MALLOC = {-1: 2**28, -3: 2**25}


def tune_process() -> None:
    # The kernels have their own threads, and idle BLAS ones would spin beside them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports make many objects and little garbage. Collecting them outlasts small solves.
    gc.set_threshold(500_000)
    # A thread that returns from a short kernel would otherwise wait 5 ms for the interpreter.
    sys.setswitchinterval(2e-4)
    if sys.platform == "linux":
        _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Raise the trim and mmap thresholds. Each large temporary array would otherwise be mapped afresh."""
    import ctypes

    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        for option, size in _MALLOC.items():
            set_option(option, size)
