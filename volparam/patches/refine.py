"""Richer spline spaces that keep the map exact: degree elevation and knot insertion, sheet by sheet."""

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.options import Options
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets, sheet_bases
from volparam.patches.space import patch_of
from volparam.runtime.wording import net_size
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector


def net_in_words(model: Model) -> str:
    return net_size(model.space.numbers[0].shape) if model.space.count == 1 else f"{model.space.size}-point"


def _shapes(model: Model) -> Array:
    return np.array([numbers.shape for numbers in model.space.numbers])


def requested_bases(model: Model, options: Options) -> list[list[KnotVector]]:
    """Each patch's bases with the degree and the halvings that the user asked for."""
    sheets = [basis.elevated(options.degree or 1) for basis in sheet_bases(model)]
    degrees = np.array([basis.degree for basis in sheets])[model.topology.sheets.group]
    sizes = np.array([b.size + b.cells * (2**options.refine - 1) for b in sheets])[
        model.topology.sheets.group
    ]
    if (sizes == _shapes(model)).all():
        return [list(bases) for bases in model.space.bases]
    for patch_degrees, patch_sizes in zip(degrees.tolist(), sizes.tolist()):
        limits.check_net(patch_degrees, patch_sizes, "the net after --refine and --degree")
    if (total := sizes.prod(axis=1).sum()) > options.max_control_points:
        raise InputError(
            f"--refine and --degree give {total} control points, over --max-control-points "
            f"{options.max_control_points}; ask for less or raise the cap"
        )
    for _ in range(options.refine):
        sheets = [basis.bisected() for basis in sheets]
    return bases_from_sheets(model.topology, sheets)


def room_to_refine(model: Model, most: int) -> bool:
    """Whether one more layer of control points could fit."""
    shapes = _shapes(model)
    counts = shapes.prod(axis=1)
    return bool(counts.sum() + (counts // shapes.max(axis=1)).min() <= most)


def _wanted_cells(model: Model, params: Array, bases: list[KnotVector]) -> list[tuple[int, int]]:
    """The sheets and their cells in which `params` (n, 4) lie, the first ones first."""
    sheets, patches = model.topology.sheets, patch_of(params)
    axis_sheets = sheets.group[patches]
    along = np.where(sheets.opposed[patches], 1 - params[:, :3], params[:, :3])
    wanted = []
    for sheet in np.unique(axis_sheets).tolist():
        basis, (rows, axes) = bases[sheet], np.nonzero(axis_sheets == sheet)
        cells, first = np.unique(basis.cell_of(along[rows, axes]), return_index=True)
        # Halving a span that is already much finer than the others in trouble is wasted.
        wide = basis.widths[cells] > 0.3 * basis.widths[cells].max(initial=0)
        wanted += [(basis.size > 2, rank, sheet, cell) for rank, cell in zip(rows[first[wide]], cells[wide])]
    # Start with the knots that give a net an interior at all.
    first_knots = [entry for entry in wanted if not entry[0]]
    return [(sheet, cell) for _, _, sheet, cell in sorted(first_knots or wanted)]


def refined_at(model: Model, params: Array, most: int) -> Model | None:
    """The same map with the knot spans halved in which `params` (n, 4) lie, the first ones first."""
    return halved(model, _wanted_cells(model, params, sheet_bases(model)), most)


def halved(model: Model, wanted: list[tuple[int, int]], most: int) -> Model | None:
    """The same map with the `wanted` cells of its sheets halved, in every patch of the sheet.

    Stays within `most` control points, and returns None if not one knot fits.
    """
    sheets, bases = model.topology.sheets, sheet_bases(model)
    sizes, chosen = np.array([basis.size for basis in bases]), [set[int]() for _ in bases]
    for sheet, cell in wanted:
        # A sheet that meets itself the other way round must stay symmetric.
        cells = {cell, bases[sheet].cells - 1 - cell} if sheets.twisted[sheet] else {cell}
        grown = sizes + len(cells - chosen[sheet]) * (np.arange(len(sizes)) == sheet)
        if grown[sheets.group].prod(axis=1).sum() <= most and grown[sheet] <= limits.POINTS_PER_DIRECTION:
            sizes, chosen[sheet] = grown, chosen[sheet] | cells
    if not any(chosen):
        return None
    finer = [basis.bisected(np.array(sorted(cells), dtype=int)) for basis, cells in zip(bases, chosen)]
    return model.rebased(bases_from_sheets(model.topology, finer))
