"""Newton's method for a collocation problem, by condensation of parameters, at a cost linear in the mesh.

The unknowns are, for each interval, its start x, the logarithm η of its duration, and its stages; then the last point;
then the extras: free parameters, and any equilibria that the boundary conditions refer to.

The equations are collocation at the Gauss points (see `stages`), continuity Xⱼ(1) = xⱼ₊₁, the boundary conditions,
f = 0 at those equilibria, and a dense row for each direction of pseudo-arclength. Condensation eliminates each
interval's stages, which leaves n + 1 equations between neighbouring points. Householder reflections then eliminate the
points in turn, within a small front of rows, until only the last point and the extras remain.

Every interval has a duration of its own, so the mesh can slide along the orbit. Each update takes the slide that
changes (x, η) least. An orbit's fast fronts therefore stay put on the mesh while the slow stretches between them grow,
and steps are limited by changes of shape alone. Summed over the mesh, this is the usual integral phase condition.
"""

import numpy as np

from bifatlas.arrays import TINY, Array
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.kernels import evaluate, inner, kernel, whole
from bifatlas.continuation.linear_algebra import back_substitute, eliminate, reflect
from bifatlas.continuation.stages import collocate
from bifatlas.continuation.tolerances import NEWTON, ORBITS
from bifatlas.systems.compiler.jets import Code

# Updates are measured in the norm of the weights. Of each pair, the second is for an `accurate` solution.
_ERROR, _ACCURATE_ERROR = 3e-7, 1e-11  # what may be left after the last update; the first is about a mesh's own error
_CONTRACTION, _ACCURATE_CONTRACTION = 0.8, 2.0  # an update over this share of the last ends the iteration
_MAX_UPDATE = 10.0  # and so does one this large
# A tangent's error is about the last update. It must not hide the parameter's slope, or spoil the differences that
# `cycle_curves` takes along the two tangents of a surface.
_TANGENT_ERROR, _SLOPE_ERROR, _SURFACE_TANGENT_ERROR = 1e-5, 1e-2, 1e-7


@kernel
def newton(
    code: Code, inputs: Array, n: int, free: int, u: Array, weights: Array, boundary: Array,
    directions: Array, tangents: Array, accurate: bool, max_iterations: int,
) -> bool:  # fmt: skip
    """Correct u in place, normal to the directions; and find the tangents, which are dual to them.

    The boundary conditions are linear: boundary·[first (x, η), last (x, η), extras, 1] = 0.
    """
    d, dense = n + 1, len(directions)
    block, extras = d + DEGREE * n, boundary.shape[1] - 2 * d - 1
    intervals, stages = (len(u) - extras) // block - 1, DEGREE * n
    last, tail = intervals * block, (intervals + 1) * block
    # Columns of the front: this point | the next | the last point and the extras | rest of each dense row | right sides
    border, sides = 2 * d, 3 * d + extras + dense
    width, carried = sides + 1 + dense, d + extras
    front, work = np.zeros((d + carried, width)), np.zeros(width)
    pivot_rows, local = np.zeros((intervals, d, width)), np.zeros((intervals, stages, d + free + 1))
    system, pivots = np.zeros((stages, stages + d + free + 1)), np.zeros(stages, np.int64)
    final, known = np.zeros((carried, carried + 1 + dense)), np.zeros(width)
    outputs, table = np.zeros(code.places.shape[1]), np.zeros((n, 1 + n + free))
    nodes, update = np.zeros((DEGREE + 1, n)), np.zeros(len(u))
    rows, previous = np.zeros((dense, len(u))), np.inf
    for k in range(dense):
        for i in range(len(u)):
            rows[k, i], tangents[k, i] = directions[k, i] * weights[i] ** 2, 0.0

    for _ in range(max_iterations):
        for k in range(free):
            inputs[n + k] = u[tail + k]
        _open_front(code, inputs, outputs, table, u, weights, boundary, rows, front, last, tail)

        for j in range(intervals):
            here, there = j * block, (j + 1) * block
            for i in range(n):
                nodes[0, i] = u[here + i]
                for s in range(DEGREE):
                    nodes[s + 1, i] = u[here + d + s * n + i]
            collocate(code, GAUSS.derivative, nodes, np.exp(u[here + n]), inputs, outputs, table, system, True)
            eliminate(system, stages, pivots)
            back_substitute(system, stages)
            for i in range(stages):
                for k in range(d + free + 1):
                    local[j, i, k] = system[i, stages + k]
            _join(nodes, local[j], u, weights, here, there, front, sides)
            _eliminate_point(front, rows, there, pivot_rows[j], work)

        for i in range(carried):
            for k in range(carried):
                final[i, k] = front[i, border + k] + (front[i, k] if k < d else 0.0)
            for k in range(1 + dense):
                final[i, carried + k] = front[i, sides + k]
        reflect(final, carried, work)
        back_substitute(final, carried)

        _recover(final, pivot_rows, local, rows, known, whole(0), update)
        size = 0.0
        for i in range(len(u)):
            u[i] += update[i]
            size += (weights[i] * update[i]) ** 2
        size = np.sqrt(size)
        slope = abs(final[d, carried + 1] * weights[tail]) if dense and not accurate else 0.0
        if _has_converged(size, previous, slope, dense, accurate):
            for k in range(dense):
                _recover(final, pivot_rows, local, rows, known, 1 + k, tangents[k])
            return True
        if not size < min((_ACCURATE_CONTRACTION if accurate else _CONTRACTION) * previous, _MAX_UPDATE):
            return False
        previous = size
    return False


