"""The command line. Commands import the numerics only once they run, so `--help` is instant."""

import gc
import os

from volparam.cli.commands import commands


def main() -> None:
    """Run a command in a process of its own."""
    # The kernels have their own threads, and idle BLAS ones would spin beside them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Imports make many objects and little garbage. Collecting them, then and at exit, outlasts small solves.
    gc.set_threshold(100_000)
    try:
        commands(prog_name="volparam")
    finally:
        gc.freeze()
