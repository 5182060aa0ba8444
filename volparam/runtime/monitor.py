"""The clock, the progress messages and the log of NLPs for one solve."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, TypeVar

from volparam.errors import OutOfTimeError
from volparam.runtime.interrupts import repeat_interrupt

Level = Literal["stage", "note", "detail", "warning"]
Listener = Callable[[Level, str], None]
Item = TypeVar("Item")

# Optimisers stop at the time limit. Proving and measuring their best map may take this much longer.
_LEAST_GRACE_SECONDS, _GRACE_SHARE = 2.0, 0.1
# After this long without a message, a loop says what it is doing.
_SILENT_SECONDS = 5.0

_current: ContextVar["Monitor | None"] = ContextVar("monitor", default=None)


@dataclass(frozen=True)
class NlpRecord:
    """One problem handed to IPOPT."""

    problem: str
    variables: int
    constraints: int
    iterations: int
    seconds: float
    status: str


class Monitor:
    """Passed down through a solve, which asks it for the time left and tells it what happens."""

    def __init__(self, time_limit: float | None = None, listener: Listener | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._grace = max(_LEAST_GRACE_SECONDS, _GRACE_SHARE * (time_limit or 0))
        self._end_of_grace = math.inf
        self._is_hurried = False
        self._listener = listener
        self._last_heard = time.monotonic()
        self.thread = threading.current_thread()
        self.cut_short = False
        self.nlps: list[NlpRecord] = []
        self.gains: dict[str, dict[str, float]] = {}  # per problem, the lowest inner det J before and after
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []
        self.counts: list[str] = []  # how far each of the loops under way has come

    def out_of_time(self) -> bool:
        """Whether to stop. Ask only with work left: a yes marks the solve as cut short."""
        self.cut_short |= self._past_deadline()
        return self.cut_short

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _past_deadline(self) -> bool:
        """The grace runs from the first time that this says yes."""
        repeat_interrupt()
        now = time.monotonic()
        if now >= self._deadline:
            self._end_of_grace = min(self._end_of_grace, now + self._grace)
        return now >= self._deadline

    def is_own_thread(self) -> bool:
        """Whether the caller is the `thread` that alone reports progress."""
        return threading.current_thread() is self.thread

    def tick(self, doing: str, progress: str = "") -> None:
        """Raise OutOfTimeError once the grace is over too, and break a long silence."""
        if self._past_deadline() and (self._is_hurried or time.monotonic() >= self._end_of_grace):
            self.cut_short = True
            raise OutOfTimeError(f"the time ran out while {doing}; raise --time-limit")
        silent = time.monotonic() - self._last_heard > _SILENT_SECONDS
        if silent and self.is_own_thread():
            self.tell("note", "; ".join(filter(None, [f"still {doing}", *self.counts, progress])))

    @contextmanager
    def without_grace(self) -> Iterator[None]:
        """For work that can be dropped, and so stops at the time limit itself."""
        self._is_hurried = True
        try:
            yield
        finally:
            self._is_hurried = False

    def abandon(self) -> None:
        """From any thread: have the work under this monitor stop at its next tick."""
        self._deadline, self._is_hurried = -math.inf, True

    @contextmanager
    def outside_grace(self) -> Iterator[None]:
        """For work that is never cut short and is not charged to the grace."""
        started = time.monotonic()
        with watched_by(None):
            yield
        self._end_of_grace += time.monotonic() - started

    def tell(self, level: Level, message: str) -> None:
        if level != "detail":
            self._last_heard = time.monotonic()
        if level == "warning":
            self.warnings.append(message)
        if self._listener:
            self._listener(level, message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time a stage, or go on timing one. A stage inside another is not counted twice."""
        if name not in self.seconds:
            self.tell("stage", name)
            self.seconds[name] = 0.0
        start, counted = time.perf_counter(), sum(self.seconds.values())
        try:
            yield
        finally:
            inside = sum(self.seconds.values()) - counted
            self.seconds[name] += time.perf_counter() - start - inside


@contextmanager
def watched_by(monitor: Monitor | None) -> Iterator[None]:
    """Choose the monitor that `tick` reports to."""
    token = _current.set(monitor)
    try:
        yield
    finally:
        _current.reset(token)


def current_monitor() -> Monitor:
    """The one that `tick` reports to. Outside a job it has no listener and no time limit."""
    return _current.get() or Monitor()


def tell(level: Level, message: str) -> None:
    current_monitor().tell(level, message)


def seconds_left() -> float:
    """Until the job's time limit. It is infinite without one."""
    return current_monitor().seconds_left()


def tick(doing: str, progress: str = "") -> None:
    """Let the job's monitor see a long loop, which would otherwise need it only for this."""
    if monitor := _current.get():
        monitor.tick(doing, progress)


def counting(label: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, each of which a long silence reports by the `label`, such as "round {} of {}"."""
    counts = monitor.counts if (monitor := _current.get()) and monitor.is_own_thread() else []
    depth = len(counts)
    try:
        for number, item in enumerate(items, 1):
            counts[depth:] = [label.format(number, len(items))]
            yield item
    finally:
        del counts[depth:]
