"""Branch switching: the first step of each family of orbits that is born at a special point.

Each guesses the new orbit from the normal form, at a small size, and corrects it at right angles to the way in which
it grows. No one size suits every model, so sizes are tried until the orbit is what the normal form predicts.
"""

from collections.abc import Sequence
from math import pi
from typing import TypeVar

import numpy as np

from bifatlas.arrays import Array
from bifatlas.continuation.basis import DEGREE, GAUSS, RADAU
from bifatlas.continuation.engine.field_problem import owner
from bifatlas.continuation.engine.loop import steps_from
from bifatlas.continuation.engine.protocol import Step, within_limits
from bifatlas.continuation.engine.stepper import corrected, fully_adapted
from bifatlas.continuation.equilibria.branches import Equilibria
from bifatlas.continuation.equilibria.hopf import hopf_from_bogdanov_takens
from bifatlas.continuation.equilibria.roots import find_roots
from bifatlas.continuation.local.cycle_forms import Expansion
from bifatlas.continuation.local.normal_forms import first_lyapunov
from bifatlas.continuation.orbit import LOG_UNIT, Orbit, from_chart, from_orbit, joined, to_chart
from bifatlas.continuation.orbits.collocation import rows_of, sampled, shape_of, twice
from bifatlas.continuation.orbits.connections import Connections
from bifatlas.continuation.orbits.cycle_curves import CycleCurve, FoldsOfCycles, at_tip
from bifatlas.continuation.orbits.cycles import ABSENT, Cycles, nearest_to_one
from bifatlas.continuation.orbits.subharmonics import marks_of
from bifatlas.continuation.tolerances import NEWTON, ORBITS
from bifatlas.systems.field import Field

C = TypeVar("C", bound=Cycles)

# The sizes that are tried, in the scales and in this order.
_HOPF_SIZES = (1e-2, 1e-3, 1e-4, 1e-5)
_CURVE_SIZES = (1e-2, 3e-3, 3e-2, 1e-3)  # a curve's condition is lost in noise on a smaller cycle
_BRANCH_SIZES = (2e-2, 4e-3, 8e-4, 1.6e-4)
_DOUBLED_SIZES = (3e-3, 1e-2, 3e-2, 0.1)
_CLOSING = (1e-2, 1e-3, 5e-2)  # the distance from the saddle at which a loop is cut, as a share of its size
_NEAR_ONE = 0.2  # the logarithm of the critical multiplier, if no bifurcation lies between a cycle and its birth
_NEAR_HOPF, _NEAR_CODIMENSION_TWO = 0.02, 3e-3  # how far the first cycle's parameters may be from those of its birth
_ELLIPSE_INTERVALS, _LOOP_INTERVALS = 7, 15
_LOOP_SPAN = 7.0  # of the argument of sech, whose square falls to 1/300 at the ends
_FIRST_STEP, _MOST_STEPS = 3e-4, 12  # along the Hopf curve from a Bogdanov-Takens point, until a loop can be solved for
_SMALLEST_LOOP = 2e-4  # the distance from the centre to the saddle
_SADDLE_GUESSES = np.append(0, np.geomspace(0.1, 100, 8))  # in multiples of the way to the Bogdanov-Takens point
_EFFORT = 0.2  # of the search for that saddle
_SAME_TURNS = 1e-4  # the distance between the turns of a multiple cover, as a share of its size


def cycles_from_hopf(field: Field, z: Array, omega: float) -> Step | None:
    """The first cycle: small enough to lie in the window, and to have the stability that l₁ predicts."""
    l1, first = first_lyapunov(*field.local(z), omega), None
    for size in _HOPF_SIZES:
        problem, outwards = _ellipse(Cycles, field, z, omega, size)
        first = problem.start(outwards) or first
        if first and within_limits(first):
            logs = first.spectrum.real
            near = abs(first.u[-1] - z[-1]) < _NEAR_HOPF * field.span(z[-1:])[0] and np.abs(logs).min() < _NEAR_ONE
            if near and not l1 * logs[np.abs(logs).argmin()] < -NEWTON * abs(l1):
                break
    return first


def cycle_curve_from_hopf(curve: type[CycleCurve], field: Field, z: Array, omega: float) -> Step | None:
    """The first step of the folds of cycles from a GH point, or of the Neimark-Sacker points from a ZH or HH point."""
    for size in _CURVE_SIZES:
        problem, outwards = _ellipse(curve, field, z, omega, size)
        first = problem.start(outwards)
        if first and np.abs((first.u[-2:] - z[-2:]) / field.span(z[-2:])).max() < max(_NEAR_CODIMENSION_TWO, size / 2):
            return first
    return None


