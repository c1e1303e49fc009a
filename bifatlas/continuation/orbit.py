"""An orbit as a function of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.arrays import TINY, Array, Matrix, Stack
from bifatlas.continuation import basis
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.native.kernels import inner, kernel
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.tolerances import ORBITS
from bifatlas.errors import InputError, SolverError
from bifatlas.systems.field import Field

LOG_UNIT = 3.0  # what counts as a large change in a logarithm
ON_A_BREAK = 1e-9  # a reading of the clock, which is a sum of durations, is whole if it is this near
MAX_LOG = 700.0  # exp overflows just above this
_PER_INTERVAL = 8  # points that draw one polynomial smoothly
_WINDING = 1e-3  # of all that a variable moves in a turn: the least by which it can end elsewhere
_TIME_SLACK = 1e-12  # of the duration, which is a sum and carries its round-off
_PEAK_ITERATIONS = 4  # of Newton's method, from the best point of `_GRID`

_GRID = np.linspace(0, 1, 17)
_SPREAD = 3 * _GRID[: DEGREE + 1]
_TO_POWERS = np.linalg.solve(np.vander(_SPREAD), basis.series(_SPREAD))  # from Legendre coefficients


def from_chart(values: Array, signs: Array) -> Array:
    """States from chart coordinates: x = sign·exp(ξ) where the sign is not zero, and x = ξ elsewhere."""
    if not np.count_nonzero(signs):
        return values
    return np.where(signs, signs * np.exp(np.minimum(values, MAX_LOG)), values)


def to_chart(states: Array, signs: Array) -> Array:
    """The inverse of `from_chart`."""
    return np.where(signs != 0, np.log(np.maximum(np.abs(states), TINY)), states)


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """A piecewise polynomial orbit. Call it with a time, or an array of times, to get the state by name.

    A variable whose entry in `signs` is ±1 is kept as the logarithm of its size, so `log10` stays right where the value
    itself underflows. A map's orbit has its iterates at whole times, and joins them by lines. An angle is
    continuous, and so may leave its turn.
    """

    variables: tuple[str, ...]
    signs: Array
    durations: Array  # of the intervals
    series: Array  # Legendre coefficients, by interval, degree and variable
    periodic: bool = False

    @cached_property
    def mesh(self) -> Array:
        """The times at which the polynomials join, from 0 to `duration`."""
        return np.append(0.0, np.cumsum(self.durations))

    @property
    def duration(self) -> float:
        """The length of time covered: for a cycle, its period."""
        return float(self.mesh[-1])

    def __call__(self, time: ArrayLike) -> Mapping[str, Array]:
        """The state at these times."""
        return self._named(from_chart(self._chart(time), self.signs))

    def log10(self, time: ArrayLike) -> Mapping[str, Array]:
        """The decimal logarithm of each variable's size."""
        values = self._chart(time)
        with np.errstate(divide="ignore"):
            return self._named(np.where(self.signs != 0, values, np.log(np.abs(values))) / np.log(10))

    def times(self, per_interval: int = 8) -> Array:
        """Times that are dense where the orbit changes fast: good for drawing."""
        within = self.mesh[:-1, None] + self.durations[:, None] * np.arange(per_interval) / per_interval
        return np.append(within, self.duration)

    @property
    def minimum(self) -> Mapping[str, float]:
        """The least value of each variable."""
        return dict(zip(self.variables, self._extremes[0].tolist()))

    @property
    def maximum(self) -> Mapping[str, float]:
        """The greatest value of each variable."""
        return dict(zip(self.variables, self._extremes[1].tolist()))

    @cached_property
    def _extremes(self) -> Array:
        return np.sort(from_chart(extremes_of(self.series), self.signs), axis=0)

    def _points(self, per_interval: int = _PER_INTERVAL) -> Array:
        """The states at `times`, a row each."""
        within = (basis.evenly(per_interval) @ self.series).reshape(-1, len(self.signs))
        return from_chart(np.vstack((within, self.series[-1].sum(axis=0))), self.signs)

    def _chart(self, time: ArrayLike) -> Array:
        t, turns = np.asarray(time, float), np.zeros(1)
        if self.periodic:
            turns, t = np.divmod(t, self.duration)
        elif not np.all(np.abs(t / self.duration - 0.5) <= 0.5 + _TIME_SLACK):
            raise InputError(f"This orbit is known for times from 0 to {self.duration:.6g} only.")
        j = np.clip(np.searchsorted(self.mesh, t, side="right") - 1, 0, len(self.durations) - 1)
        weights = basis.series(np.clip((t - self.mesh[j]) / self.durations[j], 0, 1)).reshape(*t.shape, -1)
        return np.asarray(
            np.einsum("...k,...ki->...i", weights, self.series[j])
            + (turns[..., None] * self._advance if self.periodic else 0)
        )

    @cached_property
    def _advance(self) -> Array:
        """How far a cycle's angles go on in each turn. What any other variable does is round-off."""
        change = change_along(self.series)
        return np.where(
            np.abs(change) > _WINDING * np.abs(self.series[:, 1]).sum(axis=0) + ORBITS * np.abs(self.series[0, 0]),
            change,
            0,
        )

    def _named(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.variables, np.moveaxis(values, -1, 0)))

    def __repr__(self) -> str:
        return f"Orbit({', '.join(self.variables)}; {'period' if self.periodic else 'duration'} {self.duration:.7g})"


