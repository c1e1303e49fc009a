"""Floquet multipliers, as logarithms, so that they stay right across any number of orders of magnitude.

The multipliers are the eigenvalues of the monodromy matrix M = Φₘ ⋯ Φ₂ Φ₁, where the transfer matrix Φⱼ solves the
variational equation Φ' = ∂f/∂x·Φ across piece j of the orbit. The flow's own direction, with the trivial multiplier 1,
is projected out. M is never formed: orthogonal iteration Φⱼ Qⱼ₋₁ = Qⱼ Rⱼ round the orbit makes the factors triangular,
a periodic Schur form, and the logarithms of their diagonals add up.

In the plane, Liouville's formula gives the multiplier itself: log det M = ∫ div f dt.
"""

import numpy as np

from bifatlas.arrays import TINY, Array, Indices, Spectrum, Stack, Vector
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.functions import Function, evaluate
from bifatlas.continuation.linear_algebra import SAFE, order_by, padded, reflect
from bifatlas.continuation.local.spectrum import by_size
from bifatlas.continuation.native.kernels import inner, kernel, routine
from bifatlas.continuation.native.lowering import complex_zeros, whole_zeros, zeros
from bifatlas.continuation.orbits.transfers import transfers
from bifatlas.continuation.stages import value_at

COMPILE_LAST = True  # planar models do without most of it
_SWEEPS = 4  # of orthogonal iteration. Multipliers that these do not separate share a block.
_DEFLATION = 1e-11  # an entry below the diagonal that is smaller than this counts as zero
_DAMPED = 0.1  # a mode that a stiff piece shrinks to less than this may be the stiff one

# The levels of accuracy. Each has the `smoothness` and the `volume` of `transfers`, and the logarithm of a multiplier
# below which an upper bound will do.
ROUGH, FAIR, FINE, EXACT = range(4)
_ACCURACIES = np.array(
    [
        (2e-2, 0.05, -4.0),  # enough to tell stability, away from the unit circle
        (1e-3, 0.05, -4.0),  # enough near it; and at a fold, whose parameter feels only the error's square
        (5e-5, 0.02, -4.0),
        (1e-5, 1e-7, -np.inf),
    ]
)


@kernel
def divergence(f: Function, series: Stack, durations: Vector) -> float:
    """The integral of div f over the orbit."""
    n, integral = series.shape[2], 0.0
    for j in range(len(series)):
        for s in range(DEGREE):
            for i in range(n):
                f.inputs[i] = value_at(series[j], i, GAUSS.nodes[s + 1])
            evaluate(f)
            table = f.table
            for i in range(n):
                integral += durations[j] * GAUSS.weights[s] * table[i, 1 + i]
    return integral


@kernel
def set_multipliers(f: Function, series: Stack, durations: Vector, units: Vector, accuracy: int, logs: Spectrum) -> int:
    """Fill in the complex logarithms of the non-trivial multipliers, by falling real part. Return the pieces used.

    A stiff mode comes out damped, though less than it should be. It is resolved only if its multiplier still matters.
    """
    m, smoothness, volume, tiny = (
        len(logs),
        _ACCURACIES[accuracy, 0],
        _ACCURACIES[accuracy, 1],
        _ACCURACIES[accuracy, 2],
    )
    found, keys, order, joined, count = complex_zeros(m), zeros(m), whole_zeros(m), whole_zeros(m + 1), 0
    for resolved in range(0 if tiny > -np.inf else 1, 2):
        maps, stiff = transfers(f, series, durations, units, smoothness, volume, not resolved)
        triangles, start, matters = _schur(maps, joined), 0, False
        count += len(maps)
        for stop in range(1, m + 1):
            if not joined[stop]:
                matters = _block_logarithms(triangles, stiff, start, stop, found) > tiny or matters
                start = stop
        if not matters:
            break
    for i in range(m):
        keys[i] = -found[i].real
    order_by(keys, order)
    for i in range(m):
        logs[i] = found[order[i]]
    return count


