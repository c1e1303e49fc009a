"""Floquet multipliers, as logarithms, so that they stay right across any number of orders of magnitude.

The multipliers are the eigenvalues of the monodromy matrix M = Φₘ ⋯ Φ₂ Φ₁, where the transfer matrix Φⱼ solves the
variational equation Φ' = ∂f/∂x·Φ across piece j of the orbit. The flow's own direction, with the trivial multiplier 1,
is projected out. M is never formed: orthogonal iteration Φⱼ Qⱼ₋₁ = Qⱼ Rⱼ round the orbit makes the factors triangular,
a periodic Schur form, and the logarithms of their diagonals add up.

Liouville's formula, log det Φ = ∫ div f dt, checks each transfer matrix. In the plane, it gives the multiplier itself.
"""

from cmath import log
from math import isfinite
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeev

from bifatlas.arrays import TINY, Array
from bifatlas.continuation import work
from bifatlas.continuation.basis import DEGREE, GAUSS, RADAU
from bifatlas.continuation.kernels import evaluate, inner, kernel, whole
from bifatlas.continuation.linear_algebra import back_substitute, eliminate, log_determinant, reflect
from bifatlas.continuation.stages import collocate, value_at
from bifatlas.systems.compiler.jets import Code

_REAL = attrgetter("real")

# Cutting an interval into pieces
SAFETY, MAX_FACTOR = 1.3, 4.0  # on the number of pieces that the error estimate asks for, and the most that it may ask
_MOST_PIECES = 128  # into which an interval is cut; modes that are stiffer still are only known to be tiny
_STIFF = -5.0  # ∫ div f over a piece, below which a mode is taken to be stiff
_RESOLVED_DECAY = 6  # the most of -∫ div f that a piece is given, if stiff modes are to be resolved
_REVERSED = 2.0  # the error that a transfer matrix is taken to have if its determinant is negative
_ROOM = 3  # pieces for each interval, at first
_LEAST_EXTENT = 0.01  # of the widest, in the scales: a variable that moves less is not magnified further
_VELOCITY_ERROR = 0.05  # if the field and the polynomial's slope differ by more than this share, the slope is used

# The periodic Schur form
_SWEEPS = 4  # of orthogonal iteration. Multipliers that these do not separate share a block.
_DEFLATION = 1e-11  # an entry below the diagonal that is smaller than this counts as zero
_DAMPED = 0.1  # a mode that a stiff piece shrinks to less than this may be the stiff one


class Accuracy(NamedTuple):
    """An interval is cut into pieces until its transfer matrix meets these."""

    smoothness: float  # the last Legendre coefficient of the modes that survive it; twice its square is the error
    volume: float  # the relative error in the logarithm of its determinant
    tiny: float  # the logarithm of a multiplier below which an upper bound will do


ROUGH = Accuracy(2e-2, 0.05, -4.0)  # enough to tell stability, away from the unit circle
FAIR = Accuracy(1e-3, 0.05, -4.0)  # enough near it; and at a fold, whose parameter feels only the error's square
FINE = Accuracy(5e-5, 0.02, -4.0)
EXACT = Accuracy(1e-5, 1e-7, -np.inf)


def log_multipliers(
    code: Code, inputs: Array, series: Array, durations: Array, units: Array, accuracy: Accuracy
) -> Array:
    """The complex logarithms of the non-trivial multipliers, by falling real part.

    A stiff mode comes out damped, though less than it should be. It is resolved only if its multiplier still matters.
    """
    n = series.shape[2]
    if n == 2:
        return np.array([_divergence(code, inputs, series, durations)], complex)
    for allow_stiff in (True, False) if isfinite(accuracy.tiny) else (False,):
        maps, stiff = _transfers(code, inputs, series, durations, units, *accuracy[:2], allow_stiff)
        work.spend_intervals(2 * len(maps), n)
        product, scales, joined, bounded = _schur(maps, stiff)
        logs = _logarithms(product, scales.tolist(), joined.tolist())
        if not [value for value, bound in zip(logs, bounded.tolist()) if bound and value.real > accuracy.tiny]:
            break
    return np.array(sorted(logs, key=_REAL, reverse=True))


