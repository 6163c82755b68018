"""Least squares for a chain of blocks, factored once.

Block k holds the rows of interface k, and touches only the columns of layers k and k + 1, so the
Gram matrix is block tridiagonal. All matrices are stored transposed, one column a row.
"""

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dgemm, dsyrk, dtrsm

from mfs_eeg.base.arrays import Array

_RIDGE = 1e-12  # of each column's squared norm
_RANK_PIVOT = 10 * _RIDGE


def product(first: Array, second: Array) -> Array:
    """Return first @ second.T.

    numpy and scipy each bring a BLAS, whose waiting threads hinder the other's. So all large
    products go through scipy's, which also does the factorisations.
    """
    return dgemm(1.0, second.T, first.T, trans_a=True).T


class ChainLeastSquares:
    """`blocks[k]` is (sizes[k] + sizes[k + 1], rows); the last has the last layer's alone."""

    def __init__(self, blocks: list[Array], sizes: list[int]) -> None:
        self.blocks, self._edges = blocks, np.cumsum([0, *sizes, 0])
        self._diagonal: list[Array] = []
        self._below: list[Array] = []
        self.least_pivot = 1.0
        carried = np.zeros((sizes[0], sizes[0]), order="F")
        for block, size in zip(blocks, sizes, strict=True):
            own, onward = block[:size], block[size:]
            gram = dsyrk(1.0, own.T, 1.0, carried, trans=True, lower=True, overwrite_c=True)
            norms = gram.diagonal().copy()
            gram[np.diag_indices(size)] += _RIDGE * norms
            if self._below:
                gram = dsyrk(-1.0, self._below[-1], 1.0, gram, lower=True, overwrite_c=True)
            factor = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
            self._diagonal.append(factor)
            self.least_pivot = min(self.least_pivot, (factor.diagonal() ** 2 / norms).min())
            if len(onward):
                coupling = product(own, onward).T
                self._below.append(_divide(factor, coupling, side=True, trans_a=True))
                carried = dsyrk(1.0, onward.T, trans=True, lower=True)

    @property
    def full_rank(self) -> bool:
        """Whether every column stands clear of the others, well above rounding error."""
        return self.least_pivot > _RANK_PIVOT

    def solve(self, loads: list[Array]) -> list[Array]:
        """Fit (n, rows) right-hand sides, one array a block. Return (n, columns) a layer."""
        moments = np.zeros((len(loads[0]), self._edges[-1]))
        for k, load in enumerate(loads):
            moments[:, self._edges[k] : self._edges[k + 2]] += product(load, self.blocks[k])
        return self._backward(self._forward(moments))

    def solve_with_private(
        self, loads: list[Array], private: list[Array], sizes: list[int]
    ) -> tuple[list[Array], list[Array]]:
        """Fit right-hand sides that each have columns of their own, by a small Schur complement.

        `private[k]` is (n, sizes[k] + sizes[k + 1], rows). Return shared and private coefficients.
        """
        count, edges = len(loads[0]), np.cumsum([0, *sizes, 0])
        total = edges[-1]  # the load goes behind the private columns
        moments = np.zeros((count, total + 1, self._edges[-1]))
        schur = np.zeros((count, total + 1, total + 1))
        for k, block in enumerate(self.blocks):
            columns = np.hstack([private[k], loads[k][:, None]])
            slots = np.r_[edges[k] : edges[k + 2], total]
            cross = product(columns.reshape(-1, block.shape[1]), block).reshape(
                count, -1, len(block)
            )
            moments[:, slots, self._edges[k] : self._edges[k + 2]] += cross
            schur[:, slots[:, None], slots] += columns @ columns.swapaxes(1, 2)
        schur[:, range(total), range(total)] *= 1 + _RIDGE
        reduced = self._forward(moments.reshape(-1, self._edges[-1])).reshape(moments.shape)
        schur -= reduced @ reduced.swapaxes(1, 2)
        own = np.linalg.solve(schur[:, :total, :total], schur[:, :total, total:])[..., 0]
        rest = reduced[:, total] - np.einsum("nk,nkc->nc", own, reduced[:, :total])
        return self._backward(rest), np.split(own, edges[1:-2], axis=1)

    def dense(self) -> Array:
        """Return the whole (columns, rows) matrix."""
        padded = [
            np.pad(block, ((self._edges[k], self._edges[-1] - self._edges[k + 2]), (0, 0)))
            for k, block in enumerate(self.blocks)
        ]
        return np.hstack(padded)

    def pseudoinverse(self) -> Array:
        """Return the (columns, rows) matrix that takes a right-hand side to its coefficients."""
        return np.hstack(self._backward(self._forward(self.dense().T.copy()))).T

    def _forward(self, moments: Array) -> Array:
        solved: Array = np.empty(0)
        for k, factor in enumerate(self._diagonal):
            part = moments[:, self._edges[k] : self._edges[k + 1]]
            rest = np.array(part.T, order="F")
            if k:
                rest = dgemm(-1.0, self._below[k - 1], solved, 1.0, rest, overwrite_c=True)
            solved = _divide(factor, rest)
            part[:] = solved.T
        return moments

    def _backward(self, reduced: Array) -> list[Array]:
        layers: list[Array] = []
        for k in reversed(range(len(self._diagonal))):
            rest = np.array(reduced[:, self._edges[k] : self._edges[k + 1]].T, order="F")
            if layers:
                rest = dgemm(-1.0, self._below[k], layers[0].T, 1.0, rest, trans_a=True)
            layers.insert(0, _divide(self._diagonal[k], rest, trans_a=True).T)
        return layers


def _divide(factor: Array, matrix: Array, **options: bool) -> Array:
    return dtrsm(1.0, factor, matrix, lower=True, overwrite_b=True, **options)
