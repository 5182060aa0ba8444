"""The steps from a solid to a candidate, and when they give up."""

import itertools
from contextlib import suppress
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from volparam.layouts.assessment import POLYCUBE, Grade
from volparam.layouts.blocks.wireframe import Declined
from volparam.layouts.labelled.axes import best_frame
from volparam.layouts.labelled.base_complex import base_complex
from volparam.layouts.labelled.cells import NO_FACE, Cells
from volparam.layouts.labelled.coarsening import coarsened
from volparam.layouts.labelled.drawing import drawing_of
from volparam.layouts.labelled.facets import facets_of
from volparam.layouts.labelled.halving import bent_sheets, halved, sheets_through, with_apexes
from volparam.layouts.labelled.skin import Skin
from volparam.layouts.labelled.labelling import Labelling, valid_labelling
from volparam.layouts.labelled.obstacle import ObstacleError
from volparam.layouts.labelled.ordering import DisorderError, embedded
from volparam.layouts.labelled.grid import Grid
from volparam.layouts.labelled.padding import padded_all_over, without_flat_angles
from volparam.layouts.labelled.smoothing import smoothed
from volparam.layouts.problem import Proposals
from volparam.layouts.solids import SolidCandidate, SolidProblem
from volparam.layouts.tetrahedra.angles import lowest_angles
from volparam.layouts.tetrahedra.fallback import RETRIES, stricter
from volparam.layouts.tetrahedra.fit import fitted
from volparam.layouts.tetrahedra.geometry import Geometry
from volparam.layouts.tetrahedra.of_solid import patches_on
from volparam.options import Options
from volparam.runtime.monitor import tell
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class Effort:
    # Split tetrahedra take at least so many patches for each node of the facets' network, and so many more.
    patches_a_node: float = 10.5
    patches_besides: int = 160
    # Beyond so many blocks, smoothing takes longer than the fallback does.
    most_blocks: int = 3500
    # Cutting up succeeds on solids with up to so many faces, and seldom takes under so many blocks a face.
    few_faces: int = 30
    lean: int = 8
    # Labels that are valid at each node may still make no polycube. So many others are tried.
    redrawings: int = 6
    # Planes become one if that slopes by no more than this.
    shear: float = 1.2
    # Padding only where it is needed is tried first if it takes under this share of the blocks.
    worth_saving: float = 0.75
    verbose: bool = True
    # The fit has more control points than the cells have nodes, and may open a fold that is no deeper.
    shallow_fold: float = -0.1
    # Where the fit makes a fold deeper than this, the cells are too coarse, and are halved so many times.
    deep_fold: float = -0.3
    halvings: int = 2


METHOD = Effort()
_PUT_OFF = Declined("the polycube is large, so other methods go first")


def _cad_vertices(geometry: Geometry) -> Array:
    """Those (n, 3) at which edges meet, in the geometry's frame. Smooth seams do not count."""
    solid = geometry.solid
    is_seam = geometry.smooth & (solid.beside[:, 0] == solid.beside[:, 1])
    ends = [end for edge, seam in zip(solid.edges, is_seam) if not seam for end in set(edge.ends)]
    edges_at = np.bincount(np.array(ends, dtype=int), minlength=len(solid.vertices))
    return geometry.scaled(solid.vertices[edges_at > 1])


def _embedded(labelling: Labelling) -> Grid:
    """Where the planes find no order, slanted edges get jogs, and then the facets there other labels."""
    arcs, jogged = labelling.pricing.network.arcs, set[int]()
    for _ in range(METHOD.redrawings):
        drawing = drawing_of(labelling.pricing, labelling.labels, jogged)
        try:
            return embedded(drawing)
        except DisorderError as error:
            at_fault = np.isin(drawing.regions, error.regions)
            beside = {number for number, arc in enumerate(arcs) if any(at_fault[each.facet] for each in arc.flanks)}
            if beside <= jogged and not labelling.avoids(np.flatnonzero(at_fault)):
                raise
            jogged |= beside
    return embedded(drawing_of(labelling.pricing, labelling.labels, jogged))


def _paddings(blocks: Cells, most: float) -> list[Cells]:
    """The ways worth trying to pad some `blocks`: just where they need it, and all over, which is surer."""
    found, obstacles = list[Cells](), list[ObstacleError]()
    for pad in (without_flat_angles, padded_all_over):
        try:
            padded = pad(blocks)
            found.append(with_apexes(halved(padded, bent_sheets(padded))))
        except ObstacleError as obstacle:
            obstacles.append(obstacle)
    if not found:
        raise obstacles[0]
    if not (few := [cells for cells in found if len(cells) <= most]):
        raise ObstacleError(f"the polycube takes {min(map(len, found))} blocks, which is too many")
    return few[-1:] if len(few[0]) > METHOD.worth_saving * len(few[-1]) else few


