"""FS3D, steps 3 and 4: singularity lines, and the sources that they point to.

Darbas' curve (31) says that the pole s is where the squared distance from the source c to the
complex point X(s) of the circle vanishes. On the unit sphere that reads X(s) . k = 1, with
k = 2c / (1 + |c|^2). It is linear in k, so a line is fitted by three-by-three least squares.
"""

from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, Mask, dots, lengths
from mfs_eeg.inverse.fs3d.poles import Poles
from mfs_eeg.inverse.fs3d.slicing import Slicing

_RUN = 4  # planes in a stretch of a line: few enough that one source rules them all
_LEAST_SPREAD = 1e-4  # keeps one exact pole from outweighing all others
_TRUSTED_SHARE = 0.45  # of the poles set the scale of an outlier: half may follow another source
_OUTLIER = 2  # times that scale
_REWEIGHTINGS = 8  # a fixed number; `Search` keeps the result only if it lowers the misfit
_LEAST_UNCERTAINTY = 0.05  # of the sphere's radius: a map's blur, which no scatter of poles shows


@dataclass(frozen=True, eq=False)
class Lines:
    """Stretches of singularity lines in the unit ball: each one's highest point and its weight."""

    peaks: Array
    weights: Array


class PoleEquations:
    """Two real equations `rows . k = targets` for each pole, scaled to errors of the pole."""

    def __init__(self, slicing: Slicing, poles: Poles) -> None:
        self.accepted: Mask = poles.accepted
        pole = np.where(self.accepted, poles.values, 0.5)
        modulus, turn = np.abs(pole), pole / np.abs(pole)
        zero, radii = np.zeros_like(modulus), slicing.radii
        along = (modulus**2 + 1) / 2
        # The real and imaginary parts of X(s) . k = 1, times |s|.
        real = np.stack(
            [radii * along * turn.real, radii * along * turn.imag, slicing.heights * modulus], -1
        )
        imaginary = (
            radii[:, None] * np.stack([-turn.imag, turn.real, zero], -1) * (1 - along)[..., None]
        )
        scale = 1 / np.sqrt(1 - modulus**2)[..., None]
        self.rows = np.stack([real, imaginary], axis=2) @ slicing.frames[:, None] * scale[..., None]
        self.targets = np.stack([modulus, zero], axis=2) * scale
        self.spreads = np.where(self.accepted, np.maximum(poles.spreads, _LEAST_SPREAD), np.inf)

    def errors(self, source: Array) -> Array:
        """Return how far each pole is from the lines of one source."""
        return lengths(self.rows @ _to_linear(source) - self.targets)

    def source(self, start: Array) -> Array:
        """Return the point near `start` where the lines of all directions cross."""
        source = start
        if self.accepted.sum() < 3:
            return source
        for _ in range(_REWEIGHTINGS):
            errors = self.errors(source)
            typical = np.quantile(errors[self.accepted], _TRUSTED_SHARE) + 1e-9
            precision = 1 / (self.spreads**2 + typical**2)
            # Geman and McClure's weight, which lets go of other sources' poles.
            belonging = 1 / (1 + (errors / (_OUTLIER * typical)) ** 2) ** 2
            weights = precision * belonging
            normal = np.einsum("dp,dpei,dpej->ij", weights, self.rows, self.rows)
            right = np.einsum("dp,dpei,dpe->i", weights, self.rows, self.targets)
            source = _from_linear(np.linalg.lstsq(normal, right)[0])
        return source


def singularity_lines(equations: PoleEquations) -> Lines:
    """Fit curve (31) to every run of accepted poles in neighbouring planes."""
    runs: Indices = np.lib.stride_tricks.sliding_window_view(
        np.arange(equations.rows.shape[1]), _RUN
    )
    whole = equations.accepted[:, runs].all(axis=2)
    rows = equations.rows[:, runs][whole].reshape(-1, 2 * _RUN, 3)
    targets = equations.targets[:, runs][whole].reshape(-1, 2 * _RUN, 1)
    inverse = np.linalg.inv(rows.swapaxes(1, 2) @ rows + 1e-12 * np.eye(3))
    linear = inverse @ (rows.swapaxes(1, 2) @ targets)
    off_line = lengths((rows @ linear - targets)[..., 0])
    own_spread = equations.spreads[:, runs][whole].mean(axis=1)
    uncertainty = (off_line + own_spread) * np.sqrt(np.trace(inverse, axis1=1, axis2=2))
    weights = 1 / (uncertainty + _LEAST_UNCERTAINTY) ** 2
    inside = lengths(linear[..., 0]) < 1
    return Lines(_from_linear(linear[inside, :, 0]), weights[inside])


def _to_linear(source: Array) -> Array:
    return 2 * source / (1 + source @ source)


def _from_linear(linear: Array) -> Array:
    linear = linear / np.maximum(1, 1.0001 * lengths(linear))[..., None]
    return linear / (1 + np.sqrt(1 - dots(linear, linear)))[..., None]
