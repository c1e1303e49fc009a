"""Kernels that tie the ends of a connection to its saddles. The unknowns u are laid out as in `condensation`.

The projection boundary conditions for an orbit from x₋ to x₊ are Lₛ(x(0) - x₋) = 0 and Lᵤ(x(T) - x₊) = 0. The rows of
Lₛ span the stable left eigenspace at x₋, and those of Lᵤ the unstable one at x₊. Two more hold each end at its radius.
"""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.basis import DEGREE
from bifatlas.continuation.kernels import evaluate, kernel
from bifatlas.continuation.linear_algebra import back_substitute, eliminate
from bifatlas.systems.compiler.jets import Code

_NEWTON_STEPS = 2  # for a predicted saddle, which is already close


@kernel
def correct_saddles(code: Code, inputs: Array, u: Array, intervals: int, free: int, ruler: Array) -> bool:
    """Solve for the saddles in u, and move the orbit's tails with them. A prediction misses by over the cut-off."""
    n = len(ruler)
    block = n + 1 + DEGREE * n
    first, last = (intervals + 1) * block + free, len(u) - n
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, 1 + n + free))
    system, pivots, shifts = np.zeros((n, n + 1)), np.zeros(n, np.int64), np.zeros(last + n - first)
    for k in range(free):
        inputs[n + k] = u[first - free + k]
    for saddle in range(0, len(shifts), n):
        for _ in range(_NEWTON_STEPS):
            for i in range(n):
                inputs[i] = u[first + saddle + i] + shifts[saddle + i]
            evaluate(code, inputs, outputs, table)
            for i in range(n):
                for k in range(n + 1):
                    system[i, k] = table[i, 1 + k] if k < n else table[i, 0]
            eliminate(system, n, pivots)
            back_substitute(system, n)
            for i in range(n):
                shifts[saddle + i] -= system[i, n]
    for here in range(0, first - free, block):
        from_source = to_target = TINY
        for i in range(n):
            from_source += ((u[here + i] - u[first + i]) / ruler[i]) ** 2
            to_target += ((u[here + i] - u[last + i]) / ruler[i]) ** 2
        for i in range(n):
            shift = (to_target * shifts[i] + from_source * shifts[last - first + i]) / (from_source + to_target)
            for s in range(DEGREE + 1):
                u[here + s * n + i + (s > 0)] += shift
    total = 0.0
    for k in range(len(shifts)):
        u[first + k] += shifts[k]
        total += abs(shifts[k])
    return total < np.inf


@kernel
def linearised(code: Code, inputs: Array, u: Array, intervals: int, free: int, ruler: Array) -> tuple[Array, float]:
    """The saddles' Jacobians, in units of the ruler; and how far from linear the flow is at the orbit's ends."""
    n = len(ruler)
    block = n + 1 + DEGREE * n
    first = (intervals + 1) * block + free
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, 1 + n + free))
    jacobians, worst = np.zeros(((len(u) - first) // n, n, n)), 0.0
    for k in range(free):
        inputs[n + k] = u[first - free + k]
    for side in range(2):
        which, end = side * (len(jacobians) - 1), side * intervals * block
        saddle, linear, excess = first + which * n, 0.0, 0.0
        for at in (saddle, end):
            for i in range(n):
                inputs[i] = u[at + i]
            evaluate(code, inputs, outputs, table)
            for i in range(n):
                rate = change = 0.0
                for k in range(n):
                    entry, offset = table[i, 1 + k] * ruler[k] / ruler[i], (u[end + k] - u[saddle + k]) / ruler[k]
                    if at == saddle:
                        jacobians[which, i, k] = entry
                    rate, change = rate + jacobians[which, i, k] * offset, change + entry * offset
                linear, excess = linear + rate**2 / 2, excess + (change - rate) ** 2
        worst = max(worst, excess / linear)
    return jacobians, np.sqrt(worst)


@kernel
def projections(
    source: Array, target: Array, offsets: Array, radii: Array, units: Array, leaving: int, free: int, extras: int
) -> Array:
    """Boundary conditions that hold each end in its saddle's eigenspace, at its radius.

    `source` and `target` hold the saddles' left eigenvectors as rows, by falling eigenvalue. `offsets` leads from the
    saddles to the ends.
    """
    n = len(units)
    columns = 2 * (n + 1) + extras
    normals, conditions, row = np.zeros((n + 2, n)), np.zeros((n + 2, columns + 1)), 0
    for side in range(2):
        count, home = leaving if side else n - leaving, columns - n if side else 2 * (n + 1) + free
        for k in range(count + 1):  # Gram-Schmidt, on the eigenvectors and last the offset
            for i in range(n):
                normals[k, i] = offsets[side, i] if k == count else target[k, i] if side else source[leaving + k, i]
            for j in range(k + 1):
                product = 0.0
                for i in range(n):
                    product += normals[j, i] * normals[k, i]
                for i in range(n):
                    normals[k, i] = normals[k, i] - product * normals[j, i] if j < k else normals[k, i] / product**0.5
            for i in range(n):
                conditions[row, side * (n + 1) + i] = normals[k, i] / units[i]
                conditions[row, home + i] = -normals[k, i] / units[i]
            row += 1
        conditions[row - 1, columns] = -radii[side]
    return conditions
