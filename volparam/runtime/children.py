"""Starting Python again, for work that may crash, hang or be abandoned. No child outlives its parent."""

import ctypes
import faulthandler
import importlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from volparam.errors import VolparamError

_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1


class ChildError(Exception):
    """The child `failed` with an exception, `crashed` or `hung`, as `how` says."""

    def __init__(self, how: str, detail: str) -> None:
        super().__init__(how, detail)
        self.how, self.detail = how, detail


def _watch_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)


def end_with_parent(parent: int) -> None:
    """Have this process end when its `parent` does, even by SIGKILL.

    Linux does that itself, also amid compiled code that never lets a Python thread run.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.name == "posix":
        threading.Thread(target=_watch_parent, args=(parent,), daemon=True).start()


def python_child(code: str) -> tuple[list[str], dict[str, str]]:
    """A command that runs the `code`, and its environment. The thread that starts it must wait for it.

    The child finds this very package, and no module from the working folder.
    """
    search = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(search)}
    tie = f"from {__name__} import end_with_parent; end_with_parent({os.getpid()})"
    return [sys.executable, "-P", "-c", f"{tie}; {code}"], environment


def serve() -> None:
    """The child's side: a call on standard input, and its result or error on standard output."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    name, arguments, patience = pickle.load(sys.stdin.buffer)
    # On any system, this ends a hung child whose parent was killed.
    faulthandler.dump_traceback_later(2 * patience, exit=True)
    module, _, function = name.rpartition(".")
    try:
        answer = getattr(importlib.import_module(module), function)(*arguments)
    except VolparamError as error:
        answer = error
    except ImportError as error:
        answer = ImportError(str(error))
    except Exception as error:
        answer = ChildError("failed", f"{type(error).__name__}: {error}"[:120])
    pickle.dump(answer, answers)
    answers.flush()
    os._exit(0)  # taking compiled libraries down in order is slow, and can crash


def call_in_child(
    name: str, arguments: tuple[Any, ...], patience: float, meanwhile: Callable[[], None]
) -> Any:
    """What the function with this dotted `name` returns, within `patience` seconds.

    `meanwhile` is called a few times a second, and abandons the child by raising.
    """
    command, environment = python_child(f"from {__name__} import serve; serve()")
    deadline, answer = time.monotonic() + patience, None
    with tempfile.TemporaryFile() as questions:
        pickle.dump((name, arguments, patience), questions)
        questions.seek(0)
        with subprocess.Popen(
            command, stdin=questions, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            try:
                while answer is None:
                    meanwhile()
                    if time.monotonic() > deadline:
                        raise ChildError("hung", f"no answer in {patience:.0f} s")
                    with suppress(subprocess.TimeoutExpired):
                        answer = child.communicate(timeout=_POLL_SECONDS)[0]
            finally:
                child.kill()
    if child.returncode or not answer:
        raise ChildError("crashed", f"exit status {child.returncode}")
    result = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result
