"""A solid's polycube as a candidate: when it is made, and which of its paddings gives a model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from volparam.fitting.curved.angles import lowest_angles
from volparam.fitting.curved.fit import fitted
from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.patches import patches_on, stricter
from volparam.layouts.assessment import POLYCUBE, Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.labelled.cells.halving import halved, sheets_through
from volparam.layouts.labelled.cells.quadratic import NO_FACE, Cells
from volparam.layouts.labelled.cells.skin import Skin
from volparam.layouts.labelled.cells.smoothing import smoothed
from volparam.layouts.labelled.construction import RoughPolycube, rough_polycube
from volparam.layouts.obstacle import ObstacleError
from volparam.layouts.problem import Proposals
from volparam.layouts.solids import SolidCandidate, SolidProblem
from volparam.options import Options
from volparam.runtime.monitor import tell
from volparam.shapes.solid.brep import LEAST_TOLERANCE
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Effort:
    # Beyond so many blocks, smoothing takes longer than the fallback does.
    most_blocks: int = 3500
    # Cutting up succeeds on solids with up to so many faces, and seldom beats a polycube this lean a face.
    few_faces: int = 30
    lean: int = 8
    # A second try, on up to so many blocks, has the surest padding and widens thin cells more.
    most_again: int = 1800
    toward_cube: tuple[float, float] = (0.02, 0.09)
    # Where the fit makes a fold deeper than this, the cells are too coarse. They are halved so many times.
    deep_fold: float = -0.3
    halvings: int = 2
    # Knots open a cusp further, but in more sheets than this they take half a minute.
    most_cusp_sheets: int = 8
    # Within so many tolerances, a stricter fit may succeed.
    near_miss: float = 2.0


EFFORT = Effort()
_PUT_OFF = Declined("the polycube is large, so other methods go first")


def _folded_by_the_fit(cells: Cells, options: Options) -> Array:
    """A mask of the cells that fold between their nodes, once their sides lie on the faces."""
    tolerance = max(options.tolerance, LEAST_TOLERANCE)
    model = fitted(cells.geometry, cells, tolerance, options.max_control_points)
    is_folded = lowest_angles(model, np.arange(len(cells))) < EFFORT.deep_fold
    return is_folded & (cells.faces != NO_FACE).any(axis=1)


def _unfolded(cells: Cells, rough: RoughPolycube, toward_cube: float, options: Options) -> Cells:
    """One of the paddings, smoothed and ready for the fit. Raises ObstacleError."""
    tell("detail", f"smoothing a polycube of {len(cells)} blocks")
    cells, lowest = smoothed(cells, rough.frame, toward_cube)
    for _ in range(EFFORT.halvings):
        if lowest.min() <= 0 or not (folded := _folded_by_the_fit(cells, options)).any():
            break
        if len(finer := halved(cells, sheets_through(cells, folded))) > rough.most:
            break
        cells, lowest = smoothed(finer, rough.frame, toward_cube, again=True)
    if lowest.min() <= 0:
        faces = cells.faces[np.isin(cells.nodes, cells.nodes[lowest <= 0]).any(axis=1)]
        raise ObstacleError("the blocks of the polycube stay folded", faces[faces != NO_FACE])
    at_cusps = np.unique(cells.sheets[Skin(cells).cusp_axes])
    return replace(cells, sheets_at_cusps=at_cusps) if len(at_cusps) <= EFFORT.most_cusp_sheets else cells


def _fits(problem: SolidProblem, cells: Cells) -> Iterator[SolidCandidate]:
    """One that narrowly misses some faces is fitted once more, with those held more strictly."""
    yield (candidate := problem.assessed(POLYCUBE, patches_on(cells.geometry, cells, problem.options)))
    features, fidelity = problem.features, candidate.fidelity
    is_near = fidelity.rough_distance < EFFORT.near_miss * features.tolerance
    if fidelity.misses and is_near:
        geometry = Geometry.within(features, stricter(fidelity))
        yield problem.assessed(POLYCUBE, patches_on(geometry, cells, problem.options))


def _proved(problem: SolidProblem, rough: RoughPolycube) -> Proposals:
    """Why each fit of each try will not do, up to the first that is true and proved."""
    tries = [rough.paddings[0], *(each for each in rough.paddings[-1:] if len(each) <= EFFORT.most_again)]
    for padding, toward_cube in zip(tries, EFFORT.toward_cube):
        try:
            cells = _unfolded(padding, rough, toward_cube, problem.options)
        except ObstacleError as obstacle:
            yield Declined(str(obstacle), obstacle.faces)
            continue
        for candidate in _fits(problem, cells):
            if candidate.grade >= Grade.STEPPED:
                candidate.check(problem.options, with_trial=True)
            if candidate.grade >= Grade.STEPPED:
                yield candidate
                return
            yield Declined(f"a polycube of {candidate.count} blocks will not do, as {candidate.shortcoming}")


def _polycube(problem: SolidProblem, most: float, put_off_from: float = np.inf) -> Proposals:
    try:
        rough = rough_polycube(Geometry.within(problem.features, np.ones(len(problem.solid.faces))), most)
    except ObstacleError as obstacle:
        yield Declined(str(obstacle), obstacle.faces)
    else:
        yield from [_PUT_OFF] if len(rough.paddings[0]) >= put_off_from else _proved(problem, rough)


def lean_polycube(problem: SolidProblem) -> Proposals:
    """A large one for a solid with few faces is put off, as cutting that up may give fewer blocks."""
    faces = len(problem.solid.faces)
    put_off_from = EFFORT.lean * faces if faces <= EFFORT.few_faces else np.inf
    return _polycube(problem, EFFORT.most_blocks, put_off_from)


def larger_polycube(problem: SolidProblem) -> Proposals:
    """The one that was put off, unless other blocks are fewer."""
    if _PUT_OFF in problem.declined:
        others = [each.count - 1 for each in problem.candidates if each.grade >= Grade.FAIR]
        yield from _polycube(problem, min([EFFORT.most_blocks, *others]))
