"""The transfer matrices of a cycle: Φⱼ solves Φ' = ∂f/∂x·Φ across piece j of the orbit.

Each comes from one step of Radau collocation. An interval is cut into ever more pieces until two checks hold. The last
Legendre coefficient of the modes that survive a piece is below a `smoothness`, twice whose square is the error. And
Liouville's formula, log det Φ = ∫ div f dt, holds to a relative error of `volume`.
"""

import numpy as np

from bifatlas.arrays import Array, Indices, Stack, Table, Vector
from bifatlas.continuation.basis import DEGREE, RADAU
from bifatlas.continuation.functions import Function, evaluate
from bifatlas.continuation.linear_algebra import eliminate, log_determinant, padded
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lanes import LANES
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.stages import solve_side_by_side, value_at

COMPILE_LAST = True  # planar models do without it
SAFETY, MAX_FACTOR = 1.3, 4.0  # on the number of pieces that the error estimate asks for, and the most that it may ask
_MOST_PIECES = 128  # into which an interval is cut; modes that are stiffer still are only known to be tiny
_STIFF = -5.0  # ∫ div f over a piece, below which a mode is taken to be stiff
_RESOLVED_DECAY = 6  # the most of -∫ div f that a piece is given, if stiff modes are to be resolved
_REVERSED = 2.0  # the error that a transfer matrix is taken to have if its determinant is negative
_LEAST_EXTENT = 0.01  # of the widest, in the scales: a variable that moves less is not magnified further
_VELOCITY_ERROR = 0.05  # if the field and the polynomial's slope differ by more than this share, the slope is used

# A piece is the matrix Φ, and below it these rows: its start, the slope there, and its three checks.
_START, _SLOPE, _CHECKS = range(3)
_DIVERGENCE, _LOG_DET, _ERROR = range(3)
# The rows of a table of cuts: each interval's number of pieces, where the first is kept, and whether they are final.
_COUNT, _FIRST, _DONE = range(3)


@routine
def transfers(
    f: Function, series: Stack, durations: Vector, units: Vector, smoothness: float, volume: float, allow_stiff: bool
) -> tuple[Stack, Vector]:
    """The transfer matrices between planes normal to the flow, in coordinates scaled by the orbit's extent.

    With them come flags for those in which a stiff mode is damped too little, as `allow_stiff` allows. On a clock no
    direction is the flow's own, and they are whole.
    """
    intervals, n = len(series), len(units)
    if f.discrete:
        return _jacobians(f, series, units), zeros(intervals)
    extent, cuts, stiff = zeros(n), whole_zeros((3, intervals)), zeros(intervals)
    pieces, waiting = zeros((0, n + 3, n)), intervals
    _measure_extent(series, units, extent)
    for i in range(n if f.segments else 0):
        extent[i] = units[i]
    for j in range(intervals):
        cuts[_COUNT, j] = 1
    while waiting:
        pieces, waiting = _solve_pieces(f, series, durations, extent, smoothness, cuts, pieces, waiting), 0
        for j in range(intervals):
            if not cuts[_DONE, j]:
                count, stiff[j] = _judge(pieces, cuts[_FIRST, j], cuts[_COUNT, j], volume, allow_stiff)
                cuts[_DONE, j] = count == cuts[_COUNT, j]
                cuts[_COUNT, j], waiting = count, waiting + (0 if cuts[_DONE, j] else count)
    total = 0
    for j in range(intervals):
        total += cuts[_COUNT, j]
    order, flags, total = whole_zeros(total), zeros(total), 0
    for j in range(intervals):
        for piece in range(cuts[_COUNT, j]):
            order[total], flags[total], total = cuts[_FIRST, j] + piece, stiff[j], total + 1
    return _whole(pieces, order) if f.segments else _across_the_flow(f, pieces, order, extent), flags


