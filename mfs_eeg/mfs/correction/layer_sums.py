"""The fields of single and double layers, summed over the quadrature points near a source."""

from functools import partial

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.compiled import compiled_in_place, in_threads, subroutine
from mfs_eeg.mfs.correction.quadrature import ResidualQuadrature

_SCALE = 1 / (4 * np.pi)
_NO_DENSITIES = np.empty((0, 2, 0), np.float32)
_NO_VARIANCES = np.empty((4, 0))


def layer_gradients(
    quadratures: list[ResidualQuadrature],
    points: Array,
    densities: list[Array] | None,
    variances: list[Array] | None,
) -> tuple[Array, Array]:
    """Sum a double and a single layer over all interfaces, and estimate the error of that sum.

    Args:
        quadratures: one for each interface, with m points.
        points: the sources.
        densities: for each interface, the (m, 2, n) strengths of the two layers for n fields.
        variances: for each interface, the result of `ResidualQuadrature.variances`.

    Returns:
        The (n, points, 3) gradients of the layers' potentials, and the (points,) squared errors.
        Either is skipped if its argument is None.
    """
    points = np.array(points, order="C")
    gradients = np.zeros((len(points), 3, densities[0].shape[2] if densities else 0))
    squares = np.zeros(len(points))

    def add(k: int, part: slice) -> None:
        strengths = densities[k] if densities else _NO_DENSITIES
        terms = variances[k] if variances else _NO_VARIANCES
        results = gradients[part], squares[part]
        room, total = _room(quadratures[k]), np.zeros(gradients.shape[1:], np.float32)
        _sums(*_patches(quadratures[k]), *room, total, strengths, terms, points[part], *results)

    for k in range(len(quadratures)):
        in_threads(partial(add, k), len(points), least=32)
    return gradients.transpose(2, 0, 1), squares


def error_shares(
    quadrature: ResidualQuadrature, points: Array, variances: Array, weights: Array
) -> Array:
    """Return what each quadrature point adds to a weighted sum of the sources' squared errors."""
    result = np.zeros(variances.shape[1])
    points = np.array(points, order="C")
    _error_shares(*_patches(quadrature), *_room(quadrature), variances, points, weights, result)
    return result


def _patches(quadrature: ResidualQuadrature) -> tuple[Array, Indices, Array]:
    return quadrature.geometry, quadrature.rule.starts, quadrature.balls


def _room(quadrature: ResidualQuadrature) -> tuple[Indices, Array, Array]:
    """Return arrays for the indices, geometry and kernels of the points near one source."""
    size = len(quadrature.geometry) + 1
    return np.empty(size, np.intp), np.empty((8, size)), np.empty((7, size))


@subroutine
def _near(
    geometry: Array, starts: Indices, balls: Array, point: Array, found: Indices, local: Array
) -> int:
    """List the points within reach of a source, copy their geometry relative to it, and count them."""
    px, py, pz, count = point[0], point[1], point[2], 0
    for patch in range(balls.shape[1]):
        x, y, z = balls[0, patch] - px, balls[1, patch] - py, balls[2, patch] - pz
        if x * x + y * y + z * z >= balls[3, patch] * balls[3, patch]:
            continue
        for q in range(starts[patch], starts[patch + 1]):
            x, y, z = geometry[q, 0] - px, geometry[q, 1] - py, geometry[q, 2] - pz
            found[count], local[0, count], local[1, count], local[2, count] = q, x, y, z
            for row in range(3, 8):
                local[row, count] = geometry[q, row]
            count += (x * x + y * y + z * z) * geometry[q, 6] < 1.0
    return count


