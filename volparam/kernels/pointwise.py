"""Functions of J, for LANES points at a time.

Everything lives in one flat buffer at fixed offsets, which lets LLVM prove the loops independent
and use vector instructions. The columns of J are called a, b and c. Every energy here depends on
J through their dot products and det J alone, so one routine turns its partial derivatives into
the gradient.
"""

import math

from volparam.runtime.jit import helper
from volparam.spline.arrays import Array

LANES = 32
X, Y, Z, W = (LANES * k for k in range(4))
COLUMN = 4 * LANES
A, B, C, VALUE = (COLUMN * k for k in range(4))
COFACTOR = 4 * COLUMN  # added to A, B or C: the cross product of the other two columns
(
    AA, BB, CC, AB, BC, CA, MINOR_A, MINOR_B, MINOR_C, DET,  # invariants of J
    BY_AA, BY_BB, BY_CC, BY_AB, BY_BC, BY_CA, BY_DET, BY_DET_TWICE,  # the energy's partial derivatives
    WEIGHT, RELIEF,  # inputs: the quadrature weight, and a factor that is 0 where J is not to be judged
    SHARE,  # input: how much of a lower bound on det J is asked
    TOTAL, LOWEST,  # running sum of the energy and minimum of det J / relief
    KAPPA, ORTHOGONALITY, SCALED_JACOBIAN, CHI_SLOPE, BUFFER_SIZE,
) = range(7 * COLUMN, 7 * COLUMN + 28 * LANES, LANES)  # fmt: skip

# What to compute from J.
UNTANGLE, MIPS, FIELDS, BOUNDS, ANGLES, DETERMINANT = range(6)
# What to send back to the control points.
NOTHING, GRADIENT, STIFFNESS_DIAGONAL, STIFFNESS_OFF_DIAGONAL = range(4)
# Entries of the settings array. BOX starts three squared side lengths whose product is 1.
EPSILON, VOLUME_WEIGHT, CAP_WEIGHT, RANGE_WEIGHT, LOW, HIGH, BOX = range(7)


@helper
def apply_quotient_rule(buffer: Array) -> None:
    """Turn homogeneous derivatives into the columns of J. VALUE ends as the point and 1 / weight."""
    for q in range(LANES):
        inverse = 1.0 / buffer[VALUE + W + q]
        buffer[VALUE + W + q] = inverse
        for k in range(3):
            point = buffer[VALUE + k * LANES + q] * inverse
            for column in range(3):
                at = column * COLUMN + q
                buffer[at + k * LANES] = (buffer[at + k * LANES] - point * buffer[at + W]) * inverse


@helper
def undo_quotient_rule(buffer: Array) -> None:
    """The adjoint of `apply_quotient_rule`, with the weights held fixed."""
    for q in range(LANES):
        inverse = buffer[VALUE + W + q]
        for k in range(3):
            by_value = 0.0
            for column in range(3):
                at = column * COLUMN + q
                buffer[at + k * LANES] *= inverse
                by_value -= buffer[at + k * LANES] * buffer[at + W]
            buffer[VALUE + k * LANES + q] = by_value * inverse


@helper
def field_count(density: int) -> int:
    """How many values a point gets. The other densities are summed."""
    return 4 if density == FIELDS else int(density == DETERMINANT)


@helper
def _determinant(buffer: Array) -> None:
    for q in range(LANES):
        bx, by, bz = buffer[B + X + q], buffer[B + Y + q], buffer[B + Z + q]
        cx, cy, cz = buffer[C + X + q], buffer[C + Y + q], buffer[C + Z + q]
        x, y, z = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
        buffer[DET + q] = buffer[A + X + q] * x + buffer[A + Y + q] * y + buffer[A + Z + q] * z


