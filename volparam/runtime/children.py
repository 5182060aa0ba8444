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
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from queue import Empty, SimpleQueue
from subprocess import DEVNULL, PIPE
from typing import IO, Any

from volparam.errors import InputError, VolparamError
from volparam.runtime.tuning import tune_process

_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1
# A child that nobody waits for ends after about this long.
_LONGEST_SECONDS = 600

_kept: ContextVar[dict[str, "_Worker"] | None] = ContextVar("kept", default=None)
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


def _answer(name: str, arguments: tuple[Any, ...]) -> Any:
    """What the function returns, or an error that the parent can raise."""
    module, _, function = name.rpartition(".")
    try:
        return getattr(importlib.import_module(module), function)(*arguments)
    except VolparamError as error:
        return error
    except ImportError as error:
        return ImportError(str(error))
    except MemoryError:
        return InputError("the memory ran out; free some, or raise its limit")
    except Exception as error:
        return ChildError("failed", f"{type(error).__name__}: {error}"[:120])


def serve(first_import: str) -> None:
    """The child's side: calls on standard input, and their results or errors on standard output."""
    global _answers, _patience
    _answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    tune_process()
    with suppress(Exception):  # a call will meet the same error, and report it
        importlib.import_module(first_import)
    with suppress(EOFError):
        while True:
            name, arguments, _patience = pickle.load(sys.stdin.buffer)
            _expect_to_hang_after(_patience)
            _send("answer", _answer(name, arguments))
            faulthandler.cancel_dump_traceback_later()
    os._exit(0)  # taking compiled libraries down in order is slow, and can crash


class _Worker:
    """A child that answers one call after another. Pipes block, so each call has a thread of its own."""

    def __init__(self, first_import: str) -> None:
        command, environment = python_child(f"from {__name__} import serve; serve({first_import!r})")
        self.child = subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
        self._starter = threading.current_thread()

    @property
    def is_gone(self) -> bool:
        """Linux ends it with the thread that started it, which takes a moment to show."""
        return self.child.poll() is not None or not self._starter.is_alive()

    def end(self) -> None:
        self.child.kill()
        with suppress(OSError), self.child:  # a question may be left half written
            pass

    def converse(self, question: bytes, messages: SimpleQueue[tuple[str, Any]]) -> None:
        assert self.child.stdin and self.child.stdout
        try:
            self.child.stdin.write(question)
            self.child.stdin.flush()
            while (message := pickle.load(self.child.stdout))[0] == "progress":
                messages.put(message)
        except Exception:  # a crash may cut a pickle off anywhere
            message = "end", None
        messages.put(message)

    def ask(self, question: bytes, patience: float, meanwhile: Callable[[str], None]) -> Any:
        messages = SimpleQueue[tuple[str, Any]]()
        threading.Thread(target=self.converse, args=(question, messages), daemon=True).start()
        deadline, kind, content = time.monotonic() + patience, "progress", ""
        while kind == "progress":
            meanwhile(content)
            if time.monotonic() > deadline:
                raise ChildError("hung", f"no answer in {patience:.0f} s")
            with suppress(Empty):
                kind, content = messages.get(timeout=_POLL_SECONDS)
                deadline = time.monotonic() + patience
        if kind == "end":
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(_POLL_SECONDS)
            raise ChildError("crashed", f"exit status {self.child.returncode}")
        if isinstance(content, Exception):
            raise content
        return content


@contextmanager
def keeping_workers() -> Iterator[dict[str, _Worker]]:
    """Within this, the calls of one library go to one child, which so loads it only once."""
    if (workers := _kept.get()) is not None:
        yield workers
        return
    token = _kept.set(workers := {})
    try:
        yield workers
    finally:
        _kept.reset(token)
        for worker in workers.values():
            worker.end()


def start_worker(library: str) -> None:
    """Have the child for calls of this `library`, which is the name of a module, import it from now on."""
    workers = _kept.get()
    if workers is None:
        return
    if library in workers and workers[library].is_gone:
        workers.pop(library).end()
    if library not in workers:
        workers[library] = _Worker(library)


def leave_to_child(name: str) -> None:
    """Have a child run the function with this dotted `name`, for as long as workers are kept."""
    start_worker(name)
    if worker := (_kept.get() or {}).get(name):
        question = pickle.dumps((name, (), _LONGEST_SECONDS))
        threading.Thread(target=worker.converse, args=(question, SimpleQueue()), daemon=True).start()


def call_in_child(
    name: str,
    arguments: tuple[Any, ...],
    patience: float,
    meanwhile: Callable[[str], None],
    library: str = "",
) -> Any:
    """What the function with this dotted `name` returns, unless it is silent for `patience` seconds.

    `meanwhile` is called a few times a second with the latest progress, and abandons the child by raising.
    The child is kept for the next call of the same `library`, if that is given and all goes well.
    """
    with keeping_workers() as workers:
        start_worker(library)
        worker = workers.pop(library)
        try:
            answer = worker.ask(pickle.dumps((name, arguments, patience)), patience, meanwhile)
            if library:
                workers[library] = worker
            return answer
        finally:
            if library not in workers:
                worker.end()
