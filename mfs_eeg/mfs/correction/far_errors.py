"""The part of a lead field's error that comes from jumps far from the source."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mfs_eeg.base.arrays import Array
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.mfs.assembly.system import System
from mfs_eeg.mfs.correction.quadrature import ResidualQuadrature
from mfs_eeg.mfs.loads.dipoles import DirectFields, probe_dipoles

_DIPOLES = 16
_DEPTH = 1.3  # In spacings. At this depth the shared centres can represent a dipole's field.
# As a share of the brain's radius, this is about half the distance between the dipoles.
_BLUR = 0.3
# The dipoles' own fields come from the same centres and share some of the error, which hides it.
_UNSEEN = 1.7


@dataclass(frozen=True, eq=False)
class FarErrors:
    """The relative `errors` that distant jumps cause at some `points` in a brain of this `radius`.

    `shares` holds, for each interface, the share of each quadrature point in these errors.
    """

    points: Array
    errors: Array
    radius: float
    shares: list[Array]

    def at(self, sources: Array) -> Array:
        """Interpolate to any sources."""
        weights = (cdist(sources, self.points, "sqeuclidean") + (_BLUR * self.radius) ** 2) ** -2
        return _UNSEEN * np.sqrt(weights @ self.errors**2 / weights.sum(axis=1))


def deep_errors(
    system: System, quadratures: list[ResidualQuadrature], jumps: list[Array], norms: list[Array]
) -> tuple[Dipoles, Array, list[Array]]:
    """Compute the errors of some deep dipoles by Green's identity, over the whole of each interface.

    For a dipole with the potential u, the error is the integral of u [sigma dv/dn] - sigma du/dn [v]
    with the residual jumps. Return the dipoles, their (sensors, dipoles) errors, and the share of
    each quadrature point in them.
    """
    brain = system.interfaces[0]
    dipoles = probe_dipoles(brain, _DEPTH * brain.resolution.spacing, _DIPOLES)
    fields = DirectFields.solved(system, dipoles, 0, images=False)
    errors, shares = np.zeros((jumps[0].shape[2], len(dipoles))), []
    for k, (face, quadrature) in enumerate(zip(system.interfaces, quadratures, strict=True)):
        # The fields of such deep dipoles are smooth, so the collocation points sample them well.
        where, poorer = (face.points, face.collocation.normals), face.poorer_side
        if face.conductivities[1]:
            # Each is taken on the side where it is not a small difference of large terms.
            current = face.conductivities[poorer] * fields.trace(k + poorer, *where)[1]
            potential = fields.trace(k + 1 - poorer, *where)[0]
        else:
            potential = fields.trace(k, *where)[0]
            current = np.zeros_like(potential)
        weights = np.stack(
            [quadrature.spread @ -current.T, quadrature.spread @ potential.T], axis=1
        )
        weights *= quadrature.rule.areas[:, None, None]
        errors += np.tensordot(jumps[k], weights.astype(jumps[k].dtype), axes=([0, 1], [0, 1]))
        strengths = ((norms[k][..., None] * weights) ** 2).sum(axis=(1, 2))
        shares.append(strengths * quadrature.spacings**2 / quadrature.rule.areas)
    total = sum(part.sum() for part in shares) or 1.0
    return dipoles, errors, [part / total for part in shares]
