"""Eigenvalues, and the test functions that are made from them.

Each test has the sign of a classical determinant, but the size of its smallest factor, so that it cannot overflow.
"""

from itertools import combinations
from math import inf, isfinite

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv

from bifatlas.arrays import Array
from bifatlas.continuation.tolerances import ROUND_OFF

_STIFF = 1e-6  # of the largest eigenvalue: two that are smaller than this have lost too many digits
_GAP = 2  # the least ratio between the eigenvalues that come from the matrix and those that come from its inverse
_ON_AXIS = 1e-14  # of the imaginary part: a smaller real part is round-off, whose sign would flicker at a centre
_CRITICAL = 1e-6  # of the imaginary part: the real part that a located Hopf pair may keep


def eigenvalues(matrix: Array) -> Array:
    """The eigenvalues by falling real part; all NaN if the matrix is not finite."""
    if not isfinite(matrix.sum()):
        return np.full(len(matrix), np.nan, complex)
    values = _by_size(matrix)
    most = abs(values[-1])
    if len(matrix) > 2 and abs(values[1]) < _STIFF * most and (inverse := dgesv(matrix, np.eye(len(matrix))))[-1] == 0:
        # Eigenvalues are accurate only relative to the largest, so a stiff matrix's small ones come from its inverse.
        with np.errstate(all="ignore"):
            small = 1 / np.array(_by_size(inverse[2])[::-1]) if np.isfinite(inverse[2]).all() else np.array(values)
        slow = np.abs(small) < np.sqrt(abs(small[1]) * most)
        # Their sum was already right to round-off. At a double zero, it is the inverse that cannot be trusted.
        agreed = abs((small - values)[slow].sum()) < ROUND_OFF * most
        if agreed and (slow.all() or abs(values[slow.sum()]) > _GAP * abs(values[slow.sum() - 1])):
            values = np.where(slow, small, values).tolist()
    parts = [(0.0 if abs(v.real) < _ON_AXIS * abs(v.imag) else v.real, v.imag) for v in values]
    return np.array([complex(*pair) for pair in sorted(parts, reverse=True)])


def _by_size(matrix: Array) -> list[complex]:
    real, imaginary, *_ = dgeev(matrix, compute_vl=False, compute_vr=False)
    return sorted(map(complex, real.tolist(), imaginary.tolist()), key=abs)


def signed_least(factors: list[float]) -> float:
    """The size of the smallest factor, with the sign that changes whenever any factor's does.

    Factors that are exactly zero are structural, and are left out.
    """
    least, sign = 0.0, 1.0
    for factor in factors:
        if factor:
            least, sign = min(abs(factor), least or inf), -sign if factor > 0 else sign
    return sign * least


def pair_test(values: Array) -> float:
    """Vanishes with Π (λᵢ + λⱼ) over i < j, as the bialternate product does: at a Hopf point or neutral saddle."""
    real = [value.real for value in values.tolist() if not value.imag]
    return signed_least([2 * v.real for v in values.tolist() if v.imag > 0] + [a + b for a, b in combinations(real, 2)])


def frequency(values: Array) -> float:
    """ω, if a pair of the eigenvalues is ±iω; otherwise zero."""
    pairs = [value for value in values.tolist() if abs(value.real) < _CRITICAL * value.imag]
    return float(min(pairs, key=lambda value: abs(value.real) / value.imag).imag) if pairs else 0.0
