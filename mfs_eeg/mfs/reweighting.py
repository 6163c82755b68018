"""The electrodes' problem for any conductivities, from products that are formed once.

Conductivities only scale parts of the matrix: an interface's rows of current or of potential,
in the columns of one side. So the Gram matrix is a weighted sum of each part's own, and new
conductivities cost a factorisation, which is a fifth of the work.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk

from mfs_eeg.base.arrays import Array, chunks
from mfs_eeg.mfs.cholesky import ChainCholesky
from mfs_eeg.mfs.expansion import Expansion
from mfs_eeg.mfs.least_squares import product
from mfs_eeg.mfs.reciprocal import BATCH, Injection
from mfs_eeg.mfs.system import System, load_rows, private_columns


@dataclass(frozen=True, eq=False)
class _Products:
    """Of some rows: shared columns with shared, each electrode's own with shared, own with own."""

    gram: Array
    moments: Array
    corners: Array


class ReweightedProblem:
    """`fields` are the electrodes' regular fields in `system`, whose centres serve again."""

    def __init__(self, system: System, electrodes: Array, fields: list[Expansion]) -> None:
        self._interfaces, self._electrodes, self._fields = system.interfaces, electrodes, fields
        self._shared = [len(layer) for layer in system.centres]
        self._private = [layer.private_centres.shape[1] for layer in fields]
        self._products = self._formed(system.least_squares.blocks)

    def solve(self, conductivities: Array) -> list[Expansion]:
        """Return each layer's fields, with the singular part."""
        sigma = [*conductivities, 0.0]
        faces = [
            f.with_conductivities((sigma[k], sigma[k + 1])) for k, f in enumerate(self._interfaces)
        ]
        factors, count, total = (
            ChainCholesky(self._shared),
            len(self._electrodes),
            sum(self._private),
        )
        own_edges = np.cumsum([0, *self._private, 0])
        moments = np.zeros((count, total + 1, factors.edges[-1]))
        corners = np.zeros((count, total + 1, total + 1))
        carried: Array | float = 0.0
        for k, size in enumerate(self._shared):
            weighted = self._weighted(k, faces[k].ratios_to(self._interfaces[k]), sigma[-2])
            slots = np.r_[own_edges[k] : own_edges[k + 2], total]
            moments[:, slots, factors.edges[k] : factors.edges[k + 2]] += weighted.moments
            corners[:, slots[:, None], slots] += weighted.corners
            gram = weighted.gram
            coupling = np.asfortranarray(gram[size:, :size]) if len(gram) > size else None
            factors.append(np.asfortranarray(gram[:size, :size] + carried), coupling)
            carried = gram[size:, size:]
        shared, own = factors.solve_bordered(moments, corners, self._private)
        layers = [
            Expansion(field.centres, charges, field.private_centres, private)
            for field, charges, private in zip(self._fields, shared, own, strict=True)
        ]
        singular = Injection(faces, self._electrodes)
        return [*layers[:-1], layers[-1].with_private(singular.centres, singular.charges)]

    def _formed(self, blocks: list[Array]) -> list[list[_Products]]:
        """Return the products of each interface's rows of current, and of its rows of potential."""
        count, result = len(self._electrodes), []
        parts = []
        for k, (face, block) in enumerate(zip(self._interfaces, blocks, strict=True)):
            own = sum(self._private[k : k + 2]) + 1
            parts.append(
                [np.ascontiguousarray(rows) for rows in np.hsplit(block, [len(face.points)])]
            )
            result.append(
                [
                    _Products(
                        dsyrk(1.0, rows.T, trans=True, lower=True),
                        np.empty((count, own, len(rows))),
                        np.empty((count, own, own)),
                    )
                    for rows in parts[k]
                ]
            )
        for batch in chunks(count, BATCH):
            for k, columns in enumerate(self._own_columns(batch)):
                halves = np.split(columns, [len(self._interfaces[k].points)], axis=2)
                for half, rows, products in zip(halves, parts[k], result[k], strict=True):
                    cross = product(half.reshape(-1, half.shape[2]), rows)
                    products.moments[batch] = cross.reshape(len(half), -1, len(rows))
                    products.corners[batch] = half @ half.swapaxes(1, 2)
        return result

    def _own_columns(self, batch: slice) -> list[Array]:
        """Return each interface's (electrodes, private columns and the load, rows)."""
        injection = Injection(self._interfaces, self._electrodes[batch])
        loads = [rows[:, None] for rows in load_rows(self._interfaces, injection.load)]
        if not any(self._private):
            return loads
        centres = [layer.private_centres[batch] for layer in self._fields]
        private = private_columns(self._interfaces, centres)
        return [np.hstack(pair) for pair in zip(private, loads, strict=True)]

    def _weighted(self, k: int, ratios: tuple[Array, float, float], scalp: float) -> _Products:
        sides, of_current, of_potential = ratios
        current, potential = self._products[k]
        sides = sides[: len(self._shared[k : k + 2])]
        shared = of_current * np.repeat(sides, self._shared[k : k + 2])
        # The injected current stays as it is, and its potential falls with the scalp's conductivity.
        own_current = of_current * np.r_[np.repeat(sides, self._private[k : k + 2]), 1.0]
        own_potential = np.full(len(own_current), of_potential)
        own_potential[-1] *= self._interfaces[-1].conductivities[0] / scalp
        gram = current.gram * shared[:, None]
        gram *= shared
        gram += of_potential**2 * potential.gram
        return _Products(
            gram,
            np.outer(own_current, shared) * current.moments
            + (of_potential * own_potential)[:, None] * potential.moments,
            np.outer(own_current, own_current) * current.corners
            + np.outer(own_potential, own_potential) * potential.corners,
        )
