"""The radial part of the series: harmonics of one degree in nested spheres."""

from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array


@dataclass(frozen=True, eq=False)
class RadialSolution:
    """For degrees n = 1, 2, ..., the potential driven by a current density P_n into the scalp.

    In layer k it is growing[k] (r / R)^n + decaying[k] (r_k-1 / R)^n (r_k-1 / r)^(n + 1), with R
    the scalp's radius. Written so, no term overflows. Both arrays are (layers, degrees).
    """

    growing: Array
    decaying: Array


def radial_solution(radii: Array, conductivities: Array, degrees: int) -> RadialSolution:
    """Match potential and current from the centre outward. Conductivities may be complex."""
    n = np.arange(1, degrees + 1)
    growing = np.ones((len(radii), degrees), conductivities.dtype)
    decaying, echo = np.zeros_like(growing), np.zeros_like(growing[0])
    for k in range(1, len(radii)):
        value = growing[k - 1] + echo
        slope = (n * growing[k - 1] - (n + 1) * echo) * conductivities[k - 1] / conductivities[k]
        growing[k] = ((n + 1) * value + slope) / (2 * n + 1)
        decaying[k] = (n * value - slope) / (2 * n + 1)
        echo = decaying[k] * (radii[k - 1] / radii[k]) ** (2 * n + 1)
    current = conductivities[-1] * (n * growing[-1] - (n + 1) * echo) / radii[-1]
    return RadialSolution(growing / current, decaying / current)
