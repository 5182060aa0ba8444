"""One pool of threads for the kernels, with BLAS held to a single thread beside it.

Work is cut into pieces by its size alone and summed in order, so the thread count never
changes a result.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")

_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `parallel_map` use `count` threads, the caller's included; None means every core."""
    from threadpoolctl import threadpool_limits

    extra = (count or available_cores()) - 1
    with ThreadPoolExecutor(max(extra, 1)) as pool, threadpool_limits(1):
        token = _helpers.set((pool, extra))
        try:
            yield
        finally:
            _helpers.reset(token)


def has_spare_thread() -> bool:
    helpers = _helpers.get()
    return bool(helpers and helpers[1])


def parallel_map(function: Callable[[Piece], Answer], pieces: Sequence[Piece]) -> list[Answer]:
    """`function` of each piece, in order. Serial outside `using_threads`."""
    helpers = _helpers.get()
    if helpers is None or len(pieces) < 2:
        return [function(piece) for piece in pieces]
    pool, extra = helpers
    waiting = list(reversed(range(len(pieces))))
    answers: dict[int, Answer] = {}

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                answers[index] = function(pieces[index])
        finally:
            waiting.clear()  # an error or Ctrl-C in one thread stops the others

    futures = [pool.submit(copy_context().run, work) for _ in range(min(extra, len(pieces) - 1))]
    work()
    for future in futures:
        if not future.cancel():  # a helper that is busy may be this very thread
            future.result()
    return [answers[index] for index in range(len(pieces))]
