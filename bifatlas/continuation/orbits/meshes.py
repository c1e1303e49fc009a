"""A better mesh for an orbit, and the orbit on it.

A new mesh equidistributes the error: an interval whose estimate is e becomes (e / tolerance)^(1/q) intervals, where
q = DEGREE - 1 is the order of `stages.error_estimate`. Its cuts are fractional indices of the old intervals.
"""

import numpy as np

from bifatlas.arrays import Indices, Matrix, Stack, Vector
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.native.kernels import kernel, routine
from bifatlas.continuation.native.lowering import resized, whole_zeros, zeros
from bifatlas.continuation.orbits.shapes import OrbitProblem, OrbitStep, expand, fit, transform
from bifatlas.continuation.orbits.subharmonics import marks_of
from bifatlas.continuation.stages import value_at
from bifatlas.continuation.tolerances import DIFFERENCE

_FEWEST_INTERVALS, MOST_INTERVALS = 7, 2001  # odd: see `basis.DEGREE`
_FEWEST_IN_A_PART = 3  # between two marks
SAFETY = 0.6  # of the tolerance: a new mesh aims at this, so that it lasts for some steps
MIN_FACTOR, MAX_FACTOR = 0.4, 6.0  # the intervals that one may become: the estimate does not hold far from its own mesh
_GOOD_MESH = 0.5, 2.5  # while the error is within these multiples of the tolerance, the mesh is kept
_WORTH_COARSENING = 0.8  # the share of its intervals that a coarser mesh may keep


@kernel
def adapted(problem: OrbitProblem, step: OrbitStep, tolerance: float) -> OrbitStep:
    """The step on a mesh for this error, in a metric that fits it. On a new mesh it is not solved for: the next is."""
    error, old = step.error / tolerance, len(step.errors)
    if not (problem.f.discrete or _GOOD_MESH[0] < error < _GOOD_MESH[1] or (error >= 1 and old >= MOST_INTERVALS - 2)):
        cuts = _equidistribute(step.errors, tolerance, marks_of(step.durations, 1 if problem.f.segments else 0))
        if not error < 1 or len(cuts) - 1 <= _WORTH_COARSENING * old:
            step = _remeshed(problem, step, cuts)
            expand(problem, step)
    fit(problem, step)
    return step


@routine
def _equidistribute(errors: Vector, tolerance: float, marks: Indices) -> Vector:
    """The cuts of the new mesh. It keeps the points that are marked, at which a forcing may jump."""
    old = len(errors)
    wanted, density, totals, counts, count = (
        zeros(old),
        zeros(old),
        zeros(len(marks) - 1),
        whole_zeros(len(marks) - 1),
        0,
    )
    for j in range(old):
        factor = (errors[j] / (SAFETY * tolerance)) ** (1 / (DEGREE - 1))
        wanted[j] = max(factor, MIN_FACTOR) if factor < MAX_FACTOR else MAX_FACTOR
    for j in range(old):  # smoothed, so that neighbours are of like length
        density[j] = max(wanted[j], (wanted[max(j - 1, 0)] + 2 * wanted[j] + wanted[min(j + 1, old - 1)]) / 4)
    for m in range(len(totals)):
        for j in range(marks[m], marks[m + 1]):
            totals[m] += density[j]
        fewest = max(_FEWEST_INTERVALS // len(totals), _FEWEST_IN_A_PART)
        counts[m] = min(max(int(totals[m] + 1), fewest), max(MOST_INTERVALS // len(totals), fewest))
        count += counts[m]
    counts[0] += 1 - count % 2
    cuts, count = zeros((count | 1) + 1), 0
    for m in range(len(totals)):
        j, passed = marks[m], 0.0
        for k in range(counts[m]):
            while passed + density[j] < totals[m] * k / counts[m]:
                j, passed = j + 1, passed + density[j]
            cuts[count], count = j + (totals[m] * k / counts[m] - passed) / density[j], count + 1
    cuts[count] = old
    return cuts


@routine
def _remeshed(problem: OrbitProblem, step: OrbitStep, cuts: Vector) -> OrbitStep:
    """The step's interpolant. Its tangent and its curvature are carried over by the derivative of `resample`."""
    n, extras, intervals = problem.n, problem.extras, len(cuts) - 1
    block, moved = n + 1 + DEGREE * n, zeros(len(step.u))
    tail, series, durations = (intervals + 1) * block, zeros(step.series.shape), zeros(len(step.durations))
    fresh = resized(
        resized(step, "series durations errors", intervals), "u tangent curvature previous weights", tail + extras
    )
    for which in range(3):
        old = step.u if which == 0 else step.tangent if which == 1 else step.curvature
        new = fresh.u if which == 0 else fresh.tangent if which == 1 else fresh.curvature
        for k in range(len(moved)):
            moved[k] = step.u[k] + (DIFFERENCE * old[k] if which else 0.0)
        transform(moved, series, durations)
        rows = resample(series, durations, cuts)
        rows[intervals, n] = rows[0 if problem.periodic else intervals, n]  # after the last interval comes the first
        for j in range(intervals + 1):
            for i in range(block):
                new[j * block + i] = (rows[j, i] - fresh.u[j * block + i]) / DIFFERENCE if which else rows[j, i]
            new[j * block + n] = 0.0 if which and problem.f.segments else new[j * block + n]
        for k in range(extras):
            new[tail + k] = old[len(old) - extras + k]
    fresh.interpolant = True
    return fresh


@kernel
def resample(series: Stack, durations: Vector, cuts: Vector) -> Matrix:
    """The unknowns, a row for each mesh point, on the mesh with these cuts.

    Times are counted from each new interval's own start, so that a huge period costs a short interval no digits.
    """
    old, n, new = len(series), series.shape[2], len(cuts) - 1
    blocks = zeros((new + 1, n + 1 + DEGREE * n))
    for j in range(new):
        first, h = min(int(cuts[j]), old - 1), 0.0
        for k in range(first, min(int(cuts[j + 1]) + 1, old)):
            h += durations[k] * (min(cuts[j + 1], k + 1.0) - max(cuts[j], float(k)))
        blocks[j, n] = np.log(h)
        for s in range(DEGREE + 1):
            k, t = first, (cuts[j] - first) * durations[first] + GAUSS.nodes[s] * h
            while t > durations[k] and k < old - 1:
                k, t = k + 1, t - durations[k]
            fraction = t / durations[k]
            for i in range(n):
                blocks[j, s * n + i + (s > 0)] = value_at(series[k], i, fraction)
    last = min(int(cuts[new]), old - 1)
    for i in range(n):
        blocks[new, i] = value_at(series[last], i, cuts[new] - last)
    blocks[new, n] = blocks[new - 1, n]
    return blocks