def _logarithms(product: Array, scales: list[float], joined: list[int]) -> list[complex]:
    """The logarithms of the eigenvalues of `_schur`'s blocks, in the order of the rows."""
    values, start = product.diagonal().tolist(), 0
    if not isfinite(sum(values) + sum(scales)):
        return [complex(np.nan)] * len(values)
    for stop in range(1, len(values) + 1):
        if not joined[stop]:
            if stop - start > 1:
                real, imaginary, *_ = dgeev(product[start:stop, start:stop], compute_vl=False, compute_vr=False)
                values[start:stop] = map(complex, real.tolist(), (imaginary + 0.0).tolist())
            start = stop
    return [log(value + TINY) + scale for value, scale in zip(values, scales)]


@kernel
def _divergence(code: Code, inputs: Array, series: Array, durations: Array) -> float:
    """The integral of div f over the orbit."""
    n = series.shape[2]
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, len(inputs) + 1))
    integral = 0.0
    for j in range(len(series)):
        for s in range(DEGREE):
            for i in range(n):
                inputs[i] = value_at(series[j], i, GAUSS.nodes[s + 1])
            evaluate(code, inputs, outputs, table)
            for i in range(n):
                integral += durations[j] * GAUSS.weights[s] * table[i, 1 + i]
    return integral


