"""Boundary-value problems by Gauss collocation: the mesh, its metric and its adaptation.

On each interval of duration h, a polynomial X solves X' = h·f(X, p) at the Gauss points, and ends where the next
begins. Subclasses give the boundary conditions, and `condensation` solves the whole.
"""

from copy import copy
from dataclasses import dataclass, field
from math import log
from typing import NamedTuple

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.engine.field_problem import FieldProblem, owner
from bifatlas.continuation.engine.protocol import EngineProblem, Step
from bifatlas.continuation.engine.stepper import corrected, fully_adapted
from bifatlas.continuation.orbit import LOG_UNIT, Orbit, from_chart, to_chart, to_orbit
from bifatlas.continuation.orbits import condensation, meshes
from bifatlas.continuation.orbits.meshes import MOST_INTERVALS
from bifatlas.continuation.tolerances import NEWTON, ORBITS
from bifatlas.systems.field import Field

_MOST_ITERATIONS = 10
_USUAL_ITERATIONS = 3  # for which a correction is charged
_HUG = 2 * ORBITS  # an orbit may hug a face that it cannot cross, and that must not look like the end of its family
_NEAR_A_FACE = 0.01  # in the scales. This near, the orbit's true extremes matter, and not just its nodes.
_LEAST_SIZE = 1e-7  # by which a shrinking orbit is measured: round-off hides a smaller one's shape
_MOST_CONTRACTION = 0.75  # of an orbit's size in one step
_ALREADY_SOLVED = 1e-7  # a guess that the corrector moves by less than this needs no second correction
# Errors, in multiples of the tolerance.
_FINER = 10  # times less, where a solution is read as a result
_GOOD_MESH = 0.5, 2.5  # within these, the mesh is kept
_ACCEPTED = 20, 60  # the next step may have three times this one's error, within these
_FIRST_STEP = 30  # the most that a first step may have
_WORTH_COARSENING = 0.8  # the share of its intervals that a coarser mesh may keep


class Shape(NamedTuple):
    """An orbit in a chart. Sizes and speeds are in units of the variables' scales."""

    series: Array
    durations: Array
    errors: Array
    extent: Array  # each variable's least and greatest value at the nodes
    mean: Array
    harmonics: Array  # the first two, a row each: the Fourier coefficients of the cosine, then of the sine
    period: float
    error: float  # the greatest
    size: float
    speed_ratio: float  # the least speed over the greatest
    p: Array  # the free parameters


@dataclass(slots=True)
class OrbitStep(Step):
    shape: Shape = field(kw_only=True)

    def within(self, problem: EngineProblem, tangent: Array, curvature: Array | None) -> "OrbitStep":
        known = self.tests, self.limits, self.spectrum, self.unstable
        return OrbitStep(problem, self.u, tangent, *known, curvature=curvature, shape=self.shape)


def shape_of(step: Step) -> Shape:
    assert isinstance(step, OrbitStep)
    return step.shape


def sampled(series: Array, durations: Array, cuts: Array | None = None) -> Array:
    """An orbit's unknowns, a row for each mesh point, by default on its own mesh."""
    cuts = np.arange(len(durations) + 1.0) if cuts is None else cuts
    return meshes.resample(np.ascontiguousarray(series), np.ascontiguousarray(durations), cuts)


def nodes_of(rows: Array, n: int) -> Array:
    """The states in rows of unknowns, by interval and node."""
    return np.delete(rows, n, axis=1).reshape(len(rows), DEGREE + 1, n)


def recharted(rows: Array, old: Array, new: Array) -> Array:
    """Rows of unknowns in another chart."""
    nodes = nodes_of(rows, n := len(old))
    nodes = np.where(old == new, nodes, to_chart(from_chart(nodes, old), new))
    return np.asarray(np.insert(nodes.reshape(len(rows), -1), n, rows[:, n], axis=1))


