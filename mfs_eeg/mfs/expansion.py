"""Piecewise harmonic fields: sums of fundamental solutions, layer by layer."""

from dataclasses import dataclass, replace

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, chunks, dots
from mfs_eeg.mfs.kernels import gradient_matrix, group_fields, kernel_matrices
from mfs_eeg.mfs.least_squares import product

_ENTRIES = 1_000_000  # of a kernel matrix at a time


@dataclass(frozen=True, eq=False)
class Expansion:
    """n fields in one layer: (n, N) charges on N shared centres, and (n, k) on their own."""

    centres: Array
    charges: Array
    private_centres: Array
    private_charges: Array

    def select(self, fields: Indices) -> "Expansion":
        """Keep some of the fields."""
        own = self.private_centres[fields], self.private_charges[fields]
        return Expansion(self.centres, self.charges[fields], *own)

    def with_shared(self, centres: Array, charges: Array) -> "Expansion":
        """Add known charges on centres that all fields share."""
        return replace(
            self,
            centres=np.vstack([self.centres, centres]),
            charges=np.hstack([self.charges, charges]),
        )

    def with_private(self, centres: Array, charges: Array) -> "Expansion":
        """Add known charges to each field."""
        return replace(
            self,
            private_centres=np.hstack([self.private_centres, centres]),
            private_charges=np.hstack([self.private_charges, charges]),
        )

    def gradient(self, points: Array) -> Array:
        """Return the (n, points, 3) gradients."""
        result = np.empty((len(self.charges), len(points), 3))
        for part in chunks(len(points), _ENTRIES // len(self.centres)):
            kernel = gradient_matrix(points[part], self.centres).reshape(-1, len(self.centres))
            result[:, part] = product(self.charges, kernel).reshape(len(result), -1, 3)
            if self.private_charges.size:
                own = group_fields(points[part], self.private_centres, self.private_charges)
                result[:, part] += own[1]
        return result

    def trace(self, points: Array, normals: Array) -> Array:
        """Return the potentials and their derivatives along the normals, as (2, n, points)."""
        result = np.empty((2, len(self.charges), len(points)))
        for part in chunks(len(points), _ENTRIES // len(self.centres)):
            for row, kernel in enumerate(
                kernel_matrices(points[part], normals[part], self.centres)
            ):
                result[row, :, part] = product(self.charges, kernel)
            if self.private_charges.size:
                own = group_fields(points[part], self.private_centres, self.private_charges)
                result[0, :, part] += own[0]
                result[1, :, part] += dots(own[1], normals[part])
        return result


def joined(batches: list[list[Expansion]]) -> list[Expansion]:
    """Join batches of fields that share their centres, layer by layer."""
    return [
        Expansion(
            parts[0].centres,
            np.vstack([part.charges for part in parts]),
            np.vstack([part.private_centres for part in parts]),
            np.vstack([part.private_charges for part in parts]),
        )
        for parts in zip(*batches, strict=True)
    ]