@inner
def _has_converged(size: float, previous: float, slope: float, tangents: int, accurate: bool) -> bool:
    """Whether an update of this size may be the last. Quadratic convergence leaves about size·(size/previous)²."""
    if size < (NEWTON if accurate else ORBITS) or previous / 2 < size < ORBITS:  # the second is round-off
        return True
    tangent_error = _SURFACE_TANGENT_ERROR if tangents > 1 else max(_TANGENT_ERROR, _SLOPE_ERROR * slope)
    return size < tangent_error and size**3 < (_ACCURATE_ERROR if accurate else _ERROR) * previous**2 < np.inf


@inner
def _open_front(
    code: Code, inputs: Array, outputs: Array, table: Array, u: Array, weights: Array, boundary: Array, rows: Array,
    front: Array, last: int, tail: int,
) -> None:  # fmt: skip
    """Start the front with the equations that belong to no interval: boundary, equilibria, and dense rows."""
    n = table.shape[0]
    d, free, extras, dense = n + 1, table.shape[1] - n - 1, len(u) - tail, len(rows)
    rests, sides = 3 * d + extras, 3 * d + extras + dense
    for i in range(front.shape[0]):
        for k in range(front.shape[1]):
            front[i, k] = 0.0
    for i in range(len(boundary)):
        value = boundary[i, 2 * d + extras]
        for k in range(2 * d + extras):
            front[i, k if k < d else d + k] = boundary[i, k]
            value += boundary[i, k] * u[k if k < d else last + k - d if k < 2 * d else tail + k - 2 * d]
        front[i, sides] = -value
    row = len(boundary)
    for first in range(free, extras, n):
        for i in range(n):
            inputs[i] = u[tail + first + i]
        evaluate(code, inputs, outputs, table)
        for i in range(n):
            size = TINY
            for k in range(n):
                size = max(size, abs(table[i, 1 + k]) / weights[k])
            for k in range(n + free):
                front[row, 3 * d + (first + k if k < n else k - n)] = table[i, 1 + k] / size
            front[row, sides] = -table[i, 0] / size
            row += 1
    for k in range(dense):
        for i in range(d):
            front[row + k, i] = rows[k, i]
        for i in range(extras):
            front[row + k, 3 * d + i] = rows[k, tail + i]
        front[row + k, rests + k] = front[row + k, sides + 1 + k] = 1.0


