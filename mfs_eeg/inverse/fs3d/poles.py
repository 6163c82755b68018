"""FS3D, step 3: the best approximation by P(z) / (z - a)^3 on each circle."""

from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, Mask
from mfs_eeg.base.compiled import compiled
from mfs_eeg.inverse.fs3d.slicing import Complex

_LARGEST_MODULUS = 0.98  # nearer the rim a pole only fits the ripple of the cut-off expansion
_WORST_MISFIT = 0.25  # noise alone leaves more than this, and a second source usually less
_WIDEST_SPREAD = 0.3  # of the disc's radius: a pole as uncertain as that says nothing
# Newton's steps double the digits. A pole that needs more keeps its misfit, and is judged by that.
_STEPS = 8
_LONGEST_STEP, _SHORTEST_STEP = 0.15, 1e-7  # of the disc's radius
_RETREAT = 0.3  # the share of a failed step that is tried next


@dataclass(frozen=True, eq=False)
class Poles:
    """For each circle: the pole in the unit disc, the relative misfit, and the pole's uncertainty."""

    values: Complex
    misfits: Array
    spreads: Array

    @property
    def accepted(self) -> Mask:
        """Which poles fit well enough to be believed."""
        modulus = np.abs(self.values)
        return (
            (self.misfits < _WORST_MISFIT)
            & (modulus < _LARGEST_MODULUS)
            & (self.spreads < _WIDEST_SPREAD)
            & (modulus > 0)
        )


def triple_poles(coefficients: Complex) -> Poles:
    """Fit a triple pole to each row of coefficients of z^-1, z^-2, ..., along the last axis."""
    rows = coefficients.reshape(-1, coefficients.shape[-1])
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    values, quality = np.empty(len(rows), complex), np.empty((2, len(rows)))
    _descend(np.ascontiguousarray(rows), _hankel_starts(rows), values, quality)
    return Poles(
        values.reshape(coefficients.shape[:-1]), *quality.reshape(2, *coefficients.shape[:-1])
    )


def _hankel_starts(rows: Complex) -> Complex:
    """The coefficients of a triple pole obey the recurrence with polynomial (z - a)^3.

    The Hankel matrix gives that polynomial, and a is the mean of its roots. The best recurrence
    of first order gives a second start, which is cruder but bears more noise.
    """
    hankel = np.lib.stride_tricks.sliding_window_view(rows, 4, axis=1)
    gram = hankel.conj().swapaxes(1, 2) @ hankel
    recurrence = np.linalg.solve(gram[:, :3, :3] + 1e-14 * np.eye(3), gram[:, :3, 3:])
    ratio = gram[:, 1, 2] / (gram[:, 1, 1] + 1e-300)
    # A triple pole's first coefficients grow faster than its powers, so their ratio overshoots.
    starts = np.column_stack([recurrence[:, 2, 0] / 3, ratio, 0.6 * ratio])
    # Descent has to start inside the disc.
    return starts * np.minimum(1, 0.95 / (np.abs(starts) + 1e-300))


@compiled
def _misfit(row: Complex, pole: complex, basis: Complex) -> tuple[float, complex, float]:
    """Return the misfit at a pole, the Gauss-Newton step, and the misfit's slope with the pole.

    Rows 0 to 3 of `basis` take the coefficients of (z - a)^-1 to (z - a)^-4, made orthogonal in
    turn; the fourth is the derivative of the third. Row 4 takes the data.
    """
    count = len(row)
    for k in range(count):
        basis[4, k] = row[k]
        for order in range(4):
            lower = basis[order - 1, k - 1] if order else 0.0
            basis[order, k] = pole * basis[order, k - 1] + lower if k else 1.0 * (order == 0)
    leading, step, slope = 0j, 0j, 0.0
    for order in range(4):
        size = 1e-300
        for k in range(count):
            size += basis[order, k].real ** 2 + basis[order, k].imag ** 2
        for later in range(order + 1, 5):
            share = 0j
            for k in range(count):
                share += basis[order, k].conjugate() * basis[later, k] / size
            if order == 3:
                slope = 3 * abs(leading) * np.sqrt(size)
                step = share * leading.conjugate() / (3 * abs(leading) ** 2 + 1e-300)
                break
            leading = share
            for k in range(count):
                basis[later, k] -= share * basis[order, k]
    misfit = 0.0
    for k in range(count):
        misfit += basis[4, k].real ** 2 + basis[4, k].imag ** 2
    return np.sqrt(misfit), step, slope


@compiled
def _descend(rows: Complex, starts: Complex, values: Complex, quality: Array) -> None:
    basis = np.zeros((5, rows.shape[1]), np.complex128)
    for index in range(len(rows)):
        quality[0, index] = np.inf
        for start in starts[index]:
            pole = start
            misfit, step, slope = _misfit(rows[index], pole, basis)
            for _ in range(_STEPS):
                if abs(step) < _SHORTEST_STEP:
                    break
                step *= min(1.0, _LONGEST_STEP / abs(step))
                trial = _misfit(rows[index], pole + step, basis)
                if trial[0] < misfit and abs(pole + step) < 1:
                    pole += step
                    misfit, step, slope = trial
                else:
                    step *= _RETREAT
            if misfit < quality[0, index]:
                values[index], quality[0, index] = pole, misfit
                quality[1, index] = (misfit + 1e-9) / (slope + 1e-300)
