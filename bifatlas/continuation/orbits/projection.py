"""Kernels that tie the ends of a connection to its saddles. The unknowns u are laid out as in `condensation`.

The projection boundary conditions for an orbit from x₋ to x₊ are Lₛ(x(0) - x₋) = 0 and Lᵤ(x(T) - x₊) = 0. The rows of
Lₛ span the stable left eigenspace at x₋, and those of Lᵤ the unstable one at x₊. Two more hold each end at its radius.
"""

import numpy as np

from bifatlas.arrays import TINY, Matrix, Stack
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.functions import evaluate
from bifatlas.continuation.linear_algebra import eliminate, order_by, padded, solve
from bifatlas.continuation.local.spectrum import WORKSPACE
from bifatlas.continuation.native.calls import lapack
from bifatlas.continuation.native.kernels import kernel, routine
from bifatlas.continuation.native.lowering import whole_zeros, zeros
from bifatlas.continuation.orbits.collocation import Collocation
from bifatlas.continuation.orbits.shapes import OrbitStep

_NEWTON_STEPS = 2  # for a predicted saddle, which is already close


class ConnectionStep(OrbitStep):
    """Its spectrum is that of each saddle in turn."""

    # The distances of the ends from the saddles, in the chart's units
    first_radius: float
    last_radius: float
    fastest: float = TINY  # the greatest so far, of the saddles' slowest rate


class BetweenSaddles(Collocation):
    leaving: int  # the saddles' unstable dimensions


@routine
def correct_saddles(problem: BetweenSaddles, step: ConnectionStep) -> bool:
    """Solve for the saddles in u, and move the orbit's tails with them. A prediction misses by over the cut-off."""
    f, u, n, free, units = problem.f, step.u, problem.n, problem.free, problem.chart_units
    first, last, total = len(u) - problem.extras + free, len(u) - n, 0.0
    system, factors, pivots, side = zeros((n, padded(n))), zeros((n, n)), whole_zeros(n), zeros(n)
    shifts = zeros(last + n - first)
    for k in range(free):
        f.inputs[n + k] = u[first - free + k]
    for count in range(len(shifts) // n * _NEWTON_STEPS):
        saddle = count // _NEWTON_STEPS * n
        for i in range(n):
            f.inputs[i] = u[first + saddle + i] + shifts[saddle + i]
        evaluate(f)
        table = f.table
        for i in range(n):
            side[i] = table[i, 0]
            for k in range(n):
                system[i, k] = table[i, 1 + k]
        eliminate(system, factors, pivots)
        solve(system, factors, pivots, side)
        for i in range(n):
            shifts[saddle + i] -= side[i]
    for j in range(len(step.durations) + 1):
        here, from_source, to_target = j * (n + 1 + DEGREE * n), TINY, TINY
        for i in range(n):
            a, b = (u[here + i] - u[first + i]) / units[i], (u[here + i] - u[last + i]) / units[i]
            from_source, to_target = from_source + a * a, to_target + b * b
        for i in range(n):
            shift = (to_target * shifts[i] + from_source * shifts[last - first + i]) / (from_source + to_target)
            for s in range(DEGREE + 1):
                u[here + s * n + i + (s > 0)] += shift
    for k in range(len(shifts)):
        u[first + k] += shifts[k]
        total += abs(shifts[k])
    return total < np.inf


@kernel
def linearised(problem: BetweenSaddles, step: ConnectionStep) -> tuple[Stack, float]:
    """The saddles' Jacobians, in the chart's units; and how far from linear the flow is at the orbit's ends."""
    f, u, n, free, units = problem.f, step.u, problem.n, problem.free, problem.chart_units
    first = len(u) - problem.extras + free
    jacobians, worst = zeros(((len(u) - first) // n, n, n)), 0.0
    for k in range(free):
        f.inputs[n + k] = u[first - free + k]
    for side in range(2):
        which, end = side * (len(jacobians) - 1), side * len(step.durations) * (n + 1 + DEGREE * n)
        saddle, linear, excess = first + which * n, 0.0, 0.0
        for at_end in range(2):
            for i in range(n):
                f.inputs[i] = u[(end if at_end else saddle) + i]
            evaluate(f)
            table = f.table
            for i in range(n):
                rate = change = 0.0
                for k in range(n):
                    entry, offset = table[i, 1 + k] * units[k] / units[i], (u[end + k] - u[saddle + k]) / units[k]
                    jacobians[which, i, k] = jacobians[which, i, k] if at_end else entry
                    rate, change = rate + jacobians[which, i, k] * offset, change + entry * offset
                linear, excess = linear + rate * rate / 2, excess + (change - rate) * (change - rate)
        worst = max(worst, excess / linear)
    return jacobians, np.sqrt(worst)


@routine
def _left_eigenvectors(jacobian: Matrix, vectors: Matrix) -> None:
    """Fill them in as rows, by falling eigenvalue. Those of a complex pair are its real and imaginary parts."""
    n, total = len(jacobian), 0.0
    room, found, order = zeros((n + 2 + WORKSPACE, n)), zeros((n, n)), whole_zeros(n)
    real, imaginary, work = room[n], room[n + 1], room[n + 2]
    for i in range(n):
        for k in range(n):
            room[i, k] = -jacobian[i, k]
            total += abs(room[i, k])
    if total < np.inf:
        lapack("dgeev", ("N", "V", n, room, n, real, imaginary, work, 1, found, n, work, WORKSPACE * n))
    order_by(real, order)
    for i in range(n):
        for k in range(n):
            vectors[i, k] = found[order[i], k]


@routine
def set_boundary(problem: BetweenSaddles, step: ConnectionStep) -> None:
    """Hold each end in its saddle's eigenspace, at its radius.

    The eigenspaces are those at the guess. Their error is multiplied by the cut-off, so it does not matter.
    """
    u, n, leaving, units, conditions = step.u, problem.n, problem.leaving, problem.chart_units, problem.boundary
    (jacobians, _), vectors, normals, row = linearised(problem, step), zeros((n, n)), zeros((n + 1, n)), 0
    columns, tail = conditions.shape[1] - 1, len(u) - problem.extras
    for side in range(2):
        if side < len(jacobians):
            _left_eigenvectors(jacobians[side], vectors)
        count, end = leaving if side else n - leaving, side * len(step.durations) * (n + 1 + DEGREE * n)
        home = problem.extras - n if side else problem.free  # the saddle's place among the extras
        for k in range(count + 1):  # Gram-Schmidt, on the eigenvectors and last the offset
            for i in range(n):
                offset = (u[end + i] - u[tail + home + i]) / units[i]
                normals[k, i] = offset if k == count else vectors[k if side else leaving + k, i]
            for j in range(k + 1):
                product = 0.0
                for i in range(n):
                    product += normals[j, i] * normals[k, i]
                for i in range(n):
                    normals[k, i] = (
                        normals[k, i] - product * normals[j, i] if j < k else normals[k, i] / np.sqrt(product)
                    )
            for i in range(n):
                conditions[row, side * (n + 1) + i] = normals[k, i] / (step.zoom * units[i])
                conditions[row, 2 * (n + 1) + home + i] = -conditions[row, side * (n + 1) + i]
            row += 1
        conditions[row - 1, columns] = -(step.last_radius if side else step.first_radius) / step.zoom
