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

A clock holds the mesh still: in place of a slide, no duration changes. A map's interval is one step of Euler's method
for its increment, x ↦ x + f(x), so that its cycle is a cyclic system with one block for each iterate.
"""

import numpy as np

from bifatlas.arrays import TINY, Array, Indices, Matrix, Stack, Vector
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.functions import Function, evaluate
from bifatlas.continuation.linear_algebra import back_substitute, padded, reflect
from bifatlas.continuation.native.kernels import inner, routine
from bifatlas.continuation.native.lanes import LANES, in_lanes
from bifatlas.continuation.native.lowering import zeros
from bifatlas.continuation.stages import solve_side_by_side
from bifatlas.continuation.tolerances import NEWTON, ORBITS

# Updates are measured in the norm of the weights. Of each pair, the second is for an `accurate` solution.
_ERROR, _ACCURATE_ERROR = 3e-7, 1e-11  # what may be left after the last update; the first is about a mesh's own error
_CONTRACTION, _ACCURATE_CONTRACTION = 0.8, 2.0  # an update over this share of the last ends the iteration
_MAX_UPDATE = 10.0  # and so does one this large
# A tangent's error is about the last update. It must not hide the parameter's slope, or spoil the differences that
# `cycle_curves` takes along the two tangents of a surface.
_TANGENT_ERROR, _SLOPE_ERROR, _SURFACE_TANGENT_ERROR = 1e-5, 1e-2, 1e-7


@routine
def newton(
    f: Function, u: Vector, weights: Vector, boundary: Matrix, held: Indices, directions: Matrix, tangents: Matrix,
    accurate: bool, max_iterations: int,
) -> bool:  # fmt: skip
    """Correct u in place, normal to the directions; and find the tangents, which are dual to them.

    The boundary conditions are linear: boundary·[first (x, η), last (x, η), extras, 1] = 0. A variable that is
    `held` is zero at each point, in place of being continuous: however fast it would grow, round-off then does not.
    """
    n, dense = len(f.table), len(directions)
    d, free, stages = n + 1, f.table.shape[1] - n - 1, DEGREE * n
    block, extras = d + stages, boundary.shape[1] - 2 * d - 1
    intervals, tail = (len(u) - extras) // block - 1, len(u) - extras
    # Columns of the front: this point | the next | the last point and the extras | rest of each dense row | right sides
    carried, sides = d + extras, 3 * d + extras + dense
    width = padded(sides + 1 + dense)
    front, pivot_rows = zeros((d + carried, width)), zeros((intervals, d, width))
    local, final = (
        zeros((padded(intervals) // LANES, stages, (d + free + 1) * LANES)),
        zeros((carried, padded(carried + 3))),
    )
    rows, update, previous = zeros((dense, len(u))), zeros(len(u)), np.inf
    for k in range(dense):
        for i in range(len(u)):
            rows[k, i] = directions[k, i] * weights[i] * weights[i]

    for _ in range(max_iterations):
        for k in range(free):
            f.inputs[n + k] = u[tail + k]
        if f.discrete:
            _follow_map(f, u, intervals, local)
        else:
            _eliminate_stages(f, u, intervals, local)
        _open_front(f, u, weights, boundary, rows, front, intervals * block, tail)
        _eliminate_points(u, weights, local, rows, front, pivot_rows, final, held, f.segments > 0)
        _recover(final, pivot_rows, local, rows, 0, update)
        size = 0.0
        for i in range(len(u)):
            u[i] += update[i]
            size += weights[i] * update[i] * weights[i] * update[i]
        size = np.sqrt(size)
        slope = abs(final[d, carried + 1] * weights[tail]) if dense and not accurate else 0.0
        if _has_converged(size, previous, slope, dense, accurate):
            for k in range(dense):
                _recover(final, pivot_rows, local, rows, 1 + k, tangents[k])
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
    return (
        size < tangent_error
        and size * size * size < (_ACCURATE_ERROR if accurate else _ERROR) * previous * previous < np.inf
    )


@routine
def _eliminate_stages(f: Function, u: Vector, intervals: int, local: Stack) -> None:
    """Fill in, for each group of intervals side by side, the stages' [∂/∂start | ∂/∂η | ∂/∂p | Newton's step]."""
    n, stages, width = len(f.table), local.shape[1], local.shape[2] // LANES
    nodes, starts, durations, time = zeros((DEGREE + 1, n * LANES)), zeros(LANES), zeros(LANES), 0.0
    tables, system = zeros((DEGREE, n, f.table.shape[1] * LANES)), zeros((stages, (stages + width) * LANES))
    solved, kept = in_lanes(system), in_lanes(local)
    for group in range(len(local)):
        count = min(LANES, intervals - group * LANES)
        for lane in range(count):
            here = (group * LANES + lane) * (n + 1 + stages)
            starts[lane], durations[lane] = time, np.exp(u[here + n])
            time += durations[lane]
            for s in range(DEGREE + 1):
                for i in range(n):
                    nodes[s, i * LANES + lane] = u[here + s * n + i + (s > 0)]
        solve_side_by_side(f, False, count, nodes, starts, durations, tables, system)
        for i in range(stages):
            for k in range(width):
                kept[group, i, k] = solved[i, stages + k]


@routine
def _follow_map(f: Function, u: Vector, intervals: int, local: Stack) -> None:
    """The same for a map, whose stages lie on the line from an iterate to the next."""
    n, width = len(f.table), local.shape[2] // LANES
    for j in range(intervals):
        here, own, lane = j * (n + 1 + DEGREE * n), local[j // LANES], j % LANES
        for i in range(n):
            f.inputs[i] = u[here + i]
        evaluate(f)
        table = f.table
        for row in range(DEGREE * n):
            i, share = row % n, GAUSS.nodes[row // n + 1]
            for k in range(width - 2):
                own[row, (k + (k >= n)) * LANES + lane] = share * table[i, 1 + k] + (k == i)
            own[row, (width - 1) * LANES + lane] = u[here + i] + share * table[i, 0] - u[here + n + 1 + row]


@routine
def _open_front(
    f: Function, u: Vector, weights: Vector, boundary: Matrix, rows: Matrix, front: Matrix, last: int, tail: int
) -> None:
    """Start the front with the equations that belong to no interval: boundary, equilibria, and dense rows."""
    n = len(f.table)
    d, free, extras, dense = n + 1, f.table.shape[1] - n - 1, len(u) - tail, len(rows)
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
            f.inputs[i] = u[tail + first + i]
        evaluate(f)
        table = f.table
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


@routine
def _eliminate_points(
    u: Vector, weights: Vector, local: Stack, rows: Matrix, front: Matrix, pivot_rows: Stack, final: Matrix,
    held: Indices, fixed: bool,
) -> None:  # fmt: skip
    """Move the front along the mesh, keeping the rows that determine each point. Then solve for what is left."""
    intervals, d, width = pivot_rows.shape
    block, carried, dense, normal = d + local.shape[1], len(final), len(rows), zeros(len(front))
    rests, sides = 2 * d + carried, 2 * d + carried + dense
    for j in range(intervals):
        _join(local[j // LANES], j % LANES, u, weights, j * block, front, sides, held, fixed)
        for i in range(carried):  # the dense rows' terms in the next point come into the front
            for k in range(dense):
                for c in range(d):
                    front[i, d + c] += front[i, rests + k] * rows[k, (j + 1) * block + c]
        reflect(front, d, normal)
        _move_on(front, pivot_rows[j])
    for i in range(carried):
        for k in range(carried):
            final[i, k] = front[i, 2 * d + k] + (front[i, k] if k < d else 0.0)
        for k in range(1 + dense):
            final[i, carried + k] = front[i, sides + k]
    reflect(final, carried, normal)
    back_substitute(final, carried + 1 + dense)


@inner
def _join(
    local: Array, lane: int, u: Array, weights: Array, here: int, front: Array, sides: int, held: Array, fixed: bool
) -> None:
    """Write an interval's equations, with its stages eliminated, into the last rows of the front."""
    n = len(local) // DEGREE
    d, free, there = n + 1, local.shape[1] // LANES - n - 2, here + n + 1 + DEGREE * n
    top, lanes = len(front) - d, in_lanes(front)
    for i in range(top, top + d):
        for k in range(lanes.shape[1]):
            lanes[i, k] = 0.0
    # Continuity: the polynomial ends at the next point.
    slide, size = front[top + n], 0.0
    for i in range(n):
        weight, gap, slope = weights[there + i], u[here + i] - u[there + i], 0.0
        for s in range(DEGREE):
            gap += GAUSS.end[0, s + 1] * (u[here + d + s * n + i] - u[here + i])
            slope += GAUSS.end[1, s + 1] * (u[here + d + s * n + i] - u[here + i])
        for k in range(d + free + 1):
            total = GAUSS.end[0, 0] if k == i else 0.0
            for s in range(DEGREE):
                total += GAUSS.end[0, s + 1] * local[s * n + i, k * LANES + lane]
            if k < d + free:
                front[top + i, k if k < d else 2 * d + k] = weight * total
            else:
                front[top + i, sides] = -weight * (total + gap)
        for k in range(sides + 1 if held[i] else 0):
            front[top + i, k] = weight * u[there + i] if k == sides else 0.0
        front[top + i, d + i], slide[d + i] = -weight, weight * weight * slope
        size += weight * slope * weight * slope
    if fixed:
        for k in range(d, 2 * d):
            slide[k] = 1.0 if k == d + n else 0.0
        return
    # The least slide: moving the next point on by a time τ changes x by τ·f, and the two η by τ/h and -τ/h.
    own, following = weights[here + n], weights[there + n] * np.exp(u[here + n] - u[there + n])
    slide[n], slide[d + n] = own * own, -weights[there + n] * following
    scale = 1 / np.sqrt(size + following * following + own * own)
    for k in range(n, 2 * d):
        slide[k] *= scale


