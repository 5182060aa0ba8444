"""Padding, also called pillowing: a layer of patches under the boundary.

An edge between two outer sides of one patch fixes all of J. With a patch of its own under each side, every
such edge lies on an interface instead, and the optimisers are free to choose J there. Each material is padded
by itself, so that a border between two stays exactly where it is.
"""

from dataclasses import replace

import numpy as np

from volparam.boundary.record import Boundary
from volparam.errors import InputError
from volparam.joining.join import join
from volparam.limits import PATCHES
from volparam.patches.model import Model
from volparam.patches.topology import outward
from volparam.request import Request
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.measure import is_collapsed
from volparam.spline.tensor import Spline
from volparam.stages.harmonic import harmonic_extension
from volparam.validity.sizes import patch_lengths
from volparam.validity.spline_map import SplineMap

# The layer starts this share of a patch's smallest length thick, and at least this share of its parameters.
_THICKNESS, _LEAST_SHARE = 0.15, 0.04
# Control points across the layer. Two leave it no room to turn away from the face.
_ACROSS = 4


def _shrunk(model: Model, padded: Array) -> Model:
    """The model drawn back, in its own parameters, from the `padded` sides (patches, 6)."""
    sides = patch_lengths(model)
    shares = np.maximum(_THICKNESS * sides.min(axis=1, keepdims=True) / sides, _LEAST_SHARE)
    moves = []
    for patch, margins in zip(model.patches, padded.reshape(-1, 3, 2) * shares[..., None]):
        tick("padding")
        sites = [low + (1 - low - high) * basis.greville for basis, (low, high) in zip(patch.bases, margins)]
        # Moves of the Greville sites stand in for those of control points, as interpolation would ring.
        moves.append(patch.grid(sites) - patch.grid([basis.greville for basis in patch.bases]))
    return model.with_points(model.points + model.space.mean(moves))


def _pad(inner: Spline, outer: Spline, side: int) -> Spline:
    """The right-handed patch from an `inner` face, at w = 0, to the `outer` one."""
    across = KnotVector.uniform(min(max(*outer.degrees, 2), _ACROSS - 1), _ACROSS)
    shares = across.greville[:, None]
    points = inner.points[:, :, None] * (1 - shares) + outer.points[:, :, None] * shares
    pad = Spline((*outer.bases, across), points, outer.weights[..., None].repeat(_ACROSS, axis=2))
    return pad if outward(side) > 0 else pad.transposed((1, 0, 2))


def _materials_apart(model: Model) -> Model:
    """The model without its interfaces between materials."""
    topology = model.topology
    if not topology.borders.any():
        return model
    within = [each for each in topology.interfaces if not topology.borders[each.patch, each.side]]
    return Model.of(model.patches, replace(topology, interfaces=within))


def padded_model(model: Model, diagonal: float) -> Model:
    """The same boundary on the given patches, drawn back, and after them one more for each fixed side."""
    topology, apart = model.topology, _materials_apart(model)
    faces = {end: face for end, face in apart.outer_faces.items() if not is_collapsed(face, diagonal)}
    if model.space.count + len(faces) > PATCHES:
        raise InputError(f"padding would give more than {PATCHES} patches; drop --layout padded")
    covered = np.zeros((model.space.count, 6), dtype=bool)
    covered[tuple(np.transpose(list(faces)))] = True
    core = _shrunk(apart, covered)
    pads = [_pad(core.outer_faces[end], face, end[1]) for end, face in faces.items()]
    ids = np.r_[topology.boundary_ids * ~covered, np.zeros((len(pads), 6), dtype=int)]
    ids[model.space.count :, 5] = topology.boundary_ids[covered]
    materials = np.r_[topology.materials, topology.materials[np.nonzero(covered)[0]]]
    listed = replace(topology, interfaces=[], boundary_ids=ids, materials=materials)
    return join(core.patches + pads, listed, 0.0, settle=False).mapping.model


def padded_if_asked(boundary: Boundary, request: Request) -> Boundary:
    """Patches that do not conform stay as they are, so that the refusal names the user's own."""
    if not request.padded or boundary.contacts:
        return boundary
    model = boundary.mapping.model
    if model.lone:
        model = model.with_points(harmonic_extension(model, model.points)[0])
    return replace(boundary, mapping=SplineMap(padded_model(model.with_seams_joined(), boundary.diagonal)))