def _ellipse(problem: type[C], field: Field, z: Array, omega: float, size: float) -> tuple[C, Array]:
    """The problem whose guess is x + Re(q·exp(iωt)) at a Hopf point, and the direction in which that grows."""
    n, intervals = field.n, _ELLIPSE_INTERVALS
    x, signs = z[:n], field.cycle_signs(z[None, :n])
    centre = to_chart(x, signs)
    values, vectors = np.linalg.eig(field.chart(signs).linearise(field.inputs(np.append(centre, z[n:])))[1][:, :n])
    q = vectors[:, np.argmin(np.abs(values - 1j * omega))]
    q = np.where(field.invariant & (x == 0), 0, q)
    q = q / np.abs(q / np.where(signs, LOG_UNIT, field.scale(x))).max() * size / 2
    angles = 2 * pi * (np.arange(intervals + 1)[:, None] + GAUSS.nodes) / intervals
    wave = (np.exp(1j * angles)[:, :, None] * q).real
    rows = rows_of(centre + wave, np.log(2 * pi / omega / intervals))
    return problem(field, signs, rows, z[n:]), np.append(rows_of(wave, 0), 0 * z[n:])


def cycles_from_branch_point(field: Field, orbit: Orbit, p: Array, doubling: bool) -> list[Step | None]:
    """The first steps of the cycles that are born at a period doubling, or to either side of a branch point."""
    signs, series, durations = from_orbit(field.lifting(p), orbit)
    problem = Cycles(field, signs, sampled(*twice(field, series, durations) if doubling else (series, durations)), p)
    invading, guess = problem.absent, problem.guess
    problem.hold(invading & doubling & (field.barriers if field.discrete else True))  # a map may leap across a face
    # The new branch leaves at a standstill of the parameter, as both a doubling and a broken symmetry do.
    first, second = problem.null_vectors()
    direction = second[-1] * first - first[-1] * second
    one_way = doubling  # a doubled branch's halves are the same
    heights = [guess.rows(v)[:, : field.n][:, invading].sum() for v in (first, second)]
    if not doubling and np.hypot(*heights) > ORBITS:  # unless a population invades: that leaves normal to the face
        direction = heights[0] * first + heights[1] * second
        one_way = bool((invading & field.barriers).any())  # no population is negative
    direction /= guess.length(direction)
    found = []
    for way in (direction,) if one_way else (direction, -direction):
        best = None
        for h in _BRANCH_SIZES:
            best = corrected(guess, guess.u + h * way, way) or best
            if best and nearest_to_one(best) < _NEAR_ONE:
                break
        found.append(best and _in_logarithms(fully_adapted(best), field))
    return found


def curve_of_doubled_cycles(curve: type[CycleCurve], field: Field, orbit: Orbit, p: Array) -> Step | None:
    """The first step of the folds from a GPD point, or of the tori from where a doubling meets another multiplier."""
    signs, series, durations = from_orbit(field.lifting(p), orbit)
    mode = Expansion(field, signs, series, durations, p, most=1).mode(-1)
    nodes = np.concatenate((mode.starts[:-1, None], mode.v), axis=1).real
    wave = joined(mode.starts.real) if field.discrete else RADAU.to_series @ nodes
    (series, durations), wave = twice(field, series, durations), np.concatenate((wave, -wave))
    outwards = np.append(sampled(series + wave, durations) - sampled(series, durations), 0 * p)
    for size in _DOUBLED_SIZES:
        first = curve(field, signs, sampled(series + size * wave, durations), p).start(outwards)
        if first and within_limits(first) and not at_tip(first):
            return first if np.abs((first.u[-2:] - p) / field.span(p)).max() < size else None
    return None


def folds_beside_loop(field: Field, loop: Orbit, p: Array) -> Step | None:
    """A step on the folds of cycles that leave a neutral saddle's loop. They do so too flatly to be started there.

    The loop, cut short and closed, is a guess for a cycle of long period.
    """
    signs, series, durations = from_orbit(field.lifting(p), loop)
    means = series[:, 0]
    gaps = np.abs(field.apart(means, means[0]) / np.where(signs, LOG_UNIT, field.around(from_chart(means, signs))))
    if np.any(gaps[-1] > min(_CLOSING)):  # between two saddles, the way back is not at hand
        return None
    for share in _CLOSING:
        away = np.flatnonzero(gaps.max(axis=1) > share * gaps.max())
        cuts = np.linspace(away[0], away[-1] + 1, (away[-1] - away[0] + 1 | 1) + 1)
        first = FoldsOfCycles(field, signs, sampled(series, durations, cuts), p).start()
        if first and within_limits(first) and shape_of(first).size > gaps.max() / 2:
            return first
    return None


def _in_logarithms(step: Step, field: Field) -> Step:
    """The same step, with any population that has just appeared on the cycle taken into the chart."""
    old = step.problem
    assert isinstance(old, Cycles)
    new = (field.powers > 0) & (old.signs == 0) & (shape_of(step).extent[0] > ABSENT * field.least)
    if not new.any():
        return step
    rows, slopes = (shape_of(step).rows(each).copy() for each in (step.u, step.tangent))
    rows[-1], slopes[-1] = rows[0], slopes[0]
    rows[-1, : field.n] += old.winding
    columns = np.insert(np.tile(new, DEGREE + 1), field.n, False)
    rows[:, columns], slopes[:, columns] = np.log(rows[:, columns]), slopes[:, columns] / rows[:, columns]
    problem = Cycles(field, old.signs + new, rows, step.u[old.where])
    return problem.start(np.append(slopes, step.tangent[old.where])) or step


