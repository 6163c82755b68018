"""The electrodes' problem at other conductivities, from products that are formed only once.

Let C be an interface's rows of current and V its rows of potential. Other conductivities turn them
into C D and b V. The number b is the ratio of the new weight of potential to the old. The diagonal
matrix D holds, for each column, the ratio of the weights of current times that of its layer's
conductivities. So the interface adds

    D (C^T C) D + b^2 (V^T V)

to the Gram matrix. With C^T C and V^T V kept, new conductivities cost only a factorisation, which
is a fifth of the work of building the system.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk

from mfs_eeg.base.arrays import Array, chunks
from mfs_eeg.base.compiled import compiled_in_place
from mfs_eeg.mfs.assembly.interface import Interface
from mfs_eeg.mfs.assembly.system import System, load_rows, private_columns
from mfs_eeg.mfs.core.cholesky import BlockCholesky
from mfs_eeg.mfs.core.expansion import Expansion
from mfs_eeg.mfs.core.least_squares import product
from mfs_eeg.mfs.loads.electrodes import BATCH, Injection


@dataclass(frozen=True, eq=False)
class _Products:
    """The products of some rows, with A the shared columns, P an electrode's own and f its load.

    Attributes:
        gram: the lower triangle of A^T A.
        cross: [P f]^T A, for each electrode.
        private_gram: [P f]^T [P f], for each electrode.
    """

    gram: Array
    cross: Array
    private_gram: Array


class ReweightedProblem:
    """Solves for the electrodes again, on the centres that their regular `fields` have."""

    def __init__(self, system: System, electrodes: Array, fields: list[Expansion]) -> None:
        self._interfaces, self._electrodes, self._fields = system.interfaces, electrodes, fields
        self._shared = [len(layer) for layer in system.centres]
        self._private = [layer.private_centres.shape[1] for layer in fields]
        self._products = self._form_products(system.least_squares.blocks)

    def solve(self, interfaces: list[Interface]) -> list[Expansion]:
        """Return each layer's regular fields, for the same interfaces at other conductivities."""
        factors, last = BlockCholesky(self._shared), sum(self._private)
        private_edges = np.cumsum([0, *self._private, 0])
        cross = np.zeros((len(self._electrodes), last + 1, factors.edges[-1]))
        private_gram = np.zeros((len(self._electrodes), last + 1, last + 1))
        diagonal = np.zeros((self._shared[0],) * 2, order="F")
        for k, size in enumerate(self._shared):
            current, potential = self._products[k]
            d, b, private_d, private_b = self._scalings(k, interfaces)

            slots = np.r_[private_edges[k] : private_edges[k + 2], last]
            cross[:, slots, factors.edges[k] : factors.edges[k + 2]] += (
                np.outer(private_d, d) * current.cross + (b * private_b)[:, None] * potential.cross
            )
            private_gram[:, slots[:, None], slots] += (
                np.outer(private_d, private_d) * current.private_gram
                + np.outer(private_b, private_b) * potential.private_gram
            )

            following = sum(self._shared[k + 1 : k + 2])
            below = np.zeros((following, size), order="F")
            next_diagonal = np.zeros((following, following), order="F")
            for block, top, left in (diagonal, 0, 0), (below, size, 0), (next_diagonal, size, size):
                _add_gram(current.gram.T, potential.gram.T, d, b**2, top, left, block.T)
            factors.append(diagonal, below if following else None)
            diagonal = next_diagonal
        shared, private = factors.solve_bordered(cross, private_gram, self._private)
        return [
            Expansion(field.centres, shared[k], field.private_centres, private[k])
            for k, field in enumerate(self._fields)
        ]

    def _scalings(self, k: int, interfaces: list[Interface]) -> tuple[Array, float, Array, Array]:
        """Return D and b of interface k for the shared columns, and then both for [P f]."""
        sides, of_current, b = interfaces[k].ratios_to(self._interfaces[k])
        sides = sides[: len(self._shared[k : k + 2])]
        d = of_current * np.repeat(sides, self._shared[k : k + 2])
        # The injected current stays as it is, and its potential goes as 1 / sigma of the scalp.
        private_d = of_current * np.r_[np.repeat(sides, self._private[k : k + 2]), 1.0]
        private_b = np.full(len(private_d), b)
        private_b[-1] *= self._interfaces[-1].conductivities[0] / interfaces[-1].conductivities[0]
        return d, b, private_d, private_b

    def _form_products(self, blocks: list[Array]) -> list[list[_Products]]:
        """Return, for each interface, the products of C and those of V."""
        count, result, halves = len(self._electrodes), [], []
        for k, (face, block) in enumerate(zip(self._interfaces, blocks, strict=True)):
            own = sum(self._private[k : k + 2]) + 1
            halves.append([*map(np.ascontiguousarray, np.hsplit(block, [len(face.points)]))])
            result.append(
                [
                    _Products(
                        dsyrk(1.0, shared.T, trans=True, lower=True),
                        np.empty((count, own, len(shared))),
                        np.empty((count, own, own)),
                    )
                    for shared in halves[k]
                ]
            )
        for batch in chunks(count, BATCH):
            for k, columns in enumerate(self._private_columns_and_load(batch)):
                parts = np.split(columns, [len(self._interfaces[k].points)], axis=2)
                for private, shared, products in zip(parts, halves[k], result[k], strict=True):
                    cross = product(private.reshape(-1, private.shape[2]), shared)
                    products.cross[batch] = cross.reshape(len(private), -1, len(shared))
                    products.private_gram[batch] = private @ private.swapaxes(1, 2)
        return result

    def _private_columns_and_load(self, batch: slice) -> list[Array]:
        """Return [P f]^T on each interface, as (electrodes, private columns + 1, rows)."""
        injection = Injection(self._interfaces, self._electrodes[batch])
        loads = [rows[:, None] for rows in load_rows(self._interfaces, injection.load)]
        if not any(self._private):
            return loads
        centres = [layer.private_centres[batch] for layer in self._fields]
        private = private_columns(self._interfaces, centres)
        return [np.hstack(pair) for pair in zip(private, loads, strict=True)]


@compiled_in_place
def _add_gram(
    ctc: Array, vtv: Array, d: Array, b_squared: float, top: int, left: int, block: Array
) -> None:
    """Add to `block` the part of D C^T C D + b^2 V^T V that begins at the entry (top, left).

    Only the lower triangle is added. All matrices are passed transposed.
    """
    for j in range(len(block)):
        column, first = left + j, max(left + j - top, 0)
        target, d_j, d_rows = block[j, first:], d[column], d[top + first :]
        ctc_j, vtv_j = ctc[column, top + first :], vtv[column, top + first :]
        for i in range(len(target)):
            target[i] += d_j * d_rows[i] * ctc_j[i] + b_squared * vtv_j[i]
