"""The command line. Commands import the numerics only once they run, so `--help` is instant."""

import gc
import os
import sys

from volparam.runtime.interrupts import note_interrupt, was_interrupt
from volparam.runtime.tuning import tune_process

INTERRUPTED = 130


def _pass_interrupt_on(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python prints and drops a Ctrl-C that lands in a callback. End there: every write is atomic."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(unraisable)


def main() -> None:
    """Run a command in a process of its own."""
    try:
        tune_process()
        import signal

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, note_interrupt)
        from volparam.cli.commands import commands
        from volparam.cli.display import tolerate_any_encoding

        tolerate_any_encoding()
        sys.unraisablehook = _pass_interrupt_on
        commands(prog_name="volparam")
    except BaseException as error:
        if not was_interrupt(error):
            raise
        print("interrupted", file=sys.stderr)
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()
