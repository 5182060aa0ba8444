"""Vectors as tuples, which kernels keep in registers."""

import numpy as np

from volparam.runtime.jit import helper
from volparam.spline.arrays import Array

Vector = tuple[float, float, float]

ZERO = (0.0, 0.0, 0.0)


@helper
def load(row: Array) -> Vector:
    return row[0], row[1], row[2]


@helper
def store(row: Array, a: Vector) -> None:
    row[0], row[1], row[2] = a


@helper
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@helper
def plus_times(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def squared_distance(a: Vector, b: Vector) -> float:
    gap = minus(a, b)
    return dot(gap, gap)


@helper
def distance(a: Vector, b: Vector) -> float:
    return np.sqrt(squared_distance(a, b))
