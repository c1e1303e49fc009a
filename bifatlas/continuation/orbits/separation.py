"""Whether an orbit is chaotic: how fast its neighbours part from it.

The largest Lyapunov exponent across the flow is the rate at which the product of the `transfers` stretches a vector.
Leaving out the flow's own direction makes it negative on a stable cycle, and not merely zero.
"""

from typing import NamedTuple

import numpy as np

from bifatlas.arrays import TINY, Array, Stack, Vector
from bifatlas.continuation import work
from bifatlas.continuation.flow import radau
from bifatlas.continuation.flow.integration import Flow
from bifatlas.continuation.native.kernels import long_kernel
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.orbit import LOG_UNIT
from bifatlas.continuation.orbits.transfers import transfers
from bifatlas.systems.field import Field

COMPILE_LAST = True  # planar models do without it
_TOLERANCE = 1e-3  # of the integration
_SMOOTHNESS, _VOLUME = 0.1, 1.0  # of the transfer matrices. Only their largest stretching counts, and only roughly.
_TRANSIENT, _STRETCH, _MOST_STRETCHES = 500, 800, 6  # steps, and stretches of them
_STILL = 1e-3  # an orbit that moves by less than this, in its scales, is coming to rest
# E-foldings of the distance between neighbours. A cycle's own ups and downs stay within the middle two.
_PERIODIC, _CHAOTIC, _PLAINLY_CHAOTIC = -8.0, 8.0, 16.0


class Chaos(NamedTuple):
    """An orbit's largest Lyapunov exponent, and a state that it has reached."""

    exponent: float
    state: Array


def chaos_from(field: Field, x: Array) -> Chaos | None:
    """Follow the orbit until its neighbours have plainly parted from it, or plainly have not."""
    flow, growths, time = Flow(field, x, tolerance=_TOLERANCE), list[float](), 0.0
    stretch = flow.run(flow.chart(x), steps=_TRANSIENT)
    while stretch.outcome == radau.FULL and len(growths) < _MOST_STRETCHES:
        stretch = flow.run(stretch.end, steps=_STRETCH)
        states = flow.state(stretch.series[:, 0])
        if stretch.outcome != radau.FULL or (np.ptp(states, axis=0) / (scale := field.around(states))).max() < _STILL:
            return None
        growths.append(_growth(flow, stretch.series, stretch.durations, np.where(flow.signs, LOG_UNIT, scale)))
        work.spend(work.of_intervals(_STRETCH, field.n) / 2)
        time += stretch.durations.sum()
        if growths[-1] < _PERIODIC or (len(growths) > 1 and not _PERIODIC < sum(growths) < _PLAINLY_CHAOTIC):
            break
    lasting = sum(growths) > _CHAOTIC and sum(growths[len(growths) // 2 :]) > sum(growths) / 4  # and not a transient
    return Chaos(sum(growths) / time, flow.state(stretch.end)) if lasting else None


@long_kernel
def _growth(flow: radau.Settings, series: Stack, durations: Vector, units: Vector) -> float:
    """The logarithm of the factor by which a stretch of orbit magnifies a small distance from it."""
    maps, _ = transfers(flow.f, series, durations, units, _SMOOTHNESS, _VOLUME, True)
    m, growth = maps.shape[1], 0.0
    vectors = zeros((2, m))
    for i in range(m):
        vectors[1, i] = np.cos(i + 1.0)
    for j in range(1, len(maps)):  # the first starts where a cycle would have ended
        old, new, size = vectors[j % 2], vectors[1 - j % 2], TINY
        for i in range(m):
            new[i] = 0.0
            for k in range(m):
                new[i] += maps[j, i, k] * old[k]
            size = max(size, abs(new[i]))
        for i in range(m):
            new[i] /= size
        growth += np.log(size)
    return growth
