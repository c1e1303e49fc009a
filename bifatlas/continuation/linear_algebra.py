"""Small dense linear algebra for kernels, in place. A call to LAPACK would cost more than the work itself.

A matrix that is `padded` has a width that is a multiple of `LANES`, so that its rows are worked on in vector lanes. Its
spare columns are zeros.
"""

import numpy as np

from bifatlas.arrays import Array, Indices, Matrix, Vector
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lanes import LANES, any_larger, in_lanes, where_larger

SAFE = 1e50  # a product that stays within this factor of 1 is in no danger of overflow
_PIVOT = 4.0  # matrices side by side swap rows only for a pivot that is this many times larger


@inner
def padded(width: int) -> int:
    return (width + LANES - 1) // LANES * LANES


@routine
def eliminate(matrix: Matrix, factors: Matrix, pivots: Indices) -> None:
    """Make the leading square of a padded matrix upper triangular, with partial pivoting.

    `factors[k]` and `pivots[k]` record what was done for column k, and the first holds the pivot's reciprocal too.
    """
    rows, size = in_lanes(matrix), len(pivots)
    for k in range(size):
        best, largest, first = k, abs(matrix[k, k]), k // LANES
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > largest:
                best, largest = i, abs(matrix[i, k])
        pivots[k] = best
        if best != k:
            for j in range(first, rows.shape[1]):
                rows[k, j], rows[best, j] = rows[best, j], rows[k, j]
        reciprocal = factors[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, size):
            factor = factors[k, i] = matrix[i, k] * reciprocal
            if factor != 0:
                for j in range(first, rows.shape[1]):
                    rows[i, j] -= factor * rows[k, j]


@routine
def solve(matrix: Matrix, factors: Matrix, pivots: Indices, x: Vector) -> None:
    """Replace a right-hand side by its solution, from what `eliminate` left."""
    size = len(pivots)
    for k in range(size):
        entry = x[pivots[k]]
        x[pivots[k]], x[k] = x[k], entry
        for i in range(k + 1, size):
            x[i] -= factors[k, i] * entry
    for k in range(size - 1, -1, -1):
        entry = x[k] = x[k] * factors[k, k]
        for i in range(k):
            x[i] -= matrix[i, k] * entry


@inner
def log_determinant(matrix: Array, pivots: Array) -> tuple[float, float]:
    """The sign of the determinant and the logarithm of its size, from what `eliminate` left."""
    product, logarithm = 1.0, 0.0
    for i in range(len(pivots)):
        product *= matrix[i, i] if pivots[i] == i else -matrix[i, i]
        if i == len(pivots) - 1 or not 1 / SAFE < abs(product) < SAFE:
            product, logarithm = -1.0 if product < 0 else 1.0, logarithm + np.log(abs(product))
    return product, logarithm


@inner
def eliminate_side_by_side(matrix: Array) -> None:
    """Make the leading square upper triangular, in a matrix of lanes: that is, in `LANES` matrices at once."""
    size, width = matrix.shape
    for k in range(size):
        for i in range(k + 1, size):
            entry, bar = matrix[i, k], _PIVOT * matrix[k, k]
            if any_larger(entry, bar):
                for j in range(k, width):
                    upper, lower = matrix[k, j], matrix[i, j]
                    matrix[k, j] = where_larger(entry, bar, lower, upper)
                    matrix[i, j] = where_larger(entry, bar, upper, lower)
        reciprocal = 1.0 / matrix[k, k]
        for i in range(k + 1, size):
            factor = matrix[i, k] * reciprocal
            if any_larger(factor, 0.0):
                for j in range(k + 1, width):
                    matrix[i, j] -= factor * matrix[k, j]


@inner
def back_substitute(matrix: Array, width: int) -> None:
    """Replace the columns to the right of an upper triangle, up to this width, by the solutions for them."""
    size = len(matrix)
    for k in range(size - 1, -1, -1):
        reciprocal = 1.0 / matrix[k, k]
        for j in range(size, width):
            total = matrix[k, j]
            for i in range(size - 1, k, -1):
                total -= matrix[k, i] * matrix[i, j]
            matrix[k, j] = total * reciprocal


@routine
def reflect(matrix: Matrix, columns: int, normal: Vector) -> None:
    """Make the first columns of a padded matrix upper triangular by Householder reflections, which cannot blow up."""
    rows, height = in_lanes(matrix), len(matrix)
    for k in range(columns):
        square = 0.0
        for i in range(k, height):
            normal[i] = matrix[i, k]
            square += normal[i] * normal[i]
        if square == 0:
            continue
        diagonal = -np.copysign(np.sqrt(square), normal[k])
        normal[k] -= diagonal
        reciprocal = 1 / (diagonal * normal[k])
        for j in range(k // LANES, rows.shape[1]):
            product = normal[k] * rows[k, j]
            for i in range(k + 1, height):
                product += normal[i] * rows[i, j]
            product *= reciprocal
            for i in range(k, height):
                rows[i, j] += normal[i] * product
        matrix[k, k] = diagonal
        for i in range(k + 1, height):
            matrix[i, k] = 0.0


@inner
def order_by(keys: Array, order: Array) -> None:
    """Fill in the indices that sort the keys. Equal ones keep their order."""
    for i in range(len(keys)):
        k = i
        while k > 0 and keys[order[k - 1]] > keys[i]:
            order[k], k = order[k - 1], k - 1
        order[k] = i