class Collocation(FieldProblem):
    """An orbit on a mesh. u holds a row of unknowns for each mesh point, the free parameters, and any saddles."""

    precision = NEWTON / 10
    longest_step = 0.25
    nominal_angle = 0.38
    tolerance = 4e-4  # on `error_estimate`. Collocation is superconvergent: parameters come out right to about 1e-7.
    accurate = True  # whether Newton's method must be far more accurate than the mesh is
    floor = NEWTON  # motion below this share of a variable's scale is not resolved
    stiff = False  # whether some mode is far faster than the mesh, all along the orbit

    def __init__(self, field: Field, signs: Array, rows: Array, extras: Array) -> None:
        """The problem on the mesh of these rows, in the chart with these signs."""
        self.field, self.n, self.signs = field, field.n, signs
        self.code = field.chart(signs).code
        self._inputs = field.inputs(np.zeros(self.n))
        self.units = field.around(from_chart(rows[:, : self.n], signs))
        lower = np.where(field.reflected[field.kept], -np.inf, field.lower)
        self._faces = list(zip(lower.tolist(), field.upper.tolist(), field.barriers))
        self._mesh(rows, extras)
        self._fit(self.guess, self.shape(self.guess))  # again, now that the units are known
        self._accepted = np.inf
        self.ruler = np.where(signs, LOG_UNIT, self.units)  # the chart's units: fixed, unlike the metric
        self.scale = np.append(self.units, field.span(self.guess[self.where]))

    def _mesh(self, rows: Array, extras: Array) -> Shape:
        self.intervals = len(rows) - 1
        self.where = slice(rows.size, rows.size + len(self.field.free))
        self.guess = np.concatenate((self.closed(rows).ravel(), extras))
        self._fit(self.guess, shape := self.shape(self.guess))
        return shape

    def _fit(self, u: Array, shape: Shape) -> None:
        """Set the metric, and the error that the next step may have."""
        self.units = self.field.around(from_chart(shape.extent, self.signs))
        self.zoom = min(max(3 * shape.size, _LEAST_SIZE), 1.0)
        spans = self.field.span(u[self.where])
        self.weights = meshes.metric(u, self.intervals, self.units, self.signs, shape.extent[1], self.zoom, spans)
        self._accepted = min(max(_ACCEPTED[0] * self.tolerance, 3 * shape.error), _ACCEPTED[1] * self.tolerance)

    # What subclasses give

    @property
    def is_curve(self) -> bool:
        """Whether enough parameters are free for a curve of solutions; if not, the solution is isolated."""
        raise NotImplementedError

    def boundary(self, u: Array) -> Array:
        """Linear boundary conditions, as `condensation.newton` takes them."""
        raise NotImplementedError

    def closed(self, rows: Array) -> Array:
        """The rows, with the duration in the last one set: it belongs to no interval."""
        return rows

    def aim(self, shape: Shape) -> float:
        """The error for which the mesh is chosen."""
        return self.tolerance

    # Reading the unknowns

    def rows(self, u: Array) -> Array:
        return u[: self.where.start].reshape(self.intervals + 1, -1)

    def shape(self, u: Array) -> Shape:
        shape = Shape(*meshes.expand(u, self.intervals, self.units, self.signs, self.floor), u[self.where])
        if not self.stiff:
            return shape
        errors = meshes.stiff_errors(shape.series, shape.extent, self.units, self.signs, self.floor)
        return shape._replace(errors=errors, error=float(errors.max()))

    def orbit(self, shape: Shape, periodic: bool = False) -> Orbit:
        return to_orbit(self.field.lifting(shape.p), self.signs, shape.series, shape.durations, periodic)

    def margins(self, shape: Shape) -> Array:
        """How far the orbit stays inside each face of the bounds, in the order of `Field.margins`."""
        margins = self.field.clearance(*self.orbit(shape)._extremes)
        margins[np.flatnonzero(self.field.reflected)] = 1
        return margins

    def limits(self, u: Array, shape: Shape) -> dict[str, float]:
        field = self.field
        inside, near, extremes = 1.0, False, from_chart(shape.extent, self.signs)
        for a, b, unit, (low, high, barred) in zip(*extremes.tolist(), self.units.tolist(), self._faces):
            below, above = (min(a, b) - low) / unit, (high - max(a, b)) / unit
            inside = min(below + _HUG * barred, above, inside)
            near = near or above < _NEAR_A_FACE or (below < _NEAR_A_FACE and not barred)
        if near or field.n < len(field.box[0]):
            margins = self.margins(shape)
            margins[field.kept] += _HUG * np.array(field.barriers)
            inside = float(margins.min())
        return self.common_limits(u, inside, extremes)

    def coordinates(self, step: Step) -> Array:
        shape = shape_of(step)
        centre = np.concatenate((from_chart(shape.mean, self.signs), shape.p))
        return np.concatenate((centre / self.scale, [log(shape.period)]))

    # The corrector

    def solve(self, guess: Array, directions: Array) -> tuple[Array, Array] | None:
        """Newton's method, normal to each of these directions; and as many tangents, dual to them."""
        if work.exhausted():
            return None
        work.spend_intervals(_USUAL_ITERATIONS * self.intervals, self.n)
        work.spend_step()
        u, tangents = guess.copy(), np.empty(directions.shape)
        arguments = self._inputs, self.n, len(self.field.free), u, self.weights, self.boundary(u), directions, tangents
        return (u, tangents) if condensation.newton(self.code, *arguments, self.accurate, _MOST_ITERATIONS) else None

    def correct(self, guess: Array, direction: Array) -> tuple[Array, Array] | None:
        found = self.solve(guess, direction[None] if self.is_curve else np.zeros((0, len(guess))))
        return found and (found[0], found[1][0] if self.is_curve else direction)

    def any_direction(self, seed: int) -> Array:
        """A direction in general position."""
        return np.cos(seed * np.arange(len(self.weights)) ** 2.0) / np.where(self.weights, self.weights, np.inf)

    def start(self, direction: Array | None = None) -> Step | None:
        """The solution near `guess`, on a mesh fitted to it. Without a direction, it heads either way."""
        step = None
        if direction is None:
            # A direction in general position finds the tangent, which then serves better.
            direction = self.any_direction(2)
            if self.is_curve and (rough := corrected(self, self.guess, direction)):
                direction = rough.tangent
                step = rough if self.length(rough.u - self.guess) < _ALREADY_SOLVED else None
        step = step or corrected(self, self.guess, direction)
        step = step and fully_adapted(step)
        return step if step and shape_of(step).error < _FIRST_STEP * self.tolerance else None

    # Step control

    def accepts(self, step: Step) -> bool:
        return bool(shape_of(step).error < self._accepted)

    def step_limit(self, step: Step) -> float:
        """A shrinking orbit must not be stepped through the point to which it shrinks."""
        rate = meshes.contraction_rate(step.u, step.tangent, self.weights, self.intervals, self.n)
        return self.longest_step if rate * self.longest_step < _MOST_CONTRACTION else _MOST_CONTRACTION / rate

    # The mesh

    def adapt(self, step: Step) -> Step:
        shape = shape_of(step)
        if (cuts := self._cuts(shape, self.aim(shape))) is not None:
            return self._remeshed(step, cuts)
        other = copy(self)
        other._fit(step.u, shape)
        return other.adopt(step)

    def finer(self, step: Step, event: str = "") -> Step:
        """The step's interpolant on a mesh for a tenth of the error."""
        other = copy(self)
        other.accurate = True
        cuts = self._cuts(shape_of(step), self.tolerance / _FINER)
        return other._remeshed(step, np.arange(self.intervals + 1.0) if cuts is None else cuts)

    def refine(self, step: Step, event: str = "") -> Step | None:
        finer = self.finer(step, event)
        return corrected(finer.problem, finer.u, finer.tangent)

    def exactly(self, step: Step, index: int, value: float) -> Step | None:
        finer = self.finer(step)
        found = FieldProblem.exactly(owner(finer), finer, index, value)
        if found and shape_of(found).error > self.tolerance / 3 and step.u[self.where][index] != value:
            return owner(found).exactly(found, index, value)  # the mesh suited the step, but not the solution
        return found

    def _cuts(self, shape: Shape, tolerance: float) -> Array | None:
        """A better mesh, as fractional indices of the present one; None if that will do."""
        error = shape.error / tolerance
        if _GOOD_MESH[0] < error < _GOOD_MESH[1] or (error >= 1 and self.intervals >= MOST_INTERVALS - 2):
            return None
        cuts = meshes.equidistribute(shape.errors, tolerance)
        return None if error < 1 and len(cuts) - 1 > _WORTH_COARSENING * self.intervals else cuts

    def _remeshed(self, step: Step, cuts: Array) -> Step:
        """The step's interpolant on another mesh. It is not solved for: the next step will be."""
        assert isinstance(step, OrbitStep)
        other, rows = copy(self), meshes.resample(step.shape.series, step.shape.durations, cuts)
        extras = step.u[self.where.start :]
        mesh = self.intervals, self.n, cuts, np.concatenate((rows.ravel(), extras))
        tangent = meshes.resample_direction(step.u, step.tangent, *mesh)
        curvature = None if step.curvature is None else meshes.resample_direction(step.u, step.curvature, *mesh)
        shape = other._mesh(rows, extras)
        other.closed(other.rows(tangent))
        moved = step.within(other, tangent, curvature)
        moved.u, moved.shape = other.guess, shape
        fresh = other.adopt(moved)
        fresh.interpolates = step
        return fresh
