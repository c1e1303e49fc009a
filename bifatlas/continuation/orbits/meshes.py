"""A better mesh for an orbit, and the orbit on it.

A new mesh equidistributes the error: an interval whose estimate is e becomes (e / tolerance)^(1/q) intervals, where
q = DEGREE - 1 is the order of `stages.error_estimate`. Its cuts are fractional indices of the old intervals.
"""

import numpy as np

from bifatlas.arrays import Array, Matrix, Stack, Vector
from bifatlas.continuation.basis import DEGREE, GAUSS
from bifatlas.continuation.native.kernels import inner, kernel, routine
from bifatlas.continuation.native.lowering import resized, whole_zeros, zeros
from bifatlas.continuation.orbit import ON_A_BREAK
from bifatlas.continuation.orbits.shapes import OrbitProblem, OrbitStep, expand, fit, transform
from bifatlas.continuation.stages import value_at
from bifatlas.continuation.tolerances import DIFFERENCE

_FEWEST_INTERVALS, MOST_INTERVALS = 7, 2001  # odd: see `basis.DEGREE`
_FEWEST_IN_A_PART = 3  # between two breaks of a clock
_UNLIKE = 1.6  # two parts of an orbit that need intervals in this ratio cannot share a mesh
SAFETY = 0.6  # of the tolerance: a new mesh aims at this, so that it lasts for some steps
MIN_FACTOR, MAX_FACTOR = 0.4, 6.0  # the intervals that one may become: the estimate does not hold far from its own mesh
_GOOD_MESH = 0.5, 2.5  # while the error is within these multiples of the tolerance, the mesh is kept
_WORTH_COARSENING = 0.8  # the share of its intervals that a coarser mesh may keep


@kernel
def adapted(problem: OrbitProblem, step: OrbitStep, tolerance: float) -> OrbitStep:
    """The step on a mesh for this error, in a metric that fits it. On a new mesh it is not solved for: the next is."""
    error, old = step.error / tolerance, len(step.errors)
    good = _GOOD_MESH[0] < error < _GOOD_MESH[1] or (error >= 1 and old >= MOST_INTERVALS - 2)
    if not problem.f.discrete and (problem.f.segments or not good):
        times, needs = _running_sums(step.durations), _running_sums(_density(step.errors, tolerance))
        twins = problem.f.segments > 0 and not problem.stiff and _halves_agree(times, needs)
        if not good or (twins and not _halves_are_twins(step.durations)):
            cuts = _equidistribute(times, needs, problem.f.segments > 0, twins)
            if good or not error < 1 or len(cuts) - 1 <= _WORTH_COARSENING * old:
                step = _remeshed(problem, step, cuts)
                expand(problem, step)
    fit(problem, step)
    return step


@routine
def _density(errors: Vector, tolerance: float) -> Vector:
    """How many intervals each should become."""
    old = len(errors)
    wanted, density = zeros(old), zeros(old)
    for j in range(old):
        factor = (errors[j] / (SAFETY * tolerance)) ** (1 / (DEGREE - 1))
        wanted[j] = max(factor, MIN_FACTOR) if factor < MAX_FACTOR else MAX_FACTOR
    for j in range(old):  # smoothed, so that neighbours are of like length
        density[j] = max(wanted[j], (wanted[max(j - 1, 0)] + 2 * wanted[j] + wanted[min(j + 1, old - 1)]) / 4)
    return density


@routine
def _running_sums(terms: Vector) -> Vector:
    sums = zeros(len(terms) + 1)
    for j in range(len(terms)):
        sums[j + 1] = sums[j] + terms[j]
    return sums


@inner
def _cut_at(sums: Array, value: float) -> float:
    """The fractional index at which a running sum reaches a value."""
    low, high = 0, len(sums) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sums[middle] <= value else (low, middle)
    return float(low + min((value - sums[low]) / (sums[high] - sums[low]), 1.0))


@inner
def _sum_at(sums: Array, cut: float) -> float:
    """The inverse of `_cut_at`."""
    j = min(int(cut), len(sums) - 2)
    return float(sums[j] + (cut - j) * (sums[j + 1] - sums[j]))


@inner
def _halves_agree(times: Array, needs: Array) -> bool:
    """Whether each part of an orbit needs about as many intervals as the part half a turn later."""
    half = times[len(times) - 1] / 2
    for k in range(int(needs[len(needs) - 1] / 2)):
        early, late = _sum_at(times, _cut_at(needs, k)), _sum_at(times, _cut_at(needs, k + 1))
        twin = _sum_at(needs, _cut_at(times, late + half)) - _sum_at(needs, _cut_at(times, early + half))
        if late < half and not 1 / _UNLIKE < twin < _UNLIKE:
            return False
    return True


@inner
def _halves_are_twins(durations: Array) -> bool:
    half, gap = len(durations) // 2, 1.0 * (len(durations) % 2)
    for j in range(half):
        gap += abs(durations[j] - durations[j + half])
    return gap < ON_A_BREAK


@routine
def _equidistribute(times: Vector, needs: Vector, clocked: bool, twins: bool) -> Vector:
    """The new mesh's cuts. On a clock there is one at each whole number, where a forcing may jump.

    With `twins`, the second half of the mesh repeats the first. A cycle that repeats or mirrors itself halfway round
    then does so on the mesh too, which would otherwise unfold its branch points into pairs of false folds.
    """
    old = len(times) - 1
    length = np.floor(times[old] + 0.5) if clocked else times[old]
    unit = length if not clocked else 0.5 if twins and length % 2 else 1.0
    parts = int(length / unit + 0.5) // (2 if twins else 1)
    marks, counts, count = zeros(parts + 1), whole_zeros(parts), 0
    fewest = max(int(_FEWEST_INTERVALS * unit / length + 0.5), _FEWEST_IN_A_PART)
    for m in range(parts):
        marks[m + 1] = _sum_at(needs, _cut_at(times, (m + 1) * unit)) if clocked else needs[old]
        counts[m] = max(min(int(marks[m + 1] - marks[m] + 1), int(MOST_INTERVALS * unit / length + 0.5)), fewest)
        count += counts[m]
    counts[0] += 0 if twins else 1 - count % 2
    cuts, count = zeros((2 * count if twins else count | 1) + 1), 0
    for m in range(parts):
        for k in range(counts[m]):
            cuts[count], count = _cut_at(needs, marks[m] + (marks[m + 1] - marks[m]) * k / counts[m]), count + 1
    for k in range(count if twins else 0):
        cuts[count + k] = _cut_at(times, _sum_at(times, cuts[k]) + length / 2)
    cuts[len(cuts) - 1] = old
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
