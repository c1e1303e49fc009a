"""The eigenvalues of a small matrix, on which LAPACK spends most of its time preparing.

The method is LAPACK's: isolate, balance, reduce to Hessenberg form, and take Francis's double-shift steps. See Golub
and Van Loan, Matrix Computations, section 7.5.
"""

import numpy as np

from bifatlas.arrays import TINY, Array, Matrix, Vector
from bifatlas.continuation.native.kernels import inner, routine

MOST_ROWS = 10  # beyond this, LAPACK is as fast
_EPSILON = float(np.finfo(float).eps)
_SWEEPS, _EXCEPTIONAL = 60, 10  # for one eigenvalue; and how often the shifts are changed, to break a cycle
_WORTH_SCALING = 0.95  # the share of a row's and a column's size that scaling must bring them below
_SAFE = 1e-100, 1e100  # entries whose squares neither underflow nor overflow, even when they have shrunk to round-off


@routine
def small_eigenvalues(a: Matrix, real: Vector, imaginary: Vector) -> bool:
    """Fill them in, spoiling the matrix. Return whether that worked. Of a pair, the upper is first."""
    n = _isolate(a, real)
    if not _balance(a, n):
        return False
    for k in range(1, n - 1):
        for i in range(n - 2, k - 1, -1):
            _reflect(a, 0, n, i, 2, k - 1, a[i, k - 1], a[i + 1, k - 1], 0.0)
    sweeps = 0
    while n and sweeps < _SWEEPS:
        first = n - 1
        while first and not _negligible(a, first):
            first -= 1
        if first:
            a[first, first - 1] = 0.0
        if n - first > 2:
            sweeps += 1
            _francis_step(a, first, n, sweeps % _EXCEPTIONAL == 0)
            continue
        real[first] = a[first, first]
        if n - first == 2:
            _two_by_two(a, first, real, imaginary)
        n, sweeps = first, 0
    return n == 0


@inner
def _isolate(a: Array, real: Array) -> int:
    """A row or a column with nothing off the diagonal gives an eigenvalue exactly. Return how many rows are left."""
    n, i = len(real), 0
    while i < n:
        row = column = False
        for k in range(n):
            row, column = row or (k != i and a[i, k] != 0), column or (k != i and a[k, i] != 0)
        if row and column:
            i += 1
            continue
        n -= 1
        real[n] = a[i, i]
        for k in range(n + 1):
            a[i, k] = a[n, k]
        for k in range(n):
            a[k, i] = a[k, n]
        i = 0
    return n


@inner
def _balance(a: Array, n: int) -> bool:
    """Scale by powers of 2 until each row is about as large as its column. Return whether all sizes are safe."""
    changed = True
    while changed:
        changed = False
        for i in range(n):
            row = column = 0.0
            for k in range(n):
                row, column = row + abs(a[i, k]), column + abs(a[k, i])
            if not _SAFE[0] < min(row, column) <= max(row, column) < _SAFE[1]:
                return False
            factor, before = 1.0, row + column
            while not row / 2 <= column <= 2 * row:
                twice = 2.0 if column < row else 0.5
                factor, row, column = factor * twice, row / twice, column * twice
            if row + column < _WORTH_SCALING * before:
                changed = True
                for k in range(n):
                    a[i, k] /= factor
                    a[k, i] *= factor
    return True


@inner
def _negligible(a: Array, k: int) -> bool:
    """Whether the entry left of the diagonal is, even to a small eigenvalue (the test of Ahues and Tisseur)."""
    below, above, last, gap = abs(a[k, k - 1]), abs(a[k - 1, k]), abs(a[k, k]), abs(a[k - 1, k - 1] - a[k, k])
    size = abs(a[k - 1, k - 1]) + last
    return bool(below <= _EPSILON * (size if size else above) and below * above <= max(_EPSILON * last * gap, TINY))


@inner
def _francis_step(a: Array, first: int, n: int, exceptional: bool) -> None:
    """One QR step on these rows, shifted by the eigenvalues of the last two: a bulge is chased down the diagonal."""
    p, q, coupling = a[n - 2, n - 2], a[n - 1, n - 1], a[n - 2, n - 1] * a[n - 1, n - 2]
    if exceptional:
        size = abs(a[n - 1, n - 2]) + abs(a[n - 2, n - 3])
        p, q, coupling = q + size, q + size, -size * size / 2
    top, below = a[first, first], a[first + 1, first]
    x = ((top - p) * (top - q) - coupling) / below + a[first, first + 1]
    y, z = (top - p) + (a[first + 1, first + 1] - q), a[first + 2, first + 1]
    for k in range(first, n - 1):
        if k > first:
            x, y, z = a[k, k - 1], a[k + 1, k - 1], a[k + 2, k - 1] if k + 2 < n else 0.0
        _reflect(a, first, n, k, min(3, n - k), k - 1, x, y, z)


@routine
def _reflect(a: Matrix, first: int, n: int, k: int, count: int, column: int, x: float, y: float, z: float) -> None:
    """The similarity on 2 or 3 rows from k that takes (x, y, z) to the first axis. They may be those of a column."""
    if not (y or z):
        return
    length = np.copysign(np.sqrt(x * x + y * y + z * z), x)
    tau, v, w, last = 1 + x / length, y / (x + length), z / (x + length), k + count - 1  # I - tau·(1, v, w)(1, v, w)ᵀ
    if column >= first:
        a[k, column], a[k + 1, column], a[last, column] = -length, 0.0, 0.0
    for j in range(max(column + 1, first), n):
        product = tau * (a[k, j] + v * a[k + 1, j] + w * a[last, j])
        a[k, j], a[k + 1, j] = a[k, j] - product, a[k + 1, j] - product * v
        a[last, j] -= product * w
    for i in range(first, n):
        product = tau * (a[i, k] + v * a[i, k + 1] + w * a[i, last])
        a[i, k], a[i, k + 1] = a[i, k] - product, a[i, k + 1] - product * v
        a[i, last] -= product * w


@inner
def _two_by_two(a: Array, k: int, real: Array, imaginary: Array) -> None:
    """Each real root is a diagonal entry plus a shift, which does not cancel if they differ greatly in size."""
    p, q, coupling = a[k, k], a[k + 1, k + 1], a[k, k + 1] * a[k + 1, k]
    half = (p - q) / 2
    root = np.sqrt(abs(half * half + coupling))
    if half * half + coupling < 0:
        real[k], real[k + 1], imaginary[k], imaginary[k + 1] = (p + q) / 2, (p + q) / 2, root, -root
    else:
        shift = coupling / (half + np.copysign(root, half)) if coupling else 0.0
        real[k], real[k + 1] = p + shift, q - shift