def _rough_cells(geometry: Geometry, frame: Array, most: float) -> tuple[list[Cells], float]:
    """Padded blocks on the solid, which may fold, and how many of the `most` would be worth having."""
    facets, vertices = facets_of(geometry, frame), _cad_vertices(geometry) @ frame.T
    labelling = valid_labelling(facets, vertices, geometry.solid.materials_beside)
    most = min(most, METHOD.patches_a_node * len(labelling.pricing.network.corners) + METHOD.patches_besides)
    grid = coarsened(_embedded(labelling), METHOD.shear)
    return _paddings(base_complex(grid, geometry, frame, most), most), most


def _folded_by_the_fit(cells: Cells, options: Options) -> Array:
    """A mask of the cells whose sides fold between their nodes, once they lie on the faces."""
    model = fitted(cells.geometry, cells, max(options.tolerance, 1e-7), options.max_control_points)
    lowest = lowest_angles(model, np.arange(len(cells)))
    return (lowest < METHOD.deep_fold) & (cells.faces != NO_FACE).any(axis=1)


def _unfolded(cells: Cells, frame: Array, options: Options, most: float) -> Cells:
    """The rough `cells` smoothed, and mended where they fold while that takes at `most` so many."""
    cells, lowest = smoothed(cells, frame)
    tell("detail", f"a polycube of {len(cells)} blocks has {(lowest <= 0).sum()} folded {lowest.min():.2f}")
    for _ in range(METHOD.halvings):
        if lowest.min() < METHOD.shallow_fold or not (folded := _folded_by_the_fit(cells, options)).any():
            break
        if len(finer := halved(cells, sheets_through(cells, folded))) > most:
            break
        cells, lowest = smoothed(finer, frame, again=True)
        tell("detail", f"halved {folded.sum()} {len(cells)} {(lowest <= 0).sum()} {lowest.min():.2f}")
    if lowest.min() < METHOD.shallow_fold:
        faces = cells.faces[lowest <= 0]
        raise ObstacleError("the blocks of the polycube stay folded", faces[faces != NO_FACE])
    return replace(cells, sheets_at_cusps=cells.sheets[Skin(cells).cusp_axes])


def _fits(problem: SolidProblem, cells: Cells) -> Iterator[SolidCandidate]:
    """One that narrowly misses some faces is fitted once more, with those held more strictly."""
    yield (candidate := problem.assessed(POLYCUBE, patches_on(cells.geometry, cells, problem.options)))
    features, fidelity = problem.features, candidate.fidelity
    if fidelity.misses and candidate.angle > 0 and fidelity.rough_distance < 2 * features.tolerance:
        geometry = Geometry.within(features, stricter(fidelity))
        yield problem.assessed(POLYCUBE, patches_on(geometry, cells, problem.options))


def _polycubes(problem: SolidProblem, most: float, put_off_from: float = np.inf) -> Proposals:
    """The first that is true and proved, or else why there is none."""
    frame = best_frame(problem.solid)
    geometry = Geometry.within(problem.features, np.ones(len(problem.solid.faces)))
    try:
        paddings, most = _rough_cells(geometry, frame, most)
    except ObstacleError as obstacle:
        yield Declined(str(obstacle), obstacle.faces)
        return
    if len(paddings[0]) >= put_off_from:
        yield _PUT_OFF
        return
    for rough in paddings:
        try:
            cells = _unfolded(rough, frame, problem.options, most)
        except ObstacleError as obstacle:
            yield Declined(str(obstacle), obstacle.faces)
            continue
        for candidate in _fits(problem, cells):
            if candidate.grade >= Grade.STEPPED:
                candidate.check(problem.options, with_trial=True)
            if candidate.grade >= Grade.STEPPED:
                yield candidate
                return
            if METHOD.verbose: tell("detail", f"{candidate.grade.name} {candidate.fidelity.rough_distance:.1e} {[(int(i), round(candidate.fidelity.excess[i], 1)) for i in np.flatnonzero(candidate.fidelity.missed)[:4]]} {np.sort(lowest_angles(candidate.mapping.model, np.arange(candidate.count)))[:4].round(2)}")
            yield Declined(f"a polycube of {candidate.count} blocks will not do, as {candidate.shortcoming}")


def lean_polycube(problem: SolidProblem) -> Proposals:
    """A large one for a solid with few faces is put off, as cutting that up may give fewer blocks."""
    faces = len(problem.solid.faces)
    return _polycubes(problem, METHOD.most_blocks, METHOD.lean * faces if faces <= METHOD.few_faces else np.inf)


def larger_polycube(problem: SolidProblem) -> Proposals:
    """The one that was put off, unless other blocks are fewer."""
    if _PUT_OFF in problem.declined:
        others = [each.count - 1 for each in problem.candidates if each.grade >= Grade.FAIR]
        yield from _polycubes(problem, min([METHOD.most_blocks, *others]))