@helper
def _invariants(buffer: Array) -> None:
    for q in range(LANES):
        ax, ay, az = buffer[A + X + q], buffer[A + Y + q], buffer[A + Z + q]
        bx, by, bz = buffer[B + X + q], buffer[B + Y + q], buffer[B + Z + q]
        cx, cy, cz = buffer[C + X + q], buffer[C + Y + q], buffer[C + Z + q]
        buffer[AA + q] = ax * ax + ay * ay + az * az
        buffer[BB + q] = bx * bx + by * by + bz * bz
        buffer[CC + q] = cx * cx + cy * cy + cz * cz
        buffer[AB + q] = ax * bx + ay * by + az * bz
        buffer[BC + q] = bx * cx + by * cy + bz * cz
        buffer[CA + q] = cx * ax + cy * ay + cz * az
        at = COFACTOR + q
        x, y, z = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
        buffer[at + A + X], buffer[at + A + Y], buffer[at + A + Z] = x, y, z
        buffer[MINOR_A + q] = x * x + y * y + z * z
        buffer[DET + q] = ax * x + ay * y + az * z
        x, y, z = cy * az - cz * ay, cz * ax - cx * az, cx * ay - cy * ax
        buffer[at + B + X], buffer[at + B + Y], buffer[at + B + Z] = x, y, z
        buffer[MINOR_B + q] = x * x + y * y + z * z
        x, y, z = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
        buffer[at + C + X], buffer[at + C + Y], buffer[at + C + Z] = x, y, z
        buffer[MINOR_C + q] = x * x + y * y + z * z


@helper
def _untangling(buffer: Array, settings: Array) -> None:
    """(‖J‖³ / 3√3 + w (det² + 1) / 2) / χ, where χ is det J smoothed so as to stay positive."""
    epsilon, volume = settings[EPSILON], settings[VOLUME_WEIGHT]
    over_a, over_b, over_c = 1.0 / settings[BOX], 1.0 / settings[BOX + 1], 1.0 / settings[BOX + 2]
    for q in range(LANES):
        relief, det = buffer[RELIEF + q], buffer[DET + q]
        weight = buffer[WEIGHT + q] * relief
        relief, det = (relief, det) if relief > 0 else (1.0, 1.0)
        smoothing = epsilon * relief
        root = math.sqrt(det * det + smoothing * smoothing)
        # Two forms of 2 / (det + root), each free of cancellation on its own side of zero.
        top, bottom = (2.0, det + root) if det > 0 else (2.0 * (root - det), smoothing * smoothing)
        shared = 1.0 / (bottom * root)
        scale, over_root = weight * top * root * shared, bottom * shared
        square = (buffer[AA + q] * over_a + buffer[BB + q] * over_b + buffer[CC + q] * over_c) / 3.0
        norm = math.sqrt(square)
        energy = scale * (square * norm + 0.5 * volume * (det * det + 1.0))
        buffer[TOTAL + q] += energy
        buffer[LOWEST + q] = min(buffer[LOWEST + q], det / relief)
        buffer[BY_AA + q] = scale * norm * over_a
        buffer[BY_BB + q] = scale * norm * over_b
        buffer[BY_CC + q] = scale * norm * over_c
        buffer[BY_AB + q] = buffer[BY_BC + q] = buffer[BY_CA + q] = 0.0
        buffer[BY_DET + q] = scale * volume * det - energy * over_root
        buffer[BY_DET_TWICE + q] = energy * over_root * over_root + scale * volume


@helper
def _mips(buffer: Array, settings: Array) -> None:
    """D_con² against the box, a term for uneven volume, and a penalty where relief · κ exceeds 1."""
    volume, cap = settings[VOLUME_WEIGHT], settings[CAP_WEIGHT]
    box_a, box_b, box_c = settings[BOX], settings[BOX + 1], settings[BOX + 2]
    over_a, over_b, over_c = 1.0 / box_a, 1.0 / box_b, 1.0 / box_c
    for q in range(LANES):
        relief, det = buffer[RELIEF + q], buffer[DET + q]
        det = det if relief > 0 else 1.0
        buffer[LOWEST + q] = min(buffer[LOWEST + q], det)
        relief *= relief
        weight = buffer[WEIGHT + q] * relief * relief
        inverse = 1.0 / det
        over_square = inverse * inverse
        aa, bb, cc = buffer[AA + q], buffer[BB + q], buffer[CC + q]
        minor_a, minor_b, minor_c = buffer[MINOR_A + q], buffer[MINOR_B + q], buffer[MINOR_C + q]

        norm = aa * over_a + bb * over_b + cc * over_c
        minors = minor_a * box_a + minor_b * box_b + minor_c * box_c
        conformal = (norm * minors * over_square - 1.0) * 0.125
        slope = 0.5 * weight * conformal * over_square
        plain_norm, plain_minors = aa + bb + cc, minor_a + minor_b + minor_c
        ratio = plain_norm * plain_minors * over_square * relief
        excess = max(ratio - 1.0, 0.0)
        cap_slope = 4.0 * cap * excess * over_square * relief
        uneven = 0.5 * (det + inverse)
        buffer[TOTAL + q] += (
            weight * (conformal * conformal + volume * uneven * uneven) + cap * excess * excess
        )

        by_norm, by_plain_norm = slope * minors, cap_slope * plain_minors
        by_minor_a = slope * norm * box_a + cap_slope * plain_norm
        by_minor_b = slope * norm * box_b + cap_slope * plain_norm
        by_minor_c = slope * norm * box_c + cap_slope * plain_norm
        buffer[BY_AA + q] = by_norm * over_a + by_plain_norm + by_minor_b * cc + by_minor_c * bb
        buffer[BY_BB + q] = by_norm * over_b + by_plain_norm + by_minor_c * aa + by_minor_a * cc
        buffer[BY_CC + q] = by_norm * over_c + by_plain_norm + by_minor_a * bb + by_minor_b * aa
        buffer[BY_AB + q] = -by_minor_c * buffer[AB + q]
        buffer[BY_BC + q] = -by_minor_a * buffer[BC + q]
        buffer[BY_CA + q] = -by_minor_b * buffer[CA + q]
        push = (by_norm * norm + by_plain_norm * plain_norm) * inverse
        buffer[BY_DET + q] = weight * volume * uneven * (1.0 - over_square) - push
        hinge = 4.0 * cap * ratio * ratio if excess > 0 else 0.0
        buffer[BY_DET_TWICE + q] = (
            3.0 * push * inverse + (hinge + 2 * weight * volume * uneven**2) * over_square
        )


