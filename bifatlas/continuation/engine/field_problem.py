"""What all the problems that come from a model share: free parameters in a window, and states within bounds."""

from collections.abc import Callable
from math import isnan
from typing import Self

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.engine.protocol import Ending, EngineProblem, Step
from bifatlas.continuation.engine.stepper import pinned
from bifatlas.continuation.tolerances import DIFFERENCE, SLACK
from bifatlas.systems.field import Field

ENDLESS = "endless"  # the limit on a state within a sine
_LEVEL = 1e-6  # a parameter's slope along a curve that is parallel to an axis is noise below this
# A solution at a given parameter is on the same sheet if the corrector moves by this little, and the tangent too.
_SHARE_MOVED, _LEAST_MOVED, _COSINE = 0.2, 1e-3, 0.9


class FieldProblem(EngineProblem):
    """A curve of solutions of a field. Its free parameters are u[where]."""

    field: Field
    where: slice
    guess: Array  # the unknowns that the problem was made or last fitted for
    watch: Callable[[Step], None] | None = None  # adds further test functions and limits to each step

    def __copy__(self) -> Self:
        other = object.__new__(type(self))  # problems are copied at every step, and this is the quick way
        other.__dict__.update(self.__dict__)
        return other

    def start(self) -> Step | None:
        """The step at or near `guess`, heading either way. With no unknown to spare: the isolated solution."""
        raise NotImplementedError

    def inspect(self, u: Array, tangent: Array) -> Step:
        """The step with the problem's own test functions and limits."""
        raise NotImplementedError

    def observe(self, u: Array, tangent: Array) -> Step:
        step = self.inspect(u, tangent)
        if self.watch:
            self.watch(step)
        return step

    def adopt(self, step: Step) -> Step:
        """A step of a problem with the same unknowns, but other weights."""
        size = self.length(step.tangent)
        return step.within(self, step.tangent / size, None if step.curvature is None else step.curvature / size**2)

    def edge(self, limit: str, beyond: Step) -> tuple[int, float] | None:
        if limit == Ending.WINDOW:
            for index, (low, high) in enumerate(self.field.window.values(), self.where.start):
                if not low <= beyond.u[index] <= high:
                    return index, low if beyond.u[index] < low else high
        return None

    def exactly(self, step: Step, index: int, value: float) -> Step | None:
        """The solution near a step at which a free parameter has this value, as accurately as can be had."""
        place = self.where.start + index
        h = (value - step.u[place]) / (step.tangent[place] or TINY)
        if abs(h) > self.longest_step:
            return None
        guess = step.u + h * step.tangent
        found = pinned(self, guess, step.tangent, place, value)
        near = found and self.length(found.u - guess) < _SHARE_MOVED * abs(h) + _LEAST_MOVED
        return found if found and near and self.inner(found.tangent, step.tangent) > _COSINE else None

    def common_limits(self, u: Array, inside: float, states: Array) -> dict[str, float]:
        """The limits that every family has, given its least margin within the bounds, and its extreme states."""
        field = self.field
        limits: dict[str, float] = {Ending.WINDOW: field.window_margin(u[self.where]), Ending.BOUNDS: inside + SLACK}
        if field.unbounded:
            margins = 1 - np.abs(states) / field.horizon
            limits[Ending.INFINITY] = float(margins.min(initial=1, where=~field.endless))
            limits[ENDLESS] = float(margins.min(initial=1, where=field.endless))
        return limits

    def turning_tests(self, tangent: Array) -> dict[str, float]:
        """Where a two-parameter curve turns back in either parameter. Between such points, it is monotonic."""
        if len(self.field.free) < 2:
            return {}
        slopes = (tangent[self.where] * self.weights[self.where]).tolist()
        return {f"turn {i}": slope if abs(slope) > _LEVEL else 0.0 for i, slope in enumerate(slopes)}


def owner(step: Step) -> FieldProblem:
    """The problem of a step that is known to come from a model."""
    assert isinstance(step.problem, FieldProblem)
    return step.problem


def parameters_of(step: Step) -> Array:
    return step.u[owner(step).where]


def within_domain(step: Step, condition: Callable[[Array], float]) -> Step:
    """The step, on a limit if the curve's condition has no value just ahead. The stall there is then its proper end."""
    if isnan(condition(step.u + 10 * DIFFERENCE * step.tangent)):
        step.limits = {**step.limits, Ending.RULE: 0.0}
    return step
