"""Cross-validation costs of a least-squares fit K c = b (Ala, section 4)."""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.mfs.least_squares import product


class CrossValidation:
    """`matrix` is K transposed, `inverse` its pseudoinverse G, and `loads` is (n, rows)."""

    def __init__(self, matrix: Array, inverse: Array, loads: Array) -> None:
        self._matrix, self._inverse = matrix, inverse
        self._charges = product(loads, inverse)
        self._residuals = loads - product(self._charges, matrix.T)

    def gcv(self) -> float:
        """Return formula (29), for a matrix of full rank."""
        columns, rows = self._matrix.shape
        return float((self._residuals**2).sum() * rows / (rows - columns) ** 2)

    def paper_residuals(self, paired_rows: Indices) -> Array:
        """Return c_v / G_vv, formula (26) without its last term, for each centre and its row.

        It is exact only where the fit leaves no residual and the matrix is square.
        """
        return self._charges / self._inverse[np.arange(len(paired_rows)), paired_rows]

    def loo_residuals(self, paired_rows: Indices) -> Array:
        """Return the error at each paired row of the fit without that row and its centre.

        This is (26) with the dropped term restored, and costs no more. Removing a centre adds the
        part of the fit along its row of G to the residual; removing a row then divides by one less
        its leverage.
        """
        diagonal = self._inverse[np.arange(len(paired_rows)), paired_rows]
        share = diagonal / np.einsum("cr,cr->c", self._inverse, self._inverse)
        leverage = np.einsum("cr,cr->r", self._matrix, self._inverse)[paired_rows]
        residuals = self._residuals[:, paired_rows] + share * self._charges
        return residuals / (1 - leverage + share * diagonal)
