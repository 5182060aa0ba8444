"""The clock, the progress messages and the log of NLPs for one solve."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

Level = Literal["stage", "note", "detail", "warning"]
Listener = Callable[[Level, str], None]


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
        self._listener = listener
        self.cut_short = False
        self.nlps: list[NlpRecord] = []
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []

    def out_of_time(self) -> bool:
        """Whether to stop. Ask only with work left: a yes marks the solve as cut short."""
        self.cut_short = time.monotonic() >= self._deadline
        return self.cut_short

    def tell(self, level: Level, message: str) -> None:
        if level == "warning":
            self.warnings.append(message)
        if self._listener:
            self._listener(level, message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce and time a stage, or go on timing one."""
        if name not in self.seconds:
            self.tell("stage", name)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
