"""Small dense linear algebra for kernels, in place. A call to LAPACK would cost more than the work itself."""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.kernels import inner


@inner
def eliminate(matrix: Array, size: int, pivots: Array) -> None:
    """LU factorisation with partial pivoting of the leading square, applied also to any further columns."""
    width = matrix.shape[1]
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k] = best
        if best != k:
            for j in range(k, width):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        reciprocal = 1 / matrix[k, k]
        for i in range(k + 1, size):
            factor = matrix[i, k] = matrix[i, k] * reciprocal
            if factor != 0:
                for j in range(np.uint64(k + 1), np.uint64(width)):
                    matrix[i, j] -= factor * matrix[k, j]


@inner
def eliminate_again(matrix: Array, size: int, pivots: Array) -> None:
    """Apply the row operations that `eliminate` recorded to a new last column."""
    last = matrix.shape[1] - 1
    for k in range(size):
        matrix[k, last], matrix[pivots[k], last] = matrix[pivots[k], last], matrix[k, last]
        for i in range(k + 1, size):
            matrix[i, last] -= matrix[i, k] * matrix[k, last]


@inner
def log_determinant(matrix: Array, size: int, pivots: Array) -> tuple[float, float]:
    """The sign of the determinant and the logarithm of its size, from the factors that `eliminate` left."""
    sign, logarithm = 1.0, 0.0
    for i in range(size):
        sign *= np.sign(matrix[i, i]) * (1 if pivots[i] == i else -1)
        logarithm += np.log(abs(matrix[i, i]))
    return sign, logarithm


@inner
def back_substitute(matrix: Array, size: int) -> None:
    """Replace the columns to the right of an upper triangle by the solutions for them."""
    for k in range(size - 1, -1, -1):
        reciprocal = 1 / matrix[k, k]
        for j in range(np.uint64(size), np.uint64(matrix.shape[1])):
            matrix[k, j] *= reciprocal
        for i in range(k):
            factor = matrix[i, k]
            if factor != 0:
                for c in range(np.uint64(size), np.uint64(matrix.shape[1])):
                    matrix[i, c] -= factor * matrix[k, c]


@inner
def reflect(matrix: Array, columns: int, work: Array) -> None:
    """Make the first columns upper triangular by Householder reflections. Unlike elimination, they cannot blow up."""
    rows, width = matrix.shape
    for k in range(columns):
        norm = 0.0
        for i in range(k, rows):
            norm += matrix[i, k] ** 2
        if norm == 0:
            continue
        diagonal = -np.copysign(np.sqrt(norm), matrix[k, k])
        matrix[k, k] -= diagonal
        reciprocal = 1 / (diagonal * matrix[k, k])
        for j in range(width):
            work[j] = 0.0
        for i in range(k, rows):
            entry = matrix[i, k] * reciprocal
            for j in range(np.uint64(k + 1), np.uint64(width)):
                work[j] += entry * matrix[i, j]
        for i in range(k, rows):
            entry = matrix[i, k]
            for j in range(np.uint64(k + 1), np.uint64(width)):
                matrix[i, j] += entry * work[j]
            matrix[i, k] = 0.0
        matrix[k, k] = diagonal
