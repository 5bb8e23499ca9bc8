"""Weights of polynomial interpolation and differentiation on any grid."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.symbolic.linear import Matrix


def polynomial_weights(offsets: Array, derivative: int = 0) -> Array:
    """For each row of offsets from a point, the weights of a derivative there of the interpolant."""
    count = offsets.shape[1]
    weights = np.empty_like(offsets)
    for j in range(count):
        # The Taylor coefficients of the Lagrange polynomial, multiplied up one factor at a time.
        series = np.zeros((derivative + 1, len(offsets)))
        series[0] = 1
        for m in (m for m in range(count) if m != j):
            series[1:] = series[:-1] - offsets[:, m] * series[1:]
            series[0] *= -offsets[:, m]
            series /= offsets[:, j] - offsets[:, m]
        weights[:, j] = series[derivative] * math.factorial(derivative)
    return weights


def stencil_matrix(
    points: Array, at: Array, first: Indices, width: int, derivative: int = 0, periodic: bool = False
) -> Matrix:
    """Row i gives a derivative at `at[i]` from `width` points, from `first[i]` on or as near as fits.

    `periodic` points repeat with the period 1, so that every stencil fits.
    """
    if not periodic:
        width = min(width, len(points))
        first = np.clip(first, 0, len(points) - width)
    turns, columns = np.divmod(first[:, None] + np.arange(width), len(points))
    offsets = points[columns] + turns - at[:, None]
    offsets[np.abs(offsets) < 1e-13] = 0  # a position on a node reads that node alone
    starts = width * np.arange(len(at) + 1)
    weights = polynomial_weights(offsets, derivative).ravel()
    return sparse.csr_array((weights, columns.ravel(), starts), shape=(len(at), len(points)))


def interpolation_matrix(points: Sequence[Array], positions: Array, width: int) -> Matrix:
    """Tensor-product interpolation from the grid `points` to the rows of `positions`."""
    count = len(positions)
    columns, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
    for axis, at in zip(points, positions.T, strict=True):
        line = stencil_matrix(axis, at, np.searchsorted(axis, at) - (width + 1) // 2, width)
        each = min(width, len(axis))
        size = columns.shape[1] * each
        columns = (columns[:, :, None] * len(axis) + line.indices.reshape(count, 1, each)).reshape(
            count, size
        )
        weights = (weights[:, :, None] * line.data.reshape(count, 1, each)).reshape(count, size)
    starts = columns.shape[1] * np.arange(count + 1)
    shape = (count, math.prod(map(len, points)))
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def along(matrix: Matrix, axis: int, shape: Sequence[int]) -> Matrix:
    """The matrix that applies `matrix` along one axis of a flattened array."""
    if len(shape) == 1:
        return matrix
    before, after = (sparse.eye_array(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
    return sparse.kron(sparse.kron(before, matrix, format="csr"), after, format="csr")
