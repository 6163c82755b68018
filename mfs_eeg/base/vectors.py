"""Vectors in 3D as tuples, for compiled kernels. Unlike small arrays, tuples need no allocation."""

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.compiled import subroutine

Vector = tuple[float, float, float]


@subroutine
def vector(row: Array) -> Vector:
    """Return a row of an array as a vector."""
    return row[0], row[1], row[2]


@subroutine
def along(start: Vector, step: float, span: Vector) -> Vector:
    """Return start + step * span."""
    return start[0] + step * span[0], start[1] + step * span[1], start[2] + step * span[2]


@subroutine
def dot(a: Vector, b: Vector) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def cross(a: Vector, b: Vector) -> Vector:
    """Return the vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
