"""FS3D, step 1: the anti-harmonic projection, which separates the sources' own potential.

Between the sources and the brain's surface, the potential is a sum of spherical harmonics

  u = sum over k and l of (alpha_kl r^k + beta_kl r^-(k + 1)) Y_kl.

The terms with alpha come from the tissues outside. Those with beta are the singular part: the
potential that the sources would have in an unbounded medium. The potential and its normal
derivative on the surface together determine beta.
"""

from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, dots, lengths, unit
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.base.notices import warn
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.geometry.frames import fit_sphere
from mfs_eeg.inverse.fs3d.harmonics import degrees_of, expansion_at, moments_of, solid_harmonics

# At this degree, a source at 0.9 of the brain's radius has decayed to 0.04% on the slicing sphere.
_MAX_DEGREE = 32
# With fewer points than this, unevenly spread ones alias the highest degrees.
_POINTS_PER_HARMONIC = 2.5
# Conjugate gradients need fewer than ten steps on evenly spread points.
_MAX_STEPS = 30
# They stop once the squared gradient has fallen by this factor, which is near rounding error.
_CONVERGED = 1e-15


@dataclass(frozen=True, eq=False)
class SingularPart:
    """The potential that the sources would have in an unbounded medium of the brain's conductivity.

    It is the sum of beta_kl (radius / r)^(k + 1) Y_kl, where beta are the `coefficients` and r is
    the distance from `centre`. This holds outside the sphere of that `radius`, which encloses the
    brain.
    """

    centre: Array
    radius: float
    coefficients: Array
    conductivity: float

    @property
    def degree(self) -> int:
        """The highest degree of the expansion."""
        return round(np.sqrt(len(self.coefficients))) - 1

    def spectrum(self) -> Array:
        """Return the norm of the coefficients of each degree."""
        return np.sqrt(np.bincount(degrees_of(self.degree), self.coefficients**2))

    def __call__(self, points: Array) -> Array:
        """Return the potential at (n, 3) points."""
        offsets = (points - self.centre) / self.radius
        images = offsets / dots(offsets, offsets)[:, None]
        return expansion_at(images, self.coefficients) / lengths(offsets)


def singular_part(cauchy: CauchyData) -> SingularPart:
    """Return the potential of the sources inside a closed surface, from the Cauchy data on it."""
    degree = min(int(np.sqrt(len(cauchy.points) / _POINTS_PER_HARMONIC)) - 1, _MAX_DEGREE)
    if degree < 3:
        raise InputError(
            f"The Cauchy data have {len(cauchy.points)} points; FS3D needs at least 40."
        )
    centre = fit_sphere(cauchy.points, cauchy.areas)[0]
    offsets = cauchy.points - centre
    radius = float(lengths(offsets).max())
    if cauchy.areas @ dots(offsets, cauchy.normals) <= 0:
        raise InputError(
            "The normals of the Cauchy data point inward. Turn them, and the derivative's sign."
        )
    potential = cauchy.potential - np.average(cauchy.potential, weights=cauchy.areas)
    is_ball = lengths(offsets).min() > (1 - 1e-4) * radius and (
        lengths(unit(offsets) - cauchy.normals).max() < 1e-3
    )
    expand = _on_ball if is_ball else _by_greens_identity
    coefficients = expand(
        offsets / radius,
        cauchy.normals,
        cauchy.areas / radius**2,
        potential,
        radius * cauchy.normal_derivative,
        degree,
    )
    coefficients[0] = 0  # dipoles carry no net current
    return SingularPart(centre, radius, coefficients, cauchy.conductivity)


def _on_ball(
    points: Array, _: Array, areas: Array, values: Array, derivatives: Array, degree: int
) -> Array:
    """Return beta_kl = (k A_kl - B_kl) / (2k + 1), as Darbas et al. do on a ball.

    A and B are the coefficients of the potential and of its radial derivative on the unit sphere.
    They are fitted by least squares, which tolerates uneven points better than quadrature does.
    """
    roots, k = np.sqrt(areas), degrees_of(degree)
    table = solid_harmonics(points, degree)
    table *= roots
    a, b = _least_squares(table, roots * np.array([values, derivatives]))
    return (k * a - b) / (2 * k + 1)


def _least_squares(table: Array, fields: Array) -> Array:
    """Return the x that minimises |x @ table - field| for each field, by conjugate gradients.

    Few steps are needed, because the rows of the table are nearly orthonormal.
    """
    solution, gradient = np.zeros((len(fields), len(table))), fields @ table.T
    direction, size = gradient, dots(gradient, gradient)
    first_size = size
    for _ in range(_MAX_STEPS):
        image = direction @ table
        step = (size / (dots(image, image) + 1e-300))[:, None]
        solution, gradient = solution + step * direction, gradient - step * (image @ table.T)
        before, size = size, dots(gradient, gradient)
        if (size <= _CONVERGED * first_size).all():
            return solution
        direction = gradient + (size / (before + 1e-300))[:, None] * direction
    residual = np.sqrt(size / (first_size + 1e-300)).max()
    warn(
        f"FS3D's expansion had not converged after {_MAX_STEPS} steps: its relative residual is "
        f"{residual:.1g}. Give Cauchy data at evenly spread points, with their true areas.",
        AccuracyWarning,
    )
    return solution


def _by_greens_identity(
    points: Array, normals: Array, areas: Array, values: Array, derivatives: Array, degree: int
) -> Array:
    """Return beta for a surface of any shape, from Green's second identity.

    With the solid harmonic h = r^k Y_kl, beta_kl is the surface integral of u dh/dn - h du/dn,
    divided by 2k + 1. The derivative dh/dn is taken by a central difference.
    """
    step, total = 1e-5, np.zeros((degree + 1) ** 2)
    for side in (1, -1):
        charges = areas * (side * values / step - derivatives) / 2
        total += moments_of(points + side * step * normals, charges, degree)
    return total / (2 * degrees_of(degree) + 1)
