"""The engine, for a problem that a user wrote."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from bifatlas.arrays import Array
from bifatlas.continuation.engine.corrector import null_direction
from bifatlas.continuation.engine.loop import steps_from
from bifatlas.continuation.engine.protocol import EngineProblem, Problem, Step
from bifatlas.continuation.engine.stepper import corrected
from bifatlas.errors import InputError, SolverError
from bifatlas.systems.expressions.checks import brief, check_number

_PAST_A_KINK = 1e-6  # in the scales: far beyond the shortest step, at which the corrector has stalled
_TURNED, _STRAIGHT = 0.999, 0.9999  # cosines: the tangent changes at a kink, and then no more


def walk(
    problem: Problem, start: ArrayLike, direction: ArrayLike | None = None, *, budget: int = 2000
) -> Iterator[Step]:
    """Follow a problem's curve from near `start`, a step at a time, with events among the steps in their order.

    It sets out along `direction`, by default that in which the last unknown grows, and tries at most `budget` steps.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"walk takes an instance of a subclass of Problem, not {brief(problem)}.")
    guess = _vector("start", start)
    heading = None if direction is None else _vector("direction", direction)
    if heading is not None and heading.shape != guess.shape:
        raise InputError("The start and the direction must be flat sequences of the same length.")
    scale = _vector("problem's scale", np.atleast_1d(problem.scale))
    if len(scale) not in (1, len(guess)) or scale.min() <= 0:
        raise InputError(f"The problem's scale must be one positive number, or {len(guess)} of them.")
    own = _UsersProblem(problem, scale)
    if heading is None:
        heading = null_direction(own.linearise, guess, own.weights)
        heading = heading if heading is None or heading[-1] >= 0 else -heading
    first = None if heading is None else corrected(own, guess, heading)
    if first is None:
        raise SolverError("No solution was found near the start. Give a closer one, or a direction along the curve.")
    return steps_from(first, budget=budget)


def _vector(what: str, values: ArrayLike) -> Array:
    with suppress(TypeError, ValueError):
        if (vector := np.array(values, float)).ndim == 1 and vector.size and np.isfinite(vector).all():
            return vector
    raise InputError(f"The {what} must be a flat sequence of finite numbers, not {brief(values)}.")


class _UsersProblem(EngineProblem):
    """Only the public members of a user's problem, whose other names, such as `length`, are then its own."""

    def __init__(self, problem: Problem, scale: Array) -> None:
        self.problem, self.scale, self.weights = problem, scale, 1 / scale
        self.longest_step = check_number("The problem's longest_step", problem.longest_step)
        if self.longest_step <= 0:
            raise InputError("The problem's longest_step must be positive.")

    def linearise(self, u: Array) -> tuple[Array, Array]:
        values = np.asarray(self.problem.residual(u), float).reshape(-1)
        if len(values) != len(u) - 1:
            raise InputError(f"A curve in {len(u)} unknowns needs {len(u) - 1} equations, not {len(values)}.")
        return values, np.asarray(self.problem.jacobian(u), float).reshape(len(values), len(u))

    def observe(self, u: Array, tangent: Array) -> Step:
        return Step(self, u, tangent, self.problem.tests(u, tangent), self.problem.limits(u))

    def next_piece(self, step: Step, limit: str | None) -> Step | None:
        """A user's equations do not say where their kinks are, so one is looked for wherever the corrector stalls."""
        tangent = None if limit else null_direction(self.linearise, step.u + _PAST_A_KINK * step.tangent, self.weights)
        if tangent is None or abs(self.inner(tangent, step.tangent)) >= _TURNED:
            return None
        for way in (tangent, -tangent):
            found = corrected(self, step.u + _PAST_A_KINK * way, way)
            near = found and self.length(found.u - step.u) < 10 * _PAST_A_KINK
            if found and near and self.inner(found.tangent, way) > _STRAIGHT:
                return found
        return None
