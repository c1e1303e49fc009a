"""Test functions on the logarithms of multipliers: those of a cycle, or of a map's fixed point.

Each has the sign of a classical determinant, such as det(M - I) for the monodromy matrix M, but the size of its
smallest factor, so that it cannot overflow.
"""

from itertools import combinations
from math import pi

import numpy as np

from bifatlas.arrays import TINY, Array, Spectrum
from bifatlas.continuation.local.spectrum import times
from bifatlas.continuation.native.kernels import inner, routine

_ON_CIRCLE = 1e-14  # a smaller logarithm of a size is round-off, whose sign would flicker where area is preserved
_OPPOSITE = -1e3  # stands for log μᵢμⱼ where the product is negative, and so is below 1 too


@inner
def fold_test(logs: Array) -> float:
    """A multiplier is 1."""
    return _distance_to(logs, 0.0)


@inner
def doubling_test(logs: Array) -> float:
    """A multiplier is -1."""
    return _distance_to(logs, pi)


@inner
def _distance_to(logs: Array, angle: float) -> float:
    """From the nearest multiplier to exp(i·angle), with the sign that changes whenever a real one passes that."""
    distance, sign = np.inf, -1.0
    for value in logs:
        gap = np.hypot(value.real, abs(value.imag) - angle)
        distance = distance if distance < gap else gap
        sign = -sign if abs(value.imag) == angle and value.real > 0 else sign
    return float(np.arcsinh(sign * distance))


@inner
def torus_test(logs: Array) -> float:
    """The product of two multipliers is 1: at a Neimark-Sacker point, or a neutral saddle."""
    product = 0.0
    for i in range(len(logs)):
        angle = abs(logs[i].imag)
        if 0 < logs[i].imag < pi:
            product = times(product, 2 * logs[i].real)
        for k in range(0 if 0 < angle < pi else i):
            other = abs(logs[k].imag)
            product = times(
                product, logs[i].real + logs[k].real if other == angle else 0.0 if 0 < other < pi else _OPPOSITE
            )
    return float(np.arcsinh(product))


def crossing(logs: Array, angle: float) -> float:
    """The test for the multiplier exp(i·angle) = ±1, as a curve's condition.

    At a strong resonance a second multiplier arrives, and each moves as a square root. Their product stays smooth.
    """
    gaps = np.sort(np.hypot(logs.real, np.abs(logs.imag) - angle))
    return _distance_to(logs, angle) * float(np.tanh(gaps[1:]).prod())


def pair_crossing(logs: Array) -> float:
    """The condition of a Neimark-Sacker curve: log μᵢμⱼ, for the conjugate or real pair whose product is nearest 1."""
    sums = [(a + b).real for a, b in combinations(logs.tolist(), 2) if (a + b).imag in (0, 2 * pi)]
    return float(np.arcsinh(min(sums, key=abs, default=np.nan)))


def off_resonance(logs: Array) -> float:
    """On a Neimark-Sacker curve: positive until the pair meets on the real axis, and parts along it."""
    first, second = logs[np.argsort(np.abs(logs.real))[:2]]
    return float(-(first.real**2) if first.imag % pi == 0 else np.sin(second.imag) ** 2)


def pairs_on_circle(logs: Array, within: float) -> int:
    """How many complex pairs lie on the unit circle."""
    return int(np.count_nonzero((np.abs(logs.real) < within) & (logs.imag % pi != 0))) // 2


@routine
def from_increments(values: Spectrum) -> None:
    """Replace the eigenvalues λ of a map's increment by the logarithms of its multipliers 1 + λ, by falling size."""
    for i in range(len(values)):
        real, imaginary, k = 1 + values[i].real, values[i].imag, i
        size = np.log(np.hypot(real, imaginary) + TINY)
        log = complex(size if not abs(size) < _ON_CIRCLE else 0.0, np.arctan2(imaginary, real))
        while k > 0 and values[k - 1].real < log.real:
            values[k], k = values[k - 1], k - 1
        values[k] = log


def exponentials(logs: Array) -> Array:
    """The multipliers themselves. Real ones come out real."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(logs.imag % pi == 0, np.exp(logs.real) * np.cos(logs.imag), np.exp(logs))
