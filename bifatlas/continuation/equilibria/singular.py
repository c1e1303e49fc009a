"""Curves on which a matrix M of the field's derivatives loses rank: what folds and branch points share.

This is a minimally augmented system. Beside f = 0, the least singular value σ of M vanishes. With its singular
vectors w and v, σ = w·M·v, and its gradient is w·B(v, ·), where B holds the second derivatives.
"""

from typing import Any

import numpy as np

from bifatlas.arrays import TINY, Array, Matrix, Vector
from bifatlas.continuation.engine.protocol import Step, method
from bifatlas.continuation.equilibria import steady
from bifatlas.continuation.equilibria.steady import SteadyCurve
from bifatlas.continuation.functions import Tensor, evaluate_tensor, tensor_of
from bifatlas.continuation.local.spectrum import WORKSPACE
from bifatlas.continuation.native.calls import lapack
from bifatlas.continuation.native.kernels import routine
from bifatlas.continuation.native.lowering import copied, zeros
from bifatlas.systems.field import Field

_VANISHING_ROW = 1e-6  # of the largest. Such a row may be the null vector itself, so its size is taken from nearby.
_NEARBY = 0.01  # in the scales


class SingularStep(Step):
    across: Matrix  # any directions of the parameters, in their scales, along which M differentiates too
    rows: Vector  # the sizes by which M's rows are divided
    left: Vector  # w at the step before, which gives the next its sign
    # What `linearise` finds
    w: Vector
    v: Matrix  # a row each, in [x, p]


class Singular(SteadyCurve):
    """M is the Jacobian along the states and `across`, with its rows scaled."""

    second: Tensor  # B


@routine
def linearise(problem: Singular, step: SingularStep) -> SingularStep:
    steady.linearise(problem, step)
    system, w, v, n, last = problem.system, step.w, step.v, problem.n, len(step.u)
    _set_null_vectors(problem, step)
    evaluate_tensor(problem.second, step.u, n + problem.free)
    terms, values = problem.second.indices, problem.second.values
    for m in range(len(v)):
        row = system[n + m]
        for k in range(last + 1):
            row[k] = 0.0
        for t in range(len(values)):
            factor = w[terms[0, t]] * v[m, terms[1, t]]
            row[terms[2, t]] += (
                factor * values[t] if factor else 0.0
            )  # a derivative that does not count may be infinite
        for i in range(n):
            for k in range(v.shape[1]):
                row[last] += w[i] * system[i, k] * v[m, k]
        for i in problem.held:
            row[i] = 0.0
    problem.equations = n + len(v)
    return step


@routine
def _set_null_vectors(problem: Singular, step: SingularStep) -> None:
    system, weights, across, rows, w, v = problem.system, step.weights, step.across, step.rows, step.w, step.v
    n, m, total, side = problem.n, problem.n + len(across), 0.0, 0.0
    matrix, right, left, sizes, work = zeros((n, m)), zeros((m, m)), zeros((n, n)), zeros(n), zeros(WORKSPACE * m)
    for i in range(n):
        for k in range(m):
            for c in range(n, n + problem.free) if k >= n else range(k, k + 1):
                matrix[i, k] += system[i, c] / weights[c] / rows[i] * (across[k - n, c - n] if k >= n else 1.0)
            total += abs(matrix[i, k])
    done = total < np.inf and lapack("dgesvd", ("A", "A", m, n, matrix, m, sizes, right, m, left, n, work, len(work)))
    for i in range(n):
        side += left[i, n - 1] * step.left[i] * rows[i]
    for i in range(n):
        w[i] = (-1.0 if side < 0 else 1.0) * left[i, n - 1] / rows[i] if done else np.nan
    for j in range(len(v)):
        for c in range(v.shape[1]):
            v[j, c] = right[n - 1 + j, c] / weights[c] if c < n else 0.0
            for k in range(n, m if c >= n else n):
                v[j, c] += right[n - 1 + j, k] * across[k - n, c - n] / weights[c]
        for i in problem.held:
            w[i] = v[j, i] = 0.0


@routine
def adapt(problem: Singular, step: SingularStep) -> SingularStep:
    steady.adapt(problem, step)
    rows, n, least, most = step.rows, problem.n, np.inf, 0.0
    for i in range(n):
        rows[i] = TINY
    _measure_rows(problem, step, rows)
    for i in range(n):
        least, most = min(least, rows[i]), max(most, rows[i])
    if least < _VANISHING_ROW * most or n == 1:
        nearby = copied(step)
        for i in range(n + problem.free):
            nearby.u[i] += _NEARBY / step.weights[i]
        for i in problem.held:
            nearby.u[i] = step.u[i]
        _measure_rows(problem, nearby, rows)
    linearise(problem, step)
    for i in range(n):
        step.left[i] = step.w[i]
    return step


@routine
def _measure_rows(problem: Singular, step: SingularStep, rows: Vector) -> None:
    steady.linearise(problem, step)
    for i in range(problem.n):
        for k in range(problem.n + problem.free):
            if abs(problem.system[i, k]) > rows[i] * step.weights[k]:
                rows[i] = abs(problem.system[i, k]) / step.weights[k]


class RankDeficient(Singular):
    turns_corners = False
    step_type = SingularStep
    linearise, adapt = map(method, (linearise, adapt))
    first_across = np.zeros((0, 2))

    def __init__(self, field: Field, u: Array, **more: Any) -> None:
        super().__init__(field, u, second=tensor_of(field.deflated, 2, field.inputs(u[: field.n])), **more)
        self.second.inputs = self.inputs(u)

    def move_to(self, sides: Array) -> None:
        super().move_to(sides)
        self.second.inputs = self.inputs(self.guess)

    def first_state(self) -> dict[str, Any]:
        across, room = self.first_across[:, : self.free], np.zeros(self.n)
        return {
            "across": across,
            "v": np.zeros((1 + len(across), self.where.stop)),
            "rows": room,
            "left": room,
            "w": room,
        }
