"""From a solid to padded cells, which may still fold."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from volparam.fitting.curved.geometry import Geometry
from volparam.layouts.labelled.axes import best_frame
from volparam.layouts.labelled.base_complex import base_complex, boxes_of, materials_in
from volparam.layouts.labelled.cells.halving import bent_sheets, halved, with_apexes
from volparam.layouts.labelled.cells.padding import padded_all_over, without_flat_angles
from volparam.layouts.labelled.cells.quadratic import Cells
from volparam.layouts.labelled.compaction import compacted
from volparam.layouts.labelled.drawing import drawing_of
from volparam.layouts.labelled.facets import facets_of
from volparam.layouts.labelled.grid import Grid
from volparam.layouts.labelled.labelling import LABELLING, Labelling, valid_labelling
from volparam.layouts.labelled.ordering import DisorderError, embedded
from volparam.layouts.obstacle import ObstacleError
from volparam.spline.arrays import Array


@dataclass(frozen=True)
class ConstructionSettings:
    # Labels that are valid at each node may still make no polycube. They are drawn again so many times.
    redrawings: int = 6
    # Planes share a level if that slopes by no more than the first. With `many_blocks`, the second counts.
    shears: tuple[float, float] = (1.2, 2.5)
    many_blocks: int = 2000
    # Split tetrahedra take at least so many patches for each node of the network, and so many more.
    patches_a_node: float = 10.5
    patches_besides: int = 230
    # Padding just where it is needed is tried if that saves this share of the blocks, or so many.
    share_worth_saving: float = 0.25
    worth_saving: int = 500


CONSTRUCTION = ConstructionSettings()


class RoughPolycube(NamedTuple):
    """Its blocks in the `paddings` worth trying, the leanest first, along the axes of a `frame` (3, 3).

    The fallback is estimated to take more patches than the `safe` count.
    """

    paddings: list[Cells]
    frame: Array
    safe: float


def _cad_vertices(geometry: Geometry) -> Array:
    """Those (n, 3) at which edges meet, in the geometry's frame. Smooth seams do not count."""
    solid = geometry.solid
    is_seam = geometry.smooth & (solid.beside[:, 0] == solid.beside[:, 1])
    ends = [end for edge, seam in zip(solid.edges, is_seam) if not seam for end in set(edge.ends)]
    edges_at = np.bincount(np.array(ends, dtype=int), minlength=len(solid.vertices))
    return geometry.scaled(solid.vertices[edges_at > 1])


def _grid_of(labelling: Labelling) -> Grid:
    """Where the planes find no order, slanted edges get jogs, and then the facets there other labels."""
    arcs, jogged = labelling.pricing.network.arcs, set[int]()
    for _ in range(CONSTRUCTION.redrawings):
        drawing = drawing_of(labelling.pricing, labelling.labels, jogged)
        try:
            return embedded(drawing)
        except DisorderError as error:
            at_fault = np.isin(drawing.regions, error.regions)
            beside = {k for k, arc in enumerate(arcs) if any(at_fault[each.facet] for each in arc.flanks)}
            if beside <= jogged and not labelling.avoids(np.flatnonzero(at_fault)):
                raise
            jogged |= beside
    return embedded(drawing_of(labelling.pricing, labelling.labels, jogged))


def _paddings(blocks: Cells, most: float) -> list[Cells]:
    """Just where the `blocks` need it, and all over, which untangles more surely."""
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
    worth_saving = min(CONSTRUCTION.share_worth_saving * len(few[-1]), CONSTRUCTION.worth_saving)
    return few if len(few[-1]) - len(few[0]) >= worth_saving else few[-1:]


def rough_polycube(geometry: Geometry, most: float) -> RoughPolycube:
    """Raises ObstacleError, as for more than the `most` blocks."""
    frame = best_frame(geometry.solid)
    facets, vertices = facets_of(geometry, frame), _cad_vertices(geometry) @ frame.T
    labelled = partial(valid_labelling, facets, vertices, geometry.solid.materials_beside)
    try:
        grid = _grid_of(labelling := labelled())
    except DisorderError:
        grid = _grid_of(labelling := labelled(LABELLING.wider))
    safe = CONSTRUCTION.patches_a_node * len(labelling.pricing.network.corners) + CONSTRUCTION.patches_besides
    for shear in CONSTRUCTION.shears:
        grid = compacted(grid, shear)
        if len(boxes := boxes_of(grid, materials_in(grid, geometry))) < CONSTRUCTION.many_blocks:
            break
    if len(boxes) > most:
        raise ObstacleError(f"the polycube takes {len(boxes)} blocks, which is too many")
    return RoughPolycube(_paddings(base_complex(grid, geometry, frame), most), frame, safe)
