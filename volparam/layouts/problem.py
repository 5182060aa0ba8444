"""What a layout method is given, and what it may answer."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

from volparam.boundary.fit_record import FitRecord
from volparam.boundary.record import Boundary
from volparam.cad.process import CadError
from volparam.errors import MeshingError
from volparam.layouts.assessment import UNSTRUCTURED, AnyFidelity, Candidate, Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.patches.model import Model
from volparam.request import Request
from volparam.runtime.monitor import tell
from volparam.runtime.wording import face_list
from volparam.shapes.base import Shape

# With this variable set, as it is in the tests, a bug in a layout method ends the job.
RAISE_BUGS = "VOLPARAM_RAISE_BUGS"

Proposals = Iterator[Candidate[Any] | Declined]


class Problem(ABC, Generic[AnyFidelity]):
    """A `shape` to lay out, with the `candidates` so far and the reasons why methods `declined`.

    `failures` are the errors of meshers and of Open CASCADE, which a user should see if nothing succeeds.
    The search has `timed_out` if the time ended before the fallback could begin.
    """

    def __init__(self, shape: Shape, request: Request) -> None:
        self.shape, self.request, self.options = shape, request, request.options
        self.candidates: list[Candidate[AnyFidelity]] = []
        self.declined: list[Declined] = []
        self.failures: list[Exception] = []
        self.timed_out = False

    @property
    def best(self) -> Candidate[AnyFidelity] | None:
        return max(self.candidates, key=lambda candidate: candidate.rank, default=None)

    def has(self, grade: Grade) -> bool:
        """Whether some candidate is at least this good."""
        return any(candidate.grade >= grade for candidate in self.candidates)

    def guarded(self, propose: Callable[[], Iterable[Candidate[Any] | Declined]]) -> Proposals:
        """Methods decline by saying so. One that raises has a bug, which must not cost a user the others."""
        try:
            yield from propose()
        except MeshingError as error:
            tell("detail", str(error))
            self.failures.append(error)
        except (CadError, ArithmeticError, LookupError, ValueError) as error:
            if os.environ.get(RAISE_BUGS):
                raise RuntimeError("a layout method failed") from error
            if isinstance(error, CadError):
                self.failures.append(error)
            else:
                tell("warning", f"a layout method hit a bug in volparam: {error!r}")

    @abstractmethod
    def fits_of(self, kind: str, blocks: Model) -> Proposals:
        """Coarse, right-handed `blocks` near the shape, fitted to it in one way after another."""

    @abstractmethod
    def answer(self) -> Candidate[AnyFidelity]:
        """The best candidate, in the form that the user asked for. Raises NoLayoutError."""

    @abstractmethod
    def boundary_of(self, candidate: Candidate[AnyFidelity]) -> Boundary:
        """With its boundary ids and the record of its fit. Unless it is close, `admit` refuses it."""

    def warn(self, remark: str) -> None:
        tell("warning", remark)

    @property
    def hint(self) -> str | None:
        """What might spare the shape the fallback."""
        return None

    def warn_of_fallback(self, record: FitRecord) -> None:
        if (faces := record.blocking_faces) is not None:
            where = f"; in the way: {face_list(faces)}" if faces else ""
            remark = f"no blocks were found, so the layout falls back to unstructured hexahedra{where}"
            self.warn("\n".join(filter(None, [remark, self.hint])))

    def fell_back(self, kind: str) -> bool:
        return kind == UNSTRUCTURED and self.request.layout == "auto"


@dataclass(frozen=True)
class Method:
    """One row of the table. It `proposes` candidates, the best first, until one is good.

    It serves the kinds of `problem` given, under these values of --layout, `unless` some candidate has that
    grade. `doing` is what a user is told. While a method `is_slow`, a spare core starts on the fallback.
    """

    doing: str
    proposes: Callable[[Any], Proposals]
    problem: type
    layouts: tuple[str, ...]
    unless: Grade | None = None
    is_slow: bool = False
    is_fallback: bool = False