@inner
def _move_on(front: Array, pivot_rows: Array) -> None:
    """Take the first rows out of the front, and make its next point the present one."""
    d, lanes, kept = len(pivot_rows), in_lanes(front), in_lanes(pivot_rows)
    for i in range(len(front)):
        target = kept[i] if i < d else lanes[i - d]
        for k in range(lanes.shape[1]):
            target[k] = lanes[i, k]
    for i in range(len(front) - d):
        for k in range(d):
            front[i, k], front[i, d + k] = front[i, d + k], 0.0


@routine
def _recover(final: Matrix, pivot_rows: Stack, local: Stack, rows: Matrix, side: int, solution: Vector) -> None:
    """Substitute back along the mesh, for one right-hand side."""
    intervals, d, width = pivot_rows.shape
    stages, carried, dense = local.shape[1], len(final), len(rows)
    block, free, sides = d + stages, local.shape[2] // LANES - d - 1, 2 * d + carried + dense
    known = zeros(width)  # it is laid out like the columns of the front
    for k in range(carried):
        known[2 * d + k] = solution[intervals * block + (k if k < d else stages + k)] = final[k, carried + side]
    for k in range(d):
        known[d + k] = known[2 * d + k]
    for j in range(intervals - 1, -1, -1):
        pivots, own, lane = pivot_rows[j], local[j // LANES], j % LANES
        for i in range(d - 1, -1, -1):
            total = pivots[i, sides + side]
            for k in range(sides - 1, i, -1):
                total -= pivots[i, k] * known[k]
            known[i] = solution[j * block + i] = total / pivots[i, i]
        for i in range(stages):
            total = own[i, (d + free) * LANES + lane] if side == 0 else 0.0
            for k in range(d + free):
                total += own[i, k * LANES + lane] * known[k if k < d else 2 * d + k]
            solution[j * block + d + i] = total
        for i in range(d):
            for k in range(dense):
                known[sides - dense + k] += rows[k, (j + 1) * block + i] * known[d + i]
            known[d + i] = known[i]
