"""Kernels for a pair of eigenvalues: the projection on their plane, and the first Lyapunov coefficient.

Every step along a Hopf curve needs both. They come from inverse iteration, in real systems of twice the size.
"""

import numpy as np

from bifatlas.arrays import Array, Matrix, Table, Vector
from bifatlas.continuation.linear_algebra import eliminate, padded, solve
from bifatlas.continuation.local.homological import SUM_ERROR
from bifatlas.continuation.native.calls import lapack
from bifatlas.continuation.native.kernels import inner, kernel, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros

_OFF = 1e-12  # of an eigenvalue. Inverse iteration is shifted by this, so that no pivot is exactly zero.
_GENERAL = np.cos(np.arange(1.0, 402) ** 2)  # a vector in general position


@routine
def _balance(table: Matrix, first: int, both: Matrix, units: Vector) -> None:
    """Fill in D⁻¹AD, and below it its transpose; and the diagonal of D. A is the square from this column on."""
    n, spare = len(units), whole_zeros(1)
    for i in range(n):
        for k in range(n):
            both[i, k] = table[k, first + i]
    lapack("dgebal", ("S", n, both, n, spare, spare, units))
    for i in range(n):
        for k in range(n):
            both[i, k] = both[n + k, i] = table[i, first + k] * units[k] / units[i]


@routine
def _solve_blocks(both: Matrix, side: int, a: float, b: float, c: float, d: float, x: Vector, times: int) -> None:
    """Apply the inverse of [[A - a, b], [c, A - d]] to x, so many times. On side 1, A is transposed."""
    n = both.shape[1]
    matrix, factors, pivots = zeros((2 * n, padded(2 * n))), zeros((2 * n, 2 * n)), whole_zeros(2 * n)
    for i in range(n):
        for k in range(n):
            matrix[i, k] = matrix[n + i, n + k] = both[side * n + i, k]
        matrix[i, i], matrix[n + i, n + i] = matrix[i, i] - a, matrix[i, i] - d
        matrix[i, n + i], matrix[n + i, i] = b, c
    eliminate(matrix, factors, pivots)
    for _ in range(times):
        solve(matrix, factors, pivots, x)


@inner
def _in_general_position(x: Array) -> None:
    for i in range(len(x)):
        x[i] = _GENERAL[i % len(_GENERAL)]


@routine
def projection(table: Matrix, first: int, trace: float, product: float, rate: float, onto: Matrix) -> None:
    """Fill in V(WᵀV)⁻¹Wᵀ, the projection on the plane of the two eigenvalues with this trace and product.

    The plane is the null space of A² - trace·A + product, also where the two meet. Without the square, which would cost
    a stiff matrix its digits, (v, Av/rate) is a null vector of a block matrix; `rate` is any of A's own time scales.
    """
    n = len(onto)
    both, units, planes = zeros((2 * n, n)), zeros(n), zeros((2, 2 * n))
    _balance(table, first, both, units)
    for side in range(2):
        _in_general_position(planes[side])
        _solve_blocks(both, side, 0.0, -rate, product / rate + _OFF * rate, trace, planes[side], 1)
    v, w, a, b, c, d = planes[0], planes[1], 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        a, b, c, d = a + w[i] * v[i], b + w[i] * v[n + i], c + w[n + i] * v[i], d + w[n + i] * v[n + i]
    for i in range(n):
        for k in range(n):
            entry = v[i] * (d * w[k] - b * w[n + k]) + v[n + i] * (a * w[n + k] - c * w[k])
            onto[i, k] = entry / (a * d - b * c) * units[i] / units[k]


@routine
def _resolve(both: Matrix, side: int, units: Vector, real: float, imaginary: float, x: Matrix, times: int) -> None:
    """Apply (A - real - i·imaginary)⁻¹ so many times, to a vector whose rows are its real and imaginary parts."""
    n = len(units)
    parts = zeros(2 * n)
    for k in range(2 * n):
        parts[k] = x[k // n, k % n] * units[k % n] if side else x[k // n, k % n] / units[k % n]
    _solve_blocks(both, side, real, imaginary, -imaginary, real, parts, times)
    for k in range(2 * n):
        x[k // n, k % n] = parts[k] / units[k % n] if side else parts[k] * units[k % n]


@routine
def _apply(indices: Table, values: Vector, a: Matrix, b: Matrix, c: Matrix, result: Matrix) -> None:
    """Add a form of order 2 or 3 of these vectors: its real part, its imaginary part, and the size of its terms."""
    n, order = a.shape[1], len(indices) - 1
    for t in range(len(values)):
        term = 1 + 0j
        for m in range(order):
            x, k = a if m == 0 else b if m == 1 else c, indices[1 + m, t]
            term *= complex(x[0, k], x[1, k]) if k < n else 0j
        if term != 0:  # an infinite derivative in another direction must not spoil the sum
            i, term = indices[0, t], term * values[t]
            result[0, i], result[1, i] = result[0, i] + term.real, result[1, i] + term.imag
            result[2, i] += abs(term.real) + abs(term.imag)


@kernel
def lyapunov(
    table: Matrix, first: int, real: float, imaginary: float, omega: float,
    B_indices: Table, B_values: Vector, C_indices: Table, C_values: Vector,
) -> float:  # fmt: skip
    """l₁ for the eigenvalue real + i·imaginary: Kuznetsov's formula, with |q| = 1 and p·q = 1.

    l₁ = Re p·[C(q, q, q̄) + 2B(q, h₁₁) + B(q̄, h₂₀)] / 2ω,   h₁₁ = -A⁻¹B(q, q̄),   h₂₀ = (2iω - A)⁻¹B(q, q)
    """
    n = len(table)
    both, units, vectors = zeros((2 * n, n)), zeros(n), zeros((6, 3, n))
    q, p, conjugate, h11, h20, total = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5]
    _balance(table, first, both, units)
    for side in range(2):
        _in_general_position(vectors[side, 0])
        _resolve(both, side, units, real + _OFF * omega, imaginary, vectors[side], 2)
    norm, product = 0.0, 0j
    for i in range(n):
        norm = np.hypot(norm, np.hypot(q[0, i], q[1, i]))
    for i in range(n):
        q[0, i], q[1, i] = q[0, i] / norm, q[1, i] / norm
        conjugate[0, i], conjugate[1, i] = q[0, i], -q[1, i]
        product += complex(p[0, i], p[1, i]) * complex(q[0, i], q[1, i])
    _apply(B_indices, B_values, q, conjugate, q, h11)
    _apply(B_indices, B_values, q, q, q, h20)
    _resolve(both, 0, units, 0.0, 0.0, h11, 1)
    _resolve(both, 0, units, 0.0, 2 * omega, h20, 1)
    for i in range(n):
        h11[0, i], h11[1, i], h20[0, i], h20[1, i] = -2 * h11[0, i], 0.0, -h20[0, i], -h20[1, i]
    _apply(C_indices, C_values, q, q, conjugate, total)
    _apply(B_indices, B_values, q, h11, q, total)
    _apply(B_indices, B_values, conjugate, h20, q, total)
    value, size, length = 0.0, 0.0, abs(product)
    for i in range(n):
        dual = complex(p[0, i], p[1, i]) * complex(product.real / length, -product.imag / length) * (1 / length)
        value, size = value + dual.real * total[0, i] - dual.imag * total[1, i], size + abs(dual) * total[2, i]
    if not (abs(value) < np.inf and imaginary > 0):
        return np.nan
    return value / (2 * omega) if abs(value) > SUM_ERROR * size else 0.0
