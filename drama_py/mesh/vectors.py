"""Vectors in space. In kernels they are tuples, which stay in registers."""

import numpy as np

from drama_py.compiled.jit import step

Vector = tuple[float, float, float]


def in_space(points: np.ndarray) -> np.ndarray:
    """With three coordinates on the last axis, of which any that were missing are 0."""
    missing = 3 - points.shape[-1]
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, missing)]) if missing else points


@step
def vector_at(points: np.ndarray, row: int) -> Vector:
    return points[row, 0], points[row, 1], points[row, 2]


@step
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