@kernel
def _transfers(
    code: Code, inputs: Array, series: Array, durations: Array, units: Array, smoothness: float,
    volume_tolerance: float, allow_stiff: bool,
) -> tuple[Array, Array]:  # fmt: skip
    """The transfer matrices between planes normal to the flow, in coordinates scaled by the orbit's extent.

    With them come flags for those in which a stiff mode is damped too little, as `allow_stiff` allows.
    """
    intervals, n = len(series), series.shape[2]
    stages = DEGREE * n
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, len(inputs) + 1))
    system, pivots = np.zeros((stages, stages + n + 1)), np.zeros(stages, np.int64)
    nodes, square, extent = np.zeros((DEGREE + 1, n)), np.zeros((n, n)), np.zeros(n)
    maps, starts = np.zeros((_ROOM * intervals, n, n)), np.zeros((_ROOM * intervals, n, 2))
    stiff = np.empty(_MOST_PIECES * intervals)
    _measure_extent(series, units, extent)

    count = whole(0)
    for j in range(intervals):
        pieces = whole(1)
        while True:
            while count + pieces > len(maps):
                maps, starts = _doubled(maps), _doubled(starts)
            volume = divergence = error = 0.0
            for piece in range(pieces):
                _sample_piece(series[j], durations[j], piece, pieces, nodes, starts[count + piece])
                collocate(code, RADAU.derivative, nodes, durations[j] / pieces, inputs, outputs, table, system, True)
                for i in range(stages):  # the diagonal holds -h·∂fᵢ/∂xᵢ
                    divergence += RADAU.weights[i // n] * (RADAU.derivative[i // n, i // n + 1] - system[i, i])
                eliminate(system, stages, pivots)
                back_substitute(system, stages)
                _read_transfer(system, extent, maps[count + piece], square)
                error = max(error, _transfer_error(system, extent, square) / smoothness)
                eliminate(square, n, pivots)
                sign, log_det = log_determinant(square, n, pivots)
                # No flow reverses orientation. The method does, for a mode that grows too fast for the piece.
                volume, error = volume + log_det, max(error, _REVERSED * (sign < 0))
            wrong_volume = abs(volume - divergence) > volume_tolerance * (1 + abs(divergence))
            stiff_only = allow_stiff and divergence < min(volume, _STIFF * pieces)
            if pieces == _MOST_PIECES or not (error > 1 or (wrong_volume and not stiff_only)):
                break
            pieces = _more_pieces(pieces, error, 0.0 if allow_stiff else -divergence)
        for piece in range(pieces):
            stiff[count + piece] = wrong_volume
        count += pieces

    flows, normal = np.zeros((count, n, 1)), np.zeros((count, n - 1, n - 1))
    frame, scratch = np.zeros((n, n + 1)), np.zeros(n + 1)
    _flow_directions(code, inputs, outputs, table, maps, starts, extent, flows)
    for j in range(count):
        _reflect_to_axis(flows[j], maps[j], True, frame, scratch)
        _reflect_to_axis(flows[(j + 1) % count], maps[j], False, frame, scratch)
        for i in range(n - 1):
            for k in range(n - 1):
                normal[j, i, k] = maps[j, i + 1, k + 1]
    return normal, stiff[:count]


@inner
def _measure_extent(series: Array, units: Array, extent: Array) -> None:
    """Fill in the most that each variable moves in one interval."""
    widest = 0.0
    for i in range(len(extent)):
        for j in range(len(series)):
            extent[i] = max(extent[i], abs(series[j, 1, i]))
        widest = max(widest, extent[i] / units[i])
    for i in range(len(extent)):
        extent[i] = max(extent[i], _LEAST_EXTENT * widest * units[i])


@inner
def _sample_piece(series: Array, duration: float, piece: int, pieces: int, nodes: Array, start: Array) -> None:
    """Fill in the orbit at the Radau nodes of one piece of an interval; and as two columns, its start and slope."""
    for s in range(DEGREE + 1):
        for i in range(len(start)):
            nodes[s, i] = value_at(series, i, (piece + RADAU.nodes[s]) / pieces)
    for i in range(len(start)):
        start[i, 0], start[i, 1] = nodes[0, i], 0.0
        for s in range(1, DEGREE + 1):
            start[i, 1] += RADAU.start[s] * (nodes[s, i] - nodes[0, i]) * pieces / duration


@inner
def _read_transfer(system: Array, extent: Array, transfer: Array, copy: Array) -> None:
    """Take Φ = ∂end/∂start from the solved collocation equations. Radau's last stage is the end."""
    n, stages = len(extent), len(system)
    for i in range(n):
        for k in range(n):
            transfer[i, k] = copy[i, k] = system[stages - n + i, stages + k] * extent[k] / extent[i]


@inner
def _transfer_error(system: Array, extent: Array, transfer: Array) -> float:
    """The last Legendre coefficient of Φ(t), which shows how well a mode is resolved, weighted by what survives."""
    n, stages, error = len(extent), len(system), 0.0
    for i in range(n):
        total = 0.0
        for k in range(n):
            last = RADAU.to_series[DEGREE, 0] * (i == k)
            for s in range(DEGREE):
                last += RADAU.to_series[DEGREE, s + 1] * system[s * n + i, stages + k] * extent[k] / extent[i]
            total += last * transfer[k, i]
        error = max(error, abs(total))
    return error


@inner
def _more_pieces(pieces: int, error: float, decay: float) -> int:
    """At least twice as many: enough to bring the error below 1, and to resolve a fall of log det Φ by `decay`."""
    wanted = max(SAFETY * pieces * min(error ** (1 / DEGREE), MAX_FACTOR), decay / _RESOLVED_DECAY)
    return int(min(max(wanted + 1, 2 * pieces), _MOST_PIECES))


@inner
def _flow_directions(
    code: Code, inputs: Array, outputs: Array, table: Array, maps: Array, starts: Array, extent: Array, flows: Array
) -> None:
    """Fill in the flow's direction at each piece's start. Carrying it from the piece before damps stiff errors."""
    count, n = len(flows), len(extent)
    for j in range(count):
        for i in range(n):
            inputs[i] = starts[j, i, 0]
        evaluate(code, inputs, outputs, table)
        # The field is the more accurate, unless stiffness magnifies the point's error. Then the slope is.
        error = speed = 0.0
        for k in range(n):
            error = max(error, abs(table[k, 0] - starts[j, k, 1]) / extent[k])
            speed = max(speed, abs(starts[j, k, 1]) / extent[k])
        for i in range(n):
            for k in range(n):
                velocity = table[k, 0] if error < _VELOCITY_ERROR * speed else starts[j, k, 1]
                flows[(j + 1) % count, i, 0] += maps[j, i, k] * velocity / extent[k]


@kernel
def _doubled(stack: Array) -> Array:
    larger = np.zeros((2 * len(stack), stack.shape[1], stack.shape[2]))
    for j in range(len(stack)):
        for i in range(stack.shape[1]):
            for k in range(stack.shape[2]):
                larger[j, i, k] = stack[j, i, k]
    return larger


@inner
def _reflect_to_axis(flow: Array, matrix: Array, columns: bool, frame: Array, scratch: Array) -> None:
    """Apply the reflection that takes the flow to the first axis, to the matrix's columns or to its rows."""
    n = len(matrix)
    for i in range(n):
        frame[i, 0] = flow[i, 0]
        for k in range(n):
            frame[i, 1 + k] = matrix[k, i] if columns else matrix[i, k]
    reflect(frame, len(flow[0]), scratch)
    for i in range(n):
        for k in range(n):
            matrix[i, k] = frame[k, 1 + i] if columns else frame[i, 1 + k]


@kernel
def _schur(maps: Array, stiff: Array) -> tuple[Array, Array, Array, Array]:
    """The diagonal blocks of the maps' product in a periodic Schur basis, each divided by exp(its scale).

    `joined[i]` says that rows i - 1 and i share a block: their multipliers are too close in size to be separated.
    `bounded[i]` says that a stiff map damps row i's mode, so that its multiplier is only an upper bound.
    """
    count, n = len(maps), maps.shape[1]
    basis, first, frame, scratch = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, 2 * n)), np.zeros(2 * n)
    triangles, product, scales = np.zeros((count + 1, n, n)), np.zeros((n, n)), np.zeros(n)
    joined, bounded = np.zeros(n + 1, np.int64), np.zeros(n)
    for i in range(n):
        for k in range(n):  # a reflection in general position, so that no invariant subspace traps the iteration
            basis[i, k] = (i == k) - 2 * np.sqrt((i + 1.0) * (k + 1.0)) / (n * (n + 1) / 2)
    for _ in range(_SWEEPS):
        for i in range(n):
            for k in range(n):
                first[i, k] = basis[i, k]
        for j in range(count):
            _qr_step(maps[j], basis, triangles[j], frame, scratch)
        if _deflate(first, basis, triangles[count], joined):
            break
    start = whole(0)
    for stop in range(1, n + 1):
        if not joined[stop]:
            _multiply_block(triangles, stiff, start, stop, frame, product, scales, bounded)
            start = stop
    return product, scales, joined, bounded


