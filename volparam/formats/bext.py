"""BEXT 2.0, the Bézier extraction that libMesh, MOOSE and LS-DYNA read. All patches are written as one."""

import io
import json
from collections.abc import Iterator

import numpy as np

from volparam.formats.cards import cards, many_cards
from volparam.formats.tables import in_parts
from volparam.patches.connected import numbers_by_group, solver_numbers
from volparam.patches.extraction import Extraction, extraction_of
from volparam.patches.model import Model
from volparam.spline.arrays import Array

# The width of a field, and how many go in a line.
_WHOLE, _REAL = (8, 10), (24, 5)
_PATCH_ID = _TENSOR_PRODUCT = 1

# Elements that have equally many nodes: their indices (e,), nodes (e, n) and vectors (e, n).
Block = tuple[Array, Array, Array]


def _line(*values: int) -> bytes:
    return cards([list(values)], *_WHOLE)


def _blocks(extraction: Extraction) -> tuple[list[Block], Array]:
    """With each element's nodes in ascending order, and the vectors that they need.

    A node that an element has twice, as round a seam or at a collapsed side, gets the sum of its vectors.
    """
    order = np.argsort(extraction.numbers, axis=1, kind="stable")
    nodes, ids = (
        np.take_along_axis(each, order, axis=1) for each in (extraction.numbers, extraction.vector_ids)
    )
    is_first, vectors = np.diff(nodes, axis=1, prepend=-1) > 0, extraction.vectors
    if (repeating := is_first.sum(axis=1) < nodes.shape[1]).any():
        kept = is_first & repeating[:, None]
        sums = np.add.reduceat(vectors[ids[repeating].ravel()], np.flatnonzero(is_first[repeating]))
        ids[kept] = len(vectors) + np.arange(len(sums))
        used, ids[is_first] = np.unique(ids[is_first], return_inverse=True)
        vectors = np.r_[vectors, sums][used]
    counts, blocks = is_first.sum(axis=1), []
    for count in np.unique(counts)[::-1]:
        rows = np.flatnonzero(counts == count)
        own_nodes, own_ids = (each[rows][is_first[rows]].reshape(-1, count) for each in (nodes, ids))
        blocks.append((rows, own_nodes, own_ids))
    return blocks, vectors


def _elements(nodes: Array, ids: Array) -> Iterator[bytes]:
    def text_of(part: slice) -> bytes:
        return cards(np.stack([nodes[part], ids[part]], axis=1).reshape(-1, nodes.shape[1]) + 1, *_WHOLE)

    return in_parts("the elements", len(nodes), text_of)


def _comment(title: str, name: str | None, indices: Array) -> bytes:
    named = f", named {json.dumps(name)}" if name else ""
    lines = [f" {title}{named}".encode(), *cards(indices[None] + 1, *_WHOLE).splitlines()]
    return b"".join(b"$#" + line + b"\n" for line in lines)


def _groups(model: Model, materials: Array) -> Iterator[bytes]:
    """The format has no sets, so they are listed in comments."""
    topology = model.topology
    for group, members in numbers_by_group(model, solver_numbers(model)[0]).items():
        yield _comment(f"nodes of boundary {group}", topology.boundary_names.get(group), members)
    for material in np.unique(materials).tolist():
        members = np.flatnonzero(materials == material)
        yield _comment(f"elements of material {material}", topology.material_names.get(material), members)


def _sections(model: Model) -> Iterator[bytes]:
    extraction = extraction_of(model)
    blocks, vectors = _blocks(extraction)
    counts = len(extraction.points), len(extraction.numbers), len(vectors)
    # Without weights libMesh would take the Bézier points for Lagrange nodes, so they are always given.
    yield b"B E X T 2.0\n$# patch, nodes, elements, vectors, has weights\n" + _line(_PATCH_ID, *counts, 1)
    yield b"$# nodes\n"
    yield from many_cards("the nodes", np.c_[extraction.points, extraction.weights], *_REAL)
    yield b"$# elements\n" + _line(len(blocks))
    for _, nodes, _ in blocks:
        yield _line(_TENSOR_PRODUCT, *nodes.shape, nodes.shape[1], *extraction.degrees)
    for _, nodes, ids in blocks:
        yield from _elements(nodes, ids)
    yield b"$# coefficient vectors\n" + _line(1, 0) + _line(*vectors.shape)
    yield from many_cards("the coefficients", vectors, *_REAL)
    yield from _groups(model, extraction.materials[np.concatenate([rows for rows, _, _ in blocks])])


def write(model: Model) -> bytes:
    (content := io.BytesIO()).writelines(_sections(model))
    return content.getvalue()
