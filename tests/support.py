"""Shapes and measures that several tests share."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from mfs_eeg import Dipoles
from mfs_eeg.base.arrays import unit
from mfs_eeg.geometry.subdivision import icosphere
from studies.heads import CLOSE as CLOSE
from studies.heads import DISTANT, SPHERES
from studies.heads import noisy as noisy

RADII, CONDUCTIVITIES = map(tuple, SPHERES["newborn"])
SINGLE = Dipoles(DISTANT.positions[0], DISTANT.moments[0])


def balls(level=3, radii=RADII):
    vertices, faces = icosphere(level)
    return [(radius * vertices, faces) for radius in radii]


def lumpy(level=3, radii=RADII):
    """Nested surfaces without any symmetry."""
    vertices, faces = icosphere(level)
    x, y, z = vertices.T
    shape = (
        vertices
        * (1 + 0.06 * np.sin(3 * x + 1) * np.cos(2 * y) + 0.04 * np.sin(4 * z + y))[:, None]
    )
    return [(radius * shape * (0.9, 1.15, 1.0), faces) for radius in radii]


def directions(count, seed=0):
    return unit(np.random.default_rng(seed).standard_normal((count, 3)))


def applied(leadfield, moments):
    return np.einsum("snk,nk->sn", leadfield, moments)


def relative(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def errors_mm(found, truth):
    assert len(found) == len(truth)
    distances = cdist(found.positions, truth.positions)
    return 1e3 * distances[linear_sum_assignment(distances)]
