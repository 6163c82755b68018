"""The series for a current that enters inside concentric spheres, and leaves evenly over the scalp.

In layer k, degree n of its potential is A (r / R_k)^n + B (R_k-1 / r)^(n + 1), times P_n. The
contact's own layer also has its free-space potential, which is added in closed form.
"""

import numpy as np

from mfs_eeg.base.arrays import Array, chunks, lengths, unit
from mfs_eeg.forward.free_space import unit_fields
from mfs_eeg.sphere.legendre import degrees_for, legendre_gradients

_ENTRIES = 2_000_000  # of an array of coefficients


def interior_leadfield(
    radii: Array, sigma: Array, contacts: Array, layer: int, points: Array
) -> Array:
    """Return the (contacts, points, 3) lead field of a layer's sources, about the centre."""
    field, homes = (
        np.empty((len(contacts), len(points), 3)),
        np.searchsorted(radii, lengths(contacts)),
    )
    for home in np.unique(homes):
        some = contacts[homes == home]
        part = _echoes(radii, sigma, int(home), some, layer, points)
        if layer == home:
            part += unit_fields(points, some) / sigma[home]
        elif layer > home:  # degree 0
            part += unit_fields(points, np.zeros((1, 3))) / sigma[layer]
        field[homes == home] = part
    return field


def _echoes(
    radii: Array, sigma: Array, home: int, contacts: Array, layer: int, points: Array
) -> Array:
    own, r = lengths(contacts), lengths(points)
    inner = radii[home - 1] if home else 0.0
    if layer == home:
        from_below = inner**2 / (own.min() * r.min()) if home else 0.0
        n = degrees_for(max(own.max() * r.max() / radii[home] ** 2, from_below))
    else:
        n = degrees_for(own.max() / r.min() if layer > home else r.max() / own.min())
    # The free-space potential on the home layer's outer and inner surface.
    arriving = np.zeros((len(n), 2, len(own)))
    arriving[:, 0] = (own / radii[home]) ** n[:, None] / radii[home]
    if home:
        arriving[:, 1] = (inner / own) ** n[:, None] / own
    gains = _responses(radii, sigma, home, n)[:, layer] @ arriving / (4 * np.pi * sigma[home])
    parts, directions = [], unit(contacts)
    for part in chunks(len(points), _ENTRIES // len(n)):
        at = r[part, None]
        over_r = (at / radii[layer]) ** (n - 1) / radii[layer]
        field = legendre_gradients(points[part], directions, n * over_r, over_r, gains[:, 0])
        if layer:
            over_r = (radii[layer - 1] / at) ** (n + 1) / at
            slopes = -(n + 1) * over_r
            field += legendre_gradients(points[part], directions, slopes, over_r, gains[:, 1])
        parts.append(field)
    return np.concatenate(parts, axis=1)


def _responses(radii: Array, sigma: Array, home: int, n: Array) -> Array:
    """Return (degrees, layers, A and B, 2) for a unit wave at home's outer and inner surface."""
    count = len(radii)
    matrix, waves = np.zeros((len(n), 2 * count, 2 * count)), np.zeros((len(n), 2 * count, 2))
    growing, decaying = n / (n + 1), -np.ones(len(n))  # r u' / u, scaled alike
    for k in range(count):
        potential, current = matrix[:, 2 * k], matrix[:, 2 * k + 1]
        echo = (radii[k - 1] / radii[k]) ** (n + 1) if k else 0.0
        current[:, 2 * k], current[:, 2 * k + 1] = sigma[k] * growing, sigma[k] * decaying * echo
        if k + 1 == count:  # the scalp has no condition on the potential, and the brain no B
            potential[:, 1] = 1.0
            continue
        rise, beyond = (radii[k] / radii[k + 1]) ** n, sigma[k + 1]
        potential[:, 2 * k], potential[:, 2 * k + 1] = 1.0, echo
        potential[:, 2 * k + 2], potential[:, 2 * k + 3] = -rise, -1.0
        current[:, 2 * k + 2], current[:, 2 * k + 3] = -beyond * growing * rise, -beyond * decaying
    waves[:, 2 * home, 0], waves[:, 2 * home + 1, 0] = -float(home + 1 < count), sigma[home]
    if home:
        waves[:, 2 * home - 2, 1], waves[:, 2 * home - 1, 1] = 1.0, sigma[home] * growing
    return np.linalg.solve(matrix, waves).reshape(len(n), count, 2, 2)