@helper
def _add_range(buffer: Array, settings: Array) -> None:
    """Add a penalty where det J is above HIGH, or below its share of LOW. Every point counts alike."""
    low, over_high, weight = settings[LOW], 1.0 / settings[HIGH], settings[RANGE_WEIGHT]
    for q in range(LANES):
        det, floor = buffer[DET + q], low * buffer[SHARE + q]
        below = det < floor and floor > 0
        slope = 1.0 / floor if below else over_high
        offset = det * slope - 1.0
        stiffness = weight if (below or offset > 0) and buffer[RELIEF + q] > 0 else 0.0
        buffer[TOTAL + q] += stiffness * offset * offset
        buffer[BY_DET + q] += 2.0 * stiffness * offset * slope
        buffer[BY_DET_TWICE + q] += 2.0 * stiffness * slope * slope


@helper
def _bounds(buffer: Array) -> None:
    """A penalty where det J · relief is below 1, or above 1 if the weight is negative."""
    for q in range(LANES):
        weight, relief = buffer[WEIGHT + q], buffer[RELIEF + q]
        offset = buffer[DET + q] * relief - 1.0
        stiffness = abs(weight) if weight * offset < 0 and relief > 0 else 0.0
        buffer[TOTAL + q] += stiffness * offset * offset
        buffer[BY_AA + q] = buffer[BY_BB + q] = buffer[BY_CC + q] = 0.0
        buffer[BY_AB + q] = buffer[BY_BC + q] = buffer[BY_CA + q] = 0.0
        buffer[BY_DET + q] = 2.0 * stiffness * offset * relief
        buffer[BY_DET_TWICE + q] = 2.0 * stiffness * relief * relief


@helper
def _angles(buffer: Array) -> None:
    """A penalty where the scaled Jacobian times relief is below 1."""
    for q in range(LANES):
        aa, bb, cc, relief = buffer[AA + q], buffer[BB + q], buffer[CC + q], buffer[RELIEF + q]
        slope = relief / math.sqrt(aa * bb * cc)
        ratio = buffer[DET + q] * slope
        stiffness = buffer[WEIGHT + q] if ratio < 1.0 and relief > 0 else 0.0
        by_value = 2.0 * stiffness * (1.0 - ratio)
        buffer[TOTAL + q] += 0.5 * by_value * (1.0 - ratio)
        shortening = by_value * max(ratio, 0.0)
        buffer[BY_AA + q] = shortening / aa
        buffer[BY_BB + q] = shortening / bb
        buffer[BY_CC + q] = shortening / cc
        buffer[BY_AB + q] = buffer[BY_BC + q] = buffer[BY_CA + q] = 0.0
        buffer[BY_DET + q] = -by_value * slope
        buffer[BY_DET_TWICE + q] = 2.0 * stiffness * slope * slope


