"""Calling Open CASCADE in a child process, so that its crashes, hangs and chatter stay there."""

import faulthandler
import importlib
import importlib.util
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any

from volparam.errors import InputError, VolparamError, printable
from volparam.runtime.children import python_child
from volparam.runtime.monitor import tick

INSTALL = 'install it from the source folder with: pip install ".[cad]"'
_POLL_SECONDS = 0.2


class CadError(InputError):
    """Open CASCADE failed, crashed or hung."""


def available() -> bool:
    return importlib.util.find_spec("OCP") is not None


def serve() -> None:
    """The child's side: a call on standard input, and its result or error on standard output."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    name, arguments, patience = pickle.load(sys.stdin.buffer)
    # This ends a hung child even if its parent was killed.
    faulthandler.dump_traceback_later(2 * patience, exit=True)
    module, _, function = name.rpartition(".")
    try:
        answer = getattr(importlib.import_module(module), function)(*arguments)
    except VolparamError as error:
        answer = error
    except ImportError as error:
        answer = InputError(f"Open CASCADE does not load ({printable(error)}); {INSTALL}")
    except Exception as error:
        answer = RuntimeError(f"{type(error).__name__}: {error}"[:120])
    pickle.dump(answer, answers)
    answers.flush()
    os._exit(0)  # taking Open CASCADE down in order is slow, and can crash


def call(name: str, arguments: tuple[Any, ...], doing: str, patience: float) -> Any:
    """What the function with this dotted `name` returns, within `patience` seconds."""
    if not available():
        raise InputError(f"{doing} needs Open CASCADE; {INSTALL}")
    remedy = "heal the part in the CAD system, or export it again"
    command, environment = python_child("from volparam.cad.process import serve; serve()")
    deadline, answer = time.monotonic() + patience, None
    with tempfile.TemporaryFile() as questions:
        pickle.dump((name, arguments, patience), questions)
        questions.seek(0)
        with subprocess.Popen(
            command, stdin=questions, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            try:
                # Work on any solid needs this, and it takes as long to load as the child takes to start.
                importlib.import_module("scipy.interpolate")
                while answer is None:
                    tick(doing)
                    if time.monotonic() > deadline:
                        raise CadError(f"Open CASCADE hung for {patience:.0f} s while {doing}; {remedy}")
                    with suppress(subprocess.TimeoutExpired):
                        answer = child.communicate(timeout=_POLL_SECONDS)[0]
            finally:
                child.kill()
    if child.returncode or not answer:
        raise CadError(f"Open CASCADE crashed while {doing} (exit status {child.returncode}); {remedy}")
    result = pickle.loads(answer)
    if isinstance(result, RuntimeError):
        raise CadError(f"Open CASCADE failed while {doing} ({printable(result)}); {remedy}")
    if isinstance(result, VolparamError):
        raise result
    return result