def one_turn(step: Step, counts: Sequence[int], tolerance: float) -> Step | None:
    """The cycle that this one goes round one of these numbers of times, to within this share of its size."""
    problem, shape = step.problem, shape_of(step)
    assert isinstance(problem, Cycles)
    field, signs, orbit = problem.field, problem.signs, problem.orbit(shape)
    times, periods = orbit.times(2), orbit.duration / np.array(counts)
    here = orbit._chart(times)[:, field.kept]
    units = np.where(signs, LOG_UNIT, field.around(here))

    def repeats(earlier: Array, later: Array) -> Array:
        gaps = np.abs(field.apart(earlier, orbit._chart(later)[:, field.kept]) / units).max(axis=1)
        return np.asarray(gaps <= tolerance * (np.ptp(here, axis=0) / units).max())

    for period in periods[repeats(here[0], periods)]:  # the first point alone rules out most
        end = np.interp(period, orbit.mesh, np.arange(len(orbit.mesh)))
        if repeats(here, times + period).all():
            rows = sampled(shape.series, shape.durations, np.linspace(0, end, (int(end) | 1) + 1))
            if found := Cycles(field, signs, rows, shape.p).start():
                return found
    return None


def first_half(step: Step) -> Step | None:
    """The cycle, or the fixed point, that one of an even number of periods all but goes twice round."""
    problem, shape = step.problem, shape_of(step)
    assert isinstance(problem, Cycles)
    field, marks = problem.field, marks_of(shape.durations, problem.field.segments)
    if len(marks) % 2 == 0:
        return None
    if field.discrete and len(marks) == 3 and not problem.winding.any():
        return Equilibria(field, np.append(field.denoised(from_chart(shape.mean, problem.signs)), shape.p)).start()
    rows = sampled(shape.series, shape.durations, np.arange(marks[len(marks) // 2] + 1.0))
    return Cycles(field, problem.signs, rows, shape.p).start()


def once_round(step: Step) -> Step:
    """The cycle itself; or if it only goes several times round another, that one."""
    means = owner(step).field.embedded(shape_of(step).series[:, 0])
    wave = means[:, np.ptp(means, axis=0).argmax()]
    rises = np.count_nonzero(np.diff(wave > wave.mean(), append=wave[0] > wave.mean())) // 2  # at least one a turn
    return (one_turn(step, range(rises, 1, -1), _SAME_TURNS) if rises > 1 else None) or step


def loop_from_bogdanov_takens(field: Field, z: Array) -> Step | None:
    """A first step along the homoclinic curve: the loop is guessed at a Hopf point close by, and then solved for."""
    first = hopf_from_bogdanov_takens(field, z)
    for step in steps_from(first, _FIRST_STEP, budget=_MOST_STEPS) if first else ():
        centre, near = step.u[: field.n], field.at(step.u[field.n :])
        roots = find_roots(near, _EFFORT, centre + np.outer(_SADDLE_GUESSES, z[: field.n] - centre))[0]
        distances = np.abs((roots - centre) / field.scale(centre)).max(axis=1)
        others = roots[np.argsort(distances)[1:]]  # the nearest is the centre itself
        if len(others) and np.sort(distances)[1] > _SMALLEST_LOOP:
            with np.errstate(all="ignore"):
                problem, outwards = _loop_near_bogdanov_takens(near, centre, others[0])
            if (loop := problem.start(outwards)) and within_limits(loop):
                return loop
    return None


def _loop_near_bogdanov_takens(field: Field, centre: Array, saddle: Array) -> tuple[Connections, Array]:
    """The problem whose guess is the loop round a Hopf point near a Bogdanov-Takens point, and the way it grows.

    To leading order the flow there is Hamiltonian, w'' = λ²w(1 - w), and its loop is w = 3/2·sech²(λt/2), with the
    saddle at w = 0 and the centre at w = 1.
    """
    signs = field.signs(centre)
    centre, saddle = to_chart(centre, signs), to_chart(saddle, signs)
    values, vectors = np.linalg.eig(field.chart(signs).linearise(field.inputs(saddle))[1][:, : field.n])
    slow = np.argsort(np.abs(values))[:2]
    rate = np.abs(values[slow]).mean()
    # The direction of w' is that which the Jacobian takes to the direction of w.
    sideways = (vectors[:, slow] @ (np.linalg.solve(vectors, centre - saddle)[slow] / values[slow])).real
    intervals, span = _LOOP_INTERVALS, _LOOP_SPAN
    phase = span * ((np.arange(intervals + 1)[:, None] + GAUSS.nodes) / intervals - 0.5)[:, :, None]
    w = 1.5 / np.cosh(phase) ** 2
    nodes = saddle + w * (centre - saddle - rate * np.tanh(phase) * sideways)
    rows = rows_of(nodes, np.log(2 * span / rate / intervals))
    outwards = rows_of(nodes - nodes[:, 0].mean(axis=0), 0)
    return Connections(field, signs, rows, field.p, saddle[None]), np.append(outwards, np.zeros(2 + field.n))
