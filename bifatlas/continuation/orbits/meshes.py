"""Kernels for an orbit on a mesh: what it looks like, how changes in it are measured, and a better mesh for it.

The unknowns u are laid out as in `condensation`. A new mesh equidistributes the error: an interval whose estimate is e
becomes (e / tolerance)^(1/q) intervals, where q = DEGREE - 1 is the order of `stages.error_estimate`.
"""

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.kernels import inner, kernel
from bifatlas.continuation.orbit import LOG_UNIT
from bifatlas.continuation.stages import error_estimate, value_at
from bifatlas.continuation.tolerances import DIFFERENCE

_FEWEST_INTERVALS, MOST_INTERVALS = 7, 2001  # odd: see `basis.DEGREE`
SAFETY = 0.6  # of the tolerance: a new mesh aims at this, so that it lasts for some steps
MIN_FACTOR, MAX_FACTOR = 0.4, 6.0  # the intervals that one may become: the estimate does not hold far from its own mesh
_TIME_WEIGHT = 0.4  # of the logarithm of an interval's duration, against a change in the state of the orbit's own size
_TYPICAL = 0.3  # the motion within a fast interval, as a share of the orbit's size


@inner
def _transform(u: Array, series: Array, durations: Array) -> None:
    """Fill in each interval's Legendre series and duration."""
    n = series.shape[2]
    for j in range(len(durations)):
        here = j * (n + 1 + DEGREE * n)
        durations[j] = np.exp(u[here + n])
        for i in range(n):
            for k in range(DEGREE + 1):
                total = u[here + i] if k == 0 else 0.0
                for s in range(DEGREE):
                    total += GAUSS.to_series[k, s + 1] * (u[here + n + 1 + s * n + i] - u[here + i])
                series[j, k, i] = total


@inner
def _size(extent: Array, scale: Array, signs: Array) -> float:
    """The widest extent of any variable, in units of its scale."""
    size = 0.0
    for i in range(len(scale)):
        size = max(size, (extent[1, i] - extent[0, i]) / (LOG_UNIT if signs[i] else scale[i]))
    return size


@kernel
def expand(
    u: Array, intervals: int, scale: Array, signs: Array, floor: float
) -> tuple[Array, Array, Array, Array, Array, Array, float, float, float, float]:
    """An orbit's Legendre series, and the measures that are taken of it.

    They are, in order: each interval's series, duration and error estimate; each variable's least and greatest value,
    mean, and first two Fourier harmonics; the period, the largest error, the widest extent in units of the scales; and
    the least speed as a share of the greatest.
    """
    n = len(scale)
    series, durations, errors = np.zeros((intervals, DEGREE + 1, n)), np.zeros(intervals), np.zeros(intervals)
    _transform(u, series, durations)
    extent, mean, harmonics = np.zeros((2, n)), np.zeros(n), np.zeros((2, 2 * n))
    block, period = n + 1 + DEGREE * n, 0.0
    for j in range(intervals):
        period += durations[j]
    for i in range(n):
        extent[0, i] = extent[1, i] = u[i]
    time, worst, slowest, fastest = 0.0, 0.0, np.inf, 0.0
    for j in range(intervals):
        here, share, speed = j * block, durations[j] / period, 0.0
        for s in range(DEGREE):
            angle, weight = 2 * np.pi * (time + share * GAUSS.nodes[s + 1]), share * GAUSS.weights[s]
            cosine, sine = np.cos(angle), np.sin(angle)
            for i in range(n):
                value = u[here + n + 1 + s * n + i]
                extent[0, i], extent[1, i] = min(extent[0, i], value), max(extent[1, i], value)
                part = weight * (value - u[i]) / (LOG_UNIT if signs[i] else scale[i])
                harmonics[0, i] += part * cosine
                harmonics[0, n + i] += part * sine
                harmonics[1, i] += part * (cosine**2 - sine**2)
                harmonics[1, n + i] += part * 2 * cosine * sine
        for i in range(n):
            mean[i] += share * series[j, 0, i]
            speed = max(speed, abs(series[j, 1, i]) / (LOG_UNIT if signs[i] else scale[i]) / durations[j])
        errors[j] = error_estimate(series[j], scale, signs, floor)
        time, worst, slowest, fastest = time + share, max(worst, errors[j]), min(slowest, speed), max(fastest, speed)
    size = _size(extent, scale, signs)
    return series, durations, errors, extent, mean, harmonics, period, worst, size, slowest / fastest


@kernel
def stiff_errors(series: Array, extent: Array, scale: Array, signs: Array, floor: float) -> Array:
    """The error of each interval, where a mode is far faster than the mesh.

    Gauss collocation does not damp such a mode: what one interval excites goes round the orbit, as the last Legendre
    polynomial. No refinement elsewhere removes it, so it is judged against the whole orbit, and not the interval.
    """
    errors, smooth = np.zeros(len(series)), np.zeros(series.shape[1:])
    size = _size(extent, scale, signs)
    for j in range(len(series)):
        for i in range(len(scale)):
            for k in range(DEGREE):
                smooth[k, i] = series[j, k, i]
            errors[j] = max(errors[j], abs(series[j, DEGREE, i]) / (_TYPICAL * size * (1.0 if signs[i] else scale[i])))
        errors[j] = max(errors[j], error_estimate(smooth, scale, signs, floor))
    return errors


