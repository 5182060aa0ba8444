"""Sizes beyond which input is refused, before memory is allocated for it."""

import math
from collections.abc import Sequence

from volparam.errors import InputError
from volparam.runtime.wording import net_size

FILE_BYTES = 2**30
NESTING = 64
# The most patches fit these in any format. Files of many small items cost far more than their bytes.
LINES = 16_000_000
NUMBERS = 40_000_000
CONTAINERS = 12_000_000  # JSON lists and objects
ELEMENTS = 6_000_000  # XML tags and comments
DEGREE = 12
POINTS_PER_DIRECTION = 500
CURVE_POINTS = 5000
CONTROL_POINTS = 1_000_000  # of one net
# Of all patches, each counted with its own: enough for the most patches at degree 2.
MODEL_POINTS = 6_500_000
SHAPES = 10_000
PATCHES = 200_000
CAD_FACES = 2000
MESH_BODIES = 300
TRIANGLES = 10_000_000
# What that many take as text.
MESH_BYTES, MESH_LINES = 2047 * 2**20, 80_000_000
FINITE_ELEMENTS = 3_000_000  # of an export
EXTRACTION = 80_000_000  # coefficients, or references to them, in a Bézier extraction
IDS = 2**31 - 1
COORDINATE = 1e60
WEIGHT_RATIO = 1e12


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"holds more than {limit} {what}, which is over the limit; export the one solid alone"
        )


def check_patches(count: int) -> None:
    if count > PATCHES:
        raise InputError(
            f"holds more than {PATCHES} patches, which is over the limit; merge patches, or split the model"
        )


def check_faces(count: int) -> None:
    if count > CAD_FACES:
        raise InputError(
            f"holds {count} faces, which is more than {CAD_FACES} faces and over the limit; "
            "simplify the part, or of several solids choose fewer with --solid N"
        )


def check_triangles(count: int) -> None:
    if count > TRIANGLES:
        raise InputError(f"holds {count} triangles, over the limit of {TRIANGLES}; decimate the mesh")


def check_net(degrees: Sequence[int], sizes: Sequence[int], what: str = "the net") -> None:
    """Refuse degrees or net sizes that are impossible or beyond the limits."""
    for degree, size in zip(degrees, sizes):
        if not 1 <= degree <= DEGREE:
            raise InputError(f"{what} has degree {degree}; use a degree from 1 to {DEGREE}")
        if size <= degree:
            raise InputError(
                f"{what} has {size} control points in a direction of degree {degree}; "
                f"it needs at least {degree + 1}"
            )
    most = CURVE_POINTS if len(sizes) == 1 else POINTS_PER_DIRECTION
    if max(sizes) > most or math.prod(sizes) > CONTROL_POINTS:
        raise InputError(
            f"{what} has {net_size(sizes)} control points, over the limit of "
            f"{most} a direction or {CONTROL_POINTS} in all; use fewer knots"
        )
