"""What is special to a cycle of k periods of a clock: it meets the stroboscopic section k times.

Starting it d periods later gives the same cycle by other unknowns. The *separation* is the least distance to one of
those copies. It falls to zero where the cycle becomes a multiple cover: at a period halving, or the tip of a tongue.
"""

import numpy as np

from bifatlas.arrays import Array, Indices, Vector
from bifatlas.continuation.native.kernels import inner, kernel
from bifatlas.continuation.native.lowering import whole_zeros
from bifatlas.continuation.orbit import ON_A_BREAK

# The share by which one step may change the way to a copy: at all, and over k. Across a tongue, that way turns by 2π/k.
_MOST_CHANGE, _MOST_TURN = 0.6, 1.2


@kernel
def marks_of(durations: Vector, unit: int) -> Indices:
    """The mesh points at which the clock reads a multiple of the unit, both ends included."""
    found, count, time = whole_zeros(len(durations) + 1), 1, 0.0
    for j in range(len(durations)):
        time += durations[j]
        if abs(time - count * unit) < ON_A_BREAK * count or j == len(durations) - 1:
            found[count], count = j + 1, count + 1
    marks = whole_zeros(count)
    for k in range(count):
        marks[k] = found[k]
    return marks


@inner
def _to_copy(u: Array, block: int, marks: Array, d: int, reciprocals: Array, turns: Array, circular: bool) -> float:
    """The mean distance on the section from the cycle to its copy that starts d periods later."""
    order, total = len(marks) - 1, 0.0
    for j in range(order):
        for i in range(len(reciprocals)):
            gap = u[marks[(j + d) % order] * block + i] - u[marks[j] * block + i]
            gap -= turns[i] * np.floor(gap / turns[i] + 0.5) if circular and turns[i] else 0.0
            total += gap * reciprocals[i] * gap * reciprocals[i]
    return float(np.sqrt(total / order))


@inner
def separation(u: Array, block: int, marks: Array, reciprocals: Array, turns: Array) -> float:
    least = 1.0
    for d in range(1, (len(marks) + 1) // 2):
        least = min(least, _to_copy(u, block, marks, d, reciprocals, turns, True))
    return least


@inner
def longest_step(u: Array, tangent: Array, block: int, marks: Array, reciprocals: Array, turns: Array) -> float:
    """A step that neither passes through a multiple cover, nor leaps both folds of a tongue."""
    longest, share = np.inf, min(_MOST_CHANGE, _MOST_TURN / (len(marks) - 1))
    for d in range(1, (len(marks) + 1) // 2):
        way = _to_copy(u, block, marks, d, reciprocals, turns, True)
        speed = _to_copy(tangent, block, marks, d, reciprocals, turns, False)
        longest = share * way / speed if share * way < longest * speed else longest
    return longest
