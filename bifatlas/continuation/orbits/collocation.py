"""Boundary-value problems by Gauss collocation.

On each interval of duration h, a polynomial X solves X' = h·f(X, p) at the Gauss points, and ends where the next
begins. Subclasses give the boundary conditions, `condensation` solves the whole, and `meshes` adapts it.
"""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np

from bifatlas.arrays import Array, Matrix
from bifatlas.continuation import work
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.engine.protocol import Ending, Step, method
from bifatlas.continuation.engine.stepper import corrected, fully_adapted
from bifatlas.continuation.functions import evolution_of
from bifatlas.continuation.native.kernels import long_kernel, routine
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.orbit import LOG_UNIT, Orbit, change_along, from_chart, to_chart, to_orbit
from bifatlas.continuation.orbits import condensation, meshes, shapes
from bifatlas.continuation.orbits.shapes import OrbitProblem, OrbitStep
from bifatlas.continuation.tolerances import NEWTON, ORBITS, SLACK
from bifatlas.systems.angles import whole_turns
from bifatlas.systems.field import Field

TOLERANCE = 4e-4  # on `error_estimate`. Collocation is superconvergent: parameters come out right to about 1e-7.
MOST_ITERATIONS = 10
_USUAL_ITERATIONS = 3  # for which a correction is charged
_HUG = 2 * ORBITS  # an orbit may hug a face that it cannot cross, and that must not look like the end of its family
_CLOCKED_FLOOR = 1e-3  # of a scale: less motion is not resolved. Without forcing, a forced cycle does not move at all.
_ALREADY_SOLVED = 1e-7  # a guess that the corrector moves by less than this needs no second correction
# Errors, in multiples of the tolerance.
_FINER = 10  # times less, where a solution is read as a result
_FIRST_STEP = 30  # the most that a first step may have


def shape_of(step: Step) -> OrbitStep:
    """A step that is known to be an orbit."""
    assert isinstance(step, OrbitStep)
    return step


def sampled(series: Array, durations: Array, cuts: Array | None = None) -> Array:
    """An orbit's unknowns, a row for each mesh point, by default on its own mesh."""
    cuts = np.arange(len(durations) + 1.0) if cuts is None else cuts
    return meshes.resample(*map(np.ascontiguousarray, (series, durations, cuts)))


def twice(field: Field, series: Array, durations: Array) -> tuple[Array, Array]:
    """A cycle gone round twice. The second turn starts where the first ends, which may be whole turns further on."""
    later = series.copy()
    later[:, 0] += whole_turns(change_along(series), field.turns)
    return np.concatenate((series, later)), np.tile(durations, 2)


def nodes_of(rows: Array, n: int) -> Array:
    """The states in rows of unknowns, by interval and node."""
    return np.concatenate((rows[:, :n], rows[:, n + 1 :]), axis=1).reshape(len(rows), DEGREE + 1, n)


def rows_of(nodes: Array, logs: Array | float) -> Array:
    """The inverse of `nodes_of`, with the logarithms of the durations."""
    rows = np.empty((len(nodes), 1 + nodes[0].size))
    n = nodes.shape[2]
    rows[:, :n], rows[:, n], rows[:, n + 1 :] = nodes[:, 0], logs, nodes[:, 1:].reshape(len(nodes), -1)
    return rows


def recharted(rows: Array, old: Array, new: Array) -> Array:
    """Rows of unknowns in another chart."""
    nodes = nodes_of(rows, n := len(old))
    return rows_of(np.where(old == new, nodes, to_chart(from_chart(nodes, old), new)), rows[:, n])


@long_kernel
def solve(problem: OrbitProblem, step: OrbitStep, directions: Matrix, tangents: Matrix, iterations: int) -> bool:
    """Newton's method on the step's u, normal to each of these directions; and as many tangents, dual to them."""
    problem.spent += work.STEP + work.of_intervals(_USUAL_ITERATIONS * len(step.durations), problem.n)
    arguments = step.u, step.weights, problem.boundary, problem.held
    return condensation.newton(problem.f, *arguments, directions, tangents, step.accurate, iterations)


@routine
def correct(problem: OrbitProblem, step: OrbitStep) -> OrbitStep:
    """The boundary conditions decide whether there is a curve of solutions, or only one."""
    tangent, count = step.tangent, problem.n + 1 + problem.free - len(problem.boundary)
    directions = zeros((count, len(tangent)))
    for k in range(len(tangent) * count):
        directions[0, k] = tangent[k]
    tangents = zeros((count, len(tangent)))
    step.solved = solve(problem, step, directions, tangents, MOST_ITERATIONS)
    for k in range(len(tangent) * count):
        tangent[k] = tangents[0, k]
    return step


