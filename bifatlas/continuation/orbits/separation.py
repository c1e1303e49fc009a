"""Whether an orbit is chaotic: how fast its neighbours part from it.

The largest Lyapunov exponent across the flow is the rate at which the product of the `transfers` stretches a vector.
Leaving out the flow's own direction makes it negative on a stable cycle, and not merely zero.
"""

from typing import NamedTuple

import numpy as np

from bifatlas.arrays import TINY, Array, Stack, Vector
from bifatlas.continuation import work
from bifatlas.continuation.flow import radau
from bifatlas.continuation.flow.integration import Flow, Stretch
from bifatlas.continuation.flow.stroboscope import Stroboscope
from bifatlas.continuation.native.kernels import long_kernel
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.orbit import LOG_UNIT
from bifatlas.continuation.orbits.transfers import transfers
from bifatlas.systems.field import Field

COMPILE_LAST = True  # planar models do without it
_TOLERANCE = 1e-3  # of the integration
_SMOOTHNESS, _VOLUME = 0.1, 1.0  # of the transfer matrices. Only their largest stretching counts, and only roughly.
_TRANSIENT, _STRETCH, _MOST_STRETCHES = 500, 800, 6  # steps, and stretches of them
_PERIODS, _ITERATES = 100, 1000  # in a stretch of a forced model, and of a map
_STILL = 1e-3  # an orbit that moves by less than this, in its scales, is coming to rest
# E-foldings of the distance between neighbours. A cycle's own ups and downs stay within the middle two.
_PERIODIC, CHAOTIC, _PLAINLY_CHAOTIC = -8.0, 8.0, 16.0


class Chaos(NamedTuple):
    """An orbit's largest Lyapunov exponent, and a state that it has reached."""

    exponent: float
    state: Array


def chaos_from(field: Field, x: Array) -> Chaos | None:
    """Follow the orbit until its neighbours have plainly parted from it, or plainly have not."""
    if field.clocked:
        return _chaos_on_section(field, x)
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
        if _is_plain(growths):
            break
    return Chaos(sum(growths) / time, field.wrapped(flow.state(stretch.end))) if _lasts(growths) else None


def _chaos_on_section(field: Field, x: Array) -> Chaos | None:
    """On a clock no direction is neutral, so the stroboscopic map's own stretching tells."""
    scope, growths, periods = Stroboscope(field, x), list[float](), _ITERATES if field.discrete else _PERIODS
    run = scope.iterate(scope.chart(x), periods)
    while not run.escaped and len(growths) < _MOST_STRETCHES and not _is_plain(growths):
        run = scope.iterate(run.points[-1], periods, stretching=True)
        growths.append(float(run.growths.sum()))
    if run.escaped or not _lasts(growths):
        return None
    return Chaos(float(np.mean(growths)) / periods / field.breaks[-1], field.wrapped(scope.state(run.points[-1])))


def _is_plain(growths: list[float]) -> bool:
    return bool(growths) and (
        growths[-1] < _PERIODIC or (len(growths) > 1 and not _PERIODIC < sum(growths) < _PLAINLY_CHAOTIC)
    )


def _lasts(growths: list[float]) -> bool:
    """Whether neighbours have parted, and not just in a transient."""
    return sum(growths) > CHAOTIC and sum(growths[len(growths) // 2 :]) > sum(growths) / 4


def exponent_of(flow: Flow, stretch: Stretch) -> float:
    """The largest Lyapunov exponent of a stretch that does not come to rest. That along the flow itself is zero."""
    units = np.where(flow.signs, LOG_UNIT, flow.field.around(flow.state(stretch.series[:, 0])))
    growth = 0.0 if flow.field.planar else _growth(flow, stretch.series, stretch.durations, units)
    return float(growth / stretch.durations.sum()) if growth > CHAOTIC / 2 else 0.0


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