@routine
def _jacobians(f: Function, series: Stack, units: Vector) -> Stack:
    """A map's, at each iterate."""
    n = len(units)
    maps = zeros((len(series), n, n))
    for j in range(len(series)):
        for i in range(n):
            f.inputs[i] = value_at(series[j], i, 0.0)
        evaluate(f)
        for i in range(n):
            for k in range(n):
                maps[j, i, k] = (i == k) + f.table[i, 1 + k] * units[k] / units[i]
    return maps


@routine
def _whole(pieces: Stack, order: Indices) -> Stack:
    n = pieces.shape[1] - 3
    maps = zeros((len(order), n, n))
    for j in range(len(order)):
        for i in range(n):
            for k in range(n):
                maps[j, i, k] = pieces[order[j], i, k]
    return maps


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
def _judge(pieces: Array, first: int, count: int, tolerance: float, allow_stiff: bool) -> tuple[int, bool]:
    """The pieces that an interval needs: these, or at least twice as many. And whether its volume is wrong."""
    divergence = volume = error = 0.0
    for piece in range(first, first + count):
        checks = pieces[piece, pieces.shape[1] - 3 + _CHECKS]
        divergence, volume, error = (
            divergence + checks[_DIVERGENCE],
            volume + checks[_LOG_DET],
            max(error, checks[_ERROR]),
        )
    wrong_volume = abs(volume - divergence) > tolerance * (1 + abs(divergence))
    stiff_only = allow_stiff and divergence < min(volume, _STIFF * count)
    if not (error > 1 or (wrong_volume and not stiff_only)):
        return count, wrong_volume
    wanted = SAFETY * count * min(error ** (1 / DEGREE), MAX_FACTOR)
    wanted = wanted if allow_stiff else max(wanted, -divergence / _RESOLVED_DECAY)
    return int(min(max(wanted + 1, 2.0 * count), _MOST_PIECES)), wrong_volume


@routine
def _solve_pieces(
    f: Function, series: Stack, durations: Vector, extent: Vector, smoothness: float, cuts: Table, known: Stack,
    waiting: int,
) -> Stack:  # fmt: skip
    """The known pieces, and after them so many more: those of the intervals that are not done."""
    n, stages, count = len(extent), DEGREE * len(extent), len(known)
    pieces, nodes, steps = zeros((count + waiting, n + 3, max(n, 3))), zeros((DEGREE + 1, n * LANES)), zeros(LANES)
    tables, system = zeros((DEGREE, n, f.table.shape[1] * LANES)), zeros((stages, (stages + n) * LANES))
    square, factors, pivots, lanes = zeros((n, padded(n))), zeros((n, n)), whole_zeros(n), 0
    for j in range(count):
        for i in range(n + 3):
            for k in range(pieces.shape[2]):
                pieces[j, i, k] = known[j, i, k]
    starts, time = zeros(LANES), 0.0
    for j in range(len(series)):
        time += durations[j - 1] if j else 0.0
        cuts[_FIRST, j] = cuts[_FIRST, j] if cuts[_DONE, j] else count
        for piece in range(0 if cuts[_DONE, j] else cuts[_COUNT, j]):
            steps[lanes] = durations[j] / cuts[_COUNT, j]
            starts[lanes] = time + piece * steps[lanes]
            _sample(series[j], piece, cuts[_COUNT, j], steps[lanes], nodes, lanes, pieces[count])
            count, lanes = count + 1, lanes + 1
            if lanes == LANES or count == len(pieces):
                solve_side_by_side(f, True, lanes, nodes, starts, steps, tables, system)
                for lane in range(lanes):
                    own = pieces[count - lanes + lane]
                    _read(system, tables, steps[lane], lane, extent, own, square)
                    eliminate(square, factors, pivots)
                    sign, own[n + _CHECKS, _LOG_DET] = log_determinant(square, pivots)
                    # No flow reverses orientation. The method does, for a mode that grows too fast for the piece.
                    own[n + _CHECKS, _ERROR] = max(
                        own[n + _CHECKS, _ERROR] / smoothness, _REVERSED if sign < 0 else 0.0
                    )
                lanes = 0
    return pieces


