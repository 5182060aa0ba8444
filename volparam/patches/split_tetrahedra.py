"""Recognising a model that was made by splitting tetrahedra, whose many skewed patches need other tactics."""

import numpy as np

from volparam.patches.model import Model

# Fewer patches than this are cheap enough to treat as any others.
_MANY_PATCHES = 100


def is_unstructured(model: Model) -> bool:
    """Whether it has many patches, each at the centre of a split tetrahedron: an inner corner of four."""
    space = model.space
    if space.count < _MANY_PATCHES:
        return False
    corners = [stack.numbers[:, [0, -1]][:, :, [0, -1]][..., [0, -1]].ravel() for stack in space.stacks]
    valences = np.bincount(np.concatenate(corners), minlength=space.size)
    return bool(4 * (valences[space.free] == 4).sum() >= space.count)
