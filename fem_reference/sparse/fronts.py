"""A multifrontal Cholesky factorisation, which does nearly all its work on dense blocks."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csr_array, triu

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.compiled import compiled
from mfs_eeg.base.errors import InputError


class ConvergenceError(InputError):
    """A linear solve did not reach its tolerance."""


@dataclass(frozen=True, eq=False)
class _Front:
    """A group's columns of L: the `triangle` on its `own` unknowns, and the rows `below` it."""

    own: slice
    later: Indices
    triangle: Array
    below: Array
    sign: float


class Factored:
    """L S L' of a symmetric matrix, with one sign in S for each of the `groups`.

    The groups of unknowns are eliminated in turn, without pivoting. So the matrix must be definite,
    or quasi-definite with no group that mixes its two kinds of unknown.
    """

    def __init__(self, matrix: csr_array, groups: list[Indices]) -> None:
        sizes = [len(group) for group in groups if len(group)]
        self._order, self._fronts = np.concatenate(groups), list[_Front]()
        upper = triu(matrix[self._order][:, self._order], format="csr")
        starts, columns = upper.indptr.astype(np.intp), upper.indices.astype(np.intp)
        group_of, places = np.repeat(np.arange(len(sizes)), sizes), np.empty_like(self._order)
        updates: list[list[tuple[Indices, Array]]] = [[] for _ in sizes]
        for size, stop, pending in zip(sizes, np.cumsum(sizes), updates, strict=True):
            own = slice(stop - size, stop)
            met = [columns[starts[own.start] : starts[stop]], *(rows for rows, _ in pending)]
            later = _beyond(np.concatenate(met), stop)
            places[own], places[later] = np.arange(size), size + np.arange(len(later))
            triangle, below, rest = (
                np.zeros(shape, order="F")
                for shape in ((size, size), (len(later), size), (len(later), len(later)))
            )
            _add_entries(
                starts[own.start : stop + 1], columns, upper.data, places, triangle.T, below.T
            )
            while pending:
                rows, update = pending.pop()
                _add_update(places[rows], update.T, triangle.T, below.T, rest.T)
            self._fronts.append(
                _Front(own, later, triangle, below, _eliminate(triangle, below, rest))
            )
            if len(later):
                updates[group_of[later[0]]].append((later, rest))

    def solve(self, loads: Array) -> Array:
        """Solve for (n, unknowns) loads."""
        values = np.ascontiguousarray(loads.T[self._order])
        # Transposed, a run of rows is a matrix that BLAS changes in place.
        for front in self._fronts:
            own = values[front.own].T
            dtrsm(front.sign, front.triangle, own, side=1, lower=1, trans_a=1, overwrite_b=1)
            if len(front.later):
                values[front.later] -= dgemm(1.0, own, front.below, trans_b=1).T
        for front in reversed(self._fronts):
            own = values[front.own].T
            if len(front.later):
                dgemm(-front.sign, values[front.later].T, front.below, 1.0, own, overwrite_c=1)
            dtrsm(1.0, front.triangle, own, side=1, lower=1, overwrite_b=1)
        return values[np.argsort(self._order)].T


def _beyond(unknowns: Indices, first: int) -> Indices:
    """Return the distinct unknowns from `first` on, in order."""
    some = np.sort(unknowns[unknowns >= first])
    return some[np.diff(some, prepend=-1) > 0]


def _eliminate(triangle: Array, below: Array, rest: Array) -> float:
    """Turn the first two blocks into factors and the last into what they leave. Return the sign."""
    sign = float(np.sign(triangle[0, 0]))
    triangle *= sign
    if dpotrf(triangle, lower=1, clean=0, overwrite_a=1)[1]:
        raise ConvergenceError(
            "The FEM's matrix is singular to rounding. Mend flat elements, narrow the range of "
            "conductivities, or for quasi-reversibility raise delta."
        )
    if len(below):
        dtrsm(1.0, triangle, below, side=1, lower=1, trans_a=1, overwrite_b=1)
        dsyrk(-sign, below, 1.0, rest, lower=1, overwrite_c=1)
    return sign


@compiled
def _add_entries(
    starts: Indices, columns: Indices, entries: Array, places: Indices, own: Array, beside: Array
) -> None:
    for row in range(len(own)):
        for at in range(starts[row], starts[row + 1]):
            place = places[columns[at]]
            if place < len(own):
                own[row, place] = entries[at]
            else:
                beside[row, place - len(own)] = entries[at]


@compiled
def _add_update(places: Indices, update: Array, own: Array, beside: Array, rest: Array) -> None:
    """Add an upper triangle, whose `places` rise, to the three blocks of a front."""
    size, first_later = len(own), (places < len(own)).sum()
    for i in range(first_later):
        for j in range(i, first_later):
            own[places[i], places[j]] += update[i, j]
        for j in range(first_later, len(places)):
            beside[places[i], places[j] - size] += update[i, j]
    for i in range(first_later, len(places)):
        for j in range(i, len(places)):
            rest[places[i] - size, places[j] - size] += update[i, j]