@inner
def _sample(series: Array, piece: int, count: int, h: float, nodes: Array, lane: int, own: Array) -> None:
    """Fill in the orbit at the Radau nodes of one piece of an interval; and the piece's start and slope."""
    n = series.shape[1]
    for s in range(DEGREE + 1):
        for i in range(n):
            nodes[s, i * LANES + lane] = value = value_at(series, i, (piece + RADAU.nodes[s]) / count)
            own[n + _START, i] = nodes[0, i * LANES + lane]
            own[n + _SLOPE, i] += RADAU.start[s] * (value - own[n + _START, i]) / h


@inner
def _read(system: Array, tables: Array, h: float, lane: int, extent: Array, own: Array, copy: Array) -> None:
    """Take Φ = ∂end/∂start from the solved equations, of which the last stage is the end; and two of its checks.

    The error is the last Legendre coefficient of Φ(t), weighted by what survives.
    """
    n, stages, checks = len(extent), len(system), own[len(extent) + _CHECKS]
    for i in range(n):
        total = 0.0
        for k in range(n):
            last = RADAU.to_series[DEGREE, 0] if i == k else 0.0
            for s in range(DEGREE):
                last += RADAU.to_series[DEGREE, s + 1] * system[s * n + i, (stages + k) * LANES + lane]
            total += last * system[stages - n + k, (stages + i) * LANES + lane]
            own[i, k] = copy[i, k] = system[stages - n + i, (stages + k) * LANES + lane] * extent[k] / extent[i]
        checks[_ERROR] = max(checks[_ERROR], abs(total))
        for s in range(DEGREE):
            checks[_DIVERGENCE] += h * RADAU.weights[s] * tables[s, i, (1 + i) * LANES + lane]


@routine
def _across_the_flow(f: Function, pieces: Stack, order: Indices, extent: Vector) -> Stack:
    """The maps between the planes normal to the flow. A reflection takes the flow at each start to the first axis."""
    count, n = len(order), len(extent)
    mirrors, maps = zeros((count, n)), zeros((count, n - 1, n - 1))
    for j in range(count):
        _set_mirror(f, pieces[order[j]], extent, mirrors[(j + 1) % count])
    for j in range(count):
        transfer, before, after = pieces[order[j]], mirrors[j], mirrors[(j + 1) % count]
        for i in range(n):
            product = 0.0
            for k in range(n):
                product += transfer[i, k] * before[k]
            for k in range(n):
                transfer[i, k] -= product * before[k]
        for k in range(1, n):
            product = 0.0
            for i in range(n):
                product += after[i] * transfer[i, k]
            for i in range(1, n):
                maps[j, i - 1, k - 1] = transfer[i, k] - product * after[i]
    return maps


@inner
def _set_mirror(f: Function, piece: Array, extent: Array, mirror: Array) -> None:
    """Fill in v, of the reflection I - vvᵀ at a piece's end. Carrying the flow there by Φ damps its stiff errors."""
    n, error, speed, square = len(extent), 0.0, 0.0, 0.0
    for i in range(n):
        f.inputs[i] = piece[n + _START, i]
    evaluate(f)
    table = f.table
    # The field is the more accurate, unless stiffness magnifies the point's error. Then the slope is.
    for k in range(n):
        error = max(error, abs(table[k, 0] - piece[n + _SLOPE, k]) / extent[k])
        speed = max(speed, abs(piece[n + _SLOPE, k]) / extent[k])
    for i in range(n):
        for k in range(n):
            velocity = table[k, 0] if error < _VELOCITY_ERROR * speed else piece[n + _SLOPE, k]
            mirror[i] += piece[i, k] * velocity / extent[k]
        square += mirror[i] * mirror[i]
    diagonal = np.copysign(np.sqrt(square), mirror[0])
    mirror[0] += diagonal
    scale = 1 / np.sqrt(diagonal * mirror[0]) if square else 0.0
    for i in range(n):
        mirror[i] *= scale
