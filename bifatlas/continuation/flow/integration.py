"""Initial-value problems: orbits from a state, in logarithmic coordinates wherever the field allows them."""

from typing import NamedTuple

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation import work
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.flow import radau
from bifatlas.continuation.functions import function_of
from bifatlas.continuation.orbit import Orbit, from_chart, to_chart, to_orbit
from bifatlas.continuation.tolerances import SLACK
from bifatlas.systems.field import Field

FOREVER = 1e30  # a time that no orbit reaches
_TOLERANCE = 3e-4  # of `stages.error_estimate`. A step's end has the method's full order, and is far more accurate.
_MARGIN = 1e-7  # of a scale: the bounds are widened by this, so that an orbit may run along them
_STEPS = 300  # of a stretch
_NO_RAY = np.zeros(0)


class Stretch(NamedTuple):
    """A piece of orbit in a chart, where it ends, and why: one of the outcomes in `radau`."""

    series: Array
    durations: Array
    end: Array
    outcome: int


class Flow:
    """The flow in the chart that suits a state: the one for its orthant, or its face."""

    def __init__(self, field: Field, x: Array, *, tolerance: float = _TOLERANCE, bounded: bool = True) -> None:
        self.field, self.signs, self.tolerance = field, field.signs(x), tolerance
        self.function, self.ruler = function_of(field.chart(self.signs), field.inputs(x)), field.ruler
        faces = field.finite
        box = faces + [[-1], [1]] * (
            _MARGIN * np.maximum(field.scale(faces), field.ruler[1]) if bounded else np.array(np.inf)
        )
        with np.errstate(divide="ignore"):
            logs = np.sort(np.log(np.maximum(box * np.where(self.signs, self.signs, 1), 0)), axis=0)
        self.least = np.where(field.amounts & (self.signs == 0) & (x >= 0), -SLACK * field.least, -np.inf)
        self.box = np.where(self.signs, logs, np.where(field.invariant & (x == 0), 0, box))

    def chart(self, x: Array) -> Array:
        return to_chart(x, self.signs)

    def state(self, point: Array) -> Array:
        return from_chart(point, self.signs)

    def run(self, start: Array, horizon: float = FOREVER, steps: int = _STEPS, ray: Array = _NO_RAY) -> Stretch:
        """Follow the orbit from a point of the chart, backwards if the horizon is negative."""
        point, series, durations = np.array(start, float), np.empty((steps, DEGREE + 1, len(start))), np.empty(steps)
        settings = horizon, self.box, self.ruler, self.signs, self.least, self.tolerance, ray
        count, outcome = radau.integrate(self.function, point, *settings, series, durations)
        work.spend(work.of_intervals(count, len(point)))
        return Stretch(series[:count], durations[:count], point, outcome)

    def orbit(self, stretches: list[Stretch]) -> Orbit:
        series, durations = (np.concatenate(parts) for parts in list(zip(*stretches))[:2])
        if not len(durations):  # it could not move at all
            series, durations = np.zeros((1, DEGREE + 1, self.field.n)), np.full(1, TINY)
            series[0, 0] = stretches[0].end
        return to_orbit(self.field, self.signs, series, durations)
