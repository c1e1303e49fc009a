"""One step along a curve: predictor and corrector. How long it should be is left to `control`.

The predictor is Taylor's polynomial û = u + h·t + h²/2·κ, with the curvature κ from the last two tangents.
"""

from typing import cast

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.engine.control import Control
from bifatlas.continuation.engine.protocol import CORRECT, OBSERVE, EngineProblem, S, Step, call, distance, normalise
from bifatlas.continuation.native.kernels import inner, long_kernel, routine
from bifatlas.continuation.native.lowering import copied, zeros

_REJECTED = 2.0  # times the nominal angle
_MOST_ADAPTATIONS = 14  # of the mesh at one point. From a rough guess, each may only double it.


@routine
def attempt(problem: EngineProblem, here: Step, h: float, control: Control) -> Step:
    """The step of length h. It is not `solved` if the corrector fails, the curve turns too far, or it is refused.

    On a circle, Euler's predictor would miss by h·angle/2. A larger miss means that the curvature is changing fast, or
    that the corrector has found another curve.
    """
    there, guess = copied(here), zeros(len(here.u))
    _predict(here, h, there, guess)
    there = _correct(problem, there)
    if there.solved:
        weights = here.weights
        control.chord = distance(weights, there.u, here.u)
        control.angle = 2 * np.arcsin(min(distance(weights, there.tangent, here.tangent) / 2, 1.0))
        control.deviation = max(control.angle, 2 * distance(weights, there.u, guess) / h)
        there.solved = control.deviation < _REJECTED * problem.nominal_angle
    if there.solved:
        there = call(problem, OBSERVE, there)
        there.solved = not there.refused
    return there


@inner
def _predict(here: Step, h: float, there: Step, guess: Array) -> None:
    u, tangent, curvature, ahead, previous = here.u, here.tangent, here.curvature, there.u, there.previous
    for i in range(len(u)):
        ahead[i] = guess[i] = u[i] + h * (tangent[i] + h / 2 * curvature[i])
        previous[i] = tangent[i]


@routine
def _correct(problem: EngineProblem, guess: Step) -> Step:
    step = call(problem, CORRECT, guess)
    curvature = step.curvature
    for i in range(len(curvature)):
        curvature[i] = 0.0
    step.solved, step.interpolant, step.arclength = step.solved and 0 < normalise(step) < np.inf, False, 0.0
    return step


@long_kernel
def solution_from(problem: EngineProblem, guess: Step) -> Step:
    """Correct a guess, normal to its tangent, and observe the solution."""
    step = _correct(problem, guess)
    return call(problem, OBSERVE, step) if step.solved else step


def corrected(like: S, guess: Array, direction: Array) -> S | None:
    """The step that a guess corrects to, if any, in the metric and on the mesh of another."""
    problem = like.problem
    if problem.costly and work.exhausted():
        return None
    step = cast(S, solution_from(problem, like.moved(guess, direction)))
    problem.charge()
    return step if step.solved else None


def pinned(like: S, guess: Array, tangent: Array, index: int, value: float) -> S | None:
    """The step near a guess at which one unknown has exactly this value."""
    guess, direction = guess.copy(), np.zeros(len(guess))
    guess[index], direction[index] = value, tangent[index]
    return corrected(like, guess, direction)


def beside(step: S, h: float) -> S | None:
    """The step this far along the curve, or back if negative, heading the same way."""
    return corrected(step, step.u + h * (tangent := step.tangent), tangent)


def reverse(step: Step) -> Step:
    """The same point, heading the other way."""
    other = step.moved(step.u, -step.tangent)
    other.arclength, other.curvature[:] = 0.0, 0.0
    return step.problem.watched(other)


def fully_adapted(step: Step, solution: Step | None = None) -> Step:
    """The solution at a step, with the mesh adapted until it stops changing. An interpolant comes with its own."""
    for _ in range(_MOST_ADAPTATIONS):
        if not step.interpolant:
            solution, step = step, step.problem.adapt(step)
            if not step.interpolant:
                break
        if not (exact := corrected(step, step.u, step.tangent)):
            return solution or step
        step = exact
    return step


def solved_again(step: Step, solution: Step) -> Step:
    """A step that was adapted from this solution, solved for. No shorter step could make up for an error in it.

    Adaptation only carries a point and its tangent over from another mesh or metric. The step keeps its test values,
    which a new mesh shifts a little, so that no zero can slip through the gap.
    """
    exact = fully_adapted(step, solution) if step.interpolant else corrected(step, step.u, step.tangent) or step
    again = exact.moved(exact.u, exact.tangent)
    again.curvature[:] = step.curvature if step.interpolant and len(exact.u) == len(step.u) else 0.0
    again.unstable = step.unstable
    return again.noted(step.tests, step.limits)