def to_orbit(
    field: Field, signs: Array, series: Array, durations: Array, periodic: bool = False, sense: int = 1
) -> Orbit:
    """An orbit in all the model's variables and its own time, from one in a chart and on the field's clock."""
    if field.discrete:
        durations = np.ones(len(durations))
    elif field.clocked:
        units = np.floor(sense * (np.cumsum(durations) - durations / 2)).astype(int)
        durations = durations * np.diff(field.breaks)[units % field.segments]
    size = len(field.model.variables)
    if size > field.n:
        values = field.lift(from_chart(np.linalg.solve(basis.GAUSS.to_series, series), signs))
        all_series, all_signs = basis.GAUSS.to_series @ values, np.zeros(size)
        all_series[:, :, field.kept], all_signs[field.kept] = series, signs
        series, signs = all_series, all_signs
    return Orbit(field.model.variables, signs, durations, series, periodic)


def from_orbit(field: Field, orbit: Orbit) -> tuple[Array, Array, Array]:
    """The inverse of `to_orbit`: signs, series and durations."""
    durations = orbit.durations
    if field.clocked:
        readings = on_clock(field, orbit.mesh)
        if np.count_nonzero(readings % 1 == 0) != readings[-1] + 1:
            raise SolverError("The orbit's mesh does not fit the forcing, two of whose jumps meet here.")
        durations = np.diff(readings)
    return orbit.signs[field.kept], np.ascontiguousarray(orbit.series[:, :, field.kept]), durations


def on_clock(field: Field, times: Array) -> Array:
    """What the field's clock reads at these times."""
    periods, rest = np.divmod(times, (breaks := field.breaks)[-1])
    readings = periods * field.segments + np.interp(rest, breaks, np.arange(len(breaks)))
    return np.asarray(np.where(np.abs(readings - readings.round()) < ON_A_BREAK, readings.round(), readings))


def change_along(series: Array) -> Array:
    """From the start of a piecewise polynomial to its end."""
    return np.asarray(series[-1].sum(axis=0) - (-1.0) ** np.arange(DEGREE + 1) @ series[0])


def joined(points: Array) -> Array:
    """The series of the straight lines from each of a map's iterates to the next."""
    series = np.zeros((len(points) - 1, DEGREE + 1, points.shape[1]))
    series[:, 0], series[:, 1] = (points[1:] + points[:-1]) / 2, np.diff(points, axis=0) / 2
    return series


def orbit_through(field: Field, states: Array) -> Orbit:
    """The orbit of a map that has these iterates."""
    signs = field.cycle_signs(states)
    return to_orbit(field, signs, joined(to_chart(states, signs)), np.ones(len(states) - 1))


@inner
def state_at(signs: Array, i: int, value: float) -> float:
    """`from_chart`, for one coordinate."""
    return float(signs[i] * np.exp(min(value, MAX_LOG))) if signs[i] else value


@kernel
def extremes_of(series: Stack) -> Matrix:
    """The least and the greatest value of each component of a piecewise polynomial."""
    n = series.shape[2]
    extremes, powers = zeros((2, n)), zeros(DEGREE + 1)
    for row in range(2 * n):
        i, sign, best = row % n, 2.0 * (row // n) - 1, -np.inf
        for j in range(len(series)):  # a polynomial reaches its mean
            best = max(best, sign * series[j, 0, i])
        for j in range(len(series)):
            bound = sign * series[j, 0, i]
            for k in range(1, DEGREE + 1):
                bound += abs(series[j, k, i])
            if bound > best:
                for m in range(DEGREE + 1):
                    powers[m] = 0.0
                    for k in range(DEGREE + 1):
                        powers[m] += sign * _TO_POWERS[m, k] * series[j, k, i]
                best = max(best, _peak(powers))
        extremes[row // n, i] = sign * best
    return extremes


@inner
def _peak(powers: Array) -> float:
    """A polynomial's maximum on [0, 1]: the best of a grid, and then Newton's method from there."""
    best, top, t = -np.inf, 0.0, 0.0
    for k in range(len(_GRID) + _PEAK_ITERATIONS):
        t = _GRID[k] if k < len(_GRID) else top if k == len(_GRID) else t
        value = slope = bend = 0.0
        for m in range(DEGREE + 1):  # Horner's rule, with two derivatives
            value, slope, bend = value * t + powers[m], slope * t + value, bend * t + 2 * slope
        if value > best:
            best, top = value, t
        t = min(max(t - slope / bend, 0.0), 1.0) if bend < 0 else t
    return best