@routine
def _schur(maps: Stack, joined: Indices) -> Stack:
    """The factors of the maps' product in a periodic Schur basis: each triangular, but for a last that closes the turn.

    `joined[i]` is set if rows i - 1 and i share a block: their multipliers are too close in size to be separated.
    """
    count, n = len(maps), maps.shape[1]
    basis, first, frame, normal = zeros((n, n)), zeros((n, n)), zeros((n, padded(2 * n))), zeros(n)
    triangles = zeros((count + 1, n, n))
    for i in range(n):
        for k in range(n):  # a reflection in general position, so that no invariant subspace traps the iteration
            basis[i, k] = (i == k) - 2 * np.sqrt((i + 1.0) * (k + 1.0)) / (n * (n + 1) / 2)
    for _ in range(_SWEEPS):
        for i in range(n):
            for k in range(n):
                first[i, k] = basis[i, k]
        for j in range(count):
            _qr_step(maps[j], basis, triangles[j], frame, normal)
        if _deflate(first, basis, triangles[count], joined):
            break
    return triangles


@inner
def _qr_step(transfer: Array, basis: Array, triangle: Array, frame: Array, normal: Array) -> None:
    """Factorise Φ·basis = Q·triangle, and make Q the basis."""
    n = len(basis)
    for i in range(n):
        for k in range(n):
            total = 0.0
            for c in range(n):
                total += transfer[i, c] * basis[c, k]
            frame[i, k], frame[i, n + k] = total, 1.0 if i == k else 0.0
    reflect(frame, n - 1, normal)
    for i in range(n):
        for k in range(n):
            triangle[i, k], basis[k, i] = frame[i, k], frame[i, n + k]


@inner
def _deflate(first: Array, basis: Array, closing: Array, joined: Array) -> bool:
    """Fill in the factor firstᵀ·basis that closes a sweep, and the rows that it joins. Return whether it joins none."""
    n, separate = len(basis), True
    for i in range(n):
        joined[i] = 0
        for k in range(n):
            closing[i, k] = 0.0
            for c in range(n):
                closing[i, k] += first[c, i] * basis[c, k]
            for c in range(k + 1, i + 1 if abs(closing[i, k]) > _DEFLATION else 0):
                joined[c], separate = 1, False
    return separate


@routine
def _block_logarithms(factors: Stack, stiff: Vector, start: int, stop: int, logs: Spectrum) -> float:
    """Fill in the logarithms of the eigenvalues of one diagonal block of the factors' product.

    If a stiff map damps one of its modes, they are only upper bounds. Then return the greatest, and otherwise -∞.
    """
    size, scale, bounded = stop - start, 0.0, False
    products, values = zeros((2, size, size)), complex_zeros(size)
    for i in range(size):
        products[0, i, i] = 1.0
    for j in range(len(factors)):
        old, new, largest = products[j % 2], products[1 - j % 2], TINY
        for i in range(size):
            if j < len(stiff) and stiff[j]:
                bounded = bounded or abs(factors[j, start + i, start + i]) < _DAMPED or stop == len(logs)
            for k in range(size):
                new[i, k] = 0.0
                for c in range(size):
                    new[i, k] += factors[j, start + i, start + c] * old[c, k]
                largest = max(largest, abs(new[i, k]))
        if not 1 / SAFE < largest < SAFE:
            scale += np.log(largest)
            for i in range(size * size):
                new[i // size, i % size] /= largest
    values[0] = products[len(factors) % 2, 0, 0]
    if size > 1:
        by_size(products[len(factors) % 2], 0, values)
    for i in range(size):
        logs[start + i] = complex(np.log(abs(values[i]) + TINY) + scale, np.arctan2(values[i].imag, values[i].real))
    return logs[stop - 1].real if bounded else -np.inf
