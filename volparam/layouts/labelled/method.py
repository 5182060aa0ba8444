"""A solid's polycube as a candidate: when it is made, and which of its paddings gives a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.patches import patches_on, stricter
from volparam.layouts.assessment import POLYCUBE, Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.labelled.cells.quadratic import Cells
from volparam.layouts.labelled.construction import RoughPolycube, rough_polycube
from volparam.layouts.labelled.unfolding import Unfolding
from volparam.layouts.obstacle import ObstacleError
from volparam.layouts.problem import Proposals
from volparam.layouts.solids import SolidCandidate, SolidProblem
from volparam.layouts.tetrahedra.fallback import likely_count


@dataclass(frozen=True)
class Effort:
    # Beyond so many blocks, smoothing takes far longer than the fallback does.
    most_blocks: int = 8000
    # Cutting up succeeds on solids with up to so many faces, and seldom beats a polycube this lean a face.
    few_faces: int = 30
    lean: int = 8
    # It is tried after a sweep only if that takes more than so many blocks, and is not lean either.
    many_blocks: int = 500
    # A second try, on up to so many blocks, has the surest padding and widens thin cells more.
    most_again: int = 1800
    toward_cube: tuple[float, float] = (0.02, 0.09)
    # Within so many tolerances, a stricter fit may succeed.
    near_miss: float = 2.0


EFFORT = Effort()


@dataclass(frozen=True, kw_only=True)
class _PutOff(Declined):
    rough: RoughPolycube


@dataclass(frozen=True)
class _Budget:
    """Up to the `most` blocks, and no more than the fallback takes, which is over the `safe` count."""

    problem: SolidProblem
    safe: float
    most: float

    @cached_property
    def _of_fallback(self) -> float:
        return likely_count(self.problem)

    def allows(self, cells: Cells) -> bool:
        return len(cells) <= self.most and (len(cells) <= self.safe or len(cells) <= self._of_fallback)


def _geometry(problem: SolidProblem) -> Geometry:
    return Geometry.within(problem.features).with_pinches_opened(problem.features.length)


def _fits(problem: SolidProblem, cells: Cells) -> Iterator[SolidCandidate]:
    """One that narrowly misses some faces is fitted once more, with those held more strictly."""
    yield (candidate := problem.assessed(POLYCUBE, patches_on(cells.geometry, cells, problem.options)))
    features, fidelity = problem.features, candidate.fidelity
    is_near = fidelity.rough_distance < EFFORT.near_miss * features.tolerance
    if fidelity.misses and is_near and candidate.angle > 0:
        geometry = cells.geometry.stricter(stricter(fidelity))
        yield problem.assessed(POLYCUBE, patches_on(geometry, cells, problem.options))


def _tries(problem: SolidProblem, rough: RoughPolycube, most: float) -> Proposals:
    """Each fit of each try, or why there is none."""
    paddings = [rough.paddings[0], *(each for each in rough.paddings[-1:] if len(each) <= EFFORT.most_again)]
    budget = _Budget(problem, rough.safe, most)
    for number, (padding, toward_cube) in enumerate(zip(paddings, EFFORT.toward_cube), 1):
        unfolding = Unfolding(
            rough.frame, toward_cube, budget.allows, number == len(paddings), problem.options
        )
        try:
            for cells in unfolding.of(padding):
                yield from _fits(problem, cells)
        except ObstacleError as obstacle:
            yield Declined(str(obstacle), obstacle.faces)


def _proved(problem: SolidProblem, rough: RoughPolycube, most: float) -> Proposals:
    """Why each try will not do, up to the first that is true and proved."""
    for candidate in _tries(problem, rough, most):
        if isinstance(candidate, Declined):
            yield candidate
            continue
        if candidate.grade >= Grade.STEPPED:
            candidate.check(problem.options, with_trial=True)
        if candidate.grade >= Grade.STEPPED:
            yield candidate
            return
        yield Declined(f"a polycube of {candidate.count} blocks will not do, as {candidate.shortcoming}")


def _most_blocks(problem: SolidProblem) -> int:
    """It must beat any blocks at hand."""
    others = [each.count - 1 for each in problem.candidates if each.grade >= Grade.FAIR]
    return min([EFFORT.most_blocks, *others])


def lean_polycube(problem: SolidProblem) -> Proposals:
    """A large one for a solid with few faces is put off, as cutting that up may give fewer blocks.

    Cuts cannot mend a pinch.
    """
    faces, most = len(problem.solid.faces), _most_blocks(problem)
    if most < min(max(EFFORT.many_blocks, EFFORT.lean * faces), EFFORT.most_blocks):
        return
    try:
        rough = rough_polycube(geometry := _geometry(problem), most)
    except ObstacleError as obstacle:
        yield Declined(str(obstacle), obstacle.faces)
        return
    has_pinches = len(geometry.solid.edges) > len(problem.solid.edges)
    if faces <= EFFORT.few_faces and not has_pinches and len(rough.paddings[0]) >= EFFORT.lean * faces:
        yield _PutOff("the polycube is large, so other methods go first", rough=rough)
    else:
        yield from _proved(problem, rough, most)


def larger_polycube(problem: SolidProblem) -> Proposals:
    """The one that was put off, unless other blocks are fewer."""
    for put_off in [each for each in problem.declined if isinstance(each, _PutOff)]:
        yield from _proved(problem, put_off.rough, _most_blocks(problem))