@inner
def _qr_step(transfer: Array, basis: Array, triangle: Array, frame: Array, scratch: Array) -> None:
    """Factorise Φ·basis = Q·triangle, and make Q the basis."""
    n = len(basis)
    for i in range(n):
        for k in range(n):
            frame[i, k], frame[i, n + k] = 0.0, 1.0 * (i == k)
            for c in range(n):
                frame[i, k] += transfer[i, c] * basis[c, k]
    reflect(frame, n, scratch)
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


@inner
def _multiply_block(
    factors: Array, stiff: Array, start: int, stop: int, frame: Array, product: Array, scales: Array, bounded: Array
) -> None:
    """Multiply one diagonal block of all the factors, and move its size into `scales` as it goes."""
    for i in range(start, stop):
        product[i, i] = 1.0
    for j in range(len(factors)):
        size = TINY
        for i in range(start, stop):
            if j < len(stiff) and stiff[j] and (abs(factors[j, i, i]) < _DAMPED or i == len(product) - 1):
                for k in range(start, stop):
                    bounded[k] = 1.0
            for k in range(start, stop):
                frame[i, k] = 0.0
                for c in range(start, stop):
                    frame[i, k] += factors[j, i, c] * product[c, k]
                size = max(size, abs(frame[i, k]))
        for i in range(start, stop):
            scales[i] += np.log(size)
            for k in range(start, stop):
                product[i, k] = frame[i, k] / size