@inner
def _join(
    nodes: Array, local: Array, u: Array, weights: Array, here: int, there: int, front: Array, sides: int
) -> None:
    """Write an interval's equations, with its stages eliminated, into the last rows of the front."""
    n = nodes.shape[1]
    d, free = n + 1, local.shape[1] - n - 2
    top = front.shape[0] - d
    for i in range(top, top + d):
        for k in range(front.shape[1]):
            front[i, k] = 0.0
    # Continuity: the polynomial ends at the next point.
    for i in range(n):
        weight, gap, slope = weights[there + i], nodes[0, i] - u[there + i], 0.0
        for s in range(DEGREE):
            gap += GAUSS.end[0, s + 1] * (nodes[s + 1, i] - nodes[0, i])
            slope += GAUSS.end[1, s + 1] * (nodes[s + 1, i] - nodes[0, i])
        for k in range(d + free + 1):
            total = GAUSS.end[0, 0] if k == i else 0.0
            for s in range(DEGREE):
                total += GAUSS.end[0, s + 1] * local[s * n + i, k]
            if k < d + free:
                front[top + i, k if k < d else 2 * d + k] = weight * total
            else:
                front[top + i, sides] = -weight * (total + gap)
        front[top + i, d + i] = -weight
        front[top + n, d + i] = weight**2 * slope
    # The least slide: moving the next point on by a time τ changes x by τ·f, and the two η by τ/h and -τ/h.
    front[top + n, n] = weights[here + n] ** 2
    front[top + n, d + n] = -(weights[there + n] ** 2) * np.exp(u[here + n] - u[there + n])
    size = 0.0
    for k in range(d):
        size += (front[top + n, d + k] / weights[there + k]) ** 2
    size = np.sqrt(size + weights[here + n] ** 2)
    for k in range(2 * d):
        front[top + n, k] /= size


@inner
def _eliminate_point(front: Array, rows: Array, there: int, pivot_rows: Array, work: Array) -> None:
    """Eliminate this point from the front, keep the rows that determine it, and move the front on to the next."""
    d, width = pivot_rows.shape
    carried, dense = len(front) - d, len(rows)
    rests = 2 * d + carried
    for i in range(carried):  # the dense rows' terms in the next point come into the front
        for k in range(dense):
            for c in range(d):
                front[i, d + c] += front[i, rests + k] * rows[k, there + c]
    reflect(front, d, work)
    for i in range(d):
        for k in range(width):
            pivot_rows[i, k] = front[i, k]
    for i in range(carried):
        for k in range(d):
            front[i, k], front[i, d + k] = front[d + i, d + k], 0.0
        for k in range(2 * d, width):
            front[i, k] = front[d + i, k]


@inner
def _recover(
    final: Array, pivot_rows: Array, local: Array, rows: Array, known: Array, side: int, solution: Array
) -> None:
    """Substitute back along the mesh, for one right-hand side. `known` is laid out like the columns of the front."""
    intervals, d, width = pivot_rows.shape
    stages, carried, dense = local.shape[1], len(final), len(rows)
    block, free, sides = d + stages, local.shape[2] - d - 1, width - 1 - dense
    for k in range(carried):
        known[2 * d + k] = final[k, carried + side]
        solution[intervals * block + (k if k < d else stages + k)] = final[k, carried + side]
    for k in range(d):
        known[d + k] = known[2 * d + k]
    for k in range(dense):
        known[sides - dense + k] = 0.0
    for j in range(intervals - 1, -1, -1):
        for i in range(d - 1, -1, -1):
            total = pivot_rows[j, i, sides + side]
            for k in range(i + 1, sides):
                total -= pivot_rows[j, i, k] * known[k]
            known[i] = solution[j * block + i] = total / pivot_rows[j, i, i]
        for i in range(stages):
            total = local[j, i, d + free] if side == 0 else 0.0
            for k in range(d + free):
                total += local[j, i, k] * known[k if k < d else 2 * d + k]
            solution[j * block + d + i] = total
        for i in range(d):
            for k in range(dense):
                known[sides - dense + k] += rows[k, (j + 1) * block + i] * known[d + i]
            known[d + i] = known[i]
