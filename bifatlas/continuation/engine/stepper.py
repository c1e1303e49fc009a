"""One step along a curve: predictor and corrector. How long it should be is left to `control`.

The predictor is Taylor's polynomial û = u + h·t + h²/2·κ, with the curvature κ from the last two tangents.
"""

from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.engine.protocol import EngineProblem, Step

_REJECTED = 2.0  # times the nominal angle
_MOST_ADAPTATIONS = 14  # of the mesh at one point. From a rough guess, each may only double it.


class Trial(NamedTuple):
    """An acceptable step, and what step control goes by."""

    step: Step
    chord: float  # the distance from the step before
    angle: float  # between the two tangents
    deviation: float  # that angle, or the one that the corrector's distance implies, whichever is larger


def attempt(here: Step, h: float) -> Trial | None:
    """The step of length h, unless the corrector fails, the curve turns too far, or the problem refuses it.

    On a circle, Euler's predictor would miss by h·angle/2. A larger miss means that the curvature is changing fast, or
    that the corrector has found another curve.
    """
    problem = here.problem
    guess = here.u + h * (here.tangent if here.curvature is None else here.tangent + h / 2 * here.curvature)
    with np.errstate(all="ignore"):  # a NaN is just a failed step
        if (found := problem.correct(guess, here.tangent)) is None:
            return None
        u, tangent = found[0], found[1] / problem.length(found[1])
        angle = np.arccos(min(problem.inner(here.tangent, tangent), 1))
        deviation = max(angle, 2 * problem.length(u - guess) / h)
        there = problem.observe(u, tangent) if deviation < _REJECTED * problem.nominal_angle else None
    return Trial(there, problem.length(u - here.u), angle, deviation) if there and problem.accepts(there) else None


def solved_again(step: Step) -> Step:
    """The solution and its tangent in the step's own problem. No shorter step could make up for an error in those.

    Adaptation only carries them over from the problem before, whose mesh or metric was another. The step keeps its
    test values, which a new mesh shifts a little, so that no zero can slip through the gap.
    """
    exact = fully_adapted(step) if step.interpolates else corrected(step.problem, step.u, step.tangent) or step
    curvature = step.curvature if step.interpolates and len(exact.u) == len(step.u) else None  # else it is suspect too
    return replace(exact, tests=step.tests, limits=step.limits, unstable=step.unstable, curvature=curvature)


def corrected(problem: EngineProblem, guess: Array, direction: Array) -> Step | None:
    """The step that a guess corrects to, if any."""
    with np.errstate(all="ignore"):
        found = problem.correct(guess, direction)
        if found is None or not isfinite(size := problem.length(found[1])):
            return None
        return problem.observe(found[0], found[1] / size)


def pinned(problem: EngineProblem, guess: Array, tangent: Array, index: int, value: float) -> Step | None:
    """The step near a guess at which one unknown has exactly this value."""
    guess, direction = guess.copy(), np.zeros(len(guess))
    guess[index], direction[index] = value, tangent[index]
    return corrected(problem, guess, direction)


def beside(step: Step, h: float) -> Step | None:
    """The step this far along the curve, or back if negative, heading the same way."""
    return corrected(step.problem, step.u + h * step.tangent, step.tangent)


def reverse(step: Step) -> Step:
    """The same point, heading the other way."""
    with np.errstate(all="ignore"):
        return step.problem.observe(step.u, -step.tangent)


def fully_adapted(step: Step) -> Step:
    """The solution at a step, with the mesh adapted until it stops changing."""
    for _ in range(_MOST_ADAPTATIONS):
        with np.errstate(all="ignore"):
            step = step if step.interpolates else step.problem.adapt(step)
        if step.interpolates is None:
            break
        if not (exact := corrected(step.problem, step.u, step.tangent)):
            return step.interpolates
        step = exact
    return step
