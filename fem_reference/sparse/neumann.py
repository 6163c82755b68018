"""Solves of the insulated head, by factors or by multigrid."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg

from fem_reference.sparse.dissection import dissection
from fem_reference.sparse.fronts import ConvergenceError, Factored
from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.progress import progress

# A factorisation takes as long as this many multigrid solves on 100,000 nodes, and grows faster.
_BREAK_EVEN, _MOST_NODES = 12, 400_000  # the factors of so many nodes take about 3 GB
_TOLERANCE = 1e-9


class NeumannSolver:
    """Solves K u = b, where K is singular only by the constants. Solutions have zero mean."""

    def __init__(self, matrix: csr_array, nodes: Array, max_iterations: int = 500) -> None:
        # Grounding one node changes nothing for loads that sum to zero.
        ground = int(matrix.diagonal().argmax())
        self._matrix = matrix + csr_array(
            ([matrix[ground, ground]], ([ground], [ground])), shape=matrix.shape
        )
        self._matrix.indices = self._matrix.indices.astype(np.int32)  # as pyamg requires
        self._matrix.indptr = self._matrix.indptr.astype(np.int32)
        self._nodes, self._max_iterations = nodes, max_iterations

    def solve(self, loads: Array) -> Array:
        """Solve for (n, nodes) loads, which are spoilt."""
        return self.for_count(len(loads))(loads)

    def for_count(self, count: int) -> Callable[[Array], Array]:
        """Return a `solve` that suits so many loads in all. Any factors last as long as it does."""
        size = len(self._nodes)
        pays = count >= _BREAK_EVEN * max(size / 100_000, 1) and size <= _MOST_NODES
        return self.factored() if pays else partial(_centred, self._one_by_one)

    def factored(self, groups: list[Indices] | None = None) -> Callable[[Array], Array]:
        """Return a `solve` by factors, for a dissection that may be known already."""
        factors = Factored(self._matrix, groups or dissection(self._matrix, self._nodes))
        return partial(_centred, factors.solve)

    def _one_by_one(self, loads: Array) -> Array:
        for load in progress(loads, "solves"):
            load[:] = self._iterated(load)
        return loads

    @cached_property
    def _multigrid(self) -> Any:
        import pyamg

        return pyamg.ruge_stuben_solver(
            self._matrix.copy(),
            strength=("classical", {"theta": 0.25, "norm": "min"}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=500,
            coarse_solver="splu",
        )

    def _iterated(self, load: Array) -> Array:
        size = np.linalg.norm(load)
        if not size:
            return load
        preconditioner = self._multigrid.aspreconditioner()
        solution, _ = cg(
            self._matrix,
            load / size,
            rtol=_TOLERANCE,
            maxiter=self._max_iterations,
            M=preconditioner,
        )
        residual = np.linalg.norm(self._matrix @ solution - load / size)
        if not residual < 100 * _TOLERANCE:
            raise ConvergenceError(
                f"The FEM solve did not converge: after {self._max_iterations} iterations the relative "
                f"residual is {residual:.1e}. Raise max_iterations, mend flat elements, or narrow the "
                "range of conductivities."
            )
        return size * solution


def _centred(solve: Callable[[Array], Array], loads: Array) -> Array:
    loads -= loads.mean(axis=1, keepdims=True)
    solutions = solve(loads)
    solutions -= solutions.mean(axis=1, keepdims=True)
    return solutions