@helper
def _soften(buffer: Array, epsilon: float) -> None:
    """Put χ in the place of det J, so that MIPS stays finite on a fold and pushes it out."""
    for q in range(LANES):
        det, smoothing = buffer[DET + q], epsilon * buffer[RELIEF + q]
        root = math.sqrt(det * det + smoothing * smoothing)
        buffer[DET + q] = 0.5 * (det + root)
        buffer[CHI_SLOPE + q] = 0.5 * (det + root) / root if root > 0 else 0.0


@helper
def _chain_softened(buffer: Array) -> None:
    for q in range(LANES):
        buffer[BY_DET + q] *= buffer[CHI_SLOPE + q]
        buffer[BY_DET_TWICE + q] *= buffer[CHI_SLOPE + q] ** 2


@helper
def _fields(buffer: Array, settings: Array) -> None:
    """κ against the box (infinite where det J ≤ 0), orthogonality and the scaled Jacobian."""
    box_a, box_b, box_c = settings[BOX], settings[BOX + 1], settings[BOX + 2]
    over_a, over_b, over_c = 1.0 / box_a, 1.0 / box_b, 1.0 / box_c
    for q in range(LANES):
        aa, bb, cc, det = buffer[AA + q], buffer[BB + q], buffer[CC + q], buffer[DET + q]
        minors = buffer[MINOR_A + q] * box_a + buffer[MINOR_B + q] * box_b + buffer[MINOR_C + q] * box_c
        norm = aa * over_a + bb * over_b + cc * over_c
        buffer[KAPPA + q] = math.sqrt(norm * minors) / det if det > 0 else math.inf
        a, b, c = math.sqrt(aa), math.sqrt(bb), math.sqrt(cc)
        inverse = 1.0 / (a * b * c) if a * b * c > 0 else 0.0
        skew = (a * b - abs(buffer[AB + q])) * (b * c - abs(buffer[BC + q])) * (c * a - abs(buffer[CA + q]))
        buffer[ORTHOGONALITY + q] = skew * inverse * inverse
        buffer[SCALED_JACOBIAN + q] = det * inverse


@helper
def _gradient(buffer: Array) -> None:
    """Replace J with the energy's derivative by J."""
    for q in range(LANES):
        aa, bb, cc, det = buffer[BY_AA + q], buffer[BY_BB + q], buffer[BY_CC + q], buffer[BY_DET + q]
        ab, bc, ca = buffer[BY_AB + q], buffer[BY_BC + q], buffer[BY_CA + q]
        for k in range(3):
            at = k * LANES + q
            a, b, c = buffer[A + at], buffer[B + at], buffer[C + at]
            buffer[A + at] = aa * a + ab * b + ca * c + det * buffer[COFACTOR + A + at]
            buffer[B + at] = ab * a + bb * b + bc * c + det * buffer[COFACTOR + B + at]
            buffer[C + at] = ca * a + bc * b + cc * c + det * buffer[COFACTOR + C + at]


@helper
def _stiffness(buffer: Array, diagonal: bool) -> None:
    """Replace each column with xx, yy, zz or xy, yz, zx of a positive stand-in for its Hessian."""
    for q in range(LANES):
        twice = buffer[BY_DET_TWICE + q]
        for column in range(3):
            at = column * COLUMN + q
            x, y, z = buffer[COFACTOR + at + X], buffer[COFACTOR + at + Y], buffer[COFACTOR + at + Z]
            isotropic = buffer[BY_AA + column * LANES + q] if diagonal else 0.0
            buffer[at + X] = isotropic + twice * x * (x if diagonal else y)
            buffer[at + Y] = isotropic + twice * y * (y if diagonal else z)
            buffer[at + Z] = isotropic + twice * z * (z if diagonal else x)


@helper
def evaluate(buffer: Array, density: int, output: int, settings: Array) -> None:
    """Compute `density` from the columns of J, and leave `output` in their place."""
    if density == DETERMINANT:
        _determinant(buffer)
        return
    _invariants(buffer)
    if density == UNTANGLE:
        _untangling(buffer, settings)
    elif density == MIPS:
        softened = settings[EPSILON] > 0
        if softened:
            _soften(buffer, settings[EPSILON])
        _mips(buffer, settings)
        if settings[RANGE_WEIGHT] > 0:
            _add_range(buffer, settings)
        if softened:
            _chain_softened(buffer)
    elif density == BOUNDS:
        _bounds(buffer)
    elif density == ANGLES:
        _angles(buffer)
    else:
        _fields(buffer, settings)
    if output == GRADIENT:
        _gradient(buffer)
    elif output != NOTHING:
        _stiffness(buffer, output == STIFFNESS_DIAGONAL)
