"""Bézier extraction: a model as elements, each with the control points that live on it and their functions.

See Borden, Scott, Evans and Hughes, "Isogeometric finite element data structures based on Bézier extraction
of NURBS". Each function is written in the Bernstein polynomials of each element, so a finite element code
needs no knots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.patches.connected import solver_numbers, weights_scaled_alike
from volparam.patches.model import Model
from volparam.patches.sheets import bases_from_sheets, sheet_bases
from volparam.patches.subdivision import Elements, Subdivision
from volparam.spline.arrays import Array, equal_rows, mesh
from volparam.spline.knots import KnotVector

# Weights within this share of each other are equal.
_EQUAL = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Extraction:
    """Control `points` (m, 3) with `weights` (m,), and e elements, on each of which n of them live.

    `numbers` (e, n) says which, and patches that meet share theirs. Row `vector_ids[i, a]` of `vectors`
    (v, n) has the Bernstein coefficients, for these `degrees`, of the function of `numbers[i, a]` on element
    i. In both, u runs fastest. An element spans the `ranges` (e, 3, 2) in one of the `patches` (e,), is of
    one of the `materials` (e,), and its sides have `boundary_ids` (e, 6), which are 0 inside.
    """

    points: Array
    weights: Array
    degrees: tuple[int, ...]
    numbers: Array
    vectors: Array
    vector_ids: Array
    patches: Array
    ranges: Array
    materials: Array
    boundary_ids: Array

    @cached_property
    def operators(self) -> Array:
        """Each element's extraction operator (e, n, n), with a row for each of its `numbers`."""
        return self.vectors[self.vector_ids]

    def __repr__(self) -> str:
        return f"Extraction({len(self.numbers)} elements, {len(self.points)} points, degrees {self.degrees})"


def with_one_degree(model: Model) -> Model:
    """Its highest, along every axis."""
    bases = sheet_bases(model)
    degree = max(basis.degree for basis in bases)
    return model.rebased(bases_from_sheets(model.topology, [basis.elevated(degree) for basis in bases]))


def _operators_along(basis: KnotVector, is_symmetric: bool) -> Array:
    """For each cell (cells, order, order), a row of Bernstein coefficients for each live function.

    libMesh takes two Bézier points for one only if their coefficients agree to the last bit, so here they do.
    """
    blossoms = basis.extraction / basis.extraction.sum(axis=2, keepdims=True)
    for cell, shift in enumerate(np.diff(basis.first_functions).tolist(), 1):
        blossoms[cell, 0] = np.r_[blossoms[cell - 1, -1, shift:], np.zeros(shift)]
    return ((blossoms + np.flip(blossoms)) / 2 if is_symmetric else blossoms).swapaxes(1, 2)


def _factors(model: Model, elements: Elements, axis: int, degree: int) -> tuple[Array, Array]:
    """The distinct rows (r, order) of the operators along an axis, and which each element has (e, order)."""
    sheets, used = model.topology.sheets, np.unique(model.topology.sheets.group[:, axis])
    bases = sheet_bases(model)
    keys = [(bases[sheet], bool(sheets.twisted[sheet])) for sheet in used.tolist()]
    distinct = {key: _operators_along(*key) for key in dict.fromkeys(keys)}
    forward = np.concatenate([distinct[key] for key in keys])
    both_ways = np.stack([forward, forward[:, ::-1, ::-1]])
    rows, ids = np.unique(both_ways.reshape(-1, degree + 1), axis=0, return_inverse=True)
    cells = np.searchsorted(np.unique(elements.intervals[:, axis]), elements.intervals[:, axis])
    return rows, ids.reshape(both_ways.shape[:3])[sheets.opposed[elements.patches, axis].astype(int), cells]


def _live_points(model: Model, elements: Elements, local: Array) -> Array:
    """The indices (e, n), through the patches' nets, of the functions with these `local` (n, 3) indices."""
    space, live = model.space, np.empty((len(elements), len(local)), dtype=np.intp)
    starts = np.cumsum([0, *(net.size for net in space.numbers)])
    for stack, rows in space.by_stack(elements.patches):
        firsts = [first[index] for first, index in zip(stack.first_functions, elements.index[rows].T)]
        corners = starts[elements.patches[rows]] + np.ravel_multi_index(firsts, stack.shape)
        live[rows] = corners[:, None] + np.ravel_multi_index(tuple(local.T), stack.shape)
    return live


def _check_size(count: int) -> None:
    if count > limits.EXTRACTION:
        raise InputError(
            f"the Bézier extraction would have {count} numbers, over the limit of {limits.EXTRACTION}; "
            "give a larger --size or --size-at, or a lower --degree"
        )


def extraction_of(model: Model) -> Extraction:
    """Patches that differ in degree are raised to the highest.

    Round a ring, weights may be only proportional, and at a collapsed side they differ. A control point has
    one weight all the same, and what it lacks is a factor on its vectors, so the functions stay exact.
    """
    model = model.with_seams_joined()
    if len({stack.degrees for stack in model.space.stacks}) > 1:
        model = with_one_degree(model)
    space, topology, elements = model.space, model.topology, Subdivision.at_knots(model).elements
    degrees = space.stacks[0].degrees
    local = mesh([np.arange(degree + 1) for degree in degrees[::-1]])[:, ::-1]
    renumbered, points = solver_numbers(model)
    numbers = renumbered[np.concatenate(space.numbers, axis=None)]
    own_weights = np.concatenate(weights_scaled_alike(space.weights, topology), axis=None)
    weights = own_weights[np.unique(numbers, return_index=True)[1]]
    lacking = own_weights / weights[numbers]
    scales, scale_ids = np.unique(np.where(np.abs(lacking - 1) < _EQUAL, 1.0, lacking), return_inverse=True)

    _check_size(len(elements) * len(local))
    live = _live_points(model, elements, local)
    factors = [_factors(model, elements, axis, degree) for axis, degree in enumerate(degrees)]
    choices = [ids[:, local[:, axis]] for axis, (_, ids) in enumerate(factors)]
    choices = [each.ravel() for each in (*choices, scale_ids[live])]
    vector_ids = equal_rows(np.stack(choices, axis=1))
    firsts = np.unique(vector_ids, return_index=True)[1]
    _check_size(len(firsts) * len(local))
    u, v, w = (rows[choice[firsts]][:, index] for (rows, _), choice, index in zip(factors, choices, local.T))
    return Extraction(
        points=points,
        weights=weights,
        degrees=degrees,
        numbers=numbers[live],
        vectors=u * v * w * scales[choices[3][firsts], None],
        vector_ids=vector_ids.reshape(live.shape),
        patches=elements.patches,
        ranges=elements.ranges,
        materials=topology.materials[elements.patches],
        boundary_ids=topology.boundary_ids[elements.patches] * elements.outer,
    )
