"""Sparse linear solves."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg, splu

from mfs_eeg.base.arrays import Array, Indices, chunks
from mfs_eeg.base.errors import InputError
from mfs_eeg.base.progress import progress

# A factorisation pays for many loads on a small mesh; multigrid alone grows linearly.
_MANY_LOADS, _SMALL_MESH = 48, 130_000
_TOLERANCE = 1e-9


class ConvergenceError(InputError):
    """A linear solve did not reach its tolerance."""


def dissection_order(graph: csr_array, points: Array) -> Indices:
    """Order nodes by nested dissection: two halves, then the nodes that part them."""
    links, pieces = abs(graph), []

    def dissect(members: Indices, local: csr_array) -> None:
        offsets = points[members] - points[members].mean(axis=0)
        along = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
        left = along < np.median(along)
        if len(members) < 64 or not left.any():
            pieces.append(members)
            return
        wall = left & (local @ ~left > 0)
        for half in (left & ~wall, ~left):
            if half.any():
                dissect(members[half], local[half][:, half])
        pieces.append(members[wall])

    dissect(np.arange(len(points)), links)
    return np.concatenate(pieces)


class Factored:
    """The LU factors of a symmetric matrix that needs no pivoting: definite or quasi-definite."""

    def __init__(self, matrix: csr_array, order: Indices) -> None:
        self._order = order
        self._factors = splu(
            matrix[order][:, order].tocsc(),
            "NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, loads: Array) -> Array:
        """Solve for (n, unknowns) loads."""
        result = np.empty_like(loads)
        for part in progress(list(chunks(len(loads), 32)), "solves"):
            result[part, self._order] = self._factors.solve(loads[part, self._order].T).T
        return result


class NeumannSolver:
    """Solves K u = b, where K is singular only by the constants. Solutions have zero mean."""

    def __init__(self, matrix: csr_array, nodes: Array, max_iterations: int) -> None:
        # Grounding one node changes nothing for loads that sum to zero.
        ground = int(matrix.diagonal().argmax())
        self._matrix = matrix + csr_array(
            ([matrix[ground, ground]], ([ground], [ground])), shape=matrix.shape
        )
        self._matrix.indices = self._matrix.indices.astype(np.int32)  # as pyamg requires
        self._matrix.indptr = self._matrix.indptr.astype(np.int32)
        self._nodes, self._max_iterations = nodes, max_iterations

    def solve(self, loads: Array) -> Array:
        """Solve for (n, nodes) loads, which are overwritten by the solutions."""
        loads -= loads.mean(axis=1, keepdims=True)
        if len(loads) >= _MANY_LOADS and len(self._nodes) <= _SMALL_MESH:
            loads[:] = Factored(self._matrix, dissection_order(self._matrix, self._nodes)).solve(
                loads
            )
        else:
            for load in progress(loads, "solves"):
                load[:] = self._iterated(load)
        loads -= loads.mean(axis=1, keepdims=True)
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
