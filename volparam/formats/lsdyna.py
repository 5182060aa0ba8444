"""LS-DYNA's keyword deck: the geometry of each patch, as an isogeometric solid."""

import itertools
import json
from collections.abc import Iterable

from volparam.formats.shapes import u_fastest
from volparam.patches.boundary_groups import sides_by_group
from volparam.patches.model import Model
from volparam.patches.topology import SIDES

_WHOLE_WIDTH, _REAL_WIDTH, _REALS_A_CARD = 10, 20, 4


def _real(value: float) -> str:
    """As many digits as the field has room for."""
    spellings = itertools.chain([repr(value)], (f"{value:.{digits}g}" for digits in range(16, 0, -1)))
    return next(text for text in spellings if len(text) <= _REAL_WIDTH).rjust(_REAL_WIDTH)


def _wholes(*values: int) -> str:
    return "".join(f"{value:{_WHOLE_WIDTH}d}" for value in values)


def _reals(values: Iterable[float]) -> list[str]:
    fields = [_real(value) for value in values]
    return ["".join(fields[start : start + _REALS_A_CARD]) for start in range(0, len(fields), _REALS_A_CARD)]


def _side(patch: int, side: int) -> str:
    return f"solid {patch + 1} {SIDES[side]}"


def write(model: Model) -> str:
    """Patch k is solid k + 1, and its material is its part. The topology is given in comments."""
    topology, lines = model.topology, ["*KEYWORD"]
    lines += [
        f"$ interface: {_side(*each.ends[0])} and {_side(*each.ends[1])}" for each in topology.interfaces
    ]
    lines += [
        f"$ part {number} is named {json.dumps(name)}" for number, name in topology.material_names.items()
    ]
    for number, sides in sides_by_group(topology).items():
        if name := topology.boundary_names.get(number):
            lines.append(f"$ boundary {number} is named {json.dumps(name)}")
        lines += [f"$ boundary {number}: {_side(*side)}" for side in sides]
    for number, (patch, material) in enumerate(zip(model.patches, topology.materials.tolist()), 1):
        lines += ["*IGA_3D_NURBS_XYZ", _wholes(number, *patch.shape, *patch.degrees), _wholes(0, 0, 0)]
        for basis in patch.bases:
            lines += _reals(basis.knots.tolist())
        for point, weight in zip(u_fastest(patch.points).tolist(), u_fastest(patch.weights).tolist()):
            lines += _reals([*point, weight])
        lines += ["*IGA_VOLUME_XYZ", _wholes(number, number), "*IGA_SOLID", _wholes(number, material)]
    return "\n".join([*lines, "*END", ""])
