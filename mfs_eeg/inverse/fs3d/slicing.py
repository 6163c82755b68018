"""FS3D, step 2: circles on which the squared potential becomes a function of one complex variable."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from mfs_eeg.base.arrays import Array, tangents, unit
from mfs_eeg.base.errors import InputError
from mfs_eeg.geometry.subdivision import spiral

Complex = NDArray[np.complex128]

_SAMPLES = 64  # on each circle: twice the highest degree of the expansion
_TRUSTED_ORDERS = 24  # of its 32 Fourier orders; squaring aliases the rest
_REACH = 0.92  # planes span this share of the diameter; the circles beyond are too small


@dataclass(frozen=True, eq=False)
class Slicing:
    """Planes across the unit sphere, at `heights` along the last axis of each of the `frames`."""

    frames: Array
    heights: Array

    @classmethod
    def of(cls, directions: int = 13, planes: int = 20) -> "Slicing":
        """Thirteen directions are a cube's axes and diagonals; other counts are spread evenly."""
        if not (3 <= directions <= 200 and 6 <= planes <= 200):
            raise InputError(
                f"FS3D got {directions} directions and {planes} planes. Give 3 to 200 directions "
                "and 6 to 200 planes."
            )
        cube = np.array([axis for axis in product((-1.0, 0.0, 1.0), repeat=3) if axis > (0, 0, 0)])
        axes = unit(cube) if directions == len(cube) else spiral(directions, coverage=0.5)
        return cls(np.stack([*tangents(axes), axes], axis=1), np.linspace(-_REACH, _REACH, planes))

    @property
    def radii(self) -> Array:
        """The radius of the circle in each plane."""
        return np.sqrt(1 - self.heights**2)

    @cached_property
    def points(self) -> Array:
        """The (directions, planes, samples, 3) points of the circles."""
        circle = np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)
        return self.in_space(
            np.broadcast_to(circle, (len(self.frames), len(self.heights), _SAMPLES))
        )

    def in_space(self, z: Complex) -> Array:
        """Map (directions, planes, n) points of the unit disc into their planes: Darbas' (30)."""
        scaled = z * self.radii[:, None]
        local = np.stack(
            [scaled.real, scaled.imag, np.broadcast_to(self.heights[:, None], z.shape)], -1
        )
        return local @ self.frames[:, None]


def negative_coefficients(values: Array) -> Complex:
    """Return the coefficients of z^-1, z^-2, ... of the squared values on each circle.

    Only these belong to the pole inside the disc; the others belong to its mirror image outside.
    """
    return np.fft.rfft(values**2)[..., 1 : _TRUSTED_ORDERS + 1].conj() / values.shape[-1]
