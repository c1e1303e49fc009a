"""The zero of a test function between two steps.

Hermite's cubic through the two steps predicts each point, and the corrector puts it on the curve. The zero is kept in a
bracket, which shrinks by inverse quadratic interpolation where the three last values allow that, and is halved where
they do not (T. R. Chandrupatla, Adv. Eng. Softw. 28 (1997), 145-149).
"""

import numpy as np

from bifatlas.arrays import Vector
from bifatlas.continuation.engine.protocol import OBSERVE, EngineProblem, Step, call, distance, normalise
from bifatlas.continuation.engine.stepper import solution_from
from bifatlas.continuation.native.kernels import inner, kernel, long_kernel
from bifatlas.continuation.native.lowering import copied

TEST, LIMIT, PLACE, UNKNOWN = range(4)  # the arrays of a step that a search can read
PREDICTED, OBSERVED, SOLVED = range(3)  # how far a point of the cubic is taken


@kernel
def point_between(problem: EngineProblem, before: Step, after: Step, at: float, stage: int) -> Step:
    """The point at this share of the way."""
    step = copied(before)
    a, b, leaving, arriving, u, tangent = before.u, after.u, before.tangent, after.tangent, step.u, step.tangent
    length = distance(before.weights, a, b)
    for i in range(len(u)):
        chord = b[i] - a[i]
        start, end = length * leaving[i] - chord, length * arriving[i] - chord
        u[i] = a[i] + at * (chord + (1 - at) * ((1 - at) * start - at * end))
        tangent[i] = chord + (1 - at) * (1 - 3 * at) * start - at * (2 - 3 * at) * end
    normalise(step)
    step.solved, step.interpolant = True, False
    if stage == PREDICTED:
        return step
    return solution_from(problem, step) if stage == SOLVED else call(problem, OBSERVE, step)


@inner
def reading(step: Step, part: int, normal: Vector, level: float) -> float:
    """normal·array - level, for one of a step's arrays."""
    array = step.values if part == TEST else step.margins if part == LIMIT else step.place if part == PLACE else step.u
    total = -level
    for k in range(len(normal)):
        total += normal[k] * array[k] if normal[k] else 0.0
    return total


@long_kernel
def zero_between(
    problem: EngineProblem, before: Step, after: Step, stage: int, part: int, normal: Vector, level: float,
    a: float, fa: float, b: float, fb: float, noise: float, iterations: int,
) -> tuple[Step, float, float]:  # fmt: skip
    """The step at which a `reading` vanishes, from its values fa and fb at the shares a and b of the way.

    With it come its share, and the reading's slope there. If the curve or the reading is lost, it is not `solved`.
    """
    step, c, fc, t = before, b, fb, fa / (fa - fb)
    for _ in range(iterations):
        least = problem.precision / abs(b - a)
        x = a + min(max(t, least), 1 - least) * (b - a)
        step = point_between(problem, before, after, x, stage)
        fx = reading(step, part, normal, level) if step.solved else np.nan
        step.solved = abs(fx) < np.inf
        if (fx > 0) == (fa > 0):
            a, fa, c, fc = x, fx, a, fa
        else:
            a, fa, b, fb, c, fc = x, fx, a, fa, b, fb
        if not abs(fx) > noise or abs(b - a) < 4 * problem.precision:
            break
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        smooth = phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi
        t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb) if smooth else 0.5
    return step, a, (fb - fa) / (b - a) if abs(b - a) < abs(c - a) else (fc - fa) / (c - a)
