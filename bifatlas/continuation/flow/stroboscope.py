"""The map that takes a state one period on: a map itself, or a forced model's flow over a period of the forcing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bifatlas.arrays import TINY, Array, Matrix, Vector
from bifatlas.continuation import work
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.flow import radau
from bifatlas.continuation.flow.integration import NO_TANGENTS, Flow, Stretch
from bifatlas.continuation.functions import evaluate, set_inputs
from bifatlas.continuation.native.kernels import inner, long_kernel
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.orbit import LOG_UNIT, Orbit, orbit_through
from bifatlas.systems.field import Field

_TOLERANCE = 1e-3  # of the integration. Only the ends of its steps are read, and those are right to about 1e-5.
_MOST_STEPS = 20_000  # in one period
_STRETCH = 500  # steps for which there is room at a time
_ITERATE = 1 / 40  # the work of a map's iterate, as a share of a step's
_NO_GROWTHS = np.zeros(0)


class Iterates(NamedTuple):
    """An orbit's points in the chart, and the logarithm of its stretching in each period."""

    points: Array
    growths: Array
    escaped: bool  # whether it then left the bounds, or the field's domain


@long_kernel
def advance(flow: radau.Settings, x: Vector, points: Matrix, tangents: Matrix, growths: Vector) -> tuple[int, int]:
    """Move x and its tangents on by as many periods as there are `points`, and fill those in.

    With `growths`, the one tangent is kept at unit length. Return the periods within the bounds, and the steps taken.
    """
    f, n, steps = flow.f, len(x), 0
    series, durations, ray, moved = zeros((2, DEGREE + 1, n)), zeros(2), zeros(0), zeros(n)
    for j in range(len(points)):
        if f.discrete:
            inside = _apply(flow, x, tangents, moved)
        else:
            flow.clock = 0.0
            count, outcome = radau.integrate(flow, x, float(f.segments), _MOST_STEPS, ray, series, durations, tangents)
            inside, steps = outcome == radau.TIME_UP, steps + count
        if not inside:
            return j, steps
        for i in range(n):
            points[j, i] = x[i]
        if len(growths):
            growths[j] = _normalise(flow, tangents[0])
    return len(points), steps


@inner
def _apply(flow: radau.Settings, x: Array, tangents: Array, moved: Array) -> bool:
    """Take one iterate of a map. Return whether it is within the bounds."""
    f, box, inside = flow.f, flow.box, True
    set_inputs(f, x, len(x))
    evaluate(f)
    table = f.table
    for m in range(len(tangents)):
        for i in range(len(x)):
            moved[i] = 0.0
            for k in range(tangents.shape[1]):
                moved[i] += table[i, 1 + k] * tangents[m, k]
        for i in range(len(x)):
            tangents[m, i] = moved[i]
    for i in range(len(x)):
        x[i] = table[i, 0] if box[0, i] < box[1, i] else box[0, i]
        inside = inside and box[0, i] <= x[i] <= box[1, i]
    return inside


@inner
def _normalise(flow: radau.Settings, tangent: Array) -> float:
    """Give a tangent unit length, and return the logarithm of its last. One that has vanished starts afresh."""
    size = 0.0
    for i in range(len(flow.signs)):
        size = max(size, abs(tangent[i]) / (LOG_UNIT if flow.signs[i] else flow.ruler[1, i]))
    for i in range(len(flow.signs)):
        tangent[i] = tangent[i] / size if TINY < size < np.inf else LOG_UNIT if flow.signs[i] else flow.ruler[1, i]
    return float(np.log(size + TINY))


@long_kernel
def _advance_all(flow: radau.Settings, points: Matrix, periods: int) -> int:
    passed, steps = zeros((periods, points.shape[1])), 0
    for j in range(len(points)):
        done, count = advance(flow, points[j], passed, zeros((0, 0)), zeros(0))
        steps += count
        for i in range(points.shape[1] if done < periods else 0):
            points[j, i] = np.nan
    return steps


class Stroboscope(Flow):
    """The map, in the chart that suits a state."""

    def __init__(self, field: Field, x: Array, *, tolerance: float = _TOLERANCE, bounded: bool = True) -> None:
        super().__init__(field, x, tolerance=tolerance, bounded=bounded)
        self._tangent = np.cos(np.arange(1.0, field.n + 1))[None] * np.where(self.signs, LOG_UNIT, field.ruler[1])

    def iterate(self, start: Array, periods: int, stretching: bool = False) -> Iterates:
        """The orbit from a point of the chart. Its `stretching` is that of a tangent, which the next call takes on."""
        points, growths = np.empty((periods, len(start))), np.empty(periods) if stretching else _NO_GROWTHS
        tangents = self._tangent if stretching else NO_TANGENTS
        done, steps = advance(self, np.array(start, float), points, tangents, growths)
        self.charge(done, steps)
        return Iterates(points[:done], growths[:done], done < periods)

    def states_from(self, x: Array, periods: int) -> Array:
        """A state, and those after each of so many periods, until it escapes."""
        return np.vstack((x, self.state(self.iterate(self.chart(x), periods).points)))

    def images(self, starts: Array, periods: int) -> Array:
        """Where each of many points is after so many periods; NaN if it has escaped."""
        points = np.array(starts, float, order="C")
        self.charge(periods * len(points), _advance_all(self, points, periods))
        return points

    def charge(self, periods: int, steps: int) -> None:
        work.spend(work.of_intervals(1, self.field.n) * (steps + _ITERATE * periods))

    def stretch(self, start: Array, periods: int) -> Stretch:
        """A forced flow's whole orbit over so many periods."""
        self.clock, parts = 0.0, [Stretch(np.zeros((0, DEGREE + 1, len(start))), np.zeros(0), start, radau.FULL)]
        while parts[-1].outcome == radau.FULL and len(parts) * _STRETCH < periods * _MOST_STEPS:
            parts.append(self.run(parts[-1].end, periods * self.field.segments - self.clock, _STRETCH))
        series, durations = (np.concatenate(each) for each in list(zip(*parts))[:2])
        return Stretch(series, durations, *parts[-1][2:])

    def orbit_from(self, start: Array, periods: int) -> Orbit:
        if self.field.discrete:
            return orbit_through(self.field, np.vstack((start, self.iterate(start, periods).points)))
        return self.orbit([self.stretch(start, periods)])


def by_chart(field: Field, states: Array, bounded: bool = True) -> Iterator[tuple[Stroboscope, Array]]:
    """The runs of these states that lie in one orthant or on one face, each with its stroboscope."""
    charts = np.hstack((field.signs(states), field.invariant & (states == 0)))
    for part in np.split(states, np.flatnonzero(np.diff(charts, axis=0).any(axis=1)) + 1) if len(states) else ():
        yield Stroboscope(field, part[0], bounded=bounded), part