@kernel
def metric(u: Array, intervals: int, scale: Array, signs: Array, peaks: Array, zoom: float, spans: Array) -> Array:
    """Each unknown's weight. A small orbit is measured by its own size; a logarithm, by its depth below its peak."""
    n, weights, root = len(scale), np.zeros(len(u)), np.sqrt(intervals + 1.0)
    block = n + 1 + DEGREE * n
    for here in range(0, (intervals + 1) * block, block):
        for i in range(n):
            weights[here + i] = 1 / (zoom * root * (LOG_UNIT + peaks[i] - u[here + i] if signs[i] else scale[i]))
        weights[here + n] = _TIME_WEIGHT / root
    tail = (intervals + 1) * block
    for k in range(len(u) - tail):
        weights[tail + k] = 1 / spans[k] if k < len(spans) else weights[(k - len(spans)) % n]
    return weights


@kernel
def contraction_rate(u: Array, tangent: Array, weights: Array, intervals: int, n: int) -> float:
    """The relative rate at which the mesh points close in on their mean, along the tangent."""
    block, product, square = n + 1 + DEGREE * n, 0.0, 0.0
    for i in range(n):
        centre = drift = 0.0
        for k in range(i, (intervals + 1) * block, block):
            centre, drift = centre + u[k] / (intervals + 1), drift + tangent[k] / (intervals + 1)
        for k in range(i, (intervals + 1) * block, block):
            product += weights[k] ** 2 * (u[k] - centre) * (tangent[k] - drift)
            square += (weights[k] * (u[k] - centre)) ** 2
    return -product / square


@kernel
def equidistribute(errors: Array, tolerance: float) -> Array:
    """A mesh that spreads the error evenly, as fractional indices of the present one."""
    old = len(errors)
    wanted, density, total = np.zeros(old), np.zeros(old), 0.0
    for j in range(old):
        wanted[j] = min(max((errors[j] / (SAFETY * tolerance)) ** (1 / (DEGREE - 1)), MIN_FACTOR), MAX_FACTOR)
    for j in range(old):  # smoothed, so that neighbours are of like length
        density[j] = max(wanted[j], (wanted[max(j - 1, 0)] + 2 * wanted[j] + wanted[min(j + 1, old - 1)]) / 4)
        total += density[j]
    count = min(max(int(total + 1) | 1, _FEWEST_INTERVALS), MOST_INTERVALS)
    cuts, j, passed = np.zeros(count + 1), 0, 0.0
    for k in range(count):
        while passed + density[j] < total * k / count:
            j, passed = j + 1, passed + density[j]
        cuts[k] = j + (total * k / count - passed) / density[j]
    cuts[count] = old
    return cuts


@kernel
def resample(series: Array, durations: Array, cuts: Array) -> Array:
    """The unknowns, a row for each mesh point, on the mesh cut at these fractional indices of the old intervals.

    Times are counted from each new interval's own start, so that a huge period costs a short interval no digits.
    """
    old, n, new = len(series), series.shape[2], len(cuts) - 1
    blocks = np.zeros((new + 1, n + 1 + DEGREE * n))
    for j in range(new):
        first, h = min(int(cuts[j]), old - 1), 0.0
        for k in range(first, min(int(cuts[j + 1]) + 1, old)):
            h += durations[k] * (min(cuts[j + 1], k + 1.0) - max(cuts[j], float(k)))
        blocks[j, n] = np.log(h)
        for s in range(DEGREE + 1):
            k, t = first, (cuts[j] - first) * durations[first] + GAUSS.nodes[s] * h
            while t > durations[k] and k < old - 1:
                k, t = k + 1, t - durations[k]
            for i in range(n):
                blocks[j, s * n + i + (s > 0)] = value_at(series[k], i, t / durations[k])
    for i in range(n):
        blocks[new, i] = value_at(series[min(int(cuts[new]), old - 1)], i, cuts[new] - min(int(cuts[new]), old - 1))
    blocks[new, n] = blocks[new - 1, n]
    return blocks


@kernel
def resample_direction(u: Array, vector: Array, intervals: int, n: int, cuts: Array, resampled: Array) -> Array:
    """A direction at u, on the new mesh on which u has been resampled: the derivative of `resample`."""
    moved, carried = np.zeros(len(u)), np.zeros(len(resampled))
    for k in range(len(u)):
        moved[k] = u[k] + DIFFERENCE * vector[k]
    series, durations = np.zeros((intervals, DEGREE + 1, n)), np.zeros(intervals)
    _transform(moved, series, durations)
    rows = resample(series, durations, cuts)
    for j in range(len(rows)):
        for i in range(rows.shape[1]):
            carried[j * rows.shape[1] + i] = (rows[j, i] - resampled[j * rows.shape[1] + i]) / DIFFERENCE
    for k in range(1, len(resampled) - rows.size + 1):
        carried[-k] = vector[-k]
    return carried
