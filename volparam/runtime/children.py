"""Starting Python again, for work that may crash, hang or be abandoned. No child outlives its parent."""

import ctypes
import faulthandler
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from volparam.errors import InputError, VolparamError
from volparam.runtime.tuning import tune_process

_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1

Child = subprocess.Popen[bytes]

_waiting: ContextVar[list[Child] | None] = ContextVar("waiting", default=None)
# In a child: the way to its parent, and how long that waits for a word.
_answers: IO[bytes] | None = None
_patience = 0.0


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


def _send(kind: str, content: Any) -> None:
    if _answers:
        pickle.dump((kind, content), _answers)
        _answers.flush()


def _expect_to_hang_after(patience: float) -> None:
    """On any system, this ends a hung child whose parent was killed."""
    faulthandler.dump_traceback_later(2 * patience, exit=True)


def tell_parent(progress: str) -> None:
    """Say how far the call has come, which shows that it has not hung. Outside a child, do nothing."""
    if _answers:
        _expect_to_hang_after(_patience)
        _send("progress", progress)


def serve(first_import: str) -> None:
    """The child's side: a call on standard input, and its result or error on standard output."""
    global _answers, _patience
    _answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    tune_process()
    with suppress(Exception):  # the call will meet the same error, and report it
        importlib.import_module(first_import)
    name, arguments, _patience = pickle.load(sys.stdin.buffer)
    _expect_to_hang_after(_patience)
    module, _, function = name.rpartition(".")
    try:
        answer = getattr(importlib.import_module(module), function)(*arguments)
    except VolparamError as error:
        answer = error
    except ImportError as error:
        answer = ImportError(str(error))
    except MemoryError:
        answer = InputError("the memory ran out; free some, or raise its limit")
    except Exception as error:
        answer = ChildError("failed", f"{type(error).__name__}: {error}"[:120])
    _send("answer", answer)
    os._exit(0)  # taking compiled libraries down in order is slow, and can crash


@contextmanager
def _started(first_import: str = "sys") -> Iterator[Child]:
    command, environment = python_child(f"from {__name__} import serve; serve({first_import!r})")
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    with subprocess.Popen(command, env=environment, **pipes) as child:
        try:
            yield child
        finally:
            child.kill()
            assert child.stdin
            with suppress(OSError):  # a question may be left half written
                child.stdin.close()


@contextmanager
def child_in_waiting(first_import: str) -> Iterator[None]:
    """Start the child for the next call now, and have it import this module meanwhile."""
    with _started(first_import) as child:
        token = _waiting.set([child])
        try:
            yield
        finally:
            _waiting.reset(token)


def _converse(child: Child, question: bytes, messages: SimpleQueue[tuple[str, Any]]) -> None:
    """Pass on what the child says, until it ends. Pipes block, so this has a thread of its own."""
    assert child.stdin and child.stdout
    with suppress(Exception):  # a crash may cut a pickle off anywhere
        child.stdin.write(question)
        child.stdin.close()
        while True:
            messages.put(pickle.load(child.stdout))
    messages.put(("end", None))


def call_in_child(
    name: str, arguments: tuple[Any, ...], patience: float, meanwhile: Callable[[str], None]
) -> Any:
    """What the function with this dotted `name` returns, unless it is silent for `patience` seconds.

    `meanwhile` is called a few times a second with the latest progress, and abandons the child by raising.
    """
    question, messages = pickle.dumps((name, arguments, patience)), SimpleQueue[tuple[str, Any]]()
    with nullcontext(ready.pop()) if (ready := _waiting.get()) else _started() as child:
        threading.Thread(target=_converse, args=(child, question, messages), daemon=True).start()
        deadline, kind, content = time.monotonic() + patience, "progress", ""
        try:
            while kind == "progress":
                meanwhile(content)
                if time.monotonic() > deadline:
                    raise ChildError("hung", f"no answer in {patience:.0f} s")
                with suppress(Empty):
                    kind, content = messages.get(timeout=_POLL_SECONDS)
                    deadline = time.monotonic() + patience
            if kind == "end":
                with suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
                raise ChildError("crashed", f"exit status {child.returncode}")
        finally:
            child.kill()
    if isinstance(content, Exception):
        raise content
    return content
