"""Beginning work on a spare thread before it is known to be needed."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from typing import Generic, Self, TypeVar

from volparam.runtime.jit import until_compilation
from volparam.runtime.monitor import Level, Monitor, current_monitor, watched_by

Item = TypeVar("Item")

_POLL_SECONDS = 0.1


class Ahead(Generic[Item]):
    """The items that `produce` gives. Its messages are heard only if they are asked for.

    It compiles no kernel, as that could not be abandoned. Leaving the context abandons the work.
    """

    def __init__(self, produce: Callable[[], Iterable[Item]]) -> None:
        self._produce, self._items, self._error = produce, list[Item](), list[BaseException]()
        self._messages, self._has_ended = list[tuple[Level, str]](), False
        self._monitor = Monitor(listener=lambda *message: self._messages.append(message))
        self._thread = self._monitor.thread = threading.Thread(target=copy_context().run, args=[self._work])

    def _work(self) -> None:
        try:
            with watched_by(self._monitor), until_compilation():
                for item in self._produce():
                    self._items.append(item)
                self._has_ended = True
        except BaseException as error:
            self._error.append(error)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._monitor.abandon()
        self._thread.join()

    def items(self, doing: str) -> Iterator[Item]:
        """Wait for them. If a kernel had to be compiled, do the work here instead."""
        monitor = current_monitor()
        while self._thread.is_alive():
            monitor.tick(doing, "; ".join(self._monitor.counts))
            self._thread.join(_POLL_SECONDS)
        if not (self._has_ended or self._error):
            yield from self._produce()
            return
        monitor.nlps += self._monitor.nlps
        for level, message in self._messages:
            if level != "note":
                monitor.tell(level, message)
        yield from self._items
        for error in self._error:
            raise error
