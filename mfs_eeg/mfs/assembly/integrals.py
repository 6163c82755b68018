"""The entries of the matrix: weighted integrals of the kernel against test functions.

For a centre c and a test function phi, the two integrals are those of phi K(., c) and of
phi dK/dn(., c) over the interface. They are computed and weighted for a few centres at a time,
so that no array of the size (quadrature points, centres) is ever stored.
"""

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, chunks
from mfs_eeg.base.compiled import compiled_in_place, in_threads
from mfs_eeg.mfs.assembly.weighting import Weighting
from mfs_eeg.mfs.core.sampling import TestedRule

_BLOCK = 32  # So many centres are treated at a time, and their running sums stay in the cache.


def kernel_rows(rule: TestedRule, weighting: Weighting, centres: Array, factors: Array) -> Array:
    """Return the (centres, rows) entries of one interface.

    The (centres, 2) `factors` multiply each centre's rows of current, and its rows of potential.
    """
    count, rows = rule.tests.max() + 1, weighting.mix.shape[0]
    result = np.empty((len(centres), rows))
    geometry = np.hstack([rule.points, rule.normals])
    weights = 1 / (4 * np.pi) * rule.areas[:, None] * rule.shares
    gather, mix = (
        (matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data)
        for matrix in (weighting.gather, weighting.mix)
    )
    blocks = list(chunks(len(centres), _BLOCK))

    def fill(some: slice) -> None:
        axes, values = np.zeros((3, _BLOCK)), np.empty(2 * _BLOCK)
        work = np.empty((2 * count + weighting.gather.shape[0], _BLOCK))
        sums, weighted = work[: 2 * count].reshape(count, -1), np.empty((rows, _BLOCK))
        for part in blocks[some]:
            axes[:] = centres[part.start, :, None]  # The last block may have too few centres.
            axes[:, : part.stop - part.start] = centres[part].T
            sums.fill(0.0)
            _integrate(geometry, rule.tests, weights, axes, values, sums)
            # The work array now holds the integrals y, and the rows are mix @ [y; gather @ y].
            _multiply(*gather, work, work[2 * count :])
            _multiply(*mix, work, weighted)
            for kind, own in enumerate((slice(count), slice(count, None))):
                entries = weighted[own, : part.stop - part.start].T
                np.multiply(entries, factors[part, kind, None], out=result[part, own])

    in_threads(fill, len(blocks), least=300_000 // (_BLOCK * len(geometry)))
    return result


@compiled_in_place
def _integrate(
    geometry: Array, tests: Indices, weights: Array, axes: Array, values: Array, sums: Array
) -> None:
    """Add to each test function's `sums` its integrals of K, and then of dK/dn, for some centres."""
    for q in range(len(geometry)):
        px, py, pz = geometry[q, 0], geometry[q, 1], geometry[q, 2]
        nx, ny, nz = geometry[q, 3], geometry[q, 4], geometry[q, 5]
        for j in range(axes.shape[1]):
            x, y, z = axes[0, j] - px, axes[1, j] - py, axes[2, j] - pz
            inverse = 1.0 / np.sqrt(x * x + y * y + z * z)
            values[j] = inverse
            values[_BLOCK + j] = (x * nx + y * ny + z * nz) * inverse * inverse * inverse
        for k in range(tests.shape[1]):
            test, weight = tests[q, k], weights[q, k]
            for j in range(len(values)):
                sums[test, j] += weight * values[j]


@compiled_in_place
def _multiply(
    starts: Indices, columns: Indices, entries: Array, values: Array, result: Array
) -> None:
    """Set `result` to the product of a CSR matrix and a dense one."""
    for row in range(len(result)):
        for j in range(result.shape[1]):
            result[row, j] = 0.0
        for at in range(starts[row], starts[row + 1]):
            column, entry = columns[at], entries[at]
            for j in range(result.shape[1]):
                result[row, j] += entry * values[column, j]