class Collocation(OrbitProblem):
    """An orbit on a mesh, in the chart with these signs. `guess` is the step that it was made for, as yet unsolved."""

    precision = NEWTON / 10
    longest_step = 0.25
    nominal_angle = 0.38
    tolerance = TOLERANCE
    batch, costly = 1, True
    step_type = OrbitStep
    correct, limit = map(method, (correct, shapes.limit))

    def __init__(
        self, field: Field, signs: Array, rows: Array, extras: Array, tests: Iterable[str], limits: Iterable[str] = (),
        **fields: Any,
    ) -> None:  # fmt: skip
        n, free = field.n, len(field.free)
        self.where = slice(-len(extras), free - len(extras) or None) if free else slice(0, 0)
        units, conserving = field.around(from_chart(rows[:, :n], signs)), n < len(field.box[0])
        lower = np.where(field.reflected[field.kept], -np.inf, field.lower)
        faces = [lower, field.upper, np.multiply(_HUG, field.barriers)]
        fields |= {"f": evolution_of(field, field.chart(signs), 0 * units), "signs": signs, "extras": len(extras)}
        fields = {"winding": np.zeros(n), "held": np.zeros(n)} | fields
        fields |= {"faces": faces, "chart_units": np.where(signs, LOG_UNIT, units)}
        super().__init__(field, tests, limits, scale=np.append(units, field.span(extras[:free])), **fields)
        if conserving:
            self.watch(Collocation._all_bounds)
        guess = self.on_mesh(rows, extras, units=units, floor=_CLOCKED_FLOOR if field.clocked else NEWTON)
        shapes.expand(self, guess)  # again, now that the units are known
        shapes.fit(self, guess)
        guess.accepted, self._guess = np.inf, guess.words

    @property
    def guess(self) -> Any:
        return self.step(self._guess)

    @property
    def is_curve(self) -> bool:
        """Whether enough parameters are free for a curve of solutions; if not, the solution is isolated."""
        return self.n + 1 + self.free > len(self.boundary)

    def on_mesh(self, rows: Array, extras: Array, **fields: Any) -> Any:
        """A guess with these unknowns, in a metric that fits it."""
        n, intervals = self.n, len(rows) - 1
        if self.periodic:
            rows[-1, n] = rows[0, n]  # after the last interval comes the first
        shape = {"series": (intervals, DEGREE + 1, n), "durations": intervals, "errors": intervals, "extent": (2, n)}
        shape |= {"mean": n, "harmonics": (2, 2 * n), "fundamental": 2 * n, "spectrum": self.spectrum_size}
        room = {name: np.zeros(size) for name, size in shape.items()}
        step = self.step(self.blank(np.concatenate((rows.ravel(), extras)), n + self.free + 1, **room, **fields))
        shapes.expand(self, step)
        shapes.fit(self, step)
        return step

    @property
    def spectrum_size(self) -> int:
        raise NotImplementedError

    def expanded(self, like: Any, u: Array) -> Any:
        """The shape of any unknowns on a step's mesh."""
        shapes.expand(self, step := like.moved(u, like.tangent))
        return step

    def orbit(self, step: OrbitStep) -> Orbit:
        series = step.series.copy()  # a view would keep the whole step alive
        if self.field.angles:
            anchor = np.where(self.winding, step.u[: self.n], step.mean)
            series[:, 0] += self.field.wrapped(anchor) - anchor
        return to_orbit(self.field.lifting(step.p), self.signs.copy(), series, step.durations.copy(), self.periodic)

    def margins(self, step: OrbitStep) -> Array:
        """How far the orbit stays inside each face of the bounds, in the order of `Field.margins`."""
        margins = self.field.clearance(*self.orbit(step)._extremes)
        margins[np.flatnonzero(self.field.reflected)] = 1
        return margins

    @staticmethod
    def _all_bounds(step: OrbitStep) -> Step:
        """The bounds of the states that conserved totals have eliminated count too."""
        problem = step.problem
        margins = problem.margins(step)
        margins[problem.field.kept] += problem.faces[2]
        return step.noted(limits={Ending.BOUNDS: margins.min() + problem.slack + SLACK})

    def any_direction(self, step: Step, seed: int) -> Array:
        """A direction in general position."""
        weights = step.weights
        return np.cos(seed * np.arange(len(weights)) ** 2.0) / np.where(weights, weights, np.inf)

    def start(self, direction: Array | None = None) -> Step | None:
        """The solution near `guess`, on a mesh fitted to it. Without a direction, it heads either way."""
        step, guess = None, self.guess
        if direction is None:
            # A direction in general position finds the tangent, which then serves better.
            direction = self.any_direction(guess, 2)
            if self.is_curve and (rough := corrected(guess, guess.u, direction)):
                direction = rough.tangent
                step = rough if guess.length(rough.u - guess.u) < _ALREADY_SOLVED else None
        step = step or corrected(guess, guess.u, direction)
        step = step and fully_adapted(step)
        return step if step and shape_of(step).error < _FIRST_STEP * self.tolerance else None

    def finer(self, step: Step, event: str = "") -> OrbitStep:
        """The step's interpolant on a mesh for a tenth of the error."""
        finer = meshes.adapted(self, copy(shape_of(step)), self.tolerance / _FINER)
        finer.accurate = True
        return finer

    def refine(self, step: Step, event: str = "") -> Step | None:
        finer = self.finer(step, event)
        return corrected(finer, finer.u, finer.tangent)

    def exactly(self, step: Step, index: int, value: float) -> Step | None:
        found = super().exactly(self.finer(step), index, value)
        if found and shape_of(found).error > self.tolerance / 3 and step.u[self.where][index] != value:
            return self.exactly(found, index, value)  # the mesh suited the step, but not the solution
        return found
