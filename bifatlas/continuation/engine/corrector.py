"""Keller's corrector, for a curve whose Jacobian is a dense matrix.

From a predicted point û and a direction t, Newton's method solves

    F(u) = 0,   ⟨t, u - û⟩ = 0.

Its matrix is ∂F/∂u bordered by t, which is regular at a fold too. The same factorisation gives the new tangent τ:

    ∂F/∂u·τ = 0,   ⟨t, τ⟩ = 1.
"""

from math import isfinite

import numpy as np
from scipy.linalg.lapack import dgesvd

from bifatlas.arrays import Array
from bifatlas.continuation import work
from bifatlas.continuation.engine.protocol import LINEARISE, EngineProblem, Step, call
from bifatlas.continuation.linear_algebra import eliminate, padded, solve
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.tolerances import NEWTON

_MOST_ITERATIONS = 12
_DIVERGING = 2.0  # an update this many times the last
_FAR = 10.0  # an update so long, in the scales, has left the curve
_NOISE = 1e-7  # an update below this that no longer halves is round-off, which poor conditioning has magnified


@routine
def newton(problem: EngineProblem, step: Step) -> Step:
    """`EngineProblem.correct`, from `linearise`."""
    u, tangent, weights, system = step.u, step.tangent, step.weights, problem.system
    size, previous = len(u), np.inf
    matrix, factors, pivots, update = zeros((size, padded(size))), zeros((size, size)), whole_zeros(size), zeros(size)
    problem.spent, step.solved = problem.spent + work.STEP, False
    for i in range(size):  # the border, unless the problem has an equation for this row too
        system[size - 1, i], system[size - 1, size] = tangent[i] * weights[i] * weights[i], 0.0
    for _ in range(_MOST_ITERATIONS):
        call(problem, LINEARISE, step)
        _scale(system, weights, matrix, update)
        eliminate(matrix, factors, pivots)
        solve(matrix, factors, pivots, update)
        square = 0.0
        for i in range(size):
            u[i] -= update[i] / weights[i]
            square += update[i] * update[i]
            update[i] = 1.0 if i == size - 1 else 0.0
        change = np.sqrt(square)
        if not change < min(_DIVERGING * previous, _FAR):
            break
        if change < NEWTON or previous / 2 < change < _NOISE:
            solve(matrix, factors, pivots, update)
            for i in range(size):
                tangent[i] = update[i] / weights[i]
            step.solved = True
            break
        previous = change
    return step


@inner
def _scale(system: Array, weights: Array, matrix: Array, side: Array) -> None:
    """Write the system in scaled unknowns, with each row's largest entry 1."""
    size = len(weights)
    for i in range(size):
        largest = 0.0
        for k in range(size):
            matrix[i, k] = system[i, k] / weights[k]
            largest = max(abs(matrix[i, k]), largest)
        for k in range(size):
            matrix[i, k] /= largest
        side[i] = system[i, size] / largest


def pose(problem: EngineProblem, values: Array, jacobian: Array, first: int = 0) -> None:
    """For a `linearise` in Python: write these equations, from this row on."""
    problem.equations = last = first + len(values)
    system = problem.system
    system[first:last, :-1], system[first:last, -1] = jacobian, values


def equations(step: Step) -> tuple[Array, Array]:
    """F and ∂F/∂u."""
    step.problem.linearise(step)
    system = step.problem.system[: step.problem.equations].copy()
    return system[:, -1], system[:, :-1]


def null_direction(step: Step) -> Array | None:
    """A direction of the curve near a guess, either way: the last right singular vector of ∂F/∂u."""
    jacobian = equations(step)[1] / (weights := step.weights)
    jacobian /= np.abs(jacobian).max(axis=1, keepdims=True)
    return dgesvd(jacobian)[2][-1] / weights if isfinite(jacobian.sum()) else None