@subroutine
def _kernels(local: Array, count: int, kernels: Array) -> None:
    """Fill in the gradients of dK/dn (rows 0 to 2) and of K (3 to 5), and the squared distance."""
    for at in range(count):
        x, y, z = local[0, at], local[1, at], local[2, at]
        nx, ny, nz = local[3, at], local[4, at], local[5, at]
        square = x * x + y * y + z * z
        # The window ends without a kink, so that lead fields stay smooth.
        share = square * local[6, at]
        window, softened = 1.0 - share * share, square + local[7, at]
        inverse = 1.0 / np.sqrt(softened)
        scale = _SCALE * window * window * inverse * inverse * inverse
        along = 3.0 * (x * nx + y * ny + z * nz) * inverse * inverse
        kernels[0, at], kernels[3, at] = scale * (nx - along * x), scale * x
        kernels[1, at], kernels[4, at] = scale * (ny - along * y), scale * y
        kernels[2, at], kernels[5, at] = scale * (nz - along * z), scale * z
        kernels[6, at] = softened


@subroutine
def _squares(kernels: Array, found: Indices, count: int, variances: Array, terms: Array) -> float:
    """Fill in what each point adds to the squared error of the source, and return the sum."""
    total = 0.0
    for at in range(count):
        q, double, single = found[at], 0.0, 0.0
        for axis in range(3):
            double += kernels[axis, at] * kernels[axis, at]
            single += kernels[3 + axis, at] * kernels[3 + axis, at]
        closeness = variances[3, q] / (variances[3, q] + kernels[6, at])
        cube = closeness * closeness * closeness
        resolved = np.sqrt(kernels[6, at]) * (double * variances[0, q] + single * variances[1, q])
        terms[at] = resolved + cube * cube * variances[2, q]
        total += terms[at]
    return total


@subroutine
def _add_layers(kernels: Array, found: Indices, count: int, densities: Array, total: Array) -> None:
    """Add the layers' gradients. Taking two points at once halves the traffic to memory."""
    single, x, y, z = np.float32, total[0], total[1], total[2]
    found[count] = 0  # An odd count is filled up with a point that adds nothing.
    for row in range(6):
        kernels[row, count] = 0.0
    for at in range(0, count, 2):
        p, q, to = found[at], found[at + 1], at + 1
        ax, ay, az = single(kernels[0, at]), single(kernels[1, at]), single(kernels[2, at])
        bx, by, bz = single(kernels[3, at]), single(kernels[4, at]), single(kernels[5, at])
        cx, cy, cz = single(kernels[0, to]), single(kernels[1, to]), single(kernels[2, to])
        dx, dy, dz = single(kernels[3, to]), single(kernels[4, to]), single(kernels[5, to])
        for n in range(len(x)):
            a, b = densities[p, 0, n], densities[p, 1, n]
            c, d = densities[q, 0, n], densities[q, 1, n]
            x[n] += ax * a + bx * b + cx * c + dx * d
            y[n] += ay * a + by * b + cy * c + dy * d
            z[n] += az * a + bz * b + cz * c + dz * d


@compiled_in_place
def _sums(
    geometry: Array,
    starts: Indices,
    balls: Array,
    found: Indices,
    local: Array,
    kernels: Array,
    total: Array,
    densities: Array,
    variances: Array,
    points: Array,
    gradients: Array,
    squares: Array,
) -> None:
    for index in range(len(points)):
        count = _near(geometry, starts, balls, points[index], found, local)
        _kernels(local, count, kernels)
        if variances.size:
            squares[index] += _squares(kernels, found, count, variances, local[0])
        if densities.size:
            _add_layers(kernels, found, count, densities, total)
            for axis in range(3):
                for n in range(total.shape[1]):
                    gradients[index, axis, n] += total[axis, n]
                    total[axis, n] = 0.0


@compiled_in_place
def _error_shares(
    geometry: Array,
    starts: Indices,
    balls: Array,
    found: Indices,
    local: Array,
    kernels: Array,
    variances: Array,
    points: Array,
    weights: Array,
    result: Array,
) -> None:
    for index in range(len(points)):
        count = _near(geometry, starts, balls, points[index], found, local)
        _kernels(local, count, kernels)
        _squares(kernels, found, count, variances, local[0])
        for at in range(count):
            result[found[at]] += weights[index] * local[0, at]
