"""Vectors as tuples, for kernels. They stay in registers, where small arrays would be allocated."""

import math

import numpy as np

from infantbrain._kernels import inline

Vector = tuple[float, float, float]


@inline
def at(rows: np.ndarray, n: int) -> Vector:
    return rows[n, 0], rows[n, 1], rows[n, 2]


@inline
def put(rows: np.ndarray, n: int, a: Vector) -> None:
    rows[n, 0], rows[n, 1], rows[n, 2] = a


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def along(a: Vector, b: Vector, times: float) -> Vector:
    """a + times * b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def unit(a: Vector) -> Vector:
    scale = 1.0 / math.sqrt(dot(a, a) + 1e-300)
    return a[0] * scale, a[1] * scale, a[2] * scale


@inline
def apart(a: Vector, b: Vector) -> float:
    """The squared distance."""
    return dot(minus(a, b), minus(a, b))
