"""RDM and MAG: the errors in shape and in size of one field against another."""

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array, as_floats
from mfs_eeg.base.errors import InputError


def rdm(values: ArrayLike, reference: ArrayLike, *, average_reference: bool = True) -> Array:
    """Return | u/|u| - v/|v| |, from 0 to 2, with norms over the first axis (the sensors).

    Both fields are average-referenced first; pass `average_reference=False` for MEG.
    """
    first, second = _comparable(values, reference, average_reference)
    return _norm(first / _norm(first) - second / _norm(second))


def mag(values: ArrayLike, reference: ArrayLike, *, average_reference: bool = True) -> Array:
    """Return | 1 - |u|/|v| |, with v the reference. Axes and options are those of `rdm`."""
    first, second = _comparable(values, reference, average_reference)
    return np.abs(1 - _norm(first) / _norm(second))


def _norm(field: Array) -> Array:
    return np.linalg.norm(field, axis=0)


def _comparable(values: ArrayLike, reference: ArrayLike, centre: bool) -> tuple[Array, Array]:
    first, second = as_floats(values, "The values"), as_floats(reference, "The reference values")
    if first.shape != second.shape or first.ndim == 0:
        raise InputError(
            f"Cannot compare fields of shapes {first.shape} and {second.shape}. "
            "Give both the same shape, with the sensors on the first axis."
        )
    if centre:
        first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    if not (np.all(_norm(first)) and np.all(_norm(second))):
        raise InputError("A field is flat on all sensors, so it has no shape. Leave it out.")
    return first, second
